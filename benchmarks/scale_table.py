"""The table of `scale.py` at several sizes, each in a new process so that its peak memory is its own."""

import multiprocessing

from problem_sets import EVERY
from scale import measure
from tables import figure, heading, row

if __name__ == "__main__":
    figure("scale")
    heading("Variables", "Status", "Iterations", "The median iteration", "The whole solve", "Peak memory")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for n, dense in ((100_000, None), (100_000, "row"), (100_000, "column"), (1_000_000, None)):
            result, median, seconds, megabytes = pool.apply(measure, (n // EVERY,), {"dense": dense})
            label = f"{n // EVERY:,}" + (f", with a dense {dense} in the Jacobian" if dense else "")
            costs = f"{median:.3f} s", f"{seconds:.1f} s", f"{megabytes / 1000:.1f} GB"
            row(label, f"`{result.status}`", result.nit, *costs)
