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


TITLE = 'Constant affinities between the healthy and the sick'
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
    'phi_SS': (6, (), None, 'affinity among the healthy'),
    'phi_SI': (7, (), None, 'affinity between the healthy and the sick'),
    'phi_II': (8, (), None, 'affinity among the sick'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(17)
    p[0] = 2000.0  # Lambda
    p[1] = 5.0  # alpha
    p[2] = 0.5  # beta
    p[3] = 0.1  # mu
    p[4] = 0.1  # delta
    p[5] = 0.9  # r
    p[6] = 1.0  # phi_SS
    p[7] = 0.4  # phi_SI
    p[8] = 0.7  # phi_II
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
    if len(y) != 2 or len(p) < 17:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 2:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(10), out)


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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 2, 8, out)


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
    values, out = np.empty(47), np.empty((2, 9))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(10), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 9, 19, out)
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
    share = w[2:4]
    phi = p[9:13]
    rest = w[4:6]
    p_ = w[6:10]
    r = p[5]
    beta = p[2]
    Lambda = p[0]
    mu = p[3]
    delta = p[4]
    activity[0] = alpha * S
    activity[1] = alpha * I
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
    shared = r * I - alpha * beta * p_[1] * S
    out[0] = Lambda + shared - S * mu  # S'
    out[1] = -(shared + I * delta)  # I'


@jit
def _jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    share = w[2:4]
    phi = p[9:13]
    rest = w[4:6]
    p_ = w[6:10]
    fixed = p[13:17]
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
        total += activity[i_status]
    sum = total
    for i_status in range(2):
        share[i_status] = ratio(activity[i_status], sum)
        out[i_status + 2] = 1.0  # ∂sum/∂activity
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
            shared = finite_or_zero(1.0 / sum) * fixed[2 * i_status + i_status2]
            out[2 * i_status + i_status2 + 4] = shared  # ∂rest/∂activity
            out[2 * i_status + i_status2 + 8] = -shared * ratio(activity[i_status2], sum)  # ∂rest/∂sum
    for i_status in range(2):
        shared2 = finite_or_zero(1.0 / sum) * finite_or_zero(rest[i_status])
        out[i_status + 12] = shared2  # ∂rest/∂activity
        out[i_status + 14] = -shared2 * ratio(activity[i_status], sum)  # ∂rest/∂sum
        out[i_status + 16] = times_or_zero(share[i_status], 1.0)  # ∂rest/∂rest
    shared3 = alpha * beta
    shared4 = S * shared3
    shared5 = ratio(rest[0] * rest[1], rest2)
    shared6 = shared4 * finite_or_zero(phi[1] + shared5) * finite_or_zero(1.0 / sum)
    out[18] = -shared6  # ∂S'/∂activity
    shared7 = shared6 * ratio(activity[1], sum)
    out[19] = shared7  # ∂S'/∂sum
    shared8 = finite_or_zero(1.0 / rest2)
    shared9 = shared4 * times_or_zero(share[1], rest[1] * shared8)
    out[20] = -shared9  # ∂S'/∂rest
    shared10 = shared4 * times_or_zero(share[1], rest[0] * shared8)
    out[21] = -shared10  # ∂S'/∂rest
    shared11 = shared4 * times_or_zero(share[1], -shared5 * shared8)
    out[22] = -shared11  # ∂S'/∂rest
    shared12 = p_[1] * shared3
    out[23] = -(mu + shared12)  # ∂S'/∂S
    out[24] = shared6  # ∂I'/∂activity
    out[25] = -shared7  # ∂I'/∂sum
    out[26] = shared9  # ∂I'/∂rest
    out[27] = shared10  # ∂I'/∂rest
    out[28] = shared11  # ∂I'/∂rest
    out[29] = shared12  # ∂I'/∂S
    out[30] = -(r + delta)  # ∂I'/∂I
    out[31] = r  # ∂S'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    alpha = p[1]
    S = y[0]
    activity = w[0:2]
    I = y[1]
    share = w[2:4]
    phi = p[9:13]
    rest = w[4:6]
    p_ = w[6:10]
    fixed = p[13:17]
    beta = p[2]
    activity[0] = alpha * S
    activity[1] = alpha * I
    out[0] = S  # ∂activity/∂alpha
    out[1] = I  # ∂activity/∂alpha
    out[2] = 1.0  # ∂phi/∂phi_SS
    out[3] = 1.0  # ∂phi/∂phi_SI
    out[4] = 1.0  # ∂phi/∂phi_SI
    out[5] = 1.0  # ∂phi/∂phi_II
    out[26] = 1.0  # ∂S'/∂Lambda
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
            shared = finite_or_zero(1.0 / sum) * fixed[2 * i_status + i_status2]
            out[2 * i_status + i_status2 + 8] = shared  # ∂rest/∂activity
            out[2 * i_status + i_status2 + 12] = -shared * ratio(activity[i_status2], sum)  # ∂rest/∂sum
            out[2 * i_status + i_status2 + 16] = times_or_zero(share[i_status2], -1.0)  # ∂rest/∂phi
    for i_status in range(2):
        shared2 = finite_or_zero(1.0 / sum) * finite_or_zero(rest[i_status])
        out[i_status + 20] = shared2  # ∂rest/∂activity
        out[i_status + 22] = -shared2 * ratio(activity[i_status], sum)  # ∂rest/∂sum
        out[i_status + 24] = times_or_zero(share[i_status], 1.0)  # ∂rest/∂rest
    shared3 = p_[1] * S
    shared4 = beta * shared3
    out[27] = -shared4  # ∂S'/∂alpha
    shared5 = alpha * shared3
    out[28] = -shared5  # ∂S'/∂beta
    shared6 = beta * S * alpha
    shared7 = ratio(rest[0] * rest[1], rest2)
    shared8 = shared6 * finite_or_zero(phi[1] + shared7) * finite_or_zero(1.0 / sum)
    out[29] = -shared8  # ∂S'/∂activity
    shared9 = shared8 * ratio(activity[1], sum)
    out[30] = shared9  # ∂S'/∂sum
    shared10 = finite_or_zero(1.0 / rest2)
    shared11 = shared6 * times_or_zero(share[1], rest[1] * shared10)
    out[31] = -shared11  # ∂S'/∂rest
    shared12 = shared6 * times_or_zero(share[1], rest[0] * shared10)
    out[32] = -shared12  # ∂S'/∂rest
    shared13 = shared6 * times_or_zero(share[1], -shared7 * shared10)
    out[33] = -shared13  # ∂S'/∂rest
    shared14 = shared6 * times_or_zero(share[1], 1.0)
    out[34] = -shared14  # ∂S'/∂phi
    out[35] = shared4  # ∂I'/∂alpha
    out[36] = shared5  # ∂I'/∂beta
    out[37] = shared8  # ∂I'/∂activity
    out[38] = -shared9  # ∂I'/∂sum
    out[39] = shared11  # ∂I'/∂rest
    out[40] = shared12  # ∂I'/∂rest
    out[41] = shared13  # ∂I'/∂rest
    out[42] = shared14  # ∂I'/∂phi
    out[43] = -I  # ∂I'/∂r
    out[44] = I  # ∂S'/∂r
    out[45] = -S  # ∂S'/∂mu
    out[46] = -I  # ∂I'/∂delta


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
    phi = out[9:13]
    fixed = out[13:17]
    phi[0] = out[6]  # phi
    phi[1] = out[7]  # phi
    phi[2] = out[7]  # phi
    phi[3] = out[8]  # phi
    for i_status in range(2):
        for i_status2 in range(2):
            fixed[2 * i_status + i_status2] = finite_or_zero(1.0 - phi[2 * i_status + i_status2])  # fixed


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
    values = np.empty(32)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(10), values)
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


