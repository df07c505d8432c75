"""The problems that several benchmarks share."""

import os

import nlpkit
from nlpkit.study import load_study

#: `figures.py --every N` sets this variable, for a quick trial on every Nth problem.
EVERY = int(os.environ.get("NLPKIT_BENCHMARK_EVERY", "1"))


def sampled(problems):
    """All of these problems, or a part of them in a quick trial."""
    return list(problems)[::EVERY]


def hock_schittkowski():
    """The names of the 104 Hock-Schittkowski problems of the shipped studies."""
    return [f"cutest:{name}" for name in sampled(load_study("peers").plan.problems)]


def chosen_problems(names):
    """The named problems or files, or else the Hock-Schittkowski problems."""
    return [nlpkit.load_problem(name) for name in names or hock_schittkowski()]
