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


TITLE = 'Gonorrhoea by sex, activity and age, with screening and a vaccine'
STATES = (*_elements('U', ('f', 'm'), ('low', 'mid', 'high'), range(1, 5)), *_elements('V', ('f', 'm'), ('low', 'mid', 'high'), range(1, 5)), *_elements('A', ('f', 'm'), ('low', 'mid', 'high'), range(1, 5)), *_elements('Y', ('f', 'm'), ('low', 'mid', 'high'), range(1, 5)), *_elements('T', ('f', 'm'), ('low', 'mid', 'high'), range(1, 5)), *_elements('diagnoses', ('f', 'm')), 'infections')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'size': (0, (3,), None, 'people of one sex in one band'),
    'partners': (3, (3,), None, 'new partners a year'),
    'by_age': (6, (4,), None, ''),
    'beta': (10, (2,), None, 'chance that a partner infects this sex'),
    'symptomatic': (12, (2,), None, ''),
    'assortative': (14, (), None, ''),
    'clearance': (15, (), None, ''),
    'care': (16, (), None, ''),
    'cure': (17, (), None, ''),
    'drift': (18, (), None, 'yearly rise in partners'),
    'reach': (19, (), None, 'scales the screening rate'),
    'uptake': (20, (), None, ''),
    'planned': (21, (), None, 'vaccination rate from year 12'),
    'efficacy': (22, (), None, ''),
    'waning': (23, (), None, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(85)
    p[0:3] = [80000.0, 17000.0, 3000.0]  # size
    p[3:6] = [0.6, 3.0, 12.0]  # partners
    p[6:10] = [1.2, 1.3, 0.9, 0.6]  # by_age
    p[10:12] = [0.55, 0.4]  # beta
    p[12:14] = [0.35, 0.75]  # symptomatic
    p[14] = 0.3  # assortative
    p[15] = 1.1  # clearance
    p[16] = 14.0  # care
    p[17] = 50.0  # cure
    p[18] = 0.01  # drift
    p[19] = 1.0  # reach
    p[20] = 0.0  # uptake
    p[21] = 0.3  # planned
    p[22] = 0.35  # efficacy
    p[23] = 0.25  # waning
    p[84] = len(p)
    p = np.append(p, [4.0, 0.0, 4.0, 8.0, 20.0, 0.1, 0.15, 0.3, 0.35])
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
    y = np.zeros(123)
    _initial(float(t), y, p, np.empty(120), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 123 or len(p) < 85:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 123:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(122), out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(123)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (123, 123):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 123, 202, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((123, 123))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(123, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(1091), np.empty((123, 24))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(115), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 123, 186, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(1)
    _outputs(t, _checked(y, p), p, np.empty(48), out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 123), numba.carray(p, size), numba.carray(out, 123))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    U = y[0:24]
    V = y[24:48]
    A = y[48:72]
    Y = y[72:96]
    T = y[96:120]
    N = w[0:24]
    by_age = p[6:10]
    sum = w[24:30]
    sum2 = w[36:42]
    sum3 = w[42:48]
    sum4 = w[90:96]
    sum5 = w[96:102]
    offered = w[30:36]
    carried = w[48:54]
    partners = p[3:6]
    sum6 = w[54:56]
    sum7 = w[56:58]
    sum8 = w[102:104]
    sum9 = w[104:106]
    anyone = w[58:60]
    care = p[16]
    reach = p[19]
    ddiagnoses = out[120:122]
    assortative = p[14]
    met = w[60:66]
    beta = p[10:12]
    drift = p[18]
    force = w[66:90]
    clearance = p[15]
    cure = p[17]
    waning = p[23]
    uptake = p[20]
    symptomatic = p[12:14]
    fixed = p[72:84]
    dU = out[0:24]
    efficacy = p[22]
    dV = out[24:48]
    dA = out[48:72]
    dY = out[72:96]
    dT = out[96:120]
    sum10 = w[106:112]
    sum11 = w[112:118]
    sum12 = w[118:120]
    sum13 = w[120:122]
    screening = linear(p, 84, t)
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                N[12 * i_sex + 4 * i_risk + i_band] = U[12 * i_sex + 4 * i_risk + i_band] + V[12 * i_sex + 4 * i_risk + i_band] + A[12 * i_sex + 4 * i_risk + i_band] + Y[12 * i_sex + 4 * i_risk + i_band] + T[12 * i_sex + 4 * i_risk + i_band]
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            for i_band in range(4):
                total += by_age[i_band] * N[12 * i_sex + 4 * i_risk + i_band]
                total2 += by_age[i_band] * A[12 * i_sex + 4 * i_risk + i_band]
                total3 += by_age[i_band] * Y[12 * i_sex + 4 * i_risk + i_band]
                total4 += Y[12 * i_sex + 4 * i_risk + i_band]
                total5 += A[12 * i_sex + 4 * i_risk + i_band]
            sum[3 * i_sex + i_risk] = total
            sum2[3 * i_sex + i_risk] = total2
            sum3[3 * i_sex + i_risk] = total3
            sum4[3 * i_sex + i_risk] = total4
            sum5[3 * i_sex + i_risk] = total5
    for i_sex in range(2):
        for i_risk in range(3):
            offered[3 * i_sex + i_risk] = sum[3 * i_sex + i_risk]
            carried[3 * i_sex + i_risk] = sum2[3 * i_sex + i_risk] + sum3[3 * i_sex + i_risk]
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        total3 = 0.0
        total4 = 0.0
        for i_risk in range(3):
            total += partners[i_risk] * carried[3 * i_sex + i_risk]
            total2 += partners[i_risk] * offered[3 * i_sex + i_risk]
            total3 += sum4[3 * i_sex + i_risk]
            total4 += sum5[3 * i_sex + i_risk]
        sum6[i_sex] = total
        sum7[i_sex] = total2
        sum8[i_sex] = total3
        sum9[i_sex] = total4
    for i_sex in range(2):
        anyone[i_sex] = ratio(sum6[i_sex], sum7[i_sex])
        ddiagnoses[i_sex] = care * sum8[i_sex] + reach * screening * sum9[i_sex]  # diagnoses'
    for i_sex in range(2):
        for i_risk in range(3):
            met[3 * i_sex + i_risk] = (1.0 - assortative) * anyone[i_sex] + ratio(assortative * carried[3 * i_sex + i_risk], offered[3 * i_sex + i_risk])
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                force[12 * i_sex + 4 * i_risk + i_band] = (1.0 + drift * t) * beta[i_sex] * partners[i_risk] * where(i_sex == 0, met[i_risk + 3], met[i_risk]) * by_age[i_band]
                shared = clearance * A[12 * i_sex + 4 * i_risk + i_band]
                shared2 = cure * T[12 * i_sex + 4 * i_risk + i_band]
                shared3 = waning * V[12 * i_sex + 4 * i_risk + i_band] - uptake * U[12 * i_sex + 4 * i_risk + i_band]
                shared4 = force[12 * i_sex + 4 * i_risk + i_band] * U[12 * i_sex + 4 * i_risk + i_band]
                shared5 = symptomatic[i_sex] * shared4
                shared6 = 1.0 - symptomatic[i_sex]
                shared7 = shared6 * shared4
                dU[12 * i_sex + 4 * i_risk + i_band] = fixed[4 * i_risk + i_band] + shared + shared2 + shared3 + where(i_band == 0, 0.0, 0.2 * U[12 * i_sex + 4 * i_risk + max(i_band - 1, 0)]) - shared5 - shared7 - 0.2 * U[12 * i_sex + 4 * i_risk + i_band]  # U'
                shared8 = (1.0 - efficacy) * force[12 * i_sex + 4 * i_risk + i_band] * V[12 * i_sex + 4 * i_risk + i_band]
                shared9 = symptomatic[i_sex] * shared8
                shared10 = shared6 * shared8
                dV[12 * i_sex + 4 * i_risk + i_band] = -(shared3 + shared9 + shared10 + 0.2 * V[12 * i_sex + 4 * i_risk + i_band] - where(i_band == 0, 0.0, 0.2 * V[12 * i_sex + 4 * i_risk + max(i_band - 1, 0)]))  # V'
                shared11 = reach * screening * A[12 * i_sex + 4 * i_risk + i_band]
                dA[12 * i_sex + 4 * i_risk + i_band] = shared7 + shared10 + where(i_band == 0, 0.0, 0.2 * A[12 * i_sex + 4 * i_risk + max(i_band - 1, 0)]) - shared - shared11 - 0.2 * A[12 * i_sex + 4 * i_risk + i_band]  # A'
                shared12 = care * Y[12 * i_sex + 4 * i_risk + i_band]
                dY[12 * i_sex + 4 * i_risk + i_band] = shared5 + shared9 + where(i_band == 0, 0.0, 0.2 * Y[12 * i_sex + 4 * i_risk + max(i_band - 1, 0)]) - shared12 - 0.2 * Y[12 * i_sex + 4 * i_risk + i_band]  # Y'
                dT[12 * i_sex + 4 * i_risk + i_band] = shared11 + shared12 + where(i_band == 0, 0.0, 0.2 * T[12 * i_sex + 4 * i_risk + max(i_band - 1, 0)]) - shared2 - 0.2 * T[12 * i_sex + 4 * i_risk + i_band]  # T'
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            total2 = 0.0
            for i_band in range(4):
                total += force[12 * i_sex + 4 * i_risk + i_band] * U[12 * i_sex + 4 * i_risk + i_band]
                total2 += force[12 * i_sex + 4 * i_risk + i_band] * V[12 * i_sex + 4 * i_risk + i_band]
            sum10[3 * i_sex + i_risk] = total
            sum11[3 * i_sex + i_risk] = total2
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        for i_risk in range(3):
            total += sum10[3 * i_sex + i_risk]
            total2 += sum11[3 * i_sex + i_risk]
        sum12[i_sex] = total
        sum13[i_sex] = total2
    total = 0.0
    for i_sex in range(2):
        total += sum12[i_sex] + (1.0 - efficacy) * sum13[i_sex]
    sum14 = total
    out[122] = sum14  # infections'


@jit
def _jacobian_1(t, y, p, w, out):
    U = y[0:24]
    V = y[24:48]
    A = y[48:72]
    Y = y[72:96]
    T = y[96:120]
    N = w[1:25]
    by_age = p[6:10]
    sum = w[25:31]
    sum2 = w[37:43]
    sum3 = w[43:49]
    offered = w[31:37]
    carried = w[49:55]
    partners = p[3:6]
    sum4 = w[55:57]
    sum5 = w[57:59]
    anyone = w[59:61]
    efficacy = p[22]
    care = p[16]
    reach = p[19]
    assortative = p[14]
    met = w[61:67]
    drift = p[18]
    beta = p[10:12]
    force = w[67:91]
    fixed = p[24:48]
    fixed2 = p[48:72]
    symptomatic = p[12:14]
    uptake = p[20]
    waning = p[23]
    clearance = p[15]
    cure = p[17]
    w[0] = linear(p, 84, t)
    out[1268] = 1.0  # ∂infections'/∂sum
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                N[12 * i_sex + 4 * i_risk + i_band] = U[12 * i_sex + 4 * i_risk + i_band] + V[12 * i_sex + 4 * i_risk + i_band] + A[12 * i_sex + 4 * i_risk + i_band] + Y[12 * i_sex + 4 * i_risk + i_band] + T[12 * i_sex + 4 * i_risk + i_band]
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            for i_band in range(4):
                total += by_age[i_band] * N[12 * i_sex + 4 * i_risk + i_band]
                total2 += by_age[i_band] * A[12 * i_sex + 4 * i_risk + i_band]
                total3 += by_age[i_band] * Y[12 * i_sex + 4 * i_risk + i_band]
            sum[3 * i_sex + i_risk] = total
            sum2[3 * i_sex + i_risk] = total2
            sum3[3 * i_sex + i_risk] = total3
    for i_sex in range(2):
        for i_risk in range(3):
            offered[3 * i_sex + i_risk] = sum[3 * i_sex + i_risk]
            carried[3 * i_sex + i_risk] = sum2[3 * i_sex + i_risk] + sum3[3 * i_sex + i_risk]
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        for i_risk in range(3):
            total += partners[i_risk] * carried[3 * i_sex + i_risk]
            total2 += partners[i_risk] * offered[3 * i_sex + i_risk]
        sum4[i_sex] = total
        sum5[i_sex] = total2
    for i_sex in range(2):
        anyone[i_sex] = ratio(sum4[i_sex], sum5[i_sex])
        out[i_sex + 594] = 1.0  # ∂sum/∂sum
        out[i_sex + 596] = 1.0 - efficacy  # ∂sum/∂sum
        out[i_sex + 1264] = care  # ∂diagnoses'/∂sum
        out[i_sex + 1266] = reach * w[0]  # ∂diagnoses'/∂sum
    for i_sex in range(2):
        for i_risk in range(3):
            met[3 * i_sex + i_risk] = (1.0 - assortative) * anyone[i_sex] + ratio(assortative * carried[3 * i_sex + i_risk], offered[3 * i_sex + i_risk])
            out[3 * i_sex + i_risk + 168] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 174] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 180] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 474] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 480] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 582] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 588] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 1234] = -0.2  # ∂U'/∂U
            out[3 * i_sex + i_risk + 1240] = -0.2  # ∂V'/∂V
            out[3 * i_sex + i_risk + 1246] = -0.2  # ∂A'/∂A
            out[3 * i_sex + i_risk + 1252] = -0.2  # ∂Y'/∂Y
            out[3 * i_sex + i_risk + 1258] = -0.2  # ∂T'/∂T
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                shared = 1.0 + drift * t
                force[12 * i_sex + 4 * i_risk + i_band] = shared * beta[i_sex] * partners[i_risk] * where(i_sex == 0, met[i_risk + 3], met[i_risk]) * by_age[i_band]
                out[12 * i_sex + 4 * i_risk + i_band] = by_age[i_band]  # ∂sum/∂U
                out[12 * i_sex + 4 * i_risk + i_band + 24] = by_age[i_band]  # ∂sum/∂V
                out[12 * i_sex + 4 * i_risk + i_band + 48] = by_age[i_band]  # ∂sum/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 72] = by_age[i_band]  # ∂sum/∂Y
                out[12 * i_sex + 4 * i_risk + i_band + 96] = by_age[i_band]  # ∂sum/∂T
                out[12 * i_sex + 4 * i_risk + i_band + 120] = by_age[i_band]  # ∂sum/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 144] = by_age[i_band]  # ∂sum/∂Y
                shared2 = shared * fixed[12 * i_sex + 4 * i_risk + i_band]
                shared3 = finite_or_zero(1.0 / offered[i_risk + 3])
                shared4 = times_or_zero(shared2, assortative * shared3)
                out[12 * i_sex + 4 * i_risk + i_band + 186] = shared4  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 210] = shared4  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 234] = times_or_zero(shared2, -shared3 * ratio(assortative * carried[i_risk + 3], offered[i_risk + 3]))  # ∂force/∂sum
                shared5 = 1.0 - assortative
                shared6 = shared5 * finite_or_zero(1.0 / sum5[1])
                out[12 * i_sex + 4 * i_risk + i_band + 258] = times_or_zero(shared2, shared6)  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 282] = times_or_zero(shared2, -shared6 * ratio(sum4[1], sum5[1]))  # ∂force/∂sum
                shared7 = shared * fixed2[12 * i_sex + 4 * i_risk + i_band]
                shared8 = finite_or_zero(1.0 / offered[i_risk])
                shared9 = times_or_zero(shared7, assortative * shared8)
                out[12 * i_sex + 4 * i_risk + i_band + 306] = shared9  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 330] = shared9  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 354] = times_or_zero(shared7, -shared8 * ratio(assortative * carried[i_risk], offered[i_risk]))  # ∂force/∂sum
                shared10 = shared5 * finite_or_zero(1.0 / sum5[0])
                out[12 * i_sex + 4 * i_risk + i_band + 378] = times_or_zero(shared7, shared10)  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 402] = times_or_zero(shared7, -shared10 * ratio(sum4[0], sum5[0]))  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 426] = 1.0  # ∂sum/∂Y
                out[12 * i_sex + 4 * i_risk + i_band + 450] = 1.0  # ∂sum/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 486] = U[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 510] = force[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂U
                out[12 * i_sex + 4 * i_risk + i_band + 534] = V[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 558] = force[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂V
                shared11 = symptomatic[i_sex] * U[12 * i_sex + 4 * i_risk + i_band]
                shared12 = 1.0 - symptomatic[i_sex]
                shared13 = shared12 * U[12 * i_sex + 4 * i_risk + i_band]
                out[12 * i_sex + 4 * i_risk + i_band + 598] = -(shared11 + shared13)  # ∂U'/∂force
                shared14 = symptomatic[i_sex] * force[12 * i_sex + 4 * i_risk + i_band]
                shared15 = shared12 * force[12 * i_sex + 4 * i_risk + i_band]
                out[12 * i_sex + 4 * i_risk + i_band + 622] = -(uptake + shared14 + shared15)  # ∂U'/∂U
                shared16 = 1.0 - efficacy
                shared17 = shared16 * V[12 * i_sex + 4 * i_risk + i_band]
                shared18 = shared12 * shared17
                out[12 * i_sex + 4 * i_risk + i_band + 646] = shared13 + shared18  # ∂A'/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 670] = shared15  # ∂A'/∂U
                shared19 = symptomatic[i_sex] * shared17
                out[12 * i_sex + 4 * i_risk + i_band + 694] = shared11 + shared19  # ∂Y'/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 718] = shared14  # ∂Y'/∂U
                out[12 * i_sex + 4 * i_risk + i_band + 742] = -(shared18 + shared19)  # ∂V'/∂force
                shared20 = shared16 * shared14
                shared21 = shared16 * shared15
                out[12 * i_sex + 4 * i_risk + i_band + 766] = -(waning + shared20 + shared21)  # ∂V'/∂V
                out[12 * i_sex + 4 * i_risk + i_band + 790] = shared21  # ∂A'/∂V
                out[12 * i_sex + 4 * i_risk + i_band + 814] = shared20  # ∂Y'/∂V
                shared22 = reach * w[0]
                out[12 * i_sex + 4 * i_risk + i_band + 838] = -(clearance + shared22)  # ∂A'/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 862] = clearance  # ∂U'/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 886] = shared22  # ∂T'/∂A
                out[12 * i_sex + 4 * i_risk + i_band + 910] = -care  # ∂Y'/∂Y
                out[12 * i_sex + 4 * i_risk + i_band + 934] = care  # ∂T'/∂Y
                out[12 * i_sex + 4 * i_risk + i_band + 958] = -cure  # ∂T'/∂T


@jit
def _jacobian_2(t, y, p, w, out):
    cure = p[17]
    uptake = p[20]
    waning = p[23]
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                out[12 * i_sex + 4 * i_risk + i_band + 982] = cure  # ∂U'/∂T
                out[12 * i_sex + 4 * i_risk + i_band + 1006] = uptake  # ∂V'/∂U
                out[12 * i_sex + 4 * i_risk + i_band + 1030] = waning  # ∂U'/∂V
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(3):
                out[9 * i_sex + 3 * i_risk + i_band + 1054] = -0.2  # ∂U'/∂U
                out[9 * i_sex + 3 * i_risk + i_band + 1072] = 0.2  # ∂U'/∂U
                out[9 * i_sex + 3 * i_risk + i_band + 1090] = -0.2  # ∂V'/∂V
                out[9 * i_sex + 3 * i_risk + i_band + 1108] = 0.2  # ∂V'/∂V
                out[9 * i_sex + 3 * i_risk + i_band + 1126] = -0.2  # ∂A'/∂A
                out[9 * i_sex + 3 * i_risk + i_band + 1144] = 0.2  # ∂A'/∂A
                out[9 * i_sex + 3 * i_risk + i_band + 1162] = -0.2  # ∂Y'/∂Y
                out[9 * i_sex + 3 * i_risk + i_band + 1180] = 0.2  # ∂Y'/∂Y
                out[9 * i_sex + 3 * i_risk + i_band + 1198] = -0.2  # ∂T'/∂T
                out[9 * i_sex + 3 * i_risk + i_band + 1216] = 0.2  # ∂T'/∂T


@jit
def _jacobian(t, y, p, w, out):
    _jacobian_1(t, y, p, w, out)
    _jacobian_2(t, y, p, w, out)


@jit
def _parameter_jacobian_1(t, y, p, w, out):
    U = y[0:24]
    V = y[24:48]
    A = y[48:72]
    Y = y[72:96]
    T = y[96:120]
    N = w[1:25]
    by_age = p[6:10]
    sum = w[25:31]
    sum2 = w[37:43]
    sum3 = w[43:49]
    sum4 = w[91:97]
    sum5 = w[97:103]
    offered = w[31:37]
    carried = w[49:55]
    partners = p[3:6]
    sum6 = w[55:57]
    sum7 = w[57:59]
    sum8 = w[103:105]
    sum9 = w[105:107]
    anyone = w[59:61]
    assortative = p[14]
    met = w[61:67]
    drift = p[18]
    beta = p[10:12]
    force = w[67:91]
    fixed = p[24:48]
    fixed2 = p[48:72]
    symptomatic = p[12:14]
    efficacy = p[22]
    w[0] = linear(p, 84, t)
    out[1090] = 1.0  # ∂infections'/∂sum
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                N[12 * i_sex + 4 * i_risk + i_band] = U[12 * i_sex + 4 * i_risk + i_band] + V[12 * i_sex + 4 * i_risk + i_band] + A[12 * i_sex + 4 * i_risk + i_band] + Y[12 * i_sex + 4 * i_risk + i_band] + T[12 * i_sex + 4 * i_risk + i_band]
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            for i_band in range(4):
                total += by_age[i_band] * N[12 * i_sex + 4 * i_risk + i_band]
                total2 += by_age[i_band] * A[12 * i_sex + 4 * i_risk + i_band]
                total3 += by_age[i_band] * Y[12 * i_sex + 4 * i_risk + i_band]
                total4 += Y[12 * i_sex + 4 * i_risk + i_band]
                total5 += A[12 * i_sex + 4 * i_risk + i_band]
            sum[3 * i_sex + i_risk] = total
            sum2[3 * i_sex + i_risk] = total2
            sum3[3 * i_sex + i_risk] = total3
            sum4[3 * i_sex + i_risk] = total4
            sum5[3 * i_sex + i_risk] = total5
    for i_sex in range(2):
        for i_risk in range(3):
            offered[3 * i_sex + i_risk] = sum[3 * i_sex + i_risk]
            carried[3 * i_sex + i_risk] = sum2[3 * i_sex + i_risk] + sum3[3 * i_sex + i_risk]
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        total3 = 0.0
        total4 = 0.0
        for i_risk in range(3):
            total += partners[i_risk] * carried[3 * i_sex + i_risk]
            total2 += partners[i_risk] * offered[3 * i_sex + i_risk]
            total3 += sum4[3 * i_sex + i_risk]
            total4 += sum5[3 * i_sex + i_risk]
        sum6[i_sex] = total
        sum7[i_sex] = total2
        sum8[i_sex] = total3
        sum9[i_sex] = total4
    for i_sex in range(2):
        anyone[i_sex] = ratio(sum6[i_sex], sum7[i_sex])
        out[i_sex + 522] = 1.0  # ∂sum/∂sum
    for i_sex in range(2):
        for i_risk in range(3):
            met[3 * i_sex + i_risk] = (1.0 - assortative) * anyone[i_sex] + ratio(assortative * carried[3 * i_sex + i_risk], offered[3 * i_sex + i_risk])
            out[3 * i_sex + i_risk + 72] = carried[3 * i_sex + i_risk]  # ∂sum/∂partners
            out[3 * i_sex + i_risk + 78] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 84] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 90] = offered[3 * i_sex + i_risk]  # ∂sum/∂partners
            out[3 * i_sex + i_risk + 96] = partners[i_risk]  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 510] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 516] = 1.0  # ∂sum/∂sum
            out[3 * i_sex + i_risk + 1080] = 0.2  # ∂U'/∂size
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                shared = 1.0 + drift * t
                shared2 = where(i_sex == 0, met[i_risk + 3], met[i_risk])
                shared3 = shared * shared2 * by_age[i_band]
                shared4 = partners[i_risk] * shared3
                force[12 * i_sex + 4 * i_risk + i_band] = beta[i_sex] * shared4
                out[12 * i_sex + 4 * i_risk + i_band] = N[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂by_age
                out[12 * i_sex + 4 * i_risk + i_band + 24] = A[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂by_age
                out[12 * i_sex + 4 * i_risk + i_band + 48] = Y[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂by_age
                out[12 * i_sex + 4 * i_risk + i_band + 102] = shared4  # ∂force/∂beta
                out[12 * i_sex + 4 * i_risk + i_band + 126] = beta[i_sex] * shared3  # ∂force/∂partners
                shared5 = beta[i_sex] * partners[i_risk] * shared2
                out[12 * i_sex + 4 * i_risk + i_band + 150] = shared * shared5  # ∂force/∂by_age
                out[12 * i_sex + 4 * i_risk + i_band + 174] = t * shared5 * by_age[i_band]  # ∂force/∂drift
                shared6 = shared * fixed[12 * i_sex + 4 * i_risk + i_band]
                shared7 = finite_or_zero(1.0 / offered[i_risk + 3])
                shared8 = shared * fixed2[12 * i_sex + 4 * i_risk + i_band]
                shared9 = finite_or_zero(1.0 / offered[i_risk])
                out[12 * i_sex + 4 * i_risk + i_band + 198] = times_or_zero(shared6, carried[i_risk + 3] * shared7 - anyone[1]) + times_or_zero(shared8, carried[i_risk] * shared9 - anyone[0])  # ∂force/∂assortative
                shared10 = times_or_zero(shared6, assortative * shared7)
                out[12 * i_sex + 4 * i_risk + i_band + 222] = shared10  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 246] = shared10  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 270] = times_or_zero(shared6, -shared7 * ratio(assortative * carried[i_risk + 3], offered[i_risk + 3]))  # ∂force/∂sum
                shared11 = 1.0 - assortative
                shared12 = shared11 * finite_or_zero(1.0 / sum7[1])
                out[12 * i_sex + 4 * i_risk + i_band + 294] = times_or_zero(shared6, shared12)  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 318] = times_or_zero(shared6, -shared12 * ratio(sum6[1], sum7[1]))  # ∂force/∂sum
                shared13 = times_or_zero(shared8, assortative * shared9)
                out[12 * i_sex + 4 * i_risk + i_band + 342] = shared13  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 366] = shared13  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 390] = times_or_zero(shared8, -shared9 * ratio(assortative * carried[i_risk], offered[i_risk]))  # ∂force/∂sum
                shared14 = shared11 * finite_or_zero(1.0 / sum7[0])
                out[12 * i_sex + 4 * i_risk + i_band + 414] = times_or_zero(shared8, shared14)  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 438] = times_or_zero(shared8, -shared14 * ratio(sum6[0], sum7[0]))  # ∂force/∂sum
                out[12 * i_sex + 4 * i_risk + i_band + 462] = U[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 486] = V[12 * i_sex + 4 * i_risk + i_band]  # ∂sum/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 528] = 0.0  # ∂U'/∂symptomatic
                shared15 = symptomatic[i_sex] * U[12 * i_sex + 4 * i_risk + i_band]
                shared16 = 1.0 - symptomatic[i_sex]
                shared17 = shared16 * U[12 * i_sex + 4 * i_risk + i_band]
                out[12 * i_sex + 4 * i_risk + i_band + 552] = -(shared15 + shared17)  # ∂U'/∂force
                shared18 = (1.0 - efficacy) * V[12 * i_sex + 4 * i_risk + i_band]
                shared19 = U[12 * i_sex + 4 * i_risk + i_band] * force[12 * i_sex + 4 * i_risk + i_band] + force[12 * i_sex + 4 * i_risk + i_band] * shared18
                out[12 * i_sex + 4 * i_risk + i_band + 576] = -shared19  # ∂A'/∂symptomatic
                shared20 = shared16 * shared18
                out[12 * i_sex + 4 * i_risk + i_band + 600] = shared17 + shared20  # ∂A'/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 624] = shared19  # ∂Y'/∂symptomatic
                shared21 = symptomatic[i_sex] * shared18
                out[12 * i_sex + 4 * i_risk + i_band + 648] = shared15 + shared21  # ∂Y'/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 672] = 0.0  # ∂V'/∂symptomatic
                shared22 = V[12 * i_sex + 4 * i_risk + i_band] * force[12 * i_sex + 4 * i_risk + i_band]
                shared23 = symptomatic[i_sex] * shared22
                shared24 = shared16 * shared22
                out[12 * i_sex + 4 * i_risk + i_band + 696] = shared23 + shared24  # ∂V'/∂efficacy
                out[12 * i_sex + 4 * i_risk + i_band + 720] = -(shared20 + shared21)  # ∂V'/∂force
                out[12 * i_sex + 4 * i_risk + i_band + 744] = -shared24  # ∂A'/∂efficacy
                out[12 * i_sex + 4 * i_risk + i_band + 768] = -shared23  # ∂Y'/∂efficacy
                out[12 * i_sex + 4 * i_risk + i_band + 792] = -A[12 * i_sex + 4 * i_risk + i_band]  # ∂A'/∂clearance
                out[12 * i_sex + 4 * i_risk + i_band + 816] = A[12 * i_sex + 4 * i_risk + i_band]  # ∂U'/∂clearance
                shared25 = w[0] * A[12 * i_sex + 4 * i_risk + i_band]
                out[12 * i_sex + 4 * i_risk + i_band + 840] = -shared25  # ∂A'/∂reach
                out[12 * i_sex + 4 * i_risk + i_band + 864] = shared25  # ∂T'/∂reach
                out[12 * i_sex + 4 * i_risk + i_band + 888] = -Y[12 * i_sex + 4 * i_risk + i_band]  # ∂Y'/∂care
                out[12 * i_sex + 4 * i_risk + i_band + 912] = Y[12 * i_sex + 4 * i_risk + i_band]  # ∂T'/∂care
                out[12 * i_sex + 4 * i_risk + i_band + 936] = -T[12 * i_sex + 4 * i_risk + i_band]  # ∂T'/∂cure
                out[12 * i_sex + 4 * i_risk + i_band + 960] = T[12 * i_sex + 4 * i_risk + i_band]  # ∂U'/∂cure


