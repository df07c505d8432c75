"""What a reader of the code relies on: numbers that have names, and descriptions that stand alone."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import nlpkit
from nlpkit.config.reference import slot_keys
from nlpkit.core import registry
from nlpkit.core.options import options_of

PACKAGE = Path(nlpkit.__file__).parent
#: The packages and modules that hold the methods' mathematics.
NUMERICAL = [
    *("barrier", "formulation", "globalization", "hessian", "initialization", "linear_solver", "multipliers"),
    *("recovery", "scaling", "steps", "termination", "core", "linalg", "loop", "solver", "verdict"),
]
PLAIN_NUMBERS = {0, 1, 2, 0.5}
PLAIN_EXPONENTS = {2, 3, 4}
#: The coefficients of textbook algebra, such as the 3 in `sigma * d^3 / 3`, which a name would only hide.
ALGEBRA = {
    "globalization/searches/interpolation.py": {3, 4, 6},
    "linalg/fill.py": {3},
    "linalg/subproblems.py": {3, 4},
    "steps/composite.py": {3},
}


def unnamed_numbers(source):
    """The line and value of each number in a function or class that is no option and no named constant."""
    found = []

    def visit(node, in_function):
        if isinstance(node, ast.Assign | ast.AnnAssign) and not in_function:
            return
        if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
            return visit(node.value, in_function)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            exponent = node.right
            if isinstance(exponent, ast.Constant) and exponent.value in PLAIN_EXPONENTS:
                return visit(node.left, in_function)
        is_number = isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if is_number and node.value not in PLAIN_NUMBERS:
            found.append((node.lineno, node.value))
        for child in ast.iter_child_nodes(node):
            visit(child, in_function or isinstance(node, ast.FunctionDef | ast.Lambda))

    visit(ast.parse(source), False)
    return found


def test_the_search_for_numbers_finds_them():
    source = """
_LIMIT = 1e3
class Rule:
    rate: float = option(0.3, "A rate.", lt=10)
    def apply(self, x, power=7):
        factor = 0.56
        return x[3] ** 3 / 2 - 1 + factor * x**1.5 + 4**x
"""
    assert unnamed_numbers(source) == [(5, 7), (6, 0.56), (7, 1.5), (7, 4)]


@pytest.mark.parametrize("name", NUMERICAL)
def test_each_number_has_a_name(name):
    files = [*PACKAGE.glob(f"{name}.py"), *PACKAGE.glob(f"{name}/**/*.py")]
    assert files
    unnamed = [
        f"{place}, line {line}: {number}"
        for place in (file.relative_to(PACKAGE).as_posix() for file in files)
        for line, number in unnamed_numbers((PACKAGE / place).read_text("utf-8"))
        if number not in ALGEBRA.get(place, ())
    ]
    assert not unnamed, "make each an option, or a constant with a comment that gives its reason"


def built_in_strategies():
    bases = slot_keys(builtin_only=True)
    classes = (cls for base in bases for cls in (base, *registry.strategies(base).values()))
    return [nlpkit.Solver, *filter(registry.is_builtin, classes)]


def is_whole_sentence(text):
    return bool(re.fullmatch(r"\S.*\.", text)) and text.count("(") == text.count(")")


def test_each_summary_is_a_whole_sentence():
    # `nlpkit list` and an editor's completion show the first paragraph alone.
    summaries = {cls.__name__: registry.summary_of(cls) for cls in built_in_strategies()}
    assert not {name: text for name, text in summaries.items() if not is_whole_sentence(text)}


def test_each_formula_is_a_block_between_prose():
    # Markdown needs a blank line before an indented block. Ruff dedents one that no prose follows.
    for cls in built_in_strategies():
        paragraphs = inspect.cleandoc(cls.__doc__).split("\n\n")
        for paragraph in paragraphs:
            assert len({line.startswith("    ") for line in paragraph.splitlines()}) == 1, cls
        assert not paragraphs[-1].startswith("    "), cls


def test_each_option_is_described_in_a_sentence_of_its_own():
    leans_on_its_neighbour = re.compile(r"(It|They|Or|And|The same|Likewise)\b")
    poor = {
        f"{cls.__name__}.{name}": spec.doc
        for cls in built_in_strategies()
        for name, spec in options_of(cls).items()
        if not is_whole_sentence(spec.doc) or leans_on_its_neighbour.match(spec.doc)
    }
    assert not poor
