"""Huang's chapters 4 and 5, in the thesis's notation and signs, with `v = (x, s, y, w)`."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from papers.valley import H, J, c, f, follow, g, problem, starts
from scipy.optimize import brentq

import nlpkit
from nlpkit.problems import builtin

PRESETS = ["pdb", "pdbtr", "pdb-shifts", "pdbtr-shifts"]
EYE, ZERO = np.eye(2), np.zeros((2, 2))
norm = np.linalg.norm


def vector(iterate):
    return np.concatenate((iterate.point.u, -iterate.y, iterate.w))


class Thesis:
    """The function M for slacks or for shifts, and the outer iteration of Algorithm 4.2."""

    def __init__(self, preset, v):
        self.shifts = preset.endswith("shifts")
        self.mu_P, self.mu_B, self.chi_max, self.tau = 1e-2, 1.0 if self.shifts else 1e-4, 1e3, 0.5
        self.estimate(v)

    def estimate(self, v):
        self.y_E, self.w_E = v[4:6], np.maximum(v[6:], 1e-8 / 11 / self.mu_B)

    def rows(self, v):
        """The equalities, the gaps, and the Jacobian of both."""
        x, s = v[:2], v[2:4]
        if self.shifts:
            return s, c(x) + s, np.block([[ZERO, EYE], [J(x), EYE]])
        return c(x) - s, s, np.block([[J(x), -EYE], [ZERO, EYE]])

    def M(self, v):
        (h, gaps, _), y, w = self.rows(v), v[4:6], v[6:]
        gaps, shifted = gaps + self.mu_B, h + self.mu_P * (y - self.y_E)
        if min(gaps.real) <= 0 or min(w.real) <= 0:
            return np.inf
        barriers = self.mu_B * self.w_E @ (np.log(gaps) + np.log(w * gaps))
        return f(v[:2]) - h @ self.y_E + (h @ h + shifted @ shifted) / (2 * self.mu_P) - barriers + w @ gaps

    def gradient(self, v):
        return np.array([self.M(v + 1e-40j * e).imag * 1e40 for e in np.eye(8)])

    def hessian_and_norm(self, v):
        """(4.6) and the matrix T."""
        _, gaps, A = self.rows(v)
        D = np.diag([self.mu_P, self.mu_P, *((gaps + self.mu_B) / v[6:])])
        top = np.block([[H(v[:2], v[6:] if self.shifts else v[4:6]), ZERO], [ZERO, ZERO]])
        B = np.block([[top + 2 * A.T @ np.linalg.solve(D, A), A.T], [A, D]])
        return B, np.diag([1, 1, 1, 1, *np.diag(D)])

    def reset(self, v):
        x, s, y, w = np.split(v, 4)
        best = (
            self.mu_P * (self.y_E - (y + w) / 2)
            if self.shifts
            else c(x) - self.mu_P * (self.y_E + (w - y) / 2)
        )
        return np.concatenate((x, np.maximum(s, best), y, w))

    def outer(self, v):
        (h, gaps, A), w, tau = self.rows(v), v[6:], self.tau
        residual = np.concatenate((g(v[:2]), [0, 0])) - A.T @ v[4:]
        q1 = np.maximum(abs(np.minimum(gaps, 0)), abs(gaps * w))
        comp = norm(np.minimum(q1, np.maximum(self.mu_B, (gaps + self.mu_B) * w)))
        if norm(h) + max(norm(residual[:2]), norm(residual[2:])) + comp <= self.chi_max:  # (4.12)
            self.chi_max /= 2
            self.estimate(v)
            return "O"
        scales = np.repeat([1, 1, self.mu_P, max((gaps + self.mu_B) / w)], 2)
        if any(abs(self.gradient(v)) > tau * scales):  # (4.14)
            return "F"
        self.tau /= 2
        self.mu_P /= 1 if norm(h) <= tau else 2
        self.mu_B /= 1 if comp <= tau and min(gaps) >= -tau else 2
        self.estimate(v)
        return "M"

    def reopened(self, v):
        """Line 17 of Algorithm 4.2."""
        gaps = self.rows(v)[1]
        return v - np.concatenate(([0, 0], gaps * (gaps + self.mu_B <= 0), np.zeros(4)))

    def line_search(self, v, shift):
        """Algorithms 4.1 and 5.1. The shift of the Hessian is Wächter and Biegler's."""
        B = self.hessian_and_norm(v)[0] + shift * np.diag([1, 1, self.shifts, self.shifts, 0, 0, 0, 0])
        np.linalg.cholesky(B)
        d, alpha = np.linalg.solve(B, -self.gradient(v)), 1.0
        while self.M(v + alpha * d) > self.M(v) + 0.01 * alpha * self.gradient(v) @ d:
            alpha /= 2
        return self.reset(v + alpha * d)

    def trust_region(self, v, radius):
        """Algorithms 4.3 and 5.2."""
        (B, T), gradient, alpha = self.hessian_and_norm(v), self.gradient(v), 1.0
        d = ball_minimizer(gradient, B, T, radius)
        size, slope, curvature = np.sqrt(d @ T @ d), gradient @ d, d @ B @ d
        while not self.shifts and self.M(v + alpha * d) == np.inf:
            alpha /= 2
        rho = (self.M(v + alpha * d) - self.M(v)) / (alpha * slope + alpha**2 * curvature / 2)
        if rho >= 0.01:
            grown = (10 if self.shifts else 3) * alpha * size
            return self.reset(v + alpha * d), max(radius, grown) if rho >= 0.7 else radius
        if not self.shifts:
            return v, 0.3 * max(alpha, 0.1) * size
        while self.M(v + alpha * d) > self.M(v) + 0.01 * (alpha * slope + alpha**2 * min(0, curvature) / 2):
            alpha /= 2
        return self.reset(v + alpha * d), 1.9 * alpha * size


