"""A CasADi `Function` that solves a model, with the inputs and outputs of one from CasADi's `nlpsol`."""

from collections.abc import Mapping
from typing import Any, Self

import casadi as ca
import numpy as np

from nlpkit.config import Config
from nlpkit.core.result import Progress, Result
from nlpkit.errors import ProblemError
from nlpkit.interfaces.casadi_options import CasadiOptions
from nlpkit.interfaces.ipopt_outcomes import OUTCOMES
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems.casadi_models import from_casadi, model_parts
from nlpkit.problems.interrupts import raise_if_interrupt
from nlpkit.problems.problem import Problem

#: For each input and output, the part of the model whose shape it has.
_INPUTS = {"x0": "x", "p": "p", "lbx": "x", "ubx": "x", "lbg": "g", "ubg": "g", "lam_x0": "x", "lam_g0": "g"}
_OUTPUTS = {"x": "x", "f": "f", "g": "g", "lam_x": "x", "lam_g": "g", "lam_p": "p"}
_DEFAULTS = [0, 0, -np.inf, np.inf, -np.inf, np.inf, 0, 0]

#: An expression holds no Python object alive, so a solver that has become part of one is kept here.
_EMBEDDED: set["_Solves"] = set()


class Nlpsol(ca.Function):  # type: ignore[misc]
    """What `nlpkit.nlpsol` returns. Since it is a `Function`, CasADi converts and checks its arguments."""

    def __init__(self, name: str, config: Config, nlp: Any, options: Mapping[str, Any] | None) -> None:
        solves = _Solves(name, nlp, CasadiOptions(config, options))
        symbols = solves.mx_in()
        super().__init__(
            name, symbols, solves.call(symbols), list(_INPUTS), list(_OUTPUTS), {"default_in": _DEFAULTS}
        )
        self._solves, self._recipe = solves, (name, config, solves.model, options)

    @property
    def result(self) -> Result | None:
        """The whole result of the last call."""
        return self._solves.result

    def stats(self) -> dict[str, Any]:
        """How the last call went, under CasADi's keys."""
        return dict(self._solves.last_stats)

    def call(self, *arguments: Any) -> Any:
        errors: list[BaseException] = []
        self._solves.errors = errors
        try:
            outputs = super().call(*arguments)
        except RuntimeError:
            if errors:
                raise errors.pop() from None
            raise
        finally:
            self._solves.errors = None
        if not isinstance(outputs["x"] if isinstance(outputs, dict) else outputs[0], ca.DM):
            _EMBEDDED.add(self._solves)
        return outputs

    def __copy__(self, memo: Any = None) -> Self:
        return self  # The copies of CasADi's own functions share everything too.

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        return Nlpsol, self._recipe


class _Solves(ca.Callback):  # type: ignore[misc]
    """Solves with numbers that CasADi passes in its own buffers."""

    def __init__(self, name: str, nlp: Any, options: CasadiOptions) -> None:
        super().__init__()
        self.result: Result | None = None
        self.last_stats: dict[str, Any] = {}
        #: CasADi would replace an exception by its own, so a direct call collects it here.
        self.errors: list[BaseException] | None = None
        x, p, f, g = model_parts(nlp)
        self._options = options
        self._shapes = {"x": x.shape, "p": p.shape if p.numel() else (0, 0), "f": (1, 1), "g": g.shape}
        model = {"x": x, "p": p, "f": f, "g": g}
        self._problem = from_casadi(model, p=np.zeros(p.numel()), name=name, **options.for_model)
        self.model = ca.Function("nlp", [x, p], [f, g])
        wants_lam_p = p.numel() and options.get("calc_lam_p", True) and not options.get("no_nlp_grad")
        self._lam_p = _lam_p_function(self._problem.functions.sources[0]) if wants_lam_p else None
        self.construct("nlpkit", {})

    def get_n_in(self) -> int:
        return len(_INPUTS)

    def get_n_out(self) -> int:
        return len(_OUTPUTS)

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(*self._shapes[list(_INPUTS.values())[index]])

    def get_sparsity_out(self, index: int) -> Any:
        return ca.Sparsity.dense(*self._shapes[list(_OUTPUTS.values())[index]])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        sizes = (rows * columns for rows, columns in map(self._shapes.__getitem__, _INPUTS.values()))
        # CasADi passes no buffer for an input that is zero, or for an output that is not wanted.
        arrays = [np.frombuffer(v).copy() if v else np.zeros(n) for v, n in zip(inputs, sizes, strict=True)]
        try:
            values = self._solve(*arrays)
        except BaseException as error:
            if self.errors is None:
                raise
            self.errors.append(error)
            return 1
        for buffer, value in zip(outputs, values, strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = value
        return 0

    def _solve(self, *inputs: Vector) -> tuple[Vector | float, ...]:
        x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0 = inputs
        problem = self._problem.with_parameters(p).with_bounds(lbx, ubx, lbg, ubg).with_start(x0)
        watch = (lambda at: self._report(problem, at)) if self._options.get("iteration_callback") else None
        sizes = EMPTY if self.result is None else self.result.sizes
        result, self.last_stats = self._options.solve(problem, lam_g0, lam_x0, sizes, watch)
        self.result = result
        if self._options.get("error_on_fail") and not OUTCOMES[result.status].success:
            raise RuntimeError(f"nlpsol process failed, as {result.status}: {result.message}")
        return result.x, result.fun, result.constraints, result.z, result.y, self._lam_p_at(result, p)

    def _lam_p_at(self, result: Result, p: Vector) -> Vector:
        lam_p = np.zeros(len(p))
        if self._lam_p is not None:
            buffer, run = self._lam_p.buffer()
            for place, array in enumerate((result.x, p, result.y)):
                if array.size:
                    buffer.set_arg(place, array.data)
            buffer.set_res(0, lam_p.data)
            try:
                run()
            except RuntimeError as error:
                raise_if_interrupt(error)
                lam_p.fill(np.nan)
        return lam_p

    def _report(self, problem: Problem, at: Progress) -> bool:
        """Pass an iterate to the option `iteration_callback`, and return whether that asks to stop."""
        if at.nit % self._options.get("iteration_callback_step", 1):
            return False
        values = at.x, at.fun, problem.evaluate(at.x).c, at.z, at.y, EMPTY
        try:
            return bool(float(self._options.get("iteration_callback").call([*map(ca.DM, values)])[0]))
        except RuntimeError as error:
            raise_if_interrupt(error)
            if self._options.get("iteration_callback_ignore_errors"):
                return False
            raise


def _lam_p_function(model: Any) -> Any:
    """The function of `x`, `p` and `y` that gives minus the Lagrangian's gradient by `p`."""
    kind = ca.SX if model.is_a("SXFunction") else ca.MX
    x, p, y = (kind.sym("v", size) for size in (model.numel_in(0), model.numel_in(1), model.numel_out(1)))
    f, g = model(x, p)
    try:
        return ca.Function("lam_p", [x, p, y], [ca.densify(-ca.gradient(f + ca.dot(y, g), p))])
    except RuntimeError as error:
        raise_if_interrupt(error)
        raise ProblemError("CasADi cannot differentiate this model by p: set calc_lam_p to False") from error
