"""Ipopt's options in nlpkit's terms, so that a script written for Ipopt runs unchanged.

An option that changes the answer, or what a success promises, is honoured or refused. One that only steers
the method is mapped where the config has a counterpart, and is otherwise ignored with a warning.
"""

import math
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

from nlpkit.barrier import Adaptive, Monotone
from nlpkit.config import Config, load_solver
from nlpkit.config.advice import warn
from nlpkit.config.document import Section
from nlpkit.core.options import options_of
from nlpkit.core.strategy import Strategy
from nlpkit.errors import ConfigError
from nlpkit.interfaces.ipopt_names import NAMES, is_ipopts
from nlpkit.interfaces.ipopt_settings import Settings
from nlpkit.scaling import GradientScaling, NaturalScaling, NoScaling
from nlpkit.solver import Solver
from nlpkit.support.names import brief, canonical, unknown_name

#: Ipopt prints a row for each iteration from this `print_level` on.
TABLE_LEVEL = 5
#: Ipopt reads 1d-8 as 1e-8.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")
#: Ipopt takes any `tol`, and ours is relative. A tighter one keeps the promise of a looser one.
_LOOSEST_TOLERANCE = 0.5
_SWITCH = {"0": False, "no": False, "false": False, "1": True, "yes": True, "true": True}

Reader = Callable[[str], Any]


def number(text: str) -> float:
    """A number as Ipopt reads it."""
    if math.isnan(value := float(_FORTRAN_EXPONENT.sub("e", text))):
        raise ValueError(text)
    return value


def whole_number(text: str) -> int:
    """An integer, which may be written as 1e3."""
    if not (value := number(text)).is_integer():
        raise ValueError(text)
    return int(value)


def switch(text: str) -> bool:
    """Yes or no, in any of the usual spellings."""
    return _SWITCH[text.lower()]


def _positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError(text)
    return value


def _tolerance(text: str) -> float:
    return value if (value := number(text)) < 1 else _LOOSEST_TOLERANCE


def _prints_table(level: str) -> bool:
    return number(level) >= TABLE_LEVEL


def _one_of(*words: str) -> Reader:
    return lambda text: words[words.index(canonical(text))]


def _is_differenced(text: str) -> bool:
    return bool(_one_of("exact", "finite_difference_values")(text) != "exact")


#: The options that are one of ours by another name: an argument of a solve, or a key of every config.
SYNONYMS: dict[str, tuple[str, Reader]] = {
    "tol": ("tolerance", _tolerance),
    "acceptable_tol": ("termination.acceptable_tolerance", number),
    "max_iter": ("max_iterations", whole_number),
    "maxit": ("max_iterations", whole_number),
    "max_cpu_time": ("time_limit", number),
    "max_wall_time": ("time_limit", number),
    "print_level": ("verbose", _prints_table),
    "outlev": ("verbose", _prints_table),
    "hessian_approximation": ("hessian", _one_of("exact", "limited_memory")),
    "warm_start_init_point": ("warm_start", switch),
}

#: The options that have a counterpart in some configs. A value outside our option's range is ignored too.
_COUNTERPARTS: dict[str, tuple[str, Reader]] = {
    "acceptable_iter": ("termination.acceptable_iterations", lambda text: whole_number(text) or sys.maxsize),
    "constr_viol_tol": ("termination.constr_viol_tol", _positive),
    "diverging_iterates_tol": ("termination.unbounded", _positive),
    "mu_init": ("barrier.initial", _positive),
    "barrier_tol_factor": ("barrier.tolerance_factor", _positive),
    "mu_linear_decrease_factor": ("barrier.linear_factor", _positive),
    "mu_superlinear_decrease_power": ("barrier.power", _positive),
    "tau_min": ("barrier.min_boundary_fraction", _positive),
    "bound_push": ("initialization.push", _positive),
    "bound_frac": ("initialization.box_fraction", _positive),
    "slack_bound_push": ("initialization.slack_push", _positive),
    "warm_start_bound_push": ("initialization.warm_push", _positive),
    "bound_mult_init_val": ("initialization.gap_multiplier", _positive),
    "constr_mult_init_max": ("initialization.max_multiplier", number),
    "nlp_scaling_max_gradient": ("scaling.max_gradient", _positive),
    "nlp_scaling_min_value": ("scaling.min_factor", number),
    "max_soc": ("globalization.search.corrections", whole_number),
    "limited_memory_max_history": ("hessian.memory", whole_number),
}

#: For each `nlp_scaling_method`, the scalings that do as it asks, and the one to take if the config's is not.
_SCALINGS: dict[str, tuple[type[Strategy], str]] = {
    "none": (NoScaling, "none"),
    "user_scaling": (NaturalScaling, "natural"),
    "gradient_based": (GradientScaling, "gradient"),
    "equilibration_based": (GradientScaling, "gradient"),
}

