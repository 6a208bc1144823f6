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

exp = np.exp

jit = numba.njit(error_model="numpy", fastmath={"contract"})
helper = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


def _elements(name, *groups):
    return (f"{name}[{','.join(map(str, labels))}]" for labels in itertools.product(*groups))


TITLE = 'HPV by sex, activity and year of age, with vaccination and screening'
STATES = (*_elements('S', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('V', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('I', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('P', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('L', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('R', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('C', ('f', 'm'), ('lowest', 'low', 'high', 'highest'), range(12, 84)), *_elements('cancers', ('f', 'm')))
OUTPUTS = (*_elements('prevalence', ('f', 'm')),)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'entrants': (0, (4,), None, 'people of one sex who turn 12 each year'),
    'partners': (4, (4,), None, 'new partners a year, at the most active age'),
    'peak': (8, (2,), None, 'the most active age'),
    'same_age': (18, (), None, "share of partners who are of one's own age"),
    'beta': (10, (2,), None, 'chance that a partner infects this sex'),
    'clearance': (19, (), None, ''),
    'immunity': (12, (2,), None, 'share who are immune after clearing'),
    'waning': (20, (), None, 'of natural immunity'),
    'persistence': (21, (), None, ''),
    'regression': (22, (), None, ''),
    'progression': (14, (2,), None, 'from persistent infection to a lesion'),
    'invasion': (23, (), None, 'from a lesion to cancer'),
    'survival': (24, (), None, 'mean years with cancer'),
    'screening': (25, (), None, 'of women aged 25 to 64'),
    'coverage': (26, (2,), None, ''),
    'planned': (16, (2,), None, 'share vaccinated at 12, from year 10'),
    'efficacy': (28, (), None, ''),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(6225)
    p[0:4] = [2400.0, 1200.0, 320.0, 80.0]  # entrants
    p[4:8] = [0.3, 1.0, 3.0, 10.0]  # partners
    p[8:10] = [21.0, 24.0]  # peak
    p[10:12] = [0.7, 0.6]  # beta
    p[12:14] = [0.6, 0.2]  # immunity
    p[14:16] = [0.05, 0.005]  # progression
    p[16:18] = [0.8, 0.0]  # planned
    p[18] = 0.4  # same_age
    p[19] = 0.8  # clearance
    p[20] = 0.1  # waning
    p[21] = 0.05  # persistence
    p[22] = 0.2  # regression
    p[23] = 0.01  # invasion
    p[24] = 10.0  # survival
    p[25] = 0.2  # screening
    p[26:28] = 0.0  # coverage
    p[28] = 0.95  # efficacy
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
    y = np.zeros(4034)
    _initial(float(t), y, p, np.empty(4032), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 4034 or len(p) < 6225:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 4034:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(1888), out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(4034)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (4034, 4034):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 4034, 5634, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((4034, 4034))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(4034, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(25526), np.empty((4034, 29))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(1888), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 4034, 5768, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(2)
    _outputs(t, _checked(y, p), p, np.empty(72), out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 4034), numba.carray(p, size), numba.carray(out, 4034))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    partners = p[4:8]
    S = y[0:576]
    sum = w[0:144]
    V = y[576:1152]
    sum2 = w[144:288]
    I = y[1152:1728]
    sum3 = w[288:432]
    P = y[1728:2304]
    sum4 = w[432:576]
    L = y[2304:2880]
    sum5 = w[576:720]
    R = y[2880:3456]
    sum6 = w[720:864]
    fixed = p[101:245]
    offered = w[864:1008]
    carried = w[1008:1152]
    sum7 = w[1152:1154]
    sum8 = w[1154:1156]
    anyone = w[1156:1158]
    same_age = p[18]
    met = w[1158:1302]
    fixed2 = p[245:821]
    force = w[1302:1878]
    waning = p[20]
    clearance = p[19]
    immunity = p[12:14]
    mortality = p[29:101]
    dS = out[0:576]
    efficacy = p[28]
    dV = out[576:1152]
    persistence = p[21]
    dI = out[1152:1728]
    regression = p[22]
    progression = p[14:16]
    dP = out[1728:2304]
    fixed3 = p[6081:6225]
    invasion = p[23]
    dL = out[2304:2880]
    dR = out[2880:3456]
    C = y[3456:4032]
    per_survival = p[6080]
    dC = out[3456:4032]
    sum9 = w[1878:1886]
    sum10 = w[1886:1888]
    entrants = p[0:4]
    coverage = p[26:28]
    dcancers = out[4032:4034]
    for i_sex in range(2):
        for i_year in range(72):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            total6 = 0.0
            for i_risk in range(4):
                total += partners[i_risk] * S[288 * i_sex + 72 * i_risk + i_year]
                total2 += partners[i_risk] * V[288 * i_sex + 72 * i_risk + i_year]
                total3 += partners[i_risk] * I[288 * i_sex + 72 * i_risk + i_year]
                total4 += partners[i_risk] * P[288 * i_sex + 72 * i_risk + i_year]
                total5 += partners[i_risk] * L[288 * i_sex + 72 * i_risk + i_year]
                total6 += partners[i_risk] * R[288 * i_sex + 72 * i_risk + i_year]
            sum[72 * i_sex + i_year] = total
            sum2[72 * i_sex + i_year] = total2
            sum3[72 * i_sex + i_year] = total3
            sum4[72 * i_sex + i_year] = total4
            sum5[72 * i_sex + i_year] = total5
            sum6[72 * i_sex + i_year] = total6
    for i_sex in range(2):
        for i_year in range(72):
            shared = sum3[72 * i_sex + i_year] + sum4[72 * i_sex + i_year] + sum5[72 * i_sex + i_year]
            offered[72 * i_sex + i_year] = times_or_zero(sum[72 * i_sex + i_year] + sum2[72 * i_sex + i_year] + sum6[72 * i_sex + i_year] + shared, fixed[72 * i_sex + i_year])
            carried[72 * i_sex + i_year] = times_or_zero(shared, fixed[72 * i_sex + i_year])
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        for i_year in range(72):
            total += carried[72 * i_sex + i_year]
            total2 += offered[72 * i_sex + i_year]
        sum7[i_sex] = total
        sum8[i_sex] = total2
    for i_sex in range(2):
        anyone[i_sex] = ratio(sum7[i_sex], sum8[i_sex])
    for i_sex in range(2):
        for i_year in range(72):
            met[72 * i_sex + i_year] = (1.0 - same_age) * anyone[i_sex] + ratio(same_age * carried[72 * i_sex + i_year], offered[72 * i_sex + i_year])
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(72):
                force[288 * i_sex + 72 * i_risk + i_year] = times_or_zero(where(i_sex == 0, met[i_year + 72], met[i_year]), fixed2[288 * i_sex + 72 * i_risk + i_year])
                shared2 = force[288 * i_sex + 72 * i_risk + i_year] * S[288 * i_sex + 72 * i_risk + i_year]
                shared3 = -waning * R[288 * i_sex + 72 * i_risk + i_year]
                shared4 = clearance * I[288 * i_sex + 72 * i_risk + i_year]
                shared5 = (1.0 - immunity[i_sex]) * shared4
                dS[288 * i_sex + 72 * i_risk + i_year] = -(S[288 * i_sex + 72 * i_risk + i_year] + shared2 + shared3 + S[288 * i_sex + 72 * i_risk + i_year] * mortality[i_year] - shared5)  # S'
                shared6 = (1.0 - efficacy) * force[288 * i_sex + 72 * i_risk + i_year] * V[288 * i_sex + 72 * i_risk + i_year]
                dV[288 * i_sex + 72 * i_risk + i_year] = -(V[288 * i_sex + 72 * i_risk + i_year] + shared6 + mortality[i_year] * V[288 * i_sex + 72 * i_risk + i_year])  # V'
                shared7 = persistence * I[288 * i_sex + 72 * i_risk + i_year]
                shared8 = immunity[i_sex] * shared4
                dI[288 * i_sex + 72 * i_risk + i_year] = -(I[288 * i_sex + 72 * i_risk + i_year] + shared5 + shared7 + shared8 + I[288 * i_sex + 72 * i_risk + i_year] * mortality[i_year] - shared2 - shared6)  # I'
                shared9 = regression * P[288 * i_sex + 72 * i_risk + i_year]
                shared10 = progression[i_sex] * P[288 * i_sex + 72 * i_risk + i_year]
                dP[288 * i_sex + 72 * i_risk + i_year] = -(P[288 * i_sex + 72 * i_risk + i_year] + shared9 + shared10 + mortality[i_year] * P[288 * i_sex + 72 * i_risk + i_year] - shared7)  # P'
                shared11 = fixed3[72 * i_sex + i_year] * L[288 * i_sex + 72 * i_risk + i_year]
                shared12 = invasion * L[288 * i_sex + 72 * i_risk + i_year]
                dL[288 * i_sex + 72 * i_risk + i_year] = -(L[288 * i_sex + 72 * i_risk + i_year] + shared11 + shared12 + mortality[i_year] * L[288 * i_sex + 72 * i_risk + i_year] - shared10)  # L'
                dR[288 * i_sex + 72 * i_risk + i_year] = shared3 + shared8 + shared9 + shared11 - R[288 * i_sex + 72 * i_risk + i_year] - R[288 * i_sex + 72 * i_risk + i_year] * mortality[i_year]  # R'
                dC[288 * i_sex + 72 * i_risk + i_year] = -(C[288 * i_sex + 72 * i_risk + i_year] + mortality[i_year] * C[288 * i_sex + 72 * i_risk + i_year] + times_or_zero(C[288 * i_sex + 72 * i_risk + i_year], per_survival) - shared12)  # C'
    for i_sex in range(2):
        for i_risk in range(4):
            total = 0.0
            for i_year in range(72):
                total += L[288 * i_sex + 72 * i_risk + i_year]
            sum9[4 * i_sex + i_risk] = total
    for i_sex in range(2):
        total = 0.0
        for i_risk in range(4):
            total += sum9[4 * i_sex + i_risk]
        sum10[i_sex] = total
    for i_sex in range(2):
        for i_risk in range(4):
            dS[288 * i_sex + 72 * i_risk] += (1.0 - coverage[i_sex]) * entrants[i_risk]  # S'
            dV[288 * i_sex + 72 * i_risk] += coverage[i_sex] * entrants[i_risk]  # V'
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(1, 72):
                dS[288 * i_sex + 72 * i_risk + i_year] += S[288 * i_sex + 72 * i_risk + i_year - 1]  # S'
                dV[288 * i_sex + 72 * i_risk + i_year] += V[288 * i_sex + 72 * i_risk + i_year - 1]  # V'
                dI[288 * i_sex + 72 * i_risk + i_year] += I[288 * i_sex + 72 * i_risk + i_year - 1]  # I'
                dP[288 * i_sex + 72 * i_risk + i_year] += P[288 * i_sex + 72 * i_risk + i_year - 1]  # P'
                dL[288 * i_sex + 72 * i_risk + i_year] += L[288 * i_sex + 72 * i_risk + i_year - 1]  # L'
                dR[288 * i_sex + 72 * i_risk + i_year] += R[288 * i_sex + 72 * i_risk + i_year - 1]  # R'
                dC[288 * i_sex + 72 * i_risk + i_year] += C[288 * i_sex + 72 * i_risk + i_year - 1]  # C'
    for i_sex in range(2):
        dcancers[i_sex] = invasion * sum10[i_sex]  # cancers'


@jit
def _jacobian_1(t, y, p, w, out):
    partners = p[4:8]
    S = y[0:576]
    sum = w[0:144]
    V = y[576:1152]
    sum2 = w[144:288]
    I = y[1152:1728]
    sum3 = w[288:432]
    P = y[1728:2304]
    sum4 = w[432:576]
    L = y[2304:2880]
    sum5 = w[576:720]
    R = y[2880:3456]
    sum6 = w[720:864]
    fixed = p[101:245]
    offered = w[864:1008]
    carried = w[1008:1152]
    sum7 = w[1152:1154]
    sum8 = w[1154:1156]
    anyone = w[1156:1158]
    invasion = p[23]
    same_age = p[18]
    met = w[1158:1302]
    fixed2 = p[821:965]
    fixed3 = p[245:821]
    force = w[1302:1878]
    fixed4 = p[965:1541]
    fixed5 = p[1541:1613]
    fixed6 = p[1613:2189]
    fixed7 = p[2189:2765]
    fixed8 = p[2765:2837]
    fixed9 = p[2837:3413]
    mortality = p[29:101]
    efficacy = p[28]
    immunity = p[12:14]
    clearance = p[19]
    persistence = p[21]
    regression = p[22]
    progression = p[14:16]
    fixed10 = p[3413:3557]
    fixed11 = p[3557:3701]
    waning = p[20]
    fixed12 = p[3701:3773]
    for i_sex in range(2):
        for i_year in range(72):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            total6 = 0.0
            for i_risk in range(4):
                total += partners[i_risk] * S[288 * i_sex + 72 * i_risk + i_year]
                total2 += partners[i_risk] * V[288 * i_sex + 72 * i_risk + i_year]
                total3 += partners[i_risk] * I[288 * i_sex + 72 * i_risk + i_year]
                total4 += partners[i_risk] * P[288 * i_sex + 72 * i_risk + i_year]
                total5 += partners[i_risk] * L[288 * i_sex + 72 * i_risk + i_year]
                total6 += partners[i_risk] * R[288 * i_sex + 72 * i_risk + i_year]
            sum[72 * i_sex + i_year] = total
            sum2[72 * i_sex + i_year] = total2
            sum3[72 * i_sex + i_year] = total3
            sum4[72 * i_sex + i_year] = total4
            sum5[72 * i_sex + i_year] = total5
            sum6[72 * i_sex + i_year] = total6
    for i_sex in range(2):
        for i_year in range(72):
            shared = sum3[72 * i_sex + i_year] + sum4[72 * i_sex + i_year] + sum5[72 * i_sex + i_year]
            offered[72 * i_sex + i_year] = times_or_zero(sum[72 * i_sex + i_year] + sum2[72 * i_sex + i_year] + sum6[72 * i_sex + i_year] + shared, fixed[72 * i_sex + i_year])
            carried[72 * i_sex + i_year] = times_or_zero(shared, fixed[72 * i_sex + i_year])
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        for i_year in range(72):
            total += carried[72 * i_sex + i_year]
            total2 += offered[72 * i_sex + i_year]
        sum7[i_sex] = total
        sum8[i_sex] = total2
    for i_sex in range(2):
        shared2 = ratio(sum7[i_sex], sum8[i_sex])
        anyone[i_sex] = shared2
        shared3 = finite_or_zero(1.0 / sum8[i_sex])
        out[i_sex + 4896] = shared3  # ∂anyone/∂sum
        out[i_sex + 4898] = -shared2 * shared3  # ∂anyone/∂sum
        out[i_sex + 30772] = invasion  # ∂cancers'/∂sum
    for i_sex in range(2):
        for i_year in range(72):
            met[72 * i_sex + i_year] = (1.0 - same_age) * anyone[i_sex] + ratio(same_age * carried[72 * i_sex + i_year], offered[72 * i_sex + i_year])
            out[72 * i_sex + i_year + 3456] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 3600] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 3744] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 3888] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4032] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4176] = fixed2[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4320] = fixed2[72 * i_sex + i_year]  # ∂sum/∂sum
            out[72 * i_sex + i_year + 4464] = fixed2[72 * i_sex + i_year]  # ∂sum/∂sum
            out[72 * i_sex + i_year + 4608] = fixed2[72 * i_sex + i_year]  # ∂sum/∂sum
            out[72 * i_sex + i_year + 4752] = 1.0  # ∂sum/∂offered
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(72):
                force[288 * i_sex + 72 * i_risk + i_year] = times_or_zero(where(i_sex == 0, met[i_year + 72], met[i_year]), fixed3[288 * i_sex + 72 * i_risk + i_year])
                shared4 = finite_or_zero(1.0 / offered[i_year + 72])
                shared5 = times_or_zero(fixed4[288 * i_sex + 72 * i_risk + i_year], same_age * fixed5[i_year] * shared4)
                out[288 * i_sex + 72 * i_risk + i_year + 4900] = shared5  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 5476] = shared5  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 6052] = shared5  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 6628] = times_or_zero(fixed4[288 * i_sex + 72 * i_risk + i_year], -shared4 * ratio(same_age * carried[i_year + 72], offered[i_year + 72]))  # ∂force/∂offered
                out[288 * i_sex + 72 * i_risk + i_year + 7204] = fixed6[288 * i_sex + 72 * i_risk + i_year]  # ∂force/∂anyone
                shared6 = finite_or_zero(1.0 / offered[i_year])
                shared7 = times_or_zero(fixed7[288 * i_sex + 72 * i_risk + i_year], same_age * fixed8[i_year] * shared6)
                out[288 * i_sex + 72 * i_risk + i_year + 7780] = shared7  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 8356] = shared7  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 8932] = shared7  # ∂force/∂sum
                out[288 * i_sex + 72 * i_risk + i_year + 9508] = times_or_zero(fixed7[288 * i_sex + 72 * i_risk + i_year], -shared6 * ratio(same_age * carried[i_year], offered[i_year]))  # ∂force/∂offered
                out[288 * i_sex + 72 * i_risk + i_year + 10084] = fixed9[288 * i_sex + 72 * i_risk + i_year]  # ∂force/∂anyone
                out[288 * i_sex + 72 * i_risk + i_year + 10660] = 1.0  # ∂sum/∂L
                out[288 * i_sex + 72 * i_risk + i_year + 11244] = -S[288 * i_sex + 72 * i_risk + i_year]  # ∂S'/∂force
                out[288 * i_sex + 72 * i_risk + i_year + 11820] = -(force[288 * i_sex + 72 * i_risk + i_year] + mortality[i_year])  # ∂S'/∂S
                shared8 = 1.0 - efficacy
                shared9 = shared8 * V[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 12396] = S[288 * i_sex + 72 * i_risk + i_year] + shared9  # ∂I'/∂force
                out[288 * i_sex + 72 * i_risk + i_year + 12972] = force[288 * i_sex + 72 * i_risk + i_year]  # ∂I'/∂S
                out[288 * i_sex + 72 * i_risk + i_year + 13548] = -shared9  # ∂V'/∂force
                shared10 = shared8 * force[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 14124] = -(mortality[i_year] + shared10)  # ∂V'/∂V
                out[288 * i_sex + 72 * i_risk + i_year + 14700] = shared10  # ∂I'/∂V
                shared11 = clearance * immunity[i_sex]
                shared12 = clearance * (1.0 - immunity[i_sex])
                out[288 * i_sex + 72 * i_risk + i_year + 15276] = -(mortality[i_year] + persistence + shared11 + shared12)  # ∂I'/∂I
                out[288 * i_sex + 72 * i_risk + i_year + 15852] = shared11  # ∂R'/∂I
                out[288 * i_sex + 72 * i_risk + i_year + 16428] = shared12  # ∂S'/∂I
                out[288 * i_sex + 72 * i_risk + i_year + 17004] = persistence  # ∂P'/∂I
                out[288 * i_sex + 72 * i_risk + i_year + 17580] = -(mortality[i_year] + regression + progression[i_sex])  # ∂P'/∂P
                out[288 * i_sex + 72 * i_risk + i_year + 18156] = regression  # ∂R'/∂P
                out[288 * i_sex + 72 * i_risk + i_year + 18732] = progression[i_sex]  # ∂L'/∂P
                out[288 * i_sex + 72 * i_risk + i_year + 19308] = fixed10[72 * i_sex + i_year]  # ∂L'/∂L
                out[288 * i_sex + 72 * i_risk + i_year + 19884] = fixed11[72 * i_sex + i_year]  # ∂R'/∂L
                out[288 * i_sex + 72 * i_risk + i_year + 20460] = invasion  # ∂C'/∂L
                out[288 * i_sex + 72 * i_risk + i_year + 21036] = -(mortality[i_year] + waning)  # ∂R'/∂R
                out[288 * i_sex + 72 * i_risk + i_year + 21612] = waning  # ∂S'/∂R
                out[288 * i_sex + 72 * i_risk + i_year + 22188] = fixed12[i_year]  # ∂C'/∂C
    for i_sex in range(2):
        for i_year in range(72):
            for i_risk in range(4):
                out[288 * i_sex + 4 * i_year + i_risk] = partners[i_risk]  # ∂sum/∂S
                out[288 * i_sex + 4 * i_year + i_risk + 576] = partners[i_risk]  # ∂sum/∂V
                out[288 * i_sex + 4 * i_year + i_risk + 1152] = partners[i_risk]  # ∂sum/∂I
                out[288 * i_sex + 4 * i_year + i_risk + 1728] = partners[i_risk]  # ∂sum/∂P
                out[288 * i_sex + 4 * i_year + i_risk + 2304] = partners[i_risk]  # ∂sum/∂L
                out[288 * i_sex + 4 * i_year + i_risk + 2880] = partners[i_risk]  # ∂sum/∂R
    for i_sex in range(2):
        for i_risk in range(4):
            out[4 * i_sex + i_risk + 11236] = 1.0  # ∂sum/∂sum
            out[4 * i_sex + i_risk + 30716] = -1.0  # ∂S'/∂S
            out[4 * i_sex + i_risk + 30724] = -1.0  # ∂V'/∂V
            out[4 * i_sex + i_risk + 30732] = -1.0  # ∂I'/∂I
            out[4 * i_sex + i_risk + 30740] = -1.0  # ∂P'/∂P
            out[4 * i_sex + i_risk + 30748] = -1.0  # ∂L'/∂L
            out[4 * i_sex + i_risk + 30756] = -1.0  # ∂R'/∂R
            out[4 * i_sex + i_risk + 30764] = -1.0  # ∂C'/∂C


