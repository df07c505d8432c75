"""The data that strategies share, and the base class that they all derive from."""

from nlpkit.core.assessment import Assessment
from nlpkit.core.capability import Capability
from nlpkit.core.method import Method
from nlpkit.core.model import Model
from nlpkit.core.perturbation import Perturbation, Unperturbed
from nlpkit.core.point import Duals, GapJacobian, Iterate, Point
from nlpkit.core.reduction import Reduction
from nlpkit.core.rows import Rows
from nlpkit.core.run import Run, Start
from nlpkit.core.standard_form import Scales, StandardForm
from nlpkit.core.status import Finish, Stall, Status
from nlpkit.core.step import ACCEPTED, REJECTED, CubicTerms, Limits, Step, StepSource, Trial, reduction_ratio
from nlpkit.core.strategy import Strategy
from nlpkit.core.watch import Watch
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.sample import Sample

__all__ = [
    "ACCEPTED",
    "REJECTED",
    "Assessment",
    "Capability",
    "CubicTerms",
    "Duals",
    "Evaluator",
    "Finish",
    "GapJacobian",
    "Iterate",
    "Limits",
    "Method",
    "Model",
    "Perturbation",
    "Point",
    "Reduction",
    "Rows",
    "Run",
    "Sample",
    "Scales",
    "Stall",
    "StandardForm",
    "Start",
    "Status",
    "Step",
    "StepSource",
    "Strategy",
    "Trial",
    "Unperturbed",
    "Watch",
    "reduction_ratio",
]
