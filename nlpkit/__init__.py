"""Nonlinear constrained optimization from interchangeable strategies."""

import importlib
from typing import TYPE_CHECKING, Any

from nlpkit.api import solve
from nlpkit.config import from_yaml, load_solver, presets, to_yaml
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.core.strategy import option
from nlpkit.errors import ConfigError, InputError, MissingExtraError, ProblemError, SensitivityError
from nlpkit.loop.solve import Solve
from nlpkit.problems.evaluation import Evaluation
from nlpkit.problems.nl import read_nl
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver

if TYPE_CHECKING:
    from nlpkit.diagnosis import diagnose
    from nlpkit.display.plotting import plot_convergence
    from nlpkit.interfaces.casadi import nlpsol, replace_ipopt, solve_opti
    from nlpkit.interfaces.cyipopt import from_cyipopt
    from nlpkit.interfaces.scipy import minimize, scipy_method
    from nlpkit.interfaces.scipy_fits import least_squares
    from nlpkit.problems.casadi_models import from_casadi
    from nlpkit.problems.checker import check_derivatives
    from nlpkit.problems.cutest import cutest, select_cutest
    from nlpkit.problems.jax import from_jax
    from nlpkit.problems.sources import load_problem
    from nlpkit.sensitivities import sensitivity
    from nlpkit.sensitivities.covariances import covariance
    from nlpkit.several_starts import multistart

__version__ = "0.3.0"

__all__ = [
    "ConfigError",
    "Evaluation",
    "InputError",
    "MissingExtraError",
    "Problem",
    "ProblemError",
    "Progress",
    "Result",
    "SensitivityError",
    "Solve",
    "Solver",
    "Status",
    "check_derivatives",
    "covariance",
    "cutest",
    "diagnose",
    "from_casadi",
    "from_cyipopt",
    "from_jax",
    "from_yaml",
    "least_squares",
    "load_problem",
    "load_solver",
    "minimize",
    "multistart",
    "nlpsol",
    "option",
    "plot_convergence",
    "presets",
    "read_nl",
    "replace_ipopt",
    "scipy_method",
    "select_cutest",
    "sensitivity",
    "solve",
    "solve_opti",
    "to_yaml",
]

#: The module of each name that a plain solve does not need. It is imported when the name is first used.
_ON_FIRST_USE = {
    "check_derivatives": "nlpkit.problems.checker",
    "covariance": "nlpkit.sensitivities.covariances",
    "cutest": "nlpkit.problems.cutest",
    "diagnose": "nlpkit.diagnosis",
    "from_casadi": "nlpkit.problems.casadi_models",
    "from_cyipopt": "nlpkit.interfaces.cyipopt",
    "from_jax": "nlpkit.problems.jax",
    "least_squares": "nlpkit.interfaces.scipy_fits",
    "load_problem": "nlpkit.problems.sources",
    "minimize": "nlpkit.interfaces.scipy",
    "multistart": "nlpkit.several_starts",
    "nlpsol": "nlpkit.interfaces.casadi",
    "plot_convergence": "nlpkit.display.plotting",
    "replace_ipopt": "nlpkit.interfaces.casadi",
    "scipy_method": "nlpkit.interfaces.scipy",
    "select_cutest": "nlpkit.problems.cutest",
    "sensitivity": "nlpkit.sensitivities",
    "solve_opti": "nlpkit.interfaces.casadi",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _import_on_first_use(name: str) -> Any:
    if name in _ON_FIRST_USE:
        value = globals()[name] = getattr(importlib.import_module(_ON_FIRST_USE[name]), name)
        return value
    if any(module.split(".")[1] == name for module in _ON_FIRST_USE.values()):
        return importlib.import_module(f"nlpkit.{name}")
    raise AttributeError(f"module 'nlpkit' has no attribute {name!r}")


if not TYPE_CHECKING:  # Otherwise a type checker would accept any misspelled name.
    __getattr__ = _import_on_first_use
