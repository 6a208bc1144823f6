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


TITLE = 'An infection that spreads in partnerships'
STATES = ('X0', 'X1', 'P00', 'P01', 'P11')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'rho': (0, (), None, 'rate at which a single finds a partner'),
    'sigma': (1, (), None, 'rate of separation'),
    'beta': (2, (), None, 'rate of transmission in a mixed pair'),
    'gamma': (3, (), None, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(4)
    p[0] = 4.0  # rho
    p[1] = 2.0  # sigma
    p[2] = 12.0  # beta
    p[3] = 0.3  # gamma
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
    y = np.zeros(5)
    _initial(float(t), y, p, p, y)
    return y


@helper
def _checked(y, p):
    if len(y) != 5 or len(p) < 4:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 5:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(5)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (5, 5):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 5, 5, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((5, 5))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(5, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(17), np.empty((5, 4))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 5, 5, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(1)
    _outputs(t, _checked(y, p), p, p, out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 5), numba.carray(p, size), numba.carray(out, 5))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    X0 = y[0]
    X1 = y[1]
    gamma = p[3]
    sigma = p[1]
    P01 = y[3]
    rho = p[0]
    P00 = y[2]
    P11 = y[4]
    beta = p[2]
    singles = X0 + X1
    shared = X1 * gamma
    shared2 = sigma * P01
    shared3 = ratio(X0 * X1 * rho, singles)
    shared4 = shared2 - shared3
    shared5 = 2.0 * singles
    shared6 = ratio(rho * (X0 ** 2), shared5)
    shared7 = sigma * P00
    out[0] = shared + shared4 + 2.0 * shared7 - 2.0 * shared6  # X0'
    shared8 = ratio(rho * (X1 ** 2), shared5)
    out[1] = -(shared + shared3 + 2.0 * shared8 - shared2 - 2.0 * sigma * P11)  # X1'
    shared9 = P01 * gamma
    out[2] = shared6 + shared9 - shared7  # P00'
    shared10 = P01 * beta - 2.0 * gamma * P11
    out[3] = -(shared4 + shared9 + shared10)  # P01'
    out[4] = shared8 + shared10 - sigma * P11  # P11'


@jit
def _jacobian(t, y, p, w, out):
    X0 = y[0]
    X1 = y[1]
    rho = p[0]
    gamma = p[3]
    sigma = p[1]
    beta = p[2]
    singles = X0 + X1
    shared = 2.0 * singles
    shared2 = finite_or_zero(1.0 / shared)
    shared3 = shared2 * ratio(rho * (X0 ** 2), shared)
    shared4 = 4.0 * shared3
    shared5 = finite_or_zero(1.0 / singles)
    shared6 = X1 * rho
    shared7 = shared5 * ratio(X0 * shared6, singles)
    shared8 = shared5 * shared6
    shared9 = shared7 - shared8
    shared10 = X0 * rho
    shared11 = shared2 * shared10
    out[0] = shared4 + shared9 - 4.0 * shared11  # ∂X0'/∂X0
    shared12 = shared10 * shared5
    out[1] = gamma + shared4 + shared7 - shared12  # ∂X0'/∂X1
    shared13 = -2.0 * shared3
    out[2] = shared13 + 2.0 * shared11  # ∂P00'/∂X0
    out[3] = shared13  # ∂P00'/∂X1
    shared14 = ratio(rho * (X1 ** 2), shared)
    shared15 = shared2 * shared14
    out[4] = shared9 + 4.0 * shared15  # ∂X1'/∂X0
    shared16 = shared12 - shared7
    shared17 = shared2 * shared6
    out[5] = -(gamma + shared16 + 4.0 * shared17 - 4.0 * shared2 * shared14)  # ∂X1'/∂X1
    out[6] = shared8 - shared7  # ∂P01'/∂X0
    out[7] = shared16  # ∂P01'/∂X1
    shared18 = -2.0 * shared15
    out[8] = shared18 + 2.0 * shared17  # ∂P11'/∂X1
    out[9] = shared18  # ∂P11'/∂X0
    out[10] = -sigma  # ∂P00'/∂P00
    shared19 = 2.0 * sigma
    out[11] = shared19  # ∂X0'/∂P00
    out[12] = -(gamma + sigma + beta)  # ∂P01'/∂P01
    out[13] = sigma  # ∂X0'/∂P01
    out[14] = sigma  # ∂X1'/∂P01
    shared20 = 2.0 * gamma
    out[15] = -(sigma + shared20)  # ∂P11'/∂P11
    out[16] = shared19  # ∂X1'/∂P11
    out[17] = beta  # ∂P11'/∂P01
    out[18] = gamma  # ∂P00'/∂P01
    out[19] = shared20  # ∂P01'/∂P11


@jit
def _parameter_jacobian(t, y, p, w, out):
    X0 = y[0]
    X1 = y[1]
    P00 = y[2]
    P01 = y[3]
    P11 = y[4]
    singles = X0 + X1
    shared = X0 * X1 * finite_or_zero(1.0 / singles)
    shared2 = finite_or_zero(1.0 / (2.0 * singles))
    shared3 = shared2 * (X0 ** 2)
    out[0] = -(shared + 2.0 * shared3)  # ∂X0'/∂rho
    out[1] = shared3  # ∂P00'/∂rho
    shared4 = shared2 * (X1 ** 2)
    out[2] = -(shared + 2.0 * shared4)  # ∂X1'/∂rho
    out[3] = shared  # ∂P01'/∂rho
    out[4] = shared4  # ∂P11'/∂rho
    out[5] = -P00  # ∂P00'/∂sigma
    out[6] = P01 + 2.0 * P00  # ∂X0'/∂sigma
    out[7] = -P01  # ∂P01'/∂sigma
    shared5 = 2.0 * P11
    out[8] = P01 + shared5  # ∂X1'/∂sigma
    out[9] = -P11  # ∂P11'/∂sigma
    out[10] = -P01  # ∂P01'/∂beta
    out[11] = P01  # ∂P11'/∂beta
    out[12] = -X1  # ∂X1'/∂gamma
    out[13] = X1  # ∂X0'/∂gamma
    out[14] = shared5 - P01  # ∂P01'/∂gamma
    out[15] = P01  # ∂P00'/∂gamma
    out[16] = -shared5  # ∂P11'/∂gamma


@jit
def _outputs(t, y, p, w, out):
    X0 = y[0]
    X1 = y[1]
    P01 = y[3]
    P11 = y[4]
    P00 = y[2]
    singles = X0 + X1
    prevalence = ratio(X1 + P01 + 2.0 * P11, singles + 2.0 * (P01 + P11 + P00))
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    X0 = 990.0
    X1 = 10.0
    P00 = 0.0
    P01 = 0.0
    P11 = 0.0
    out[0] = X0  # X0
    out[1] = X1  # X1
    out[2] = P00  # P00
    out[3] = P01  # P01
    out[4] = P11  # P11


@jit
def _derive(t, y, p, w, out):
    pass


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


@jit
def _jacobian_entries(t, y, p):
    values = np.empty(20)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (1 <= k < 2 or 3 <= k < 4 or 4 <= k < 5)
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


SPARSE_SIZE = 5
_ROWS, _COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 2, (), 0, ()),
    ((), 2, (), 1, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 3, (), 0, ()),
    ((), 3, (), 1, ()),
    ((), 4, (), 1, ()),
    ((), 4, (), 0, ()),
    ((), 2, (), 2, ()),
    ((), 0, (), 2, ()),
    ((), 3, (), 3, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 3, ()),
    ((), 4, (), 4, ()),
    ((), 1, (), 4, ()),
    ((), 4, (), 3, ()),
    ((), 2, (), 3, ()),
    ((), 3, (), 4, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 2, (), 0, ()),
    ((), 1, (), 0, ()),
    ((), 3, (), 0, ()),
    ((), 4, (), 0, ()),
    ((), 2, (), 1, ()),
    ((), 0, (), 1, ()),
    ((), 3, (), 1, ()),
    ((), 1, (), 1, ()),
    ((), 4, (), 1, ()),
    ((), 3, (), 2, ()),
    ((), 4, (), 2, ()),
    ((), 1, (), 3, ()),
    ((), 0, (), 3, ()),
    ((), 3, (), 3, ()),
    ((), 2, (), 3, ()),
    ((), 4, (), 3, ()),
)
