"""From an `.nl` file to a problem."""

import codecs
import logging
import os
from pathlib import Path

import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.functions import Functions
from nlpkit.problems.inputs import MAX_SCALE
from nlpkit.problems.nl.bulk import read_in_bulk
from nlpkit.problems.nl.evaluation import build_functions, imported_functions
from nlpkit.problems.nl.header import FORMS, Header, read_header
from nlpkit.problems.nl.model import OF_CONSTRAINTS, OF_OBJECTIVES, OF_VARIABLES, Model
from nlpkit.problems.nl.segments import read_segments
from nlpkit.problems.nl.source import BinarySource, TextSource
from nlpkit.problems.problem import Problem

#: The largest `.nl`, `.col` or `.row` file.
MAX_BYTES = 2**30
_CHUNK = 2**20

_logger = logging.getLogger("nlpkit.nl")


def read_nl(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from an AMPL `.nl` file, text or binary, with exact sparse derivatives.

    Names come from the `.col` and `.row` files beside it, if there are any. A file that is damaged, or
    that holds more than a continuous nonlinear program, raises `ProblemError` with the cause and the line.
    Imported functions come from the libraries that the environment variable `AMPLFUNC` names.
    """
    return read_with_header(path)[0]


def read_with_header(
    path: str | os.PathLike[str], solved_once: bool = False, libraries: str | None = None
) -> tuple[Problem, Header, Model]:
    """The problem, and the header and the suffixes that a reply to AMPL needs.

    `libraries` takes the place of `AMPLFUNC`.
    """
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"expected the path of an .nl file, not {path!r:.80}")
    file = Path(path)
    try:
        header, model = _parse(_read_bytes(file, is_model=True), str(file))
        if model.calls:
            libraries = os.environ.get("AMPLFUNC", "") if libraries is None else libraries
            functions: Functions = imported_functions(model, libraries, str(file))
        else:
            functions = build_functions(model, solved_once)
        functions._nl_model = model
        return _problem(file, header, model, functions), header, model
    except MemoryError:
        raise ProblemError(f"{file}: there is not enough memory to read this model") from None


def _problem(file: Path, header: Header, model: Model, functions: Functions) -> Problem:
    variable_names = _names(file.with_suffix(".col"), header.variables, 0)
    constraint_names = _names(file.with_suffix(".row"), header.constraints, header.objectives)
    if not functions.has_hessian:
        _logger.warning("%s: the Hessian is too dense to build, so solvers will approximate it", file)
    objective_scale = _typical_sizes(model, OF_OBJECTIVES)
    return Problem.from_functions(
        functions,
        model.x0,
        xl=model.variable_bounds[0],
        xu=model.variable_bounds[1],
        cl=model.constraint_bounds[0],
        cu=model.constraint_bounds[1],
        # AMPL's dual is the objective's rate of change with the bound, in either sense of optimization.
        y0=None if model.duals is None else 0.0 - model.duals,
        maximize=model.maximize,
        name=file.stem,
        variable_names=variable_names,
        constraint_names=constraint_names,
        x_scale=_typical_sizes(model, OF_VARIABLES),
        constraint_scale=_typical_sizes(model, OF_CONSTRAINTS),
        objective_scale=None if objective_scale is None else objective_scale.item(),
    )


def _typical_sizes(model: Model, kind: int) -> Vector | None:
    """A `scaling_factor` is what brings a quantity to about 1. A size of 0 means that none is given."""
    if (factors := model.suffix(kind, "scaling_factor")) is None:
        return None
    with np.errstate(all="ignore"):
        sizes = 1 / abs(factors)
    return np.where((sizes >= 1 / MAX_SCALE) & (sizes <= MAX_SCALE), sizes, 0.0)


def _check_opening(data: bytes, name: str) -> None:
    if data[:1].lower() not in FORMS:
        found = "this is not an .nl file, which starts with 'g' or 'b'" if data else "the file is empty"
        raise ProblemError(f"{name}, line 1: {found}")


def _parse(data: bytes, name: str) -> tuple[Header, Model]:
    _check_opening(data, name)
    text = TextSource(data, name)
    header = read_header(text, len(data))
    if header.byte_order is not None:
        binary = BinarySource(data, name, text.offset, header.byte_order, header.form)
        return header, read_segments(binary, header)
    model = None if header.functions else read_in_bulk(data[text.offset :], header)
    return header, model or read_segments(text, header)


def _read_bytes(file: Path, is_model: bool = False) -> bytes:
    """A file's content. What is not a model is refused by its first bytes, since a device may never end."""
    try:
        with file.open("rb") as stream:
            # A pipe has no size to ask for.
            size = os.fstat(stream.fileno()).st_size
            data = bytearray(stream.read(_CHUNK))
            if is_model and size <= MAX_BYTES:
                _check_opening(_as_utf8(data[:4]), str(file))
            while max(size, len(data)) <= MAX_BYTES and (chunk := stream.read(_CHUNK)):
                data += chunk
    except ProblemError:
        raise
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from error
    if max(size, len(data)) > MAX_BYTES:
        raise ProblemError(f"{file} is larger than the limit of {MAX_BYTES:,} bytes")
    return _as_utf8(data)


def _as_utf8(data: bytearray) -> bytes:
    """An editor may have left a byte order mark, or saved the text as UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return bytes(data).removeprefix(codecs.BOM_UTF8)


def _names(file: Path, count: int, further: int) -> list[str] | None:
    """The first `count` names in a file that may list `further` ones."""
    if not count or not os.path.isfile(file):
        return None
    names = [line.decode(errors="replace") for line in _read_bytes(file).rstrip().splitlines()]
    if not names:  # Pyomo's new interface leaves empty files when it is not asked for names.
        return None
    if len(names) not in (count, count + further):
        raise ProblemError(
            f"{file} has {len(names)} names where the model has {count + further}: "
            "write it again with the model, or remove it"
        )
    return names[:count]