#: The options that `Settings` itself acts on, as fields of the same names.
_FIELDS: dict[str, Reader] = {
    "obj_scaling_factor": number,
    "nlp_scaling_method": _one_of(*_SCALINGS),
    "nlp_lower_bound_inf": number,
    "nlp_upper_bound_inf": number,
    "bound_relax_factor": number,
    "honor_original_bounds": switch,
    "gradient_approximation": _is_differenced,
    "jacobian_approximation": _is_differenced,
    "constr_viol_tol": _positive,
    "dual_inf_tol": _positive,
    "compl_inf_tol": _positive,
    "acceptable_constr_viol_tol": _positive,
    "acceptable_dual_inf_tol": _positive,
    "acceptable_compl_inf_tol": _positive,
}

_READERS: dict[str, Reader] = {name: read for name, (_, read) in (SYNONYMS | _COUNTERPARTS).items()}
# The option `sb` hides Ipopt's banner, and we have none to hide.
_READERS |= _FIELDS | {"mu_strategy": _one_of("monotone", "adaptive"), "mu_target": number, "sb": switch}


def translate(
    options: Mapping[str, Any], config: Config = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """What Ipopt's options ask of a solve with this config. The `overrides` win over the options.

    Raises `ConfigError` for a name that Ipopt lacks, a bad value, or an option that we cannot honour. The
    options that have no effect are named in one `ConfigWarning`.
    """
    values = _read(options)
    ours: dict[str, Any] = {}
    for name, value in values.items():
        if name in SYNONYMS:
            key = SYNONYMS[name][0]
            ours[key] = min(value, ours.get(key, value)) if key == "time_limit" else value
    taken = {key: ours.pop(key, None) for key in ("tolerance", "max_iterations", "time_limit")}
    verbose, warm_start = ours.pop("verbose", None), ours.pop("warm_start", False)
    used = {*SYNONYMS, *_FIELDS, "mu_target", "sb"}
    if abs(values.get("obj_scaling_factor", 1)) != 1:
        used.remove("obj_scaling_factor")  # Its sign is honoured, and its size does not move the solution.

    # Strategies are chosen first, since the choice decides which options exist.
    changes = _merged(ours, overrides)
    solver = load_solver(config, changes)
    chosen = {}
    if "mu_strategy" in values and type(solver.barrier) in (Monotone, Adaptive):
        used.add("mu_strategy")
        if isinstance(solver.barrier, Adaptive) != (values["mu_strategy"] == "adaptive"):
            chosen["barrier"] = values["mu_strategy"]
    if "nlp_scaling_method" in values:
        kind, label = _SCALINGS[values["nlp_scaling_method"]]
        if not isinstance(solver.scaling, kind):
            chosen["scaling"] = label
    if chosen:
        solver = load_solver(config, changes := _merged(chosen, changes))

    tuned = {}
    for name, (key, _) in _COUNTERPARTS.items():
        if name in values and _accepts(solver, key, values[name]):
            used.add(name)
            tuned[key] = values[name]
    if tuned:
        solver = load_solver(config, changes := _merged(tuned, changes))

    if ignored := [str(typed) for typed in options if canonical(str(typed)) not in used]:
        warn([f"these options of Ipopt's have no counterpart, and are ignored: {', '.join(ignored)}"])
    fields = {name: value for name, value in values.items() if name in _FIELDS}
    return Settings(
        solver=solver, overrides=changes, verbose=verbose, warm_start=warm_start, **taken, **fields
    )


def _read(options: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each option that means something here."""
    values = {}
    for typed, given in options.items():
        name, place = canonical(str(typed)), getattr(options, "places", {}).get(typed, "Ipopt's options")
        if name == "linear_solver" and not is_ipopts(name, given):
            raise ConfigError(f"{place}: Ipopt has no linear solver {brief(given)}")
        if not is_ipopts(name, given):
            raise ConfigError(f"{place}: {unknown_name('option', typed, NAMES)}")
        if name in _READERS:
            values[name] = converted(_READERS[name], given, f"{place}: {name} cannot be")
        if name == "mu_target" and values[name] != 0:
            raise ConfigError(
                f"{place}: mu_target asks for the solution of a barrier problem, which nlpkit does not "
                "return. Leave it out, or add the barrier terms to the objective."
            )
        if name == "obj_scaling_factor" and values[name] == 0:
            raise ConfigError(f"{place}: obj_scaling_factor cannot be 0. Take the objective out instead.")
    return values


def converted(read: Reader, value: Any, refusal: str) -> Any:
    """The value as `read` takes it, or an error that begins with `refusal`."""
    try:
        return read(str(value))
    except (ValueError, KeyError):
        raise ConfigError(f"{refusal} {brief(value)}") from None


def _merged(ours: Mapping[str, Any], theirs: Mapping[str, Any] | None) -> Section:
    """Both sets of overrides. The second wins, and keeps its places for messages."""
    merged, keys = Section(), {canonical(str(key)) for key in theirs or ()}
    merged |= {key: value for key, value in ours.items() if key not in keys} | dict(theirs or {})
    merged.places |= getattr(theirs, "places", {})
    return merged


def _accepts(solver: Solver, key: str, value: Any) -> bool:
    """Whether the solver has an option at this dotted key that can take the value."""
    *path, name = key.split(".")
    holder: Any = solver
    for part in path:
        holder = getattr(holder, part, None)
    if not isinstance(holder, Strategy) or name not in (options := options_of(type(holder))):
        return False
    try:
        options[name].convert(value)
    except ConfigError:
        return False
    return True
