"""The `affine-scaling` preset against Zhu's algorithm, in the paper's notation and signs.

With its slacks among the variables `x`, the problem has Zhu's form: `c(x) = 0` and `x >= 0`.
"""

import itertools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from papers.mixed import Mixed, follow, in_ball, roughly, settings, start, to_boundary

import nlpkit
from nlpkit.linalg.power import estimate_norm
from nlpkit.problems import builtin

# The paper gives no values, so these are the preset's.
SHIPPED = {"kappa": 0.1, "kappa_1": 0.3, "kappa_2": 0.1, "tau": 0.01, "beta": 1e-8, "M": 4}
# The departures that the preset's page declares, and their values in the text.
SHIPPED |= {"vertical": "own scaling", "power_steps": 5, "lemma_factor": True, "from_step": True}
PRINTED = {"vertical": "scaled by D", "power_steps": 1000, "lemma_factor": False, "from_step": False}
KEYS = {
    "kappa": "globalization.min_increase",
    "kappa_1": "globalization.slope_share",
    "kappa_2": "globalization.model_share",
    "tau": "globalization.bound_margin",
    "beta": "globalization.search.min_ratio",
    "vertical": "",
    "power_steps": "globalization.norm_iterations",
    "lemma_factor": "globalization.squared_violation",
    "from_step": "globalization.search.from_step_size",
}
EXACT = {"type": "more_sorensen", "tolerance": 1e-6, "within_radius": True}
VERTICAL = {
    "own scaling": {},
    "unscaled": {"step.normal.scaled": False},
    "scaled by D": {
        "step.normal": {"type": "trust_region", "share": 1, "keep_inside": False, "solver": EXACT}
    },
}


