"""`nlpkit-ipopt`, which takes the arguments of Ipopt's executable and answers as that does."""

import os
import re
import sys
from collections.abc import Iterator, Sequence

import nlpkit
from nlpkit.config.advice import warn
from nlpkit.errors import ConfigError, InputError
from nlpkit.interfaces.ampl import model_path, solve_file
from nlpkit.interfaces.ampl_options import (
    OPTION_FILE,
    Setting,
    describe_options,
    file_setting,
    given_in,
    option_text,
    options_of_settings,
)
from nlpkit.interfaces.ampl_solution import solution_text, without_colons
from nlpkit.interfaces.ipopt_log import IpoptLog, outcome
from nlpkit.support.names import canonical

_USAGE = "usage: nlpkit-ipopt STUB [-AMPL] [KEY=VALUE ...]. See nlpkit-ipopt -= for the options."
#: Those of Ipopt's defaults that decide which problem is solved, or what code 1 promises.
_DEFAULTS = {"nlp_lower_bound_inf": -1e19, "nlp_upper_bound_inf": 1e19, "acceptable_constr_viol_tol": 1e-2}
#: A comment, a word in quotes, or a plain word.
_WORD = re.compile(r'#.*|"([^"\n]*)"|(\S+)')


def main(arguments: Sequence[str]) -> int:
    """Answer one call. As with Ipopt, the `.sol` file is written for `-AMPL`, `-s` or an odd `wantsol`."""
    words = [word for word in arguments if word not in ("-AMPL", "-s")]
    if words in (["-="], ["-?"], ["--help"]):
        print(describe_options() if words == ["-="] else _USAGE)
        return 0
    if not words or words[0].startswith("-"):
        raise InputError(_USAGE)
    variables = {name: os.environ.get(name, "") for name in ("nlpkit_options", "ipopt_options")}
    given = given_in(variables, words[1:])
    files = [str(value) for _, typed, value in given if canonical(typed) == OPTION_FILE] or ["ipopt.opt"]
    if not (has_file := os.path.exists(files[-1])) and files[-1] not in ("", "ipopt.opt"):
        warn([f"there is no file of options {files[-1]}, and as in Ipopt the solve goes on without it"])
    options = options_of_settings(
        [
            *(("Ipopt's defaults", *pair) for pair in _DEFAULTS.items()),
            *given,
            # Within a file, the first value of a key holds.
            *(reversed([*_in_file(files[-1])]) if has_file else ()),
        ]
    )
    path, log = model_path(words[0]), IpoptLog(sys.stdout, options.print_level)
    problem, header, result = solve_file(path, options, log)
    log.finish(problem, result)
    if len(words) < len(arguments) or options.wantsol % 2:
        # Pyomo's APPSI counts on a message of two lines.
        message = without_colons(f" \nnlpkit {nlpkit.__version__}: {outcome(result)}")
        text = solution_text(message, header, problem, result, as_ipopt=True)
        path.with_suffix(".sol").write_text(text, encoding="utf-8")
    return 0


def _in_file(path: str) -> Iterator[Setting]:
    """In Ipopt's syntax, names and values alternate, whatever the line ends."""
    words = (
        (f"{path}, line {count}", match[match.lastindex])
        for count, line in enumerate(option_text(path).splitlines(), start=1)
        for match in _WORD.finditer(line)
        if match.lastindex
    )
    for place, name in words:
        if (value := next(words, None)) is None:
            raise ConfigError(f"{place}: {name!r:.80} has no value")
        yield file_setting(place, name, value[1])
