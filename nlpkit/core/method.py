"""The strategies that make an iteration, as far as `core` needs to know them.

Each slot's base class meets the protocol of its slot, so `core` imports none of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

from nlpkit.core.model import Model
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.core.step import Limits, StepSource, Trial
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class _Part(Protocol):
    def start(self, run: Run) -> None: ...

    def provides(self) -> frozenset[str]: ...

    def working_copy(self) -> Self: ...


class _Barrier(_Part, Protocol):
    def update(self, iterate: Iterate) -> Perturbation: ...

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate: ...

    def set_mu(self, mu: float) -> None: ...


class _Step(_Part, StepSource, Protocol):
    pass


class _Globalization(_Part, Protocol):
    @property
    def has_begun(self) -> bool: ...

    def limits(self) -> Limits: ...

    def advance(self, model: Model, steps: StepSource) -> Trial | None: ...

    def admits(self, point: Point) -> bool: ...

    def resume(self) -> None: ...

    def forget(self) -> None: ...


class _Multipliers(_Part, Protocol):
    def update(self, trial: Trial) -> Iterate: ...


class _Hessian(_Part, Protocol):
    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric: ...

    def _learned(self) -> object: ...


class Method(NamedTuple):
    """The `barrier`, `step`, `globalization`, `multipliers` and `hessian` that make an iteration.

    A recovery can put others in their place, with `Run.switch`.
    """

    barrier: _Barrier
    step: _Step
    globalization: _Globalization
    multipliers: _Multipliers
    hessian: _Hessian

    def working_copy(self) -> Method:
        """Private copies of the strategies, which can hold the state of one solve."""
        return Method._make(strategy.working_copy() for strategy in self)
