"""The `quasi-tangential` preset against Algorithms 1 to 3 of Qiu and Chen, in their notation."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.linalg import norm
from papers.orthant import A, H, c, f, g, problem, starts

import nlpkit

# Loose enough that every branch of Algorithm 2 is taken, and that (14) can be formed without cancellation.
NU_0, NU_MIN, KAPPA, M_NU, B_1, SIGMA_1 = 1.0, 1e-2, 0.5, 100.0, 1e-3, 1.0
QIU_CHEN = {
    "extends": "quasi-tangential",
    "scaling": "none",
    "barrier": {"damping": 0},
    "initialization": {"max_multiplier": 0},
    "step": {
        "tangential": {
            "initial_nu": NU_0,
            "small_nu": NU_MIN,
            "share": KAPPA,
            "max_divisor": M_NU,
            "min_curvature": B_1,
        }
    },
    "globalization": {"switching_factor": SIGMA_1},
}
RHO = 1e-8
STARTS = [[0.2, 0.4, 1.7, 1.7], [2.2, 0.2, 1.9, 0.5], [1.6, 1.0, 2.5, 2.5]]


def h(x):
    return norm(c(x))


def iterates(x):
    """Yields `x`, `lambda`, `nu`, `zeta`, `h_max`, the step's length and its kind, without end."""
    lam, z, mu, posed, guess = np.zeros(2), np.ones(4), 0.1, None, 1e-4

    def E(mu):
        return abs(np.concatenate((g(x) + A(x) @ lam - z, x * z - mu, c(x)))).max()

    def phi(x):
        return f(x) - mu * np.log(x).sum()

    while True:
        while E(mu) <= 10 * mu:  # Algorithm 1
            mu = min(0.2 * mu, mu**1.5)
        if mu != posed:  # Algorithm 3, Step 0
            posed, nu, h_max = mu, NU_0, max(h(x), min(10, E(mu)))
        grad, W, J = g(x) - mu / x, H(x, lam) + np.diag(z / x), A(x).T
        v = -np.linalg.pinv(J) @ c(x)  # (12)
        left, q, zeta = norm(c(x) + J @ v), grad + W @ v, 0.0
        divisor = min(M_NU, (q @ q + 1) * (1 + 2 * NU_0 / B_1 * norm(W, 2)))
        nu_min = min(NU_MIN, KAPPA * min(h_max - left, h(x) - left) / divisor)
        while True:  # Algorithm 2
            lowest = np.linalg.eigvalsh(W + J.T @ J / nu)[0]
            if lowest + zeta <= 0 and nu < nu_min:
                zeta = next(guess * 8**i for i in range(40) if lowest + guess * 8**i > 0)
                guess, zeta = max(zeta / 3, B_1), zeta + B_1  # (20)
            if lowest + zeta > 0:
                t = -np.linalg.solve(W + J.T @ J / nu + zeta * np.eye(4), q)  # (14)
                is_f = -grad @ (v + t) >= SIGMA_1 * h(x) ** 2  # (15), (17)
                if norm(J @ t) <= KAPPA * ((h_max if is_f else h(x)) - left):  # (16), (18)
                    break
            nu /= 2
        d = v + t
        alpha = min([1.0, *(-max(0.99, 1 - mu) * x[d < 0] / d[d < 0])])  # (22)
        while not (
            phi(x) - phi(x + alpha * d) >= -RHO * alpha * grad @ d and h(x + alpha * d) <= h_max  # (23), (24)
            if is_f
            else h(x + alpha * d) <= (1 - RHO) * h(x) + RHO * norm(c(x) + alpha * J @ d)  # (25)
        ):
            alpha /= 2
        if not is_f:
            h_max = max(0.9 * h_max, 0.5 * h(x) + 0.5 * h(x + alpha * d))  # (28)
        lam, z, x = J @ t / nu, mu / x - z / x * d, x + alpha * d  # (21), (26)
        z = np.clip(z, mu / (1e10 * x), 1e10 * mu / x)  # (27)
        yield x, lam, nu, zeta, h_max, alpha, "f" if is_f else "h"


