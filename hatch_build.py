"""Compiles the array kernels when nlpkit is installed. If that fails, it installs without them.

Run as a script, it rebuilds them in this checkout. That needs Cython and setuptools.
"""

import os
import shutil
import sys
import tempfile
import zlib
from pathlib import Path

SOURCE = Path(__file__).resolve().parent / "nlpkit" / "linalg" / "_compiled.pyx"
# The kernels must round as NumPy does, so no product is merged with a sum. Nothing reads errno or traps.
_UNIX_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]


def compile_kernels(folder: Path) -> Path:
    """Build the module in an empty folder, and return its file."""
    import numpy
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    source = shutil.copy(SOURCE, folder)
    extension = Extension(
        "nlpkit.linalg._compiled",
        [source],
        include_dirs=[numpy.get_include()],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("NLPKIT_SOURCE_CHECKSUM", f"{zlib.crc32(Path(source).read_bytes())}UL"),
        ],
        extra_compile_args=[] if sys.platform == "win32" else _UNIX_FLAGS,
    )
    command = Distribution({"ext_modules": cythonize([extension], quiet=True)}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()
    return Path(command.get_ext_fullpath(extension.name))


def put_in_checkout(module: Path) -> None:
    """Put a built module beside its source. A process that has loaded the old one is not disturbed."""
    arriving = SOURCE.with_name(f"{os.getpid()}{module.name}")
    shutil.copy(module, arriving)
    arriving.replace(SOURCE.with_name(module.name))


def get_build_hook() -> type:
    """The hook that Hatchling runs for a wheel, or for an editable installation."""
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class Kernels(BuildHookInterface):
        def initialize(self, version: str, build_data: dict) -> None:
            self._folder = tempfile.TemporaryDirectory()
            if os.environ.get("NLPKIT_NO_KERNELS", "") not in ("", "0"):
                return
            try:
                module = compile_kernels(Path(self._folder.name))
                if version == "editable":
                    return put_in_checkout(module)
            except Exception as error:
                if os.environ.get("NLPKIT_REQUIRE_KERNELS") == "1":
                    raise
                return self.app.display_warning(
                    f"nlpkit's kernels were not compiled, so NumPy stands in: {error}"
                )
            build_data["force_include"][str(module)] = f"nlpkit/linalg/{module.name}"
            build_data.update(pure_python=False, infer_tag=True)

        def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
            self._folder.cleanup()

    return Kernels


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        put_in_checkout(compile_kernels(Path(scratch)))
