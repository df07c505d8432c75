"""Time the application models beside Ipopt: the solve alone, and the whole process that Pyomo waits for.

    python benchmarks/applications.py [--ipopt PATH]

The models are written as .nl files. A study then times and judges the solves. The whole process is
`nlpkit STUB -AMPL` beside Ipopt's own executable, which conda-forge has.
"""

import argparse
import math
import os
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path

from application_models import MODELS, portfolio
from problem_sets import sampled
from tables import figure, heading, listed, mean_ratio, paragraph, row

from nlpkit.study import run_study

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
REPEATS, TIME_LIMIT = 2, 60
#: Two objectives are the same if they agree to this fraction.
SAME = 1e-4


def process_seconds(program, path):
    """The least time from the start of the process to its end."""
    # An installation by pip has its bytecode, so the first process may write any that is missing.
    environment = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(path.with_name("bytecode"))}
    environment, times = os.environ | ONE_THREAD | environment, []
    for _ in range(REPEATS):
        started = time.perf_counter()
        subprocess.run([program, path, "-AMPL"], capture_output=True, env=environment, check=True)
        times.append(time.perf_counter() - started)
    return min(times)


def main(folder, ipopt):
    paths = {make: folder / f"{make.__name__}.nl" for make in sampled(MODELS)}
    for make, path in paths.items():
        make().write(str(path))
    study = {"configs": ["default"], "peers": ["ipopt"], "time_limit": TIME_LIMIT}
    study["problems"] = list(map(str, paths.values()))
    runs = run_study(study, folder / "study", jobs=1, report=False).runs.set_index(["problem", "solver"])
    programs, ratios, apart = (Path(sysconfig.get_path("scripts"), "nlpkit"), ipopt), [], []
    figure("applications")
    heading("Model", "Variables", "Iterations", "Ipopt's", "Solve", "Ipopt's", "Process", "Ipopt's")
    for path in paths.values():
        both = ours, theirs = runs.loc[path.stem, "default"], runs.loc[path.stem, "ipopt"]
        name, whole = path.stem.replace("_", " "), [process_seconds(program, path) for program in programs]
        iterations = (f"{run.iterations:.0f}" + ("" if run.solved else ", not solved") for run in both)
        row(
            name,
            f"{ours.n:,.0f}",
            *iterations,
            *(f"{time:.2f} s" for time in (ours.seconds, theirs.seconds, *whole)),
        )
        if ours.solved and theirs.solved:
            ratios.append((ours.seconds / theirs.seconds, whole[0] / whole[1]))
            apart += [name] * (not math.isclose(ours.objective, theirs.objective, rel_tol=SAME))
    portfolio(assets=30).write(str(folder / "tiny.nl"))
    tiny = [process_seconds(program, folder / "tiny.nl") for program in programs]
    solve, process = map(mean_ratio, zip(*ratios, strict=True))
    paragraph(
        f"The objectives differ on: {listed(apart)}."
        if apart
        else "Where both solve, they reach the same objective."
    )
    figure("readme-applications")
    paragraph(
        f"On {len(ratios)} [application models](docs/benchmarks.md#application-models), the solve takes "
        f"{solve} of Ipopt's time, and the whole process that Pyomo waits for takes {process}. On a tiny "
        f"model Ipopt's process wins, by {tiny[1]:.2f} s to {tiny[0]:.2f} s, since Python has to start."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ipopt", default=os.environ.get("IPOPT", "ipopt"), metavar="PATH")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().ipopt)
