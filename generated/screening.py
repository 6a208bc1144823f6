"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))

The spec's events are not here: these are its rates between events.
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


TITLE = 'A screening programme that scales up, with one outreach campaign'
STATES = ('S', 'I', 'diagnoses')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'c': (0, (), None, 'adequate contacts per year'),
    'recovery': (1, (), None, 'rate of clearing the infection untreated'),
    'sensitivity': (2, (), None, ''),
    'reached': (3, (), None, 'share of the infected whom the campaign treats'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(5)
    p[0] = 1.6  # c
    p[1] = 1.0  # recovery
    p[2] = 0.9  # sensitivity
    p[3] = 0.5  # reached
    p[4] = len(p)
    p = np.append(p, [6.0, 0.0, 2.0, 4.0, 6.0, 12.0, 20.0, 0.05, 0.05, 0.25, 0.4, 0.45, 0.45])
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
    y = np.zeros(3)
    _initial(float(t), y, p, p, y)
    return y


@helper
def _checked(y, p):
    if len(y) != 3 or len(p) < 5:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 3:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(3)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (3, 3):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 3, 3, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((3, 3))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(3, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(7), np.empty((3, 4))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 4, 4, out)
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
        rhs_into(t, numba.carray(y, 3), numba.carray(p, size), numba.carray(out, 3))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    S = y[0]
    I = y[1]
    sensitivity = p[2]
    recovery = p[1]
    c = p[0]
    coverage = linear(p, 4, t)
    N = S + I
    treated = I * sensitivity * coverage
    shared = treated + I * recovery
    shared2 = ratio(S * I * c, N)
    out[0] = shared - shared2  # S'
    out[1] = shared2 - shared  # I'
    out[2] = treated  # diagnoses'


@jit
def _jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    c = p[0]
    sensitivity = p[2]
    recovery = p[1]
    coverage = linear(p, 4, t)
    N = S + I
    shared = finite_or_zero(1.0 / N)
    shared2 = I * c
    shared3 = shared * ratio(S * shared2, N)
    shared4 = shared * shared2
    out[0] = shared3 - shared4  # ∂S'/∂S
    shared5 = sensitivity * coverage
    shared6 = recovery + shared5
    shared7 = S * c * shared
    out[1] = shared3 + shared6 - shared7  # ∂S'/∂I
    out[2] = shared4 - shared3  # ∂I'/∂S
    out[3] = shared7 - shared3  # ∂I'/∂I
    out[4] = -shared6  # ∂I'/∂I
    out[5] = shared5  # ∂diagnoses'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    S = y[0]
    I = y[1]
    coverage = linear(p, 4, t)
    N = S + I
    shared = S * I * finite_or_zero(1.0 / N)
    out[0] = -shared  # ∂S'/∂c
    out[1] = shared  # ∂I'/∂c
    out[2] = -I  # ∂I'/∂recovery
    shared2 = I * coverage
    out[3] = -shared2  # ∂I'/∂sensitivity
    out[4] = I  # ∂S'/∂recovery
    out[5] = shared2  # ∂S'/∂sensitivity
    out[6] = shared2  # ∂diagnoses'/∂sensitivity


@jit
def _outputs(t, y, p, w, out):
    S = y[0]
    I = y[1]
    N = S + I
    prevalence = ratio(I, N)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    S = 62500.0
    I = 37500.0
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
def linear(p, slot, t):
    k, n, inside = _segment(p, slot, t)
    return p[k + n] + ((t - p[k]) * (p[k + n + 1] - p[k + n]) / (p[k + 1] - p[k]) if inside else 0.0)


@helper
def ratio(a, b):
    """a / b, where 0 / 0 is 0: an empty group infects nobody."""
    return where((a == 0.0) & (b == 0.0), 0.0, a / b)


@helper
def _segment(p, slot, t):
    """Where in p the last knot up to t lies, the table's length, and whether a later knot exists."""
    start = int(p[slot]) + 1
    n = int(p[start - 1])
    low, high = start, start + n
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if p[middle] <= t else (low, middle)
    return low, n, p[low] <= t and high < start + n


@jit
def _jacobian_entries(t, y, p):
    values = np.empty(6)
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


SPARSE_SIZE = 3
_ROWS, _COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 1, ()),
    ((), 2, (), 1, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 1, ()),
    ((), 1, (), 2, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 2, (), 2, ()),
)
