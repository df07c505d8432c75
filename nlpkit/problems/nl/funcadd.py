"""Compiled libraries of functions, loaded through AMPL's interface `funcadd.h`.

Gay, "Hooking Your Solver to AMPL", describes it. A library's `funcadd` is given a table of services, and
calls one of them for each function that it offers. Each function takes a structure with its arguments.
"""

import atexit
import contextlib
import ctypes
import functools
import os
import re
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_long, c_size_t, c_ulong, c_void_p
from typing import Any, NamedTuple

#: The version of AMPL's library whose table of services we fill in. Libraries check it.
_DATE = 20160307
#: The kinds of function that return a string or a random number, as bits of the kind.
_NOT_SMOOTH = 2 | 4
_NAME = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")

#: The table of services, in its order. Those in lower case are the C library's own.
_SERVICES = """
    stderr Addfunc ASLdate fprintf printf sprintf vfprintf vsprintf strtod Crypto Asl AtExit AtReset Tempmem
    AddTableHandler Private Qsortv stdin stdout clearerr fclose fdopen feof ferror fflush fgetc fgets fileno
    fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts rewind scanf setbuf
    setvbuf sscanf tempnam tmpfile tmpnam ungetc AuxInfo getenv Breakfunc Breakarg snprintf vsnprintf Addrand
    Addrandinit
"""


class _Exports(ctypes.Structure):
    _fields_ = tuple((name, c_long if name == "ASLdate" else c_void_p) for name in _SERVICES.split())


class Arguments(ctypes.Structure):
    """The `arglist` of `funcadd.h`, by its names."""

    _fields_ = (
        ("n", c_int), ("nr", c_int), ("at", POINTER(c_int)), ("ra", c_void_p), ("sa", POINTER(c_char_p)),
        ("derivs", c_void_p), ("hes", c_void_p), ("dig", c_char_p), ("funcinfo", c_void_p), ("AE", c_void_p),
        ("f", c_void_p), ("tva", c_void_p), ("Errmsg", c_char_p), ("TMI", c_void_p), ("Private", c_void_p),
        ("nin", c_int), ("nout", c_int), ("nsin", c_int), ("nsout", c_int),
    )  # fmt: skip


class Function(NamedTuple):
    """A function that a library offers."""

    call: Any
    #: How many arguments it takes. A negative count `-(k + 1)` means at least `k`.
    count: int  # type: ignore[assignment]
    takes_strings: bool
    info: int | None


class Library:
    """A loaded library. Raises `OSError` if it cannot be loaded, or has no `funcadd`."""

    def __init__(self, path: str) -> None:
        self.functions: dict[str, Function] = {}
        #: The memory that the latest call has asked for, which its caller frees by clearing this list.
        self.temporary: list[Any] = []
        code = ctypes.CDLL(path)
        if (funcadd := getattr(code, "funcadd_ASL", None) or getattr(code, "funcadd", None)) is None:
            raise OSError(f"{path} has no function funcadd_ASL")
        at_exit = CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p), c_void_p)(_at_exit)
        unused = CFUNCTYPE(c_void_p)(lambda: None)
        add = CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)
        compare = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)
        seed = CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p, c_ulong), c_void_p)
        # The library keeps only addresses, so the callbacks must be kept alive here.
        self._callbacks: dict[str, Any] = {
            "Addfunc": add(self._add),
            "AtExit": at_exit,
            "AtReset": at_exit,
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._allocate),
            "Qsortv": CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, compare, c_void_p)(_sort),
            "Addrandinit": seed(lambda _, set_seed, state: set_seed(state, 1)),
            "AddTableHandler": unused,
            "Addrand": unused,
            "Crypto": unused,
        }
        services = {name: ctypes.cast(f, c_void_p) for name, f in (_from_c() | self._callbacks).items()}
        self.exports = _Exports(ASLdate=_DATE, **services)
        funcadd.restype = None
        funcadd(ctypes.byref(self.exports))

    def _add(self, name: bytes, address: int, kind: int, count: int, info: int | None, _: int) -> None:
        if not kind & _NOT_SMOOTH:
            call = CFUNCTYPE(c_double, POINTER(Arguments))(address)
            self.functions.setdefault(os.fsdecode(name), Function(call, count, bool(kind & 1), info))

    def _allocate(self, _: int, size: int) -> int:
        self.temporary.append(ctypes.create_string_buffer(size))
        return ctypes.addressof(self.temporary[-1])


@functools.cache
def load(path: str) -> Library:
    """The library at this path, which is loaded once for the whole process."""
    return Library(path)


def paths_in(text: str) -> list[str]:
    """The libraries in a value of `AMPLFUNC`: one on each line, or several with quotes around any spaces."""
    names: list[str] = []
    for line in map(str.strip, text.splitlines()):
        names += [line] if os.path.exists(line) else map("".join, _NAME.findall(line))
    names = [os.path.join(name, "amplfunc.dll") if os.path.isdir(name) else name for name in names]
    return [os.path.abspath(name) if os.path.exists(name) else name for name in names if name]


def _from_c() -> dict[str, Any]:
    """The services that the C library has on this platform."""
    c, found = ctypes.CDLL("msvcrt" if os.name == "nt" else None), dict[str, Any]()
    for name in filter(str.islower, _SERVICES.split()):
        for spelling in (name, f"_{name}", f"__{name}p"):  # Those of Linux, Windows and macOS.
            with contextlib.suppress(AttributeError, ValueError):
                is_stream = name.startswith("std")
                found.setdefault(name, c_void_p.in_dll(c, spelling) if is_stream else getattr(c, spelling))
    return found


def _at_exit(_: int, function: Any, argument: int | None) -> None:
    atexit.register(function, argument)


def _sort(base: int, count: int, size: int, compare: Any, context: int | None) -> None:
    """C's `qsort`, with a third argument for the comparison."""
    places = [base + size * k for k in range(count)]
    places.sort(key=functools.cmp_to_key(lambda a, b: compare(a, b, context)))
    ctypes.memmove(base, b"".join(ctypes.string_at(place, size) for place in places), count * size)
