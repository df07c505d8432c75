"""`arcbip` against Pei, Guo and Zhu's formulas and lemmas. Equation numbers are theirs."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.linalg import norm

import nlpkit
from nlpkit.globalization import ExactPenalty
from nlpkit.problems.builtin import BUILTIN

XI, TAU, DELTA, ETA_1, ETA_2, A, B = 0.8, 0.995, 1e-4, 1e-8, 0.9, 10, 1e-3


def f(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2 + np.sin(2 * x[0] * x[1])


def grad_f(x):
    return 2 * (x - [2, 1]) + 2 * np.cos(2 * x[0] * x[1]) * x[::-1]


def g(x):
    return np.array([x[0] ** 2 - x[1], x[0] + x[1] - 2, x[1] ** 2 - x[0] - 3])


def jacobian(x):
    return np.array([[2 * x[0], -1], [1, 1], [-1, 2 * x[1]]])


def hessian(x, weight, lam):
    angle = 2 * x[0] * x[1]
    of_f = (
        2 * np.eye(2) + 2 * np.cos(angle) * np.eye(2)[::-1] - 4 * np.sin(angle) * np.outer(x, x)[::-1, ::-1]
    )
    return weight * of_f + 2 * np.diag([lam[0], lam[2]])


def problem(x0):
    return nlpkit.Problem(
        f, x0, gradient=grad_f, constraints=g, jacobian=jacobian, hessian=hessian, cu=[0] * 3
    )


def cubic_value(gradient, matrix, weight, p):
    return gradient @ p + p @ matrix @ p / 2 + weight * norm(p) ** 3 / 3


def cubic_minimizer(gradient, matrix, weight):
    """(21), by bisection on the shift."""
    values, vectors = np.linalg.eigh(matrix)
    lowest = max(-values[0], 0.0)

    def step(log_excess):
        return -vectors @ (gradient @ vectors / (values + lowest + np.exp(log_excess)))

    return step(scipy.optimize.brentq(lambda e: weight * norm(step(e)) - lowest - np.exp(e), -200, 30))


def cut(change, lower):
    """The largest share, up to 1, with `share * change >= lower`."""
    return min([1.0, *(lower[change < 0] / change[change < 0])])


def cauchy(gradient, matrix, weight):
    """(27) and (40), without their bounds."""
    length = max(np.roots([weight * norm(gradient) ** 3, gradient @ matrix @ gradient, -gradient @ gradient]))
    return -length * gradient


def subproblem(gradient, matrix, weight, basis, lower):
    """The minimizer or the Cauchy point, whichever is better after backtracking to the slacks' bounds."""
    steps = [solve(gradient, matrix, weight) for solve in (cubic_minimizer, cauchy)]
    steps = [p * cut((basis @ p)[2:], lower) for p in steps]
    return basis @ min(steps, key=lambda p: cubic_value(gradient, matrix, weight, p))


