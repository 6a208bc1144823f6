"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (2009.0, 2019.0), initial(p), jac=jac, args=(p,))

The spec starts at equilibrium, but initial(p) gives its declared values. To reach that start, integrate from them with
the time held still, as lambda _, y: rhs(2009.0, y, p), until they settle.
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


TITLE = 'Gonorrhoea in men who have sex with men in England, and a vaccine'
START = 2009.0  # the time of the initial state
STATES = (*_elements('U', ('low', 'high'), ('unvaccinated', 'vaccinated')), *_elements('A', ('low', 'high'), ('unvaccinated', 'vaccinated')), *_elements('Y', ('low', 'high'), ('unvaccinated', 'vaccinated')), 'infections', 'diagnoses', 'with_symptoms', 'attendances', 'vaccinations')
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'men': (0, (2,), None, ''),
    'partners': (2, (2,), None, 'new partners a year, in 2009'),
    'testing': (4, (2,), None, 'relative rate of screening'),
    'clearance': (6, (), None, 'rate of clearing an infection without symptoms'),
    'care': (7, (), None, 'rate of being treated for symptoms'),
    'turnover': (8, (), None, 'rate of joining and leaving the population'),
    'efficacy': (9, (), None, 'share of infections that the vaccine prevents'),
    'waning': (10, (), None, 'rate of losing its protection'),
    'offered': (11, (2,), None, 'share of screened men who are vaccinated, from 2025'),
    'beta': (13, (), None, 'chance that an infected partner infects'),
    'contact_rise': (14, (), None, "yearly rise in partners, as a share of 2009's"),
    'screening': (15, (), None, 'screens a year for a man at low risk, in 2009'),
    'screening_rise': (16, (), None, 'yearly rise in that rate'),
    'symptoms': (17, (), None, 'share of infections that have symptoms'),
    'noise_diagnosed': (18, (), None, "relative error of a year's diagnoses"),
    'noise_attended': (19, (), None, "relative error of a year's attendances"),
    'rho': (20, (), None, "correlation among the cases of a year's sample"),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(34)
    p[0:2] = [510000.0, 90000.0]  # men
    p[2:4] = [1.0, 10.0]  # partners
    p[4:6] = [1.0, 4.0]  # testing
    p[6] = 1.5  # clearance
    p[7] = 26.0  # care
    p[8] = 0.025  # turnover
    p[9] = 0.3  # efficacy
    p[10] = 0.25  # waning
    p[11:13] = 0.0  # offered
    p[13] = 0.35  # beta
    p[14] = 0.06  # contact_rise
    p[15] = 0.05  # screening
    p[16] = 0.02  # screening_rise
    p[17] = 0.23  # symptoms
    p[18] = 0.2  # noise_diagnosed
    p[19] = 0.06  # noise_attended
    p[20] = 0.005  # rho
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


