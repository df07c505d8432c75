"""The API reference describes every public member of what a strategy is given, and the guide every hook."""

import ast
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import nlpkit
from nlpkit import core, linalg
from nlpkit.barrier import ClassicalBarrier
from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.globalization import MeritFunction
from nlpkit.steps import Part

GUIDE = (Path(__file__).parents[2] / "docs" / "writing-strategies.md").read_text(encoding="utf-8")
SHARED = [getattr(module, name) for module in (core, linalg) for name in module.__all__]
BASES = [base for base in registry.slots().values() if registry.is_builtin(base)]
BUILT_IN = [cls for base in BASES for cls in registry.strategies(base).values() if registry.is_builtin(cls)]
# These have pages of their own.
ELSEWHERE = (core.Capability, core.Status, nlpkit.Solver)
TYPES = [
    cls
    for cls in (*SHARED, *BASES, ClassicalBarrier, MeritFunction, Part)
    if inspect.isclass(cls) and registry.is_builtin(cls) and cls not in ELSEWHERE
]


def members(cls):
    """What the class itself declares or assigns, less its options and what a base class has too."""
    assigned = {
        node.attr
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == "self"
    }
    names = {*assigned, *vars(cls), *inspect.get_annotations(cls)} - {*dir(cls.__base__)}
    if issubclass(cls, core.Strategy) and cls is not core.Strategy:
        names -= {"slot", *options_of(cls)}
    return {name for name in names if not name.startswith("_")}


def described(cls):
    """The members with a docstring or a `#:` comment, and those that the class's docstring names."""
    source = inspect.getsource(cls)
    functions = re.findall(r'def (\w+)\((?:(?!\bdef ).)*?:\n\s+"""', source, re.DOTALL)
    commented = re.findall(r"#: .*\n\s*([^#\s][^=:]*)", source)
    named = re.findall(r"`(\w+)|^\s+(\w+): ", cls.__doc__ or "", re.MULTILINE)
    return {*functions, *re.findall(r"\w+", " ".join(commented)), *map("".join, named)}


@pytest.mark.parametrize("cls", TYPES, ids=lambda cls: cls.__name__)
def test_no_public_member_is_left_out(cls):
    missing = sorted(members(cls) - described(cls))
    assert not missing, f"describe {missing} in {cls.__name__}"


def test_the_guide_lists_each_hook_of_a_built_in_strategy():
    owners = {base for cls in BUILT_IN for base in cls.__mro__ if issubclass(base, core.Strategy)}
    hooks = [
        (cls.__name__, name)
        for cls in owners - {core.Strategy, nlpkit.Solver}
        for name in members(cls)
        if inspect.isfunction(getattr(cls, name, None))
    ]
    rows = [line for line in GUIDE.splitlines() if line.startswith("|")]
    assert not sorted(
        f"{owner}.{name}"
        for owner, name in hooks
        if not any(re.search(rf"\b{owner}`", row) and f"`{name}" in row for row in rows)
    )


@pytest.mark.parametrize(
    "name",
    [
        "Solve",
        "core.Rows",
        "core.Evaluator",
        "core.Duals",
        "core.Assessment",
        "core.CubicTerms",
        "linalg.Projector",
    ],
)
def test_the_types_in_public_signatures_are_exported(name):
    module, _, name = f"nlpkit.{name}".rpartition(".")
    assert name in importlib.import_module(module).__all__