def algorithm_1(x):
    """Yields `x`, `mu`, `nu`, `sigma` and whether the step passed. Steps are in the scaled variables."""
    x, y, mu, nu, sigma = np.array(x), np.ones(3), 1.0, 1.0, 1.0

    def multipliers():  # (50)
        return np.linalg.lstsq(np.vstack((jacobian(x).T, np.diag(y))), np.r_[-grad_f(x), [mu] * 3])[0]

    def merit(x, y):
        return f(x) - mu * np.log(y).sum() + nu * norm(g(x) + y)

    def error():
        return max(norm(grad_f(x) + lam @ jacobian(x)), norm(y * lam - mu), norm(g(x) + y))

    lam = multipliers()
    assert error() > A * mu, "the start must need a step, since its gaps' multipliers are ours"
    while True:
        while error() <= A * mu:
            mean, previous = y @ lam / 3, mu
            evenness = min(y * lam) / mean
            mu = max(0.1 * min(0.05 * (1 - evenness) / evenness, 2) * mean, B * mu)  # (52), (53)
            if mu >= previous:
                break
        c, rows = g(x) + y, np.hstack((jacobian(x), np.diag(y)))
        gradient = np.r_[grad_f(x), [-mu] * 3]
        w = scipy.linalg.block_diag(hessian(x, 1, lam), mu * np.eye(3))  # (33)
        span, null = scipy.linalg.orth(rows.T), scipy.linalg.null_space(rows)
        image, weight = rows @ span, norm(c) * sigma / XI**3
        n = subproblem(c @ image, image.T @ image, weight, span, np.full(3, -XI * TAU))  # (19)
        t = subproblem((gradient + w @ n) @ null, null.T @ w @ null, sigma, null, -TAU - n[2:])  # (36)
        d = n + t
        cubic_n, cubic_t, cubic_d = (sigma * norm(v) ** 3 / 3 for v in (n / XI, t, d))
        npred = norm(c) - norm(c + rows @ n) - cubic_n  # (25)
        tpred = -cubic_value(gradient + w @ n, w, sigma, t)  # (38)
        chi = -gradient @ n - n @ w @ n / 2  # (46)
        needed = max(  # (48)
            -(tpred + cubic_t - cubic_d + chi) / ((1 - DELTA) * npred + cubic_n),
            -(cubic_t - cubic_d) / (npred / 2 + cubic_n),
        )
        nu = nu if needed <= nu else max(needed, 1.5 * nu)  # (49)
        pred = tpred + nu * npred + chi + cubic_t + nu * cubic_n - cubic_d  # (45)
        rho = (merit(x, y) - merit(x + d[:2], y + y * d[2:])) / pred  # (44)
        if rho >= ETA_1:
            x, y = x + d[:2], y + y * d[2:]
            lam = multipliers()
            lam = np.where(lam > 0, lam, np.minimum(1e-3, mu / y))  # (51)
        yield x, mu, nu, sigma, rho >= ETA_1
        sigma = sigma / 20 if rho >= ETA_2 else sigma if rho >= ETA_1 else 2 * sigma


STARTS = [[3.0, -3.0], [2.0, -4.0], [5.0, 3.0], [-3.0, -2.0]]
ITERATIONS = 8


@pytest.mark.parametrize("solver", ["eigenvalue", "secular"])
@pytest.mark.parametrize("x0", STARTS, ids=str)
def test_the_iterates_are_those_of_algorithm_1(x0, solver):
    part = {"solver": {"type": solver, "tolerance": 1e-9}}
    config = {"extends": "arcbip", "step": {"normal": part, "tangential": part}}
    history = nlpkit.solve(problem(x0), config, history=True, max_iterations=ITERATIONS).history
    assert len(history) == ITERATIONS + 1
    for ours, (x, mu, nu, sigma, passed) in zip(history[1:], algorithm_1(x0), strict=False):
        notes = ours.notes
        assert ours.x == pytest.approx(x, abs=1e-6)
        assert [notes["mu"], notes["penalty"], 1 / notes["radius"]] == pytest.approx(
            [mu, nu, sigma], rel=1e-4
        )
        assert (notes["ratio"] != "rejected") == passed


def test_those_runs_meet_each_kind_of_iteration():
    runs = [list(itertools.islice(algorithm_1(x0), ITERATIONS)) for x0 in STARTS]
    _, mu, nu, sigma, passed = zip(*itertools.chain(*runs), strict=True)
    assert min(mu) < 1e-2 and max(nu) > 1 and min(sigma) < 1 and not all(passed)


@pytest.fixture(scope="module", params=["hs71", "hs35", "maratos", "production", "nonconvex"])
def judged(request):
    """Each trial point of a whole solve, with its penalty, sigma and ratio."""
    records = []

    class Watched(ExactPenalty):
        def judge(self, trial):
            records.append((trial, self.penalty, 1 / self.search.radius, super().judge(trial)))
            return records[-1][-1]

    solver = nlpkit.load_solver("arcbip")
    rule = solver.globalization
    watched = Watched(**{field.name: getattr(rule, field.name) for field in rule.__attrs_attrs__})
    model = problem(STARTS[0]) if request.param == "nonconvex" else BUILTIN[request.param]()
    assert nlpkit.solve(model, solver.replace(globalization=watched)).success
    return records


