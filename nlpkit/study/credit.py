"""Who earned a run. A handover replaces some slots, so a run that it finishes is no credit to them."""

from collections.abc import Iterable, Sequence

from nlpkit.study.plan import Entry, Plan

#: The slots that a handover replaces.
REPLACED = ("barrier", "step", "globalization", "multipliers")
#: What stands for the phase that finished a run, if an earlier release stored the run without it.
UNKNOWN = "unknown"


def is_handovers(finished_by: object) -> bool:
    """Whether a phase is a handover, or lies within one."""
    return "handover" in str(finished_by).split(".")


def may_hand_over(entry: Entry) -> bool:
    """Whether a solver has a handover, or a user's code in which one could hide."""
    return entry.has_own_code or "python" in entry.config or "handover" in str(entry.config.get("recovery"))


def are_replaced(paths: Iterable[str]) -> bool:
    """Whether any of these dotted keys lies in a slot that a handover replaces."""
    return any(path.partition(".")[0] in REPLACED for path in paths)


def share_a_method(entries: Sequence[Entry]) -> bool:
    """Whether configs agree in every slot that a handover replaces."""
    # A config with an unnamed strategy is stored as one text, so there any difference counts.
    methods = [[entry.config.get(key) for key in (*REPLACED, "python")] for entry in entries]
    return all(method == methods[0] for method in methods)


def counts_handover(plan: Plan, compared: Sequence[Entry] = ()) -> bool:
    """Whether the handover's runs count as solved in a study, or in a comparison of some of its solvers.

    Unless the study says, they count only where the slots that a handover replaces are not under test.
    """
    if plan.count_handover is not None:
        return plan.count_handover
    if compared and not any(entry.is_peer for entry in compared):
        return share_a_method(compared)
    configs = [entry for entry in plan.entries if not (entry.is_peer or entry.refusal)]
    if len(configs) == 1 and configs[0].has_own_code:  # The user's strategy may be in one of those slots.
        return False
    return share_a_method(configs) and not are_replaced(plan.factors)
