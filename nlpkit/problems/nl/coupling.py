"""Finding, before any differentiation, a Hessian that is too dense to build."""

from nlpkit.problems.nl.graph import Node

#: A nonlinear function of more variables than this has a Hessian that takes gigabytes to build.
MAX_COUPLED = 5_000

_WITHOUT_CURVATURE = ("INPUT", "CONST", "NEG", "FABS", "FLOOR", "CEIL", "NOT")


def has_dense_block(nodes: list[Node], n: int) -> bool:
    """Whether the widest-looking nonlinear function has an argument of over `MAX_COUPLED` variables."""
    if n <= MAX_COUPLED:
        return False
    # Counting variables with repeats is cheap and names the suspect, for which they are counted exactly.
    counts: list[int] = []
    suspect, widest = 0, MAX_COUPLED + 1
    for operation, first, second in nodes:
        if operation in ("INPUT", "CONST"):
            counts.append(operation == "INPUT")
            continue
        counts.append(counts[first] if second is None else min(n, counts[first] + counts[second]))
        if operation == "DIV" or (operation == "MUL" and first == second):
            argument = second
        elif operation == "POW" or (second is None and operation not in _WITHOUT_CURVATURE):
            argument = first
        else:
            continue
        if argument is not None and counts[argument] >= widest:
            suspect, widest = argument, counts[argument]

    reached = {suspect}
    for place in range(suspect, n - 1, -1):
        operation, first, second = nodes[place]
        if place in reached and operation != "CONST":
            reached.update((first,) if second is None else (first, second))
    return sum(place < n for place in reached) > MAX_COUPLED
