"""What each setting of `default` and `sqp` gains: `python benchmarks/ablation.py`.

It runs the shipped study `ablation`, with small versions of the application models added to its problems.
"""

import tempfile
import warnings
from pathlib import Path

import application_models as models
from problem_sets import sampled
from ruamel.yaml import YAML
from tables import figure, heading, mean_ratio, row

from nlpkit.config import ConfigWarning
from nlpkit.study import run_study

STUDY = Path(__file__).resolve().parents[1] / "configs" / "studies" / "ablation.yaml"
MODELS = {
    models.flowsheet: 10,
    models.water_network: 5,
    models.power_flow: 5,
    models.batch_reactor: 40,
    models.epidemic_fit: 15,
    models.portfolio: 20,
}
#: What each setting is for. `sqp` has those in `OF_SQP` too.
PURPOSES = {
    "presolve": "Rows of one variable become bounds, and [square systems](methods.md#presolve) are found.",
    "scaling": "A model in physical units is solved in its [natural sizes](units.md).",
    "initialization.max_product": "A distant bound does not make the barrier parameter start huge.",
    "barrier": "Mehrotra's predictor-corrector picks the barrier parameter while the KKT error falls.",
    "barrier.nonconvex_error_share": "The parameter falls slowly on a nonconvex model.",
    "barrier.local_error": "Near a solution it falls as fast as Newton's method converges.",
    "step.convexification": "The Hessian's shift is predicted, and damps the step after a shortened one.",
    "step.convexification.count_barrier": "One nearly active bound does not cause a large damping.",
    "step.convexification.negligible": "A damping that no longer matters is dropped.",
    "step.convexification.blocked_threshold": "A nonconvex step that the bounds block gets a larger shift.",
    "step.negative_curvature": "Steps lead away from saddle points.",
    "step.large_multiplier": "Nearly dependent rows are met exactly.",
    "globalization.max_infeasibility_growth": "One step cannot trade a huge violation for a lower objective.",
    "globalization.search": "A square system's steps are judged by the distance to the root.",
    "globalization.search.max_length": "A step that falls short, as at a singular solution, is lengthened.",
    "globalization.search.quartic_tolerance": "On a quartic it is tripled at once.",
    "multipliers.max_lead": "The bounds' multipliers do not explode while the point is jammed.",
    "multipliers.balance": "The rows' multipliers stay consistent with the bounds'.",
    "recovery.max_restarts": "The solve begins afresh if its first scaling no longer fits.",
    "recovery.growth": "So it does if a variable has outgrown its size.",
    "recovery.max_multiplier": "So it does if the multipliers have exploded, for lack of an interior.",
    "recovery.first.patience": "A trust-region method takes over from a slow solve, as from a stalled one.",
    "recovery.first.retry_if_worse": "It also tries again if a feasible start has led to a worse objective.",
    "recovery.first.gentle": "Complementarity constraints are relaxed, which gives them an interior.",
    "recovery.first.first.patience": "Restoration begins when the violation hardly falls.",
    "recovery.first.first.max_escapes": "Restoration leaves saddle points of the violation.",
    "recovery.first.first.step": "Restoration damps its steps as the main method does.",
}
OF_SQP = (
    "presolve",
    "scaling",
    "step.convexification",
    "globalization.max_infeasibility_growth",
    "globalization.search.max_length",
    "globalization.search.quartic_tolerance",
    "recovery.max_restarts",
    "recovery.first.patience",
    "recovery.first.first.patience",
)


def gains(study, folder):
    """For each setting: the problems that it wins, and the iterations without it over those with it."""
    runs = run_study(study, folder, jobs=2, report=False).runs
    solved = {
        name: own[own.solved].set_index("problem").iterations + 1 for name, own in runs.groupby("solver")
    }
    (base,) = (counts for name, counts in solved.items() if "=" not in name)
    return {
        name.partition("=")[0]: f"{len(base) - len(counts):+}, {mean_ratio((counts / base).dropna())}"
        for name, counts in solved.items()
        if counts is not base
    }


def main(folder):
    warnings.simplefilter("ignore", ConfigWarning)  # A part is reset to its defaults on purpose.
    study = YAML(typ="safe").load(STUDY)
    problems = [f"cutest:{name}" for name in study["problems"][0]["cutest"]]
    for make, size in MODELS.items():
        problems.append(str(folder / f"{make.__name__}.nl"))
        make(size).write(problems[-1])
    study["problems"] = sampled(problems)
    of_sqp = {"base": "sqp", "vary": {key: study["vary"][key] for key in OF_SQP}}
    columns = gains(study, folder / "default"), gains(study | of_sqp, folder / "sqp")
    figure("ablation")
    heading("Setting", "What it is for", "`default`", "`sqp`")
    for key in study["vary"]:
        row(f"`{key}`", PURPOSES[key], *(column.get(key, "") for column in columns))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