class Zhu:
    def __init__(self, model, constants):
        self.model, self.k, self.seen = model, constants, set()
        self.rho, self.radius, self.past, self.guess = 1.0, 1.0, [], (True,) * 6

    def scaling(self, x):
        """`D^-1` and the multipliers (2.4), from the choice of `gamma` that their signs agree with."""
        g, A = self.model.gradient(x), self.model.J(x).T
        for at_bound in (self.guess, *itertools.product([True, False], repeat=len(x))):
            S = np.sqrt(np.where(at_bound, x, 1.0))
            lam = np.linalg.solve((A.T * S**2) @ A, A.T @ (S**2 * g))
            if tuple(g - A @ lam >= 0) == at_bound:
                self.guess = at_bound
                return np.diag(S), lam
        raise AssertionError("no choice agrees with its multipliers")

    def F(self, x):
        c = self.model.h(x)
        return self.model.f(x) - self.scaling(x)[1] @ c + self.rho * c @ c  # (2.10)

    def norm(self, matrix):
        return estimate_norm(matrix.dot, len(matrix), 5) if self.k.power_steps == 5 else norm(matrix, 2)

    def subproblems(self, x):
        """Steps 3 to 5: `d^h`, `d^v`, and the norm that bounds `d^v`."""
        model, (S, lam) = self.model, self.scaling(x)
        g, A, W = model.gradient(x), model.J(x).T, model.hessian(x, -lam)
        self.B = W + np.diag(np.maximum(g - A @ lam, 0) / x)  # (2.7)
        Z = S @ scipy.linalg.null_space(A.T @ S)
        V = {"own scaling": np.diag(np.sqrt(x)), "unscaled": np.eye(6), "scaled by D": S}[self.k.vertical]
        Y = V @ scipy.linalg.orth(V @ A)
        self.psi, self.w = self.norm(np.linalg.inv(A.T @ A)) ** 0.5, self.norm(W)
        self.b, self.Pg = max(self.norm(S @ self.B @ S), 1e-2), norm(Z.T @ g)
        dh = Z @ in_ball(Z.T @ g, Z.T @ self.B @ Z, self.radius)  # (S_k)
        dv = Y @ in_ball(Y.T @ A @ model.h(x), Y.T @ A @ A.T @ Y, self.radius)  # (2.9)
        return dh, dv, V

    def raise_penalty(self, L):
        k, l = self.k, max(4 * L, 1)  # noqa: E741
        l_hat = (1 - k.tau) * l + 2 * self.w
        last = l_hat**2 / (1 - 2 * k.tau) ** 2 + l_hat * self.psi / (1 - 2 * k.tau)
        terms = [self.psi * l, l**2 / (2 * k.kappa_2 * self.b), l**2 / (k.kappa_1 * self.b), last]  # (2.13)
        if self.rho < (nu := max(terms)):
            self.seen.add(f"term {terms.index(nu) + 1}" if nu > self.rho + k.kappa else "rose by kappa")
            self.rho = max(self.rho + k.kappa, nu)  # (2.14)

    def predictions(self, x, dh, dv, t):
        """`t` times the slope (2.12), and the predicted change (2.16) of that share of the step."""
        model, d, lam = self.model, dh + dv, self.scaling(x)[1]
        g, A, c = model.gradient(x), model.J(x).T, model.h(x)
        th = min(t, to_boundary(x, dh, 0.995))
        dlam, dlam_h, Ad = self.scaling(x + t * d)[1] - lam, self.scaling(x + th * dh)[1] - lam, t * A.T @ d
        self.raise_penalty(max(norm(dlam) / norm(t * d), norm(dlam_h) / norm(th * dh)))
        slope = t * g @ d - lam @ Ad - dlam @ c + 2 * self.rho * Ad @ c
        pred = t * g @ dh + t**2 * dh @ self.B @ dh / 2 + dlam_h @ Ad / 2 - dlam @ (c + Ad / 2)
        pred += self.rho * (norm(c + Ad) ** 2 - norm(c) ** 2)
        if (
            self.k.vertical != "scaled by D"
        ):  # Lemma 3.4 takes this term to be zero, which it is only under D.
            pred += t * (g - A @ lam) @ dv
        return slope, pred

    def iteration(self, x, dh, dv, V):
        """Steps 6 to 11: the new point, and the ratio of Step 10 unless Step 7 turns the step down."""
        k, d, c, radius = self.k, dh + dv, norm(self.model.h(x)), self.radius
        size = (
            max(norm(dh / self.scaling(x)[0].diagonal()), norm(dv / V.diagonal())) if k.from_step else radius
        )
        t = first = to_boundary(x, d, max(0.995, 1 - norm(d)))  # (2.19), with the step back of Step 9
        slope, pred = self.predictions(x, dh, dv, t)
        optimality = self.Pg * min(self.Pg / self.b, radius)
        feasibility = k.kappa * min(c, radius / self.psi) * (c if k.lemma_factor else 1)
        fails = slope > -k.kappa_1 * optimality - feasibility, pred > -k.kappa_2 * optimality - feasibility
        if any(fails):  # (2.17)
            self.seen.add({(1, 0): "slope failed", (0, 1): "Pred failed", (1, 1): "both failed"}[fails])
            self.radius = 0.3 * size
            return x, "rejected"
        while self.F(x + t * d) > (worst := max([self.F(x), *self.past[-k.M :]])) + k.beta * slope:  # (2.18)
            t /= 2
            slope, pred = self.predictions(x, dh, dv, t)
        eta = (worst - self.F(x + t * d)) / -pred
        if eta <= 0.1:
            self.radius = 0.3 * size
        elif eta >= 0.7 and (t == first or not k.from_step):
            self.radius = max(radius, 3 * size)
        self.seen |= {
            t < first and "shortened",
            self.F(x + t * d) > self.F(x) and "uphill",
            eta <= 0.1 and "poor",
        }
        self.past.append(self.F(x))
        return x + t * d, eta


def followed(changes, seeds, iterations, weight=1.0):
    constants, overrides = settings(SHIPPED, changes, KEYS)
    model, seen = Mixed(weight=weight), set()
    overrides |= VERTICAL[constants.vertical]
    for seed in seeds:
        paper = Zhu(model, constants)
        for old, _, step, new, notes in follow(
            "affine-scaling", overrides, model.problem(start(seed)), iterations
        ):
            x = old.point.u
            if norm(step.du) < 1e-3 or x.min() < 1e-7:
                break
            assert notes["radius"] == pytest.approx(paper.radius, rel=1e-6)
            np.testing.assert_allclose(-step.model.iterate.y, paper.scaling(x)[1], 1e-6, 1e-9)
            dh, dv, V = paper.subproblems(x)
            np.testing.assert_allclose(np.r_[step.du - step.normal, step.normal], np.r_[dh, dv], 1e-4, 1e-5)
            assert norm(step.normal / V.diagonal()) <= paper.radius
            # The rest uses the solver's step, so that small terms are not lost in the subproblems' tolerance.
            x, eta = paper.iteration(x, step.du - step.normal, step.normal, V)
            assert {"ratio": notes["ratio"]} == roughly({"ratio": eta}, 1e-6)
            assert notes.get("penalty", paper.rho) == pytest.approx(paper.rho, rel=1e-6)
            np.testing.assert_allclose(new.point.u, x, 1e-6, 1e-12)
        seen |= paper.seen
    return seen


