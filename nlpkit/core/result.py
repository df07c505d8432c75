"""What a solve reports: after each iteration, and at its end."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nlpkit.core import storage
from nlpkit.core.record import MAIN, StallRecord
from nlpkit.core.status import Status
from nlpkit.errors import InputError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.inputs import finite_vector

# Earlier releases did not store these fields, so they may be missing.
_LATER_FIELDS = ("sizes", "phases", "finished_by", "stalls", "counts", "story", "phase")


@attrs.frozen(kw_only=True, eq=False)
class Progress:
    """One iterate, in the terms of the user's problem. Iteration 0 is the starting point."""

    nit: int
    nfev: int
    x: Vector
    fun: float
    y: Vector
    z: Vector
    #: The largest violation of a row or bound.
    violation: float
    #: The relative KKT error that the termination test compares with the tolerance.
    kkt_error: float
    #: What the strategies noted during the iteration, by column name.
    notes: Mapping[str, float | str]
    #: The phase that made the iteration, as in `Result.phases`.
    phase: str = MAIN
    #: What happened since the last iterate and why, if the solve was asked to `explain` or for its `history`.
    story: tuple[str, ...] = ()


@attrs.frozen(kw_only=True, eq=False)
class Result:
    """The outcome of a solve, for the user's own problem: unscaled, and with `grad f + J'y + z = 0`."""

    status: Status
    message: str
    x: Vector
    fun: float
    #: The constraints' values at `x`.
    constraints: Vector
    #: A multiplier for each constraint row.
    y: Vector
    #: A multiplier for the bounds of each variable.
    z: Vector
    #: The largest violation of a row or bound.
    violation: float
    #: The relative KKT error that the termination test compares with the tolerance.
    kkt_error: float
    #: The last barrier parameter, in the units of the objective. A warm start resumes from it.
    barrier_parameter: float
    #: The iterations that computed a step, rejected ones and restoration included.
    nit: int
    #: The evaluations of the objective, of first derivatives, and of the Hessian.
    nfev: int
    njev: int
    nhev: int
    seconds: float
    #: Each variable's natural size, or 0 where none was found. A warm start uses it for a value that has
    #: fallen to nearly zero. It is empty if the solve ended before it needed any.
    sizes: Vector = attrs.field(factory=lambda: np.zeros(0), repr=False)
    #: Seconds by component, if the solve was asked for `timings`.
    timings: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    #: Every iterate, if the solve was asked for its `history`.
    history: tuple[Progress, ...] = attrs.field(default=(), repr=False)
    #: The iterations of each phase. `main` is the configured method, `restoration` and `handover` are the
    #: recoveries' own methods, and `handover.restoration` is a restoration after a handover.
    phases: Mapping[str, int] = attrs.field(factory=dict, repr=False)
    #: The phase that made the returned point. It is `unknown` in a result that an earlier release saved.
    finished_by: str = "unknown"
    #: Each stall, as its `iteration`, `phase` and `reason`, whether or not the solve then succeeded.
    stalls: tuple[StallRecord, ...] = attrs.field(default=(), repr=False)
    #: What the solve cost, such as `factorizations`, with all that strategies added by `run.count`.
    counts: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    #: The end of the story, after the last iterate, if the solve was asked to `explain` or for its `history`.
    story: tuple[str, ...] = attrs.field(default=(), repr=False)
    # What a warm start takes over besides the point, such as a quasi-Newton matrix. It is not saved.
    _learned: dict[str, Any] = attrs.field(factory=dict, init=False, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A field that is newer than the pickle gets its default."""
        defaults = Result(
            **{
                field.name: state[field.name]
                for field in attrs.fields(Result)
                if field.default is attrs.NOTHING
            }
        )
        for name, value in (attrs.asdict(defaults, recurse=False) | state).items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    @property
    def success(self) -> bool:
        """Whether the status is `optimal`."""
        return self.status is Status.OPTIMAL

    def _repr_html_(self) -> str:
        from nlpkit.display.notebook import result_html

        return result_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types, with `success` and the format version."""
        fields: dict[str, Any] = storage.plain(attrs.asdict(attrs.evolve(self, stalls=())))
        fields["stalls"] = [stall._asdict() for stall in self.stalls]
        del fields["_learned"]
        return {"format": storage.FORMAT, "success": self.success} | fields

    def save(self, path: str | Path) -> None:
        """Write the result as JSON."""
        storage.write(Path(path), self.to_dict())

    @classmethod
    def from_arrays(cls, x: ArrayLike, y: ArrayLike = (), z: ArrayLike | None = None) -> Self:
        """A result to pass as `warm_start`, from a point and its multipliers. By default `z` is zero."""
        x, y = finite_vector(x, "x"), finite_vector(y, "y")
        z = np.zeros(len(x)) if z is None else finite_vector(z, "z", len(x))
        return cls(
            status=Status.STOPPED, message="a warm start from arrays", x=x, y=y, z=z, fun=np.nan,
            constraints=np.full(len(y), np.nan), violation=np.nan, kkt_error=np.nan, barrier_parameter=0.0,
            nit=0, nfev=0, njev=0, nhev=0, seconds=0.0,
        )  # fmt: skip

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a result that `save` or `nlpkit solve --json` wrote."""
        fields = storage.read(Path(path))
        try:
            result = cls(**_typed(cls, fields))
            if (len(result.z), len(result.y)) != (len(result.x), len(result.constraints)):
                raise ValueError("z must be as long as x, and y as constraints")
        except ValueError as error:
            raise InputError(f"{path}: is not a saved result: {error}") from None
        return result


def _typed(cls: type, fields: Any) -> dict[str, Any]:
    typed = {}
    for field in (field for field in attrs.fields(cls) if field.init):
        if field.name not in _checked(dict, fields):
            if field.name in _LATER_FIELDS:
                continue
            raise ValueError(f"{field.name} is missing")
        try:
            typed[field.name] = _restored(field, fields[field.name])
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{field.name}: {error}") from None
    return typed


def _restored(field: "attrs.Attribute[Any]", value: Any) -> Any:
    if field.name == "history":
        return tuple(Progress(**_typed(Progress, entry)) for entry in _checked(list, value))
    if field.name == "stalls":
        return tuple(_stall(_checked(dict, entry)) for entry in _checked(list, value))
    if field.name == "story":
        return tuple(_checked(str, line) for line in _checked(list, value))
    if field.name == "phases":
        return {key: _checked(int, item) for key, item in _checked(dict, value).items()}
    if field.name == "counts":
        return {k: v if type(v) is int else storage.number(v) for k, v in _checked(dict, value).items()}
    if field.name in ("notes", "timings"):
        return {key: storage.note(item) for key, item in _checked(dict, value).items()}
    if field.type is Vector:
        return np.array([storage.number(entry) for entry in _checked(list, value)], float)
    if field.type is float:
        return storage.number(value)
    return Status(value) if field.type is Status else _checked(field.type, value)


def _stall(fields: dict[str, Any]) -> StallRecord:
    return StallRecord(
        *(_checked(kind, fields.get(key)) for key, kind in StallRecord.__annotations__.items())
    )


def _checked(kind: Any, value: Any) -> Any:
    if type(value) is not kind:
        raise ValueError(f"expected {kind.__name__}, not {value!r:.40}")
    return value