@jit
def _parameter_jacobian_2(t, y, p, w, out):
    force = w[67:91]
    V = y[24:48]
    sum = w[107:113]
    sum2 = w[113:115]
    efficacy = p[22]
    sum3 = w[103:105]
    sum4 = w[105:107]
    U = y[0:24]
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            for i_band in range(4):
                total += force[12 * i_sex + 4 * i_risk + i_band] * V[12 * i_sex + 4 * i_risk + i_band]
            sum[3 * i_sex + i_risk] = total
    for i_sex in range(2):
        total = 0.0
        for i_risk in range(3):
            total += sum[3 * i_sex + i_risk]
        sum2[i_sex] = total
    for i_sex in range(2):
        out[i_sex + 524] = -sum2[i_sex]  # ∂sum/∂efficacy
        out[i_sex + 526] = 1.0 - efficacy  # ∂sum/∂sum
        out[i_sex + 1086] = sum3[i_sex]  # ∂diagnoses'/∂care
        out[i_sex + 1088] = w[0] * sum4[i_sex]  # ∂diagnoses'/∂reach
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                out[12 * i_sex + 4 * i_risk + i_band + 984] = -U[12 * i_sex + 4 * i_risk + i_band]  # ∂U'/∂uptake
                out[12 * i_sex + 4 * i_risk + i_band + 1008] = U[12 * i_sex + 4 * i_risk + i_band]  # ∂V'/∂uptake
                out[12 * i_sex + 4 * i_risk + i_band + 1032] = -V[12 * i_sex + 4 * i_risk + i_band]  # ∂V'/∂waning
                out[12 * i_sex + 4 * i_risk + i_band + 1056] = V[12 * i_sex + 4 * i_risk + i_band]  # ∂U'/∂waning


