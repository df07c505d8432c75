"""Configs: YAML in, a solver out, and back."""

from nlpkit.config.loading import Config, from_yaml, load_solver
from nlpkit.config.plugins import load_plugin
from nlpkit.config.schema import json_schema
from nlpkit.config.shipped import presets
from nlpkit.config.writing import to_dict, to_yaml

__all__ = [
    "Config",
    "from_yaml",
    "json_schema",
    "load_plugin",
    "load_solver",
    "presets",
    "to_dict",
    "to_yaml",
]
