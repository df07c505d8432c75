"""`diagnose`: which checks are made, at which point, and in which order their findings stand."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from nlpkit.config import Config, load_solver
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.diagnosis.budget import Budget
from nlpkit.diagnosis.conflict import conflicts
from nlpkit.diagnosis.counting import Structure, overdetermined, underdetermined
from nlpkit.diagnosis.dependence import dependent_rows
from nlpkit.diagnosis.derivatives import wrong_derivatives
from nlpkit.diagnosis.domains import undefined_at_start, undefined_beside
from nlpkit.diagnosis.findings import Finding
from nlpkit.diagnosis.kinks import kinks
from nlpkit.diagnosis.magnitudes import out_of_scale, runaways
from nlpkit.diagnosis.report import Diagnosis
from nlpkit.diagnosis.site import Site
from nlpkit.errors import InputError, ProblemError
from nlpkit.problems.problem import Problem
from nlpkit.support.names import brief

#: The kinds of finding, with a cause before what it may bring about.
_ORDER = (
    *("derivatives", "undefined", "overdetermined", "conflict", "unbounded", "underdetermined"),
    *("kink", "config", "unsolved", "degenerate", "scale"),
)
_NO_FAILURES = (Status.OPTIMAL, Status.ACCEPTABLE, Status.STOPPED)
# A suspicion is likely to be right, so only this share of the time is spent on swaps that might refute it.
_SHARE_TO_REFUTE = 1 / 3


def diagnose(
    problem: Any,
    result: Result | None = None,
    *,
    config: Config = None,
    overrides: Mapping[str, Any] | None = None,
    time_limit: float = 30.0,
) -> Diagnosis:
    """Say what is wrong with a model, by name. If it looks sound, look for a config that solves it.

    Args:
        problem: A `Problem`, or a Pyomo model, which is not changed.
        result: The result of a solve of this problem. Without one, the problem is solved first.
        config: The config of that solve, as for `nlpkit.solve`.
        overrides: Changes to that config, as for `nlpkit.solve`.
        time_limit: The seconds for each of three stages: that solve, the search for rows that conflict, and
            the search for a config.
    """
    problem = as_problem(problem)
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem or a Pyomo model, not {brief(problem)}")
    if isinstance(time_limit, bool) or not (
        isinstance(time_limit, numbers.Real) and 0 <= time_limit < np.inf
    ):
        raise InputError(
            f"time_limit must be a finite number of seconds, at least 0, not {brief(time_limit)}"
        )
    solver = load_solver(config, overrides)
    solved = Budget(time_limit).solve(problem, solver) if result is None else _checked(problem, result)

    def cure(budget: Budget) -> Finding:
        from nlpkit.diagnosis.swaps import remedy  # It brings in the studies.

        return remedy(problem, solver, solved, budget, (config, overrides or {}))

    with np.errstate(all="ignore"):
        start = Site.at_start(problem)
        try:
            findings = _Examination(start, solved, time_limit).findings(cure)
        finally:
            start.sizes.evaluator._close()
    is_equality = problem.cl == problem.cu
    return Diagnosis(
        name=problem.name,
        variables=int((problem.xl < problem.xu).sum()),
        equalities=int(is_equality.sum()),
        inequalities=int((~is_equality & (np.isfinite(problem.cl) | np.isfinite(problem.cu))).sum()),
        findings=tuple(sorted(findings, key=_rank)),
        result=solved,
    )


def _rank(finding: Finding) -> tuple[bool, int]:
    """Faults come first. The two kinds of surplus rows keep the order in which they were found."""
    return not finding.is_fault, _ORDER.index(
        "overdetermined" if finding.kind == "redundant" else finding.kind
    )


def as_problem(model: Any) -> Any:
    """The problem of a Pyomo model. Anything else is returned as it is."""
    if any(cls.__module__.startswith("pyomo.") for cls in type(model).__mro__) and hasattr(
        model, "component_objects"
    ):
        from nlpkit.interfaces.pyomo_models import problem_of

        return problem_of(model)
    return model


def _checked(problem: Problem, result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"result must be nlpkit's Result, not {type(result).__name__}. Leave it out, and the problem is "
            "solved again. After a solve through Pyomo, it is the solver's attribute result."
        )
    if len(result.x) != problem.n or len(result.y) not in (0, problem.m):
        raise InputError(
            f"the result has {len(result.x)} variables and {len(result.y)} rows, "
            f"but the problem has {problem.n} and {problem.m}"
        )
    return result


class _Examination:
    """One problem and one solve of it."""

    def __init__(self, start: Site, result: Result, seconds: float) -> None:
        self._start, self._result, self._seconds = start, result, seconds
        self._has_failed = result.status not in _NO_FAILURES
        self._end = start.at(np.where(np.isfinite(result.x), result.x, start.x))
        is_unbounded = result.status is Status.UNBOUNDED
        self._runaways = list(runaways(start, self._end.x, is_unbounded)) if self._has_failed else []
        #: The point that is examined. Slopes tell nothing where they are undefined, or very far out.
        self._site = self._end if self._end.is_defined and not self._runaways else start
        self._structure = Structure(self._site)

    def findings(self, cure: Callable[[Budget], Finding]) -> list[Finding]:
        """All findings. A suspicion is a fault that rests on the solve's failure, so a success refutes it."""
        start, end, status = self._start, self._end, self._result.status
        certain = list(self._of_the_model())
        if status is Status.UNBOUNDED:
            return certain + self._runaways
        if status is Status.EVALUATION_ERROR:
            return certain + (list(undefined_at_start(end)) or list(undefined_at_start(start)))
        if any(finding.kind == "derivatives" for finding in certain):
            return certain
        suspicions = list(kinks(end, self._has_failed)) if self._site is end else []
        if not self._has_failed:
            return certain + suspicions
        suspicions += undefined_beside(end) if end.is_defined else ()
        is_feasible = status is not Status.INFEASIBLE and not end.violations.any()
        # An infeasible solve may wander far for reasons of its own.
        suspicions += self._runaways if is_feasible else _as_advice(self._runaways)
        for found in (
            () if is_feasible else conflicts(self._structure, start, end, status, Budget(self._seconds))
        ):
            (certain if found.is_proof else suspicions).append(found.finding)
            # A surplus of equalities is the cause of a conflict among them.
            rows = set(found.finding.rows)
            causes = [one for one in certain if one.kind == "overdetermined" and rows <= set(one.rows)]
            certain = [attrs.evolve(one, is_fault=True) if one in causes else one for one in certain]
        if any(finding.is_fault for finding in certain):
            return certain + suspicions
        is_suspect = any(finding.is_fault for finding in suspicions)
        remedy = cure(Budget(self._seconds * (_SHARE_TO_REFUTE if is_suspect else 1)))
        if remedy.yaml:
            return [*certain, remedy, *_as_advice([one for one in suspicions if one.kind != "conflict"])]
        return certain + suspicions + [remedy] * (not is_suspect)

    def _of_the_model(self) -> Iterator[Finding]:
        """The findings that hold however the solve went."""
        site, structure = self._site, self._structure
        wrong = list(wrong_derivatives(self._start, site))
        yield from wrong
        parts, dependent = list(overdetermined(structure, site)), []
        if site.is_defined and not wrong:
            said = [(set(part.rows), part.is_fault) for part in parts]
            found = dependent_rows(structure, site, site is self._end and not site.violations.any())
            dependent = [one for one in found if (set(one.rows), one.is_fault) not in said]
            yield from out_of_scale(site)
        # Dependent rows hide freedom from the count, and an objective may well use that.
        is_hidden = structure.in_objective.any() and bool(parts or dependent)
        yield from (one for one in underdetermined(structure) if not (one.is_fault and is_hidden))
        # A small set says best where one row is too many. If there are more, the count is the cause.
        yield from dependent + parts if structure.surplus == 1 else parts + dependent


def _as_advice(findings: list[Finding]) -> list[Finding]:
    return [attrs.evolve(finding, is_fault=False) for finding in findings]
