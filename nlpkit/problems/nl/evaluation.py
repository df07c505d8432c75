"""The choice between the two ways to evaluate a model.

Both spend about the same on arithmetic, and differ in their overhead. CasADi's comes once, as it
differentiates. That of arrays comes at every point, with each pass over them, however short they are. So the
reader forecasts both, and takes the smaller. Where the choice flips, the two cost about the same.
"""

import importlib.util

import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.problems.nl.arrays.functions import ArrayFunctions, ExpressibleArrays
from nlpkit.problems.nl.arrays.gradients import TooLarge
from nlpkit.problems.nl.arrays.imported import find_functions
from nlpkit.problems.nl.arrays.network import build_network
from nlpkit.problems.nl.arrays.stages import build_stages
from nlpkit.problems.nl.colours import colours_of, widest_operand
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.translation import symbolic_functions
from nlpkit.problems.symbolic import Expressible

# The measured seconds for one pass over arrays, and for importing CasADi.
_PASS, _IMPORT = 8e-6, 0.07
# CasADi builds its graph, sweeps it once for each colour, and takes cubic time over a dense Hessian. These
# are the seconds for each token, for each token and colour, and for each unit of that cube.
_BUILDING, _SWEEPING, _DENSE = 3e-6, 7e-7, 2e-7
# One solve, with the planning of its arrays, is worth about this many points.
_POINTS_OF_A_SOLVE = 70
# A problem that may be solved again and again counts as this many points, if CasADi is ready within
# `_PATIENCE` seconds. A longer wait must be repaid by the first solve.
_POINTS_OF_MANY, _PATIENCE = 2_000, 1.5
# CasADi takes minutes for a Hessian with more colours than this.
_MOST_COLOURS = 1_000


def build_functions(model: Model, solved_once: bool) -> Expressible:
    """The model's functions in the way that is faster, or in arrays if CasADi is not installed."""
    if importlib.util.find_spec("casadi") is None:
        return array_functions(model) or symbolic_functions(model)
    # The plan for arrays shows the sparsity. Terms that are too deep for a quick plan are left out of it.
    arrays, is_whole = _planned(model, _affordable_passes(model, 1, solved_once=True))
    colours = 1.0 if arrays is None else colours_of(arrays)
    if not is_whole:
        colours = max(colours, widest_operand(model))
    most_passes = _affordable_passes(model, colours, solved_once)
    if not is_whole:
        arrays = array_functions(model, most_passes)
    if arrays is not None and len(arrays.stages) + len(arrays.groups) <= most_passes:
        return arrays
    return symbolic_functions(model, has_hessian=colours <= _MOST_COLOURS)


def _affordable_passes(model: Model, colours: float, solved_once: bool) -> float:
    """The number of passes over arrays at which the two ways cost the same."""
    seconds = _BUILDING * model.size + _SWEEPING * len(model.tokens.codes) * colours + _DENSE * colours**3
    if solved_once:
        return (seconds + _IMPORT) / (_PASS * _POINTS_OF_A_SOLVE)
    return seconds / (_PASS * (_POINTS_OF_MANY if seconds < _PATIENCE else _POINTS_OF_A_SOLVE))


def array_functions(model: Model, most_passes: float = np.inf) -> ExpressibleArrays | None:
    """The model in arrays. None if it is too deep for so many passes, or would take too much memory."""
    arrays, is_whole = _planned(model, most_passes)
    return arrays if is_whole else None


@np.errstate(all="ignore")
def _planned(model: Model, most_passes: float) -> tuple[ExpressibleArrays | None, bool]:
    """Arrays for the terms that are shallow enough, and whether those are all."""
    # Every stage but the last takes a pass for its forms, and at least one for its nodes.
    stages, is_whole = build_stages(build_network(model), (most_passes + 1) / 2)
    try:
        return ExpressibleArrays(model, stages), is_whole
    except TooLarge:
        return None, False


@np.errstate(all="ignore")
def imported_functions(model: Model, libraries: str, file: str) -> ArrayFunctions:
    """A model that calls imported functions, which only arrays can do."""
    stages, _ = build_stages(build_network(model), np.inf, find_functions(model.calls, libraries, file))
    try:
        return ArrayFunctions(model, stages)
    except TooLarge:
        raise ProblemError(f"{file}: the derivatives of this model would take too much memory") from None
