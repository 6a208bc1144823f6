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


TITLE = 'Long-lived hosts and short-lived vectors: two time scales'
STATES = ('S', 'I', 'R', 'U', 'V')
OUTPUTS = ()

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'births': (0, (), None, 'hosts born per year'),
    'mu': (1, (), None, ''),
    'sigma': (2, (), None, 'host recovery'),
    'waning': (3, (), None, ''),
    'emergence': (4, (), None, 'vectors emerging per year'),
    'nu': (5, (), None, 'vector death'),
    'bites': (6, (), None, 'bites per vector per year'),
    'to_host': (7, (), None, ''),
    'to_vector': (8, (), None, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(9)
    p[0] = 200.0  # births
    p[1] = 0.02  # mu
    p[2] = 4.0  # sigma
    p[3] = 0.1  # waning
    p[4] = 1000000.0  # emergence
    p[5] = 50.0  # nu
    p[6] = 120.0  # bites
    p[7] = 0.1  # to_host
    p[8] = 0.3  # to_vector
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
    if len(y) != 5 or len(p) < 9:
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
    values, out = np.empty(19), np.empty((5, 9))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 9, 9, out)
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
        rhs_into(t, numba.carray(y, 5), numba.carray(p, size), numba.carray(out, 5))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    S = y[0]
    I = y[1]
    R = y[2]
    bites = p[6]
    to_host = p[7]
    V = y[4]
    waning = p[3]
    births = p[0]
    mu = p[1]
    sigma = p[2]
    to_vector = p[8]
    U = y[3]
    emergence = p[4]
    nu = p[5]
    N = S + I + R
    shared = -ratio(S * bites * to_host * V, N)
    shared2 = R * waning
    out[0] = births + shared + shared2 - S * mu  # S'
    shared3 = I * sigma
    out[1] = -(shared + shared3 + I * mu)  # I'
    out[2] = -(shared2 + R * mu - shared3)  # R'
    shared4 = ratio(I * bites * to_vector * U, N)
    out[3] = -(shared4 + U * nu - emergence)  # U'
    out[4] = shared4 - V * nu  # V'


@jit
def _jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    R = y[2]
    bites = p[6]
    to_host = p[7]
    V = y[4]
    mu = p[1]
    waning = p[3]
    sigma = p[2]
    to_vector = p[8]
    nu = p[5]
    U = y[3]
    N = S + I + R
    shared = finite_or_zero(1.0 / N)
    shared2 = bites * shared
    shared3 = S * to_host
    shared4 = shared2 * shared3
    out[0] = -shared4  # ∂S'/∂V
    shared5 = shared * ratio(bites * V * shared3, N)
    shared6 = to_host * V * shared2 - shared5
    out[1] = -(mu + shared6)  # ∂S'/∂S
    out[2] = shared5  # ∂S'/∂I
    out[3] = waning + shared5  # ∂S'/∂R
    out[4] = shared4  # ∂I'/∂V
    out[5] = shared6  # ∂I'/∂S
    out[6] = -shared5  # ∂I'/∂I
    out[7] = -shared5  # ∂I'/∂R
    out[8] = -(mu + sigma)  # ∂I'/∂I
    out[9] = sigma  # ∂R'/∂I
    out[10] = -(mu + waning)  # ∂R'/∂R
    shared7 = I * to_vector
    shared8 = shared2 * shared7
    out[11] = -(nu + shared8)  # ∂U'/∂U
    shared9 = shared * ratio(bites * U * shared7, N)
    shared10 = to_vector * U * shared2
    out[12] = shared9 - shared10  # ∂U'/∂I
    out[13] = shared9  # ∂U'/∂S
    out[14] = shared9  # ∂U'/∂R
    out[15] = shared8  # ∂V'/∂U
    out[16] = shared10 - shared9  # ∂V'/∂I
    out[17] = -shared9  # ∂V'/∂S
    out[18] = -shared9  # ∂V'/∂R
    out[19] = -nu  # ∂V'/∂V


@jit
def _parameter_jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    R = y[2]
    V = y[4]
    to_host = p[7]
    bites = p[6]
    U = y[3]
    to_vector = p[8]
    N = S + I + R
    out[0] = 1.0  # ∂S'/∂births
    shared = finite_or_zero(1.0 / N)
    shared2 = S * V * shared
    shared3 = to_host * shared2
    out[1] = -shared3  # ∂S'/∂bites
    shared4 = bites * shared2
    out[2] = -shared4  # ∂S'/∂to_host
    out[3] = shared3  # ∂I'/∂bites
    out[4] = shared4  # ∂I'/∂to_host
    out[5] = -I  # ∂I'/∂sigma
    out[6] = I  # ∂R'/∂sigma
    out[7] = -R  # ∂R'/∂waning
    out[8] = R  # ∂S'/∂waning
    out[9] = -S  # ∂S'/∂mu
    out[10] = -I  # ∂I'/∂mu
    out[11] = -R  # ∂R'/∂mu
    out[12] = 1.0  # ∂U'/∂emergence
    shared5 = I * U * shared
    shared6 = to_vector * shared5
    out[13] = -shared6  # ∂U'/∂bites
    shared7 = bites * shared5
    out[14] = -shared7  # ∂U'/∂to_vector
    out[15] = shared6  # ∂V'/∂bites
    out[16] = shared7  # ∂V'/∂to_vector
    out[17] = -U  # ∂U'/∂nu
    out[18] = -V  # ∂V'/∂nu


@jit
def _outputs(t, y, p, w, out):
    pass


@jit
def _initial(t, y, p, w, out):
    S = 9990.0
    I = 10.0
    R = 0.0
    U = 20000.0
    V = 0.0
    out[0] = S  # S
    out[1] = I  # I
    out[2] = R  # R
    out[3] = U  # U
    out[4] = V  # V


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
        edge = y[k] == 0.0 and (1 <= k < 2 or 4 <= k < 5)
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
    ((), 0, (), 4, ()),
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 1, (), 4, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 1, (), 1, ()),
    ((), 2, (), 1, ()),
    ((), 2, (), 2, ()),
    ((), 3, (), 3, ()),
    ((), 3, (), 1, ()),
    ((), 3, (), 0, ()),
    ((), 3, (), 2, ()),
    ((), 4, (), 3, ()),
    ((), 4, (), 1, ()),
    ((), 4, (), 0, ()),
    ((), 4, (), 2, ()),
    ((), 4, (), 4, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 0, (), 6, ()),
    ((), 0, (), 7, ()),
    ((), 1, (), 6, ()),
    ((), 1, (), 7, ()),
    ((), 1, (), 2, ()),
    ((), 2, (), 2, ()),
    ((), 2, (), 3, ()),
    ((), 0, (), 3, ()),
    ((), 0, (), 1, ()),
    ((), 1, (), 1, ()),
    ((), 2, (), 1, ()),
    ((), 3, (), 4, ()),
    ((), 3, (), 6, ()),
    ((), 3, (), 8, ()),
    ((), 4, (), 6, ()),
    ((), 4, (), 8, ()),
    ((), 3, (), 5, ()),
    ((), 4, (), 5, ()),
)