def scaled(step):
    """The step's data in variables where its norm is the Euclidean one."""
    model = step.model
    unit = np.diag(model.metric.diagonal**-0.5)
    w = np.array([model.product(column) for column in unit]) @ unit
    gaps = np.array([model.point.gap_jacobian.dot(column) / model.gaps for column in unit]).T
    n, t = (v / unit.diagonal() for v in (step.normal, step.du - step.normal))
    return model.point.h, model.point.jacobian.to_dense() @ unit, unit @ model.gradient, w, gaps, n, t


def npred(c, rows, sigma, n):
    return norm(c) - norm(c + rows @ n) - sigma * norm(n / XI) ** 3 / 3


def test_the_normal_step_meets_conditions_a_and_b(judged):
    for trial, _, sigma, _ in judged:
        c, rows, _, _, gaps, n, _ = scaled(trial.step)
        assert (gaps @ n >= -XI * TAU - 1e-12).all()  # (19b)
        if norm(c) > 1e-10:
            assert norm(n @ scipy.linalg.null_space(rows)) <= 1e-6 * norm(n)  # (23)
            best = cauchy(c @ rows, rows.T @ rows, norm(c) * sigma / XI**3)
            best *= cut(gaps @ best, np.full(len(gaps), -XI * TAU))
            assert npred(c, rows, sigma, n) >= npred(c, rows, sigma, best) / 3 > 0  # (26), (28)


def test_the_tangential_step_meets_condition_c(judged):
    for trial, _, sigma, _ in judged:
        _, rows, gradient, w, gaps, n, t = scaled(trial.step)
        assert norm(rows @ t) <= 1e-8 * norm(rows) * (norm(t) + norm(n)) + 1e-14  # (34b)
        assert (gaps @ (n + t) >= -TAU - 1e-9).all()  # (34c)
        null = scipy.linalg.null_space(rows)
        reduced = (gradient + w @ n) @ null, null.T @ w @ null, sigma
        if norm(reduced[0]) > 1e-10:
            best = cauchy(*reduced)
            best *= cut(gaps @ null @ best, -TAU - gaps @ n)
            assert cubic_value(*reduced, t @ null) <= 0.97 * cubic_value(*reduced, best) < 0  # (39), (41)


def test_the_penalty_never_falls_and_makes_the_prediction_positive(judged):
    penalties = [nu for _, nu, _, _ in judged]
    assert all(new == old or new >= 1.5 * old for old, new in itertools.pairwise(penalties))  # (49)
    for trial, nu, sigma, _ in judged:
        c, rows, gradient, w, _, n, t = scaled(trial.step)
        pred = -cubic_value(gradient, w, sigma, n + t) + nu * (norm(c) - norm(c + rows @ (n + t)))  # (42)
        assert pred >= DELTA * nu * npred(c, rows, sigma, n) - 1e-12 * nu  # (47)


def test_each_accepted_step_lowers_the_merit_function(judged):
    for trial, nu, _, ratio in judged:
        mu = trial.model.perturbation.mu
        before, after = (
            p.f - mu * np.log(p.gaps).sum() + nu * norm(p.h) for p in (trial.model.point, trial.point)
        )
        assert ratio < ETA_1 or after <= before + 1e-12 * (nu + abs(before))  # (58)


def test_the_primal_dual_curvature_is_another_way_to_the_same_point():
    config = {"extends": "arcbip", "barrier": {"primal_curvature": False}}
    primal, primal_dual = (nlpkit.solve(BUILTIN["hs71"](), c, history=True) for c in ("arcbip", config))
    assert [primal.fun, primal_dual.fun] == pytest.approx([17.0140173] * 2)
    assert norm(primal.history[3].x - primal_dual.history[3].x) > 1e-6
