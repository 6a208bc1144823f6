"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))
"""

import functools
import itertools
import unicodedata

import numba
import numpy as np

log = np.log
power = np.power

jit = numba.njit(error_model="numpy", fastmath={"contract"})
helper = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


def _elements(name, *groups):
    return (f"{name}[{','.join(map(str, labels))}]" for labels in itertools.product(*groups))


TITLE = 'Incidence as a power of prevalence: a threshold in the starting level'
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
    'b': (6, (), None, 'exponent'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(7)
    p[0] = 2000.0  # Lambda
    p[1] = 5.0  # alpha
    p[2] = 0.5  # beta
    p[3] = 0.1  # mu
    p[4] = 0.1  # delta
    p[5] = 0.525  # r
    p[6] = 0.5  # b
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
    if len(y) != 2 or len(p) < 7:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 2:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(14), out)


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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 2, 12, out)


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
    values, out = np.empty(45), np.empty((2, 7))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(14), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 7, 17, out)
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
    b = p[6]
    phi = w[2:6]
    share = w[6:8]
    rest = w[8:10]
    p_ = w[10:14]
    r = p[5]
    beta = p[2]
    Lambda = p[0]
    mu = p[3]
    delta = p[4]
    activity[0] = alpha * S
    activity[1] = alpha * I
    shared = positive(I)
    T_positive = shared + positive(S)
    cross = 2.0 * power(ratio(shared, T_positive), b) - 1.0
    phi[0] = 1.0
    phi[1] = cross
    phi[2] = cross
    phi[3] = 1.0
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        share[i_status] = ratio(activity[i_status], sum)
    for i_status in range(2):
        total = 0.0
        for i_status2 in range(2):
            total += times_or_zero(share[i_status2], 1.0 - phi[2 * i_status + i_status2])
        rest[i_status] = total
    total = 0.0
    for i_status in range(2):
        total += times_or_zero(share[i_status], rest[i_status])
    rest2 = total
    for i_status in range(2):
        for i_status2 in range(2):
            p_[2 * i_status + i_status2] = times_or_zero(share[i_status2], phi[2 * i_status + i_status2] + ratio(rest[i_status] * rest[i_status2], rest2))
    shared2 = r * I - alpha * beta * p_[1] * S
    out[0] = Lambda + shared2 - S * mu  # S'
    out[1] = -(shared2 + I * delta)  # I'


@jit
def _jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    b = p[6]
    phi = w[2:6]
    share = w[6:8]
    rest = w[8:10]
    p_ = w[10:14]
    beta = p[2]
    mu = p[3]
    r = p[5]
    delta = p[4]
    activity[0] = alpha * S
    activity[1] = alpha * I
    shared = positive(I)
    T_positive = shared + positive(S)
    shared2 = ratio(shared, T_positive)
    cross = 2.0 * power(shared2, b) - 1.0
    phi[0] = 1.0
    phi[1] = cross
    phi[2] = cross
    phi[3] = 1.0
    out[0] = alpha  # ∂activity/∂S
    out[1] = alpha  # ∂activity/∂I
    shared3 = where(I >= 0.0, 1.0, 0.0)
    shared4 = 2.0 * finite_or_zero(1.0 / T_positive) * times_or_zero(b, power(shared2, b - 1.0))
    shared5 = -shared2 * shared4
    shared6 = shared3 * shared4 + times_or_zero(shared5, shared3)
    out[2] = shared6  # ∂phi/∂I
    shared7 = times_or_zero(shared5, where(S >= 0.0, 1.0, 0.0))
    out[3] = shared7  # ∂phi/∂S
    out[4] = shared6  # ∂phi/∂I
    out[5] = shared7  # ∂phi/∂S
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        share[i_status] = ratio(activity[i_status], sum)
        out[i_status + 6] = 1.0  # ∂sum/∂activity
    for i_status in range(2):
        total = 0.0
        for i_status2 in range(2):
            total += times_or_zero(share[i_status2], 1.0 - phi[2 * i_status + i_status2])
        rest[i_status] = total
    total = 0.0
    for i_status in range(2):
        total += times_or_zero(share[i_status], rest[i_status])
    rest2 = total
    for i_status in range(2):
        for i_status2 in range(2):
            p_[2 * i_status + i_status2] = times_or_zero(share[i_status2], phi[2 * i_status + i_status2] + ratio(rest[i_status] * rest[i_status2], rest2))
            shared8 = finite_or_zero(1.0 / sum) * finite_or_zero(1.0 - phi[2 * i_status + i_status2])
            out[2 * i_status + i_status2 + 8] = shared8  # ∂rest/∂activity
            out[2 * i_status + i_status2 + 12] = -shared8 * ratio(activity[i_status2], sum)  # ∂rest/∂sum
            out[2 * i_status + i_status2 + 16] = times_or_zero(share[i_status2], -1.0)  # ∂rest/∂phi
    for i_status in range(2):
        shared9 = finite_or_zero(1.0 / sum) * finite_or_zero(rest[i_status])
        out[i_status + 20] = shared9  # ∂rest/∂activity
        out[i_status + 22] = -shared9 * ratio(activity[i_status], sum)  # ∂rest/∂sum
        out[i_status + 24] = times_or_zero(share[i_status], 1.0)  # ∂rest/∂rest
    shared10 = alpha * beta
    shared11 = S * shared10
    shared12 = ratio(rest[0] * rest[1], rest2)
    shared13 = shared11 * finite_or_zero(phi[1] + shared12) * finite_or_zero(1.0 / sum)
    out[26] = -shared13  # ∂S'/∂activity
    shared14 = shared13 * ratio(activity[1], sum)
    out[27] = shared14  # ∂S'/∂sum
    shared15 = finite_or_zero(1.0 / rest2)
    shared16 = shared11 * times_or_zero(share[1], rest[1] * shared15)
    out[28] = -shared16  # ∂S'/∂rest
    shared17 = shared11 * times_or_zero(share[1], rest[0] * shared15)
    out[29] = -shared17  # ∂S'/∂rest
    shared18 = shared11 * times_or_zero(share[1], -shared12 * shared15)
    out[30] = -shared18  # ∂S'/∂rest
    shared19 = shared11 * times_or_zero(share[1], 1.0)
    out[31] = -shared19  # ∂S'/∂phi
    shared20 = p_[1] * shared10
    out[32] = -(mu + shared20)  # ∂S'/∂S
    out[33] = shared13  # ∂I'/∂activity
    out[34] = -shared14  # ∂I'/∂sum
    out[35] = shared16  # ∂I'/∂rest
    out[36] = shared17  # ∂I'/∂rest
    out[37] = shared18  # ∂I'/∂rest
    out[38] = shared19  # ∂I'/∂phi
    out[39] = shared20  # ∂I'/∂S
    out[40] = -(r + delta)  # ∂I'/∂I
    out[41] = r  # ∂S'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    b = p[6]
    phi = w[2:6]
    share = w[6:8]
    rest = w[8:10]
    p_ = w[10:14]
    beta = p[2]
    activity[0] = alpha * S
    activity[1] = alpha * I
    shared = positive(I)
    T_positive = shared + positive(S)
    shared2 = ratio(shared, T_positive)
    shared3 = power(shared2, b)
    cross = 2.0 * shared3 - 1.0
    phi[0] = 1.0
    phi[1] = cross
    phi[2] = cross
    phi[3] = 1.0
    out[0] = S  # ∂activity/∂alpha
    out[1] = I  # ∂activity/∂alpha
    shared4 = 2.0 * times_or_zero(shared3, log(shared2))
    out[2] = shared4  # ∂phi/∂b
    out[3] = shared4  # ∂phi/∂b
    out[24] = 1.0  # ∂S'/∂Lambda
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        share[i_status] = ratio(activity[i_status], sum)
        out[i_status + 4] = 1.0  # ∂sum/∂activity
    for i_status in range(2):
        total = 0.0
        for i_status2 in range(2):
            total += times_or_zero(share[i_status2], 1.0 - phi[2 * i_status + i_status2])
        rest[i_status] = total
    total = 0.0
    for i_status in range(2):
        total += times_or_zero(share[i_status], rest[i_status])
    rest2 = total
    for i_status in range(2):
        for i_status2 in range(2):
            p_[2 * i_status + i_status2] = times_or_zero(share[i_status2], phi[2 * i_status + i_status2] + ratio(rest[i_status] * rest[i_status2], rest2))
            shared5 = finite_or_zero(1.0 / sum) * finite_or_zero(1.0 - phi[2 * i_status + i_status2])
            out[2 * i_status + i_status2 + 6] = shared5  # ∂rest/∂activity
            out[2 * i_status + i_status2 + 10] = -shared5 * ratio(activity[i_status2], sum)  # ∂rest/∂sum
            out[2 * i_status + i_status2 + 14] = times_or_zero(share[i_status2], -1.0)  # ∂rest/∂phi
    for i_status in range(2):
        shared6 = finite_or_zero(1.0 / sum) * finite_or_zero(rest[i_status])
        out[i_status + 18] = shared6  # ∂rest/∂activity
        out[i_status + 20] = -shared6 * ratio(activity[i_status], sum)  # ∂rest/∂sum
        out[i_status + 22] = times_or_zero(share[i_status], 1.0)  # ∂rest/∂rest
    shared7 = p_[1] * S
    shared8 = beta * shared7
    out[25] = -shared8  # ∂S'/∂alpha
    shared9 = alpha * shared7
    out[26] = -shared9  # ∂S'/∂beta
    shared10 = beta * S * alpha
    shared11 = ratio(rest[0] * rest[1], rest2)
    shared12 = shared10 * finite_or_zero(phi[1] + shared11) * finite_or_zero(1.0 / sum)
    out[27] = -shared12  # ∂S'/∂activity
    shared13 = shared12 * ratio(activity[1], sum)
    out[28] = shared13  # ∂S'/∂sum
    shared14 = finite_or_zero(1.0 / rest2)
    shared15 = shared10 * times_or_zero(share[1], rest[1] * shared14)
    out[29] = -shared15  # ∂S'/∂rest
    shared16 = shared10 * times_or_zero(share[1], rest[0] * shared14)
    out[30] = -shared16  # ∂S'/∂rest
    shared17 = shared10 * times_or_zero(share[1], -shared11 * shared14)
    out[31] = -shared17  # ∂S'/∂rest
    shared18 = shared10 * times_or_zero(share[1], 1.0)
    out[32] = -shared18  # ∂S'/∂phi
    out[33] = shared8  # ∂I'/∂alpha
    out[34] = shared9  # ∂I'/∂beta
    out[35] = shared12  # ∂I'/∂activity
    out[36] = -shared13  # ∂I'/∂sum
    out[37] = shared15  # ∂I'/∂rest
    out[38] = shared16  # ∂I'/∂rest
    out[39] = shared17  # ∂I'/∂rest
    out[40] = shared18  # ∂I'/∂phi
    out[41] = -I  # ∂I'/∂r
    out[42] = I  # ∂S'/∂r
    out[43] = -S  # ∂S'/∂mu
    out[44] = -I  # ∂I'/∂delta


@jit
def _outputs(t, y, p, w, out):
    S = y[0]
    I = y[1]
    T = S + I
    prevalence = ratio(I, T)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    S = 17000.0
    I = 3000.0
    out[0] = S  # S
    out[1] = I  # I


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
def positive(x):
    """A class that has overshot zero, read as empty."""
    return where(x < 0.0, 0.0, x)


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
    values = np.empty(42)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(14), values)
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


SPARSE_SIZE = 12
_ROWS, _COLUMNS = _entries(
    ((), 2, (), 0, ()),
    ((), 3, (), 1, ()),
    ((), 5, (), 1, ()),
    ((), 5, (), 0, ()),
    ((), 6, (), 1, ()),
    ((), 6, (), 0, ()),
    ((2,), 8, (0,), 2, (1,)),
    ((2, 2), 9, (1, 0), 2, (0, 1)),
    ((2, 2), 9, (1, 0), 8, (0, 0)),
    ((2, 2), 9, (1, 0), 4, (2, 1)),
    ((2,), 11, (0,), 2, (1,)),
    ((2,), 11, (0,), 8, (0,)),
    ((2,), 11, (0,), 9, (1,)),
    ((), 0, (), 3, ()),
    ((), 0, (), 8, ()),
    ((), 0, (), 9, ()),
    ((), 0, (), 10, ()),
    ((), 0, (), 11, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 0, ()),
    ((), 1, (), 3, ()),
    ((), 1, (), 8, ()),
    ((), 1, (), 9, ()),
    ((), 1, (), 10, ()),
    ((), 1, (), 11, ()),
    ((), 1, (), 5, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 0, (), 1, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 7, (), 1, ()),
    ((), 8, (), 1, ()),
    ((), 10, (), 6, ()),
    ((), 11, (), 6, ()),
    ((2,), 13, (0,), 7, (1,)),
    ((2, 2), 14, (1, 0), 7, (0, 1)),
    ((2, 2), 14, (1, 0), 13, (0, 0)),
    ((2, 2), 14, (1, 0), 9, (2, 1)),
    ((2,), 16, (0,), 7, (1,)),
    ((2,), 16, (0,), 13, (0,)),
    ((2,), 16, (0,), 14, (1,)),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 0, (), 8, ()),
    ((), 0, (), 13, ()),
    ((), 0, (), 14, ()),
    ((), 0, (), 15, ()),
    ((), 0, (), 16, ()),
    ((), 0, (), 10, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 1, (), 8, ()),
    ((), 1, (), 13, ()),
    ((), 1, (), 14, ()),
    ((), 1, (), 15, ()),
    ((), 1, (), 16, ()),
    ((), 1, (), 10, ()),
    ((), 1, (), 5, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 4, ()),
)
