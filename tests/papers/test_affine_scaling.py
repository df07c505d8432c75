"""The `affine-scaling` preset against Zhu's algorithm, in the paper's notation and signs."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from papers.orthant import A, H, c, f, g, problem, starts

import nlpkit
from nlpkit.globalization import Fletcher
from nlpkit.linalg.power import estimate_norm
from nlpkit.problems import builtin

EXACT = {"solver": {"type": "more_sorensen", "tolerance": 1e-11, "max_factorizations": 100}}
ZHU = {
    "extends": "affine-scaling",
    "scaling": "none",
    "step": {"normal": EXACT, "tangential": EXACT},
    "globalization": {"norm_iterations": 1000},
}
KAPPA, KAPPA_1, KAPPA_2, TAU, BETA, M = 0.1, 0.3, 0.1, 0.01, 1e-8, 4
STARTS = [
    [1.1, 0.6, 0.3, 1.5],
    [3.0, 0.1, 2.0, 0.05],
    [0.06, 0.08, 0.89, 0.8],
    [0.54, 0.64, 1.91, 0.09],
    [2.02, 0.14, 0.09, 0.89],
]


def scaling(x):
    """`D^-1` and the multipliers (2.4), by trying every choice until the signs agree with it."""
    for at_bound in itertools.product([True, False], repeat=len(x)):
        S = np.diag(np.sqrt(np.where(at_bound, x, 1.0)))
        lam = np.linalg.lstsq(S @ A(x), S @ g(x), rcond=None)[0]
        if np.array_equal(g(x) - A(x) @ lam >= 0, at_bound):
            return S, lam
    raise AssertionError("no choice agrees with its multipliers")


def F(x, rho):
    return f(x) - scaling(x)[1] @ c(x) + rho * c(x) @ c(x)  # (2.10)


def in_ball(gradient, hessian, basis, radius):
    """The minimizer of a quadratic over the span of orthonormal columns, within a radius."""
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    slopes = vectors.T @ basis.T @ gradient
    shift = max(0.0, 1e-12 - values[0])
    if norm(slopes / (values + shift)) > radius:
        shift = scipy.optimize.brentq(lambda s: norm(slopes / (values + s)) - radius, shift, 1e12, xtol=1e-15)
    return -basis @ vectors @ (slopes / (values + shift))


def to_boundary(x, d, theta):
    return min([1.0, *(-theta * x[d < 0] / d[d < 0])])  # (2.19), with the step back of Step 9


def iteration(x, rho, radius, past):
    """Steps 1 to 10. Returns the new point, penalty and radius, and what became of the step."""
    S, lam = scaling(x)
    D, Abar, ck, W = np.linalg.inv(S), S @ A(x), c(x), H(x, -lam)
    B = W + np.diag(np.maximum(g(x) - A(x) @ lam, 0) / x)  # (2.7)
    Z = scipy.linalg.null_space(Abar.T)
    dh = S @ in_ball(S @ g(x), S @ B @ S, Z, radius)  # (S_k)
    Av = np.sqrt(x)[:, None] * A(x)
    v = in_ball(Av @ ck, Av @ Av.T, scipy.linalg.orth(Av), radius)  # (2.9), scaled by the root of x
    dv = np.sqrt(x) * v
    d, size = dh + dv, max(norm(D @ dh), norm(v))
    psi, b, w, Pg = norm(np.linalg.pinv(Abar), 2), norm(S @ B @ S, 2), norm(W, 2), norm(Z.T @ S @ g(x))

    def predictions(t, rho):
        th = min(t, to_boundary(x, dh, 0.995))
        dlam, dlam_h, Ad = scaling(x + t * d)[1] - lam, scaling(x + th * dh)[1] - lam, t * A(x).T @ d
        l = max(4 * norm(dlam) / norm(t * D @ d), 4 * norm(dlam_h) / norm(th * D @ dh), 1)  # noqa: E741
        l_hat = (1 - TAU) * l + 2 * w
        last = l_hat**2 / (1 - 2 * TAU) ** 2 + l_hat * psi / (1 - 2 * TAU)
        nu = max(psi * l, l**2 / (2 * KAPPA_2 * b), l**2 / (KAPPA_1 * b), last)  # (2.13)
        rho = rho if rho >= nu else max(rho + KAPPA, nu)  # (2.14)
        slope = t * g(x) @ d - lam @ Ad - dlam @ ck + 2 * rho * Ad @ ck  # t times (2.12)
        pred = t * g(x) @ dh + t**2 * dh @ B @ dh / 2 + dlam_h @ Ad / 2 - dlam @ (ck + Ad / 2)
        pred += t * (g(x) - A(x) @ lam) @ dv
        return rho, slope, pred + rho * (norm(ck + Ad) ** 2 - norm(ck) ** 2)  # (2.16)

    t = first = to_boundary(x, d, max(0.995, 1 - norm(d)))
    rho, slope, pred = predictions(t, rho)
    optimality, feasibility = Pg * min(Pg / b, radius), KAPPA * norm(ck) * min(norm(ck), radius / psi)
    if slope > -KAPPA_1 * optimality - feasibility or pred > -KAPPA_2 * optimality - feasibility:  # (2.17)
        return x, rho, 0.3 * size, "turned down"
    while F(x + t * d, rho) > (worst := max(F(old, rho) for old in past[-M - 1 :])) + BETA * slope:  # (2.18)
        t /= 2
        rho, slope, pred = predictions(t, rho)
    eta = (worst - F(x + t * d, rho)) / -pred
    if eta <= 0.1:
        radius = 0.3 * size
    elif eta >= 0.7 and t == first:
        radius = max(radius, 3 * size)
    uphill = F(x + t * d, rho) > F(x, rho)
    return x + t * d, rho, radius, "uphill" if uphill else "shortened" if t < first else "whole"


def test_iterates_follow_the_paper():
    seen = set()
    for start in STARTS:
        x, rho, radius = np.array(start), 1.0, 1.0
        past = [x]
        for progress in nlpkit.solve(problem(x), ZHU, max_iterations=6, history=True).history[1:]:
            assert progress.notes["radius"] == pytest.approx(radius, rel=1e-5)
            x, rho, radius, outcome = iteration(x, rho, radius, past)
            seen.add(outcome)
            np.testing.assert_allclose(progress.x, x, rtol=1e-5, atol=1e-9)
            np.testing.assert_allclose(progress.y, -scaling(x)[1], rtol=1e-5)
            if outcome != "turned down":
                past.append(x)
                assert progress.notes["penalty"] == pytest.approx(rho, rel=1e-4)
    assert seen == {"turned down", "uphill", "shortened", "whole"}


@settings(max_examples=15)
@given(starts)
def test_iterates_stay_inside_and_the_worst_recent_merit_never_rises(start):
    """The first step in the proof of Theorem 3.10, and (2.14)."""
    config = {"extends": "affine-scaling", "scaling": "none"}
    history = nlpkit.solve(problem(start), config, tolerance=1e-5, max_iterations=30, history=True).history
    past, rho = [history[0].x], 1.0
    for progress in (p for p in history if "penalty" in p.notes):
        assert progress.x.min() > 0
        assert progress.notes["penalty"] == rho or progress.notes["penalty"] >= rho + KAPPA
        rho = progress.notes["penalty"]
        assert F(progress.x, rho) <= max(F(old, rho) for old in past[-M - 1 :]) + 1e-9
        past.append(progress.x)
    assert len(past) > 1


@settings(max_examples=15)
@given(starts)
def test_steps_give_the_decreases_of_lemmas_3_1_to_3_3(start):
    steps = []

    class Watching(Fletcher):
        def prepare(self, step):
            steps.append((step.model.point.u, step.du - step.normal, step.du, self.search.radius))
            super().prepare(step)

    # The lemmas take the vertical step in the norm of D.
    in_d = {"type": "trust_region", "share": 1, "keep_inside": False} | EXACT
    solver = nlpkit.load_solver(ZHU, {"step.normal": in_d})
    rule = Watching(search=solver.globalization.search, descent_test=True)
    parts = {
        name: getattr(solver, name) for name in ("scaling", "barrier", "step", "multipliers", "recovery")
    }
    nlpkit.Solver(globalization=rule, **parts).solve(problem(start), max_iterations=5)
    assert steps
    for x, dh, d, radius in steps:
        S, lam = scaling(x)
        B = H(x, -lam) + np.diag(np.maximum(g(x) - A(x) @ lam, 0) / x)
        Pg, psi = norm(S @ (g(x) - A(x) @ lam)), norm(np.linalg.pinv(S @ A(x)), 2)
        feasibility = norm(c(x)) * min(norm(c(x)), radius / psi) * (1 - 1e-8) - 1e-14
        optimality = Pg * min(radius, Pg / norm(S @ B @ S, 2)) - 1e-12
        assert norm(c(x)) ** 2 - norm(c(x) + A(x).T @ d) ** 2 >= feasibility  # (3.1)
        assert 2 * (A(x).T @ d) @ c(x) <= -feasibility  # (3.2)
        assert -(g(x) @ dh + dh @ B @ dh / 2) >= optimality / 2  # (3.3)
        assert g(x) @ dh <= -optimality / 4  # (3.4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("rosenbrock", 0), ("hs6", 0), ("hs35", 1 / 9), ("hs71", 17.0140173), ("dice", 1.6135811)],
)
def test_boxes_free_variables_and_inequalities(name, value):
    result = nlpkit.solve(getattr(builtin, name)(), "affine-scaling")
    assert result.success
    assert result.fun == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("normal", "metric"),
    [
        ({"scaled": False}, lambda x: np.eye(4)),
        ({"type": "trust_region", "keep_inside": False}, lambda x: scaling(x)[0] ** 2),
        ({"scaled": True}, np.diag),
    ],
)
def test_each_normal_step_is_shortest_in_its_own_norm(normal, metric):
    x, steps = np.array([1.0, 1.3, 1.0, 0.3]), []

    class Watching(Fletcher):
        def prepare(self, step):
            steps.append(step.normal)
            super().prepare(step)

    step = nlpkit.load_solver({"extends": "affine-scaling", "step": {"normal": normal}}).step
    barrier = nlpkit.load_solver("affine-scaling").barrier
    multipliers = nlpkit.load_solver("affine-scaling").multipliers
    solver = nlpkit.Solver(barrier=barrier, step=step, globalization=Watching(), multipliers=multipliers)
    solver.solve(problem(x), max_iterations=1)
    directions = metric(x) @ A(x)
    np.testing.assert_allclose(steps[0], -directions @ np.linalg.solve(A(x).T @ directions, c(x)), atol=1e-10)


@given(st.integers(0, 2**32 - 1), st.integers(0, 6))
def test_norm_estimates_rise_to_the_spectral_norm(seed, order):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(order, order)))[0]
    matrix = Q * (3 * (-0.7) ** np.arange(order)) @ Q.T
    estimates = [estimate_norm(matrix.dot, order, iterations) for iterations in (1, 5, 100)]
    assert estimates[0] <= estimates[1] + 1e-12 <= estimates[2] + 2e-12
    assert estimates[2] == pytest.approx(3 if order else 0)