def test_the_preset_follows_the_paper_but_for_its_declared_departures():
    assert followed({}, [0, 2, 3, 10], 10) >= {"term 4", "shortened", "uphill", "both failed"}


@pytest.mark.parametrize("vertical", ["scaled by D", "unscaled"])
def test_options_give_the_printed_forms(vertical):
    assert followed(PRINTED | {"vertical": vertical}, range(3), 6) >= {"term 4", "both failed"}


@pytest.mark.parametrize(
    ("changes", "weight", "seeds", "branches"),
    [
        ({}, 0.01, [2], {"term 2"}),
        ({"kappa_2": 0.25}, 0.01, [3], {"term 3"}),
        ({"kappa": 30.0, "tau": 0.2, "beta": 0.4}, 1.0, [0, 3], {"rose by kappa", "shortened"}),
        ({"kappa": 1e4, "lemma_factor": False}, 1.0, [0, 4], {"Pred failed"}),
        ({"kappa_1": 0.5, "kappa_2": 0.01}, -1.0, [2, 5], {"slope failed", "poor"}),
    ],
)
def test_the_rare_branches_follow_the_paper_too(changes, weight, seeds, branches):
    assert followed(changes, seeds, 8, weight) >= branches


@pytest.mark.parametrize("seed", range(3))
def test_steps_give_the_decreases_of_lemmas_3_1_to_3_3(seed):
    """Lemma 3.1 holds with `psi` in the norm that bounds the vertical step."""
    model = Mixed()
    paper = Zhu(model, settings(SHIPPED, {"power_steps": 1000}, KEYS)[0])
    for old, _, step, _, notes in follow("affine-scaling", {}, model.problem(start(seed)), 6):
        x, radius, dh = old.point.u, notes["radius"] * (1 - 1e-5), step.du - step.normal
        V, g, c, Ad = paper.subproblems(x)[2], model.gradient(x), model.h(x), model.J(x) @ step.du
        feasibility = norm(c) * min(norm(c), radius / norm(np.linalg.pinv(model.J(x) @ V), 2)) - 1e-12
        optimality = paper.Pg * min(radius, paper.Pg / paper.b) - 1e-12
        assert norm(c) ** 2 - norm(c + Ad) ** 2 >= feasibility  # (3.1)
        assert 2 * Ad @ c <= -feasibility  # (3.2)
        assert -(g @ dh + dh @ paper.B @ dh / 2) >= optimality / 2  # (3.3)
        assert g @ dh <= -optimality / 4  # (3.4)


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_in_whole_steps_inside_the_radius_that_converge_superlinearly(seed):
    """Theorem 4.5, and the rate that section 4 infers from it."""
    path = list(follow("affine-scaling", {}, Mixed().problem(start(seed)), 200))
    assert path[-1].new.error() < 1e-7
    last = [one for one in path if 1e-8 < one.old.error() < 1e-3]
    assert last
    for old, _, step, new, notes in last:
        assert notes["length"] > 1 - 10 * old.error() ** 0.5  # Only the step back of (2.19) shortens it.
        assert step.size < notes["radius"] / 2
        assert new.error() <= old.error() ** 1.3


@pytest.mark.parametrize(
    ("name", "value"),
    [("rosenbrock", 0), ("hs6", 0), ("hs35", 1 / 9), ("hs71", 17.0140173), ("dice", 1.6135811)],
)
def test_boxes_free_variables_and_inequalities(name, value):
    result = nlpkit.solve(getattr(builtin, name)(), "affine-scaling")
    assert result.success
    assert result.fun == pytest.approx(value, abs=1e-6)


@given(st.integers(0, 2**32 - 1), st.integers(0, 6))
def test_norm_estimates_rise_to_the_spectral_norm(seed, order):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(order, order)))[0]
    matrix = Q * (3 * (-0.7) ** np.arange(order)) @ Q.T
    estimates = [estimate_norm(matrix.dot, order, iterations) for iterations in (1, 5, 100)]
    assert estimates[0] <= estimates[1] + 1e-12 <= estimates[2] + 2e-12
    assert estimates[2] == pytest.approx(3 if order else 0)
