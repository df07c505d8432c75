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
from nlpkit.interfaces.ipopt_options import (
    SYNONYMS,
    TABLE_LEVEL,
    Reader,
    converted,
    number,
    switch,
    translate,
    whole_number,
)
from nlpkit.interfaces.ipopt_settings import Settings
from nlpkit.solver import Solver
from nlpkit.support.names import canonical, unknown_name

# `key=value`, `key = value` or `key value`. A backslash is an ordinary character, as in Windows paths.
_SETTING = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s"'=]\S*)""")
_WHOLE_SETTING = re.compile(r"([^\s=]+)=(.+)", re.DOTALL)
_COMMENT = re.compile(r"(^|\s)#.*")
OPTION_FILE = "option_file_name"

#: Where an option was given, its name as typed, and its value.
Setting = tuple[str, str, Any]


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
    #: Ipopt's options for what its executable writes.
    print_level: float = TABLE_LEVEL
    output_file: str = ""
    file_print_level: float = TABLE_LEVEL
    file_append: bool = False
    wantsol: int = 0
    #: Its other options, unless they are just another name for one of the above.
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
_OUTPUT: dict[str, Reader] = {
    "output_file": str,
    "file_print_level": number,
    "file_append": switch,
    "wantsol": whole_number,
}
_NUMBERS = ("tolerance", "max_iterations", "time_limit")


def describe_options() -> str:
    """The answer to `-=`: a line for each keyword."""
    lines = {name: keyword["help"] for name, keyword in _KEYWORDS.items()}
    lines["SLOT[.OPTION]"] = "A change to the config, such as step=cubic. See nlpkit list."
    lines[OPTION_FILE] = "A file with one option and its value on each line."
    lines |= {theirs: f"Ipopt's way to set {ours}." for theirs, (ours, _) in SYNONYMS.items()}
    return "\n".join(f"{name:<23}{text}" for name, text in lines.items())


def read_options(environment: str, arguments: Sequence[str]) -> Options:
    """The options of both places. The command line is read last."""
    return options_of_settings(_with_files(given_in({"nlpkit_options": environment}, arguments)))


def options_from(given: Mapping[str, Any]) -> Options:
    """The options in a mapping. A config, and the value for a key of a config, may be any object."""
    settings = [("options", str(key), value) for key, value in given.items() if value is not None]
    return options_of_settings(_with_files(settings))


def given_in(variables: Mapping[str, str], arguments: Sequence[str]) -> list[Setting]:
    """The settings in these environment variables, and then those on the command line."""
    places = {name: _in_text(text) for name, text in variables.items()}
    places["the command line"] = _in_arguments(arguments)
    return [(place, *pair) for place, pairs in places.items() for pair in pairs]


def options_of_settings(settings: Iterable[Setting]) -> Options:
    """The options that these settings make. The last value of a key holds."""
    keywords: dict[str, Any] = {}
    overrides, ipopt, time_limits = Section(), Section(), {}
    own = [*_KEYWORDS, *options_of(Solver)]
    for place, typed, value in settings:
        key = name = canonical(typed)
        if key == OPTION_FILE:
            continue
        if key in _OUTPUT:
            keywords[key] = converted(_OUTPUT[key], value, f"{place}: {key} cannot be")
            continue
        if key not in SYNONYMS and is_ipopts(key, value):
            ipopt[key], ipopt.places[key] = value, place
            continue
        if key not in SYNONYMS and key.partition(".")[0] not in own:
            raise ConfigError(f"{place}: {unknown_name('option', typed, [*own, *NAMES])}")
        if isinstance(value, str) and not value:
            raise ConfigError(f"{place}: {key} needs a value, as in {key}=VALUE")
        given = value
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
            if key == "verbose":
                keywords["print_level"] = number(str(given)) if name != key else TABLE_LEVEL * keywords[key]
            if key == "time_limit":  # Each of Ipopt's two limits holds.
                time_limits[name] = keywords[key]
                keywords[key] = min(time_limits.values())
    return Options(**keywords, overrides=overrides, ipopt=ipopt)


def _with_files(settings: list[Setting]) -> list[Setting]:
    """Those of an option file come first, so that the others win.

    Pyomo's users mark an option for Ipopt's file with `OF_`. As in Ipopt, such an option wins over all.
    """
    ordered = sorted(settings, key=lambda setting: setting[1].startswith("OF_"))
    settings = [(place, typed.removeprefix("OF_"), value) for place, typed, value in ordered]
    files = [str(value) for _, typed, value in settings if canonical(typed) == OPTION_FILE]
    return [*_in_file(files[-1]), *settings] if files and files[-1] else settings


def _in_file(path: str) -> Iterator[Setting]:
    """An option on each line, whose value may hold spaces."""
    for count, line in enumerate(option_text(path).splitlines(), start=1):
        if words := _COMMENT.sub("", line).split(maxsplit=1):
            yield file_setting(f"{path}, line {count}", words[0], _unquoted("".join(words[1:]).strip()))


def option_text(path: str) -> str:
    """The content of a file of options."""
    if len(data := read_bytes(path)) > MAX_BYTES:
        raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    return decode(data)


def file_setting(place: str, name: str, value: str) -> Setting:
    """A setting from a file, after a check that a file may make it."""
    if canonical(name) == "plugin":
        raise ConfigError(f"{place}: a file of options never runs code, so set plugin in nlpkit_options")
    return place, name, value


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
