"""The `nlpkit` command."""

from nlpkit.cli.entry import main

__all__ = ["main"]
