# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, binding=False
# cython: embedsignature=True, embedsignature.format=clinic, auto_pickle=False
"""The compiled array kernels. Each computes what its namesake in `twins.py` defines.

A kernel takes only the usual case: contiguous vectors of the right type and length, with indices in range. It
hands any other call to its twin, so both give the same result or the same error.
"""

cimport numpy as np
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.object cimport PyObject_GenericSetAttr
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, log, nextafter, sqrt
from libc.string cimport memcpy, memset

import numpy

from nlpkit.linalg import twins

np.import_array()

cdef extern from *:
    const unsigned long NLPKIT_SOURCE_CHECKSUM  # The build defines it.

SOURCE_CHECKSUM = NLPKIT_SOURCE_CHECKSUM

ctypedef np.npy_intp Index

cdef enum:
    # Beyond this length, NumPy's wide instructions repay the cost of its call in a reduction.
    SHORT = 400
    # Beyond this order, LAPACK's blocked factorization is the faster.
    SMALL_ORDER = 100
    # A formula works on this many entries at a time, and has at most this many values and results.
    BLOCK = 64
    MAX_VALUES = 96
    MAX_RESULTS = 8


# Reading arguments.

cdef inline Index size_of(v, int kind=np.NPY_DOUBLE) noexcept:
    """The length of a contiguous vector of this type, or -1 for anything else."""
    if not np.PyArray_CheckExact(v):
        return -1
    if np.PyArray_NDIM(<np.ndarray>v) != 1 or np.PyArray_TYPE(<np.ndarray>v) != kind:
        return -1
    return np.PyArray_DIM(<np.ndarray>v, 0) if np.PyArray_ISCARRAY_RO(<np.ndarray>v) else -1

cdef inline double* data(v) noexcept:
    return <double*>np.PyArray_DATA(<np.ndarray>v)

cdef inline Index* indices(v) noexcept:
    return <Index*>np.PyArray_DATA(<np.ndarray>v)

cdef inline char* flags(v) noexcept:
    return <char*>np.PyArray_DATA(<np.ndarray>v)

cdef inline bint is_outside(Index place, Index size) noexcept:
    return <size_t>place >= <size_t>size

cdef struct Operand:
    # Entry `i` is `at[step * i]`, so a step of 0 repeats one number.
    double* at
    Index step
    double number

cdef inline bint read(v, Index n, Operand* operand) noexcept:
    """Point the operand at a float or at a vector of length `n`, and say whether `v` is either."""
    if n >= 0 and size_of(v) == n:
        operand.at, operand.step = data(v), 1
        return True
    if n >= 0 and PyFloat_Check(v):
        operand.number = PyFloat_AS_DOUBLE(v)
        operand.at, operand.step = &operand.number, 0
        return True
    return False

cdef inline empty(Index n, int kind=np.NPY_DOUBLE):
    return np.PyArray_EMPTY(1, &n, kind, 0)

cdef inline zeros(Index n):
    v = empty(n)
    memset(data(v), 0, n * sizeof(double))
    return v

cdef inline double larger(double a, double b) noexcept:
    return a if a != a else (a if a > b else b)

cdef inline double smaller(double a, double b) noexcept:
    return a if a != a else (a if a < b else b)


# Reductions.

cdef inline Index count(mask) except -1:
    cdef Index i, total = 0, n = size_of(mask, np.NPY_BOOL)
    if n < 0:
        return twins.count_true(mask)
    cdef char* p = flags(mask)
    for i in range(n):
        total += p[i] != 0
    return total

def any_true(mask):
    return count(mask) > 0 if 0 <= size_of(mask, np.NPY_BOOL) <= SHORT else twins.any_true(mask)

def all_true(mask):
    cdef Index n = size_of(mask, np.NPY_BOOL)
    return count(mask) == n if 0 <= n <= SHORT else twins.all_true(mask)

def count_true(mask):
    return count(mask)

def is_zero(v):
    cdef Index i, n = size_of(v)
    if n < 0:
        return twins.is_zero(v)
    for i in range(n):
        if data(v)[i] != 0:
            return False
    return True

