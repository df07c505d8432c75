"""The entry point: it chooses AMPL's protocol or our commands, and turns bad input into a message."""

import gc
import sys
from collections.abc import Callable, Sequence

from nlpkit.cli.streams import close_stdout, plain_warnings, tolerant_streams
from nlpkit.display.table import printable
from nlpkit.errors import InputError, MissingExtraError
from nlpkit.support.userfiles import describe_failure

BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of this process, and return its exit status."""
    return _run(_dispatch, argv)


def main_as_ipopt(argv: Sequence[str] | None = None) -> int:
    """The same for the command `nlpkit-ipopt`."""
    from nlpkit.interfaces.ipopt_command import main as speak_ipopt

    return _run(speak_ipopt, argv)


def _run(command: Callable[[list[str]], int], argv: Sequence[str] | None) -> int:
    if argv is None:
        gc.freeze()  # Imported objects live until the end, so the garbage collector can skip them.
    with tolerant_streams(), plain_warnings():
        try:
            status = command(list(sys.argv[1:] if argv is None else argv))
        except Exception as error:
            if (message := _explain(error)) is None:
                raise
            print("Error:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
            status = BAD_INPUT
    if argv is None:
        close_stdout()
    return status


def _dispatch(arguments: list[str]) -> int:
    if "-AMPL" in arguments or arguments in (["-v"], ["--version"], ["-="]):
        from nlpkit.interfaces.ampl import main as speak_ampl

        return speak_ampl(arguments)

    from nlpkit.cli.app import app

    try:
        app(arguments, prog_name="nlpkit")
    except SystemExit as stop:
        if not isinstance(stop.code, int | None):
            raise
        return stop.code or 0
    return 0


def _explain(error: Exception) -> str | None:
    """The message for a fault in the user's input or code. None for a fault of our own."""
    if isinstance(error, InputError | MissingExtraError):
        return str(error)
    if (failure := describe_failure(error)) is not None:
        return failure
    if isinstance(error, MemoryError):
        return "there is not enough memory for this problem"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return None
