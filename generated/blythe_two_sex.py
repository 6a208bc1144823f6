"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))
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


TITLE = 'Heterosexual SIS core group with the same recruitment for both sexes'
STATES = (*_elements('S', ('f', 'm')), *_elements('I', ('f', 'm')))
OUTPUTS = ()

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'Lambda': (0, (), None, ''),
    'k': (1, (), None, ''),
    'beta': (2, (), None, ''),
    'mu': (3, (), None, ''),
    'sigma': (4, (), None, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(9)
    p[0] = 1000.0  # Lambda
    p[1] = 10.0  # k
    p[2] = 0.01  # beta
    p[3] = 1.0  # mu
    p[4] = 1.0  # sigma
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
    y = np.zeros(4)
    y[0:2] = [990.0, 1000.0]
    y[2:4] = [10.0, 0.0]
    _initial(float(t), y, p, p, y)
    return y


@helper
def _checked(y, p):
    if len(y) != 4 or len(p) < 9:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 4:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(4)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (4, 4):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 4, 4, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((4, 4))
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
    values, out = np.empty(16), np.empty((4, 5))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 5, 5, out)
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
        rhs_into(t, numba.carray(y, 4), numba.carray(p, size), numba.carray(out, 4))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    I = y[2:4]
    sigma = p[4]
    S = y[0:2]
    beta = p[2]
    Lambda = p[0]
    k = p[1]
    mu = p[3]
    dS = out[0:2]
    dI = out[2:4]
    for i_sex in range(2):
        shared = sigma * I[i_sex] - beta * S[i_sex] * where(i_sex == 0, I[1], I[0])
        dS[i_sex] = shared + Lambda * exp(ratio(-k * I[i_sex], I[i_sex] + S[i_sex])) - mu * S[i_sex]  # S'
        dI[i_sex] = -(shared + mu * I[i_sex])  # I'


@jit
def _jacobian(t, y, p, w, out):
    I = y[2:4]
    S = y[0:2]
    k = p[1]
    Lambda = p[0]
    sigma = p[4]
    beta = p[2]
    mu = p[3]
    fixed = p[5:7]
    fixed2 = p[7:9]
    for i_sex in range(2):
        shared = I[i_sex] + S[i_sex]
        shared2 = ratio(-k * I[i_sex], shared)
        shared3 = Lambda * exp(shared2)
        shared4 = finite_or_zero(1.0 / shared)
        shared5 = shared4 * shared2
        out[i_sex] = sigma - shared3 * (shared5 + k * shared4)  # ∂S'/∂I
        shared6 = beta * where(i_sex == 0, I[1], I[0])
        out[i_sex + 2] = -(mu + shared6 + shared5 * shared3)  # ∂S'/∂S
        shared7 = S[i_sex] * fixed[i_sex]
        out[i_sex + 4] = -shared7  # ∂S'/∂I
        shared8 = S[i_sex] * fixed2[i_sex]
        out[i_sex + 6] = -shared8  # ∂S'/∂I
        out[i_sex + 8] = shared7  # ∂I'/∂I
        out[i_sex + 10] = shared8  # ∂I'/∂I
        out[i_sex + 12] = shared6  # ∂I'/∂S
        out[i_sex + 14] = -(sigma + mu)  # ∂I'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    I = y[2:4]
    S = y[0:2]
    k = p[1]
    Lambda = p[0]
    for i_sex in range(2):
        shared = I[i_sex] + S[i_sex]
        shared2 = exp(ratio(-k * I[i_sex], shared))
        out[i_sex] = shared2  # ∂S'/∂Lambda
        out[i_sex + 2] = -Lambda * I[i_sex] * shared2 * finite_or_zero(1.0 / shared)  # ∂S'/∂k
        shared3 = S[i_sex] * where(i_sex == 0, I[1], I[0])
        out[i_sex + 4] = -shared3  # ∂S'/∂beta
        out[i_sex + 6] = shared3  # ∂I'/∂beta
        out[i_sex + 8] = -I[i_sex]  # ∂I'/∂sigma
        out[i_sex + 10] = I[i_sex]  # ∂S'/∂sigma
        out[i_sex + 12] = -S[i_sex]  # ∂S'/∂mu
        out[i_sex + 14] = -I[i_sex]  # ∂I'/∂mu


@jit
def _outputs(t, y, p, w, out):
    pass


@jit
def _initial(t, y, p, w, out):
    S = y[0:2]
    I = y[2:4]
    for k in range(2):
        out[k] = S[k]  # S
        out[k + 2] = I[k]  # I


@jit
def _derive(t, y, p, w, out):
    fixed = out[5:7]
    fixed2 = out[7:9]
    for i_sex in range(2):
        fixed[i_sex] = out[2] * where(i_sex == 0, 1.0, 0.0)  # fixed
        fixed2[i_sex] = out[2] * where(i_sex == 0, 0.0, 1.0)  # fixed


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
    values = np.empty(16)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (2 <= k < 4)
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
    ((2,), 0, (1,), 2, (1,)),
    ((2,), 0, (1,), 0, (1,)),
    ((2,), 0, (1,), 3, (0,)),
    ((2,), 0, (1,), 2, (0,)),
    ((2,), 2, (1,), 3, (0,)),
    ((2,), 2, (1,), 2, (0,)),
    ((2,), 2, (1,), 0, (1,)),
    ((2,), 2, (1,), 2, (1,)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2,), 0, (1,), 0, (0,)),
    ((2,), 0, (1,), 1, (0,)),
    ((2,), 0, (1,), 2, (0,)),
    ((2,), 2, (1,), 2, (0,)),
    ((2,), 2, (1,), 4, (0,)),
    ((2,), 0, (1,), 4, (0,)),
    ((2,), 0, (1,), 3, (0,)),
    ((2,), 2, (1,), 3, (0,)),
)