cdef inline double extreme(double* p, Index n, double sign) noexcept:
    """The largest of `sign * p`, or with a sign of 0, of `abs(p)`."""
    cdef double entry, best = -INFINITY
    cdef bint has_nan = False
    cdef Index i
    for i in range(n):
        entry = sign * p[i] if sign else fabs(p[i])
        best = entry if entry > best else best
        has_nan |= entry != entry
    return NAN if has_nan else best

def largest(v, default=0.0):
    cdef Index n = size_of(v)
    return extreme(data(v), n, 1) if 0 < n <= SHORT else default if n == 0 else twins.largest(v, default)

def smallest(v, default=INFINITY):
    cdef Index n = size_of(v)
    return -extreme(data(v), n, -1) if 0 < n <= SHORT else default if n == 0 else twins.smallest(v, default)

def max_norm(v):
    cdef Index n = size_of(v)
    return extreme(data(v), n, 0) if 0 < n <= SHORT else 0.0 if n == 0 else twins.max_norm(v)

def worst(*errors):
    cdef double total = 0, best = -INFINITY
    for error in errors:
        if not PyFloat_Check(error):
            return twins.worst(*errors)
        total += PyFloat_AS_DOUBLE(error)
        best = larger(PyFloat_AS_DOUBLE(error), best)
    return twins.worst() if not errors else best if total == total else INFINITY