def ball_minimizer(gradient, B, T, radius):
    root = np.sqrt(np.diag(T))
    values, vectors = np.linalg.eigh(B / np.outer(root, root))
    along = vectors.T @ (gradient / root)
    sigma = max(0.0, -values[0] * (1 + 1e-12))
    if norm(along / (values + sigma)) > radius:
        sigma = brentq(lambda s: 1 / norm(along / (values + s)) - 1 / radius, sigma, 1e15, xtol=1e-15)
    return -vectors @ (along / (values + sigma)) / root


def kinds_followed(preset, x0, iterations, chi_max=1e3):
    config = {"extends": preset, "scaling": "none", "barrier": {"initial_target": chi_max}}
    if "tr" in preset:
        config["step"] = {"solver": {"tolerance": 1e-9, "max_factorizations": 100}}
    path = follow(config, problem(x0), iterations)
    thesis, radius, kinds, moved = Thesis(preset, vector(path[0][0])), 100.0, [], False
    thesis.chi_max = chi_max
    for (old, _, _), (new, posed, notes) in itertools.pairwise(path):
        v = vector(old)
        if old.error() < 1e-4:
            break
        kinds.append(thesis.outer(v) if moved else "F")
        assert (notes["outer"], posed.delta, posed.shift) == (kinds[-1], thesis.mu_P, thesis.mu_B)
        v, moved = thesis.reopened(v), new is not old
        if "tr" in preset:
            assert notes["radius"] == pytest.approx(radius, rel=1e-4)
            v, radius = thesis.trust_region(v, notes["radius"])
        else:
            v = thesis.line_search(v, notes.get("shift", 0.0))
        np.testing.assert_allclose(vector(new), v, rtol=1e-4, atol=1e-6)
    return kinds


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=15)
@given(x0=starts)
def test_the_iterates_are_those_of_the_thesis(preset, x0):
    assert len(kinds_followed(preset, x0, 12)) >= 4


@pytest.mark.parametrize("preset", PRESETS)
def test_all_three_kinds_of_outer_iteration(preset):
    kinds = [kinds_followed(preset, [0.3, -0.4], 60, chi_max) for chi_max in (1e3, 1e-6)]
    assert set(itertools.chain(*kinds)) == {"O", "M", "F"}


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=10)
@given(x0=starts)
def test_m_falls_at_fixed_parameters_and_the_run_converges(preset, x0):
    path = follow({"extends": preset, "scaling": "none"}, problem(x0), 3000)
    thesis = Thesis(preset, vector(path[0][0]))
    for (old, _, _), (new, posed, _) in itertools.pairwise(path):
        thesis.mu_P, thesis.mu_B = posed.delta, posed.shift
        thesis.y_E, thesis.w_E = -posed.y_estimate, posed.target / posed.shift
        assert thesis.M(vector(new)) < np.inf
        assert thesis.M(vector(new)) <= thesis.M(thesis.reopened(vector(old))) + 1e-10
    assert path[-1][0].error() < 1e-6


@pytest.mark.parametrize("preset", ["pdb", "pdbtr"])
def test_the_parameters_need_not_go_to_zero(preset):
    last, posed, _ = follow(preset, builtin.hs71())[-1]
    assert last.point.sample.f == pytest.approx(17.0140173)
    assert (posed.delta, posed.shift) == (1e-2, 1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_no_function_is_evaluated_beyond_a_shifted_bound(preset):
    seen = []
    line = nlpkit.Problem(
        lambda x: seen.append(x[0]) or x[0], [5.0], gradient=lambda x: [1.0], hessian=lambda *_: [[0.0]], xl=0
    )
    assert nlpkit.solve(line, {"extends": preset, "barrier": {"initial_shift": 1e-2}}).success
    assert min(seen) >= -1e-2


@pytest.mark.parametrize("preset", ["pdbtr", "pdbtr-shifts"])
def test_the_trust_region_leaves_a_ridge(preset):
    """The hard case: the gradient has no part along the negative curvature."""
    ridge = nlpkit.Problem(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [1.0, 0.0],
        gradient=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hessian=lambda x, weight, y: weight * np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert nlpkit.solve(ridge, preset).fun < 1e-12


@pytest.mark.parametrize("preset", PRESETS)
def test_inconsistent_rows_end_at_an_infeasible_stationary_point(preset):
    """Theorem 4.2.3 (ii)."""
    apart = nlpkit.Problem(
        lambda x: x[0] ** 2,
        [3.0],
        gradient=lambda x: 2 * x,
        constraints=lambda x: [x[0] - 2, -x[0]],
        jacobian=lambda x: [[1.0], [-1.0]],
        hessian=lambda x, weight, y: [[2 * weight]],
        cl=0,
        cu=np.inf,
    )
    result = nlpkit.solve(apart, preset)
    assert str(result.status) == "infeasible"
    assert result.x == pytest.approx([1.0], abs=1e-4)
