"""Pyomo's models as problems that have Pyomo's names. Importing this registers no solver."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.opt import WriterFactory

from nlpkit.core.result import Result
from nlpkit.errors import ProblemError
from nlpkit.interfaces.ampl import Host
from nlpkit.interfaces.ampl_solution import warm_start_in, without_colons
from nlpkit.problems.nl.header import Header
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.reader import read_with_header
from nlpkit.problems.problem import Problem


def problem_of(model: Any) -> Problem:
    """A model or a block as it stands, with its variables and constraints named as Pyomo names them.

    The model is not changed, and the problem keeps no reference to it. As in any of Pyomo's `.nl` files, the
    order is Pyomo's choice, and variables that are fixed or that no active component uses are left out.
    """
    refuse_complementarity(model)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        try:
            symbols = WriterFactory("nl")(model, str(path), lambda capability: True, {})[1]
        except ValueError as error:
            raise ProblemError(f"Pyomo cannot write this model: {error}") from error
        problem = PyomoHost(symbols.bySymbol, solved_once=False).read(path)[0]
    problem.name = str(model.name or problem.name)
    problem.variable_names = list(problem.variable_names or ())
    problem.constraint_names = list(problem.constraint_names or ())
    return problem


def refuse_complementarity(model: Any) -> None:
    """Raise `ProblemError` if the model has a complementarity condition."""
    if isinstance(model, BlockData):
        for condition in model.component_data_objects(Complementarity, active=True, descend_into=pyo.Block):
            raise ProblemError(
                f"complementarity constraints are not supported, and {condition.name} is one. "
                "TransformationFactory('mpec.simple_nonlinear') turns them into ordinary constraints."
            )


class _Names(Sequence[str]):
    """Names that are made when they are read, since most solves need none."""

    def __init__(self, components: list[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._components[index]
        return _Names(chosen) if isinstance(index, slice) else chosen.name


@attrs.frozen
class PyomoHost(Host):
    """The model behind a file that Pyomo has just written, and what an earlier solve of it found."""

    #: The variables and constraints by their names in the file, such as v0 and c3.
    components: Mapping[str, Any]
    earlier: Result | None = None
    #: The multiplier that each component had in the earlier result.
    multipliers: Any = attrs.field(factory=ComponentMap)
    solved_once: bool = True

    def read(self, path: Path) -> tuple[Problem, Header, Model]:
        """The problem has Pyomo's names, and its imported functions come from the model's libraries too."""
        # Pyomo's writer leaves the libraries of the model's ExternalFunction objects in PYOMO_AMPLFUNC.
        variables = ("AMPLFUNC", "PYOMO_AMPLFUNC") if self.components else ("AMPLFUNC",)
        libraries = "\n".join(os.environ.get(name, "") for name in variables)
        problem, header, model = read_with_header(path, self.solved_once, libraries)
        if self.components:
            problem.variable_names = _Names(self._listed("v", model.n))
            problem.constraint_names = _Names(self._listed("c", model.m))
        return problem, header, model

    def warm_start(self, model: Model) -> Result | None:
        """Fixing a variable or adding a constraint renumbers the file, so multipliers go by component."""
        y, z = (
            np.array([self.multipliers.get(component, np.nan) for component in self._listed(letter, size)])
            for letter, size in (("c", model.m), ("v", model.n))
        )
        if self.earlier is None or np.isnan(z).all():
            return warm_start_in(model)
        return warm_start_in(model, attrs.evolve(self.earlier, y=np.nan_to_num(y), z=np.nan_to_num(z)))

    def worded(self, message: str) -> str:
        return without_colons(message)

    def multipliers_in(self, result: Result) -> Any:
        """A map from each component to its multiplier."""
        components = self._listed("c", len(result.y)) + self._listed("v", len(result.z))
        pairs = zip(components, [*result.y.tolist(), *result.z.tolist()], strict=True)
        return ComponentMap(pair for pair in pairs if pair[0] is not None)

    def _listed(self, letter: str, count: int) -> list[Any]:
        return [self.components.get(f"{letter}{index}") for index in range(count)]