cdef inline double inner(double* a, double* b, Index n) noexcept:
    # Four sums do not wait for each other.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Index i
    for i in range(0, n - 3, 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    for i in range(n - n % 4, n):
        s0 += a[i] * b[i]
    return (s0 + s2) + (s1 + s3)

def dot(a, b):
    cdef Index n = size_of(a)
    return inner(data(a), data(b), n) if 0 <= n <= SHORT and size_of(b) == n else twins.dot(a, b)

def norm(v):
    cdef Index n = size_of(v)
    return sqrt(inner(data(v), data(v), n)) if 0 <= n <= SHORT else twins.norm(v)

def is_finite(v):
    cdef Index n = size_of(v)
    return isfinite(inner(data(v), data(v), n)) != 0 if 0 <= n <= SHORT else twins.is_finite(v)

def log_sum(weights, v):
    cdef Index i, n = size_of(v)
    if not 0 <= n <= SHORT or size_of(weights) != n:
        return twins.log_sum(weights, v)
    cdef double total = 0
    for i in range(n):
        total += data(weights)[i] * log(data(v)[i])
    return total

def step_to_boundary(values, change, fraction):
    cdef Index i, n = size_of(values)
    if not 0 <= n <= SHORT or size_of(change) != n:
        return twins.step_to_boundary(values, change, fraction)
    cdef double share = fraction, fastest = -INFINITY
    for i in range(n):
        fastest = larger(fastest, -data(change)[i] / data(values)[i])
    return share / fastest if fastest > share else 1.0


# New vectors.

def joined(parts):
    if type(parts) is not tuple or not parts or not np.PyArray_CheckExact((<tuple>parts)[0]):
        return twins.joined(parts)
    cdef int kind = np.PyArray_TYPE(<np.ndarray>(<tuple>parts)[0])
    cdef Index size, n = 0
    for part in <tuple>parts:
        if size_of(part, kind) < 0 or (kind != np.NPY_DOUBLE and kind != np.NPY_INTP):
            return twins.joined(parts)
        n += size_of(part, kind)
    result = empty(n, kind)
    cdef char* end = flags(result)
    for part in <tuple>parts:
        size = size_of(part, kind) * (sizeof(double) if kind == np.NPY_DOUBLE else sizeof(Index))
        memcpy(end, flags(part), size)
        end += size
    return result

def where(mask, a, b):
    cdef Index i, n = size_of(mask, np.NPY_BOOL)
    cdef Operand x, y
    if not (read(a, n, &x) and read(b, n, &y)):
        return twins.where(mask, a, b)
    result = empty(n)
    cdef double* out = data(result)
    cdef char* is_first = flags(mask)
    for i in range(n):
        out[i] = x.at[x.step * i] if is_first[i] else y.at[y.step * i]
    return result

def filled(Index size, double value):
    result = empty(size)
    cdef double* out = data(result)
    cdef Index i
    for i in range(size):
        out[i] = value
    return result

def advanced(v, double length, change):
    cdef Index i, n = size_of(v)
    if n < 0 or size_of(change) != n:
        return twins.advanced(v, length, change)
    result = empty(n)
    cdef double* out = data(result)
    cdef double* start = data(v)
    cdef double* move = data(change)
    for i in range(n):
        out[i] = start[i] + length * move[i]
    return result

def clipped(v, lower, upper):
    cdef Index i, n = size_of(v)
    cdef Operand low, high
    if not (read(lower, n, &low) and read(upper, n, &high)):
        return twins.clipped(v, lower, upper)
    result = empty(n)
    cdef double* out = data(result)
    cdef double* p = data(v)
    for i in range(n):
        out[i] = smaller(larger(p[i], low.at[low.step * i]), high.at[high.step * i])
    return result

def within_factor(v, centre, double factor):
    cdef Index i, n = size_of(v)
    if n < 0 or size_of(centre) != n:
        return twins.within_factor(v, centre, factor)
    result = empty(n)
    cdef double* out = data(result)
    cdef double* p = data(v)
    cdef double* middle = data(centre)
    for i in range(n):
        out[i] = smaller(larger(p[i], middle[i] / factor), middle[i] * factor)
    return result


# Sparse matrices, as lists of entries.

cdef inline bint is_optional(v, Index n) noexcept:
    return v is None or size_of(v) == n

cdef inline bint has_entries(rows, columns, Index n) noexcept:
    return size_of(rows, np.NPY_INTP) == n and size_of(columns, np.NPY_INTP) == n

def gathered(v, places, factors, offsets=None):
    cdef Index k, size = size_of(v), n = size_of(places, np.NPY_INTP)
    if size < 0 or n < 0 or not (is_optional(factors, n) and is_optional(offsets, n)):
        return twins.gathered(v, places, factors, offsets)
    result = empty(n)
    cdef double* out = data(result)
    cdef double* p = data(v)
    cdef Index* at = indices(places)
    for k in range(n):
        if is_outside(at[k], size):
            return twins.gathered(v, places, factors, offsets)
        out[k] = p[at[k]] if factors is None else data(factors)[k] * p[at[k]]
        if offsets is not None:
            out[k] -= data(offsets)[k]
    return result

def scatter(places, values, Index size, factors=None):
    cdef Index k, n = size_of(values)
    if n < 0 or size_of(places, np.NPY_INTP) != n or not is_optional(factors, n):
        return twins.scatter(places, values, size, factors)
    result = zeros(size)
    cdef double* out = data(result)
    cdef double* p = data(values)
    cdef Index* at = indices(places)
    for k in range(n):
        if is_outside(at[k], size):
            return twins.scatter(places, values, size, factors)
        out[at[k]] += p[k] if factors is None else data(factors)[k] * p[k]
    return result

def largest_at(places, values, Index size):
    cdef Index k, n = size_of(values)
    if n < 0 or size_of(places, np.NPY_INTP) != n:
        return twins.largest_at(places, values, size)
    result = zeros(size)
    cdef double* out = data(result)
    cdef double* p = data(values)
    cdef Index* at = indices(places)
    for k in range(n):
        if is_outside(at[k], size):
            return twins.largest_at(places, values, size)
        out[at[k]] = larger(out[at[k]], fabs(p[k]))
    return result

def product(rows, columns, values, v, Index height, Index width):
    cdef Index k, n = size_of(values)
    if n < 0 or not 0 <= size_of(v) == width or not has_entries(rows, columns, n):
        return twins.product(rows, columns, values, v, height, width)
    result = zeros(height)
    cdef double* out = data(result)
    cdef double* a = data(values)
    cdef double* x = data(v)
    cdef Index* i = indices(rows)
    cdef Index* j = indices(columns)
    for k in range(n):
        if is_outside(i[k], height) or is_outside(j[k], width):
            return twins.product(rows, columns, values, v, height, width)
        out[i[k]] += a[k] * x[j[k]]
    return result

def symmetric_product(rows, columns, values, v, Index order):
    cdef Index k, n = size_of(values)
    if n < 0 or not 0 <= size_of(v) == order or not has_entries(rows, columns, n):
        return twins.symmetric_product(rows, columns, values, v, order)
    result = zeros(order)
    cdef double* out = data(result)
    cdef double* a = data(values)
    cdef double* x = data(v)
    cdef Index* i = indices(rows)
    cdef Index* j = indices(columns)
    cdef Index row, column, last = 0
    cdef double total = 0  # The sum over a run of entries in one row.
    for k in range(n):
        row, column = i[k], j[k]
        if is_outside(row, order) or is_outside(column, order):
            return twins.symmetric_product(rows, columns, values, v, order)
        if row != last:
            out[last] += total
            last, total = row, 0
        total += a[k] * x[column]
        if row != column:
            out[column] += a[k] * x[row]
    if n:
        out[last] += total
    return result


# Dense symmetric matrices. Entry (i, j) of the lower triangle is `a[i + j * n]`.

cdef inline void swap(double* a, double* b) noexcept:
    a[0], b[0] = b[0], a[0]

cdef inline void subtract(double* v, double factor, double* other, Index start, Index end) noexcept:
    """`v -= factor * other` over a range. Most factors are zero in a KKT matrix."""
    cdef Index i
    if factor != 0:
        for i in range(start, end):
            v[i] -= factor * other[i]

cdef Index factorize(double* a, int* pivots, Index n) noexcept:
    """Factorize in place, and return the number of negative eigenvalues, or -1 if the matrix is singular.

    This is algorithm A of Bunch and Kaufman, "Some stable methods for calculating inertia and solving
    symmetric linear systems".
    """
    cdef double alpha = (1 + sqrt(17.0)) / 8, diagonal, in_column, in_row, p, q, scale, first, second
    cdef double* column
    cdef double* other
    cdef Index i, j, r, last, width, k = 0, negatives = 0
    while k < n:
        column, other = a + k * n, a + (k + 1) * n
        diagonal, in_column, r, width = fabs(column[k]), 0, k, 1
        for i in range(k + 1, n):
            if fabs(column[i]) > in_column:
                in_column, r = fabs(column[i]), i
        if diagonal != diagonal or (diagonal == 0 and in_column == 0):
            return -1
        if diagonal >= alpha * in_column:
            r = k
        else:
            in_row = 0
            for j in range(k, n):
                if j != r:
                    in_row = max(in_row, fabs(a[r + j * n] if j < r else a[j + r * n]))
            if diagonal >= alpha * in_column * (in_column / in_row):
                r = k
            elif not fabs(a[r + r * n]) >= alpha * in_row:
                width = 2
        last = k + width - 1
        if r != last:  # Exchange these two rows, and these two columns, in what is left of the matrix.
            for i in range(r + 1, n):
                swap(a + i + last * n, a + i + r * n)
            for j in range(last + 1, r):
                swap(a + j + last * n, a + r + j * n)
            swap(a + last + last * n, a + r + r * n)
            if width == 2:
                swap(column + last, column + r)
        if width == 1:
            pivots[k], scale = <int>r + 1, 1 / column[k]
            negatives += column[k] < 0
            for j in range(k + 1, n):
                first = scale * column[j]
                subtract(a + j * n, first, column, j, n)
                column[j] = first
        else:
            pivots[k] = pivots[last] = -<int>r - 1
            negatives += 1
            p, q = other[last] / column[last], column[k] / column[last]
            scale = 1 / (p * q - 1) / column[last]
            for j in range(k + 2, n):
                first, second = scale * (p * column[j] - other[j]), scale * (q * other[j] - column[j])
                subtract(a + j * n, first, column, j, n)
                subtract(a + j * n, second, other, j, n)
                column[j], other[j] = first, second
        k += width
    return negatives

cdef inline Index row_of(Index pivot) noexcept:
    """LAPACK counts rows from 1, and negates the number for both rows of a 2-by-2 pivot."""
    return (pivot if pivot > 0 else -pivot) - 1

cdef bint substitute(double* a, int* pivots, double* x, Index n) noexcept:
    """Solve in place with the factors, and say whether the pivots were those of a factorization."""
    cdef double* column
    cdef double* other
    cdef double p, q, first, second
    cdef Index r, k = 0
    while k < n:
        column, other, r = a + k * n, a + (k + 1) * n, row_of(pivots[k])
        if is_outside(r, n) or (pivots[k] < 0 and (k + 1 == n or pivots[k + 1] != pivots[k])):
            return False
        if pivots[k] > 0:
            swap(x + k, x + r)
            subtract(x, x[k], column, k + 1, n)
            x[k] /= column[k]
            k += 1
        else:
            swap(x + k + 1, x + r)
            subtract(x, x[k], column, k + 2, n)
            subtract(x, x[k + 1], other, k + 2, n)
            p, q = other[k + 1] / column[k + 1], column[k] / column[k + 1]
            first, second = x[k] / column[k + 1], x[k + 1] / column[k + 1]
            x[k], x[k + 1] = (p * first - second) / (p * q - 1), (q * second - first) / (p * q - 1)
            k += 2
    k = n - 1
    while k >= 0:
        x[k] -= inner(a + k * n + k + 1, x + k + 1, n - k - 1)
        if pivots[k] < 0:
            x[k - 1] -= inner(a + (k - 1) * n + k + 1, x + k + 1, n - k - 1)
        swap(x + k, x + row_of(pivots[k]))
        k -= 1 if pivots[k] > 0 else 2
    return True

cdef inline bint is_square(v, Index n) noexcept:
    """Whether this is a matrix of floats of order `n`, stored by columns."""
    if not (np.PyArray_CheckExact(v) and np.PyArray_NDIM(<np.ndarray>v) == 2):
        return False
    if np.PyArray_TYPE(<np.ndarray>v) != np.NPY_DOUBLE or not np.PyArray_ISFARRAY_RO(<np.ndarray>v):
        return False
    return np.PyArray_DIM(<np.ndarray>v, 0) == n and np.PyArray_DIM(<np.ndarray>v, 1) == n

def dense_factors(cells, values, Index order):
    cdef Index k, negatives, n = size_of(values)
    if not 0 < order <= SMALL_ORDER or n < 0 or size_of(cells, np.NPY_INTP) != n:
        return twins.dense_factors(cells, values, order)
    cdef Index[2] shape = [order, order]
    matrix, factors = np.PyArray_EMPTY(2, shape, np.NPY_DOUBLE, 1), np.PyArray_EMPTY(2, shape, np.NPY_DOUBLE, 1)
    memset(data(matrix), 0, order * order * sizeof(double))
    for k in range(n):
        if is_outside(indices(cells)[k], order * order):
            return twins.dense_factors(cells, values, order)
        data(matrix)[indices(cells)[k]] += data(values)[k]
    memcpy(data(factors), data(matrix), order * order * sizeof(double))
    pivots = empty(order, np.NPY_INT)
    for k in range(order):
        (<int*>flags(pivots))[k] = <int>k + 1
    negatives = factorize(data(factors), <int*>flags(pivots), order)
    return matrix, factors, pivots, None if negatives < 0 else <object>negatives

cdef void add_product(double* out, double sign, double* a, double* x, Index n) noexcept:
    cdef Index j
    for j in range(n):
        out[j] += sign * inner(a + j * n + j, x + j, n - j)
        subtract(out, -sign * x[j], a + j * n, j + 1, n)

def dense_product(matrix, x):
    cdef Index n = size_of(x)
    if not (0 < n <= SMALL_ORDER and is_square(matrix, n)):
        return twins.dense_product(matrix, x)
    result = zeros(n)
    add_product(data(result), 1, data(matrix), data(x), n)
    return result

def dense_solution(matrix, factors, pivots, b, tolerance):
    cdef Index n = size_of(b)
    if not (0 < n <= SMALL_ORDER and is_square(matrix, n) and is_square(factors, n)):
        return twins.dense_solution(matrix, factors, pivots, b, tolerance)
    result = empty(n)
    cdef double* x = data(result)
    memcpy(x, data(b), n * sizeof(double))
    if size_of(pivots, np.NPY_INT) != n or not substitute(data(factors), <int*>flags(pivots), x, n):
        raise ValueError("these are not the pivots of a factorization of this order")
    if tolerance is None:
        return result
    cdef double[SMALL_ORDER] miss
    memcpy(miss, data(b), n * sizeof(double))
    add_product(miss, -1, data(matrix), x, n)
    return result if sqrt(inner(miss, miss, n)) <= <double>tolerance * sqrt(inner(data(b), data(b), n)) else None


# Sparse symmetric matrices.

cdef ints(v):
    return np.PyArray_FROM_OTF(v, np.NPY_INT, np.NPY_ARRAY_CARRAY | np.NPY_ARRAY_FORCECAST)

cdef inline int* narrow(v) noexcept:
    return <int*>np.PyArray_DATA(<np.ndarray>v)

cdef class ByRows:
    """Entries sorted by row: where each row `starts`, and each entry's column and former place."""

    cdef tuple arrays
    cdef Index count
    cdef int* starts
    cdef int* columns
    cdef int* places

    def __cinit__(self, rows, columns, Index n):
        rows, columns = ints(rows), ints(columns)
        self.count = size_of(rows, np.NPY_INT)
        if not 0 <= self.count == size_of(columns, np.NPY_INT) or not self.count <= INT_MAX or n < 0:
            raise ValueError("these are not the entries of a matrix, or too many")
        self.arrays = ints(zeros(n + 2)), empty(self.count, np.NPY_INT), empty(self.count, np.NPY_INT)
        self.starts, self.columns = narrow(self.arrays[0]), narrow(self.arrays[1])
        self.places = narrow(self.arrays[2])
        cdef int* row = narrow(rows)
        cdef Index k, place
        for k in range(self.count):
            if is_outside(row[k], n) or is_outside(narrow(columns)[k], n):
                raise ValueError("an entry lies outside the matrix")
            self.starts[row[k] + 2] += 1
        for k in range(n):
            self.starts[k + 2] += self.starts[k + 1]
        for k in range(self.count):
            place = self.starts[row[k] + 1]
            self.starts[row[k] + 1] += 1
            self.columns[place], self.places[place] = narrow(columns)[k], <int>k

cdef class SparseFactors:
    """Takes only the ordering and the pattern of `L` from qdldl, and so spares its searches and copies."""

    cdef Index n
    cdef object order, starts, rows, values, diagonal
    cdef ByRows factor, matrix

    def __init__(self, solver, upper):
        lower, _, order = solver.factors()
        self.n = n = len(order)
        if not lower.shape == upper.shape == (n, n):
            raise ValueError("the factor belongs to another matrix")
        self.order, self.starts, self.rows = ints(order), ints(lower.indptr), ints(lower.indices)
        self.values, self.diagonal, numbers = zeros(lower.nnz), zeros(n), numpy.arange(n)
        self.factor = ByRows(self.rows, numbers.repeat(numpy.diff(self.starts)), n)
        places = numpy.zeros(n, numpy.intc)
        places[order] = numbers
        i, j = places[upper.indices], places.repeat(numpy.diff(upper.indptr))
        self.matrix = ByRows(numpy.maximum(i, j), numpy.minimum(i, j), n)

    def copy(self):
        cdef SparseFactors other = SparseFactors.__new__(SparseFactors)
        other.n, other.order, other.starts, other.rows = self.n, self.order, self.starts, self.rows
        other.factor, other.matrix = self.factor, self.matrix
        other.values, other.diagonal = self.values.copy(), self.diagonal.copy()
        return other

    def update(self, entries):
        if self.matrix is None or size_of(entries) != self.matrix.count:
            raise ValueError("these are not the entries of the matrix that was analysed")
        work = zeros(self.n)
        cdef double* y = data(work)
        cdef double* a = data(entries)
        cdef double* values = data(self.values)
        cdef double* diagonal = data(self.diagonal)
        cdef int* starts = narrow(self.starts)
        cdef int* rows = narrow(self.rows)
        cdef ByRows matrix = self.matrix, factor = self.factor
        cdef Index j, k, p, q, place
        cdef double pivot, entry
        for k in range(self.n):  # Row k of L solves a triangular system with the rows above it.
            for q in range(matrix.starts[k], matrix.starts[k + 1]):
                y[matrix.columns[q]] = a[matrix.places[q]]
            pivot, y[k] = y[k], 0
            for q in range(factor.starts[k], factor.starts[k + 1]):
                j, place = factor.columns[q], factor.places[q]
                entry, y[j] = y[j], 0
                for p in range(starts[j], place):
                    y[rows[p]] -= values[p] * entry
                values[place] = entry / diagonal[j]
                pivot -= entry * values[place]
            diagonal[k] = pivot

    def pivots(self):
        return self.diagonal.copy()

    def solve(self, b):
        b = np.PyArray_FROM_OTF(b, np.NPY_DOUBLE, np.NPY_ARRAY_IN_ARRAY | np.NPY_ARRAY_ENSUREARRAY)
        if self.matrix is None or size_of(b) != self.n:
            raise ValueError("the right side does not fit the matrix")
        work, result = empty(self.n), empty(self.n)
        cdef double* y = data(work)
        cdef double* values = data(self.values)
        cdef int* starts = narrow(self.starts)
        cdef int* rows = narrow(self.rows)
        cdef int* order = narrow(self.order)
        cdef Index j, p
        cdef double entry
        for j in range(self.n):
            y[j] = data(b)[order[j]]
        for j in range(self.n):
            entry = y[j]
            for p in range(starts[j], starts[j + 1]):
                y[rows[p]] -= values[p] * entry
        for j in range(self.n - 1, -1, -1):
            entry = y[j] / data(self.diagonal)[j]
            for p in range(starts[j + 1] - 1, starts[j] - 1, -1):
                entry -= values[p] * y[rows[p]]
            y[j] = data(result)[order[j]] = entry
        return result


# An attribute that is computed when it is first read, as a solve does some hundred times.

cdef class lazy:
    cdef object compute, name
    cdef dict __dict__

    def __init__(self, compute):
        self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance, owner):
        if instance is None:
            return self
        value = self.compute(instance)
        PyObject_GenericSetAttr(instance, self.name, value)
        return value


