"""The entry of the command `nlpkit`, which AMPL and Pyomo start afresh for every solve.

It stands outside the package so that it can speed up the imports, in ways that only the owner of a process
may use.
"""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

#: NumPy imports these on first use, but SciPy's `from numpy import *` counts as a use of them all.
_RARELY_USED = ("f2py", "testing", "ma", "polynomial", "random", "fft", "ctypeslib", "char", "rec", "strings")


class _Deferred(ModuleType):
    """Stands for a module, which it imports when any of its members is asked for."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


@contextlib.contextmanager
def _quick_imports() -> Iterator[None]:
    """Within this, SciPy imports in about two thirds of its usual time. Afterwards all is as it was.

    The garbage collector is paused, since an import makes many objects and no garbage. NumPy's rarely used
    submodules are replaced by stand-ins that import them on first use. Only SciPy's private copy of NumPy's
    names keeps the stand-ins.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    members: dict[str, Any] = {}
    try:
        members = vars(importlib.import_module("numpy"))
        for name in _RARELY_USED:
            if f"numpy.{name}" not in sys.modules:
                members.setdefault(name, _Deferred(f"numpy.{name}"))
        yield
    finally:
        for name in _RARELY_USED:
            if isinstance(members.get(name), _Deferred):
                del members[name]
        if not gc.get_freeze_count():
            # This pair moves all objects to the oldest generation, which spares them two collections.
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()


def load() -> ModuleType:
    """Import the module of the commands, and with it all that most solves need."""
    with _quick_imports():
        importlib.import_module("scipy.sparse")
        return importlib.import_module("nlpkit.cli.entry")


def main() -> int:
    """Run the command line of this process, and return its exit status."""
    return int(load().main())