@jit
def _jacobian_2(t, y, p, w, out):
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(71):
                out[284 * i_sex + 71 * i_risk + i_year + 22764] = -1.0  # ∂S'/∂S
                out[284 * i_sex + 71 * i_risk + i_year + 23332] = 1.0  # ∂S'/∂S
                out[284 * i_sex + 71 * i_risk + i_year + 23900] = -1.0  # ∂V'/∂V
                out[284 * i_sex + 71 * i_risk + i_year + 24468] = 1.0  # ∂V'/∂V
                out[284 * i_sex + 71 * i_risk + i_year + 25036] = -1.0  # ∂I'/∂I
                out[284 * i_sex + 71 * i_risk + i_year + 25604] = 1.0  # ∂I'/∂I
                out[284 * i_sex + 71 * i_risk + i_year + 26172] = -1.0  # ∂P'/∂P
                out[284 * i_sex + 71 * i_risk + i_year + 26740] = 1.0  # ∂P'/∂P
                out[284 * i_sex + 71 * i_risk + i_year + 27308] = -1.0  # ∂L'/∂L
                out[284 * i_sex + 71 * i_risk + i_year + 27876] = 1.0  # ∂L'/∂L
                out[284 * i_sex + 71 * i_risk + i_year + 28444] = -1.0  # ∂R'/∂R
                out[284 * i_sex + 71 * i_risk + i_year + 29012] = 1.0  # ∂R'/∂R
                out[284 * i_sex + 71 * i_risk + i_year + 29580] = -1.0  # ∂C'/∂C
                out[284 * i_sex + 71 * i_risk + i_year + 30148] = 1.0  # ∂C'/∂C


