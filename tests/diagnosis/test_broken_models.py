"""Sound models are broken in seeded ways, and the report must name what was broken."""

import numpy as np
import pytest
import scipy.sparse

import nlpkit

N = 30
each_seed = pytest.mark.parametrize("seed", range(4))


class System:
    """Sparse equations `A u + sin(u) / 5 = b` with a known solution, in random units."""

    def __init__(self, seed, n=N):
        self.random = random = np.random.default_rng(seed)
        others = scipy.sparse.coo_array(
            (random.uniform(0.2, 1, 2 * n), (np.arange(n).repeat(2), random.integers(n, size=2 * n))), (n, n)
        )
        self.linear, self.bends = (4 * scipy.sparse.eye_array(n) + others).toarray(), np.eye(n) / 5
        self.units, self.solution = 10 ** random.uniform(-2, 2, n), random.uniform(1, 2, n)
        self.factors = 10 ** random.uniform(-1, 1, n)
        self.shifts = np.zeros(n)
        self.xl, self.xu = np.full(n, -np.inf), np.full(n, np.inf)

    def add(self, linear, bends=0.0, shift=0.0):
        self.linear = np.vstack([self.linear, linear])
        self.bends = np.vstack([self.bends, bends + 0 * linear])
        self.factors, self.shifts = np.append(self.factors, 1.0), np.append(self.shifts, shift)
        return f"c[{len(self.shifts) - 1}]"

    def add_sum(self, rows, shift=0.0):
        weights = self.random.uniform(0.5, 2, len(rows))
        return self.add(weights @ self.linear[rows], weights @ self.bends[rows], shift)

    def drop(self, rows):
        for name in ("linear", "bends", "factors", "shifts"):
            setattr(self, name, np.delete(getattr(self, name), rows, axis=0))

    def rows(self, x):
        return self.factors * (self.linear @ (x / self.units) + self.bends @ np.sin(x / self.units))

    def jacobian(self, x):
        return self.factors[:, None] * (self.linear + self.bends * np.cos(x / self.units)) / self.units

    def hessian(self, x, weight, y):
        bends = -(y * self.factors) @ self.bends * np.sin(x / self.units)
        return np.diag((bends + 2 * weight * self.has_objective) / self.units**2)

    def diagnose(self, has_objective=False, time_limit=20, **changes):
        self.has_objective, units = has_objective, self.units
        sides = self.rows(self.solution * units) + self.shifts * self.factors
        given = {"constraints": self.rows, "jacobian": self.jacobian, "hessian": self.hessian}
        given |= {"cl": sides, "cu": sides, "xl": self.xl * units, "xu": self.xu * units}
        if has_objective:
            given["gradient"] = lambda x: 2 * x / units**2
        objective = (lambda x: np.sum((x / units) ** 2)) if has_objective else None
        return nlpkit.diagnose(
            nlpkit.Problem(objective, 1.5 * units, **given | changes), time_limit=time_limit
        )


def of_kind(report, kind):
    return next(finding for finding in report.findings if finding.kind == kind)


@pytest.fixture(autouse=True)
def no_swaps(monkeypatch):
    """They take seconds, and cannot mend these models."""
    monkeypatch.setattr("nlpkit.diagnosis.swaps._changes", lambda solver, failed: [])


@each_seed
def test_a_sound_model_has_no_finding(seed):
    system = System(seed)
    assert not system.diagnose().findings
    system.drop([0, 1, 2])
    report = system.diagnose(has_objective=True)
    assert (report.findings, report.degrees_of_freedom) == ((), 3)


@each_seed
def test_a_missing_equation_leaves_the_variables_of_the_null_space_undetermined(seed):
    system = System(seed)
    system.drop([seed])
    (fault,) = system.diagnose().faults
    direction = np.linalg.svd(system.linear + system.bends)[2][-1]
    assert fault.kind == "underdetermined"
    assert set(fault.variables) == {f"x[{j}]" for j in np.flatnonzero(abs(direction) > 1e-13)}


@each_seed
def test_a_variable_too_many_is_fixed(seed):
    system = System(seed)
    system.xl[seed] = system.xu[seed] = system.solution[seed] + 0.3
    report = system.diagnose()
    assert report.degrees_of_freedom == -1
    assert (report.faults[0].kind, report.faults[0].variables) == ("overdetermined", [f"x[{seed}]"])
    (bound,) = (entry for entry in of_kind(report, "conflict").entries if entry.kind == "bound")
    assert bound.value == pytest.approx(-0.3 * system.units[seed], rel=1e-4)


@each_seed
@pytest.mark.parametrize("shift", [0.0, 0.5])
@pytest.mark.parametrize("has_objective", [False, True])
def test_a_sum_of_rows_replaces_another(seed, shift, has_objective):
    system = System(seed)
    system.drop([N - 1])
    rows = system.random.choice(N - 1, 3, replace=False)
    added = system.add_sum(rows, shift)
    report = system.diagnose(has_objective)
    first = report.findings[0]
    assert (first.kind, set(first.rows)) == ("redundant", {added, *(f"c[{i}]" for i in rows)})
    assert first.is_fault == (shift > 0 or not has_objective)
    assert ("contradicts" in first.message) == (shift > 0)
    assert added in str(report)
    weights = np.zeros(N)
    weights[[entry.index for entry in first.entries]] = [entry.value for entry in first.entries]
    jacobian = system.jacobian(system.units)
    assert (abs(weights @ jacobian) <= 1e-6 * (abs(weights) @ abs(jacobian))).all()


