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


TITLE = "Gonorrhoea under proportionate mixing, with the book's summary measures"
STATES = (*_elements('I', ('core', 'noncore')),)
OUTPUTS = ('h', 'Kbar', *_elements('C', ('core', 'noncore')), 'Y')

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'N': (0, (2,), None, 'group size'),
    'a': (2, (2,), None, 'new partners per day'),
    'q': (4, (2,), None, 'chance that an infective of this group transmits'),
    'd': (6, (2,), None, 'days infectious'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(47)
    p[0:2] = [1000.0, 9000.0]  # N
    p[2:4] = [0.2, 0.02]  # a
    p[4:6] = [0.5, 0.8]  # q
    p[6:8] = [25.0, 40.0]  # d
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
    _initial(float(t), y, p, np.empty(2), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 2 or len(p) < 47:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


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
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 2, 3, out)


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
    values, out = np.empty(22), np.empty((2, 8))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 8, 10, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(5)
    _outputs(t, _checked(y, p), p, np.empty(2), out)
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
    fixed = p[14:16]
    I = y[0:2]
    per_sum = p[16]
    per_d = p[42:44]
    fixed2 = p[34:36]
    dI = out[0:2]
    total = 0.0
    for i_risk in range(2):
        total += fixed[i_risk] * I[i_risk]
    sum = total
    h = times_or_zero(sum, per_sum)
    for i_risk in range(2):
        dI[i_risk] = times_or_zero(h * (1.0 - I[i_risk]), fixed2[i_risk]) - times_or_zero(I[i_risk], per_d[i_risk])  # I'


@jit
def _jacobian(t, y, p, w, out):
    fixed = p[14:16]
    I = y[0:2]
    per_sum = p[16]
    fixed2 = p[17:19]
    fixed3 = p[19]
    fixed4 = p[20:22]
    total = 0.0
    for i_risk in range(2):
        total += fixed[i_risk] * I[i_risk]
    sum = total
    h = times_or_zero(sum, per_sum)
    for i_risk in range(2):
        out[i_risk] = fixed[i_risk]  # ∂sum/∂I
        out[i_risk + 2] = fixed3 * fixed2[i_risk] * (1.0 - I[i_risk])  # ∂I'/∂sum
        out[i_risk + 4] = -h * fixed2[i_risk]  # ∂I'/∂I
        out[i_risk + 6] = -fixed4[i_risk]  # ∂I'/∂I


@jit
def _parameter_jacobian(t, y, p, w, out):
    fixed = p[14:16]
    I = y[0:2]
    per_sum = p[16]
    N = p[0:2]
    a = p[2:4]
    fixed2 = p[22:24]
    fixed3 = p[24:26]
    fixed4 = p[26:28]
    fixed5 = p[17:19]
    fixed6 = p[19]
    fixed7 = p[28:30]
    fixed8 = p[34:36]
    fixed9 = p[30:32]
    fixed10 = p[32:34]
    fixed11 = p[36:38]
    fixed12 = p[38:40]
    fixed13 = p[40:42]
    fixed14 = p[20:22]
    per_d = p[42:44]
    total = 0.0
    for i_risk in range(2):
        total += fixed[i_risk] * I[i_risk]
    sum = total
    h = times_or_zero(sum, per_sum)
    for i_risk in range(2):
        out[i_risk] = N[i_risk]  # ∂sum/∂a
        out[i_risk + 2] = a[i_risk]  # ∂sum/∂N
        out[i_risk + 4] = fixed2[i_risk] * I[i_risk]  # ∂sum/∂a
        out[i_risk + 6] = I[i_risk] * fixed3[i_risk]  # ∂sum/∂N
        out[i_risk + 8] = I[i_risk] * fixed4[i_risk]  # ∂sum/∂q
        shared = 1.0 - I[i_risk]
        shared2 = fixed6 * fixed5[i_risk] * shared
        out[i_risk + 10] = shared2  # ∂I'/∂sum
        out[i_risk + 12] = -times_or_zero(sum, per_sum) * shared2  # ∂I'/∂sum
        shared3 = h * shared
        shared4 = fixed7[i_risk] * shared3
        shared5 = times_or_zero(shared3, fixed8[i_risk])
        out[i_risk + 14] = fixed9[i_risk] * shared4 - fixed10[i_risk] * shared5  # ∂I'/∂q
        out[i_risk + 16] = fixed11[i_risk] * shared4  # ∂I'/∂a
        out[i_risk + 18] = fixed12[i_risk] * shared4 - fixed13[i_risk] * shared5  # ∂I'/∂d
        out[i_risk + 20] = fixed14[i_risk] * times_or_zero(I[i_risk], per_d[i_risk])  # ∂I'/∂d


@jit
def _outputs(t, y, p, w, out):
    fixed = p[14:16]
    I = y[0:2]
    fixed2 = p[44:46]
    per_sum = p[16]
    fixed3 = p[46]
    Kbar = p[12]
    sum = p[8]
    C = w[0:2]
    total = 0.0
    total2 = 0.0
    for i_risk in range(2):
        total += fixed[i_risk] * I[i_risk]
        total2 += times_or_zero(I[i_risk], fixed2[i_risk])
    sum2 = total
    sum3 = total2
    h = times_or_zero(sum2, per_sum)
    Y = times_or_zero(sum3, fixed3)
    out[0] = h  # h
    out[1] = Kbar  # Kbar
    out[4] = Y  # Y
    for i_risk in range(2):
        C[i_risk] = ratio(fixed[i_risk] * I[i_risk], sum * h)
    for k in range(2):
        out[k + 2] = C[k]  # C


@jit
def _initial(t, y, p, w, out):
    I = w[0:2]
    for i_risk in range(2):
        I[i_risk] = 0.01
    for k in range(2):
        out[k] = I[k]  # I


@jit
def _derive(t, y, p, w, out):
    a = out[2:4]
    N = out[0:2]
    q = out[4:6]
    d = out[6:8]
    k = out[9:11]
    fixed = out[14:16]
    fixed2 = out[17:19]
    fixed3 = out[20:22]
    fixed4 = out[22:24]
    fixed5 = out[24:26]
    fixed6 = out[26:28]
    fixed7 = out[28:30]
    fixed8 = out[30:32]
    fixed9 = out[32:34]
    fixed10 = out[34:36]
    fixed11 = out[36:38]
    fixed12 = out[38:40]
    fixed13 = out[40:42]
    per_d = out[42:44]
    fixed14 = out[44:46]
    total = 0.0
    for i_risk in range(2):
        total += a[i_risk] * N[i_risk]
    out[8] = total
    for i_risk in range(2):
        shared = q[i_risk] * d[i_risk]
        k[i_risk] = a[i_risk] * shared  # k
        shared2 = q[i_risk] * N[i_risk]
        fixed[i_risk] = a[i_risk] * shared2  # fixed
        shared3 = finite_or_zero(1.0 / shared)
        fixed2[i_risk] = k[i_risk] * shared3  # fixed
        fixed3[i_risk] = finite_or_zero(1.0 / d[i_risk])  # fixed
        fixed4[i_risk] = shared2  # fixed
        shared4 = q[i_risk] * a[i_risk]
        fixed5[i_risk] = shared4  # fixed
        fixed6[i_risk] = a[i_risk] * N[i_risk]  # fixed
        fixed7[i_risk] = shared3  # fixed
        fixed8[i_risk] = a[i_risk] * d[i_risk]  # fixed
        fixed9[i_risk] = d[i_risk] * shared3  # fixed
        fixed10[i_risk] = ratio(k[i_risk], shared)  # fixed
        fixed11[i_risk] = shared  # fixed
        fixed12[i_risk] = shared4  # fixed
        fixed13[i_risk] = q[i_risk] * shared3  # fixed
        per_d[i_risk] = ratio(1.0, d[i_risk])  # per_d
        fixed14[i_risk] = ratio(N[i_risk], d[i_risk])  # fixed
    total = 0.0
    total2 = 0.0
    for i_risk in range(2):
        total += a[i_risk] * N[i_risk] * k[i_risk]
        total2 += N[i_risk]
    out[11] = total
    out[13] = total2
    out[12] = ratio(out[11], out[8])  # Kbar
    out[16] = ratio(1.0, out[8])  # per_sum
    out[19] = finite_or_zero(1.0 / out[8])  # fixed
    out[46] = ratio(365.0, out[13])  # fixed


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
    values = np.empty(8)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (0 <= k < 2)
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
    ((2,), 2, (0,), 0, (1,)),
    ((2,), 0, (1,), 2, (0,)),
    ((2,), 0, (1,), 0, (1,)),
    ((2,), 0, (1,), 0, (1,)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2,), 8, (0,), 2, (1,)),
    ((2,), 8, (0,), 0, (1,)),
    ((2,), 9, (0,), 2, (1,)),
    ((2,), 9, (0,), 0, (1,)),
    ((2,), 9, (0,), 4, (1,)),
    ((2,), 0, (1,), 9, (0,)),
    ((2,), 0, (1,), 8, (0,)),
    ((2,), 0, (1,), 4, (1,)),
    ((2,), 0, (1,), 2, (1,)),
    ((2,), 0, (1,), 6, (1,)),
    ((2,), 0, (1,), 6, (1,)),
)
