"""How a script prints what the manual publishes: Markdown, after the name of its place on a page."""

import textwrap

import numpy as np


def figure(name):
    """Start the text that stands between `<!-- measured: NAME -->` and `<!-- end -->` on some page."""
    print(f"<!-- measured: {name} -->")


def heading(*titles):
    """Start a table."""
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    """Print a row of a table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def paragraph(text):
    """Print some sentences."""
    print("\n" + textwrap.fill(text, 120, break_on_hyphens=False))


def listed(names):
    """Names for a sentence or a cell."""
    return ", ".join(names) or "none"


def mean_ratio(ratios):
    """The geometric mean, to two decimals."""
    ratios = np.array(list(ratios), float)
    return f"{np.exp(np.log(ratios).mean()):.2f}" if ratios.size else "none"
