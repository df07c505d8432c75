"""The choice among the ways to evaluate a model.

CasADi spends a few nanoseconds on each operation, but takes long to differentiate a large model. Arrays
are set up quickly, but each pass over them costs about ten microseconds, however short they are.
"""

import importlib.util

import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.problems.nl.arrays.functions import ArrayFunctions, ExpressibleArrays
from nlpkit.problems.nl.arrays.gradients import TooLarge
from nlpkit.problems.nl.arrays.imported import find_functions
from nlpkit.problems.nl.arrays.network import Network, build_network
from nlpkit.problems.nl.arrays.stages import build_stages
from nlpkit.problems.nl.coupling import widest_operand
from nlpkit.problems.nl.graph import build_graph
from nlpkit.problems.nl.mixed import MixedFunctions, split
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.translation import symbolic_functions
from nlpkit.problems.symbolic import Expressible

# On CUTEst problems and application models, the two take the same time at about this many operations a pass.
_OPERATIONS_PER_PASS = 1_200
# For a single solve, importing CasADi and differentiating count too, and arrays win from here on.
_OPERATIONS_PER_PASS_IF_SOLVED_ONCE = 100
# Over a whole solve, this many steps of CasADi's differentiation count as one operation at each point.
_STEPS_PER_OPERATION = 20
# Arrays are not even planned for a model that has fewer tokens and terms than this for each stage.
_SIZE_PER_STAGE = 100
# A model of this size that is too deep for arrays is split. Arrays then take the terms that fit
# into `_SHALLOW_STAGES` stages, and CasADi the others.
_SIZE_TO_SPLIT, _SHALLOW_STAGES = 5_000, 12
# CasADi's time for a dense Hessian grows with the cube of its width, as in a simulation with a control at
# each step. It is small up to the first width, and is minutes past the second.
_NARROW, _WIDEST_FOR_CASADI = 100, 1_000
# Over a whole solve, one stage of arrays takes as long as this much of that cube.
_CUBED_WIDTH_PER_STAGE = 10_000


def build_functions(model: Model, solved_once: bool) -> Expressible:
    """The model's functions in the way that is faster, or in arrays if CasADi is not installed."""
    if importlib.util.find_spec("casadi") is None:
        return array_functions(model) or symbolic_functions(model)
    arrays = array_functions(model, most_stages=model.size // _SIZE_PER_STAGE)
    least = _OPERATIONS_PER_PASS_IF_SOLVED_ONCE if solved_once else _OPERATIONS_PER_PASS
    if arrays is not None and _operations_per_pass(arrays) >= least:
        return arrays
    if model.n > _NARROW and (width := _width_of_deep_terms(model)) > _NARROW:
        if (arrays := array_functions(model, most_stages=width**3 / _CUBED_WIDTH_PER_STAGE)) is not None:
            return arrays
        if width > _WIDEST_FOR_CASADI:
            return symbolic_functions(model, with_hessian=False)
    if model.size >= _SIZE_TO_SPLIT and (mixed := mixed_functions(model, _SHALLOW_STAGES, least)) is not None:
        return mixed
    return symbolic_functions(model)


@np.errstate(all="ignore")
def array_functions(
    model: Model, most_stages: float = np.inf, network: Network | None = None
) -> ExpressibleArrays | None:
    """The model, or the part of it in `network`. None if it needs more stages, or too much memory."""
    stages = build_stages(network or build_network(model), most_stages) if most_stages >= 1 else None
    try:
        return None if stages is None else ExpressibleArrays(model, stages)
    except TooLarge:
        return None


@np.errstate(all="ignore")
def imported_functions(model: Model, libraries: str, file: str) -> ArrayFunctions:
    """A model that calls imported functions, which only arrays can do."""
    stages = build_stages(build_network(model), np.inf, find_functions(model.calls, libraries, file))
    assert stages is not None
    try:
        return ArrayFunctions(model, stages)
    except TooLarge:
        raise ProblemError(f"{file}: the derivatives of this model would take too much memory") from None


def mixed_functions(model: Model, most_stages: int, least_operations: float) -> MixedFunctions | None:
    """The model split between arrays and CasADi, or None if no term is too deep or arrays do not pay."""
    if (parts := split(model, most_stages)) is None:
        return None
    shallow, deep = parts
    arrays = array_functions(model, most_stages, shallow)
    if arrays is None or _operations_per_pass(arrays) < least_operations:
        return None
    return MixedFunctions(model, [arrays, symbolic_functions(deep)])


def _width_of_deep_terms(model: Model) -> int:
    """The most variables that one operation couples, in the terms that are too deep for a few stages."""
    parts = split(model, _SHALLOW_STAGES)
    return 0 if parts is None else widest_operand(*build_graph(parts[1]), model.n)


def _operations_per_pass(arrays: ArrayFunctions) -> float:
    """The work that CasADi would have, over the number of passes that arrays take."""
    if arrays.hessian is None:
        return np.inf
    model = arrays.model
    # CasADi goes through all expressions about once for each entry in a row of the Hessian. It takes all
    # the variables of an operand to be coupled, even where the operator has no curvature, like `max`.
    widest = arrays.gradients.lengths[: -1 - model.m].max(initial=0)
    steps = len(model.tokens.codes) * max(arrays.hessian.pattern.size / model.n, widest)
    operations = model.n + arrays.gradients.work + sum(stage.matrix.nnz for stage in arrays.stages)
    passes = len(arrays.stages) + len(arrays.groups)
    return float(operations + steps / _STEPS_PER_OPERATION) / passes
