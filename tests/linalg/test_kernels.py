"""The compiled kernels against their twins, and the twins against plain formulas."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
import qdldl
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from nlpkit.linalg import formulas, kernels, twins
from nlpkit.linalg.twins import Mask

compiled = kernels.load_compiled()
needs_build = pytest.mark.skipif(compiled is None, reason="the kernels are not compiled")
both = pytest.mark.parametrize(
    "module", [pytest.param(twins, id="twins"), pytest.param(compiled, id="compiled", marks=needs_build)]
)
seeds = st.integers(0, 2**32)
SPECIAL = [0.0, -0.0, 1.0, -1.0, np.nan, np.inf, -np.inf, 1e200, 5e-324]


class Draw:
    """Random arguments. Some calls get special numbers, and some get arrays that are unusual or unfit."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n, self.size = (int(rng.choice([0, 1, 2, 3, 7, 64, 65, 130, 500])) for _ in range(2))
        self.special_share, self.odd_share = rng.choice([0, 0.02, 0.5]), rng.choice([0, 0, 0.3])

    def disguised(self, v):
        if self.rng.random() >= self.odd_share:
            return v
        swapped = v.astype(v.dtype.newbyteorder())
        forms = [v.repeat(2)[::2], v[::-1], v[1:], v.tolist(), v[:, None], swapped, (v > 0).astype(np.int32)]
        return forms[self.rng.integers(len(forms))]

    def vector(self, n=None):
        n = self.n if n is None else n
        is_special = self.rng.random(n) < self.special_share
        return self.disguised(np.where(is_special, self.rng.choice(SPECIAL, n), self.rng.normal(size=n)))

    def number(self):
        return float(
            self.rng.choice(SPECIAL) if self.rng.random() < self.special_share else self.rng.random()
        )

    def either(self):
        return self.vector() if self.rng.random() < 0.6 else self.number()

    def optional(self):
        return self.vector() if self.rng.random() < 0.6 else None

    def mask(self):
        return self.disguised(self.rng.random(self.n) < self.rng.choice([0, 0.5, 1]))

    def places(self):
        beyond = int(self.rng.random() < self.odd_share)
        return self.disguised(self.rng.integers(-beyond, max(self.size, 1) + beyond, self.n))


ARGUMENTS = {
    **dict.fromkeys(["any_true", "all_true", "count_true"], lambda d: [d.mask()]),
    **dict.fromkeys(["is_zero", "is_finite", "max_norm", "norm"], lambda d: [d.vector()]),
    **dict.fromkeys(["largest", "smallest"], lambda d: [d.vector(), d.number()][: 1 + d.size % 2]),
    **dict.fromkeys(["step_to_boundary", "within_factor"], lambda d: [d.vector(), d.vector(), d.number()]),
    "dot": lambda d: [d.vector(), d.vector()],
    "log_sum": lambda d: [d.vector(), np.abs(d.vector())],
    "worst": lambda d: [d.number() for _ in range(d.n % 5)],
    "joined": lambda d: [tuple(d.vector() if d.size % 3 else d.places() for _ in range(d.size % 4))],
    "where": lambda d: [d.mask(), d.either(), d.either()],
    "filled": lambda d: [d.n - d.size % 2, d.number()],
    "advanced": lambda d: [d.vector(), d.number(), d.vector()],
    "clipped": lambda d: [d.vector(), d.either(), d.either()],
    "gathered": lambda d: [d.vector(d.size), d.places(), d.optional(), d.optional()],
    "scatter": lambda d: [d.places(), d.vector(), d.size, d.optional()],
    "largest_at": lambda d: [d.places(), d.vector(), d.size],
    "product": lambda d: [d.places(), d.places(), d.vector(), d.vector(d.size + 1), d.size, d.size + 1],
    "symmetric_product": lambda d: [d.places(), d.places(), d.vector(), d.vector(d.size), d.size],
}
# These add in another order than NumPy does. The others must give the very same numbers.
REORDERED = {"dot", "norm", "log_sum", "symmetric_product"}


