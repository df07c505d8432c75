"""The ten lines of text that open an `.nl` file."""

from typing import NamedTuple

from nlpkit.problems.nl.source import TextSource

#: The most variables, constraints and objectives together, and also the most defined variables.
MAX_COUNT = 10_000_000

#: The `struct` prefix for each kind of arithmetic that a header can name.
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
#: The letters that open a file, in either case: one for text, and three for the binary forms.
FORMS = (b"g", b"b", b"z", b"h")


class Header(NamedTuple):
    """The counts and options from the header, which the rest of the file must agree with."""

    #: One of the `FORMS`.
    form: bytes
    #: The byte order of a binary file, and None for text.
    byte_order: str | None
    #: AMPL's own options and its tolerance on bounds, which a `.sol` file must repeat.
    options: tuple[int, ...]
    bound_tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    functions: int
    jacobian_entries: int
    gradient_entries: int


def read_header(source: TextSource, file_size: int) -> Header:
    """Read the header, and refuse the kinds of model that are not nonlinear programs."""

    def counts(least: int, most: int) -> list[int]:
        words = source.line().split()
        if len(words) < least or not all(word.isdigit() and len(word) < 20 for word in words):
            raise source.error(f"expected {least} or more counts in this line of the header")
        return [*map(int, words), *[0] * most][:most]

    def refuse(count: int, what: str) -> None:
        if count:
            raise source.error(f"{what} are not supported, and the model has {count}")

    def check_size(count: int, what: str) -> None:
        # Nothing is allocated for a count that the file is too small to back. In text, each takes a line.
        if MAX_COUNT < count <= file_size:
            raise source.error(f"{count} {what} are more than the limit of {MAX_COUNT:,}")
        if count * (1 if is_binary else len("3\n")) > file_size:
            raise source.error(f"{count} {what} cannot fit in {file_size} bytes: the file is cut short")

    first = source.line()
    form = first[:1].lower()
    is_binary = form != b"g"
    options, bound_tolerance = _options(source, first[1:].split())
    variables, constraints, objectives, _, _, logical = counts(3, 6)
    check_size(variables + constraints + objectives, "variables, constraints and objectives")
    refuse(logical, "logical constraints")
    if not variables:
        raise source.error("the model has no variables")
    refuse(sum(counts(2, 4)[2:]), "complementarity constraints")
    counts(2, 2)
    counts(2, 3)
    _, functions, arithmetic = counts(2, 3)
    if is_binary and arithmetic not in _BYTE_ORDERS:
        raise source.error(f"the numbers are of kind {arithmetic}, and only IEEE numbers are supported")
    refuse(sum(counts(2, 5)), "integer variables")
    jacobian_entries, gradient_entries = counts(2, 2)
    counts(2, 2)
    defined_variables = sum(counts(3, 5))
    check_size(defined_variables, "defined variables")
    return Header(
        form=form,
        byte_order=_BYTE_ORDERS[arithmetic] if is_binary else None,
        options=options,
        bound_tolerance=bound_tolerance,
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        defined_variables=defined_variables,
        functions=functions,
        jacobian_entries=jacobian_entries,
        gradient_entries=gradient_entries,
    )


def _options(source: TextSource, words: list[bytes]) -> tuple[tuple[int, ...], float | None]:
    try:
        count = int(words[0]) if words else 0
        options = tuple(map(int, words[1 : 1 + count]))
        return options, float(words[1 + count]) if options[1:2] == (3,) else None
    except (ValueError, IndexError):
        raise source.error("this is not an .nl file, whose first line is like 'g3 1 1 0'") from None
