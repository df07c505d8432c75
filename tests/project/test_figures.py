"""Each figure of the manual has one place, and a script that measures it."""

import re
import runpy
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
FIGURES = runpy.run_path(str(BENCHMARKS / "figures.py"))


def test_the_scripts_measure_exactly_the_figures_that_the_pages_have():
    modules = {command.split()[0].replace(".", "/") for command in FIGURES["PARTS"].values()}
    sources = ((BENCHMARKS / f"{module}.py").read_text(encoding="utf-8") for module in modules)
    measured = [name for source in sources for name in re.findall(r'\bfigure\("(\S+)"\)', source)]
    pages = "".join(page.read_text(encoding="utf-8") for page in FIGURES["PAGES"])
    assert sorted(FIGURES["MARKER"].findall(pages)) == sorted(set(measured))
    assert pages.count("<!-- end -->") == len(measured)


def test_a_new_figure_replaces_only_its_own(tmp_path):
    page, text = (
        tmp_path / "page.md",
        "<!-- measured: a -->\n{}<!-- end -->\n<!-- measured: b -->\n2\n<!-- end -->\n",
    )
    page.write_text(text.format("1\n"))
    FIGURES["rewrite"]("a", r"| \1 |", [page])
    assert page.read_text() == text.format("\n| \\1 |\n\n")
    with pytest.raises(SystemExit, match="0 pages"):
        FIGURES["rewrite"]("c", "3", [page])
