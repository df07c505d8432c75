"""Solves a CasADi `Opti`, and leaves the solution in it as its own `solve` does."""

from collections.abc import Callable
from typing import Any

import attrs
import casadi as ca
import numpy as np

from nlpkit.core.result import Progress, Result
from nlpkit.interfaces.casadi_options import CasadiOptions
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems.casadi_models import CasadiProblem, explained, from_casadi, held_values

#: This key among an Opti's stored results shows that they are ours. A solve by CasADi replaces them all.
_MARK = "nlpkit"


class OptiSolution:
    """What `solve_opti` returns. It has the methods of CasADi's `OptiSol`."""

    def __init__(self, opti: Any, result: Result, stats: dict[str, Any]) -> None:
        #: A copy of the Opti, which holds this solution whatever is solved later.
        self.opti = _reporting(opti.copy(), stats)
        #: The whole result, in the order of `opti.x` and `opti.g`.
        self.result = result
        self._stats = stats

    def value(self, expression: Any, *values: Any) -> Any:
        """The value of an expression in the variables, the parameters and `opti.dual(c)`."""
        return self.opti.value(expression, *values)

    def value_variables(self) -> Any:
        """The variables' values, as `opti.set_initial` takes them."""
        return self.opti.value_variables()

    def value_parameters(self) -> Any:
        """The parameters' values, as `opti.set_value` takes them."""
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        """How the solve went, under CasADi's keys."""
        return dict(self._stats)

    def _checked(self, accept_limit: bool = False) -> "OptiSolution":
        stats = self._stats
        if stats["success"] or (accept_limit and stats["unified_return_status"] == "SOLVER_RET_LIMITED"):
            return self
        raise RuntimeError(
            f"Solver failed: {self.result.message}. You may use opti.debug.value to investigate the latest "
            f"values of variables. return_status is '{stats['return_status']}'"
        )


@attrs.define
class _Kept:
    """What an Opti keeps from one solve to the next, until its model changes."""

    #: A change of the model makes new nodes. A hash is a node's address, so the old nodes are held too.
    nodes: tuple[Any, ...]
    key: tuple[Any, ...]
    problem: CasadiProblem
    sizes: Vector = EMPTY


def solve(opti: Any, options: CasadiOptions) -> OptiSolution:
    """Solve from the Opti's initial values, whatever the outcome."""
    # Unlike `opti.advanced`, this is no copy, so what is done to it is done to the user's Opti.
    shared = ca.OptiAdvanced(opti)
    with explained("cannot use this Opti"):
        if shared.problem_dirty():
            shared.bake()
    x0, p, y0 = (held_values(shared, kind) for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
    kept = _kept(opti, options, p)
    problem = kept.problem.with_parameters(p).with_start(x0 if len(x0) else [0.0])
    scales = opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale, opti.f_linear_scale
    x_scale, offset, g_scale, f_scale = (np.array(ca.DM(scale).nonzeros()) for scale in scales)

    def store(at: Progress | Result) -> None:
        x, y = (at.x[: len(x0)] - offset) / x_scale, at.y * g_scale / f_scale
        shared.res({"x": ca.DM(x), "lam_g": ca.DM(y), _MARK: ca.DM()})

    def call_back(progress: Progress) -> None:
        store(progress)
        opti._fh(progress.nit)  # This is where `opti.callback` keeps its function.

    watch = call_back if hasattr(opti, "_fh") else None
    result, stats = options.solve(problem, y0, np.zeros(problem.n), kept.sizes, watch)
    kept.sizes = result.sizes
    store(result)
    return OptiSolution(_reporting(opti, stats), result, stats)


def _kept(opti: Any, options: CasadiOptions, p: Vector) -> _Kept:
    nodes = opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg
    key = *map(hash, nodes), options.for_model
    kept: _Kept | None = getattr(opti, "_nlpkit_kept", None)
    if kept is None or kept.key != key:
        if opti.nx:
            problem = from_casadi(opti, **options.for_model)
        else:  # A problem needs a variable, and CasADi solves an Opti in which all have become parameters.
            problem = from_casadi({"x": ca.MX.sym("unused"), "p": opti.p, "f": opti.f}, p=p, lbx=0, ubx=0)
        problem.y0 = None  # Each solve brings its own multipliers.
        kept = opti._nlpkit_kept = _Kept(nodes, key, problem)
    return kept


def _reporting(opti: Any, stats: dict[str, Any]) -> Any:
    """The same Opti, in which the methods that would ask CasADi's solver answer for our last solve."""
    shared = ca.OptiAdvanced(opti)

    def if_ours(name: str, method: Callable[..., Any]) -> None:
        theirs = getattr(shared, name)
        setattr(opti, name, lambda *arguments: (method if _MARK in shared.res() else theirs)(*arguments))

    def show_infeasibilities(tolerance: float = 0.0, options: Any = None) -> None:
        lower, values, upper = (np.ravel(shared.value(part)) for part in (shared.lbg, shared.g, shared.ubg))
        print(f"Violated constraints (tol {tolerance:g}), in order of declaration:")
        for row in np.flatnonzero(~(np.maximum(lower - values, values - upper) <= tolerance)).tolist():
            print(f"row {row + 1} of {len(values)}: {lower[row]:g} <= {values[row]:g} <= {upper[row]:g}")
            print(shared.g_describe(row))

    if_ours("stats", stats.copy)
    if_ours("return_status", lambda: stats["return_status"])
    if isinstance(opti, ca.OptiAdvanced):
        if_ours("show_infeasibilities", show_infeasibilities)
    for name in ("_debug", "_advanced"):  # The properties `debug` and `advanced` call these.
        if_ours(name, lambda: _reporting(shared.debug, stats))
    return opti
