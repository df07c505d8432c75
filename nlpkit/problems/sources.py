"""A problem from the one line of text that names it on the command line or in a study."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nlpkit.errors import InputError, MissingExtraError, ProblemError
from nlpkit.problems.builtin import BUILTIN
from nlpkit.problems.cutest.catalogue import problem_file
from nlpkit.problems.cutest.loading import load_cutest
from nlpkit.problems.nl import read_nl
from nlpkit.problems.problem import Problem
from nlpkit.support.names import brief, find_name, unknown_name
from nlpkit.support.userfiles import describe_failure, import_file

_PYTHON = re.compile(r"(?P<file>.+\.py)(:(?P<name>[^:/\\]*))?", re.IGNORECASE)
_FORMS = "A problem is a built-in name, an .nl file, file.py:name or cutest:NAME."


def load_problem(source: str | os.PathLike[str]) -> Problem:
    """The problem that a text names.

    - `hs71`: a built-in problem.
    - `model.nl`: an AMPL file.
    - `model.py:name`: a `Problem` in a Python file, or a function that returns one. This runs the file.
    - `cutest:HS71`, or `cutest:ARWHEAD(500)` with size arguments: a CUTEst problem.
    """
    return load_converted(source, lambda found: found)


def load_converted(source: str | os.PathLike[str], convert: Callable[[Any], Any]) -> Problem:
    """The same, where `convert` may make a `Problem` of another kind of model in a Python file."""
    text = os.fspath(source)
    if text.lower().startswith("cutest:"):
        return load_cutest(text)
    if match := _PYTHON.fullmatch(text):
        return _from_python(match["file"], match["name"], convert)
    if (name := find_name(text, BUILTIN)) is not None:
        return BUILTIN[name]()
    for path in map(os.path.expanduser, (text, f"{text}.nl")):
        if os.path.exists(path) and not os.path.isdir(path):
            return read_nl(path)
    if text.lower().endswith(".nl"):
        raise ProblemError(f"there is no file {text}")
    if (in_cutest := _cutest_name(text)) is not None:
        raise ProblemError(f"unknown problem {brief(text)}. Did you mean 'cutest:{in_cutest}'? {_FORMS}")
    raise ProblemError(f"{unknown_name('problem', text, BUILTIN)} {_FORMS}")


def _cutest_name(text: str) -> str | None:
    """CUTEst's spelling of this name, or None. If CUTEst is not installed, only HS names are recognized."""
    name, bracket, sizes = text.partition("(")
    try:
        return problem_file(name.strip()).stem + bracket + sizes
    except ProblemError:
        return None
    except MissingExtraError:
        return text.upper() if re.fullmatch(r"hs\d{1,3}", text, re.IGNORECASE) else None


def runs_code(source: str) -> bool:
    """Whether loading this problem runs a user's Python file."""
    return not source.lower().startswith("cutest:") and _PYTHON.fullmatch(source) is not None


def _from_python(file: str, name: str | None, convert: Callable[[Any], Any]) -> Problem:
    try:
        names = {key: value for key, value in vars(import_file(file)).items() if not key.startswith("__")}
    except InputError as error:
        raise ProblemError(str(error)) from error.__cause__
    name = name or _only_problem(file, names)
    if name not in names:
        likely = [key for key, value in names.items() if isinstance(value, Problem) or callable(value)]
        raise ProblemError(f"{file}: {unknown_name('name', name, likely)}")
    found = convert(names[name])
    if callable(found) and not isinstance(found, Problem):
        try:
            found = found()
        except (Exception, SystemExit) as error:
            reason = describe_failure(error) or f"{file}: calling {name}() failed: {error}"
            raise ProblemError(reason) from error
        found = convert(found)
    if not isinstance(found, Problem):
        raise ProblemError(f"{file}: {name} must be a Problem or return one, not {brief(found)}")
    return found


def _only_problem(file: str, names: dict[str, object]) -> str:
    """The name of the one `Problem` that a Python file defines."""
    problems = [key for key, value in names.items() if isinstance(value, Problem)]
    if len(problems) != 1:
        example = f"{Path(file).name}:{problems[0] if problems else 'name'}"
        raise ProblemError(f"{file} defines {len(problems)} problems: name the one to solve, as in {example}")
    return problems[0]
