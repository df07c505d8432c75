"""An OpenMDAO driver. The solver sees the model in the driver's scaling, as other optimizers do."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from openmdao.core import driver as openmdao_driver
from openmdao.core.analysis_error import AnalysisError

from nlpkit.core.result import Result
from nlpkit.display.table import summary
from nlpkit.errors import InputError, ProblemError
from nlpkit.interfaces.ipopt_options import translate
from nlpkit.interfaces.ipopt_outcomes import OUTCOMES, solve_and_print
from nlpkit.linalg.vectors import Vector, is_finite
from nlpkit.problems.problem import Problem

_SUPPORTED = (
    "optimization",
    "gradients",
    "equality_constraints",
    "inequality_constraints",
    "two_sided_constraints",
    "linear_constraints",
    "simultaneous_derivatives",
    "total_jac_sparsity",
)


class Driver(openmdao_driver.Driver):  # type: ignore[misc]
    """Optimizes an OpenMDAO model, and leaves it at the solution. It takes the place of `pyOptSparseDriver`.

    Its `options`, which the constructor takes too, are `config` and `overrides` as in `nlpkit.solve`, and
    `print_results`. Each run of the model is one recorded case, and the last is the solution.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        #: Ipopt's options, such as `tol`, `max_iter` and `print_level`.
        self.opt_settings: dict[str, Any] = {}
        #: The result of the last run, in the driver's scaling.
        self.solution: Result | None = None
        #: Whether the last run ended neither `optimal` nor `acceptable`.
        self.fail = False
        for feature in _SUPPORTED:
            self.supports[feature] = True
        self.supports["integer_design_vars"] = self.supports["distributed_design_vars"] = False
        self.supports._read_only = True

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("config", None, desc="A preset's name, a YAML file, a mapping or a Solver.", recordable=False)
        declare("overrides", None, types=Mapping, desc="Changes to the config.", recordable=False)
        declare("print_results", True, types=(bool, str), desc="Whether to print a summary of the solve.")
        declare("optimizer", "IPOPT", values=["IPOPT"], desc="The optimizer whose opt_settings are read.")

    def _get_name(self) -> str:
        return "nlpkit"

    def run(self) -> bool:
        """Optimize, and return whether that failed. OpenMDAO's `run_driver` calls this."""
        settings = translate(self.opt_settings, self.options["config"], self.options["overrides"])
        self.result.reset()
        self.iter_count, self.solution = 0, None
        self._total_jac = self._total_jac_linear = None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        model = _Model(self)
        self.solution = result = solve_and_print(settings, model.problem())
        model.run(result.x, is_last=True)
        if self.options["print_results"] and not settings.verbose and self._problem().comm.rank == 0:
            print(summary(result))
        self.fail = not OUTCOMES[result.status].success
        return self.fail

    def multipliers(self, driver_scaling: bool = False) -> tuple[dict[str, Vector], dict[str, Vector]]:
        """The multipliers of the design variables' bounds, and those of the constraints, by name.

        They have the signs of `compute_lagrange_multipliers`, and by default the model's own units.
        """
        if self.solution is None:
            raise InputError("there are no multipliers before run_driver")

        def scaler(meta: Any) -> Any:
            return 1.0 if driver_scaling or meta["total_scaler"] is None else np.ravel(meta["total_scaler"])

        def by_name(values: Vector, metas: Mapping[str, Any]) -> dict[str, Vector]:
            parts = np.split(values / scaler(*self._objs.values()), np.cumsum([*map(_size, metas.values())]))
            return {name: part * scaler(metas[name]) for name, part in zip(metas, parts, strict=False)}

        return by_name(self.solution.z, self._designvars), by_name(self.solution.y, _rows(self))


