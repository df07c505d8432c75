"""`regularized-newton` against Figure 1 of Griva, Shanno, Vanderbei and Benson, in their notation.

`p = (x, w)` holds the slacks `w`, and `y` is the rows' one multiplier. With free variables and inequalities
alone, the reference is Figure 1. An equality is a row with no slack, and `z` is the multiplier of the bounds
on `x`.
"""

import numpy as np
import pytest
from papers.mixed import Mixed, follow, settings, start, to_boundary

import nlpkit
from nlpkit.core import Duals
from nlpkit.problems import builtin

# The paper gives no values, so these are the preset's. `early` is the floor under line l3 at a feasible
# point.
SHIPPED = {"eta": 1e-4, "delta": 0.01, "q": 0.9, "tau": 100.0, "beta_0": 10.0, "early": 0.5}
KEYS = {
    "eta": "globalization.search.min_ratio",
    "delta": "barrier.share multipliers.share",
    "q": "barrier.decrease globalization.pure_step_decrease multipliers.decrease",
    "tau": "multipliers.tolerance_factor",
    "beta_0": "barrier.initial_penalty",
}
THEIR_FORM, GENERAL, BOUNDS_ALONE = (
    Mixed(rows=(1, 2), bounded=False),
    Mixed(),
    Mixed(rows=(), tilt=(0, 5, 0, 0)),
)


def size(*vectors):
    return abs(np.concatenate(([0], *vectors))).max()


