"""The array kernels: compiled if `_compiled.pyx` has been built, and otherwise their twins in NumPy.

An iteration on a small problem is a hundred operations on short vectors, and NumPy takes far longer to
start one than to carry it out. `twins.py` says what each kernel computes.
"""

import importlib
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

from nlpkit.linalg import twins
from nlpkit.linalg.twins import *  # noqa: F403

_SOURCE = Path(__file__).with_name("_compiled.pyx")


def load_compiled() -> Any:
    """The compiled module, or None if there is none that was built from the present source."""
    name = f"{__package__}._compiled"
    try:
        module = importlib.import_module(name)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            return None
        fault = f"cannot be loaded ({error})"
    else:
        # A frozen program has no source, which then cannot have changed.
        if not _SOURCE.is_file() or zlib.crc32(_SOURCE.read_bytes()) == module.SOURCE_CHECKSUM:
            return module
        fault = "were built from another version of their source"
    advice = "Install nlpkit again to rebuild them, or set NLPKIT_NO_KERNELS=1"
    warnings.warn(f"nlpkit's compiled kernels {fault}, so NumPy stands in. {advice}.", stacklevel=2)
    return None


compiled = load_compiled() if os.environ.get("NLPKIT_NO_KERNELS", "") in ("", "0") else None
#: Whether the compiled kernels are in use, and not their NumPy twins.
IS_COMPILED = compiled is not None
if IS_COMPILED:
    globals().update({name: getattr(compiled, name) for name in twins.__all__})
