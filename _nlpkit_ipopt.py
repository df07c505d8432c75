"""The entry of the command `nlpkit-ipopt`.

It stands outside the package so that it can give its version without importing NumPy and SciPy. Pyomo waits
two seconds for the version, and a first import, with nothing compiled yet, can take longer.
"""

import sys

#: Callers read the first two words, to learn which Ipopt's options and output to expect.
_VERSION = "Ipopt 3.14.0 is the interface that this speaks. The solver is nlpkit {}, not Ipopt."


def main() -> int:
    """Run the command line of this process, and return its exit status."""
    if sys.argv[1:] in (["-v"], ["--version"]):
        from importlib.metadata import version

        print(_VERSION.format(version("nlpkit")))
        return 0

    from _nlpkit_command import load

    return int(load().main_as_ipopt())