class Figure1:
    def __init__(self, model, constants, p, y, z):
        self.model, self.c, self.seen = model, constants, set()
        self.bounds = model.G[: len(z)]
        self.beta, self.k, self.primal = constants.beta_0, 0, False
        self.r = self.nu(p, y, z)
        self.beta = max(self.beta, 2 * len(model.G) * min(self.c.delta * self.r, self.r**2))
        self.seen.add(self.beta > constants.beta_0 and "beta_0 raised")
        self.r, self.mu, self.r_mu, self.lambda_d = self.parameters(p, y, z)

    def of_gaps(self, y, z):
        return np.r_[z, y[self.model.equalities :]]

    def nu(self, p, y, z, mu=0.0):
        model = self.model
        sigma = model.g(p) - y @ model.A(p) - z @ self.bounds[:, :4]
        return size(sigma, model.h(p), model.G @ p * self.of_gaps(y, z) - mu)

    def parameters(self, *iterate):
        r = self.nu(*iterate)
        mu = min(self.c.delta * r, r * r)  # (19)
        return r, mu, self.nu(*iterate, mu), min(self.nu(*iterate, mu), 1 / self.beta)  # (20)

    def L(self, p, y):
        rho = -self.model.h(p)
        return (
            self.model.f(p) - self.mu * np.log(self.model.G @ p).sum() + y @ rho + self.beta / 2 * rho @ rho
        )

    def grad_L(self, p, y):
        model = self.model
        return (
            model.gradient(p) - (y - self.beta * model.h(p)) @ model.J(p) - self.mu / (model.G @ p) @ model.G
        )

    def is_definite(self, p, y, z, lambda_d, lambda_p=0.0):
        model, X = self.model, self.bounds[:, :4]
        N = model.H(p, -y) + X.T * (z / (self.bounds @ p)) @ X
        N += model.A(p).T / (model.E @ (p[4:] / y[model.equalities :]) + lambda_d) @ model.A(p)
        return np.linalg.eigvalsh(N)[0] + lambda_p > 0  # (13)

    def direction(self, p, y, z, lambda_p):
        """(11), as the Jacobian of the residual `b_mu` with the two regularizations."""
        model, n, m = self.model, len(p), len(y)
        gaps, multipliers = model.G @ p, self.of_gaps(y, z)
        picks = np.array([self.of_gaps(*np.split(e, [m])) for e in np.eye(m + len(z))]).T
        D = np.block(
            [
                [model.hessian(p, -y)[:4] + lambda_p * np.eye(n)[:4], -model.A(p).T, -self.bounds[:, :4].T],
                [multipliers[:, None] * model.G, gaps[:, None] * picks],
                [model.J(p), self.lambda_d * np.eye(m), np.zeros((m, len(z)))],
            ]
        )
        b = np.r_[
            model.g(p) - y @ model.A(p) - z @ self.bounds[:, :4], gaps * multipliers - self.mu, model.h(p)
        ]
        return np.split(np.linalg.solve(D, -b), [n, n + m])

    def iteration(self, p, y, z, lambda_p):
        """The next iterate. The paper leaves `lambda_p` open, so it is the solver's."""
        model, c = self.model, self.c
        assert self.is_definite(p, y, z, self.lambda_d, lambda_p)
        assert (lambda_p == 0) == self.is_definite(p, y, z, self.lambda_d)
        dp, dy, dz = self.direction(p, y, z, lambda_p)
        kappa = max(0.95, 1 - self.r)  # (21)
        alpha = to_boundary(model.G @ p, model.G @ dp, kappa)  # (17)
        alpha_d = to_boundary(self.of_gaps(y, z), self.of_gaps(dy, dz), kappa)  # (18)
        new = p + alpha * dp, y + alpha_d * dy, z + alpha_d * dz
        if not self.primal and self.nu(*new) <= c.q * self.r:  # l1
            if self.is_definite(*new, self.parameters(*new)[3]):
                (self.r, self.mu, self.r_mu, self.lambda_d), self.k = self.parameters(*new), self.k + 1
                self.seen.add("l1")
                return new
            self.seen.add("not definite")
        self.primal, self.beta = True, 1 / self.lambda_d  # l2
        slope = self.grad_L(p, y) @ dp
        assert slope < 0  # This is the descent that the two regularizations promise.
        while self.L(p + alpha * dp, y) - self.L(p, y) > c.eta * alpha * slope:  # (22)
            alpha /= 2
            self.seen.add("backtracked")
        return self.update(p + alpha * dp, y, z)

    def update(self, p, y, z):
        """Lines l3 to l6."""
        model, c, rho = self.model, self.c, -self.model.h(p)
        gradient, central = size(self.grad_L(p, y)), self.mu / (model.G @ p)
        new = p, y + self.beta * rho, central[: len(z)]  # l4
        tests = {
            "tau": gradient <= c.tau * size(rho),
            "beta / k": gradient <= self.beta / max(self.k, 1),
            "positive": all(self.of_gaps(*new[1:]) >= c.delta * central),
        }
        self.seen.add(all(self.of_gaps(*new[1:]) > 0) and list(tests.values()) == [1, 1, 0] and "only delta")
        failed = [name for name in tests if not tests[name]]
        is_early = not rho.size and gradient <= c.early * self.r_mu
        if (not failed or is_early) and self.nu(*new, self.mu) <= c.q * self.r_mu:  # l5
            self.r_mu, self.k, self.primal = self.nu(*new, self.mu), self.k + 1, False
            if self.nu(*new) <= c.q * self.r:
                self.r, self.mu, self.r_mu, self.lambda_d = self.parameters(*new)
            self.seen.add("early" if failed else "l5")
            return new
        if not failed:  # l6
            self.beta *= 2
            self.lambda_d = 1 / self.beta
        self.seen.add("l6" if not failed else "only " + failed[0] if len(failed) == 1 else "held")
        return p, y, z


def in_their_terms(iterate, model):
    return iterate.point.u, -iterate.y, iterate.w[: len(iterate.w) - model.slacks]


def followed(model, changes, seeds, iterations=25):
    constants, overrides = settings(SHIPPED, changes, KEYS)
    seen = set()
    for seed in seeds:
        path = list(follow("regularized-newton", overrides, model.problem(start(seed)), iterations))
        paper = Figure1(model, constants, *in_their_terms(path[0].old, model))
        for old, posed, step, new, notes in path:
            if paper.r < 1e-3 or paper.beta > 1e6 or size(step.du) < 1e-5:
                break
            assert (posed.mu, posed.delta) == pytest.approx((paper.mu, paper.lambda_d), rel=1e-5)
            p, y, z = paper.iteration(*in_their_terms(old, model), notes.get("shift", 0.0))
            expected = np.r_[p, y, paper.of_gaps(y, z)]
            np.testing.assert_allclose(np.r_[new.point.u, -new.y, new.w], expected, rtol=1e-6, atol=1e-8)
        seen |= paper.seen
    return seen


