"""`best.yaml`: a short config that extends the base."""

import io
import os
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from nlpkit.config import load_solver
from nlpkit.config.loading import draft_solver, find_file
from nlpkit.config.shipped import preset_files
from nlpkit.config.writing import to_plain
from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.core.strategy import Strategy
from nlpkit.display.table import printable
from nlpkit.solver import Solver
from nlpkit.study.reading import Reading
from nlpkit.support.names import find_name

FILE_NAME = "best.yaml"
_COMMENT_WIDTH = 108


def base_reference(reading: Reading[Any], out: Path) -> Any:
    """What a config in the folder `out` must write after `extends` to get the study's base."""
    config, folder = reading.base.config, str(reading.folder)
    if isinstance(config, str | os.PathLike):
        if isinstance(config, str) and (preset := find_name(config, preset_files())):
            return preset
        path = Path(find_file(config, folder)).resolve()
        if path == (out / FILE_NAME).resolve():
            raise reading.keys.error("base", f"the search would overwrite {path}: choose another folder")
        if path.drive != out.resolve().drive:
            return path.as_posix()
        return f"./{Path(os.path.relpath(path, out.resolve())).as_posix()}".replace("./../", "../", 1)
    solver = draft_solver(config, reading.base.place, folder).build()
    extended = config.get("extends") if isinstance(config, Mapping) else None
    if isinstance(extended, str) and (preset := find_name(extended, preset_files())):
        return {"extends": preset, **settings_between(load_solver(preset), solver)}
    return settings_between(Solver(), solver)


def settings_between(old: Strategy | None, new: Strategy, prefix: str = "") -> dict[str, Any]:
    """The fewest settings that turn one strategy into another of its type. None stands for the defaults."""
    settings = {}
    for name, spec in options_of(type(new)).items():
        was, value = spec.default if old is None else getattr(old, name), getattr(new, name)
        if value == was:
            continue
        if not isinstance(value, Strategy) or registry.name_of(type(value)) is None:
            settings[name] = to_plain(value, prefix + name)
        elif type(value) is type(was):
            settings[name] = settings_between(was, value, f"{prefix}{name}.")
        else:
            options, label = settings_between(None, value, f"{prefix}{name}."), registry.label_of(type(value))
            settings[name] = {"type": label, **options} if options else label
    return settings


def as_yaml(
    config: Mapping[str, Any], comments: Iterable[str], unused: Mapping[str, Any] | None = None
) -> str:
    """The text of the file, with the comments at its top. The `unused` settings end it, commented out."""
    lines = [f"# {line}" for text in comments for line in textwrap.wrap(printable(text), _COMMENT_WIDTH)]
    lines += _dumped(config)
    if unused:
        lines.append("# To try the search's unconfirmed winner all the same, uncomment the lines below.")
        lines += [f"# {line}" for line in _dumped(unused)]
    return "\n".join([*lines, ""])


def _dumped(settings: Mapping[str, Any]) -> list[str]:
    text = io.StringIO()
    YAML().dump(dict(settings), text)
    return text.getvalue().splitlines()
