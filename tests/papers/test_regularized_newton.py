"""Griva, Shanno, Vanderbei and Benson, in their notation: `w` is the slack, and `y` the one multiplier."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from papers.valley import H, J, c, f, follow, g, problem, starts

import nlpkit
from nlpkit.core.point import Duals
from nlpkit.problems import builtin

ETA, DELTA, TAU, BETA_0 = 1e-4, 0.01, 1.0, 10.0
UNSCALED = {"extends": "regularized-newton", "scaling": "none"}


def size(*vectors):
    return abs(np.concatenate(vectors)).max()


def nu(x, w, y, mu=0.0):
    return size(g(x) - J(x).T @ y, w - c(x), w * y - mu)


def lagrangian(x, w, y, beta, mu):
    rho = w - c(x)
    return f(x) - mu * np.log(w).sum() + y @ rho + beta / 2 * rho @ rho


def lagrangian_gradient(x, w, y, beta, mu):
    estimate = y + beta * (w - c(x))
    return np.concatenate((g(x) - J(x).T @ estimate, estimate - mu / w))


def is_definite(x, w, y, lambda_d, lambda_p=0.0):
    N = H(x, y) + J(x).T @ np.diag(1 / (w / y + lambda_d)) @ J(x)
    return np.linalg.eigvalsh(N)[0] + lambda_p > 0  # (13)


def direction(x, w, y, mu, lambda_d, lambda_p):
    eye, zero = np.eye(2), np.zeros((2, 2))
    D = np.block(
        [
            [H(x, y) + lambda_p * eye, zero, -J(x).T],
            [zero, np.diag(y), np.diag(w)],
            [J(x), -eye, lambda_d * eye],
        ]
    )
    return np.split(np.linalg.solve(D, np.concatenate((J(x).T @ y - g(x), mu - w * y, w - c(x)))), 3)  # (11)


def steplength(v, dv, kappa):
    return min([1.0, *(-kappa * v[dv < 0] / dv[dv < 0])])  # (17), (18)


def figure_1(x, q, shifts):
    """The iterates, each with the last line that it reached. The paper leaves lambda_p open."""
    w, y = np.maximum(c(x), 0.01), np.ones(2)
    r = nu(x, w, y)
    mu = min(DELTA * r, r * r)
    r_mu, beta, k, primal = nu(x, w, y, mu), max(BETA_0, 4 * mu), 0, False
    lambda_d = min(r_mu, 1 / beta)  # (20)
    for lambda_p in shifts:
        if r < 1e-3 or beta > 1e6:
            return
        assert is_definite(x, w, y, lambda_d, lambda_p)
        assert (lambda_p == 0) == is_definite(x, w, y, lambda_d)
        dx, dw, dy = direction(x, w, y, mu, lambda_d, lambda_p)
        kappa = max(0.95, 1 - r)
        alpha = steplength(w, dw, kappa)
        z = x + alpha * dx, w + alpha * dw, y + steplength(y, dy, kappa) * dy
        new_mu = min(DELTA * nu(*z), nu(*z) ** 2)
        new_lambda = min(nu(*z, new_mu), 1 / beta)
        if not primal and nu(*z) <= q * r and is_definite(*z, new_lambda):
            (x, w, y), r, mu, r_mu, lambda_d, k = z, nu(*z), new_mu, nu(*z, new_mu), new_lambda, k + 1
            yield "l1", x, w, y
            continue
        line, primal, beta = "l2", True, 1 / lambda_d
        value = lagrangian(x, w, y, beta, mu)
        slope = lagrangian_gradient(x, w, y, beta, mu) @ np.concatenate((dx, dw))
        assert slope < 0  # the descent that the two regularizations promise
        if slope > -1e-9:
            return
        while lagrangian(x + alpha * dx, w + alpha * dw, y, beta, mu) - value > ETA * alpha * slope:  # (22)
            alpha /= 2
        x, w = x + alpha * dx, w + alpha * dw
        rho = w - c(x)
        estimate, enough = y + beta * rho, min(TAU * size(rho), beta / max(k, 1))
        if size(lagrangian_gradient(x, w, y, beta, mu)) <= enough and all(estimate >= DELTA * mu / w):
            if nu(x, w, estimate, mu) <= q * r_mu:
                line, y, k, primal = "l5", estimate, k + 1, False
                if nu(x, w, y) <= q * r:
                    r = nu(x, w, y)
                    mu = min(DELTA * r, r * r)
                    lambda_d = min(nu(x, w, y, mu), 1 / beta)
                r_mu = nu(x, w, y, mu)
            else:
                line, beta = "l6", 2 * beta
                lambda_d = 1 / beta
        yield line, x, w, y


def lines_followed(x0, q=0.9):
    config = {
        **UNSCALED,
        "barrier": {"decrease": q},
        "globalization": {"pure_step_decrease": q},
        "multipliers": {"decrease": q, "min_tolerance": 1e-300},
    }
    ours = follow(config, problem(x0), 40)[1:]
    theirs = figure_1(np.array(x0), q, [notes.get("shift", 0.0) for _, _, notes in ours])
    lines = []
    for (line, x, w, y), (iterate, _, _) in zip(theirs, ours, strict=False):
        np.testing.assert_allclose(
            np.concatenate((iterate.point.u, -iterate.y, iterate.w)), np.concatenate((x, w, y, y)), 1e-5, 1e-8
        )
        lines.append(line)
    return lines


@given(starts)
def test_the_iterates_are_those_of_figure_1(x0):
    assert len(lines_followed(x0)) >= 3


def test_every_line_of_figure_1_is_reached():
    grid = itertools.product([-1.9, -0.7, 0.3, 1.6], repeat=2)
    assert {line for x0 in grid for line in lines_followed(x0, 0.05)} == {"l1", "l2", "l5", "l6"}


@given(starts)
def test_the_augmented_lagrangian_falls_while_the_multipliers_are_held(x0):
    for (old, _, _), (new, posed, notes) in itertools.pairwise(follow(UNSCALED, problem(x0))):
        if "kind" not in notes:
            before, after = (
                lagrangian(*np.split(i.point.u, 2), -old.y, 1 / posed.delta, posed.mu) for i in (old, new)
            )
            assert after <= before + 1e-10
        if new.duals in (Duals.HELD, Duals.REFUSED):
            assert np.array_equal(new.y, old.y) and np.array_equal(new.w, old.w)


@given(starts)
def test_it_ends_in_pure_steps_that_converge_quadratically(x0):
    path = follow(UNSCALED, problem(x0))
    errors = [iterate.error() for iterate, _, _ in path]
    assert errors[-1] < 1e-7
    for before, after, (_, _, notes) in zip(errors, errors[1:], path[1:], strict=False):
        if 1e-7 < before < 1e-3:
            assert notes["kind"] == "pure"
            assert after <= 100 * before**2 + 2e-9


def test_a_wide_slack_does_not_drive_the_penalty_up():
    """A small gradient in such a slack says little of its complementarity, so it must not lead to l6."""
    wide = nlpkit.Problem(
        lambda x: (x[0] - 1) ** 2, [0.0], constraints=lambda x: [1e3 - x[0]], cl=0, cu=np.inf
    )
    result = nlpkit.solve(wide, "regularized-newton", history=True)
    assert result.success
    assert max(progress.notes.get("penalty", 0) for progress in result.history[:5]) <= 100


@pytest.mark.parametrize("hold_gaps", [True, False])
def test_equalities_and_bounds(hold_gaps):
    result = nlpkit.solve(builtin.hs71(), {**UNSCALED, "multipliers": {"hold_gaps": hold_gaps}})
    assert result.success
    assert result.fun == pytest.approx(17.0140173)


def test_the_worst_case_is_a_stationary_point_of_the_violation():
    """Theorem 1, on two discs that do not meet."""
    discs = nlpkit.Problem(
        lambda x: x[1],
        [0.5, 1.0],
        constraints=lambda x: [(x[0] - 2) ** 2 + x[1] ** 2, (x[0] + 2) ** 2 + x[1] ** 2],
        jacobian=lambda x: [[2 * (x[0] - 2), 2 * x[1]], [2 * (x[0] + 2), 2 * x[1]]],
        hessian=lambda x, weight, y: 2 * y.sum() * np.eye(2),
        cl=-np.inf,
        cu=1,
    )
    last, posed, _ = follow(UNSCALED, discs, 150)[-1]
    assert 1 / posed.delta > 100
    np.testing.assert_allclose(last.point.sample.x, 0, atol=1e-3)


@pytest.mark.parametrize("step", ["newton", "composite", "cubic", "quasi_tangential"])
@pytest.mark.parametrize("name", ["hs6", "hs71"])
def test_the_augmented_lagrangian_judges_any_step(name, step):
    config = {"extends": "filter", "step": step, "globalization": "augmented_lagrangian", "recovery": "none"}
    assert nlpkit.solve(getattr(builtin, name)(), config).success
