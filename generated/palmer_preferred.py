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


TITLE = "A share of partners reserved for one's own status"
STATES = ('S', 'I')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'Lambda': (0, (), None, 'recruits per year'),
    'alpha': (1, (), None, 'partners per year'),
    'beta': (2, (), None, 'chance of transmission'),
    'mu': (3, (), None, 'rate at which the healthy leave'),
    'delta': (4, (), None, 'rate at which the sick leave'),
    'r': (5, (), None, 'recovery rate'),
    'a': (6, (), None, 'share that the healthy reserve'),
    'b': (7, (), None, 'share that the sick reserve'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(10)
    p[0] = 2000.0  # Lambda
    p[1] = 5.0  # alpha
    p[2] = 0.5  # beta
    p[3] = 0.1  # mu
    p[4] = 0.1  # delta
    p[5] = 0.9  # r
    p[6] = 0.3  # a
    p[7] = 0.4  # b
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
    y = np.zeros(2)
    _initial(float(t), y, p, p, y)
    return y


@helper
def _checked(y, p):
    if len(y) != 2 or len(p) < 10:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 2:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(4), out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(2)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (2, 2):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 2, 5, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((2, 2))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(2, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(25), np.empty((2, 8))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(4), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 8, 13, out)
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
        rhs_into(t, numba.carray(y, 2), numba.carray(p, size), numba.carray(out, 2))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    reserved = p[8:10]
    share = w[2:4]
    r = p[5]
    beta = p[2]
    Lambda = p[0]
    mu = p[3]
    delta = p[4]
    activity[0] = alpha * S
    activity[1] = alpha * I
    total = 0.0
    for i_status in range(2):
        total += activity[i_status] * (1.0 - reserved[i_status])
    sum = total
    for i_status in range(2):
        share[i_status] = ratio(activity[i_status] * (1.0 - reserved[i_status]), sum)
    shared = r * I - alpha * beta * share[1] * S * (1.0 - reserved[0])
    out[0] = Lambda + shared - S * mu  # S'
    out[1] = -(shared + I * delta)  # I'


@jit
def _jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    reserved = p[8:10]
    share = w[2:4]
    beta = p[2]
    mu = p[3]
    r = p[5]
    delta = p[4]
    activity[0] = alpha * S
    activity[1] = alpha * I
    out[0] = alpha  # ∂activity/∂S
    out[1] = alpha  # ∂activity/∂I
    total = 0.0
    for i_status in range(2):
        total += activity[i_status] * (1.0 - reserved[i_status])
    sum = total
    for i_status in range(2):
        shared = 1.0 - reserved[i_status]
        share[i_status] = ratio(activity[i_status] * shared, sum)
        out[i_status + 2] = shared  # ∂sum/∂activity
    shared2 = 1.0 - reserved[1]
    shared3 = alpha * beta * (1.0 - reserved[0])
    shared4 = S * shared3 * finite_or_zero(1.0 / sum)
    shared5 = shared2 * shared4
    out[4] = -shared5  # ∂S'/∂activity
    shared6 = shared4 * ratio(activity[1] * shared2, sum)
    out[5] = shared6  # ∂S'/∂sum
    shared7 = share[1] * shared3
    out[6] = -(mu + shared7)  # ∂S'/∂S
    out[7] = shared5  # ∂I'/∂activity
    out[8] = -shared6  # ∂I'/∂sum
    out[9] = shared7  # ∂I'/∂S
    out[10] = -(r + delta)  # ∂I'/∂I
    out[11] = r  # ∂S'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    reserved = p[8:10]
    share = w[2:4]
    beta = p[2]
    activity[0] = alpha * S
    activity[1] = alpha * I
    out[0] = S  # ∂activity/∂alpha
    out[1] = I  # ∂activity/∂alpha
    out[2] = 1.0  # ∂reserved/∂a
    out[3] = 1.0  # ∂reserved/∂b
    out[8] = 1.0  # ∂S'/∂Lambda
    total = 0.0
    for i_status in range(2):
        total += activity[i_status] * (1.0 - reserved[i_status])
    sum = total
    for i_status in range(2):
        shared = 1.0 - reserved[i_status]
        share[i_status] = ratio(activity[i_status] * shared, sum)
        out[i_status + 4] = -activity[i_status]  # ∂sum/∂reserved
        out[i_status + 6] = shared  # ∂sum/∂activity
    shared2 = 1.0 - reserved[0]
    shared3 = share[1] * S * shared2
    shared4 = beta * shared3
    out[9] = -shared4  # ∂S'/∂alpha
    shared5 = alpha * shared3
    out[10] = -shared5  # ∂S'/∂beta
    shared6 = beta * S * alpha
    shared7 = share[1] * shared6
    out[11] = shared7  # ∂S'/∂reserved
    shared8 = shared2 * shared6 * finite_or_zero(1.0 / sum)
    shared9 = activity[1] * shared8
    out[12] = shared9  # ∂S'/∂reserved
    shared10 = 1.0 - reserved[1]
    shared11 = shared8 * shared10
    out[13] = -shared11  # ∂S'/∂activity
    shared12 = shared8 * ratio(activity[1] * shared10, sum)
    out[14] = shared12  # ∂S'/∂sum
    out[15] = shared4  # ∂I'/∂alpha
    out[16] = shared5  # ∂I'/∂beta
    out[17] = -shared7  # ∂I'/∂reserved
    out[18] = -shared9  # ∂I'/∂reserved
    out[19] = shared11  # ∂I'/∂activity
    out[20] = -shared12  # ∂I'/∂sum
    out[21] = -I  # ∂I'/∂r
    out[22] = I  # ∂S'/∂r
    out[23] = -S  # ∂S'/∂mu
    out[24] = -I  # ∂I'/∂delta


@jit
def _outputs(t, y, p, w, out):
    S = y[0]
    I = y[1]
    T = S + I
    prevalence = ratio(I, T)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    S = 19000.0
    I = 1000.0
    out[0] = S  # S
    out[1] = I  # I


@jit
def _derive(t, y, p, w, out):
    reserved = out[8:10]
    reserved[0] = out[6]  # reserved
    reserved[1] = out[7]  # reserved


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
    values = np.empty(12)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(4), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (1 <= k < 2)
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
    ((), 2, (), 0, ()),
    ((), 3, (), 1, ()),
    ((2,), 4, (0,), 2, (1,)),
    ((), 0, (), 3, ()),
    ((), 0, (), 4, ()),
    ((), 0, (), 0, ()),
    ((), 1, (), 3, ()),
    ((), 1, (), 4, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 0, (), 1, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 8, (), 1, ()),
    ((), 9, (), 1, ()),
    ((), 10, (), 6, ()),
    ((), 11, (), 7, ()),
    ((2,), 12, (0,), 10, (1,)),
    ((2,), 12, (0,), 8, (1,)),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 0, (), 10, ()),
    ((), 0, (), 11, ()),
    ((), 0, (), 9, ()),
    ((), 0, (), 12, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 1, (), 10, ()),
    ((), 1, (), 11, ()),
    ((), 1, (), 9, ()),
    ((), 1, (), 12, ()),
    ((), 1, (), 5, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 4, ()),
)
