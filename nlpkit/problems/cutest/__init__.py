"""The CUTEst problems, from the S2MPJ collection in the optiprofiler package."""

from nlpkit.problems.cutest.catalogue import select_cutest
from nlpkit.problems.cutest.loading import cutest

__all__ = ["cutest", "select_cutest"]
