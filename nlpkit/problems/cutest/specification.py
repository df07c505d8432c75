"""The text form of a CUTEst problem: `cutest:HS71`, or with size arguments `cutest:ARWHEAD(500)`."""

import re

from nlpkit.errors import ProblemError

_MAX_LENGTH = 1000
_FORM = re.compile(r"(?:cutest:)?([^():,]+)(?:\(([^()]*)\))?", re.IGNORECASE)


def parse_cutest(text: str) -> tuple[str, tuple[float, ...]]:
    """The name and the size arguments in `cutest:NAME` or `cutest:NAME(10, 0.5)`. The prefix is optional.

    Only the form is checked: `cutest(name, *size_arguments)` checks the rest.
    """
    if len(text) > _MAX_LENGTH:
        raise ProblemError(f"A CUTEst problem is named in at most {_MAX_LENGTH} characters, not {len(text)}.")
    match = _FORM.fullmatch(text.strip())
    if match is None:
        raise ProblemError(f"{text!r} is not of the form cutest:NAME or cutest:NAME(SIZE, ...).")
    name, arguments = match[1].strip(), (match[2] or "").strip()
    return name, tuple(_number(word, text) for word in arguments.split(",")) if arguments else ()


def _number(word: str, text: str) -> float:
    try:
        return int(word) if word.strip().lstrip("+-").isdecimal() else float(word)
    except ValueError:
        raise ProblemError(f"The size argument {word.strip()!r} in {text!r} is not a number.") from None
