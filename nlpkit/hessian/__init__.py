"""Where the Lagrangian's curvature comes from."""

from nlpkit.hessian.auto import AutoHessian
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.bfgs import BFGS
from nlpkit.hessian.exact import ExactHessian

__all__ = ["BFGS", "AutoHessian", "ExactHessian", "Hessian"]
