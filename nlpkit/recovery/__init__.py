"""Recoveries from a stall."""

from nlpkit.recovery.base import NoRecovery, Recovery
from nlpkit.recovery.restoration import Restoration

__all__ = ["NoRecovery", "Recovery", "Restoration"]
