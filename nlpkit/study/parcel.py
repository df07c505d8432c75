"""Python objects pickled for other processes, each with a digest that is the same in every process."""

import contextlib
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nlpkit.errors import InputError, import_extra

_PACKAGE = Path(__file__).resolve().parents[1]
#: The attributes that Python and attrs add to a class. A digest leaves them out, since they differ between
#: processes or follow from the other attributes.
_CLASS_NOISE = {"__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "_abc_impl", "_parts"}


def digest(*parts: str | bytes) -> str:
    """A short hash of these contents, in this order."""
    whole = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else part.encode(errors="surrogatepass")
        whole.update(b"%d:" % len(content))
        whole.update(content)
    return whole.hexdigest()[:24]


@functools.cache
def solver_code() -> str:
    """A digest of the parts of nlpkit that a run uses, so that results of two versions never mix."""
    files = sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.pyx")], key=lambda file: file.parts)
    texts = (file.read_bytes() for file in files if file.parent.name not in ("report", "tuning", "cli"))
    return digest(*(text.replace(b"\r\n", b"\n") for text in texts))  # A cluster may mix systems.


def pack(name: str, value: Any) -> tuple[str, bytes]:
    """The value's digest, and its pickle with the user's own functions and classes inside."""
    cloudpickle = import_extra("cloudpickle", "study")
    walk = _Walk()
    try:
        key = digest(*walk.contents(value))
        with contextlib.ExitStack() as stack:
            for module in walk.modules - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[module])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
            return key, cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(f"{name} cannot be sent to another process: {error}") from error


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    roots = (_PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
    return any(map(path.is_relative_to, roots)) or bool({"site-packages", "dist-packages"} & set(path.parts))


class _Walk:
    """Lists what a value is made of, for its digest. Its pickle holds ids, and may hold code by name only."""

    def __init__(self) -> None:
        #: The user's own modules that were met.
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}

    def contents(self, value: Any) -> Iterator[str | bytes]:
        yield type(value).__name__
        if value is None or type(value) in (bool, int, float, complex, str):
            yield repr(value)
        elif isinstance(value, bytes):
            yield value
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype}{value.shape}", value.tobytes())
        elif type(value) in (set, frozenset):
            yield from sorted(digest(*_Walk().contents(item)) for item in value)
        elif type(value) is tuple:
            yield str(len(value))
            for item in value:
                yield from self.contents(item)
        elif id(value) in self._seen:
            yield str(self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value  # Kept alive, so that its id is not reused.
            yield from self.contents(self._parts(value))

    def _parts(self, value: Any) -> Any:
        if type(value) is list:
            return tuple(value)
        if isinstance(value, Mapping) and type(value).__module__ == "builtins":
            return tuple(value.items())
        if isinstance(value, ModuleType):
            return Path(str(value.__file__)).read_bytes() if self._is_own(value.__name__) else value.__name__
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, staticmethod | classmethod):
            return value.__func__
        if isinstance(value, property | functools.cached_property):
            return value.fget if isinstance(value, property) else value.func
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            if not self._is_own(value.__module__):
                return value.__module__, value.__qualname__
            members = {k: v for k, v in vars(value).items() if k not in _CLASS_NOISE and "__attrs_" not in k}
            return value.__name__, value.__bases__, members
        return self._object_parts(value)

    def _function_parts(self, function: FunctionType) -> Any:
        code = function.__code__
        if code.co_filename.startswith("<attrs"):
            return function.__name__
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # An empty cell.
                cells.append(cell.cell_contents)
        if not self._is_own(function.__globals__.get("__name__", "")):
            is_closure = "<locals>" in code.co_qualname
            return function.__module__, function.__qualname__, cells if is_closure else None
        used = {name: function.__globals__[name] for name in _names(code) if name in function.__globals__}
        return code, function.__defaults__, function.__kwdefaults__, cells, used

    def _object_parts(self, value: Any) -> Any:
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if wrapped is not None:  # Compiled and cached functions pickle as a name, or with ids inside.
            return wrapped
        try:
            parts = value.__reduce_ex__(4)
        except TypeError:
            return getattr(value, "__name__", None)  # If it cannot be pickled, cloudpickle will say so.
        if isinstance(parts, str):
            return parts
        return tuple(tuple(part) if i in (3, 4) and part else part for i, part in enumerate(parts))

    def _is_own(self, name: str) -> bool:
        module = sys.modules.get(name)
        if module is None or name == "__main__":
            return True
        file = getattr(module, "__file__", None)
        if file is None or _is_installed(file) or not file.endswith(".py"):
            return False
        self.modules.add(name)
        return True


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
