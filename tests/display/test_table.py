import io

import numpy as np

from nlpkit.core.result import Progress
from nlpkit.display.table import IterationTable


def lines_for(*notes):
    stream = io.StringIO()
    table = IterationTable(stream)
    for nit, noted in enumerate(notes):
        x = np.zeros(1)
        table(Progress(nit=nit, nfev=1, x=x, fun=-1.5, y=x, z=x, violation=0.0, kkt_error=0.25, notes=noted))
    table.flush()
    return stream.getvalue().splitlines()


def test_one_header_serves_the_start_and_a_late_note_names_itself():
    assert lines_for({}, {"mu": 0.1, "kind": "f"}, {"trials": 3, "mu": -1e-9}) == [
        "iter        objective  violation  kkt error        phase         mu  kind",
        "   0  -1.50000000e+00   0.00e+00   2.50e-01         main",
        "   1  -1.50000000e+00   0.00e+00   2.50e-01         main   1.00e-01     f",
        "   2  -1.50000000e+00   0.00e+00   2.50e-01         main  -1.00e-09        trials=3",
    ]


def test_a_late_note_gets_a_column_in_the_next_header():
    *_, header, row = lines_for({}, {}, *[{"trials": 3}] * 24)
    assert (header.split()[-1], row.split()[-1], len(row)) == ("trials", "3", len(header))


def test_a_note_neither_hides_a_standard_column_nor_drives_the_terminal():
    header, row = lines_for({"violation": "\x1b[2J"})
    assert header.split()[-1] == "violation'"
    assert row.split() == ["0", "-1.50000000e+00", "0.00e+00", "2.50e-01", "main", r"\x1b[2J"]


def test_the_header_returns_in_a_long_solve():
    assert sum(line.startswith("iter") for line in lines_for(*[{}] * 60)) == 3
