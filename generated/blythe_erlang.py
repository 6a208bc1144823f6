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


TITLE = 'Core group with an infective period in four Erlang stages'
STATES = ('S', *_elements('I_stages', range(1, 5)))
OUTPUTS = ('I', 'prevalence')

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'Lambda': (0, (), None, 'recruits per year when nobody is infected'),
    'k': (1, (), None, 'how sharply prevalence deters recruits'),
    'c': (2, (), None, 'adequate contacts per year'),
    'mu': (3, (), None, 'rate of leaving the core'),
    'sigma': (4, (), None, 'rate of progression to AIDS'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(6)
    p[0] = 1000.0  # Lambda
    p[1] = 10.0  # k
    p[2] = 0.7  # c
    p[3] = 0.4  # mu
    p[4] = 0.2  # sigma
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
    _initial(float(t), y, p, np.empty(4), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 5 or len(p) < 6:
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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 5, 6, out)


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
    values, out = np.empty(16), np.empty((5, 5))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 5, 5, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(2)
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
    I_stages = y[1:5]
    S = y[0]
    mu = p[3]
    Lambda = p[0]
    k = p[1]
    c = p[2]
    sigma = p[4]
    dI_stages = out[1:5]
    total = 0.0
    for i_I_stage in range(4):
        total += I_stages[i_I_stage]
    sum = total
    I = sum
    N = S + I
    out[0] = -(S * mu + ratio(S * I * c, N) - Lambda * exp(ratio(-I * k, N)))  # S'
    for i_I_stage in range(4):
        shared = 4.0 * sigma
        dI_stages[i_I_stage] = -(mu * I_stages[i_I_stage] + shared * I_stages[i_I_stage] - where(i_I_stage == 0, 0.0, shared * I_stages[max(i_I_stage - 1, 0)]))  # I_stages'
    dI_stages[0] += ratio(c * S * I, N)  # I_stages'


@jit
def _jacobian(t, y, p, w, out):
    I_stages = y[1:5]
    S = y[0]
    k = p[1]
    Lambda = p[0]
    c = p[2]
    mu = p[3]
    sigma = p[4]
    total = 0.0
    for i_I_stage in range(4):
        total += I_stages[i_I_stage]
    sum = total
    I = sum
    N = S + I
    shared = ratio(-I * k, N)
    shared2 = finite_or_zero(1.0 / N)
    shared3 = Lambda * shared2 * exp(shared)
    shared4 = shared * shared3
    shared5 = S * c
    shared6 = -shared2 * ratio(I * shared5, N)
    shared7 = shared6 + shared2 * shared5
    out[4] = -(shared4 + shared7 + k * shared3)  # ∂S'/∂sum
    shared8 = shared6 + I * c * shared2
    out[5] = -(mu + shared4 + shared8)  # ∂S'/∂S
    out[6] = shared8  # ∂I_stages'/∂S
    out[7] = shared7  # ∂I_stages'/∂sum
    out[18] = -4.0 * sigma  # ∂I_stages'/∂I_stages
    for i_I_stage in range(4):
        out[i_I_stage] = 1.0  # ∂sum/∂I_stages
        out[i_I_stage + 8] = -mu  # ∂I_stages'/∂I_stages
    for i_I_stage in range(3):
        shared9 = 4.0 * sigma
        out[i_I_stage + 12] = -shared9  # ∂I_stages'/∂I_stages
        out[i_I_stage + 15] = shared9  # ∂I_stages'/∂I_stages


@jit
def _parameter_jacobian(t, y, p, w, out):
    I_stages = y[1:5]
    S = y[0]
    k = p[1]
    Lambda = p[0]
    total = 0.0
    for i_I_stage in range(4):
        total += I_stages[i_I_stage]
    sum = total
    I = sum
    N = S + I
    shared = exp(ratio(-I * k, N))
    out[0] = shared  # ∂S'/∂Lambda
    shared2 = I * finite_or_zero(1.0 / N)
    out[1] = -Lambda * shared * shared2  # ∂S'/∂k
    shared3 = S * shared2
    out[2] = -shared3  # ∂S'/∂c
    out[3] = shared3  # ∂I_stages'/∂c
    out[4] = -S  # ∂S'/∂mu
    out[15] = -4.0 * I_stages[3]  # ∂I_stages'/∂sigma
    for i_I_stage in range(4):
        out[i_I_stage + 5] = -I_stages[i_I_stage]  # ∂I_stages'/∂mu
    for i_I_stage in range(3):
        shared4 = 4.0 * I_stages[i_I_stage]
        out[i_I_stage + 9] = -shared4  # ∂I_stages'/∂sigma
        out[i_I_stage + 12] = shared4  # ∂I_stages'/∂sigma


@jit
def _outputs(t, y, p, w, out):
    I_stages = y[1:5]
    S = y[0]
    total = 0.0
    for i_I_stage in range(4):
        total += I_stages[i_I_stage]
    sum = total
    I = sum
    N = S + I
    prevalence = ratio(I, N)
    out[0] = I  # I
    out[1] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    I = p[5]
    I_stages = w[0:4]
    S = 2400.0
    out[0] = S  # S
    for i_I_stage in range(4):
        I_stages[i_I_stage] = where(1.0 + 1.0 * (i_I_stage) == 1.0, I, 0.0)
    for k in range(4):
        out[k + 1] = I_stages[k]  # I_stages


@jit
def _derive(t, y, p, w, out):
    out[5] = 100.0  # I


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
    values = np.empty(19)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (1 <= k < 5)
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
    ((4,), 5, (0,), 1, (1,)),
    ((), 0, (), 5, ()),
    ((), 0, (), 0, ()),
    ((), 1, (), 0, ()),
    ((), 1, (), 5, ()),
    ((4,), 1, (1,), 1, (1,)),
    ((3,), 1, (1,), 1, (1,)),
    ((3,), 2, (1,), 1, (1,)),
    ((), 4, (), 4, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((), 0, (), 0, ()),
    ((), 0, (), 1, ()),
    ((), 0, (), 2, ()),
    ((), 1, (), 2, ()),
    ((), 0, (), 3, ()),
    ((4,), 1, (1,), 3, (0,)),
    ((3,), 1, (1,), 4, (0,)),
    ((3,), 2, (1,), 4, (0,)),
    ((), 4, (), 4, ()),
)
