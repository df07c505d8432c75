"""A result and a solver as HTML, which a notebook shows in place of their `repr`.

The HTML sets no colours and has no script, so it follows the notebook's theme and survives an export.
"""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.core.strategy import Strategy
from nlpkit.display.table import facts, printable

if TYPE_CHECKING:
    from nlpkit.core.result import Result
    from nlpkit.linalg.vectors import Vector

#: A table shows this many variables, constraints or solvers, and counts the rest.
MOST_ROWS = 20


class Html(str):
    """Text that is HTML already. Any other text is escaped."""


def result_html(result: Result) -> str:
    """The outcome of a solve, with its first variables and constraints."""
    return block(
        heading(str(result.status), result.message),
        table([], facts(result).items(), text_columns=2),
        _vector("variables", ["", "x", "multiplier z"], result.x, result.z),
        _vector("constraints", ["", "value", "multiplier y"], result.constraints, result.y),
    )


def solver_html(solver: Strategy) -> str:
    """Each slot's strategy, with the options that are not at their defaults, and with all on a click."""
    rows = []
    for slot, part in solver.parts():
        options = list(_options(part, ""))
        changed = ", ".join(f"{key}: {value}" for key, value, is_default in options if not is_default)
        listing = table([], [(key, value) for key, value, _ in options], text_columns=2)
        name = registry.label_of(type(part))
        rows.append((slot, _folded(name, registry.summary_of(type(part)), listing), changed))
    headings = ["slot", "strategy (click for its options)", "options that are not at their defaults"]
    return block(heading(type(solver).__name__), table(headings, rows, text_columns=3))


def block(*parts: str) -> Html:
    """The parts, one under the other. Plain text becomes a paragraph, and empty text is left out."""
    shown = (part if isinstance(part, Html) else f"<p>{escaped(part)}</p>" for part in parts if part)
    # The two classes keep MathJax from reading a name with dollar signs as a formula.
    return Html(f'<div class="tex2jax_ignore mathjax_ignore">{"".join(shown)}</div>')


def heading(title: str, text: str = "") -> Html:
    """A bold title, with any text after it."""
    return Html(f"<p><strong>{escaped(title)}</strong>{': ' * bool(text)}{escaped(text)}</p>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Html:
    """A table whose first columns hold text, set to the left, and whose others hold numbers."""

    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ["left"] * text_columns + ["right; white-space: nowrap"] * len(cells)
        styled = (
            f'<{tag} style="text-align: {side}; vertical-align: top">{escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=False)
        )
        return f"<tr>{''.join(styled)}</tr>"

    head = f"<thead>{line('th', headings)}</thead>" if headings else ""
    return Html(f"<table>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>")


def _vector(title: str, headings: Sequence[str], values: Vector, multipliers: Vector) -> str:
    rows = [(str(i), f"{values[i]:.8g}", f"{multipliers[i]:.8g}") for i in range(min(len(values), MOST_ROWS))]
    return _folded(f"{title} ({len(values):,})", table(headings, rows), rest(len(values))) if rows else ""


def _options(strategy: Strategy, prefix: str) -> Iterable[tuple[str, str, bool]]:
    """Each option at any depth: its dotted key, its value as text, and whether that is the default."""
    for name, spec in options_of(type(strategy)).items():
        value = getattr(strategy, name)
        if isinstance(value, Strategy):
            yield prefix + name, registry.label_of(type(value)), type(value) is type(spec.default)
            yield from _options(value, f"{prefix}{name}.")
        else:
            text = "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
            yield prefix + name, text, value is spec.default or repr(value) == repr(spec.default)


def _folded(summary: str, *content: str) -> Html:
    return Html(f"<details><summary>{escaped(summary)}</summary>{block(*content)}</details>")


def rest(count: int) -> str:
    """How many of so many rows a table leaves out, in words."""
    return f"and {count - MOST_ROWS:,} more" if count > MOST_ROWS else ""


def escaped(text: str) -> str:
    """The text as HTML."""
    return text if isinstance(text, Html) else html.escape(printable(text))