def initial(p, t=2009.0):
    """The declared initial values, and not the equilibrium at which the spec starts."""
    y = np.zeros(17)
    _initial(float(t), y, p, np.empty(12), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 17 or len(p) < 34:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 17:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(16), out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(17)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (17, 17):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 17, 31, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((17, 17))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(17, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(229), np.empty((17, 21))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(16), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 21, 29, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(1)
    _outputs(t, _checked(y, p), p, np.empty(4), out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 17), numba.carray(p, size), numba.carray(out, 17))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    testing = p[4:6]
    screening = p[15]
    screening_rise = p[16]
    screened = w[0:2]
    offered = p[11:13]
    uptake = w[10:12]
    A = y[4:8]
    sum = w[2:4]
    Y = y[8:12]
    sum2 = w[4:6]
    partners = p[2:4]
    per_sum = p[25]
    beta = p[13]
    protection = p[21:23]
    contact_rise = p[14]
    force = w[6:10]
    clearance = p[6]
    care = p[7]
    U = y[0:4]
    symptoms = p[17]
    waning = p[10]
    fixed = p[29:33]
    turnover = p[8]
    dU = out[0:4]
    dA = out[4:8]
    dY = out[8:12]
    sum3 = w[12:14]
    sum4 = w[14:16]
    elapsed = smaller(t, 2020.0) - 2009.0
    for i_risk in range(2):
        screened[i_risk] = (screening + screening_rise * elapsed) * testing[i_risk]
        uptake[i_risk] = where(t >= 2025.0, offered[i_risk] * screened[i_risk], 0.0)
    for i_risk in range(2):
        total = 0.0
        total2 = 0.0
        for i_status in range(2):
            total += A[2 * i_risk + i_status]
            total2 += Y[2 * i_risk + i_status]
        sum[i_risk] = total
        sum2[i_risk] = total2
    total = 0.0
    for i_risk in range(2):
        total += partners[i_risk] * sum[i_risk] + partners[i_risk] * sum2[i_risk]
    sum5 = total
    met = times_or_zero(sum5, per_sum)
    for i_risk in range(2):
        for i_status in range(2):
            force[2 * i_risk + i_status] = beta * met * (1.0 + contact_rise * elapsed) * partners[i_risk] * (1.0 - protection[i_status])
            shared = (clearance + screened[i_risk]) * A[2 * i_risk + i_status]
            shared2 = care * Y[2 * i_risk + i_status]
            shared3 = force[2 * i_risk + i_status] * U[2 * i_risk + i_status]
            shared4 = symptoms * shared3
            shared5 = (1.0 - symptoms) * shared3
            shared6 = waning * U[2 * i_risk + 1]
            shared7 = uptake[i_risk] * U[2 * i_risk]
            dU[2 * i_risk + i_status] = fixed[2 * i_risk + i_status] + shared + shared2 + where(i_status == 0, shared6, 0.0) + where(i_status == 0, -shared7, 0.0) + where(i_status == 1, shared7, 0.0) + where(i_status == 1, -shared6, 0.0) - shared4 - shared5 - turnover * U[2 * i_risk + i_status]  # U'
            shared8 = waning * A[2 * i_risk + 1]
            dA[2 * i_risk + i_status] = shared5 + where(i_status == 0, shared8, 0.0) + where(i_status == 1, -shared8, 0.0) - shared - turnover * A[2 * i_risk + i_status]  # A'
            shared9 = waning * Y[2 * i_risk + 1]
            dY[2 * i_risk + i_status] = shared4 + where(i_status == 0, shared9, 0.0) + where(i_status == 1, -shared9, 0.0) - shared2 - turnover * Y[2 * i_risk + i_status]  # Y'
    for i_risk in range(2):
        total = 0.0
        total2 = 0.0
        for i_status in range(2):
            total += force[2 * i_risk + i_status] * U[2 * i_risk + i_status]
            total2 += U[2 * i_risk + i_status]
        sum3[i_risk] = total
        sum4[i_risk] = total2
    total = 0.0
    total2 = 0.0
    total3 = 0.0
    total4 = 0.0
    total5 = 0.0
    for i_risk in range(2):
        total += sum3[i_risk]
        shared10 = care * sum2[i_risk] + screened[i_risk] * sum[i_risk]
        total2 += shared10
        total3 += sum2[i_risk]
        total4 += shared10 + screened[i_risk] * sum4[i_risk]
        total5 += uptake[i_risk] * U[2 * i_risk]
    sum6 = total
    sum7 = total2
    sum8 = total3
    sum9 = total4
    sum10 = total5
    out[12] = sum6  # infections'
    out[13] = sum7  # diagnoses'
    out[14] = care * sum8  # with_symptoms'
    out[15] = sum9  # attendances'
    out[16] = sum10  # vaccinations'


@jit
def _jacobian(t, y, p, w, out):
    testing = p[4:6]
    screening = p[15]
    screening_rise = p[16]
    screened = w[0:2]
    offered = p[11:13]
    uptake = w[10:12]
    partners = p[2:4]
    care = p[7]
    waning = p[10]
    A = y[4:8]
    sum = w[2:4]
    Y = y[8:12]
    sum2 = w[4:6]
    per_sum = p[25]
    beta = p[13]
    protection = p[21:23]
    contact_rise = p[14]
    force = w[6:10]
    U = y[0:4]
    fixed = p[26]
    symptoms = p[17]
    turnover = p[8]
    clearance = p[6]
    elapsed = smaller(t, 2020.0) - 2009.0
    for i_risk in range(2):
        screened[i_risk] = (screening + screening_rise * elapsed) * testing[i_risk]
        uptake[i_risk] = where(t >= 2025.0, offered[i_risk] * screened[i_risk], 0.0)
        out[i_risk + 8] = partners[i_risk]  # ∂sum/∂sum
        out[i_risk + 10] = partners[i_risk]  # ∂sum/∂sum
        out[i_risk + 20] = 1.0  # ∂sum/∂sum
        out[i_risk + 22] = care  # ∂sum/∂sum
        out[i_risk + 24] = screened[i_risk]  # ∂sum/∂sum
        out[i_risk + 26] = 1.0  # ∂sum/∂sum
        out[i_risk + 32] = care  # ∂sum/∂sum
        out[i_risk + 34] = screened[i_risk]  # ∂sum/∂sum
        out[i_risk + 36] = screened[i_risk]  # ∂sum/∂sum
        out[i_risk + 38] = uptake[i_risk]  # ∂sum/∂U
        out[i_risk + 80] = -uptake[i_risk]  # ∂U'/∂U
        out[i_risk + 82] = uptake[i_risk]  # ∂U'/∂U
        out[i_risk + 84] = -waning  # ∂U'/∂U
        out[i_risk + 86] = waning  # ∂U'/∂U
        out[i_risk + 88] = -waning  # ∂A'/∂A
        out[i_risk + 90] = waning  # ∂A'/∂A
        out[i_risk + 92] = -waning  # ∂Y'/∂Y
        out[i_risk + 94] = waning  # ∂Y'/∂Y
    for i_risk in range(2):
        total = 0.0
        total2 = 0.0
        for i_status in range(2):
            total += A[2 * i_risk + i_status]
            total2 += Y[2 * i_risk + i_status]
        sum[i_risk] = total
        sum2[i_risk] = total2
    total = 0.0
    for i_risk in range(2):
        total += partners[i_risk] * sum[i_risk] + partners[i_risk] * sum2[i_risk]
    sum3 = total
    met = times_or_zero(sum3, per_sum)
    out[96] = 1.0  # ∂infections'/∂sum
    out[97] = 1.0  # ∂diagnoses'/∂sum
    out[98] = care  # ∂with_symptoms'/∂sum
    out[99] = 1.0  # ∂attendances'/∂sum
    out[100] = 1.0  # ∂vaccinations'/∂sum
    for i_risk in range(2):
        for i_status in range(2):
            shared = beta * (1.0 + contact_rise * elapsed) * partners[i_risk] * (1.0 - protection[i_status])
            force[2 * i_risk + i_status] = met * shared
            out[2 * i_risk + i_status] = 1.0  # ∂sum/∂A
            out[2 * i_risk + i_status + 4] = 1.0  # ∂sum/∂Y
            shared2 = fixed * U[2 * i_risk + i_status] * shared
            out[2 * i_risk + i_status + 12] = shared2  # ∂sum/∂sum
            out[2 * i_risk + i_status + 16] = force[2 * i_risk + i_status]  # ∂sum/∂U
            out[2 * i_risk + i_status + 28] = 1.0  # ∂sum/∂U
            shared3 = symptoms * shared2
            shared4 = 1.0 - symptoms
            shared5 = shared4 * shared2
            out[2 * i_risk + i_status + 40] = -(shared3 + shared5)  # ∂U'/∂sum
            shared6 = symptoms * force[2 * i_risk + i_status]
            shared7 = shared4 * force[2 * i_risk + i_status]
            out[2 * i_risk + i_status + 44] = -(turnover + shared6 + shared7)  # ∂U'/∂U
            out[2 * i_risk + i_status + 48] = shared5  # ∂A'/∂sum
            out[2 * i_risk + i_status + 52] = shared7  # ∂A'/∂U
            out[2 * i_risk + i_status + 56] = shared3  # ∂Y'/∂sum
            out[2 * i_risk + i_status + 60] = shared6  # ∂Y'/∂U
            shared8 = clearance + screened[i_risk]
            out[2 * i_risk + i_status + 64] = -(turnover + shared8)  # ∂A'/∂A
            out[2 * i_risk + i_status + 68] = shared8  # ∂U'/∂A
            out[2 * i_risk + i_status + 72] = -(turnover + care)  # ∂Y'/∂Y
            out[2 * i_risk + i_status + 76] = care  # ∂U'/∂Y


@jit
def _parameter_jacobian_1(t, y, p, w, out):
    testing = p[4:6]
    screening = p[15]
    screening_rise = p[16]
    screened = w[1:3]
    A = y[4:8]
    sum = w[3:5]
    Y = y[8:12]
    sum2 = w[5:7]
    U = y[0:4]
    sum3 = w[14:16]
    partners = p[2:4]
    per_sum = p[25]
    protection = p[21:23]
    contact_rise = p[14]
    beta = p[13]
    force = w[9:13]
    fixed = p[27:29]
    fixed2 = p[26]
    symptoms = p[17]
    w[0] = smaller(t, 2020.0) - 2009.0
    for i_risk in range(2):
        screened[i_risk] = (screening + screening_rise * w[0]) * testing[i_risk]
    for i_risk in range(2):
        total = 0.0
        total2 = 0.0
        total3 = 0.0
        for i_status in range(2):
            total += A[2 * i_risk + i_status]
            total2 += Y[2 * i_risk + i_status]
            total3 += U[2 * i_risk + i_status]
        sum[i_risk] = total
        sum2[i_risk] = total2
        sum3[i_risk] = total3
    total = 0.0
    total2 = 0.0
    for i_risk in range(2):
        total += partners[i_risk] * sum[i_risk] + partners[i_risk] * sum2[i_risk]
        total2 += sum2[i_risk]
    w[7] = total
    w[13] = total2
    w[8] = times_or_zero(w[7], per_sum)
    out[224] = 1.0  # ∂infections'/∂sum
    out[225] = 1.0  # ∂diagnoses'/∂sum
    out[226] = w[13]  # ∂with_symptoms'/∂care
    out[227] = 1.0  # ∂attendances'/∂sum
    out[228] = 1.0  # ∂vaccinations'/∂sum
    for i_risk in range(2):
        for i_status in range(2):
            shared = 1.0 - protection[i_status]
            shared2 = 1.0 + contact_rise * w[0]
            shared3 = w[8] * shared2 * partners[i_risk] * shared
            force[2 * i_risk + i_status] = beta * shared3
            shared4 = U[2 * i_risk + i_status] * shared3
            out[2 * i_risk + i_status + 6] = shared4  # ∂sum/∂beta
            shared5 = beta * w[8] * U[2 * i_risk + i_status] * shared
            shared6 = shared2 * shared5
            out[2 * i_risk + i_status + 10] = shared6  # ∂sum/∂partners
            shared7 = w[0] * partners[i_risk] * shared5
            out[2 * i_risk + i_status + 14] = shared7  # ∂sum/∂contact_rise
            shared8 = beta * shared2 * partners[i_risk] * U[2 * i_risk + i_status]
            shared9 = w[8] * fixed[i_status] * shared8
            out[2 * i_risk + i_status + 18] = -shared9  # ∂sum/∂efficacy
            shared10 = fixed2 * shared * shared8
            out[2 * i_risk + i_status + 22] = shared10  # ∂sum/∂sum
            shared11 = times_or_zero(w[7], per_sum) * shared10
            out[2 * i_risk + i_status + 26] = -shared11  # ∂sum/∂sum
            out[2 * i_risk + i_status + 56] = 0.0  # ∂U'/∂symptoms
            shared12 = symptoms * shared4
            shared13 = 1.0 - symptoms
            shared14 = shared13 * shared4
            out[2 * i_risk + i_status + 60] = -(shared12 + shared14)  # ∂U'/∂beta
            shared15 = symptoms * shared6
            shared16 = shared13 * shared6
            out[2 * i_risk + i_status + 64] = -(shared15 + shared16)  # ∂U'/∂partners
            shared17 = symptoms * shared7
            shared18 = shared13 * shared7
            out[2 * i_risk + i_status + 68] = -(shared17 + shared18)  # ∂U'/∂contact_rise
            shared19 = symptoms * shared9
            shared20 = shared13 * shared9
            out[2 * i_risk + i_status + 72] = shared19 + shared20  # ∂U'/∂efficacy
            shared21 = symptoms * shared10
            shared22 = shared13 * shared10
            out[2 * i_risk + i_status + 76] = -(shared21 + shared22)  # ∂U'/∂sum
            shared23 = symptoms * shared11
            shared24 = shared13 * shared11
            out[2 * i_risk + i_status + 80] = shared23 + shared24  # ∂U'/∂sum
            shared25 = U[2 * i_risk + i_status] * force[2 * i_risk + i_status]
            out[2 * i_risk + i_status + 84] = -shared25  # ∂A'/∂symptoms
            out[2 * i_risk + i_status + 88] = shared14  # ∂A'/∂beta
            out[2 * i_risk + i_status + 92] = shared16  # ∂A'/∂partners
            out[2 * i_risk + i_status + 96] = shared18  # ∂A'/∂contact_rise
            out[2 * i_risk + i_status + 100] = -shared20  # ∂A'/∂efficacy
            out[2 * i_risk + i_status + 104] = shared22  # ∂A'/∂sum
            out[2 * i_risk + i_status + 108] = -shared24  # ∂A'/∂sum
            out[2 * i_risk + i_status + 112] = shared25  # ∂Y'/∂symptoms
            out[2 * i_risk + i_status + 116] = shared12  # ∂Y'/∂beta
            out[2 * i_risk + i_status + 120] = shared15  # ∂Y'/∂partners
            out[2 * i_risk + i_status + 124] = shared17  # ∂Y'/∂contact_rise
            out[2 * i_risk + i_status + 128] = -shared19  # ∂Y'/∂efficacy
            out[2 * i_risk + i_status + 132] = shared21  # ∂Y'/∂sum
            out[2 * i_risk + i_status + 136] = -shared23  # ∂Y'/∂sum
            out[2 * i_risk + i_status + 140] = -A[2 * i_risk + i_status]  # ∂A'/∂clearance
            shared26 = (screening + w[0] * screening_rise) * A[2 * i_risk + i_status]
            out[2 * i_risk + i_status + 144] = -shared26  # ∂A'/∂testing
            shared27 = testing[i_risk] * A[2 * i_risk + i_status]
            out[2 * i_risk + i_status + 148] = -shared27  # ∂A'/∂screening
            shared28 = w[0] * shared27
            out[2 * i_risk + i_status + 152] = -shared28  # ∂A'/∂screening_rise
            out[2 * i_risk + i_status + 156] = A[2 * i_risk + i_status]  # ∂U'/∂clearance
            out[2 * i_risk + i_status + 160] = shared26  # ∂U'/∂testing
            out[2 * i_risk + i_status + 164] = shared27  # ∂U'/∂screening
            out[2 * i_risk + i_status + 168] = shared28  # ∂U'/∂screening_rise
            out[2 * i_risk + i_status + 172] = -Y[2 * i_risk + i_status]  # ∂Y'/∂care
            out[2 * i_risk + i_status + 176] = Y[2 * i_risk + i_status]  # ∂U'/∂care
            out[2 * i_risk + i_status + 212] = -U[2 * i_risk + i_status]  # ∂U'/∂turnover
            out[2 * i_risk + i_status + 216] = -A[2 * i_risk + i_status]  # ∂A'/∂turnover


@jit
def _parameter_jacobian_2(t, y, p, w, out):
    sum = w[3:5]
    sum2 = w[5:7]
    men = p[0:2]
    partners = p[2:4]
    screening = p[15]
    screening_rise = p[16]
    testing = p[4:6]
    sum3 = w[14:16]
    U = y[0:4]
    screened = w[1:3]
    offered = p[11:13]
    A = y[4:8]
    Y = y[8:12]
    turnover = p[8]
    for i_risk in range(2):
        out[i_risk] = sum[i_risk] + sum2[i_risk]  # ∂sum/∂partners
        out[i_risk + 2] = men[i_risk]  # ∂sum/∂partners
        out[i_risk + 4] = partners[i_risk]  # ∂sum/∂men
        out[i_risk + 30] = 1.0  # ∂sum/∂sum
        out[i_risk + 32] = sum2[i_risk]  # ∂sum/∂care
        shared = screening + screening_rise * w[0]
        out[i_risk + 34] = shared * sum[i_risk]  # ∂sum/∂testing
        shared2 = sum[i_risk] * testing[i_risk]
        out[i_risk + 36] = shared2  # ∂sum/∂screening
        out[i_risk + 38] = w[0] * shared2  # ∂sum/∂screening_rise
        out[i_risk + 40] = sum2[i_risk]  # ∂sum/∂care
        shared3 = sum[i_risk] + sum3[i_risk]
        out[i_risk + 42] = shared * shared3  # ∂sum/∂testing
        shared4 = testing[i_risk] * shared3
        out[i_risk + 44] = shared4  # ∂sum/∂screening
        out[i_risk + 46] = w[0] * shared4  # ∂sum/∂screening_rise
        shared5 = where(t >= 2025.0, 1.0, 0.0)
        shared6 = U[2 * i_risk] * where(shared5 != 0.0, screened[i_risk], 0.0)
        out[i_risk + 48] = shared6  # ∂sum/∂offered
        shared7 = where(shared5 != 0.0, offered[i_risk], 0.0)
        shared8 = U[2 * i_risk] * times_or_zero(shared7, shared)
        out[i_risk + 50] = shared8  # ∂sum/∂testing
        shared9 = U[2 * i_risk] * times_or_zero(shared7, testing[i_risk])
        out[i_risk + 52] = shared9  # ∂sum/∂screening
        shared10 = U[2 * i_risk] * times_or_zero(shared7, w[0] * testing[i_risk])
        out[i_risk + 54] = shared10  # ∂sum/∂screening_rise
        out[i_risk + 180] = -shared6  # ∂U'/∂offered
        out[i_risk + 182] = -shared8  # ∂U'/∂testing
        out[i_risk + 184] = -shared9  # ∂U'/∂screening
        out[i_risk + 186] = -shared10  # ∂U'/∂screening_rise
        out[i_risk + 188] = shared6  # ∂U'/∂offered
        out[i_risk + 190] = shared8  # ∂U'/∂testing
        out[i_risk + 192] = shared9  # ∂U'/∂screening
        out[i_risk + 194] = shared10  # ∂U'/∂screening_rise
        out[i_risk + 196] = -U[2 * i_risk + 1]  # ∂U'/∂waning
        out[i_risk + 198] = U[2 * i_risk + 1]  # ∂U'/∂waning
        out[i_risk + 200] = -A[2 * i_risk + 1]  # ∂A'/∂waning
        out[i_risk + 202] = A[2 * i_risk + 1]  # ∂A'/∂waning
        out[i_risk + 204] = -Y[2 * i_risk + 1]  # ∂Y'/∂waning
        out[i_risk + 206] = Y[2 * i_risk + 1]  # ∂Y'/∂waning
        out[i_risk + 208] = men[i_risk]  # ∂U'/∂turnover
        out[i_risk + 210] = turnover  # ∂U'/∂men
    for i_risk in range(2):
        for i_status in range(2):
            out[2 * i_risk + i_status + 220] = -Y[2 * i_risk + i_status]  # ∂Y'/∂turnover


@jit
def _parameter_jacobian(t, y, p, w, out):
    _parameter_jacobian_1(t, y, p, w, out)
    _parameter_jacobian_2(t, y, p, w, out)


@jit
def _outputs(t, y, p, w, out):
    A = y[4:8]
    sum = w[0:2]
    Y = y[8:12]
    sum2 = w[2:4]
    per_sum = p[33]
    for i_risk in range(2):
        total = 0.0
        total2 = 0.0
        for i_status in range(2):
            total += A[2 * i_risk + i_status]
            total2 += Y[2 * i_risk + i_status]
        sum[i_risk] = total
        sum2[i_risk] = total2
    total = 0.0
    for i_risk in range(2):
        total += sum[i_risk] + sum2[i_risk]
    sum3 = total
    prevalence = times_or_zero(sum3, per_sum)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    men = p[0:2]
    U = w[0:4]
    A = w[4:8]
    Y = w[8:12]
    for i_risk in range(2):
        for i_status in range(2):
            U[2 * i_risk + i_status] = where(i_status == 0, 0.98 * men[i_risk], 0.0)
            A[2 * i_risk + i_status] = where(i_status == 0, 0.02 * men[i_risk], 0.0)
            Y[2 * i_risk + i_status] = 0.0
    for k in range(2):
        for k2 in range(2):
            out[2 * k + k2] = U[2 * k + k2]  # U
            out[2 * k + k2 + 4] = A[2 * k + k2]  # A
            out[2 * k + k2 + 8] = Y[2 * k + k2]  # Y


@jit
def _derive(t, y, p, w, out):
    protection = out[21:23]
    fixed = out[27:29]
    partners = out[2:4]
    men = out[0:2]
    fixed2 = out[29:33]
    for i_status in range(2):
        protection[i_status] = where(i_status == 1, out[9], 0.0)  # protection
        fixed[i_status] = where(i_status == 1, 1.0, 0.0)  # fixed
    total = 0.0
    total2 = 0.0
    for i_risk in range(2):
        total += partners[i_risk] * men[i_risk]
        total2 += men[i_risk]
    out[23] = total
    out[24] = total2
    out[25] = ratio(1.0, out[23])  # per_sum
    out[26] = finite_or_zero(1.0 / out[23])  # fixed
    out[33] = ratio(1.0, out[24])  # per_sum
    for i_risk in range(2):
        for i_status in range(2):
            fixed2[2 * i_risk + i_status] = where(i_status == 0, out[8] * men[i_risk], 0.0)  # fixed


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
def smaller(a, b):
    """It is undefined if either is."""
    return where((a < b) | (a != a), a, b)


@helper
def times_or_zero(a, b):
    """a * b, which is 0 where a is, even if b is undefined."""
    return where(a == 0.0, 0.0, a * b)


@jit
def _jacobian_entries(t, y, p):
    values = np.empty(101)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(12), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (4 <= k < 8 or 8 <= k < 12)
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


SPARSE_SIZE = 31
_ROWS, _COLUMNS = _entries(
    ((2, 2), 17, (1, 0), 4, (2, 1)),
    ((2, 2), 19, (1, 0), 8, (2, 1)),
    ((2,), 21, (0,), 17, (1,)),
    ((2,), 21, (0,), 19, (1,)),
    ((2, 2), 22, (1, 0), 21, (0, 0)),
    ((2, 2), 22, (1, 0), 0, (2, 1)),
    ((2,), 24, (0,), 22, (1,)),
    ((2,), 25, (0,), 19, (1,)),
    ((2,), 25, (0,), 17, (1,)),
    ((2,), 26, (0,), 19, (1,)),
    ((2, 2), 27, (1, 0), 0, (2, 1)),
    ((2,), 29, (0,), 19, (1,)),
    ((2,), 29, (0,), 27, (1,)),
    ((2,), 29, (0,), 17, (1,)),
    ((2,), 30, (0,), 0, (2,)),
    ((2, 2), 0, (2, 1), 21, (0, 0)),
    ((2, 2), 0, (2, 1), 0, (2, 1)),
    ((2, 2), 4, (2, 1), 21, (0, 0)),
    ((2, 2), 4, (2, 1), 0, (2, 1)),
    ((2, 2), 8, (2, 1), 21, (0, 0)),
    ((2, 2), 8, (2, 1), 0, (2, 1)),
    ((2, 2), 4, (2, 1), 4, (2, 1)),
    ((2, 2), 0, (2, 1), 4, (2, 1)),
    ((2, 2), 8, (2, 1), 8, (2, 1)),
    ((2, 2), 0, (2, 1), 8, (2, 1)),
    ((2,), 0, (2,), 0, (2,)),
    ((2,), 1, (2,), 0, (2,)),
    ((2,), 1, (2,), 1, (2,)),
    ((2,), 0, (2,), 1, (2,)),
    ((2,), 5, (2,), 5, (2,)),
    ((2,), 4, (2,), 5, (2,)),
    ((2,), 9, (2,), 9, (2,)),
    ((2,), 8, (2,), 9, (2,)),
    ((), 12, (), 24, ()),
    ((), 13, (), 25, ()),
    ((), 14, (), 26, ()),
    ((), 15, (), 29, ()),
    ((), 16, (), 30, ()),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2,), 21, (0,), 2, (1,)),
    ((2,), 22, (0,), 2, (1,)),
    ((2,), 22, (0,), 0, (1,)),
    ((2, 2), 23, (1, 0), 13, (0, 0)),
    ((2, 2), 23, (1, 0), 2, (1, 0)),
    ((2, 2), 23, (1, 0), 14, (0, 0)),
    ((2, 2), 23, (1, 0), 9, (0, 0)),
    ((2, 2), 23, (1, 0), 21, (0, 0)),
    ((2, 2), 23, (1, 0), 22, (0, 0)),
    ((2,), 25, (0,), 23, (1,)),
    ((2,), 26, (0,), 7, (0,)),
    ((2,), 26, (0,), 4, (1,)),
    ((2,), 26, (0,), 15, (0,)),
    ((2,), 26, (0,), 16, (0,)),
    ((2,), 27, (0,), 7, (0,)),
    ((2,), 27, (0,), 4, (1,)),
    ((2,), 27, (0,), 15, (0,)),
    ((2,), 27, (0,), 16, (0,)),
    ((2,), 28, (0,), 11, (1,)),
    ((2,), 28, (0,), 4, (1,)),
    ((2,), 28, (0,), 15, (0,)),
    ((2,), 28, (0,), 16, (0,)),
    ((2, 2), 0, (2, 1), 17, (0, 0)),
    ((2, 2), 0, (2, 1), 13, (0, 0)),
    ((2, 2), 0, (2, 1), 2, (1, 0)),
    ((2, 2), 0, (2, 1), 14, (0, 0)),
    ((2, 2), 0, (2, 1), 9, (0, 0)),
    ((2, 2), 0, (2, 1), 21, (0, 0)),
    ((2, 2), 0, (2, 1), 22, (0, 0)),
    ((2, 2), 4, (2, 1), 17, (0, 0)),
    ((2, 2), 4, (2, 1), 13, (0, 0)),
    ((2, 2), 4, (2, 1), 2, (1, 0)),
    ((2, 2), 4, (2, 1), 14, (0, 0)),
    ((2, 2), 4, (2, 1), 9, (0, 0)),
    ((2, 2), 4, (2, 1), 21, (0, 0)),
    ((2, 2), 4, (2, 1), 22, (0, 0)),
    ((2, 2), 8, (2, 1), 17, (0, 0)),
    ((2, 2), 8, (2, 1), 13, (0, 0)),
    ((2, 2), 8, (2, 1), 2, (1, 0)),
    ((2, 2), 8, (2, 1), 14, (0, 0)),
    ((2, 2), 8, (2, 1), 9, (0, 0)),
    ((2, 2), 8, (2, 1), 21, (0, 0)),
    ((2, 2), 8, (2, 1), 22, (0, 0)),
    ((2, 2), 4, (2, 1), 6, (0, 0)),
    ((2, 2), 4, (2, 1), 4, (1, 0)),
    ((2, 2), 4, (2, 1), 15, (0, 0)),
    ((2, 2), 4, (2, 1), 16, (0, 0)),
    ((2, 2), 0, (2, 1), 6, (0, 0)),
    ((2, 2), 0, (2, 1), 4, (1, 0)),
    ((2, 2), 0, (2, 1), 15, (0, 0)),
    ((2, 2), 0, (2, 1), 16, (0, 0)),
    ((2, 2), 8, (2, 1), 7, (0, 0)),
    ((2, 2), 0, (2, 1), 7, (0, 0)),
    ((2,), 0, (2,), 11, (1,)),
    ((2,), 0, (2,), 4, (1,)),
    ((2,), 0, (2,), 15, (0,)),
    ((2,), 0, (2,), 16, (0,)),
    ((2,), 1, (2,), 11, (1,)),
    ((2,), 1, (2,), 4, (1,)),
    ((2,), 1, (2,), 15, (0,)),
    ((2,), 1, (2,), 16, (0,)),
    ((2,), 1, (2,), 10, (0,)),
    ((2,), 0, (2,), 10, (0,)),
    ((2,), 5, (2,), 10, (0,)),
    ((2,), 4, (2,), 10, (0,)),
    ((2,), 9, (2,), 10, (0,)),
    ((2,), 8, (2,), 10, (0,)),
    ((2,), 0, (2,), 8, (0,)),
    ((2,), 0, (2,), 0, (1,)),
    ((2, 2), 0, (2, 1), 8, (0, 0)),
    ((2, 2), 4, (2, 1), 8, (0, 0)),
    ((2, 2), 8, (2, 1), 8, (0, 0)),
    ((), 12, (), 25, ()),
    ((), 13, (), 26, ()),
    ((), 14, (), 7, ()),
    ((), 15, (), 27, ()),
    ((), 16, (), 28, ()),
)
