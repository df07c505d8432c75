"""Steps, their parts, and their subproblem solvers."""

from nlpkit.steps.adaptive_shift import AdaptiveShift
from nlpkit.steps.affine_normal import AffineNormal
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.composite import Composite, Cubic, QuasiTangential
from nlpkit.steps.convexification import Convexification, InertiaCorrection, InertiaFree
from nlpkit.steps.least_norm import LeastNormNormal
from nlpkit.steps.levenberg_marquardt import LevenbergMarquardt
from nlpkit.steps.newton import Newton
from nlpkit.steps.newton_solvers import AutoNewtonSolver, Direct, Krylov, NewtonSolver
from nlpkit.steps.normal import CubicNormal, NormalStep, TrustRegionNormal
from nlpkit.steps.part import Part
from nlpkit.steps.penalized import PenalizedTangential
from nlpkit.steps.qp_solvers import AutoQPSolver, Daqp, Piqp, QPSolver
from nlpkit.steps.solvers import (
    CubicSolver,
    Dogleg,
    Eigenvalue,
    Lanczos,
    MoreSorensen,
    ProjectedCG,
    Secular,
    TrustRegionSolver,
)
from nlpkit.steps.sqp import SQP
from nlpkit.steps.tangential import CubicTangential, TangentialStep, TrustRegionTangential
from nlpkit.steps.trust_region_newton import TrustRegionNewton

__all__ = [
    "SQP",
    "AdaptiveShift",
    "AffineNormal",
    "AutoNewtonSolver",
    "AutoQPSolver",
    "Composite",
    "Convexification",
    "Cubic",
    "CubicNormal",
    "CubicSolver",
    "CubicTangential",
    "Daqp",
    "Direct",
    "Dogleg",
    "Eigenvalue",
    "InertiaCorrection",
    "InertiaFree",
    "Krylov",
    "Lanczos",
    "LeastNormNormal",
    "LevenbergMarquardt",
    "MoreSorensen",
    "Newton",
    "NewtonSolver",
    "NormalStep",
    "Part",
    "PenalizedTangential",
    "Piqp",
    "ProjectedCG",
    "QPSolver",
    "QuasiTangential",
    "Secular",
    "StepStrategy",
    "TangentialStep",
    "TrustRegionNewton",
    "TrustRegionNormal",
    "TrustRegionSolver",
    "TrustRegionTangential",
]
