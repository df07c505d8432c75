"""From a study file to a study that is ready to run. Every error in it shows before the first run."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from nlpkit.config.advice import warn
from nlpkit.config.comparing import differences
from nlpkit.config.draft import located
from nlpkit.errors import ConfigError
from nlpkit.study.base_config import BASE, Reset
from nlpkit.study.classes import by_name, read_classes
from nlpkit.study.comparisons import read_contrasts, read_measures, tolerance_warnings
from nlpkit.study.plan import Entry, Plan, Starts
from nlpkit.study.published import read_published
from nlpkit.study.reading import Plugins, Reading, StudyFile
from nlpkit.study.settings import Settings
from nlpkit.study.sources import Finder, Source, named_apart
from nlpkit.study.task import PackedMethod
from nlpkit.study.variants import Factor, Variant
from nlpkit.support.names import brief

MAX_SOLVERS = 2000
MAX_RUNS = 1_000_000


@attrs.frozen
class Study:
    """A checked study: its plan, with its problems and solvers in a form that other processes can load."""

    name: str
    plan: Plan = attrs.field(repr=False)
    sources: Mapping[str, Source] = attrs.field(repr=False)
    methods: Mapping[str, PackedMethod] = attrs.field(repr=False)


def load_study(study: StudyFile, *, plugins: Plugins = (), allow_code: bool = False) -> Study:
    """Read a study from a YAML file, the name of a shipped study, or a mapping with the same keys.

    `plugins` are Python files or modules with your own strategies. `allow_code` lets the study run the
    Python code that it names as problems or plugins. Raises `ConfigError`, which names the file, line and
    key. Each warning of the study or of a config is issued as a `ConfigWarning`.
    """
    reading = Reading(study, Settings, plugins, allow_code, ["classes", "contrasts", "measures"])
    factors = [reading.factor(*varied) for varied in reading.varied()]
    variants = _variants(reading, factors)
    classes = read_classes(reading.keys, Finder(reading.folder, allow_code))
    listed = reading.sources() if reading.keys.items("problems") or not classes else []
    sources = named_apart([*listed, *(source for members in classes.values() for source in members)])
    warnings = [*reset_warnings(factors), *tolerance_warnings(variants, reading.settings.solved_at)]
    loaded = assemble(reading, variants, sources, warnings=warnings, classes=by_name(classes, sources))
    plan = loaded.plan
    published = read_published(reading.keys, [entry.name for entry in plan.entries], sources)
    plan = attrs.evolve(
        plan,
        published=tuple(published),
        contrasts=read_contrasts(reading.keys, plan),
        measures=read_measures(reading.keys, plan),
    )
    own = [(entry.name, text) for entry in plan.entries for text in entry.warnings]
    told = {f"{reset}." for reset in _resets(factors)}
    warn([*plan.warnings, *(f"solver {name}: {text}" for name, text in own if text not in told)])
    return attrs.evolve(loaded, plan=plan)


def reset_warnings(factors: Iterable[Factor]) -> list[str]:
    """A warning for each value of `vary` that resets the base's own part."""
    return [reset.in_full() for reset in _resets(factors)]


def _resets(factors: Iterable[Factor]) -> list[Reset]:
    return list(dict.fromkeys(one for factor in factors for some in factor.resets.values() for one in some))


def assemble(
    reading: Reading[Any], variants: Sequence[Variant], sources: Mapping[str, Source], **fields: Any
) -> Study:
    """The study of these solvers on these problems. `fields` replace those of its plan."""
    settings, keys = reading.settings, reading.keys
    if (count := len(sources) * len(variants) * (settings.random_starts + 1)) > MAX_RUNS:
        raise located(reading.source, (), f"{count:,} runs, which is more than the limit of {MAX_RUNS:,}")
    [(name, uses)] = Counter(variant.entry.name for variant in variants).most_common(1)
    if uses > 1:
        key = "configs" if name in reading.configs() else "vary"
        raise keys.error(key, f"two solvers are named {brief(name)}")
    entries = _with_differences(reading, variants)
    plan = Plan(
        title=keys.text("title", reading.name),
        description=keys.text("description"),
        problems={problem: source.key for problem, source in sources.items()},
        origins={problem: source.origin for problem, source in sources.items()},
        entries=entries,
        factors=_levels(entries),
        is_grid=settings.design == "grid",
        starts=Starts(count=settings.random_starts, seed=settings.seed, spread=settings.spread),
        solved_at=settings.solved_at,
        count_handover=settings.count_handover,
    )
    methods = {variant.entry.name: variant.method for variant in variants if variant.method}
    return Study(reading.name, attrs.evolve(plan, **fields), sources, methods)


def _variants(reading: Reading[Settings], factors: list[Factor]) -> list[Variant]:
    keys, builder, is_grid = reading.keys, reading.builder, reading.settings.design == "grid"
    configs = reading.configs()
    combine = math.prod if is_grid else sum
    if (count := combine(len(factor.values) for factor in factors) + len(configs)) > MAX_SOLVERS:
        problem = f"{count:,} configs, which is more than the limit of {MAX_SOLVERS:,}"
        raise keys.error("vary" if factors else "configs", problem)

    if factors and is_grid:
        variants = [*builder.grid(factors), *reading.listed()]
        variants = _with_base(variants, builder.unchanged(), must_run=bool(reset_warnings(factors)))
    elif factors:
        variants = [*builder.one_at_a_time(factors), *reading.listed()]
    elif "base" in keys.values or not (configs or keys.items("peers")):
        variants = [builder.unchanged(), *reading.listed()]
    else:
        variants = list(reading.listed())
    if all(variant.entry.refusal for variant in variants):
        raise ConfigError(f"every solver of the study is refused. {variants[0].entry.refusal}")
    return variants


def _with_base(variants: list[Variant], base: Variant, must_run: bool) -> list[Variant]:
    """The variants, with the one that equals the base marked. If none does and it must run, it is added."""
    for place, variant in enumerate(variants):
        if base.method is not None and variant.entry.key == base.entry.key:
            return [*variants[:place], variant.with_entry(is_base=True), *variants[place + 1 :]]
    if any(variant.entry.name == base.entry.name for variant in variants):
        base = base.with_entry(name=f"{base.entry.name} (the base)")
    return [base, *variants] if must_run else variants


def _with_differences(reading: Reading[Any], variants: Sequence[Variant]) -> tuple[Entry, ...]:
    """The entries, each with where it differs from the base, or from the first config if there is none."""
    is_varied = any(variant.entry.levels or variant.entry.is_base for variant in variants)
    reference = reading.builder.unchanged().solver if is_varied else None
    reference = reference or next((variant.solver for variant in variants if variant.solver), None)
    return tuple(
        attrs.evolve(entry, differences=tuple(map(str, differences(reference, solver))))
        if solver and reference
        else entry
        for entry, _, solver in variants
    )


def _levels(entries: Iterable[Entry]) -> dict[str, list[str]]:
    """The labels of each factor. Effects are measured against the first, so `base` comes first."""
    levels: dict[str, dict[str, None]] = {}
    for entry in entries:
        for factor, level in entry.levels.items():
            levels.setdefault(factor, {})[level] = None
    return {factor: sorted(labels, key=lambda label: label != BASE) for factor, labels in levels.items()}