@jit
def _jacobian(t, y, p, w, out):
    _jacobian_1(t, y, p, w, out)
    _jacobian_2(t, y, p, w, out)


@jit
def _parameter_jacobian_1(t, y, p, w, out):
    partners = p[4:8]
    S = y[0:576]
    sum = w[0:144]
    V = y[576:1152]
    sum2 = w[144:288]
    I = y[1152:1728]
    sum3 = w[288:432]
    P = y[1728:2304]
    sum4 = w[432:576]
    L = y[2304:2880]
    sum5 = w[576:720]
    R = y[2880:3456]
    sum6 = w[720:864]
    fixed = p[101:245]
    offered = w[864:1008]
    carried = w[1008:1152]
    sum7 = w[1152:1154]
    sum8 = w[1154:1156]
    anyone = w[1156:1158]
    same_age = p[18]
    met = w[1158:1302]
    fixed2 = p[3919:4063]
    fixed3 = p[3773:3775]
    fixed4 = p[3775:3919]
    fixed5 = p[821:965]
    fixed6 = p[245:821]
    force = w[1302:1878]
    fixed7 = p[4063:4639]
    fixed8 = p[4639:4783]
    fixed9 = p[5359:5935]
    fixed10 = p[4783:5359]
    fixed11 = p[965:1541]
    fixed12 = p[2189:2765]
    fixed13 = p[1613:2189]
    fixed14 = p[2837:3413]
    efficacy = p[28]
    immunity = p[12:14]
    clearance = p[19]
    fixed15 = p[5935:6079]
    fixed16 = p[6079]
    C = y[3456:4032]
    per_survival = p[6080]
    sum9 = w[1878:1886]
    sum10 = w[1886:1888]
    for i_sex in range(2):
        for i_year in range(72):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            total6 = 0.0
            for i_risk in range(4):
                total += partners[i_risk] * S[288 * i_sex + 72 * i_risk + i_year]
                total2 += partners[i_risk] * V[288 * i_sex + 72 * i_risk + i_year]
                total3 += partners[i_risk] * I[288 * i_sex + 72 * i_risk + i_year]
                total4 += partners[i_risk] * P[288 * i_sex + 72 * i_risk + i_year]
                total5 += partners[i_risk] * L[288 * i_sex + 72 * i_risk + i_year]
                total6 += partners[i_risk] * R[288 * i_sex + 72 * i_risk + i_year]
            sum[72 * i_sex + i_year] = total
            sum2[72 * i_sex + i_year] = total2
            sum3[72 * i_sex + i_year] = total3
            sum4[72 * i_sex + i_year] = total4
            sum5[72 * i_sex + i_year] = total5
            sum6[72 * i_sex + i_year] = total6
    for i_sex in range(2):
        for i_year in range(72):
            shared = sum3[72 * i_sex + i_year] + sum4[72 * i_sex + i_year] + sum5[72 * i_sex + i_year]
            offered[72 * i_sex + i_year] = times_or_zero(sum[72 * i_sex + i_year] + sum2[72 * i_sex + i_year] + sum6[72 * i_sex + i_year] + shared, fixed[72 * i_sex + i_year])
            carried[72 * i_sex + i_year] = times_or_zero(shared, fixed[72 * i_sex + i_year])
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        for i_year in range(72):
            total += carried[72 * i_sex + i_year]
            total2 += offered[72 * i_sex + i_year]
        sum7[i_sex] = total
        sum8[i_sex] = total2
    for i_sex in range(2):
        shared2 = ratio(sum7[i_sex], sum8[i_sex])
        anyone[i_sex] = shared2
        shared3 = finite_or_zero(1.0 / sum8[i_sex])
        out[i_sex + 5328] = shared3  # ∂anyone/∂sum
        out[i_sex + 5330] = -shared2 * shared3  # ∂anyone/∂sum
    for i_sex in range(2):
        for i_year in range(72):
            met[72 * i_sex + i_year] = (1.0 - same_age) * anyone[i_sex] + ratio(same_age * carried[72 * i_sex + i_year], offered[72 * i_sex + i_year])
            shared4 = sum3[72 * i_sex + i_year] + sum4[72 * i_sex + i_year] + sum5[72 * i_sex + i_year]
            shared5 = sum[72 * i_sex + i_year] + sum2[72 * i_sex + i_year] + sum6[72 * i_sex + i_year] + shared4
            out[72 * i_sex + i_year + 3456] = fixed2[72 * i_sex + i_year] * shared5 - fixed3[i_sex] * times_or_zero(shared5, fixed4[72 * i_sex + i_year])  # ∂offered/∂peak
            out[72 * i_sex + i_year + 3600] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 3744] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 3888] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4032] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4176] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4320] = fixed5[72 * i_sex + i_year]  # ∂offered/∂sum
            out[72 * i_sex + i_year + 4464] = fixed2[72 * i_sex + i_year] * shared4 - fixed3[i_sex] * times_or_zero(shared4, fixed4[72 * i_sex + i_year])  # ∂carried/∂peak
            out[72 * i_sex + i_year + 4608] = fixed5[72 * i_sex + i_year]  # ∂carried/∂sum
            out[72 * i_sex + i_year + 4752] = fixed5[72 * i_sex + i_year]  # ∂carried/∂sum
            out[72 * i_sex + i_year + 4896] = fixed5[72 * i_sex + i_year]  # ∂carried/∂sum
            out[72 * i_sex + i_year + 5040] = 1.0  # ∂sum/∂carried
            out[72 * i_sex + i_year + 5184] = 1.0  # ∂sum/∂offered
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(72):
                shared6 = where(i_sex == 0, met[i_year + 72], met[i_year])
                force[288 * i_sex + 72 * i_risk + i_year] = times_or_zero(shared6, fixed6[288 * i_sex + 72 * i_risk + i_year])
                out[288 * i_sex + 72 * i_risk + i_year + 5332] = fixed7[288 * i_sex + 72 * i_risk + i_year] * shared6  # ∂force/∂beta
                out[288 * i_sex + 72 * i_risk + i_year + 5908] = fixed8[72 * i_sex + i_year] * shared6  # ∂force/∂partners
                out[288 * i_sex + 72 * i_risk + i_year + 6484] = fixed9[288 * i_sex + 72 * i_risk + i_year] * shared6 - fixed3[i_sex] * times_or_zero(shared6, fixed10[288 * i_sex + 72 * i_risk + i_year])  # ∂force/∂peak
                shared7 = finite_or_zero(1.0 / offered[i_year + 72])
                shared8 = finite_or_zero(1.0 / offered[i_year])
                out[288 * i_sex + 72 * i_risk + i_year + 7060] = times_or_zero(fixed11[288 * i_sex + 72 * i_risk + i_year], carried[i_year + 72] * shared7 - anyone[1]) + times_or_zero(fixed12[288 * i_sex + 72 * i_risk + i_year], carried[i_year] * shared8 - anyone[0])  # ∂force/∂same_age
                out[288 * i_sex + 72 * i_risk + i_year + 7636] = times_or_zero(fixed11[288 * i_sex + 72 * i_risk + i_year], same_age * shared7)  # ∂force/∂carried
                out[288 * i_sex + 72 * i_risk + i_year + 8212] = times_or_zero(fixed11[288 * i_sex + 72 * i_risk + i_year], -shared7 * ratio(same_age * carried[i_year + 72], offered[i_year + 72]))  # ∂force/∂offered
                out[288 * i_sex + 72 * i_risk + i_year + 8788] = fixed13[288 * i_sex + 72 * i_risk + i_year]  # ∂force/∂anyone
                out[288 * i_sex + 72 * i_risk + i_year + 9364] = times_or_zero(fixed12[288 * i_sex + 72 * i_risk + i_year], same_age * shared8)  # ∂force/∂carried
                out[288 * i_sex + 72 * i_risk + i_year + 9940] = times_or_zero(fixed12[288 * i_sex + 72 * i_risk + i_year], -shared8 * ratio(same_age * carried[i_year], offered[i_year]))  # ∂force/∂offered
                out[288 * i_sex + 72 * i_risk + i_year + 10516] = fixed14[288 * i_sex + 72 * i_risk + i_year]  # ∂force/∂anyone
                out[288 * i_sex + 72 * i_risk + i_year + 11092] = -S[288 * i_sex + 72 * i_risk + i_year]  # ∂S'/∂force
                shared9 = (1.0 - efficacy) * V[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 11668] = S[288 * i_sex + 72 * i_risk + i_year] + shared9  # ∂I'/∂force
                shared10 = V[288 * i_sex + 72 * i_risk + i_year] * force[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 12244] = shared10  # ∂V'/∂efficacy
                out[288 * i_sex + 72 * i_risk + i_year + 12820] = -shared9  # ∂V'/∂force
                out[288 * i_sex + 72 * i_risk + i_year + 13396] = -shared10  # ∂I'/∂efficacy
                out[288 * i_sex + 72 * i_risk + i_year + 13972] = 0.0  # ∂I'/∂immunity
                shared11 = immunity[i_sex] * I[288 * i_sex + 72 * i_risk + i_year]
                shared12 = (1.0 - immunity[i_sex]) * I[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 14548] = -(shared11 + shared12)  # ∂I'/∂clearance
                shared13 = clearance * I[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 15124] = shared13  # ∂R'/∂immunity
                out[288 * i_sex + 72 * i_risk + i_year + 15700] = shared11  # ∂R'/∂clearance
                out[288 * i_sex + 72 * i_risk + i_year + 16276] = -shared13  # ∂S'/∂immunity
                out[288 * i_sex + 72 * i_risk + i_year + 16852] = shared12  # ∂S'/∂clearance
                out[288 * i_sex + 72 * i_risk + i_year + 17428] = -I[288 * i_sex + 72 * i_risk + i_year]  # ∂I'/∂persistence
                out[288 * i_sex + 72 * i_risk + i_year + 18004] = I[288 * i_sex + 72 * i_risk + i_year]  # ∂P'/∂persistence
                out[288 * i_sex + 72 * i_risk + i_year + 18580] = -P[288 * i_sex + 72 * i_risk + i_year]  # ∂P'/∂regression
                shared14 = 0.5 * L[288 * i_sex + 72 * i_risk + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 19156] = P[288 * i_sex + 72 * i_risk + i_year] + shared14  # ∂R'/∂regression
                out[288 * i_sex + 72 * i_risk + i_year + 19732] = -P[288 * i_sex + 72 * i_risk + i_year]  # ∂P'/∂progression
                out[288 * i_sex + 72 * i_risk + i_year + 20308] = P[288 * i_sex + 72 * i_risk + i_year]  # ∂L'/∂progression
                out[288 * i_sex + 72 * i_risk + i_year + 20884] = -shared14  # ∂L'/∂regression
                shared15 = L[288 * i_sex + 72 * i_risk + i_year] * fixed15[72 * i_sex + i_year]
                out[288 * i_sex + 72 * i_risk + i_year + 21460] = -shared15  # ∂L'/∂screening
                out[288 * i_sex + 72 * i_risk + i_year + 22036] = shared15  # ∂R'/∂screening
                out[288 * i_sex + 72 * i_risk + i_year + 22612] = -L[288 * i_sex + 72 * i_risk + i_year]  # ∂L'/∂invasion
                out[288 * i_sex + 72 * i_risk + i_year + 23188] = L[288 * i_sex + 72 * i_risk + i_year]  # ∂C'/∂invasion
                out[288 * i_sex + 72 * i_risk + i_year + 23764] = -R[288 * i_sex + 72 * i_risk + i_year]  # ∂R'/∂waning
                out[288 * i_sex + 72 * i_risk + i_year + 24340] = R[288 * i_sex + 72 * i_risk + i_year]  # ∂S'/∂waning
                out[288 * i_sex + 72 * i_risk + i_year + 24916] = fixed16 * times_or_zero(C[288 * i_sex + 72 * i_risk + i_year], per_survival)  # ∂C'/∂survival
    for i_sex in range(2):
        for i_risk in range(4):
            total = 0.0
            for i_year in range(72):
                total += L[288 * i_sex + 72 * i_risk + i_year]
            sum9[4 * i_sex + i_risk] = total
    for i_sex in range(2):
        total = 0.0
        for i_risk in range(4):
            total += sum9[4 * i_sex + i_risk]
        sum10[i_sex] = total


