"""The CUTEst problems, from the S2MPJ collection in the optiprofiler package."""

from nlpkit.problems.cutest.catalogue import select_cutest
from nlpkit.problems.cutest.loading import cutest, load_cutest
from nlpkit.problems.cutest.specification import parse_cutest

__all__ = ["cutest", "load_cutest", "parse_cutest", "select_cutest"]
