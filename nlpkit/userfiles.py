"""Running a Python file that the user has named: a model or a plugin."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from nlpkit.errors import InputError

_imported: dict[Path, tuple[bytes, ModuleType]] = {}


def import_file(path: str | Path) -> ModuleType:
    """Import a file as a module, once for each version of its text. It can import its neighbours."""
    try:
        file = Path(path).expanduser().resolve()
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if file in _imported and _imported[file][0] == source:
        return _imported[file][1]
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    name = _module_name(file)
    if file in _imported or name not in sys.modules:
        _execute(name, file, source)
    _imported[file] = (source, sys.modules[name])
    return sys.modules[name]


def describe_failure(error: BaseException, file: str | Path) -> str | None:
    """One line on an exception, with its last line in a user's file. None if it did not pass there."""
    wanted = str(Path(file).expanduser().resolve())
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == wanted]
    if isinstance(error, SyntaxError) and error.filename == wanted:
        return f"{file}, line {error.lineno}: SyntaxError: {error.msg}"
    return f"{file}, line {lines[-1]}: {type(error).__name__}: {error}" if lines else None


def imported_files() -> list[Path]:
    """The users' files that have been run."""
    return list(_imported)


def _module_name(file: Path) -> str:
    """The file's own name if `import` finds it so, which lets pickle find its classes too."""
    importlib.invalidate_caches()
    if file.stem.isidentifier() and not file.stem.startswith("__"):
        if file.stem in sys.modules:
            origin = getattr(sys.modules[file.stem], "__file__", None)
        else:
            origin = getattr(importlib.util.find_spec(file.stem), "origin", None)
        if origin is not None and Path(origin).resolve() == file:
            return file.stem
    return f"_nlpkit_file_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"


def _execute(name: str, file: Path, source: bytes) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        # Compiled here because cached bytecode can miss an edit made within the same second.
        exec(compile(source, str(file), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(describe_failure(error, file) or f"{file}: {error}") from error