@jit
def _parameter_jacobian(t, y, p, w, out):
    _parameter_jacobian_1(t, y, p, w, out)
    _parameter_jacobian_2(t, y, p, w, out)


@jit
def _outputs(t, y, p, w, out):
    U = y[0:24]
    V = y[24:48]
    A = y[48:72]
    Y = y[72:96]
    T = y[96:120]
    N = w[0:24]
    sum = w[24:30]
    sum2 = w[30:36]
    sum3 = w[40:46]
    sum4 = w[36:38]
    sum5 = w[38:40]
    sum6 = w[46:48]
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                N[12 * i_sex + 4 * i_risk + i_band] = U[12 * i_sex + 4 * i_risk + i_band] + V[12 * i_sex + 4 * i_risk + i_band] + A[12 * i_sex + 4 * i_risk + i_band] + Y[12 * i_sex + 4 * i_risk + i_band] + T[12 * i_sex + 4 * i_risk + i_band]
    for i_sex in range(2):
        for i_risk in range(3):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            for i_band in range(4):
                total += Y[12 * i_sex + 4 * i_risk + i_band]
                total2 += A[12 * i_sex + 4 * i_risk + i_band]
                total3 += N[12 * i_sex + 4 * i_risk + i_band]
            sum[3 * i_sex + i_risk] = total
            sum2[3 * i_sex + i_risk] = total2
            sum3[3 * i_sex + i_risk] = total3
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        total3 = 0.0
        for i_risk in range(3):
            total += sum[3 * i_sex + i_risk]
            total2 += sum2[3 * i_sex + i_risk]
            total3 += sum3[3 * i_sex + i_risk]
        sum4[i_sex] = total
        sum5[i_sex] = total2
        sum6[i_sex] = total3
    total = 0.0
    total2 = 0.0
    for i_sex in range(2):
        total += sum5[i_sex] + sum4[i_sex]
        total2 += sum6[i_sex]
    sum7 = total
    sum8 = total2
    prevalence = ratio(sum7, sum8)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    size = p[0:3]
    U = w[0:24]
    V = w[24:48]
    A = w[48:72]
    Y = w[72:96]
    T = w[96:120]
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                U[12 * i_sex + 4 * i_risk + i_band] = 0.99 * size[i_risk]
                V[12 * i_sex + 4 * i_risk + i_band] = 0.0
                A[12 * i_sex + 4 * i_risk + i_band] = 0.01 * size[i_risk]
                Y[12 * i_sex + 4 * i_risk + i_band] = 0.0
                T[12 * i_sex + 4 * i_risk + i_band] = 0.0
    for k in range(2):
        for k2 in range(3):
            for k3 in range(4):
                out[12 * k + 4 * k2 + k3] = U[12 * k + 4 * k2 + k3]  # U
                out[12 * k + 4 * k2 + k3 + 24] = V[12 * k + 4 * k2 + k3]  # V
                out[12 * k + 4 * k2 + k3 + 48] = A[12 * k + 4 * k2 + k3]  # A
                out[12 * k + 4 * k2 + k3 + 72] = Y[12 * k + 4 * k2 + k3]  # Y
                out[12 * k + 4 * k2 + k3 + 96] = T[12 * k + 4 * k2 + k3]  # T