def outcome(function, arguments):
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (ValueError, TypeError, IndexError, AttributeError, ZeroDivisionError) as error:
        return type(error)


def assert_same(kernel, twin, arguments, tolerance=0.0):
    ours, theirs = outcome(kernel, arguments), outcome(twin, arguments)
    assert type(ours) is type(theirs)
    if isinstance(theirs, type):
        assert ours is theirs
        return
    for a, b in zip(ours, theirs, strict=True) if isinstance(theirs, tuple) else [(ours, theirs)]:
        a, b = np.asarray(a), np.asarray(b)
        if tolerance and not abs(b).max(initial=0) < 1e100:  # Huge terms cancel or overflow by their order.
            a, b = (np.where(abs(v) < 1e100, 0.0, np.nan) for v in (a, b))
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance, strict=True)


def test_every_kernel_is_tested():
    assert set(twins.__all__) == {
        *ARGUMENTS,
        "dense_factors",
        "dense_product",
        "dense_solution",
        "lazy",
        "SparseFactors",
    }


@needs_build
@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_kernel_gives_its_twins_result_or_error(name):
    for seed in range(300):
        arguments = ARGUMENTS[name](Draw(seed))
        assert_same(getattr(compiled, name), getattr(twins, name), arguments, 1e-11 * (name in REORDERED))


@both
@given(seeds)
def test_sparse_products_equal_dense_ones(module, seed):
    rng = np.random.default_rng(seed)
    array = rng.normal(size=(7, 5)) * (rng.random((7, 5)) < rng.random())
    lower, v = np.tril(array[:5]), rng.normal(size=5)

    def entries(a):
        return *map(np.ascontiguousarray, a.nonzero()), a[a.nonzero()]

    assert module.product(*entries(array), v, 7, 5) == pytest.approx(array @ v)
    assert module.symmetric_product(*entries(lower), v, 5) == pytest.approx(
        (lower + np.tril(lower, -1).T) @ v
    )
    assert np.array_equal(module.largest_at(*entries(array)[::2], 7), abs(array).max(axis=1))
    with pytest.raises(ValueError, match="mismatch"):
        module.product(*entries(array), np.ones(6), 7, 5)


def lower_entries(array):
    rows, columns = np.tril_indices(len(array))
    return columns * len(array) + rows, array[rows, columns], len(array)


@both
@given(seeds, st.sampled_from([1, 2, 3, 5, 12, 40, 100, 101]), st.sampled_from([0, 1e-3, 1]))
def test_dense_factors_give_the_inertia_and_the_solution(module, seed, order, diagonal):
    rng = np.random.default_rng(seed)
    array = rng.normal(size=(order, order)) * (rng.random((order, order)) < rng.uniform(0.2, 1))
    array = array + array.T
    np.fill_diagonal(array, diagonal * rng.normal(size=order))
    eigenvalues, b = np.linalg.eigvalsh(array), rng.normal(size=order)
    if abs(eigenvalues).min() < 1e-5:
        return
    matrix, *factors, negatives = module.dense_factors(*lower_entries(array))
    assert negatives == (eigenvalues < 0).sum()
    assert module.dense_product(matrix, b) == pytest.approx(array @ b)
    for solver in (module, twins):  # The factors are stored as LAPACK's are.
        assert solver.dense_solution(matrix, *factors, b, 1e-7) == pytest.approx(np.linalg.solve(array, b))
    assert module.dense_solution(np.asfortranarray(1.01 * matrix), *factors, b, 1e-7) is None


@both
def test_a_singular_or_undefined_matrix_gives_no_solution(module):
    assert module.dense_factors(*lower_entries(np.ones((3, 3))))[3] is None
    for bad in (np.nan, np.inf):
        *factors, negatives = module.dense_factors(*lower_entries(np.array([[1, bad], [bad, 2.0]])))
        assert negatives is None or module.dense_solution(*factors, np.ones(2), 1e-8) is None