@jit
def _parameter_jacobian_2(t, y, p, w, out):
    S = y[0:576]
    V = y[576:1152]
    I = y[1152:1728]
    P = y[1728:2304]
    L = y[2304:2880]
    R = y[2880:3456]
    entrants = p[0:4]
    coverage = p[26:28]
    sum = w[1886:1888]
    for i_sex in range(2):
        for i_year in range(72):
            for i_risk in range(4):
                out[288 * i_sex + 4 * i_year + i_risk] = S[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
                out[288 * i_sex + 4 * i_year + i_risk + 576] = V[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
                out[288 * i_sex + 4 * i_year + i_risk + 1152] = I[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
                out[288 * i_sex + 4 * i_year + i_risk + 1728] = P[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
                out[288 * i_sex + 4 * i_year + i_risk + 2304] = L[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
                out[288 * i_sex + 4 * i_year + i_risk + 2880] = R[288 * i_sex + 72 * i_risk + i_year]  # ∂sum/∂partners
    for i_sex in range(2):
        for i_risk in range(4):
            out[4 * i_sex + i_risk + 25492] = -entrants[i_risk]  # ∂S'/∂coverage
            out[4 * i_sex + i_risk + 25500] = 1.0 - coverage[i_sex]  # ∂S'/∂entrants
            out[4 * i_sex + i_risk + 25508] = entrants[i_risk]  # ∂V'/∂coverage
            out[4 * i_sex + i_risk + 25516] = coverage[i_sex]  # ∂V'/∂entrants
    for i_sex in range(2):
        out[i_sex + 25524] = sum[i_sex]  # ∂cancers'/∂invasion


@jit
def _parameter_jacobian(t, y, p, w, out):
    _parameter_jacobian_1(t, y, p, w, out)
    _parameter_jacobian_2(t, y, p, w, out)


@jit
def _outputs(t, y, p, w, out):
    L = y[2304:2880]
    sum = w[0:8]
    I = y[1152:1728]
    sum2 = w[10:18]
    P = y[1728:2304]
    sum3 = w[18:26]
    S = y[0:576]
    sum4 = w[30:38]
    V = y[576:1152]
    sum5 = w[38:46]
    R = y[2880:3456]
    sum6 = w[46:54]
    C = y[3456:4032]
    sum7 = w[54:62]
    sum8 = w[8:10]
    sum9 = w[26:28]
    sum10 = w[28:30]
    sum11 = w[62:64]
    sum12 = w[64:66]
    sum13 = w[66:68]
    sum14 = w[68:70]
    prevalence = w[70:72]
    for i_sex in range(2):
        for i_risk in range(4):
            total = 0.0
            total2 = 0.0
            total3 = 0.0
            total4 = 0.0
            total5 = 0.0
            total6 = 0.0
            total7 = 0.0
            for i_year in range(72):
                total += L[288 * i_sex + 72 * i_risk + i_year]
                total2 += I[288 * i_sex + 72 * i_risk + i_year]
                total3 += P[288 * i_sex + 72 * i_risk + i_year]
                total4 += S[288 * i_sex + 72 * i_risk + i_year]
                total5 += V[288 * i_sex + 72 * i_risk + i_year]
                total6 += R[288 * i_sex + 72 * i_risk + i_year]
                total7 += C[288 * i_sex + 72 * i_risk + i_year]
            sum[4 * i_sex + i_risk] = total
            sum2[4 * i_sex + i_risk] = total2
            sum3[4 * i_sex + i_risk] = total3
            sum4[4 * i_sex + i_risk] = total4
            sum5[4 * i_sex + i_risk] = total5
            sum6[4 * i_sex + i_risk] = total6
            sum7[4 * i_sex + i_risk] = total7
    for i_sex in range(2):
        total = 0.0
        total2 = 0.0
        total3 = 0.0
        total4 = 0.0
        total5 = 0.0
        total6 = 0.0
        total7 = 0.0
        for i_risk in range(4):
            total += sum[4 * i_sex + i_risk]
            total2 += sum2[4 * i_sex + i_risk]
            total3 += sum3[4 * i_sex + i_risk]
            total4 += sum4[4 * i_sex + i_risk]
            total5 += sum5[4 * i_sex + i_risk]
            total6 += sum6[4 * i_sex + i_risk]
            total7 += sum7[4 * i_sex + i_risk]
        sum8[i_sex] = total
        sum9[i_sex] = total2
        sum10[i_sex] = total3
        sum11[i_sex] = total4
        sum12[i_sex] = total5
        sum13[i_sex] = total6
        sum14[i_sex] = total7
    for i_sex in range(2):
        shared = sum9[i_sex] + sum10[i_sex] + sum8[i_sex]
        prevalence[i_sex] = ratio(shared, sum11[i_sex] + sum12[i_sex] + sum13[i_sex] + sum14[i_sex] + shared)
    for k in range(2):
        out[k] = prevalence[k]  # prevalence


@jit
def _initial(t, y, p, w, out):
    entrants = p[0:4]
    S = w[0:576]
    V = w[576:1152]
    I = w[1152:1728]
    P = w[1728:2304]
    L = w[2304:2880]
    R = w[2880:3456]
    C = w[3456:4032]
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(72):
                S[288 * i_sex + 72 * i_risk + i_year] = 0.95 * entrants[i_risk]
                V[288 * i_sex + 72 * i_risk + i_year] = 0.0
                I[288 * i_sex + 72 * i_risk + i_year] = 0.05 * entrants[i_risk]
                P[288 * i_sex + 72 * i_risk + i_year] = 0.0
                L[288 * i_sex + 72 * i_risk + i_year] = 0.0
                R[288 * i_sex + 72 * i_risk + i_year] = 0.0
                C[288 * i_sex + 72 * i_risk + i_year] = 0.0
    for k in range(2):
        for k2 in range(4):
            for k3 in range(72):
                out[288 * k + 72 * k2 + k3] = S[288 * k + 72 * k2 + k3]  # S
                out[288 * k + 72 * k2 + k3 + 576] = V[288 * k + 72 * k2 + k3]  # V
                out[288 * k + 72 * k2 + k3 + 1152] = I[288 * k + 72 * k2 + k3]  # I
                out[288 * k + 72 * k2 + k3 + 1728] = P[288 * k + 72 * k2 + k3]  # P
                out[288 * k + 72 * k2 + k3 + 2304] = L[288 * k + 72 * k2 + k3]  # L
                out[288 * k + 72 * k2 + k3 + 2880] = R[288 * k + 72 * k2 + k3]  # R
                out[288 * k + 72 * k2 + k3 + 3456] = C[288 * k + 72 * k2 + k3]  # C


@jit
def _derive(t, y, p, w, out):
    mortality = out[29:101]
    peak = out[8:10]
    fixed = out[1541:1613]
    fixed2 = out[2765:2837]
    fixed3 = out[3701:3773]
    fixed4 = out[101:245]
    fixed5 = out[821:965]
    fixed6 = out[3413:3557]
    fixed7 = out[3557:3701]
    fixed8 = out[3775:3919]
    fixed9 = out[3919:4063]
    beta = out[10:12]
    fixed10 = out[4639:4783]
    fixed11 = out[5935:6079]
    fixed12 = out[6081:6225]
    partners = out[4:8]
    fixed13 = out[245:821]
    fixed14 = out[965:1541]
    fixed15 = out[1613:2189]
    fixed16 = out[2189:2765]
    fixed17 = out[2837:3413]
    fixed18 = out[4063:4639]
    fixed19 = out[4783:5359]
    fixed20 = out[5359:5935]
    fixed21 = out[3773:3775]
    for i_year in range(72):
        mortality[i_year] = 5e-05 * exp(0.09 * (12.0 + 1.0 * (i_year)))  # mortality
        shared = 1.0 + 1.0 * (i_year)
        shared2 = peak[1] - 11.0
        fixed[i_year] = finite_or_zero(1.0 / shared2) * shared * exp(1.0 - ratio(shared, shared2))  # fixed
        shared3 = peak[0] - 11.0
        fixed2[i_year] = finite_or_zero(1.0 / shared3) * shared * exp(1.0 - ratio(shared, shared3))  # fixed
        fixed3[i_year] = -(mortality[i_year] + finite_or_zero(1.0 / out[24]))  # fixed
    for i_sex in range(2):
        for i_year in range(72):
            shared4 = 1.0 + 1.0 * (i_year)
            shared5 = peak[i_sex] - 11.0
            shared6 = ratio(shared4, shared5)
            shared7 = shared4 * exp(1.0 - shared6)
            shared8 = ratio(shared7, shared5)
            fixed4[72 * i_sex + i_year] = shared8  # fixed
            shared9 = finite_or_zero(1.0 / shared5)
            shared10 = shared9 * shared7
            fixed5[72 * i_sex + i_year] = shared10  # fixed
            shared11 = 12.0 + 1.0 * (i_year)
            shared12 = where((i_sex == 0) & ((shared11 >= 25.0) & (shared11 <= 64.0)), 1.0, 0.0)
            shared13 = out[25] * shared12 + ratio(out[22], 2.0)
            fixed6[72 * i_sex + i_year] = -(out[23] + mortality[i_year] + shared13)  # fixed
            fixed7[72 * i_sex + i_year] = shared13  # fixed
            fixed8[72 * i_sex + i_year] = shared8  # fixed
            fixed9[72 * i_sex + i_year] = shared9 ** 2 * shared6 * shared7  # fixed
            fixed10[72 * i_sex + i_year] = beta[i_sex] * shared10  # fixed
            fixed11[72 * i_sex + i_year] = shared12  # fixed
            fixed12[72 * i_sex + i_year] = shared13  # fixed
    for i_sex in range(2):
        for i_risk in range(4):
            for i_year in range(72):
                shared14 = 1.0 + 1.0 * (i_year)
                shared15 = peak[i_sex] - 11.0
                shared16 = ratio(shared14, shared15)
                shared17 = partners[i_risk] * shared14 * exp(1.0 - shared16)
                shared18 = beta[i_sex] * shared17
                shared19 = ratio(shared18, shared15)
                fixed13[288 * i_sex + 72 * i_risk + i_year] = shared19  # fixed
                shared20 = finite_or_zero(1.0 / shared15)
                shared21 = shared20 * shared18
                shared22 = where(i_sex == 0, 1.0, 0.0) * shared21
                fixed14[288 * i_sex + 72 * i_risk + i_year] = shared22  # fixed
                shared23 = 1.0 - out[18]
                fixed15[288 * i_sex + 72 * i_risk + i_year] = times_or_zero(shared22, shared23)  # fixed
                shared24 = where(i_sex == 0, 0.0, 1.0) * shared21
                fixed16[288 * i_sex + 72 * i_risk + i_year] = shared24  # fixed
                fixed17[288 * i_sex + 72 * i_risk + i_year] = times_or_zero(shared24, shared23)  # fixed
                fixed18[288 * i_sex + 72 * i_risk + i_year] = shared20 * shared17  # fixed
                fixed19[288 * i_sex + 72 * i_risk + i_year] = shared19  # fixed
                fixed20[288 * i_sex + 72 * i_risk + i_year] = shared20 ** 2 * shared16 * shared18  # fixed
    for i_sex in range(2):
        fixed21[i_sex] = finite_or_zero(1.0 / (peak[i_sex] - 11.0))  # fixed
    out[6079] = finite_or_zero(1.0 / out[24])  # fixed
    out[6080] = ratio(1.0, out[24])  # per_survival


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
    values = np.empty(30774)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(1878), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (1152 <= k < 1728 or 1728 <= k < 2304 or 2304 <= k < 2880)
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


SPARSE_SIZE = 5634
_ROWS, _COLUMNS = _entries(
    ((2, 72, 4), 4034, (72, 1, 0), 0, (288, 1, 72)),
    ((2, 72, 4), 4178, (72, 1, 0), 576, (288, 1, 72)),
    ((2, 72, 4), 4322, (72, 1, 0), 1152, (288, 1, 72)),
    ((2, 72, 4), 4466, (72, 1, 0), 1728, (288, 1, 72)),
    ((2, 72, 4), 4610, (72, 1, 0), 2304, (288, 1, 72)),
    ((2, 72, 4), 4754, (72, 1, 0), 2880, (288, 1, 72)),
    ((2, 72), 4898, (72, 1), 4034, (72, 1)),
    ((2, 72), 4898, (72, 1), 4178, (72, 1)),
    ((2, 72), 4898, (72, 1), 4322, (72, 1)),
    ((2, 72), 4898, (72, 1), 4466, (72, 1)),
    ((2, 72), 4898, (72, 1), 4610, (72, 1)),
    ((2, 72), 4898, (72, 1), 4754, (72, 1)),
    ((2, 72), 5042, (1, 0), 4322, (72, 1)),
    ((2, 72), 5042, (1, 0), 4466, (72, 1)),
    ((2, 72), 5042, (1, 0), 4610, (72, 1)),
    ((2, 72), 5044, (1, 0), 4898, (72, 1)),
    ((2,), 5046, (1,), 5042, (1,)),
    ((2,), 5046, (1,), 5044, (1,)),
    ((2, 4, 72), 5048, (288, 72, 1), 4394, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4538, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4682, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4970, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 5047, (0, 0, 0)),
    ((2, 4, 72), 5048, (288, 72, 1), 4322, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4466, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4610, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 4898, (0, 0, 1)),
    ((2, 4, 72), 5048, (288, 72, 1), 5046, (0, 0, 0)),
    ((2, 4, 72), 5624, (4, 1, 0), 2304, (288, 72, 1)),
    ((2, 4), 5632, (1, 0), 5624, (4, 1)),
    ((2, 4, 72), 0, (288, 72, 1), 5048, (288, 72, 1)),
    ((2, 4, 72), 0, (288, 72, 1), 0, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 5048, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 0, (288, 72, 1)),
    ((2, 4, 72), 576, (288, 72, 1), 5048, (288, 72, 1)),
    ((2, 4, 72), 576, (288, 72, 1), 576, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 576, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 72), 2880, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 72), 0, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 72), 1728, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 72), 1728, (288, 72, 1), 1728, (288, 72, 1)),
    ((2, 4, 72), 2880, (288, 72, 1), 1728, (288, 72, 1)),
    ((2, 4, 72), 2304, (288, 72, 1), 1728, (288, 72, 1)),
    ((2, 4, 72), 2304, (288, 72, 1), 2304, (288, 72, 1)),
    ((2, 4, 72), 2880, (288, 72, 1), 2304, (288, 72, 1)),
    ((2, 4, 72), 3456, (288, 72, 1), 2304, (288, 72, 1)),
    ((2, 4, 72), 2880, (288, 72, 1), 2880, (288, 72, 1)),
    ((2, 4, 72), 0, (288, 72, 1), 2880, (288, 72, 1)),
    ((2, 4, 72), 3456, (288, 72, 1), 3456, (288, 72, 1)),
    ((2, 4, 71), 0, (288, 72, 1), 0, (288, 72, 1)),
    ((2, 4, 71), 1, (288, 72, 1), 0, (288, 72, 1)),
    ((2, 4, 71), 576, (288, 72, 1), 576, (288, 72, 1)),
    ((2, 4, 71), 577, (288, 72, 1), 576, (288, 72, 1)),
    ((2, 4, 71), 1152, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 71), 1153, (288, 72, 1), 1152, (288, 72, 1)),
    ((2, 4, 71), 1728, (288, 72, 1), 1728, (288, 72, 1)),
    ((2, 4, 71), 1729, (288, 72, 1), 1728, (288, 72, 1)),
    ((2, 4, 71), 2304, (288, 72, 1), 2304, (288, 72, 1)),
    ((2, 4, 71), 2305, (288, 72, 1), 2304, (288, 72, 1)),
    ((2, 4, 71), 2880, (288, 72, 1), 2880, (288, 72, 1)),
    ((2, 4, 71), 2881, (288, 72, 1), 2880, (288, 72, 1)),
    ((2, 4, 71), 3456, (288, 72, 1), 3456, (288, 72, 1)),
    ((2, 4, 71), 3457, (288, 72, 1), 3456, (288, 72, 1)),
    ((2, 4), 71, (288, 72), 71, (288, 72)),
    ((2, 4), 647, (288, 72), 647, (288, 72)),
    ((2, 4), 1223, (288, 72), 1223, (288, 72)),
    ((2, 4), 1799, (288, 72), 1799, (288, 72)),
    ((2, 4), 2375, (288, 72), 2375, (288, 72)),
    ((2, 4), 2951, (288, 72), 2951, (288, 72)),
    ((2, 4), 3527, (288, 72), 3527, (288, 72)),
    ((2,), 4032, (1,), 5632, (1,)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2, 72, 4), 4034, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72, 4), 4178, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72, 4), 4322, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72, 4), 4466, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72, 4), 4610, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72, 4), 4754, (72, 1, 0), 4, (0, 0, 1)),
    ((2, 72), 4898, (72, 1), 8, (1, 0)),
    ((2, 72), 4898, (72, 1), 4034, (72, 1)),
    ((2, 72), 4898, (72, 1), 4178, (72, 1)),
    ((2, 72), 4898, (72, 1), 4322, (72, 1)),
    ((2, 72), 4898, (72, 1), 4466, (72, 1)),
    ((2, 72), 4898, (72, 1), 4610, (72, 1)),
    ((2, 72), 4898, (72, 1), 4754, (72, 1)),
    ((2, 72), 5042, (72, 1), 8, (1, 0)),
    ((2, 72), 5042, (72, 1), 4322, (72, 1)),
    ((2, 72), 5042, (72, 1), 4466, (72, 1)),
    ((2, 72), 5042, (72, 1), 4610, (72, 1)),
    ((2, 72), 5186, (1, 0), 5042, (72, 1)),
    ((2, 72), 5188, (1, 0), 4898, (72, 1)),
    ((2,), 5190, (1,), 5186, (1,)),
    ((2,), 5190, (1,), 5188, (1,)),
    ((2, 4, 72), 5192, (288, 72, 1), 11, (1, 0, 0)),
    ((2, 4, 72), 5192, (288, 72, 1), 4, (0, 1, 0)),
    ((2, 4, 72), 5192, (288, 72, 1), 8, (1, 0, 0)),
    ((2, 4, 72), 5192, (288, 72, 1), 10, (0, 0, 0)),
    ((2, 4, 72), 5192, (288, 72, 1), 5114, (0, 0, 1)),
    ((2, 4, 72), 5192, (288, 72, 1), 4970, (0, 0, 1)),
    ((2, 4, 72), 5192, (288, 72, 1), 5191, (0, 0, 0)),
    ((2, 4, 72), 5192, (288, 72, 1), 5042, (0, 0, 1)),
    ((2, 4, 72), 5192, (288, 72, 1), 4898, (0, 0, 1)),
    ((2, 4, 72), 5192, (288, 72, 1), 5190, (0, 0, 0)),
    ((2, 4, 72), 0, (288, 72, 1), 5192, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 5192, (288, 72, 1)),
    ((2, 4, 72), 576, (288, 72, 1), 28, (0, 0, 0)),
    ((2, 4, 72), 576, (288, 72, 1), 5192, (288, 72, 1)),
    ((2, 4, 72), 1152, (288, 72, 1), 28, (0, 0, 0)),
    ((2, 4, 72), 1152, (288, 72, 1), 14, (1, 0, 0)),
    ((2, 4, 72), 1152, (288, 72, 1), 13, (0, 0, 0)),
    ((2, 4, 72), 2880, (288, 72, 1), 14, (1, 0, 0)),
    ((2, 4, 72), 2880, (288, 72, 1), 13, (0, 0, 0)),
    ((2, 4, 72), 0, (288, 72, 1), 14, (1, 0, 0)),
    ((2, 4, 72), 0, (288, 72, 1), 13, (0, 0, 0)),
    ((2, 4, 72), 1152, (288, 72, 1), 17, (0, 0, 0)),
    ((2, 4, 72), 1728, (288, 72, 1), 17, (0, 0, 0)),
    ((2, 4, 72), 1728, (288, 72, 1), 18, (0, 0, 0)),
    ((2, 4, 72), 2880, (288, 72, 1), 18, (0, 0, 0)),
    ((2, 4, 72), 1728, (288, 72, 1), 19, (1, 0, 0)),
    ((2, 4, 72), 2304, (288, 72, 1), 19, (1, 0, 0)),
    ((2, 4, 72), 2304, (288, 72, 1), 18, (0, 0, 0)),
    ((2, 4, 72), 2304, (288, 72, 1), 23, (0, 0, 0)),
    ((2, 4, 72), 2880, (288, 72, 1), 23, (0, 0, 0)),
    ((2, 4, 72), 2304, (288, 72, 1), 21, (0, 0, 0)),
    ((2, 4, 72), 3456, (288, 72, 1), 21, (0, 0, 0)),
    ((2, 4, 72), 2880, (288, 72, 1), 16, (0, 0, 0)),
    ((2, 4, 72), 0, (288, 72, 1), 16, (0, 0, 0)),
    ((2, 4, 72), 3456, (288, 72, 1), 22, (0, 0, 0)),
    ((2, 4), 0, (288, 72), 24, (1, 0)),
    ((2, 4), 0, (288, 72), 0, (0, 1)),
    ((2, 4), 576, (288, 72), 24, (1, 0)),
    ((2, 4), 576, (288, 72), 0, (0, 1)),
    ((2,), 4032, (1,), 21, (0,)),
)