class _Model:
    """The model as functions of one vector. It is run only when that vector has changed."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._system, self._rows = driver, driver._problem().model, _rows(driver)
        if sum(map(_size, driver._objs.values())) > 1:
            raise ProblemError(f"the objective must be one number, and {', '.join(driver._objs)} are more")
        self._x: Vector | None = None
        self._values: Vector | None = None
        self._totals: tuple[Vector, Any] | None = None
        #: The outputs of the last run that succeeded, from which the model's solvers start after a failure.
        self._outputs: Vector | None = None

    def problem(self) -> Problem:
        driver = self._driver
        self.run(None)
        x0 = self._x = _joined(driver.get_design_var_values(), driver._designvars)
        driver._coloring_info.run_model = False
        driver._problem().get_total_coloring(driver._coloring_info, run_model=False)
        # OpenMDAO keeps the layout of the first totals that are not linear, so the linear ones come first.
        linear = [name for name, meta in self._rows.items() if meta["linear"]]
        self._linear = self._jacobian_of(linear) if linear else scipy.sparse.csr_array((0, len(x0)))
        xl, xu = self._bounds("design_var", driver._designvars)
        rows: dict[str, Any] = {}
        if self._rows:
            cl, cu = self._bounds("constraint", self._rows)
            rows = {"cl": cl, "cu": cu, "constraint_names": _names(self._rows)}
            rows["constraint_scale"] = _sizes(self._rows)
            rows |= {"constraints": lambda x: self.values(x)[1:], "jacobian": lambda x: self.totals(x)[1]}
        return Problem(
            lambda x: self.values(x)[0],
            x0,
            gradient=lambda x: self.totals(x)[0],
            xl=xl,
            xu=xu,
            x_scale=_sizes(driver._designvars),
            objective_scale=_sizes(driver._objs).item(),
            variable_names=_names(driver._designvars),
            **rows,
        )

    def run(self, x: Vector | None, is_last: bool = False) -> None:
        """Run and record the model at `x`, or as it stands."""
        driver, system = self._driver, self._system
        if self._outputs is not None and self._values is None:
            system._outputs.set_val(self._outputs)
        self._x, self._values, self._totals = x, None, None
        if x is not None:
            driver._vectors["design_var"].set_data(x, driver_scaling=True)
            driver._set_design_vars(driver_scaling=True)
        with openmdao_driver.RecordingDebugging(driver._get_name(), driver.iter_count, driver) as case:
            driver.iter_count += 1
            case.abs = case.rel = 0.0
            try:
                # The parts of the model that no response depends on are needed only at the ends.
                with system._relevance.nonlinear_active("iter", active=x is not None and not is_last):
                    driver._run_solve_nonlinear()
            except AnalysisError:
                system._clear_iprint()
                return
        responses = _joined(driver.get_objective_values(), driver._objs)
        if is_finite(values := np.append(responses, _joined(driver.get_constraint_values(), self._rows))):
            self._values, self._outputs = values, system._outputs.asarray(copy=True)

    def values(self, x: Vector) -> Vector:
        """The objective, and then the constraints."""
        if self._x is None or not np.array_equal(x, self._x):
            self.run(x)
        if self._values is None:
            raise FloatingPointError  # The solver takes this to mean that the functions are undefined here.
        return self._values

    def totals(self, x: Vector) -> tuple[Vector, Any]:
        """The objective's gradient and the constraints' Jacobian."""
        self.values(x)
        if self._totals is None:
            try:
                rows = self._jacobian_of(self._driver._get_ordered_nl_responses())
            except AnalysisError:
                self._system._clear_iprint()
                raise FloatingPointError from None
            self._totals = rows[:1].toarray(), scipy.sparse.vstack([rows[1:], self._linear])
        return self._totals

    def _jacobian_of(self, names: list[str]) -> Any:
        driver = self._driver
        return scipy.sparse.csr_array(driver._compute_totals(names, list(driver._designvars), "array"))

    def _bounds(self, kind: str, metas: Mapping[str, Any]) -> tuple[Vector, Vector]:
        scaled, lower, upper = self._driver.autoscaler.get_bounds_scaling(kind), {}, {}
        for name, meta in metas.items():
            bound, none = scaled[name], np.full(_size(meta), np.inf)
            low, high = (bound.lower, bound.upper) if bound.equals is None else (bound.equals, bound.equals)
            lower[name], upper[name] = -none if low is None else low, none if high is None else high
        return _joined(lower, metas), _joined(upper, metas)


def _rows(driver: Driver) -> dict[str, Any]:
    """The constraints in the solver's order, which has the linear ones last."""
    return dict(sorted(driver._cons.items(), key=lambda item: bool(item[1]["linear"])))


def _size(meta: Mapping[str, Any]) -> int:
    return int(meta["global_size"] if meta["distributed"] else meta["size"])


def _sizes(metas: Mapping[str, Any]) -> Vector:
    """The typical magnitudes: 1 where the user has scaled a quantity, and 0, for unknown, elsewhere."""
    return np.repeat(
        [float(meta["total_scaler"] is not None) for meta in metas.values()], [*map(_size, metas.values())]
    )


def _names(metas: Mapping[str, Any]) -> list[str]:
    return [f"{name}[{index}]" for name, meta in metas.items() for index in range(_size(meta))]


def _joined(values: Mapping[str, Any], order: Mapping[str, Any]) -> Vector:
    return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in order)])
