"""A problem's group structure as plain data, which JSON can hold.

Group `i` has the value `g_i(a_i'x - b_i + sum_j w_ij e_j(x)) / s_i`, where each element `e_j` depends
on a few variables. A constraint is one group. The objective is a sum of groups, plus `x'Hx / 2`.
"""

from collections.abc import Iterable
from typing import Any, TypedDict

import numpy as np
import scipy.sparse

# S2MPJ reads a scale up to this size as "none given".
_NO_SCALE = 1e-15


class Entries(TypedDict):
    """A sparse matrix. Repeated positions add up."""

    rows: list[int]
    columns: list[int]
    values: list[float]


class Batch(TypedDict):
    """The elements, or the groups, that share one function. Each list has an item for each of them."""

    function: str
    members: list[int]
    inputs: list[list[int]]
    parameters: list[list[float]]


class Structure(TypedDict):
    """Everything about a problem but the code of its element and group functions."""

    x0: list[float]
    xl: list[float]
    xu: list[float]
    cl: list[float]
    cu: list[float]
    variable_names: list[str]
    constraint_names: list[str]
    objective_groups: list[int]
    constraint_groups: list[int]
    constants: list[float]
    scales: list[float]
    linear: Entries
    quadratic: Entries
    weights: Entries
    element_count: int
    elements: list[Batch]
    groups: list[Batch]


def read_structure(instance: Any) -> Structure:
    """The structure of one of S2MPJ's objects."""

    def item(field: str, index: int, default: Any) -> Any:
        # S2MPJ leaves a default out in three ways: no list, a short list, or None.
        items = getattr(instance, field, ())
        return default if index >= len(items) or items[index] is None else items[index]

    def numbers(field: str) -> list[float]:
        return _floats(getattr(instance, field, ()))

    objective, constraints = ([int(i) for i in numbers(field)] for field in ("objgrps", "congrps"))
    groups = range(max(objective + constraints, default=-1) + 1)
    weights = Entries(rows=[], columns=[], values=[])
    for group in groups:
        members = [int(element) for element in item("grelt", group, ())]
        weights["rows"] += [group] * len(members)
        weights["columns"] += members
        weights["values"] += _floats(item("grelw", group, [1.0] * len(members)))[: len(members)]
    elements = sorted(set(weights["columns"]))
    scales = [_floats(item("gscale", group, 1.0))[0] for group in groups]
    return Structure(
        x0=numbers("x0"),
        xl=numbers("xlower"),
        xu=numbers("xupper"),
        cl=numbers("clower"),
        cu=numbers("cupper"),
        variable_names=[str(item("xnames", i, f"x[{i}]")) for i in range(instance.n)],
        constraint_names=[str(item("cnames", i, f"c[{i}]")) for i in range(len(constraints))],
        objective_groups=objective,
        constraint_groups=constraints,
        constants=[_floats(item("gconst", group, 0.0))[0] for group in groups],
        scales=[scale if abs(scale) > _NO_SCALE else 1.0 for scale in scales],
        linear=_entries(getattr(instance, "A", (0, 0))),
        quadratic=_entries(getattr(instance, "H", (0, 0))),
        weights=weights,
        element_count=max(elements, default=-1) + 1,
        elements=_batches(
            (instance.elftype[i], i, instance.elvar[i], item("elpar", i, ())) for i in elements
        ),
        groups=_batches(
            (instance.grftype[i], i, [i], item("grpar", i, ()))
            for i in groups
            if item("grftype", i, "TRIVIAL") != "TRIVIAL"
        ),
    )


def to_sparse(entries: Entries, shape: tuple[int, int]) -> Any:
    """The entries as a SciPy matrix, stored by columns."""
    return scipy.sparse.csc_matrix((entries["values"], (entries["rows"], entries["columns"])), shape, float)


def _floats(values: Any) -> list[float]:
    floats: list[float] = np.asarray(values, dtype=float).ravel().tolist()
    return floats


def _entries(matrix_or_shape: Any) -> Entries:
    matrix = scipy.sparse.coo_array(matrix_or_shape)
    matrix.eliminate_zeros()
    return Entries(rows=matrix.row.tolist(), columns=matrix.col.tolist(), values=matrix.data.tolist())


def _batches(uses: Iterable[tuple[str, int, Any, Any]]) -> list[Batch]:
    batches: dict[tuple[str, int, int], Batch] = {}
    for function, member, inputs, parameters in uses:
        batch = batches.setdefault(
            (function, len(inputs), len(parameters)),
            Batch(function=str(function), members=[], inputs=[], parameters=[]),
        )
        batch["members"].append(member)
        batch["inputs"].append([int(index) for index in inputs])
        batch["parameters"].append(_floats(parameters))
    return list(batches.values())
