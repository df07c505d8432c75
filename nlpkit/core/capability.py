"""What one strategy may need and another provide."""

import enum
from typing import Self


class Capability(enum.StrEnum):
    """A property of a solver that one strategy `provides()` and another `needs()`.

    A member equals its name in lower case, so `"simple_bounds"` means `Capability.SIMPLE_BOUNDS`.
    Your own strategies may agree on any other string.
    """

    #: What a strategy that provides it promises.
    description: str

    def __new__(cls, value: str, description: str) -> Self:
        member = str.__new__(cls, value)
        member._value_, member.description = value, description
        return member

    SIMPLE_BOUNDS = (
        "simple_bounds",
        "Each gap is the distance from one variable or slack to its bound, so it is linear in the step.",
    )
    REACHABLE_BOUNDS = (
        "reachable_bounds",
        "There is no barrier, so a gap may be zero and an iterate may lie on a bound.",
    )
    INTERIOR = (
        "interior",
        "Every gap stays positive. A solver has this unless it has `reachable_bounds`.",
    )
    POSITIVE_MULTIPLIERS = (
        "positive_multipliers",
        "Each product `gap * w` aims at a positive target, so the gaps' multipliers `w` stay positive.",
    )
    ADJUSTABLE_MU = (
        "adjustable_mu",
        "Another strategy can set the barrier parameter, with `run.set_mu`.",
    )
    DUAL_REGULARIZATION = (
        "dual_regularization",
        "The equalities are relaxed to `h = delta * (y - y_estimate)`, with a positive `delta`.",
    )
    PRIMAL_DUAL_STEP = (
        "primal_dual_step",
        "The step solves the whole perturbed KKT system, for the multipliers as well as the variables.",
    )
    NEGATIVE_CURVATURE = (
        "negative_curvature",
        "The step follows directions of negative curvature, so it can leave a saddle point.",
    )
    AUGMENTED_LAGRANGIAN_DESCENT = (
        "augmented_lagrangian_descent",
        "Each accepted point lowers the augmented Lagrangian that `y_estimate` and `delta` define.",
    )
    PENALTY_UPDATES = (
        "penalty_updates",
        "The penalty `1 / delta` stays while the multipliers are held, and rises when new ones are refused.",
    )
    NO_OBJECTIVE = (
        "no_objective",
        "The objective is left out, as it is during feasibility restoration.",
    )
    IGNORES_RADIUS = (
        "ignores_radius",
        "The step is the same whatever the radius, so a search can only scale it.",
    )
    OWN_MULTIPLIERS = (
        "own_multipliers",
        "The acceptance rule moves the multipliers with the point, in place of the `multipliers` slot.",
    )
    PRIMAL_DUAL_RADIUS = (
        "primal_dual_radius",
        "The radius bounds the change in the variables and the multipliers together.",
    )
    RATIO_CONTROL = (
        "ratio_control",
        "The search steers the radius by the ratio of actual to predicted progress.",
    )
    AFFINE_SCALING = (
        "affine_scaling",
        "The norm for steps counts only the bounds that the Lagrangian's gradient pushes toward.",
    )
    INERTIA = (
        "inertia",
        "Each factorization counts the matrix's negative eigenvalues, which tells whether a model is convex.",
    )
    MATRIX_FREE = (
        "matrix_free",
        "The Hessian is an operator, which gives only its products with vectors.",
    )
    HESSIAN_ENTRIES = (
        "hessian_entries",
        "The Hessian is a matrix, which can be factorized. A solver has this unless it has `matrix_free`.",
    )
