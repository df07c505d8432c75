"""Checking a strategy against the contract of its slot."""

from nlpkit.testing.checking import check_strategy
from nlpkit.testing.contract import ContractError

__all__ = ["ContractError", "check_strategy"]
