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


TITLE = 'Gonorrhoea in three groups with a general contact matrix'
STATES = (*_elements('I', ('high', 'medium', 'low')),)
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'N': (0, (3,), None, ''),
    'd': (3, (3,), None, ''),
    'lambda': (6, (3, 3), None, 'adequate contacts per day of an infective in j with group i'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(38)
    p[0:3] = [500.0, 2500.0, 7000.0]  # N
    p[3:6] = [20.0, 30.0, 45.0]  # d
    p[6:15] = [0.06, 0.006, 0.001, 0.03, 0.014, 0.002, 0.01, 0.005, 0.004]  # lambda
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
    _initial(float(t), y, p, np.empty(3), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 3 or len(p) < 38:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 3:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(6), out)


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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 3, 6, out)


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
    values, out = np.empty(27), np.empty((3, 15))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(6), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 15, 18, out)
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
    N = p[0:3]
    I = y[0:3]
    term = w[0:3]
    lambda_ = p[6:15]
    sum = w[3:6]
    per_d = p[34:37]
    per_N = p[31:34]
    dI = out[0:3]
    for i_risk in range(3):
        term[i_risk] = N[i_risk] * I[i_risk]
    for i_risk in range(3):
        total = 0.0
        for i_risk2 in range(3):
            total += lambda_[3 * i_risk + i_risk2] * term[i_risk2]
        sum[i_risk] = total
    for i_risk in range(3):
        dI[i_risk] = times_or_zero(sum[i_risk] * (1.0 - I[i_risk]), per_N[i_risk]) - times_or_zero(I[i_risk], per_d[i_risk])  # I'


@jit
def _jacobian(t, y, p, w, out):
    N = p[0:3]
    I = y[0:3]
    term = w[0:3]
    fixed = p[25:28]
    lambda_ = p[6:15]
    sum = w[3:6]
    fixed2 = p[16:25]
    fixed3 = p[28:31]
    for i_risk in range(3):
        term[i_risk] = N[i_risk] * I[i_risk]
        out[i_risk + 9] = fixed[i_risk] * (1.0 - I[i_risk])  # ∂I'/∂sum
    for i_risk in range(3):
        total = 0.0
        for i_risk2 in range(3):
            total += lambda_[3 * i_risk + i_risk2] * term[i_risk2]
        sum[i_risk] = total
    for i_risk in range(3):
        for i_risk2 in range(3):
            out[3 * i_risk + i_risk2] = fixed2[3 * i_risk + i_risk2]  # ∂sum/∂I
    for i_risk in range(3):
        out[i_risk + 12] = -fixed[i_risk] * sum[i_risk]  # ∂I'/∂I
        out[i_risk + 15] = -fixed3[i_risk]  # ∂I'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    N = p[0:3]
    I = y[0:3]
    term = w[0:3]
    fixed = p[25:28]
    lambda_ = p[6:15]
    sum = w[3:6]
    per_N = p[31:34]
    fixed2 = p[28:31]
    per_d = p[34:37]
    for i_risk in range(3):
        term[i_risk] = N[i_risk] * I[i_risk]
        out[i_risk + 18] = fixed[i_risk] * (1.0 - I[i_risk])  # ∂I'/∂sum
    for i_risk in range(3):
        total = 0.0
        for i_risk2 in range(3):
            total += lambda_[3 * i_risk + i_risk2] * term[i_risk2]
        sum[i_risk] = total
    for i_risk in range(3):
        for i_risk2 in range(3):
            out[3 * i_risk + i_risk2] = term[i_risk2]  # ∂sum/∂lambda
            out[3 * i_risk + i_risk2 + 9] = lambda_[3 * i_risk + i_risk2] * I[i_risk2]  # ∂sum/∂N
    for i_risk in range(3):
        out[i_risk + 21] = -fixed[i_risk] * times_or_zero(sum[i_risk] * (1.0 - I[i_risk]), per_N[i_risk])  # ∂I'/∂N
        out[i_risk + 24] = fixed2[i_risk] * times_or_zero(I[i_risk], per_d[i_risk])  # ∂I'/∂d


@jit
def _outputs(t, y, p, w, out):
    N = p[0:3]
    I = y[0:3]
    per_sum = p[37]
    total = 0.0
    for i_risk in range(3):
        total += N[i_risk] * I[i_risk]
    sum = total
    prevalence = times_or_zero(sum, per_sum)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    I = w[0:3]
    for i_risk in range(3):
        I[i_risk] = 0.01
    for k in range(3):
        out[k] = I[k]  # I


@jit
def _derive(t, y, p, w, out):
    N = out[0:3]
    lambda_ = out[6:15]
    fixed = out[16:25]
    fixed2 = out[25:28]
    d = out[3:6]
    fixed3 = out[28:31]
    per_N = out[31:34]
    per_d = out[34:37]
    total = 0.0
    for i_risk in range(3):
        total += N[i_risk]
    out[15] = total
    for i_risk in range(3):
        for i_risk2 in range(3):
            fixed[3 * i_risk + i_risk2] = lambda_[3 * i_risk + i_risk2] * N[i_risk2]  # fixed
    for i_risk in range(3):
        fixed2[i_risk] = finite_or_zero(1.0 / N[i_risk])  # fixed
        fixed3[i_risk] = finite_or_zero(1.0 / d[i_risk])  # fixed
        per_N[i_risk] = ratio(1.0, N[i_risk])  # per_N
        per_d[i_risk] = ratio(1.0, d[i_risk])  # per_d
    out[37] = ratio(1.0, out[15])  # per_sum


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
    values = np.empty(18)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(6), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (0 <= k < 3)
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
    ((3, 3), 3, (1, 0), 0, (0, 1)),
    ((3,), 0, (1,), 3, (1,)),
    ((3,), 0, (1,), 0, (1,)),
    ((3,), 0, (1,), 0, (1,)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((3, 3), 15, (1, 0), 6, (3, 1)),
    ((3, 3), 15, (1, 0), 0, (0, 1)),
    ((3,), 0, (1,), 15, (1,)),
    ((3,), 0, (1,), 0, (1,)),
    ((3,), 0, (1,), 3, (1,)),
)