@needs_build
@pytest.mark.parametrize("pivots", [[0, 1], [3, 2], [1, -2], [-2, 2], [1]])
def test_pivots_of_another_matrix_are_refused(pivots):
    identity = np.eye(2, order="F")
    with pytest.raises(ValueError, match="pivots"):
        compiled.dense_solution(identity, identity, np.array(pivots, np.intc), np.ones(2), None)


@both
@given(seeds, st.integers(1, 30), st.integers(0, 20))
def test_sparse_factors_give_the_inertia_and_the_solution(module, seed, n, m):
    rng = np.random.default_rng(seed)
    is_stored = np.triu(rng.random((n + m, n + m)) < rng.random() / 3, 1)
    signs = np.repeat([1.0, -1.0], [n, m])
    first, second = (
        is_stored * rng.uniform(0.5, 1, is_stored.shape) + np.diag((n + m) * signs) for _ in "12"
    )
    upper = scipy.sparse.csc_array(first)
    factors = module.SparseFactors(qdldl.Solver(upper, upper=True), upper)
    entries, array, b = (
        scipy.sparse.csc_array(second).data,
        second + np.triu(second, 1).T,
        rng.normal(size=n + m),
    )
    factors.update(np.full(len(entries), np.nan))  # A failure leaves no trace.
    factors.update(entries)
    factors.copy().update(2 * entries)
    assert (factors.pivots() < 0).sum() == m
    assert factors.solve(b[::-1]) == pytest.approx(np.linalg.solve(array, b[::-1]))
    with pytest.raises((ValueError, RuntimeError)):
        factors.solve(np.ones(n + m + 1))
    factors.update(0.0 * entries)
    assert factors.pivots()[0] == 0


@both
def test_a_lazy_attribute_is_computed_once_even_in_a_frozen_class(module):
    @dataclasses.dataclass(frozen=True)
    class Frozen:
        @module.lazy
        def value(self):
            """A new object."""
            return object()

    one, other = Frozen(), Frozen()
    assert one.value is one.value is not other.value
    assert Frozen.value.__doc__ == "A new object."


def every_operation(a, b, c, mask: Mask):
    tests = (a < b) & np.invert(a <= c) | (a > 0.5) & mask, (b >= c) | (a == b) & (b != c)
    chosen = np.where(mask, np.maximum(a, b), np.minimum(a, 2)), np.fmax(a, c) - np.fmin(b, c)
    return *tests, *chosen, -a + np.sqrt(abs(b)) * c / (1 + a) * mask, np.nextafter(a, b), a


@needs_build
def test_a_fused_formula_gives_numpys_numbers():
    kernel = formulas.fuse(every_operation, compiled)
    for seed in range(300):
        draw = Draw(seed)
        assert_same(kernel, every_operation, [draw.either(), draw.either(), draw.either(), draw.mask()])


@pytest.mark.parametrize(
    "formula", [lambda v: v if v > 0 else -v, lambda v: np.log(v), lambda v: ~v, lambda v: (v > 0) + (v > 1)]
)
def test_a_formula_that_cannot_be_fused_is_refused_with_or_without_a_compiler(formula):
    with pytest.raises(TypeError, match="fused formula"):
        formulas.fuse(formula, None)


@needs_build
def test_a_stale_build_is_reported_and_not_used(tmp_path, monkeypatch):
    (tmp_path / "source").write_bytes(kernels._SOURCE.read_bytes() + b"\n")
    monkeypatch.setattr(kernels, "_SOURCE", tmp_path / "source")
    with pytest.warns(UserWarning, match="another version"):
        assert kernels.load_compiled() is None


@pytest.mark.parametrize("setting", ["1", "0"])
def test_the_environment_chooses_the_twins(setting):
    code = "from nlpkit.linalg import kernels as k, vectors as v; print(k.IS_COMPILED, v.dot is k.twins.dot)"
    environment = os.environ | {"NLPKIT_NO_KERNELS": setting}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    is_compiled = setting == "0" and compiled is not None
    assert printed.split() == [str(is_compiled), str(not is_compiled)]
