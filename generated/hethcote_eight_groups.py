"""Kernels that stdlang compiled from a spec. To change them, edit the spec and compile it again.

    p = parameters()
    solve_ivp(rhs, (0, 10), initial(p), jac=jac, args=(p,))
"""

import functools
import itertools
import unicodedata

import numba
import numpy as np

log = np.log
power = np.power

jit = numba.njit(error_model="numpy", fastmath={"contract"})
helper = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


def _elements(name, *groups):
    return (f"{name}[{','.join(map(str, labels))}]" for labels in itertools.product(*groups))


TITLE = 'Gonorrhoea by sex, activity and symptoms'
STATES = (*_elements('S', ('f', 'm'), ('high', 'low'), ('symptomatic', 'silent')), *_elements('I', ('f', 'm'), ('high', 'low'), ('symptomatic', 'silent')))
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'size': (0, (2, 2), None, ''),
    'partners': (4, (2, 2), None, 'wanted per day'),
    'share': (8, (2, 2), None, 'of people whose infection takes this course'),
    'd': (12, (2, 2), None, 'days infectious'),
    'q': (16, (2,), None, 'chance that an infective of this sex transmits'),
    'theta': (18, (), None, "how far women's wishes decide"),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(137)
    p[0:4] = [1000.0, 49000.0, 1200.0, 48000.0]  # size
    p[4:8] = [0.24, 0.016, 0.2, 0.018]  # partners
    p[8:12] = [0.4, 0.6, 0.9, 0.1]  # share
    p[12:16] = [10.0, 100.0, 8.0, 100.0]  # d
    p[16:18] = [0.5, 0.9]  # q
    p[18] = 0.5  # theta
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
    y = np.zeros(16)
    _initial(float(t), y, p, np.empty(16), y)
    return y


