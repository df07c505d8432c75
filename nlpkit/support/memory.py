"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import os
from pathlib import Path

import numpy as np

from nlpkit.errors import InputError

# Up to this many bytes are taken to fit, so ordinary problems pay nothing for the check.
_SURELY_FITS = 1e8
# Where Linux shows the limit of a container, in the two versions of its control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(numbers: float, what: str, way_out: str, error: type[InputError] = InputError) -> None:
    """Raise `error` unless this process can hold so many more numbers of eight bytes."""
    size = 8 * numbers
    if size > _SURELY_FITS and not _fits(size):
        raise error(f"{what} would take about {size / 1e9:,.1f} GB, which is more than there is: {way_out}")


def _fits(size: float) -> bool:
    # Systems promise more than they have, and kill the process that uses it. So the totals are read too.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") > 0:
            return False
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            if size > int(Path(file).read_text(encoding="ascii")):
                return False
    try:
        np.empty(int(size), np.uint8)  # Its pages are never touched, so this takes no time.
    except (MemoryError, ValueError):
        return False
    return True
