"""Where the Lagrangian's curvature comes from."""

from nlpkit.hessian.auto import AutoHessian
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.bfgs import BFGS
from nlpkit.hessian.exact import ExactHessian
from nlpkit.hessian.finite_differences import FiniteDifferences
from nlpkit.hessian.gauss_newton import GaussNewton
from nlpkit.hessian.limited_memory import LimitedMemory
from nlpkit.hessian.partitioned import Partitioned
from nlpkit.hessian.preconditioners import AutoPreconditioner, Circulant, Identity, Preconditioner
from nlpkit.hessian.products import Products
from nlpkit.hessian.rebuilt import Rebuilt
from nlpkit.hessian.sr1 import SR1

__all__ = [
    "BFGS",
    "SR1",
    "AutoHessian",
    "AutoPreconditioner",
    "Circulant",
    "ExactHessian",
    "FiniteDifferences",
    "GaussNewton",
    "Hessian",
    "Identity",
    "LimitedMemory",
    "Partitioned",
    "Preconditioner",
    "Products",
    "Rebuilt",
]
