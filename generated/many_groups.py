"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))
"""

import functools
import itertools
import unicodedata

import numba
import numpy as np

jit = numba.njit(error_model="numpy", fastmath={"contract"})
helper = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


def _elements(name, *groups):
    return (f"{name}[{','.join(map(str, labels))}]" for labels in itertools.product(*groups))


TITLE = 'SIS over a thousand activity levels with preferred mixing'
STATES = (*_elements('x', range(1, 1001)),)
OUTPUTS = ()

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'q': (0, (), None, ''),
    'd': (1, (), None, ''),
    'reserved': (2, (), None, "share of contacts kept for one's own group"),
    'a': (3, (1000,), 1003, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(5008)
    p[0] = 0.6  # q
    p[1] = 55.0  # d
    p[2] = 0.3  # reserved
    p[3:1003] = 0.0  # a_given
    p[1003] = 1.0  # a_follows
    for written, value in overrides.items():
        name = unicodedata.normalize("NFKC", written)
        if name not in _PLACES:
            raise TypeError(f"there is no parameter {name!r}; the parameters are {', '.join(PARAMETERS)}")
        start, shape, follows, _ = _PLACES[name]
        values = np.asarray(value, dtype=np.float64)
        if values.shape not in ((), shape) or not np.isfinite(values).all():
            raise ValueError(f"{name} takes a finite number, or an array of them with the shape {shape}")
        p[start : start + int(np.prod(shape))] = values.ravel()
        if follows is not None:
            p[follows] = 0.0
    _derive(0.0, p, p, p, p)
    return p


def initial(p, t=0.0):
    """The state at the start of a run."""
    y = np.zeros(1000)
    _initial(float(t), y, p, np.empty(1000), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 1000 or len(p) < 5008:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 1000:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(1000)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (1000, 1000):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 1000, 1001, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((1000, 1000))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(1000, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(10000), np.empty((1000, 1003))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 1003, 2005, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(0)
    _outputs(t, _checked(y, p), p, p, out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 1000), numba.carray(p, size), numba.carray(out, 1000))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    share = p[2005:3005]
    x = y[0:1000]
    per_d = p[5007]
    q = p[0]
    a = p[1004:2004]
    reserved = p[2]
    dx = out[0:1000]
    total = 0.0
    for i_level in range(1000):
        total += share[i_level] * x[i_level]
    sum = total
    for i_level in range(1000):
        dx[i_level] = q * a[i_level] * (1.0 - x[i_level]) * (reserved * x[i_level] + sum * (1.0 - reserved)) - times_or_zero(x[i_level], per_d)  # x'


@jit
def _jacobian(t, y, p, w, out):
    share = p[2005:3005]
    x = y[0:1000]
    q = p[0]
    a = p[1004:2004]
    reserved = p[2]
    fixed = p[3005]
    total = 0.0
    for i_level in range(1000):
        total += share[i_level] * x[i_level]
    sum = total
    for i_level in range(1000):
        out[i_level] = share[i_level]  # ∂sum/∂x
        shared = q * a[i_level]
        shared2 = shared * (1.0 - x[i_level])
        shared3 = 1.0 - reserved
        out[i_level + 1000] = reserved * shared2 - shared * (reserved * x[i_level] + sum * shared3)  # ∂x'/∂x
        out[i_level + 2000] = shared3 * shared2  # ∂x'/∂sum
        out[i_level + 3000] = -fixed  # ∂x'/∂x


@jit
def _parameter_jacobian(t, y, p, w, out):
    share = p[2005:3005]
    x = y[0:1000]
    fixed = p[3006:4006]
    fixed2 = p[4006]
    fixed3 = p[4007:5007]
    reserved = p[2]
    a = p[1004:2004]
    q = p[0]
    fixed4 = p[3005]
    per_d = p[5007]
    total = 0.0
    for i_level in range(1000):
        total += share[i_level] * x[i_level]
    sum = total
    for k in range(1000):
        out[k] = 1.0  # ∂a/∂a_given
    for i_level in range(1000):
        out[i_level + 1000] = 1.0  # ∂sum/∂a
        out[i_level + 2000] = x[i_level] * fixed[i_level]  # ∂sum/∂reserved
        out[i_level + 3000] = fixed2 * x[i_level]  # ∂sum/∂a
        out[i_level + 4000] = -x[i_level] * fixed3[i_level]  # ∂sum/∂sum
        shared = 1.0 - x[i_level]
        shared2 = 1.0 - reserved
        shared3 = shared * (reserved * x[i_level] + sum * shared2)
        out[i_level + 5000] = a[i_level] * shared3  # ∂x'/∂q
        out[i_level + 6000] = q * shared3  # ∂x'/∂a
        shared4 = q * a[i_level] * shared
        out[i_level + 7000] = shared4 * (x[i_level] - sum)  # ∂x'/∂reserved
        out[i_level + 8000] = shared2 * shared4  # ∂x'/∂sum
        out[i_level + 9000] = fixed4 * times_or_zero(x[i_level], per_d)  # ∂x'/∂d


@jit
def _outputs(t, y, p, w, out):
    pass


@jit
def _initial(t, y, p, w, out):
    x = w[0:1000]
    for i_level in range(1000):
        x[i_level] = 0.01
    for k in range(1000):
        out[k] = x[k]  # x


@jit
def _derive(t, y, p, w, out):
    a_given = out[3:1003]
    a = out[1004:2004]
    share = out[2005:3005]
    fixed = out[3006:4006]
    fixed2 = out[4007:5007]
    for i_level in range(1000):
        a[i_level] = a_given[i_level] + times_or_zero(out[1003], 0.004 + 0.12 * ((1.0 * (i_level) / 999.0) ** 3))  # a
    total = 0.0
    for i_level in range(1000):
        total += a[i_level]
    out[2004] = total
    for i_level in range(1000):
        shared = 1.0 - out[2]
        shared2 = out[2004] * shared
        shared3 = ratio(shared * a[i_level], shared2)
        share[i_level] = shared3  # share
        shared4 = finite_or_zero(1.0 / shared2)
        shared5 = shared4 * shared3
        fixed[i_level] = out[2004] * shared5 - shared4 * a[i_level]  # fixed
        fixed2[i_level] = shared * shared5  # fixed
    out[3005] = finite_or_zero(1.0 / out[1])  # fixed
    shared6 = 1.0 - out[2]
    out[4006] = shared6 * finite_or_zero(1.0 / (out[2004] * shared6))  # fixed
    out[5007] = ratio(1.0, out[1])  # per_d


# Support.


@helper
def where(condition, a, b):
    return a if condition else b


@helper
def finite_or_zero(x):
    """In a derivative, what is undefined belongs to an empty group."""
    return where(x - x == 0.0, x, 0.0)


@helper
def ratio(a, b):
    """a / b, where 0 / 0 is 0: an empty group infects nobody."""
    return where((a == 0.0) & (b == 0.0), 0.0, a / b)


@helper
def times_or_zero(a, b):
    """a * b, which is 0 where a is, even if b is undefined."""
    return where(a == 0.0, 0.0, a * b)


@jit
def _jacobian_entries(t, y, p):
    values = np.empty(4000)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (0 <= k < 1000)
        near[k], moved = 1e-60 if edge else y[k], moved or edge
    if moved:
        here, there = rhs(t, y, p), rhs(t, near, p)
        for k in range(len(y)):
            moved = moved and abs(there[k] - here[k]) <= 1e-15 * (1.0 + abs(here[k]))
        for k in range(0 if moved else len(y)):
            near[k] = y[k]
    return near


@jit
def _assemble(values, rows, columns, first_sum, size, out):
    """The chain rule: the rows of the sums come first, and are then added to the rows that read them."""
    sums = np.zeros((size - first_sum, out.shape[1]))
    out[:] = 0.0
    for k in range(len(values)):
        if values[k] == 0.0:
            continue
        row = sums[rows[k] - first_sum] if rows[k] >= first_sum else out[rows[k]]
        if columns[k] < first_sum:
            row[columns[k]] += values[k]
        else:
            for j in range(len(row)):
                row[j] += values[k] * sums[columns[k] - first_sum, j]


def _entries(*strips):
    """Rows and columns, from the loops of each strip, and where they start and how each loop moves them."""
    rows, columns = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for counts, row, row_steps, column, column_steps in strips:
        passes = np.indices((1, *counts)).reshape(len(counts) + 1, -1)
        rows.append(row + np.dot((0, *row_steps), passes))
        columns.append(column + np.dot((0, *column_steps), passes))
    return np.concatenate(rows), np.concatenate(columns)


SPARSE_SIZE = 1001
_ROWS, _COLUMNS = _entries(
    ((1000,), 1000, (0,), 0, (1,)),
    ((1000,), 0, (1,), 0, (1,)),
    ((1000,), 0, (1,), 1000, (0,)),
    ((1000,), 0, (1,), 0, (1,)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((1000,), 1003, (1,), 3, (1,)),
    ((1000,), 2003, (0,), 1003, (1,)),
    ((1000,), 2004, (0,), 2, (0,)),
    ((1000,), 2004, (0,), 1003, (1,)),
    ((1000,), 2004, (0,), 2003, (0,)),
    ((1000,), 0, (1,), 0, (0,)),
    ((1000,), 0, (1,), 1003, (1,)),
    ((1000,), 0, (1,), 2, (0,)),
    ((1000,), 0, (1,), 2004, (0,)),
    ((1000,), 0, (1,), 1, (0,)),
)
