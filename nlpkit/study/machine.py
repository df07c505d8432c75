"""What a study records of the machines that it runs on."""

import contextlib
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from nlpkit import __version__
from nlpkit.linalg import kernels
from nlpkit.study.parcel import solver_code

_LIBRARIES = ("numpy", "scipy", "qdldl", "feral-solver", "casadi", "optiprofiler", "jax")


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernels_in_use() -> str:
    """`compiled`, or `numpy` where the kernels' twins run. The two differ in speed and in rounding."""
    return "compiled" if kernels.IS_COMPILED else "numpy"


def describe_machine() -> dict[str, Any]:
    """The processor, the system and the libraries' versions. Reports are shared, so the host is not named."""
    versions = {"nlpkit": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "processor": _processor(),
        "cores": available_cores(),
        "system": platform.platform(),
        "versions": versions,
        "code": solver_code(),
        "kernels": kernels_in_use(),
    }


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