@each_seed
def test_overlapping_dependences_come_as_irreducible_sets(seed):
    system = System(seed)
    added = {system.add_sum(rows) for rows in ([0, 1], [1, 2], [5])}
    sets = [[e.index for e in one.entries] for one in system.diagnose().findings if one.kind == "redundant"]
    assert added <= {f"c[{i}]" for rows in sets for i in rows}
    for rows in sets:
        left, values, _ = np.linalg.svd(system.linear[rows])
        assert values[-1] < 1e-12 < values[-2]
        assert abs(left[:, -1]).min() > 1e-6


@each_seed
def test_a_bound_that_the_solution_breaks(seed):
    system = System(seed)
    system.xl[:], system.xu[:] = 0.0, 5.0
    system.xu[seed] = system.solution[seed] - 0.25
    (fault,) = system.diagnose().faults
    first = fault.entries[0]
    assert (fault.kind, first.kind, first.index) == ("conflict", "bound", seed)
    assert first.value == pytest.approx(0.25 * system.units[seed], rel=1e-4)
    assert "local finding" in fault.message


@each_seed
def test_a_specification_out_of_reach(seed):
    system = System(seed)
    system.drop([seed])
    system.xl[:], system.xu[:] = 0.0, 3.0
    added = system.add(np.eye(N)[seed], shift=10.0)
    (fault,) = system.diagnose(has_objective=bool(seed % 2)).faults
    assert (fault.kind, fault.entries[0].name) == ("conflict", added)
    # The amount is enough, and a little less is not.
    for share, is_enough in ((1.001, True), (0.99, False)):
        system.shifts[-1] = 10.0 + share * fault.entries[0].value
        assert system.diagnose().result.success == is_enough


@each_seed
@pytest.mark.parametrize("n", [N, 150])
def test_a_wrong_entry_of_the_jacobian(seed, n):
    system = System(seed, n)
    i = int(system.random.integers(n))

    def jacobian(x):
        matrix = system.jacobian(x)
        matrix[i, i] *= 1.3
        return matrix

    fault = system.diagnose(jacobian=jacobian).faults[0]
    assert (fault.kind, fault.rows) == ("derivatives", [f"c[{i}]"])
    assert f"by x[{i}]" in fault.entries[0].note


@pytest.mark.parametrize("n", [N, 150])
def test_a_wrong_entry_of_the_hessian(n):
    system = System(0, n)
    wrong = np.where(np.arange(n) == 7, -1.0, 1.0)
    fault = system.diagnose(hessian=lambda x, weight, y: system.hessian(x, weight, y) * wrong).faults[0]
    assert ("second derivatives" in fault.message, fault.rows) == (True, ["c[7]"])
    assert "by x[7] and x[7]" in fault.entries[0].note


@each_seed
def test_an_undefined_row(seed):
    system = System(seed)
    report = system.diagnose(constraints=lambda x: np.where(np.arange(N) == seed, np.nan, system.rows(x)))
    assert [(fault.kind, fault.rows) for fault in report.faults] == [("undefined", [f"c[{seed}]"])]


@each_seed
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_odd_units_are_advice(seed, factor):
    system = System(seed)
    system.factors[seed] *= factor
    system.units[seed + 1] *= factor
    report = system.diagnose()
    (advice,) = report.findings
    assert (advice.kind, advice.is_fault) == ("scale", False)
    assert (advice.rows, advice.variables) == ([f"c[{seed}]"], [f"x[{seed + 1}]"])
    assert not system.diagnose(x_scale=system.units, constraint_scale=system.factors).findings


def chain(n, *extra):
    """Second differences along a fine grid, which are ill-conditioned but independent, and further rows."""
    matrix = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    matrix = scipy.sparse.vstack([matrix, *(matrix[[i]] + matrix[[j]] for i, j in extra)], format="csr")
    sides = matrix @ np.ones(n)
    return nlpkit.Problem(
        None, np.ones(n), constraints=matrix.dot, jacobian=lambda x: matrix, cl=sides, cu=sides
    )


def test_ill_conditioning_is_no_dependence_and_hides_none():
    n = 20_000
    assert not nlpkit.diagnose(chain(n)).findings
    assert set(of_kind(nlpkit.diagnose(chain(n, (40, 9_000))), "redundant").rows) == {
        "c[40]",
        "c[9000]",
        f"c[{n}]",
    }


def test_an_unstable_recurrence_is_no_dependence():
    matrix = np.eye(80) - 2 * np.eye(80, k=-1)
    problem = nlpkit.Problem(
        None, np.zeros(80), constraints=matrix.dot, jacobian=lambda x: matrix, cl=0, cu=0
    )
    assert not nlpkit.diagnose(problem).findings


def test_the_balances_of_a_whole_network_are_one_set():
    n = 5_000
    ring = scipy.sparse.diags_array([1.0, -1.0, -1.0], offsets=[0, -1, n - 1], shape=(n, n), format="csr")
    problem = nlpkit.Problem(None, np.ones(n), constraints=ring.dot, jacobian=lambda x: ring, cl=0, cu=0)
    redundant, free = nlpkit.diagnose(problem).faults
    assert (len(redundant.rows), len(free.variables)) == (n, n)