# Formulas that work entry by entry. `formulas.py` lists their operations. A truth is held as 1.0 or 0.0.

cdef enum Operation:
    ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, ABSOLUTE, SQRT, NEXTAFTER, MAXIMUM, MINIMUM, FMAX, FMIN, WHERE,
    LESS, LESS_EQUAL, GREATER, GREATER_EQUAL, EQUAL, NOT_EQUAL, AND, OR, INVERT, CONSTANT

cdef struct Value:
    double constant
    unsigned char operation, a, b, c, is_mask

cdef inline void operate(int operation, double* out, double* a, double* b, double* c, Index n) noexcept:
    cdef Index i
    if operation == ADD:
        for i in range(n): out[i] = a[i] + b[i]
    elif operation == SUBTRACT:
        for i in range(n): out[i] = a[i] - b[i]
    elif operation == MULTIPLY or operation == AND:
        for i in range(n): out[i] = a[i] * b[i]
    elif operation == DIVIDE:
        for i in range(n): out[i] = a[i] / b[i]
    elif operation == NEGATIVE:
        for i in range(n): out[i] = -a[i]
    elif operation == ABSOLUTE:
        for i in range(n): out[i] = fabs(a[i])
    elif operation == SQRT:
        for i in range(n): out[i] = sqrt(a[i])
    elif operation == NEXTAFTER:
        for i in range(n): out[i] = nextafter(a[i], b[i])
    elif operation == MAXIMUM or operation == OR:
        for i in range(n): out[i] = larger(a[i], b[i])
    elif operation == MINIMUM:
        for i in range(n): out[i] = smaller(a[i], b[i])
    elif operation == FMAX:
        for i in range(n): out[i] = choose(b[i] != b[i], a[i], choose(a[i] > b[i], a[i], b[i]))
    elif operation == FMIN:
        for i in range(n): out[i] = choose(b[i] != b[i], a[i], choose(a[i] < b[i], a[i], b[i]))
    elif operation == WHERE:
        for i in range(n): out[i] = choose(a[i] != 0, b[i], c[i])
    elif operation == LESS:
        for i in range(n): out[i] = choose(a[i] < b[i], 1, 0)
    elif operation == LESS_EQUAL:
        for i in range(n): out[i] = choose(a[i] <= b[i], 1, 0)
    elif operation == GREATER:
        for i in range(n): out[i] = choose(a[i] > b[i], 1, 0)
    elif operation == GREATER_EQUAL:
        for i in range(n): out[i] = choose(a[i] >= b[i], 1, 0)
    elif operation == EQUAL:
        for i in range(n): out[i] = choose(a[i] == b[i], 1, 0)
    elif operation == NOT_EQUAL:
        for i in range(n): out[i] = choose(a[i] != b[i], 1, 0)
    elif operation == INVERT:
        for i in range(n): out[i] = 1 - a[i]