@jit
def _derive(t, y, p, w, out):
    beta = out[10:12]
    partners = out[3:6]
    by_age = out[6:10]
    fixed = out[24:48]
    fixed2 = out[48:72]
    size = out[0:3]
    fixed3 = out[72:84]
    for i_sex in range(2):
        for i_risk in range(3):
            for i_band in range(4):
                shared = beta[i_sex] * partners[i_risk] * by_age[i_band]
                fixed[12 * i_sex + 4 * i_risk + i_band] = where(i_sex == 0, 1.0, 0.0) * shared  # fixed
                fixed2[12 * i_sex + 4 * i_risk + i_band] = where(i_sex == 0, 0.0, 1.0) * shared  # fixed
    for i_risk in range(3):
        for i_band in range(4):
            fixed3[4 * i_risk + i_band] = where(i_band == 0, ratio(size[i_risk], 5.0), 0.0)  # fixed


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
def times_or_zero(a, b):
    """a * b, which is 0 where a is, even if b is undefined."""
    return where(a == 0.0, 0.0, a * b)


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
    values = np.empty(1269)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(91), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (48 <= k < 72 or 72 <= k < 96)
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


SPARSE_SIZE = 202
_ROWS, _COLUMNS = _entries(
    ((2, 3, 4), 123, (3, 1, 0), 0, (12, 4, 1)),
    ((2, 3, 4), 123, (3, 1, 0), 24, (12, 4, 1)),
    ((2, 3, 4), 123, (3, 1, 0), 48, (12, 4, 1)),
    ((2, 3, 4), 123, (3, 1, 0), 72, (12, 4, 1)),
    ((2, 3, 4), 123, (3, 1, 0), 96, (12, 4, 1)),
    ((2, 3, 4), 129, (3, 1, 0), 48, (12, 4, 1)),
    ((2, 3, 4), 135, (3, 1, 0), 72, (12, 4, 1)),
    ((2, 3), 141, (1, 0), 129, (3, 1)),
    ((2, 3), 141, (1, 0), 135, (3, 1)),
    ((2, 3), 143, (1, 0), 123, (3, 1)),
    ((2, 3, 4), 145, (12, 4, 1), 132, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 138, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 126, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 142, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 144, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 129, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 135, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 123, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 141, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 143, (0, 0, 0)),
    ((2, 3, 4), 169, (3, 1, 0), 72, (12, 4, 1)),
    ((2, 3, 4), 175, (3, 1, 0), 48, (12, 4, 1)),
    ((2, 3), 181, (1, 0), 169, (3, 1)),
    ((2, 3), 183, (1, 0), 175, (3, 1)),
    ((2, 3, 4), 185, (3, 1, 0), 145, (12, 4, 1)),
    ((2, 3, 4), 185, (3, 1, 0), 0, (12, 4, 1)),
    ((2, 3, 4), 191, (3, 1, 0), 145, (12, 4, 1)),
    ((2, 3, 4), 191, (3, 1, 0), 24, (12, 4, 1)),
    ((2, 3), 197, (1, 0), 185, (3, 1)),
    ((2, 3), 199, (1, 0), 191, (3, 1)),
    ((2,), 201, (0,), 197, (1,)),
    ((2,), 201, (0,), 199, (1,)),
    ((2, 3, 4), 0, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 0, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 4), 72, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 72, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 4), 24, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 24, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 4), 72, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 48, (12, 4, 1)),
    ((2, 3, 4), 0, (12, 4, 1), 48, (12, 4, 1)),
    ((2, 3, 4), 96, (12, 4, 1), 48, (12, 4, 1)),
    ((2, 3, 4), 72, (12, 4, 1), 72, (12, 4, 1)),
    ((2, 3, 4), 96, (12, 4, 1), 72, (12, 4, 1)),
    ((2, 3, 4), 96, (12, 4, 1), 96, (12, 4, 1)),
    ((2, 3, 4), 0, (12, 4, 1), 96, (12, 4, 1)),
    ((2, 3, 4), 24, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 4), 0, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 3), 0, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 3), 1, (12, 4, 1), 0, (12, 4, 1)),
    ((2, 3, 3), 24, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 3), 25, (12, 4, 1), 24, (12, 4, 1)),
    ((2, 3, 3), 48, (12, 4, 1), 48, (12, 4, 1)),
    ((2, 3, 3), 49, (12, 4, 1), 48, (12, 4, 1)),
    ((2, 3, 3), 72, (12, 4, 1), 72, (12, 4, 1)),
    ((2, 3, 3), 73, (12, 4, 1), 72, (12, 4, 1)),
    ((2, 3, 3), 96, (12, 4, 1), 96, (12, 4, 1)),
    ((2, 3, 3), 97, (12, 4, 1), 96, (12, 4, 1)),
    ((2, 3), 3, (12, 4), 3, (12, 4)),
    ((2, 3), 27, (12, 4), 27, (12, 4)),
    ((2, 3), 51, (12, 4), 51, (12, 4)),
    ((2, 3), 75, (12, 4), 75, (12, 4)),
    ((2, 3), 99, (12, 4), 99, (12, 4)),
    ((2,), 120, (1,), 181, (1,)),
    ((2,), 120, (1,), 183, (1,)),
    ((), 122, (), 201, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2, 3, 4), 123, (3, 1, 0), 6, (0, 0, 1)),
    ((2, 3, 4), 129, (3, 1, 0), 6, (0, 0, 1)),
    ((2, 3, 4), 135, (3, 1, 0), 6, (0, 0, 1)),
    ((2, 3), 141, (1, 0), 3, (0, 1)),
    ((2, 3), 141, (1, 0), 129, (3, 1)),
    ((2, 3), 141, (1, 0), 135, (3, 1)),
    ((2, 3), 143, (1, 0), 3, (0, 1)),
    ((2, 3), 143, (1, 0), 123, (3, 1)),
    ((2, 3, 4), 145, (12, 4, 1), 10, (1, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 3, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 6, (0, 0, 1)),
    ((2, 3, 4), 145, (12, 4, 1), 18, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 14, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 132, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 138, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 126, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 142, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 144, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 129, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 135, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 123, (0, 1, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 141, (0, 0, 0)),
    ((2, 3, 4), 145, (12, 4, 1), 143, (0, 0, 0)),
    ((2, 3, 4), 169, (3, 1, 0), 145, (12, 4, 1)),
    ((2, 3, 4), 175, (3, 1, 0), 145, (12, 4, 1)),
    ((2, 3), 181, (1, 0), 169, (3, 1)),
    ((2, 3), 183, (1, 0), 175, (3, 1)),
    ((2,), 185, (0,), 181, (1,)),
    ((2,), 185, (0,), 22, (0,)),
    ((2,), 185, (0,), 183, (1,)),
    ((2, 3, 4), 0, (12, 4, 1), 12, (1, 0, 0)),
    ((2, 3, 4), 0, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 12, (1, 0, 0)),
    ((2, 3, 4), 48, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 72, (12, 4, 1), 12, (1, 0, 0)),
    ((2, 3, 4), 72, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 24, (12, 4, 1), 12, (1, 0, 0)),
    ((2, 3, 4), 24, (12, 4, 1), 22, (0, 0, 0)),
    ((2, 3, 4), 24, (12, 4, 1), 145, (12, 4, 1)),
    ((2, 3, 4), 48, (12, 4, 1), 22, (0, 0, 0)),
    ((2, 3, 4), 72, (12, 4, 1), 22, (0, 0, 0)),
    ((2, 3, 4), 48, (12, 4, 1), 15, (0, 0, 0)),
    ((2, 3, 4), 0, (12, 4, 1), 15, (0, 0, 0)),
    ((2, 3, 4), 48, (12, 4, 1), 19, (0, 0, 0)),
    ((2, 3, 4), 96, (12, 4, 1), 19, (0, 0, 0)),
    ((2, 3, 4), 72, (12, 4, 1), 16, (0, 0, 0)),
    ((2, 3, 4), 96, (12, 4, 1), 16, (0, 0, 0)),
    ((2, 3, 4), 96, (12, 4, 1), 17, (0, 0, 0)),
    ((2, 3, 4), 0, (12, 4, 1), 17, (0, 0, 0)),
    ((2, 3, 4), 0, (12, 4, 1), 20, (0, 0, 0)),
    ((2, 3, 4), 24, (12, 4, 1), 20, (0, 0, 0)),
    ((2, 3, 4), 24, (12, 4, 1), 23, (0, 0, 0)),
    ((2, 3, 4), 0, (12, 4, 1), 23, (0, 0, 0)),
    ((2, 3), 0, (12, 4), 0, (0, 1)),
    ((2,), 120, (1,), 16, (0,)),
    ((2,), 120, (1,), 19, (0,)),
    ((), 122, (), 185, ()),
)