SPARSE_SIZE = 8
_ROWS, _COLUMNS = _entries(
    ((), 2, (), 0, ()),
    ((), 3, (), 1, ()),
    ((2,), 4, (0,), 2, (1,)),
    ((2, 2), 5, (1, 0), 2, (0, 1)),
    ((2, 2), 5, (1, 0), 4, (0, 0)),
    ((2,), 7, (0,), 2, (1,)),
    ((2,), 7, (0,), 4, (0,)),
    ((2,), 7, (0,), 5, (1,)),
    ((), 0, (), 3, ()),
    ((), 0, (), 4, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 6, ()),
    ((), 0, (), 7, ()),
    ((), 0, (), 0, ()),
    ((), 1, (), 3, ()),
    ((), 1, (), 4, ()),
    ((), 1, (), 5, ()),
    ((), 1, (), 6, ()),
    ((), 1, (), 7, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 0, (), 1, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 9, (), 1, ()),
    ((), 10, (), 1, ()),
    ((), 11, (), 6, ()),
    ((), 12, (), 7, ()),
    ((), 13, (), 7, ()),
    ((), 14, (), 8, ()),
    ((2,), 15, (0,), 9, (1,)),
    ((2, 2), 16, (1, 0), 9, (0, 1)),
    ((2, 2), 16, (1, 0), 15, (0, 0)),
    ((2, 2), 16, (1, 0), 11, (2, 1)),
    ((2,), 18, (0,), 9, (1,)),
    ((2,), 18, (0,), 15, (0,)),
    ((2,), 18, (0,), 16, (1,)),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 0, (), 10, ()),
    ((), 0, (), 15, ()),
    ((), 0, (), 16, ()),
    ((), 0, (), 17, ()),
    ((), 0, (), 18, ()),
    ((), 0, (), 12, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 1, (), 10, ()),
    ((), 1, (), 15, ()),
    ((), 1, (), 16, ()),
    ((), 1, (), 17, ()),
    ((), 1, (), 18, ()),
    ((), 1, (), 12, ()),
    ((), 1, (), 5, ()),
    ((), 0, (), 5, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 4, ()),
)
