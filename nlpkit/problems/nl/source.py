"""The records of an `.nl` file, in its text or its binary form.

A record is an optional letter followed by fields. A layout names the fields, one letter for each:
`d` a real number, `s` a name, and `i`, `l`, `h` or `o` an integer. Those four differ only in their sizes in
a binary file: they are for an index, a long and a short constant, and the code of an operator.
"""

import io
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from nlpkit.errors import ProblemError

#: An expression's token: its letter, and the operator's code, the variable's index or the number.
#: A call has its function's index and its number of arguments.
Token = tuple[str, Any]

_TOKEN_LAYOUTS = {"o": "o", "v": "i", "n": "d", "l": "l", "s": "h"}
#: The `struct` codes of an index and of an operator, in each binary form.
_SIZES = {b"b": "ii", b"z": "ih", b"h": "qh"}
_CUT_SHORT = "the file ends too early: it is cut short"
_NOUNS = dict.fromkeys("ilho", "an integer") | {"d": "a number", "s": "a name"}
_STRING = re.compile(rb"\s*h(\d{1,9}):")


def _integer(word: bytes) -> int:
    if abs(value := int(word)) >= 2**63:
        raise ValueError(word)
    return value


_CONVERTERS: dict[str, Callable[[bytes], Any]] = {
    **dict.fromkeys("ilho", _integer),
    "d": float,
    "s": lambda word: word.decode(errors="replace"),
}


class Source(ABC):
    """A place in a file, which moves forward as records are read."""

    @abstractmethod
    def at_end(self) -> bool:
        """Whether there is no further record."""

    @abstractmethod
    def letter(self) -> str:
        """Start a record that begins with a letter."""

    @abstractmethod
    def fields(self, layout: str) -> Any:
        """The rest of the record that `letter` started."""

    @abstractmethod
    def record(self, layout: str) -> Any:
        """A whole record that has no letter."""

    @abstractmethod
    def error(self, cause: str) -> ProblemError:
        """The error to raise for a fault in the latest record."""

    @abstractmethod
    def string(self) -> bytes | None:
        """The next token if it is a string. Otherwise nothing is read."""

    def token(self) -> Token:
        """The next token of an expression."""
        letter = self.letter()
        if letter in _TOKEN_LAYOUTS:
            return letter, self.fields(_TOKEN_LAYOUTS[letter])[0]
        if letter == "f":
            return letter, self.fields("ii")
        raise self.error(f"expected an operator, a variable or a number, not {letter!r}")


class TextSource(Source):
    """One record on each line, with comments after `#`. Blank lines are skipped."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self._stream = io.BytesIO(data)
        self._rest = b""
        self._tokens: dict[bytes, Token] = {}

    @property
    def offset(self) -> int:
        """Where the next line starts."""
        return self._stream.tell()

    def line(self) -> bytes:
        """The next line, without its comment."""
        for line in self._stream:
            if content := line.partition(b"#")[0].strip():
                if line[-1] != 10 and line.endswith(content) and b"#" not in line:
                    # Its last number may have lost digits.
                    raise self.error("the last line has no line end, so the file may be cut short")
                return content
        raise self.error(_CUT_SHORT)

    def at_end(self) -> bool:
        for line in self._stream:
            if line.partition(b"#")[0].strip():
                self._stream.seek(-len(line), io.SEEK_CUR)
                return False
        return True

    def letter(self) -> str:
        line = self.line()
        self._rest = line[1:]
        return chr(line[0])

    def fields(self, layout: str) -> Any:
        return self._convert(self._rest, layout)

    def record(self, layout: str) -> Any:
        return self._convert(self.line(), layout)

    def string(self) -> bytes | None:
        # The text may hold any character, even a line end, so it is read by its length.
        if (opening := _STRING.match(self._data, self.offset)) is None:
            return None
        self._stream.seek(opening.end())
        text, rest = self._stream.read(int(opening[1])), self._stream.readline()
        if not rest or rest.partition(b"#")[0].strip():
            raise self.error(f"this string does not have the {int(opening[1])} characters that it announces")
        return text

    def token(self) -> Token:
        # Most lines repeat an earlier one, and looking them up is several times faster than parsing.
        line = self._stream.readline()
        token = self._tokens.get(line)
        if token is None:
            start = self._stream.seek(-len(line), io.SEEK_CUR)
            token = super().token()
            if self._stream.tell() == start + len(line):
                self._tokens[line] = token
        return token

    def error(self, cause: str) -> ProblemError:
        number = self._data.count(b"\n", 0, max(self.offset - 1, 0)) + 1
        return ProblemError(f"{self._name}, line {number}: {cause}")

    def _convert(self, text: bytes, layout: str) -> Any:
        words = text.split()
        try:
            if layout == "id":  # By far the commonest.
                index, value = words
                return int(index), float(value)
            return [_CONVERTERS[kind](word) for kind, word in zip(layout, words, strict=True)]
        except ValueError:
            expected = " and ".join(_NOUNS[kind] for kind in layout) or "nothing more"
            raise self.error(f"expected {expected}, not {text[:60].decode(errors='replace')!r}") from None


class BinarySource(Source):
    """Records packed end to end, after a header in text. A name is its length and then its bytes."""

    def __init__(self, data: bytes, name: str, offset: int, byte_order: str, form: bytes) -> None:
        # With "=", `struct` uses its standard sizes too, so a long constant has four bytes everywhere.
        self._data, self._name, self._byte_order = data, name, byte_order
        self._start = self._offset = offset
        self._codes = str.maketrans("io", _SIZES[form])
        self._tokens = {}
        for letter, layout in _TOKEN_LAYOUTS.items():
            packing = struct.Struct(byte_order + layout.translate(self._codes))
            self._tokens[ord(letter)] = letter, packing.unpack_from, packing.size

    def at_end(self) -> bool:
        return self._offset == len(self._data)

    def letter(self) -> str:
        return chr(self.record("B")[0])

    def string(self) -> bytes | None:
        if not self._data.startswith(b"h", self._offset):
            return None
        return self._text(self.record("Bi")[1])

    def token(self) -> Token:
        # Most of a file is tokens, so a sound one is read with no further call.
        start = self._offset
        try:
            letter, unpack, size = self._tokens[self._data[start]]
            (value,) = unpack(self._data, start + 1)
        except (IndexError, KeyError, struct.error):
            return super().token()
        self._start, self._offset = start, start + 1 + size
        return letter, value

    def fields(self, layout: str) -> Any:
        if layout.endswith("s"):
            *numbers, length = self.fields(layout[:-1] + "l")
            return *numbers, self._text(length).decode(errors="replace")
        return self._unpack(layout)

    def record(self, layout: str) -> Any:
        self._start = self._offset
        return self._unpack(layout)

    def error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self._name}, byte {self._start}: {cause}")

    def _text(self, length: int) -> bytes:
        if length < 0:
            raise self.error(f"a name cannot have length {length}")
        return bytes(self._unpack(f"{length}s")[0])

    def _unpack(self, layout: str) -> Any:
        layout = self._byte_order + layout.translate(self._codes)
        try:
            values = struct.unpack_from(layout, self._data, self._offset)
        except struct.error:
            raise self.error(_CUT_SHORT) from None
        self._offset += struct.calcsize(layout)
        return values