@helper
def _checked(y, p):
    if len(y) != 16 or len(p) < 137:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 16:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, np.empty(20), out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(16)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (16, 16):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 16, 24, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((16, 16))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(16, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(164), np.empty((16, 19))
    _parameter_jacobian(t, _checked(y, p), p, np.empty(16), values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 19, 41, out)
    return out


@jit
def outputs(t, y, p):
    """The values of OUTPUTS."""
    out = np.empty(1)
    _outputs(t, _checked(y, p), p, np.empty(6), out)
    return out


@functools.cache
def rhs_cfunc():
    """A C function (t, y*, out*, p*); its `.address` is what numbalsoda takes."""
    pointer, size = numba.types.CPointer(numba.float64), len(parameters())

    @numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer), error_model="numpy")
    def function(t, y, out, p):
        rhs_into(t, numba.carray(y, 16), numba.carray(p, size), numba.carray(out, 16))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    I = y[8:16]
    sum = w[0:4]
    fixed = p[44:48]
    infectious = w[4:8]
    offered = w[8:12]
    p_ = p[33:41]
    sum2 = w[12:16]
    fixed2 = p[48:52]
    force = w[16:20]
    per_d = p[132:136]
    S = y[0:8]
    dS = out[0:8]
    dI = out[8:16]
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_course in range(2):
                total += I[4 * i_sex + 2 * i_activity + i_course]
            sum[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        for i_activity in range(2):
            infectious[2 * i_sex + i_activity] = times_or_zero(sum[2 * i_sex + i_activity], fixed[2 * i_sex + i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            offered[2 * i_sex + i_activity] = where(i_sex == 0, infectious[i_activity + 2], infectious[i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_activity2 in range(2):
                total += p_[4 * i_sex + 2 * i_activity + i_activity2] * offered[2 * i_sex + i_activity2]
            sum2[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        for i_activity in range(2):
            force[2 * i_sex + i_activity] = times_or_zero(sum2[2 * i_sex + i_activity], fixed2[2 * i_sex + i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            for i_course in range(2):
                shared = times_or_zero(I[4 * i_sex + 2 * i_activity + i_course], per_d[2 * i_sex + i_course])
                shared2 = force[2 * i_sex + i_activity] * S[4 * i_sex + 2 * i_activity + i_course]
                dS[4 * i_sex + 2 * i_activity + i_course] = shared - shared2  # S'
                dI[4 * i_sex + 2 * i_activity + i_course] = shared2 - shared  # I'


@jit
def _jacobian(t, y, p, w, out):
    I = y[8:16]
    sum = w[0:4]
    fixed = p[44:48]
    infectious = w[4:8]
    offered = w[8:12]
    p_ = p[33:41]
    sum2 = w[12:16]
    fixed2 = p[48:52]
    force = w[16:20]
    S = y[0:8]
    fixed3 = p[68:72]
    fixed4 = p[72:76]
    fixed5 = p[52:60]
    fixed6 = p[60:68]
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_course in range(2):
                total += I[4 * i_sex + 2 * i_activity + i_course]
            sum[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        for i_activity in range(2):
            infectious[2 * i_sex + i_activity] = times_or_zero(sum[2 * i_sex + i_activity], fixed[2 * i_sex + i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            offered[2 * i_sex + i_activity] = where(i_sex == 0, infectious[i_activity + 2], infectious[i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_activity2 in range(2):
                total += p_[4 * i_sex + 2 * i_activity + i_activity2] * offered[2 * i_sex + i_activity2]
            sum2[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        for i_activity in range(2):
            force[2 * i_sex + i_activity] = times_or_zero(sum2[2 * i_sex + i_activity], fixed2[2 * i_sex + i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            for i_course in range(2):
                out[4 * i_sex + 2 * i_activity + i_course] = 1.0  # ∂sum/∂I
                shared = fixed3[2 * i_sex + i_activity] * S[4 * i_sex + 2 * i_activity + i_course]
                out[4 * i_sex + 2 * i_activity + i_course + 24] = -shared  # ∂S'/∂sum
                out[4 * i_sex + 2 * i_activity + i_course + 32] = -force[2 * i_sex + i_activity]  # ∂S'/∂S
                out[4 * i_sex + 2 * i_activity + i_course + 40] = shared  # ∂I'/∂sum
                out[4 * i_sex + 2 * i_activity + i_course + 48] = force[2 * i_sex + i_activity]  # ∂I'/∂S
                out[4 * i_sex + 2 * i_activity + i_course + 56] = -fixed4[2 * i_sex + i_course]  # ∂I'/∂I
                out[4 * i_sex + 2 * i_activity + i_course + 64] = fixed4[2 * i_sex + i_course]  # ∂S'/∂I
    for i_sex in range(2):
        for i_activity in range(2):
            for i_activity2 in range(2):
                out[4 * i_sex + 2 * i_activity + i_activity2 + 8] = fixed5[4 * i_sex + 2 * i_activity + i_activity2]  # ∂sum/∂sum
                out[4 * i_sex + 2 * i_activity + i_activity2 + 16] = fixed6[4 * i_sex + 2 * i_activity + i_activity2]  # ∂sum/∂sum


@jit
def _parameter_jacobian(t, y, p, w, out):
    I = y[8:16]
    sum = w[0:4]
    fixed = p[44:48]
    infectious = w[4:8]
    offered = w[8:12]
    p_ = p[33:41]
    sum2 = w[12:16]
    size = p[0:4]
    partners = p[4:8]
    fixed2 = p[76:80]
    fixed3 = p[80:84]
    fixed4 = p[84:88]
    fixed5 = p[88:92]
    fixed6 = p[92:96]
    fixed7 = p[96:100]
    fixed8 = p[100:104]
    fixed9 = p[104:106]
    fixed10 = p[106:110]
    fixed11 = p[110:112]
    fixed12 = p[112:116]
    fixed13 = p[116:118]
    fixed14 = p[118:120]
    fixed15 = p[120:122]
    fixed16 = p[122:124]
    fixed17 = p[124:126]
    fixed18 = p[126:128]
    S = y[0:8]
    fixed19 = p[128:132]
    fixed20 = p[68:72]
    fixed21 = p[48:52]
    fixed22 = p[72:76]
    per_d = p[132:136]
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_course in range(2):
                total += I[4 * i_sex + 2 * i_activity + i_course]
            sum[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        for i_activity in range(2):
            infectious[2 * i_sex + i_activity] = times_or_zero(sum[2 * i_sex + i_activity], fixed[2 * i_sex + i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            offered[2 * i_sex + i_activity] = where(i_sex == 0, infectious[i_activity + 2], infectious[i_activity])
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_activity2 in range(2):
                total += p_[4 * i_sex + 2 * i_activity + i_activity2] * offered[2 * i_sex + i_activity2]
            sum2[2 * i_sex + i_activity] = total
    for i_activity in range(2):
        out[i_activity] = size[i_activity + 2]  # ∂sum/∂partners
        out[i_activity + 2] = partners[i_activity + 2]  # ∂sum/∂size
        out[i_activity + 4] = size[i_activity]  # ∂sum/∂partners
        out[i_activity + 6] = partners[i_activity]  # ∂sum/∂size
    for i_activity in range(2):
        for i_activity2 in range(2):
            out[2 * i_activity + i_activity2 + 8] = fixed2[2 * i_activity + i_activity2]  # ∂pairs/∂partners
            out[2 * i_activity + i_activity2 + 12] = fixed3[2 * i_activity + i_activity2]  # ∂pairs/∂size
            out[2 * i_activity + i_activity2 + 16] = fixed4[2 * i_activity + i_activity2]  # ∂pairs/∂partners
            out[2 * i_activity + i_activity2 + 20] = fixed5[2 * i_activity + i_activity2]  # ∂pairs/∂size
            out[2 * i_activity + i_activity2 + 24] = -fixed6[2 * i_activity + i_activity2]  # ∂pairs/∂sum
            out[2 * i_activity + i_activity2 + 28] = fixed7[2 * i_activity + i_activity2]  # ∂pairs/∂theta
            out[2 * i_activity + i_activity2 + 32] = -fixed8[2 * i_activity + i_activity2]  # ∂pairs/∂sum
            out[2 * i_activity + i_activity2 + 36] = 1.0  # ∂made/∂pairs
            out[2 * i_activity + i_activity2 + 40] = 1.0  # ∂made/∂pairs
            out[2 * i_activity + i_activity2 + 44] = fixed9[i_activity]  # ∂p/∂pairs
            out[2 * i_activity + i_activity2 + 48] = -fixed10[2 * i_activity + i_activity2]  # ∂p/∂made
            out[2 * i_activity + i_activity2 + 52] = fixed11[i_activity]  # ∂p/∂pairs
            out[2 * i_activity + i_activity2 + 56] = -fixed12[2 * i_activity + i_activity2]  # ∂p/∂made
    for i_sex in range(2):
        for i_activity in range(2):
            for i_activity2 in range(2):
                out[4 * i_sex + 2 * i_activity + i_activity2 + 60] = offered[2 * i_sex + i_activity2]  # ∂sum/∂p
                out[4 * i_sex + 2 * i_activity + i_activity2 + 68] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(fixed13[i_sex], sum[i_activity2 + 2] * fixed14[i_activity2])  # ∂sum/∂q
                out[4 * i_sex + 2 * i_activity + i_activity2 + 76] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(fixed13[i_sex], -fixed14[i_activity2] * times_or_zero(sum[i_activity2 + 2], fixed15[i_activity2]))  # ∂sum/∂size
                out[4 * i_sex + 2 * i_activity + i_activity2 + 84] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(fixed16[i_sex], sum[i_activity2] * fixed17[i_activity2])  # ∂sum/∂q
                out[4 * i_sex + 2 * i_activity + i_activity2 + 92] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(fixed16[i_sex], -fixed17[i_activity2] * times_or_zero(sum[i_activity2], fixed18[i_activity2]))  # ∂sum/∂size
    for i_sex in range(2):
        for i_activity in range(2):
            for i_course in range(2):
                shared = fixed19[2 * i_sex + i_activity] * S[4 * i_sex + 2 * i_activity + i_course]
                shared2 = sum2[2 * i_sex + i_activity] * shared
                out[4 * i_sex + 2 * i_activity + i_course + 100] = -shared2  # ∂S'/∂made
                shared3 = fixed20[2 * i_sex + i_activity] * S[4 * i_sex + 2 * i_activity + i_course]
                out[4 * i_sex + 2 * i_activity + i_course + 108] = -shared3  # ∂S'/∂sum
                shared4 = times_or_zero(sum2[2 * i_sex + i_activity], fixed21[2 * i_sex + i_activity]) * shared
                out[4 * i_sex + 2 * i_activity + i_course + 116] = shared4  # ∂S'/∂size
                out[4 * i_sex + 2 * i_activity + i_course + 124] = shared2  # ∂I'/∂made
                out[4 * i_sex + 2 * i_activity + i_course + 132] = shared3  # ∂I'/∂sum
                out[4 * i_sex + 2 * i_activity + i_course + 140] = -shared4  # ∂I'/∂size
                shared5 = fixed22[2 * i_sex + i_course] * times_or_zero(I[4 * i_sex + 2 * i_activity + i_course], per_d[2 * i_sex + i_course])
                out[4 * i_sex + 2 * i_activity + i_course + 148] = shared5  # ∂I'/∂d
                out[4 * i_sex + 2 * i_activity + i_course + 156] = -shared5  # ∂S'/∂d


@jit
def _outputs(t, y, p, w, out):
    I = y[8:16]
    sum = w[0:4]
    sum2 = w[4:6]
    per_sum = p[136]
    for i_sex in range(2):
        for i_activity in range(2):
            total = 0.0
            for i_course in range(2):
                total += I[4 * i_sex + 2 * i_activity + i_course]
            sum[2 * i_sex + i_activity] = total
    for i_sex in range(2):
        total = 0.0
        for i_activity in range(2):
            total += sum[2 * i_sex + i_activity]
        sum2[i_sex] = total
    total = 0.0
    for i_sex in range(2):
        total += sum2[i_sex]
    sum3 = total
    prevalence = times_or_zero(sum3, per_sum)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    size = p[0:4]
    share = p[8:12]
    S = w[0:8]
    I = w[8:16]
    for i_sex in range(2):
        for i_activity in range(2):
            for i_course in range(2):
                shared = size[2 * i_sex + i_activity] * share[2 * i_sex + i_course]
                S[4 * i_sex + 2 * i_activity + i_course] = 0.99 * shared
                I[4 * i_sex + 2 * i_activity + i_course] = 0.01 * shared
    for k in range(2):
        for k2 in range(2):
            for k3 in range(2):
                out[4 * k + 2 * k2 + k3] = S[4 * k + 2 * k2 + k3]  # S
                out[4 * k + 2 * k2 + k3 + 8] = I[4 * k + 2 * k2 + k3]  # I


@jit
def _derive(t, y, p, w, out):
    partners = out[4:8]
    size = out[0:4]
    wanted = out[19:23]
    q = out[16:18]
    fixed = out[44:48]
    pairs = out[25:29]
    made = out[29:33]
    p_ = out[33:41]
    fixed2 = out[76:80]
    fixed3 = out[80:84]
    fixed4 = out[84:88]
    fixed5 = out[88:92]
    fixed6 = out[92:96]
    fixed7 = out[96:100]
    fixed8 = out[100:104]
    fixed9 = out[106:110]
    fixed10 = out[112:116]
    sum = out[41:43]
    fixed11 = out[48:52]
    fixed12 = out[68:72]
    fixed13 = out[128:132]
    fixed14 = out[52:60]
    fixed15 = out[60:68]
    d = out[12:16]
    fixed16 = out[72:76]
    per_d = out[132:136]
    fixed17 = out[104:106]
    fixed18 = out[110:112]
    fixed19 = out[118:120]
    fixed20 = out[120:122]
    fixed21 = out[124:126]
    fixed22 = out[126:128]
    fixed23 = out[116:118]
    fixed24 = out[122:124]
    for i_sex in range(2):
        for i_activity in range(2):
            wanted[2 * i_sex + i_activity] = partners[2 * i_sex + i_activity] * size[2 * i_sex + i_activity]  # wanted
            fixed[2 * i_sex + i_activity] = ratio(q[i_sex], size[2 * i_sex + i_activity])  # fixed
    total = 0.0
    total2 = 0.0
    for i_activity in range(2):
        total += wanted[i_activity + 2]
        total2 += wanted[i_activity]
    out[23] = total
    out[24] = total2
    for i_activity in range(2):
        for i_activity2 in range(2):
            shared = wanted[i_activity] * wanted[i_activity2 + 2]
            pairs[2 * i_activity + i_activity2] = power(positive(ratio(shared, out[23])), out[18]) * power(positive(ratio(shared, out[24])), 1.0 - out[18])  # pairs
    for k in range(2):
        for k2 in range(2):
            made[2 * k + k2] = 0.0  # made
    for i_activity in range(2):
        total = 0.0
        for i_activity2 in range(2):
            total += pairs[2 * i_activity + i_activity2]
        made[i_activity] += total
    for i_activity in range(2):
        total = 0.0
        for i_activity2 in range(2):
            total += pairs[2 * i_activity2 + i_activity]
        made[i_activity + 2] += total
    for k in range(2):
        for k2 in range(2):
            for k3 in range(2):
                p_[4 * k + 2 * k2 + k3] = 0.0  # p
    for i_activity in range(2):
        for i_activity2 in range(2):
            p_[2 * i_activity + i_activity2] += ratio(pairs[2 * i_activity + i_activity2], made[i_activity])  # p
    for i_activity in range(2):
        for i_activity2 in range(2):
            shared2 = ratio(pairs[2 * i_activity2 + i_activity], made[i_activity + 2])
            p_[2 * i_activity + i_activity2 + 4] += shared2  # p
            shared3 = wanted[i_activity] * wanted[i_activity2 + 2]
            shared4 = ratio(shared3, out[24])
            shared5 = positive(shared4)
            shared6 = 1.0 - out[18]
            shared7 = power(shared5, shared6)
            shared8 = ratio(shared3, out[23])
            shared9 = positive(shared8)
            shared10 = finite_or_zero(1.0 / out[23]) * shared7 * where(shared8 >= 0.0, 1.0, 0.0) * times_or_zero(out[18], power(shared9, out[18] - 1.0))
            shared11 = power(shared9, out[18])
            shared12 = finite_or_zero(1.0 / out[24]) * shared11 * where(shared4 >= 0.0, 1.0, 0.0) * times_or_zero(shared6, power(shared5, -out[18]))
            shared13 = wanted[i_activity2 + 2] * shared10 + wanted[i_activity2 + 2] * shared12
            fixed2[2 * i_activity + i_activity2] = times_or_zero(shared13, size[i_activity])  # fixed
            fixed3[2 * i_activity + i_activity2] = times_or_zero(shared13, partners[i_activity])  # fixed
            shared14 = wanted[i_activity] * shared10 + wanted[i_activity] * shared12
            fixed4[2 * i_activity + i_activity2] = times_or_zero(shared14, size[i_activity2 + 2])  # fixed
            fixed5[2 * i_activity + i_activity2] = times_or_zero(shared14, partners[i_activity2 + 2])  # fixed
            fixed6[2 * i_activity + i_activity2] = shared8 * shared10  # fixed
            fixed7[2 * i_activity + i_activity2] = shared7 * times_or_zero(shared11, log(shared9)) - shared11 * times_or_zero(shared7, log(shared5))  # fixed
            fixed8[2 * i_activity + i_activity2] = shared4 * shared12  # fixed
            fixed9[2 * i_activity + i_activity2] = finite_or_zero(1.0 / made[i_activity]) * ratio(pairs[2 * i_activity + i_activity2], made[i_activity])  # fixed
            fixed10[2 * i_activity + i_activity2] = finite_or_zero(1.0 / made[i_activity + 2]) * shared2  # fixed
    for i_sex in range(2):
        total = 0.0
        for i_activity in range(2):
            total += size[2 * i_sex + i_activity]
        sum[i_sex] = total
    total = 0.0
    for i_sex in range(2):
        total += sum[i_sex]
    out[43] = total
    for i_sex in range(2):
        for i_activity in range(2):
            fixed11[2 * i_sex + i_activity] = ratio(made[2 * i_sex + i_activity], size[2 * i_sex + i_activity])  # fixed
            shared15 = finite_or_zero(1.0 / size[2 * i_sex + i_activity])
            fixed12[2 * i_sex + i_activity] = made[2 * i_sex + i_activity] * shared15  # fixed
            fixed13[2 * i_sex + i_activity] = shared15  # fixed
    for i_sex in range(2):
        for i_activity in range(2):
            for i_activity2 in range(2):
                fixed14[4 * i_sex + 2 * i_activity + i_activity2] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(where(i_sex == 0, 1.0, 0.0), q[1] * finite_or_zero(1.0 / size[i_activity2 + 2]))  # fixed
                fixed15[4 * i_sex + 2 * i_activity + i_activity2] = p_[4 * i_sex + 2 * i_activity + i_activity2] * times_or_zero(where(i_sex == 0, 0.0, 1.0), q[0] * finite_or_zero(1.0 / size[i_activity2]))  # fixed
    for i_sex in range(2):
        for i_course in range(2):
            fixed16[2 * i_sex + i_course] = finite_or_zero(1.0 / d[2 * i_sex + i_course])  # fixed
            per_d[2 * i_sex + i_course] = ratio(1.0, d[2 * i_sex + i_course])  # per_d
    for i_activity in range(2):
        fixed17[i_activity] = finite_or_zero(1.0 / made[i_activity])  # fixed
        fixed18[i_activity] = finite_or_zero(1.0 / made[i_activity + 2])  # fixed
        fixed19[i_activity] = finite_or_zero(1.0 / size[i_activity + 2])  # fixed
        fixed20[i_activity] = ratio(q[1], size[i_activity + 2])  # fixed
        fixed21[i_activity] = finite_or_zero(1.0 / size[i_activity])  # fixed
        fixed22[i_activity] = ratio(q[0], size[i_activity])  # fixed
    for i_sex in range(2):
        fixed23[i_sex] = where(i_sex == 0, 1.0, 0.0)  # fixed
        fixed24[i_sex] = where(i_sex == 0, 0.0, 1.0)  # fixed
    out[136] = ratio(1.0, out[43])  # per_sum


# Support.


@helper
def where(condition, a, b):
    return a if condition else b


@helper
def finite_or_zero(x):
    """In a derivative, what is undefined belongs to an empty group."""
    return where(x - x == 0.0, x, 0.0)


@helper
def positive(x):
    """A class that has overshot zero, read as empty."""
    return where(x < 0.0, 0.0, x)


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
    values = np.empty(72)
    _jacobian(t, _checked(_inside(t, y, p), p), p, np.empty(20), values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (8 <= k < 16)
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


SPARSE_SIZE = 24
_ROWS, _COLUMNS = _entries(
    ((2, 2, 2), 16, (2, 1, 0), 8, (4, 2, 1)),
    ((2, 2, 2), 20, (2, 1, 0), 18, (0, 0, 1)),
    ((2, 2, 2), 20, (2, 1, 0), 16, (0, 0, 1)),
    ((2, 2, 2), 0, (4, 2, 1), 20, (2, 1, 0)),
    ((2, 2, 2), 0, (4, 2, 1), 0, (4, 2, 1)),
    ((2, 2, 2), 8, (4, 2, 1), 20, (2, 1, 0)),
    ((2, 2, 2), 8, (4, 2, 1), 0, (4, 2, 1)),
    ((2, 2, 2), 8, (4, 2, 1), 8, (4, 2, 1)),
    ((2, 2, 2), 0, (4, 2, 1), 8, (4, 2, 1)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((2,), 19, (0,), 6, (1,)),
    ((2,), 19, (0,), 2, (1,)),
    ((2,), 20, (0,), 4, (1,)),
    ((2,), 20, (0,), 0, (1,)),
    ((2, 2), 21, (2, 1), 4, (1, 0)),
    ((2, 2), 21, (2, 1), 0, (1, 0)),
    ((2, 2), 21, (2, 1), 6, (0, 1)),
    ((2, 2), 21, (2, 1), 2, (0, 1)),
    ((2, 2), 21, (2, 1), 19, (0, 0)),
    ((2, 2), 21, (2, 1), 18, (0, 0)),
    ((2, 2), 21, (2, 1), 20, (0, 0)),
    ((2, 2), 25, (1, 0), 21, (2, 1)),
    ((2, 2), 27, (1, 0), 21, (1, 2)),
    ((2, 2), 29, (2, 1), 21, (2, 1)),
    ((2, 2), 29, (2, 1), 25, (1, 0)),
    ((2, 2), 33, (2, 1), 21, (1, 2)),
    ((2, 2), 33, (2, 1), 27, (1, 0)),
    ((2, 2, 2), 37, (2, 1, 0), 29, (4, 2, 1)),
    ((2, 2, 2), 37, (2, 1, 0), 17, (0, 0, 0)),
    ((2, 2, 2), 37, (2, 1, 0), 2, (0, 0, 1)),
    ((2, 2, 2), 37, (2, 1, 0), 16, (0, 0, 0)),
    ((2, 2, 2), 37, (2, 1, 0), 0, (0, 0, 1)),
    ((2, 2, 2), 0, (4, 2, 1), 25, (2, 1, 0)),
    ((2, 2, 2), 0, (4, 2, 1), 37, (2, 1, 0)),
    ((2, 2, 2), 0, (4, 2, 1), 0, (2, 1, 0)),
    ((2, 2, 2), 8, (4, 2, 1), 25, (2, 1, 0)),
    ((2, 2, 2), 8, (4, 2, 1), 37, (2, 1, 0)),
    ((2, 2, 2), 8, (4, 2, 1), 0, (2, 1, 0)),
    ((2, 2, 2), 8, (4, 2, 1), 12, (2, 0, 1)),
    ((2, 2, 2), 0, (4, 2, 1), 12, (2, 0, 1)),
)