def test_the_preset_follows_figure_1():
    lines = {"l1", "backtracked", "l5", "l6", "only beta / k", "only positive"}
    assert followed(THEIR_FORM, {}, [1, 2, 3, 5]) >= lines | {"not definite", "only tau"}
    assert followed(GENERAL, {}, range(4)) >= lines


@pytest.mark.parametrize("model", [THEIR_FORM, GENERAL], ids=["their form", "general"])
def test_so_it_does_with_other_constants(model):
    changes = {"eta": 0.4, "delta": 0.1, "q": 0.1, "tau": 3.0, "beta_0": 0.1}
    assert followed(model, changes, range(2)) >= {"beta_0 raised", "backtracked", "l6"}


def test_a_multiplier_that_is_positive_but_too_small_is_not_tried():
    assert "only delta" in followed(THEIR_FORM, {"delta": 0.8}, [1, 2])


def test_at_a_feasible_point_new_multipliers_are_tried_early():
    """There line l3 asks for a gradient of exactly zero."""
    assert followed(BOUNDS_ALONE, {}, range(6)) >= {"early", "only tau"}


def test_an_option_tries_them_early_at_infeasible_points_too():
    def updates(early_only_if_feasible):
        changes = {
            "multipliers": {"tolerance_factor": 1e-9, "early_only_if_feasible": early_only_if_feasible}
        }
        path = follow("regularized-newton", changes, GENERAL.problem(start(0)), 10)
        return sum(one.new.duals is Duals.ESTIMATED for one in path)

    assert updates(True) == 0 < updates(False)


def test_the_preset_has_the_constants_that_its_page_gives():
    solver = nlpkit.load_solver("regularized-newton")
    assert (solver.globalization.search.min_ratio, solver.barrier.max_penalty) == (SHIPPED["eta"], 1e20)


def test_the_method_gives_up_when_beta_reaches_big():
    changes = {"barrier": {"max_penalty": 11, "decrease": 0.02}, "multipliers.decrease": 0.02}
    result = nlpkit.solve(GENERAL.problem(start(0)), "regularized-newton", overrides=changes)
    assert result.message.startswith("the penalty has grown past its limit")


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_in_pure_steps_that_converge_quadratically(seed):
    path = list(follow("regularized-newton", {}, GENERAL.problem(start(seed)), 300))
    assert path[-1].new.error() < 1e-7
    for old, _, _, new, notes in path:
        if 1e-7 < old.error() < 1e-3:
            assert notes["kind"] == "pure"
            assert new.error() <= 100 * old.error() ** 2 + 2e-9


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
    result = nlpkit.solve(
        builtin.hs71(), "regularized-newton", overrides={"multipliers.hold_gaps": hold_gaps}
    )
    assert result.success
    assert result.fun == pytest.approx(17.0140173)


@pytest.mark.parametrize("objective", [lambda x: x[0], lambda x: x[0] ** 2, None])
def test_the_example_of_section_7_is_found_locally_infeasible(objective):
    trap = nlpkit.Problem(objective, [0.0], constraints=lambda x: [x[0] ** 2 - x[0], x[0]], cl=[0, 1e-5])
    result = nlpkit.solve(trap, "regularized-newton")
    assert result.status == "infeasible"
    assert result.x == pytest.approx([5e-6], rel=1e-3)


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
    *_, last = follow("regularized-newton", {}, discs, 150)
    assert 1 / last.posed.delta > 100
    np.testing.assert_allclose(last.new.point.sample.x, 0, atol=1e-3)


@pytest.mark.parametrize("step", ["newton", "composite", "cubic", "quasi_tangential"])
@pytest.mark.parametrize("name", ["hs6", "hs71"])
def test_the_augmented_lagrangian_judges_any_step(name, step):
    config = {"extends": "filter", "step": step, "globalization": "augmented_lagrangian", "recovery": "none"}
    assert nlpkit.solve(getattr(builtin, name)(), config).success
