"""Putting a strategy, and each of its parts, under the contract of its slot."""

import functools
from collections.abc import Callable
from typing import Any

from nlpkit.core import Strategy, registry
from nlpkit.core.options import options_of
from nlpkit.testing import acceptance_contracts, iteration_contracts, setup_contracts, step_contracts
from nlpkit.testing.contract import Breach

CONTRACTS: dict[str, type[Strategy]] = {
    contract.slot: contract
    for contract in (
        setup_contracts.PresolveContract,
        setup_contracts.FormulationContract,
        setup_contracts.ScalingContract,
        setup_contracts.InitializationContract,
        setup_contracts.LinearSolverContract,
        iteration_contracts.BarrierContract,
        iteration_contracts.MultipliersContract,
        iteration_contracts.HessianContract,
        iteration_contracts.PreconditionerContract,
        iteration_contracts.RecoveryContract,
        iteration_contracts.TerminationContract,
        step_contracts.StepContract,
        step_contracts.ConvexificationContract,
        step_contracts.NewtonSolverContract,
        step_contracts.NormalContract,
        step_contracts.TangentialContract,
        step_contracts.TrustRegionSolverContract,
        step_contracts.CubicSolverContract,
        step_contracts.QPSolverContract,
        acceptance_contracts.GlobalizationContract,
        acceptance_contracts.SearchContract,
    )
}


class PartBreach(Breach):
    """A fault whose message already names the strategy that caused it."""


def watched(strategy: Strategy, called: set[str], key: str) -> Strategy:
    """An equivalent strategy that raises `PartBreach` at a fault, and adds its key to `called` when used."""
    cls = type(strategy)
    options = {name: getattr(strategy, name) for name in options_of(cls)}
    options |= {name: watched(part, called, f"{key}.{name}") for name, part in strategy.parts()}
    contract = CONTRACTS.get(getattr(cls, "slot", ""))
    if contract is None:
        return cls(**options)
    methods = {
        name: _attributed(method, called, key, f"{key} {registry.label_of(cls)}")
        for name, method in vars(contract).items()
        if callable(method) and not name.startswith("_")
    }
    under_contract: type[Strategy] = type(cls.__name__, (contract, cls), methods)
    return under_contract(**options)


def _attributed(method: Callable[..., Any], called: set[str], key: str, who: str) -> Callable[..., Any]:
    @functools.wraps(method)
    def attributed(*arguments: Any, **keywords: Any) -> Any:
        called.add(key)
        try:
            return method(*arguments, **keywords)
        except PartBreach:
            raise
        except Breach as breach:
            raise PartBreach(f"{who}: {breach}") from None

    return attributed
