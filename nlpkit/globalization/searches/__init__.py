"""Searches: how trial points are made from steps."""

from nlpkit.globalization.searches.armijo_trust_region import ArmijoTrustRegion
from nlpkit.globalization.searches.base import Search
from nlpkit.globalization.searches.damped_newton import DampedNewton
from nlpkit.globalization.searches.line_search import LineSearch
from nlpkit.globalization.searches.refitting import RefittingTrustRegion
from nlpkit.globalization.searches.trust_region import BacktrackingTrustRegion, CubicRatio, TrustRegion
from nlpkit.globalization.searches.watchdog import Watchdog

__all__ = [
    "ArmijoTrustRegion",
    "BacktrackingTrustRegion",
    "CubicRatio",
    "DampedNewton",
    "LineSearch",
    "RefittingTrustRegion",
    "Search",
    "TrustRegion",
    "Watchdog",
]
