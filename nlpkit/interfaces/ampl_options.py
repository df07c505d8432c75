"""The options that AMPL and Pyomo pass, in `nlpkit_options`, on the command line and in a file."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from nlpkit.config import Config
from nlpkit.config.document import MAX_BYTES, Section, decode, parse, read_bytes
from nlpkit.config.plugins import load_installed_plugins, load_plugin
from nlpkit.core.options import options_of
from nlpkit.errors import ConfigError
from nlpkit.interfaces.ipopt_names import NAMES, is_ipopts
from nlpkit.interfaces.ipopt_options import SYNONYMS, converted, number, switch, translate, whole_number
from nlpkit.interfaces.ipopt_settings import Settings
from nlpkit.solver import Solver
from nlpkit.support.names import canonical, unknown_name

# `key=value`, `key = value` or `key value`. A backslash is an ordinary character, as in Windows paths.
_SETTING = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s"'=]\S*)""")
_WHOLE_SETTING = re.compile(r"([^\s=]+)=(.+)", re.DOTALL)
_COMMENT = re.compile(r"(^|\s)#.*")
_OPTION_FILE = "option_file_name"

#: Where an option was given, its name as typed, and its value.
_Setting = tuple[str, str, Any]


def _keyword(default: Any, convert: Callable[[str], Any], expected: str, meaning: str) -> Any:
    return attrs.field(default=default, metadata={"convert": convert, "expected": expected, "help": meaning})


@attrs.frozen(kw_only=True)
class Options:
    """The settings of one call."""

    config: Config = _keyword("default", str, "a name", "A preset or a YAML file.")  # noqa: RUF009
    tolerance: float | None = _keyword(None, number, "a number", "The KKT error that counts as optimal.")
    max_iterations: int | None = _keyword(None, whole_number, "a whole number", "The most iterations.")
    time_limit: float | None = _keyword(None, number, "a number", "The most seconds.")
    verbose: bool = _keyword(True, switch, "0 or 1", "1 (the default) prints each iteration; 0, nothing.")
    warm_start: bool = _keyword(False, switch, "0 or 1", "1 starts from the model's multipliers too.")
    plugin: str | None = _keyword(None, str, "a name", "A Python file or module with your own strategies.")
    #: Changes to the config, by dotted key.
    overrides: Section = attrs.field(factory=Section)
    #: Those of Ipopt's options that are not just another name for one of the above.
    ipopt: Section = attrs.field(factory=Section)

    def settings(self) -> Settings:
        """The solver and the arguments that all of these ask for. This runs the plugin, if there is one."""
        if self.plugin is not None:
            load_installed_plugins()
            load_plugin(self.plugin)
        return attrs.evolve(
            translate(self.ipopt, self.config, self.overrides),
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            time_limit=self.time_limit,
        )


_KEYWORDS = {field.name: field.metadata for field in attrs.fields(Options) if field.metadata}
_NUMBERS = ("tolerance", "max_iterations", "time_limit")


def describe_options() -> str:
    """The answer to `-=`: a line for each keyword."""
    lines = {name: keyword["help"] for name, keyword in _KEYWORDS.items()}
    lines["SLOT[.OPTION]"] = "A change to the config, such as step=cubic. See nlpkit list."
    lines[_OPTION_FILE] = "A file with one option and its value on each line."
    lines |= {theirs: f"Ipopt's way to set {ours}." for theirs, (ours, _) in SYNONYMS.items()}
    return "\n".join(f"{name:<23}{text}" for name, text in lines.items())


def read_options(environment: str, arguments: Sequence[str]) -> Options:
    """The options of both places. The command line is read last, and the last value of a key holds."""
    places = {"nlpkit_options": _in_text(environment), "the command line": _in_arguments(arguments)}
    return _options([(place, *pair) for place, pairs in places.items() for pair in pairs])


def options_from(given: Mapping[str, Any]) -> Options:
    """The options in a mapping. A config, and the value for a key of a config, may be any object."""
    return _options([("options", str(key), value) for key, value in given.items() if value is not None])


def _options(settings: list[_Setting]) -> Options:
    keywords: dict[str, Any] = {}
    overrides, ipopt, time_limits = Section(), Section(), {}
    own = [*_KEYWORDS, *options_of(Solver)]
    for place, typed, value in _with_files(settings):
        key = name = canonical(typed)
        if key not in SYNONYMS and is_ipopts(key, value):
            ipopt[key], ipopt.places[key] = value, place
            continue
        if key not in SYNONYMS and key.partition(".")[0] not in own:
            raise ConfigError(f"{place}: {unknown_name('option', typed, [*own, *NAMES])}")
        if isinstance(value, str) and not value:
            raise ConfigError(f"{place}: {key} needs a value, as in {key}=VALUE")
        if key in SYNONYMS:
            key, read = SYNONYMS[name]
            expected = f"must be {_KEYWORDS[key]['expected']}, not" if key in _NUMBERS else "cannot be"
            value = converted(read, value, f"{place}: {name} {expected}")
        if key not in _KEYWORDS:
            overrides[key] = parse(value, place) if isinstance(value, str) else value
            overrides.places[key] = place
        elif key == "config":
            keywords[key] = value
        else:
            refusal = f"{place}: {name} must be {_KEYWORDS[key]['expected']}, not"
            keywords[key] = converted(_KEYWORDS[key]["convert"], value, refusal)
            if key == "time_limit":  # Each of Ipopt's two limits holds.
                time_limits[name] = keywords[key]
                keywords[key] = min(time_limits.values())
    return Options(**keywords, overrides=overrides, ipopt=ipopt)


def _with_files(settings: list[_Setting]) -> Iterable[_Setting]:
    """Those of an option file come first, so that the others win."""
    files = [str(value) for _, typed, value in settings if canonical(typed) == _OPTION_FILE]
    others = [setting for setting in settings if canonical(setting[1]) != _OPTION_FILE]
    return [*_in_file(files[-1]), *others] if files and files[-1] else others


def _in_file(path: str) -> Iterator[_Setting]:
    """Ipopt's format, in which Pyomo's new interface passes every option that Ipopt's command line lacks."""
    data = read_bytes(path)
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    for count, line in enumerate(decode(data).splitlines(), start=1):
        if words := _COMMENT.sub("", line).split(maxsplit=1):
            place = f"{path}, line {count}"
            if canonical(words[0]) == "plugin":
                raise ConfigError(
                    f"{place}: a file of options never runs code, so set plugin in nlpkit_options"
                )
            yield place, words[0], _unquoted("".join(words[1:]).strip())


def _in_text(text: str) -> Iterator[tuple[str, str]]:
    """Each key with its value, which is empty if it is missing."""
    position = 0
    while match := _SETTING.match(text, position):
        yield match[1], _unquoted(match[2])
        position = match.end()
    if rest := text[position:].strip():
        yield rest.partition("=")[0].strip() or rest, ""


def _in_arguments(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """A `key=value` that is one argument may hold spaces with no quotes, as Pyomo writes it."""
    loose: list[str] = []
    for argument in arguments:
        if match := _WHOLE_SETTING.fullmatch(argument):
            yield from _in_text(" ".join(loose))
            yield match[1], _unquoted(match[2])
            loose = []
        else:
            loose.append(argument)
    yield from _in_text(" ".join(loose))


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
