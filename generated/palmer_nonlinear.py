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


TITLE = 'A nonlinear incidence rate as preferred mixing'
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
    'm': (6, (), None, "exponent of the healthy share, the paper's p"),
    'q': (7, (), None, 'exponent of the sick share'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(8)
    p[0] = 20.0  # Lambda
    p[1] = 500.0  # alpha
    p[2] = 0.5  # beta
    p[3] = 0.1  # mu
    p[4] = 0.1  # delta
    p[5] = 0.1  # r
    p[6] = 1.0  # m
    p[7] = 2.0  # q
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
    if len(y) != 2 or len(p) < 8:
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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 2, 6, out)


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
    values, out = np.empty(27), np.empty((2, 8))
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
    S = y[0]
    I = y[1]
    alpha = p[1]
    activity = w[0:2]
    m = p[6]
    q = p[7]
    share = w[2:4]
    r = p[5]
    beta = p[2]
    Lambda = p[0]
    mu = p[3]
    delta = p[4]
    T = S + I
    activity[0] = S * alpha
    activity[1] = I * alpha
    shared = positive(S)
    shared2 = positive(I)
    T_positive = shared + shared2
    reserved = 1.0 - ratio(power(ratio(shared, T_positive), m - 1.0) * power(ratio(shared2, T_positive), q - 1.0), T)
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        shared3 = 1.0 - reserved
        share[i_status] = ratio(shared3 * activity[i_status], sum * shared3)
    shared4 = r * I - alpha * beta * share[1] * S * (1.0 - reserved)
    out[0] = Lambda + shared4 - S * mu  # S'
    out[1] = -(shared4 + I * delta)  # I'