cdef inline double choose(bint is_first, double first, double second) noexcept:
    return first if is_first else second

cdef class Formula:
    """Runs a list of operations over blocks of its arguments, which stay in the processor's cache."""

    cdef readonly object twin
    cdef Value[MAX_VALUES] values
    cdef int[MAX_RESULTS] results
    cdef unsigned long long[MAX_RESULTS] inputs
    cdef int argument_count, value_count, result_count
    cdef bint gives_tuple

    def __cinit__(self, twin, list recipes, list masks, list results, bint gives_tuple):
        self.twin, self.gives_tuple = twin, gives_tuple
        self.argument_count, self.value_count, self.result_count = recipes.count(None), len(recipes), len(results)
        if len(recipes) > MAX_VALUES or not 0 < len(results) <= MAX_RESULTS or self.argument_count > 64:
            raise ValueError("the formula is too long to fuse")
        cdef Value* value
        cdef int k
        for k, (recipe, is_mask) in enumerate(zip(recipes, masks, strict=True)):
            value = &self.values[k]
            value.is_mask = is_mask
            if type(recipe) is float:
                value.operation, value.constant = CONSTANT, recipe
            elif k >= self.argument_count:
                value.operation, value.a, value.b, value.c = recipe
                if value.operation >= CONSTANT or max(value.a, value.b, value.c) >= k:
                    raise ValueError("an operation is unknown, or comes before its operands")
        for k, (place, inputs) in enumerate(results):
            self.results[k], self.inputs[k] = range(self.value_count)[place], inputs

    def __call__(self, *arguments):
        cdef Index i, k, size, n = -1, start = 0
        cdef unsigned long long vectors = 0
        if len(arguments) != self.argument_count:
            return self.twin(*arguments)
        for k in range(self.argument_count):
            if self.values[k].is_mask or not PyFloat_Check(arguments[k]):
                size = size_of(arguments[k], np.NPY_BOOL if self.values[k].is_mask else np.NPY_DOUBLE)
                if size < 0 or (vectors and size != n):
                    return self.twin(*arguments)
                n, vectors = size, vectors | (1ULL << k)
        outputs = []
        for k in range(self.result_count):
            if not self.inputs[k] & vectors:  # This result is a single number.
                return self.twin(*arguments)
            outputs.append(empty(n, np.NPY_BOOL if self.values[self.results[k]].is_mask else np.NPY_DOUBLE))

        cdef double[MAX_VALUES * BLOCK] space
        cdef double* at[MAX_VALUES]
        cdef double number
        cdef Value* value
        cdef char* truths
        while start < n:
            size = min(n - start, <Index>BLOCK)
            for k in range(self.value_count):
                value, at[k] = &self.values[k], space + k * min(n, <Index>BLOCK)
                if k >= self.argument_count and value.operation != CONSTANT:
                    operate(value.operation, at[k], at[value.a], at[value.b], at[value.c], size)
                elif value.is_mask and k < self.argument_count:
                    truths = flags(arguments[k]) + start
                    for i in range(size): at[k][i] = truths[i] != 0
                elif k < self.argument_count and vectors >> k & 1:
                    at[k] = data(arguments[k]) + start
                elif not start:
                    number = PyFloat_AS_DOUBLE(arguments[k]) if k < self.argument_count else value.constant
                    for i in range(size): at[k][i] = number
            for k in range(self.result_count):
                if self.values[self.results[k]].is_mask:
                    truths = flags(outputs[k]) + start
                    for i in range(size): truths[i] = at[self.results[k]][i] != 0
                else:
                    memcpy(data(outputs[k]) + start, at[self.results[k]], size * sizeof(double))
            start += size
        return tuple(outputs) if self.gives_tuple else outputs[0]