def test_iterates_follow_the_paper():
    seen = set()
    for start in STARTS:
        history = nlpkit.solve(problem(start), QIU_CHEN, max_iterations=8, history=True).history[1:]
        for ours, (x, lam, nu, zeta, h_max, alpha, kind) in zip(
            history, iterates(np.array(start)), strict=False
        ):
            np.testing.assert_allclose(ours.x, x, rtol=1e-6)
            np.testing.assert_allclose(ours.y, lam, rtol=1e-6)
            noted = [ours.notes.get(name, 0.0) for name in ("nu", "shift", "funnel", "length")]
            assert noted == pytest.approx([nu, zeta, h_max, alpha], rel=1e-6)
            assert ours.notes["kind"] == kind
            seen |= {kind, zeta > 0 and "shifted", nu < NU_0 and "halved", alpha == 0.5 and "backtracked"}
    assert seen >= {"f", "h", "shifted", "halved", "backtracked"}


@settings(max_examples=25)
@given(starts)
def test_the_funnel_holds_the_iterates_and_never_widens(start):
    """Lemma 3.1, and that within one barrier problem `nu` only falls and each step makes its progress."""
    config = {"extends": "quasi-tangential", "scaling": "none", "barrier": {"damping": 0}}
    history = nlpkit.solve(problem(start), config, max_iterations=40, history=True).history
    pairs = [(old, new) for old, new in itertools.pairwise(history) if "funnel" in new.notes]
    assert pairs
    for old, new in pairs:
        mu = new.notes["mu"]
        assert h(new.x) <= new.notes["funnel"] + 1e-14
        if old.notes.get("mu") == mu and "funnel" in old.notes:
            assert new.notes["funnel"] <= old.notes["funnel"]
            assert new.notes["nu"] <= old.notes["nu"]
        if new.notes["kind"] == "f":
            assert f(new.x) - mu * np.log(new.x).sum() <= f(old.x) - mu * np.log(old.x).sum() + 1e-9
        else:
            assert h(new.x) <= h(old.x) + 1e-14


def plane(rows, jacobian, curvature, values, x0):
    """The point nearest to (1, 0) at which the rows have these values."""
    return nlpkit.Problem(
        lambda x: (x[0] - 1) ** 2 + x[1] ** 2,
        x0,
        gradient=lambda x: 2 * (x - [1, 0]),
        constraints=rows,
        jacobian=jacobian,
        hessian=lambda x, weight, y: (2 * weight + curvature * y[0]) * np.eye(2),
        cl=values,
        cu=values,
    )


def circle(squared_radius, x0):
    return plane(lambda x: [x @ x], lambda x: [2 * x], 2, [squared_radius], x0)


def parallel_lines(values, x0):
    return plane(lambda x: [x.sum(), x.sum()], lambda x: np.ones((2, 2)), 0, values, x0)


@pytest.mark.parametrize(
    ("infeasible", "x"), [(circle(-1, [2, 1]), [0, 0]), (parallel_lines([1, 3], [5, 1]), [1.5, 0.5])]
)
def test_a_stationary_violation_ends_as_infeasible(infeasible, x):
    result = nlpkit.solve(infeasible, "quasi-tangential")
    assert str(result.status) == "infeasible"
    assert result.nit < 100
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_a_start_at_the_largest_violation_is_not_called_infeasible():
    result = nlpkit.solve(circle(4, [0, 0]), "quasi-tangential")
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)


def test_dependent_rows_get_the_levenberg_marquardt_step():
    x, J = np.array([5.0, 4.0]), np.ones((2, 2))  # the objective is already least along the lines
    residual = J @ x - 2
    v = -np.linalg.solve(J.T @ J + norm(residual) * np.eye(2), J.T @ residual)  # (11), with delta = 1
    history = nlpkit.solve(parallel_lines([2, 2], x), "quasi-tangential", history=True).history
    np.testing.assert_allclose(history[1].x, x + v, atol=1e-4)
    np.testing.assert_allclose(history[-1].x, [1.5, 0.5], atol=1e-6)


def test_a_cap_on_the_weight_reaches_far_dependent_rows():
    config = {"extends": "quasi-tangential", "step": {"normal": {"max_weight": 1e-2}}}
    assert nlpkit.solve(parallel_lines([1e5, 1e5], [0, 0]), config, max_iterations=10).success
