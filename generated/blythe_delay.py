"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))

The model has delays. Use rhs_delayed with a history of your own; rhs and the rest work only if every lag is 0.
"""

import functools
import itertools
import unicodedata

import numba
import numpy as np

exp = np.exp

jit = numba.njit(error_model="numpy", fastmath={"contract"})
helper = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


def _elements(name, *groups):
    return (f"{name}[{','.join(map(str, labels))}]" for labels in itertools.product(*groups))


TITLE = 'Core group whose recruits hear of prevalence late'
STATES = ('S', 'I')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'Lambda': (0, (), None, 'recruits per year when nobody is infected'),
    'k': (1, (), None, 'how sharply prevalence deters recruits'),
    'c': (2, (), None, 'adequate contacts per year'),
    'mu': (3, (), None, 'rate of leaving the core'),
    'sigma': (4, (), None, 'rate of progression to AIDS'),
    'tau': (5, (), None, 'years that the news takes'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(7)
    p[0] = 1000.0  # Lambda
    p[1] = 5.0  # k
    p[2] = 0.7  # c
    p[3] = 0.4  # mu
    p[4] = 0.2  # sigma
    p[5] = 2.0  # tau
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


@jit
def lags(p):
    """The length of each delay."""
    return np.array([p[6]])


@jit
def rhs_delayed(t, y, past, p):
    """The rates, where past[k] is the state at the time t - lags(p)[k]. A run is taken to start at 0."""
    if len(y) != 2 or past.shape != (1, 2):
        raise ValueError("past needs one row for each lag, and one column for each state")
    both, out = np.empty(4), np.empty(2)
    both[:2] = y
    both[2:3] = past[0, 0:1]
    both[3:4] = past[0, 1:2]
    _rates(t, both, p, p, out)
    return out


@helper
def _checked(y, p):
    if len(y) != 2 or len(p) < 7:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    if lags(p).any():
        raise ValueError("this model has a delay: use rhs_delayed")
    return np.concatenate((y, y[0:1], y[1:2]))


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 2:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 4, 4, out)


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
    sums = np.arange(4, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(7), np.empty((2, 6))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 6, 6, out)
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
    S_lag1 = y[2]
    I_lag1 = y[3]
    c = p[2]
    mu = p[3]
    Lambda = p[0]
    k = p[1]
    sigma = p[4]
    N = S + I
    N_lag1 = S_lag1 + I_lag1
    seen = ratio(I_lag1, N_lag1)
    shared = ratio(S * I * c, N)
    out[0] = -(shared + S * mu - Lambda * exp(-k * seen))  # S'
    out[1] = shared - I * (mu + sigma)  # I'


@jit
def _jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    S_lag1 = y[2]
    I_lag1 = y[3]
    Lambda = p[0]
    k = p[1]
    c = p[2]
    mu = p[3]
    sigma = p[4]
    N = S + I
    N_lag1 = S_lag1 + I_lag1
    shared = ratio(I_lag1, N_lag1)
    seen = shared
    shared2 = Lambda * k * exp(-k * seen)
    shared3 = finite_or_zero(1.0 / N_lag1)
    shared4 = shared * shared3
    out[0] = -shared2 * (shared3 - shared4)  # ∂S'/∂I_lag1
    out[1] = shared4 * shared2  # ∂S'/∂S_lag1
    shared5 = finite_or_zero(1.0 / N)
    shared6 = I * c
    shared7 = shared5 * ratio(S * shared6, N)
    shared8 = shared5 * shared6 - shared7
    out[2] = -(mu + shared8)  # ∂S'/∂S
    shared9 = S * c * shared5
    out[3] = shared7 - shared9  # ∂S'/∂I
    out[4] = shared8  # ∂I'/∂S
    out[5] = shared9 - shared7  # ∂I'/∂I
    out[6] = -(mu + sigma)  # ∂I'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    S_lag1 = y[2]
    I_lag1 = y[3]
    k = p[1]
    Lambda = p[0]
    N = S + I
    N_lag1 = S_lag1 + I_lag1
    seen = ratio(I_lag1, N_lag1)
    shared = exp(-k * seen)
    out[0] = shared  # ∂S'/∂Lambda
    out[1] = -seen * Lambda * shared  # ∂S'/∂k
    shared2 = S * I * finite_or_zero(1.0 / N)
    out[2] = -shared2  # ∂S'/∂c
    out[3] = shared2  # ∂I'/∂c
    out[4] = -S  # ∂S'/∂mu
    out[5] = -I  # ∂I'/∂mu
    out[6] = -I  # ∂I'/∂sigma


@jit
def _outputs(t, y, p, w, out):
    S = y[0]
    I = y[1]
    N = S + I
    prevalence = ratio(I, N)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    S = 2400.0
    I = 100.0
    out[0] = S  # S
    out[1] = I  # I


@jit
def _derive(t, y, p, w, out):
    out[6] = out[5]  # lag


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
    values = np.empty(7)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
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


SPARSE_SIZE = 4
_ROWS, _COLUMNS = _entries(
    ((), 0, (), 3, ()),
    ((), 0, (), 2, ()),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 1, ()),
)
_COLUMNS[(_COLUMNS >= 2) & (_COLUMNS < 3)] -= 2  # with no lag, a copy is the state
_COLUMNS[(_COLUMNS >= 3) & (_COLUMNS < 4)] -= 2  # with no lag, a copy is the state
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 1, (), 2, ()),
    ((), 0, (), 3, ()),
    ((), 1, (), 3, ()),
    ((), 1, (), 4, ()),
)