@jit
def _jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    alpha = p[1]
    activity = w[0:2]
    m = p[6]
    q = p[7]
    share = w[2:4]
    beta = p[2]
    mu = p[3]
    r = p[5]
    delta = p[4]
    T = S + I
    activity[0] = S * alpha
    activity[1] = I * alpha
    shared = positive(S)
    shared2 = positive(I)
    T_positive = shared + shared2
    shared3 = ratio(shared, T_positive)
    shared4 = m - 1.0
    shared5 = power(shared3, shared4)
    shared6 = ratio(shared2, T_positive)
    shared7 = q - 1.0
    shared8 = power(shared6, shared7)
    shared9 = ratio(shared5 * shared8, T)
    reserved = 1.0 - shared9
    out[0] = alpha  # ∂activity/∂S
    out[1] = alpha  # ∂activity/∂I
    shared10 = finite_or_zero(1.0 / T)
    shared11 = shared9 * shared10
    shared12 = where(S >= 0.0, 1.0, 0.0)
    shared13 = finite_or_zero(1.0 / T_positive)
    shared14 = shared8 * shared13 * times_or_zero(shared4, power(shared3, m - 2.0))
    shared15 = shared5 * shared13 * times_or_zero(shared7, power(shared6, q - 2.0))
    shared16 = shared10 * (shared3 * shared14 + shared6 * shared15)
    out[2] = shared11 + times_or_zero(shared16, shared12) - shared10 * shared12 * shared14  # ∂reserved/∂S
    shared17 = where(I >= 0.0, 1.0, 0.0)
    out[3] = shared11 + times_or_zero(shared16, shared17) - shared10 * shared15 * shared17  # ∂reserved/∂I
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        shared18 = 1.0 - reserved
        share[i_status] = ratio(shared18 * activity[i_status], sum * shared18)
        out[i_status + 4] = 1.0  # ∂sum/∂activity
    shared19 = alpha * beta * share[1]
    shared20 = S * shared19
    shared21 = 1.0 - reserved
    shared22 = alpha * beta * S
    shared23 = sum * shared21
    shared24 = finite_or_zero(1.0 / shared23)
    shared25 = shared24 * ratio(activity[1] * shared21, shared23)
    shared26 = shared21 * shared22 * (sum * shared25 - activity[1] * shared24)
    out[6] = shared20 - shared26  # ∂S'/∂reserved
    shared27 = shared22 * (shared21 ** 2)
    shared28 = shared24 * shared27
    out[7] = -shared28  # ∂S'/∂activity
    shared29 = shared25 * shared27
    out[8] = shared29  # ∂S'/∂sum
    shared30 = shared19 * shared21
    out[9] = -(mu + shared30)  # ∂S'/∂S
    out[10] = shared26 - shared20  # ∂I'/∂reserved
    out[11] = shared28  # ∂I'/∂activity
    out[12] = -shared29  # ∂I'/∂sum
    out[13] = shared30  # ∂I'/∂S
    out[14] = -(r + delta)  # ∂I'/∂I
    out[15] = r  # ∂S'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    alpha = p[1]
    activity = w[0:2]
    m = p[6]
    q = p[7]
    share = w[2:4]
    beta = p[2]
    T = S + I
    activity[0] = S * alpha
    activity[1] = I * alpha
    shared = positive(S)
    shared2 = positive(I)
    T_positive = shared + shared2
    reserved = 1.0 - ratio(power(ratio(shared, T_positive), m - 1.0) * power(ratio(shared2, T_positive), q - 1.0), T)
    out[0] = S  # ∂activity/∂alpha
    out[1] = I  # ∂activity/∂alpha
    out[12] = 1.0  # ∂S'/∂Lambda
    total = 0.0
    for i_status in range(2):
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        shared3 = 1.0 - reserved
        shared4 = sum * shared3
        shared5 = ratio(shared3 * activity[i_status], shared4)
        share[i_status] = shared5
        out[i_status + 2] = 1.0  # ∂sum/∂activity
        shared6 = ratio(positive(I), T_positive)
        shared7 = power(shared6, q - 1.0)
        shared8 = finite_or_zero(1.0 / shared4)
        shared9 = finite_or_zero(1.0 / T) * (sum * shared8 * shared5 - shared8 * activity[i_status])
        shared10 = ratio(positive(S), T_positive)
        shared11 = power(shared10, m - 1.0)
        out[i_status + 4] = -shared7 * times_or_zero(shared11, log(shared10)) * shared9  # ∂share/∂m
        out[i_status + 6] = -shared11 * times_or_zero(shared7, log(shared6)) * shared9  # ∂share/∂q
        shared12 = shared3 * shared8
        out[i_status + 8] = shared12  # ∂share/∂activity
        out[i_status + 10] = -shared12 * shared5  # ∂share/∂sum
    shared13 = 1.0 - reserved
    shared14 = share[1] * S * shared13
    shared15 = beta * shared14
    out[13] = -shared15  # ∂S'/∂alpha
    shared16 = alpha * shared14
    out[14] = -shared16  # ∂S'/∂beta
    shared17 = ratio(positive(I), T_positive)
    shared18 = power(shared17, q - 1.0)
    shared19 = beta * S * alpha
    shared20 = share[1] * shared19 * finite_or_zero(1.0 / T)
    shared21 = ratio(positive(S), T_positive)
    shared22 = power(shared21, m - 1.0)
    shared23 = shared18 * shared20 * times_or_zero(shared22, log(shared21))
    out[15] = -shared23  # ∂S'/∂m
    shared24 = shared22 * shared20 * times_or_zero(shared18, log(shared17))
    out[16] = -shared24  # ∂S'/∂q
    shared25 = shared13 * shared19
    out[17] = -shared25  # ∂S'/∂share
    out[18] = shared15  # ∂I'/∂alpha
    out[19] = shared16  # ∂I'/∂beta
    out[20] = shared23  # ∂I'/∂m
    out[21] = shared24  # ∂I'/∂q
    out[22] = shared25  # ∂I'/∂share
    out[23] = -I  # ∂I'/∂r
    out[24] = I  # ∂S'/∂r
    out[25] = -S  # ∂S'/∂mu
    out[26] = -I  # ∂I'/∂delta


@jit
def _outputs(t, y, p, w, out):
    S = y[0]
    I = y[1]
    T = S + I
    prevalence = ratio(I, T)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    S = 140.0
    I = 60.0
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
    values = np.empty(16)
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


SPARSE_SIZE = 6
_ROWS, _COLUMNS = _entries(
    ((), 2, (), 0, ()),
    ((), 3, (), 1, ()),
    ((), 4, (), 0, ()),
    ((), 4, (), 1, ()),
    ((2,), 5, (0,), 2, (1,)),
    ((), 0, (), 4, ()),
    ((), 0, (), 3, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 0, ()),
    ((), 1, (), 4, ()),
    ((), 1, (), 3, ()),
    ((), 1, (), 5, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 0, (), 1, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 8, (), 1, ()),
    ((), 9, (), 1, ()),
    ((2,), 10, (0,), 8, (1,)),
    ((2,), 11, (1,), 6, (0,)),
    ((2,), 11, (1,), 7, (0,)),
    ((2,), 11, (1,), 8, (1,)),
    ((2,), 11, (1,), 10, (0,)),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 0, (), 6, ()),
    ((), 0, (), 7, ()),
    ((), 0, (), 12, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 1, (), 6, ()),
    ((), 1, (), 7, ()),
    ((), 1, (), 12, ()),
    ((), 1, (), 5, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 4, ()),
)
