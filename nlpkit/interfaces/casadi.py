"""nlpkit in the place of CasADi's Ipopt. CasADi is imported only when one of these is called."""

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from nlpkit.config import Config, load_solver
from nlpkit.config.advice import warn
from nlpkit.errors import ProblemError, import_extra
from nlpkit.interfaces.casadi_options import CasadiOptions
from nlpkit.support.names import brief

if TYPE_CHECKING:
    from nlpkit.interfaces.casadi_function import Nlpsol
    from nlpkit.interfaces.casadi_opti import OptiSolution


def nlpsol(name: str, config: Config, nlp: Any, options: Mapping[str, Any] | None = None) -> "Nlpsol":
    """A solver that is made and called as one from `casadi.nlpsol` is. Its derivatives are built once.

    It is a CasADi `Function` of `x0`, `p`, `lbx`, `ubx`, `lbg`, `ubg`, `lam_x0` and `lam_g0`, which returns
    `x`, `f`, `g`, `lam_x`, `lam_g` and `lam_p`. After a call it has `stats()`, and the whole `result`.

    Args:
        name: The function's name.
        config: A preset's name, a YAML file, a mapping or a `Solver`. None and "ipopt" mean `default`.
        nlp: The dictionary with `x`, `f`, `g` and `p`, or a `Function` from `(x, p)` to `(f, g)`.
        options: CasADi's options, with Ipopt's under the key `ipopt` or as `ipopt.NAME`.
    """
    import_extra("casadi", "casadi")
    from nlpkit.interfaces.casadi_function import Nlpsol

    return Nlpsol(name, config, nlp, options)


def solve_opti(opti: Any, config: Config = None, options: Mapping[str, Any] | None = None) -> "OptiSolution":
    """Solve a CasADi `Opti` as `opti.solve()` does. Its derivatives are kept until the model changes.

    The solution has `value`, `value_variables`, `value_parameters` and `stats()`, and the whole `result`. As
    in CasADi, a failure raises `RuntimeError`, and `opti.debug.value` then gives the best point.

    Args:
        opti: The model, with its initial values and the values of its parameters.
        config: A preset's name, a YAML file, a mapping or a `Solver`. None means the preset `default`.
        options: As for `nlpsol`. CasADi does not reveal those that were given to `opti.solver`.
    """
    ca = import_extra("casadi", "casadi")
    from nlpkit.interfaces.casadi_opti import solve

    if not isinstance(opti, ca.Opti):
        raise ProblemError(f"expected an Opti, not {brief(opti)}")
    return solve(opti, CasadiOptions(config, options))._checked()


def replace_ipopt(config: Config = None) -> contextlib.AbstractContextManager[Any]:
    """Send CasADi's `nlpsol(name, "ipopt", ...)` and `Opti.solve` to nlpkit, in all packages and threads.

    As a `with` statement this lasts for the block, and as a plain call for good. A solver that `nlpsol` has
    made in the meantime stays nlpkit's. Solvers other than "ipopt" are left alone.

    Args:
        config: A preset's name, a YAML file, a mapping or a `Solver`. None means the preset `default`.
    """
    ca = import_extra("casadi", "casadi")
    from nlpkit.interfaces.casadi_opti import solve

    load_solver(config)  # A bad config is refused here, and not deep inside another package.

    def make(original: Any, *arguments: Any) -> Any:
        is_ipopt = len(arguments) > 2 and arguments[1] == "ipopt"
        return nlpsol(arguments[0], config, *arguments[2:]) if is_ipopt else original(*arguments)

    def choose(original: Any, opti: Any, *arguments: Any) -> None:
        original(opti, *arguments)
        opti._nlpkit_choice = (*arguments, {}, {})[:3]

    def run(original: Any, opti: Any, accept_limit: bool = False) -> Any:
        if not hasattr(opti, "_nlpkit_choice"):
            warn(["the options of this Opti are ignored: call opti.solver after replace_ipopt, not before"])
        choice: Any = getattr(opti, "_nlpkit_choice", ("ipopt", {}, {}))
        name, own, ipopts = choice
        if name != "ipopt":
            return original(opti)
        options = CasadiOptions(config, {**own, "ipopt": ipopts} if ipopts else own)
        return solve(opti, options)._checked(accept_limit)

    def copied(original: Any, opti: Any) -> Any:
        other = original(opti)
        if hasattr(opti, "_nlpkit_choice"):
            other._nlpkit_choice = opti._nlpkit_choice
        return other

    undo = contextlib.ExitStack()

    def replace(owner: Any, name: str, function: Callable[..., Any]) -> None:
        original = getattr(owner, name)
        setattr(owner, name, lambda *arguments: function(original, *arguments))
        undo.callback(setattr, owner, name, original)

    # After `from casadi import *` a package holds CasADi's wrapper, which looks this name up at each call.
    replace(ca.casadi._casadi, "nlpsol", make)
    replace(ca.Opti, "solver", choose)
    replace(ca.Opti, "solve", run)
    replace(ca.Opti, "solve_limited", lambda original, opti: run(original, opti, accept_limit=True))
    replace(ca.Opti, "copy", copied)
    return undo
