"""What happened in a solve: who made each iteration, what it cost, and why."""

import math
import numbers
import sys
from types import FrameType, TracebackType
from typing import NamedTuple

#: The phase in which the configured method itself is at work.
MAIN = "main"
# An error inside these packages is reported at the user's line that called them.
_LIBRARIES = frozenset({"nlpkit", "numpy", "scipy", *sys.stdlib_module_names})


class StallRecord(NamedTuple):
    """A stall: after how many iterations it came, which phase was at work, and why it could not go on."""

    iteration: int
    phase: str
    reason: str


class Record:
    """The phases, stalls, counts and story of one solve. Strategies write to it through `Run`."""

    def __init__(self) -> None:
        #: The phase that makes the next iteration, and the one that made the last.
        self.phase = self.last_phase = MAIN
        self.stalls: list[StallRecord] = []
        self.counts: dict[str, float] = {}
        #: The lines that have not been reported yet.
        self.story: list[str] = []
        self._phases, self._since = {MAIN: 0}, 0
        self._note_owners: dict[str, object] = {}

    def enter(self, phase: str, iteration: int) -> None:
        """Charge the iterations after this one to a phase."""
        self._phases, self._since, self.phase = self.phases(iteration), iteration, phase

    def phases(self, iteration: int) -> dict[str, int]:
        """The iterations that each phase has made, when there have been so many in all."""
        return self._phases | {self.phase: self._phases.get(self.phase, 0) + iteration - self._since}

    def count(self, name: str, amount: float) -> None:
        """Add to a count."""
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"a count's name may have only letters, digits and underscores, not {name!r}")
        if not (isinstance(amount, numbers.Real) and math.isfinite(amount)):
            raise ValueError(f"the amount of the count {name} must be a finite number, not {amount!r}")
        plain = int(amount) if isinstance(amount, numbers.Integral) else float(amount)
        self.counts[name] = self.counts.get(name, 0) + plain

    def column_for(self, name: str, caller: FrameType) -> str:
        """The column for a note. If another slot has that name already, the caller's slot goes before it."""
        slot = getattr(caller.f_locals.get("self"), "slot", None)
        owner = self._note_owners.setdefault(name, slot)
        return name if slot is None or owner == slot else f"{slot}.{name}"

    def take_story(self) -> tuple[str, ...]:
        """The lines since the last call."""
        lines, self.story = tuple(self.story), []
        return lines


def users_line(traceback: TracebackType | None) -> TracebackType | None:
    """The innermost place on a traceback that is in the user's own code, if there is one."""
    found = None
    while traceback is not None:
        if traceback.tb_frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            found = traceback
        traceback = traceback.tb_next
    return found
