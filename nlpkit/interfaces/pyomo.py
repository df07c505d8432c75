"""A Pyomo solver that runs in Pyomo's own process, so that a loop of solves pays for the imports once."""

import io
import sys
import time
from pathlib import Path
from typing import Any

import attrs
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.ASL import ASL

import nlpkit
from nlpkit.core import registry
from nlpkit.core.result import Result
from nlpkit.interfaces.ampl import answer
from nlpkit.interfaces.ampl_options import options_from
from nlpkit.interfaces.ipopt_names import LINEAR_SOLVERS
from nlpkit.interfaces.pyomo_models import PyomoHost, refuse_complementarity
from nlpkit.linear_solver import LinearSolver
from nlpkit.support.names import find_name


class _Log(io.StringIO):
    """Keeps what is written, and shows it as it comes if asked to."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self._shown = shown

    def write(self, text: str) -> int:
        if self._shown:
            print(text, end="", flush=True)
        return super().write(text)


def _plain(value: Any) -> Any:
    """Pyomo turns each dict among the options into a `Bunch`, which answers None to any attribute."""
    return {key: _plain(part) for key, part in value.items()} if isinstance(value, Bunch) else value


@SolverFactory.register("nlpkit", doc="nlpkit's nonlinear solvers, in this process")
class PyomoSolver(ASL):  # type: ignore[misc]
    """It is used like any of Pyomo's solvers, and takes the options of `nlpkit STUB -AMPL`.

    Pyomo writes the `.nl` file and reads the `.sol` file as usual, so duals and suffixes work as with Ipopt.
    With `solve(model, warmstart=True)`, each variable and constraint starts from the multiplier that it had
    in this solver's last solve, unless the model exports multipliers of its own.
    """

    #: The whole result of the last solve, in the order of the `.nl` file.
    result: Result | None = None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**{"type": "nlpkit", **settings})
        self._multipliers = ComponentMap()
        self._capabilities.update({"integer": False, "sos1": False, "sos2": False})

    def executable(self) -> str:
        """The interpreter that solves."""
        return sys.executable

    def version(self) -> tuple[int, ...]:
        """The version of nlpkit."""
        return tuple(int(part) for part in nlpkit.__version__.split(".") if part.isdigit())

    def warm_start_capable(self) -> bool:
        """True: see the class's description."""
        return True

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether the option `linear_solver` can have this value. Ipopt's values are taken, and ignored."""
        return find_name(linear_solver, [*LINEAR_SOLVERS, *registry.strategies(LinearSolver)]) is not None

    def _presolve(self, model: Any, **settings: Any) -> None:
        options = options_from({key: _plain(value) for key, value in self.options.items() if key != "solver"})
        limits = [limit for limit in (options.time_limit, settings.get("timelimit")) if limit is not None]
        is_read = settings.get("tee") or settings.get("logfile") or settings.get("keepfiles")
        self._settings = attrs.evolve(
            options,
            time_limit=min(map(float, limits), default=None),
            warm_start=settings.pop("warmstart", False) or options.warm_start,
            verbose=options.verbose and bool(is_read),
        )
        # The step of Pyomo's that is skipped here rewrites any complementarity condition in the model.
        refuse_complementarity(model)
        self._instance = None
        SystemCallSolver._presolve(self, model, **settings)
        maps = (
            model.solutions.symbol_map if hasattr(model, "solutions") else getattr(model, "._symbol_maps", {})
        )
        self._components = maps[self._smap_id].bySymbol if self._smap_id in maps else {}

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        """Name the files. Nothing is run."""
        self._soln_file = self._results_file = str(Path(problem_files[0]).with_suffix(".sol"))
        log_file = self._log_file or TempfileManager.create_tempfile(suffix="_nlpkit.log")
        return Bunch(cmd=["nlpkit", problem_files[0], "-AMPL"], log_file=log_file)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        start, log = time.perf_counter(), _Log(self._tee)
        host = PyomoHost(self._components, self.result, self._multipliers)
        try:
            self.result = answer(Path(self._problem_files[0]), self._settings, log, host)
        except BaseException:
            TempfileManager.pop(remove=not self._keepfiles)  # Pyomo does so only after a solve that ends.
            raise
        self._last_solve_time = time.perf_counter() - start
        self._multipliers = host.multipliers_in(self.result)
        return 0, log.getvalue()

    def process_output(self, rc: int) -> Any:
        """Read the results, and put back any colon within a name, which Pyomo's reader has escaped."""
        results = super().process_output(rc)
        results.solver.message = str(results.solver.message).replace("\\x3a", ":")
        return results
