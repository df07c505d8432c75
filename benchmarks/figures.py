"""Measure the figures of the README and the manual again, and write them into the pages.

    python benchmarks/figures.py [PART ...] [--ipopt PATH] [--print] [--every N]

With no PART, all are measured. That takes up to twenty minutes on two idle cores. Each part is written
as soon as it ends, between its page's `<!-- measured: NAME -->` and `<!-- end -->`.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").rglob("*.md"))]
MARKER = re.compile(r"^<!-- measured: (\S+) -->$", re.MULTILINE)
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}

#: Each part's module and arguments. These publish times, so they run one after the other.
TIMED = {
    "cutest": "studies cutest",
    "presets": "studies presets",
    "picture": "studies picture",
    "applications": "applications",
    "warm-starts": "warm_starts",
    "scale": "scale_table",
}
#: These publish counts, so they run side by side. The longest come first.
COUNTED = {
    "pdb-claim": "papers.pdb_claim",
    "tuning": "tuning",
    "ablation": "ablation",
    "matrix": "studies matrix",
    "pdb-departures": "papers.pdb_departures",
    "arcbip": "papers.arcbip",
    "affine-scaling": "papers.affine_scaling",
    "regularized-newton": "papers.regularized_newton",
    "quasi-tangential": "papers.quasi_tangential",
    "units": "units",
    "without-hessians": "without_hessians",
    "calls": "calls",
    "products": "products",
    "fits": "fits",
}
PARTS = TIMED | COUNTED


def measure(part, environment):
    """Run one part in a process of its own. Return its texts by name, or None if it fails."""
    started, command = time.perf_counter(), [sys.executable, "-m", *PARTS[part].split()]
    done = subprocess.run(command, cwd=HERE, env=environment, stdout=subprocess.PIPE, encoding="utf-8")
    outcome = "FAILED after" if done.returncode else "took"
    print(f"{part} {outcome} {time.perf_counter() - started:.0f} s", file=sys.stderr)
    _, *pieces = MARKER.split(done.stdout)
    return None if done.returncode else dict(zip(pieces[::2], pieces[1::2], strict=True))


def rewrite(name, text, pages=PAGES):
    """Put the text in its one place on the pages."""
    place = re.compile(rf"(?<=<!-- measured: {re.escape(name)} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    found = [page for page in pages if place.search(page.read_text(encoding="utf-8"))]
    if len(found) != 1:
        raise SystemExit(f"{len(found)} pages have a place for {name}:\n{text}")
    new = place.sub(lambda _: f"\n{text.strip()}\n\n", found[0].read_text(encoding="utf-8"), count=1)
    found[0].write_text(new, encoding="utf-8", newline="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--ipopt", default="ipopt", metavar="PATH", help="its executable, for applications")
    parser.add_argument("--print", action="store_true", help="print the figures, and change no page")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="print a trial on every Nth problem"
    )
    parser.add_argument("--jobs", type=int, default=2, help="the processes at once (2)")
    arguments = parser.parse_args()
    chosen, ipopt = arguments.parts or list(PARTS), shutil.which(arguments.ipopt)
    if unknown := [part for part in chosen if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}: choose from {', '.join(PARTS)}")
    if "applications" in chosen and not ipopt:
        parser.error("applications needs Ipopt's executable, which conda-forge has: give it with --ipopt")
    if min(arguments.every, arguments.jobs) < 1:
        parser.error("--every and --jobs must be at least 1")
    writes = not arguments.print and arguments.every == 1
    environment = os.environ | ONE_THREAD | {"PYTHONUTF8": "1", "IPOPT": os.path.abspath(ipopt or "ipopt")}
    environment["NLPKIT_BENCHMARK_EVERY"] = str(arguments.every)
    environment["NLPKIT_BENCHMARK_JOBS"] = str(arguments.jobs)
    environment["NLPKIT_BENCHMARK_DRAWS"] = "yes" * writes
    failed = []
    for group, at_once in ((TIMED, 1), (COUNTED, arguments.jobs)):
        pool = ThreadPoolExecutor(at_once)
        running = {pool.submit(measure, part, environment): part for part in group if part in chosen}
        try:
            for future in as_completed(running):
                if (texts := future.result()) is None:
                    failed.append(running[future])
                for name, text in (texts or {}).items():
                    if writes:
                        rewrite(name, text)
                    else:
                        print(f"[{name}]\n{text.strip()}\n", flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
    if failed:
        raise SystemExit(f"these parts failed, and their figures are as they were: {' '.join(failed)}")
    if writes:
        print("Now read `git diff`: the sentences around each figure must still hold.")


if __name__ == "__main__":
    main()
