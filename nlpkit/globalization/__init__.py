"""Globalizations: acceptance rules, and the searches that serve them."""

from nlpkit.globalization.augmented_lagrangian import AugmentedLagrangian
from nlpkit.globalization.base import Globalization
from nlpkit.globalization.exact_penalty import ExactPenalty
from nlpkit.globalization.filter import Filter
from nlpkit.globalization.fletcher import Fletcher
from nlpkit.globalization.funnel import Funnel
from nlpkit.globalization.merit import MeritFunction, Terms
from nlpkit.globalization.penalty_barrier import PenaltyBarrier
from nlpkit.globalization.searches import (
    ArmijoTrustRegion,
    BacktrackingTrustRegion,
    CubicRatio,
    DampedNewton,
    LineSearch,
    RefittingTrustRegion,
    Search,
    TrustRegion,
    Watchdog,
)

__all__ = [
    "ArmijoTrustRegion",
    "AugmentedLagrangian",
    "BacktrackingTrustRegion",
    "CubicRatio",
    "DampedNewton",
    "ExactPenalty",
    "Filter",
    "Fletcher",
    "Funnel",
    "Globalization",
    "LineSearch",
    "MeritFunction",
    "PenaltyBarrier",
    "RefittingTrustRegion",
    "Search",
    "Terms",
    "TrustRegion",
    "Watchdog",
]
