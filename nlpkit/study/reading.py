"""A study file, opened: the keys that `nlpkit study` and `nlpkit tune` read alike."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic

from nlpkit.config import load_plugin, shipped
from nlpkit.config.document import parse, read_bytes
from nlpkit.config.draft import located
from nlpkit.config.plugins import names_a_file
from nlpkit.core.options import options_of
from nlpkit.errors import ConfigError, InputError
from nlpkit.study.base_config import BaseConfig
from nlpkit.study.peers import PEER_NAMES
from nlpkit.study.settings import Keys, S, labelled, place_of
from nlpkit.study.sources import Finder, Source
from nlpkit.study.variants import Builder, Factor, Variant
from nlpkit.support.names import brief, canonical, find_name, unknown_name

StudyFile = str | os.PathLike[str] | Mapping[str, Any]
Plugins = Iterable[str | os.PathLike[str]]

_KEYS = ("problems", "base", "vary", "configs", "peers", "plugins", "title", "description", "published")


def shipped_studies() -> dict[str, Path]:
    """The file of each study that ships with nlpkit, by name."""
    return dict(sorted((path.stem, path) for path in (shipped.FOLDER / "studies").glob("*.yaml")))


def load_plugins(plugins: Plugins) -> None:
    """Load each plugin that a caller names. One may stand alone, in place of a list."""
    for plugin in [plugins] if isinstance(plugins, str | os.PathLike) else plugins:
        load_plugin(plugin)


class Reading(Generic[S]):
    """A study's keys, with its plugins loaded. `kind` declares the keys that hold one plain value."""

    def __init__(
        self,
        study: StudyFile,
        kind: type[S],
        plugins: Plugins,
        allow_code: bool,
        more_keys: Iterable[str] = (),
    ) -> None:
        load_plugins(plugins)
        if isinstance(study, Mapping):
            self.name, self.folder, self.source, data = "study", Path(), "", study
        else:
            path = _find_file(study)
            self.name, self.folder, self.source = path.stem, path.parent, str(path)
            data = parse(read_bytes(self.source), self.source)
        if "budget" not in options_of(kind) and isinstance(data, Mapping) and "budget" in data:
            problem = "a study with a budget is a search: run it with nlpkit tune"
            raise located(place_of(data, "budget", self.source), ("budget",), problem)
        self.keys = keys = Keys(data, (*_KEYS, *options_of(kind), *more_keys), self.source)
        self.settings = keys.settings(kind)
        self._allow_code = allow_code
        self._load_named_plugins()
        limits = self.settings.limits()
        self.base = BaseConfig(
            keys.values.get("base", "default"), keys.place("base"), str(self.folder), limits
        )
        self.builder = Builder(self.base, limits, self.settings.repeats, self.settings.solved_at)

    def sources(self, key: str = "problems") -> list[Source]:
        """The problems that a key lists: at least one."""
        finder = Finder(self.folder, self._allow_code)
        try:
            sources = [source for item in self.keys.items(key) for source in finder.find(item)]
        except InputError as error:
            raise self.keys.error(key, error) from error.__cause__
        if not sources:
            raise self.keys.error(key, f"a study needs at least one, as in {key}: [hs71, 'cutest:HS7*']")
        return sources

    def varied(self) -> Iterator[tuple[str, Any, str]]:
        """Each key of `vary`, with its values as they are written, and its place in the file."""
        vary = self.keys.values.get("vary") or {}
        if not isinstance(vary, Mapping):
            raise self.keys.error("vary", f"expected lines like 'step: [base, cubic]', not {brief(vary)}")
        seen = set()
        for key, values in vary.items():
            path, place = canonical(str(key)), place_of(vary, key, self.keys.place("vary"))
            if path in seen:
                problem = f"duplicate key {brief(key)}: it is also set in another spelling"
                raise located(place, ("vary",), problem)
            seen.add(path)
            yield path, values, place

    def factor(self, path: str, values: Any, place: str) -> Factor:
        """A key of `vary` that lists its values."""
        if not (named := labelled(values, place, ("vary", path))):
            raise located(place, ("vary", path), "expected a list of at least one value")
        if named.keys() == {"low", "high", "log"} and isinstance(named["log"], bool):
            problem = "a study needs a list of values. A range is for nlpkit tune, which needs a budget"
            raise located(place, ("vary", path), problem)
        resets = {label: list(self.base.resets(path, value)) for label, value in named.items()}
        return Factor(path, named, place, resets)

    def configs(self) -> dict[str, Any]:
        """The whole configs that `configs` lists, by name."""
        return labelled(self.keys.values.get("configs"), self.keys.place("configs"), ("configs",))

    def listed(self) -> Iterator[Variant]:
        """The solvers of `configs`, and then those of `peers`."""
        for name, config in self.configs().items():
            place = place_of(self.keys.values["configs"], name, self.keys.place("configs"))
            yield self.builder.listed(name, config, place)
        yield from map(self.builder.peer, dict.fromkeys(map(self._peer_name, self.keys.items("peers"))))

    def _peer_name(self, typed: Any) -> str:
        if (name := find_name(str(typed), PEER_NAMES)) is None:
            raise self.keys.error("peers", unknown_name("peer", typed, PEER_NAMES))
        return name

    def _load_named_plugins(self) -> None:
        for plugin in self.keys.items("plugins"):
            if not isinstance(plugin, str | os.PathLike):
                raise self.keys.error("plugins", f"expected a Python file or module, not {brief(plugin)}")
            name = os.fspath(plugin)
            if not self._allow_code:
                raise self.keys.error(
                    "plugins",
                    f"{brief(name)} would run Python code. "
                    "If you trust it, pass --allow-code, or allow_code=True from Python.",
                )
            try:
                load_plugin(self._plugin_path(name))
            except InputError as error:
                raise self.keys.error("plugins", error) from error.__cause__

    def _plugin_path(self, name: str) -> str | Path:
        """A file is relative to the study file, and so is a module if its file lies beside the study."""
        if names_a_file(name):
            return self.folder / os.path.expanduser(name.replace("\\", "/"))
        beside = self.folder / f"{name}.py"
        return beside if beside.is_file() else name


def _find_file(study: Any) -> Path:
    """The study's file. A shipped study's name wins over a file of that name, as a preset's does."""
    if not isinstance(study, str | os.PathLike):
        raise ConfigError(f"expected a study's name, a path or a mapping, not {brief(study)}")
    studies = shipped_studies()
    if isinstance(study, str):
        if (name := find_name(study, studies)) is not None:
            return studies[name]
        if not os.path.exists(study) and not any(character in study for character in "./\\"):
            raise ConfigError(unknown_name("study", study, studies))
    return Path(study).expanduser()
