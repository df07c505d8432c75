"""Matrices, KKT systems and subproblem solvers. Nothing here knows of nonlinear programs."""

from nlpkit.linalg.kernels import IS_COMPILED
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.ldl import LDL, Structure
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.qp import QPSolution, QuadraticProgram
from nlpkit.linalg.quadratics import Projector, Quadratic, ShiftedSolution
from nlpkit.linalg.subproblems import Ball, CubicTerm, cauchy_point
from nlpkit.linalg.vectors import Indices, Vector, step_to_boundary

__all__ = [
    "IS_COMPILED",
    "LDL",
    "Ball",
    "CubicTerm",
    "Gram",
    "Indices",
    "KKTFactors",
    "Matrix",
    "Operator",
    "Pattern",
    "Projector",
    "QPSolution",
    "Quadratic",
    "QuadraticProgram",
    "ShiftedSolution",
    "Structure",
    "Symmetric",
    "Vector",
    "cauchy_point",
    "step_to_boundary",
]
