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


TITLE = 'Age-structured core group, with the noncore eliminated'
STATES = (*_elements('c', ('0.01582746', '0.07940405', '0.1784486', '0.2903014', '0.3893459', '0.4529225', '0.4976894', '0.6139345', '0.7950303', '0.9995449', '1.180641', '1.296886', '1.3633', '1.513832', '1.748343', '2.013179', '2.247689', '2.398221', '2.480074', '2.658333', '2.936039', '3.249657', '3.527363', '3.705622', '3.800337', '4.002532', '4.317527', '4.673257', '4.988252', '5.190448', '5.296443', '5.520016', '5.868317', '6.261658', '6.609958', '6.833531', '6.949703', '7.192777', '7.571456', '7.999105', '8.377784', '8.620858', '8.746377', '9.007496', '9.414288', '9.873685', '10.28048', '10.5416', '10.67581', '10.9538', '11.38688', '11.87597', '12.30905', '12.58704', '12.72942', '13.02332', '13.48118', '13.99825', '14.45611', '14.75001', '14.9001', '15.20909', '15.69045', '16.23407', '16.71544', '17.02442', '17.18185', '17.50522', '18.009', '18.57792', '19.0817', '19.40507', '19.5695', '19.90665', '20.43188', '21.02502', '21.55025', '21.8874', '22.05855', '22.40893', '22.95477', '23.57119', '24.11703', '24.4674', '24.64503', '25.00815', '25.57384', '26.2127', '26.77839', '27.14151', '27.32538', '27.70081', '28.2857', '28.94622', '29.5311', '29.90653')), *_elements('u', ('0.01582746', '0.07940405', '0.1784486', '0.2903014', '0.3893459', '0.4529225', '0.4976894', '0.6139345', '0.7950303', '0.9995449', '1.180641', '1.296886', '1.3633', '1.513832', '1.748343', '2.013179', '2.247689', '2.398221', '2.480074', '2.658333', '2.936039', '3.249657', '3.527363', '3.705622', '3.800337', '4.002532', '4.317527', '4.673257', '4.988252', '5.190448', '5.296443', '5.520016', '5.868317', '6.261658', '6.609958', '6.833531', '6.949703', '7.192777', '7.571456', '7.999105', '8.377784', '8.620858', '8.746377', '9.007496', '9.414288', '9.873685', '10.28048', '10.5416', '10.67581', '10.9538', '11.38688', '11.87597', '12.30905', '12.58704', '12.72942', '13.02332', '13.48118', '13.99825', '14.45611', '14.75001', '14.9001', '15.20909', '15.69045', '16.23407', '16.71544', '17.02442', '17.18185', '17.50522', '18.009', '18.57792', '19.0817', '19.40507', '19.5695', '19.90665', '20.43188', '21.02502', '21.55025', '21.8874', '22.05855', '22.40893', '22.95477', '23.57119', '24.11703', '24.4674', '24.64503', '25.00815', '25.57384', '26.2127', '26.77839', '27.14151', '27.32538', '27.70081', '28.2857', '28.94622', '29.5311', '29.90653')))
OUTPUTS = ('prevalence',)

# Where each parameter starts in p, its shape, the flag that it follows its formula, and what it means.
_PLACES = {
    'K': (101, (), None, 'size of the population'),
    'mu': (102, (), None, 'death rate'),
    'gamma': (103, (), None, 'recovery rate'),
    'beta': (104, (), None, 'chance of transmission'),
}
PARAMETERS = tuple(_PLACES)


def parameters(**overrides):
    """The vector p. A value is a number, or an array for a grouped parameter."""
    p = np.zeros(3193)
    p[0:6] = [0.03376524289842399, 0.16939530676686773, 0.38069040695840156, 0.6193095930415985,
        0.8306046932331322, 0.966234757101576]  # element_nodes
    p[6:12] = [0.08566224618958518, 0.1803807865240693, 0.23395696728634552, 0.23395696728634552,
        0.1803807865240693, 0.08566224618958518]  # element_weights
    p[12:48] = [-14.325599438771349, -5.029460930446735, 1.5298275414258706, -0.6558696525104883,
        0.27623961736436425, -0.07242111915536091, 10.609701442692163, -2.553646711862092,
        -3.7605799071731347, 1.2994840647841763, -0.5123802239776898, 0.13118529177067004,
        -4.777408047832534, 5.690243164990512, -1.1207538493665599, -3.190777851582061, 1.001902018136413,
        -0.24014359689005155, 2.9222632246458637, -3.032090568379722, 5.1907778515820615,
        -1.1207538493665599, -2.8994065417691517, 0.5601391785902122, -2.0812345893028694,
        2.51238022397769, -3.9326733605355177, 7.380342771847247, -2.553646711862092, -2.3884745638767875,
        2.072421119155361, -4.3824992789553185, 7.981157068161088, -13.047847191475713, 22.341070613334484,
        -14.325599438771349]  # element_ageing
    p[48:84] = [-1.0, 3.505583324354292, -6.93125240542563, 11.275805820191849, -17.189106459341378,
        28.616253702314566, 0.28525923005529874, -1.0, 1.9772037244906526, -3.216527686520983,
        4.9033512739302845, -8.163050498189346, -0.1442740707606063, 0.5057647765950926, -1.0,
        1.626806406785215, -2.479942361626613, 4.128583411551194, 0.0886854576911281, -0.3108942615947467,
        0.6147012919479045, -1.0, 1.5244237736482165, -2.537845556995206, -0.0581763806260303,
        0.2039421497938999, -0.4032351781531295, 0.6559855712606887, -1.0, 1.6647900674769007,
        0.034945175228129774, -0.12250322354637044, 0.24221382985799467, -0.39403501022496973,
        0.6006763372366619, -1.0]  # element_inflow
    p[84:101] = [0.0, 0.46875, 1.3258252147247767, 2.4356964481437338, 3.75, 5.2407843222651325, 6.889189901577689,
        8.681371489430688, 10.606601717798213, 12.65625, 14.823176532039279, 17.101346575270032,
        19.48557158514987, 21.971328084858687, 24.55462660070399, 27.2319141530209, 30.0]  # edges
    p[101] = 1000.0  # K
    p[102] = 1.0  # mu
    p[103] = 1.0  # gamma
    p[104] = 1.09  # beta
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
    y = np.zeros(192)
    _initial(float(t), y, p, np.empty(192), y)
    return y


def ages(p):
    """The ages at which a density is held, and the weights that integrate it."""
    return p[121:217].copy(), p[217:313].copy()


@helper
def _checked(y, p):
    if len(y) != 192 or len(p) < 3193:
        raise ValueError("y needs one value for each of STATES, and p must come from parameters()")
    return y


@jit
def rhs_into(t, y, p, out):
    """Write dy/dt to out, which must not be y."""
    if len(out) != 192:
        raise ValueError("out needs one place for each of STATES")
    _rates(t, _checked(y, p), p, p, out)


@jit
def rhs(t, y, p):
    """dy/dt."""
    out = np.empty(192)
    rhs_into(t, y, p, out)
    return out


@jit
def jac_into(t, y, p, out):
    """Write the Jacobian to out: out[i, j] = ∂rhs[i]/∂y[j]."""
    if out.shape != (192, 192):
        raise ValueError("out needs a row and a column for each of STATES")
    _assemble(_jacobian_entries(t, y, p), _ROWS, _COLUMNS, 192, 197, out)


@jit
def jac(t, y, p):
    """The Jacobian, as a new array."""
    out = np.empty((192, 192))
    jac_into(t, y, p, out)
    return out


def jac_sparse(t, y, p):
    """`values, (rows, columns)` of a square matrix of SPARSE_SIZE, in which repeated entries add up.

    Its rows and columns beyond the states belong to the model's sums. With the states' block A, it is
    [[A, B], [C, D]], and the Jacobian is A - B D⁻¹ C. Without sums it is the Jacobian itself.
    """
    sums = np.arange(192, SPARSE_SIZE)
    values = np.append(_jacobian_entries(t, y, p), -np.ones(len(sums)))
    return values, (np.append(_ROWS, sums), np.append(_COLUMNS, sums))


@jit
def jac_parameters(t, y, p):
    """∂rhs/∂parameter: a column for each element of each of PARAMETERS. Defaults that follow one move with it."""
    values, out = np.empty(480), np.empty((192, 4))
    _parameter_jacobian(t, _checked(y, p), p, p, values)
    _assemble(values, _PARAMETER_ROWS, _PARAMETER_COLUMNS, 192, 192, out)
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
        rhs_into(t, numba.carray(y, 192), numba.carray(p, size), numba.carray(out, 192))

    return function


# The model. Each routine reads the time, the state and the constants, and may use w for work.


@jit
def _rates(t, y, p, w, out):
    weights = p[217:313]
    u = y[96:192]
    c = y[0:96]
    fixed = p[409:505]
    p_ = p[313:409]
    mu = p[102]
    dc = out[0:96]
    gamma = p[103]
    fixed2 = p[505:601]
    du = out[96:192]
    fixed3 = p[2041:2617]
    fixed4 = p[2617:3193]
    total = 0.0
    total2 = 0.0
    total3 = 0.0
    total4 = 0.0
    for i_a_element in range(16):
        for i_a_node in range(6):
            total += weights[6 * i_a_element + i_a_node] * u[6 * i_a_element + i_a_node]
            total2 += weights[6 * i_a_element + i_a_node] * c[6 * i_a_element + i_a_node]
            total3 += u[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
            total4 += c[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
    sum = total
    sum2 = total2
    sum3 = total3
    sum4 = total4
    U = sum
    C = sum2
    A = ratio(sum3, sum4)
    for i_a_element in range(16):
        for i_a_node in range(6):
            dc[6 * i_a_element + i_a_node] = (0.2 + 4.8 * exp(ratio(-100.0 * U, C))) * (p_[6 * i_a_element + i_a_node] - c[6 * i_a_element + i_a_node]) - mu * c[6 * i_a_element + i_a_node]  # c'
            du[6 * i_a_element + i_a_node] = A * fixed2[6 * i_a_element + i_a_node] * (c[6 * i_a_element + i_a_node] - u[6 * i_a_element + i_a_node]) - (mu + gamma) * u[6 * i_a_element + i_a_node]  # u'
    for i_a_element in range(16):
        for i_a_node in range(6):
            total = 0.0
            total2 = 0.0
            for i_a_node2 in range(6):
                total += fixed3[36 * i_a_element + 6 * i_a_node + i_a_node2] * c[6 * i_a_element + i_a_node2]
                total2 += fixed3[36 * i_a_element + 6 * i_a_node + i_a_node2] * u[6 * i_a_element + i_a_node2]
            dc[6 * i_a_element + i_a_node] += total
            du[6 * i_a_element + i_a_node] += total2
    for i_a_element in range(1, 16):
        for i_a_node in range(6):
            total = 0.0
            total2 = 0.0
            for i_a_node2 in range(6):
                total += fixed4[36 * i_a_element + 6 * i_a_node + i_a_node2] * c[6 * i_a_element + i_a_node2 - 6]
                total2 += fixed4[36 * i_a_element + 6 * i_a_node + i_a_node2] * u[6 * i_a_element + i_a_node2 - 6]
            dc[6 * i_a_element + i_a_node] += total
            du[6 * i_a_element + i_a_node] += total2


@jit
def _jacobian(t, y, p, w, out):
    weights = p[217:313]
    u = y[96:192]
    c = y[0:96]
    fixed = p[409:505]
    p_ = p[313:409]
    mu = p[102]
    fixed2 = p[505:601]
    gamma = p[103]
    fixed3 = p[601:1177]
    fixed4 = p[1177:1753]
    total = 0.0
    total2 = 0.0
    total3 = 0.0
    total4 = 0.0
    for i_a_element in range(16):
        for i_a_node in range(6):
            total += weights[6 * i_a_element + i_a_node] * u[6 * i_a_element + i_a_node]
            total2 += weights[6 * i_a_element + i_a_node] * c[6 * i_a_element + i_a_node]
            total3 += u[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
            total4 += c[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
    sum = total
    sum2 = total2
    sum3 = total3
    sum4 = total4
    U = sum
    C = sum2
    shared = ratio(sum3, sum4)
    A = shared
    shared2 = finite_or_zero(1.0 / sum4)
    out[384] = shared2  # ∂A/∂sum
    out[385] = -shared * shared2  # ∂A/∂sum
    for i_a_element in range(16):
        for i_a_node in range(6):
            out[6 * i_a_element + i_a_node] = weights[6 * i_a_element + i_a_node]  # ∂sum/∂u
            out[6 * i_a_element + i_a_node + 96] = weights[6 * i_a_element + i_a_node]  # ∂sum/∂c
            out[6 * i_a_element + i_a_node + 192] = fixed[6 * i_a_element + i_a_node]  # ∂sum/∂u
            out[6 * i_a_element + i_a_node + 288] = fixed[6 * i_a_element + i_a_node]  # ∂sum/∂c
            shared3 = ratio(-100.0 * U, C)
            shared4 = exp(shared3)
            shared5 = finite_or_zero(1.0 / C) * (p_[6 * i_a_element + i_a_node] - c[6 * i_a_element + i_a_node])
            out[6 * i_a_element + i_a_node + 386] = -480.0 * shared4 * shared5  # ∂c'/∂sum
            shared6 = 4.8 * shared4
            out[6 * i_a_element + i_a_node + 482] = -shared3 * shared6 * shared5  # ∂c'/∂sum
            out[6 * i_a_element + i_a_node + 578] = -(0.2 + mu + shared6)  # ∂c'/∂c
            out[6 * i_a_element + i_a_node + 674] = fixed2[6 * i_a_element + i_a_node] * (c[6 * i_a_element + i_a_node] - u[6 * i_a_element + i_a_node])  # ∂u'/∂A
            shared7 = A * fixed2[6 * i_a_element + i_a_node]
            out[6 * i_a_element + i_a_node + 770] = shared7  # ∂u'/∂c
            out[6 * i_a_element + i_a_node + 866] = -shared7  # ∂u'/∂u
            out[6 * i_a_element + i_a_node + 962] = -(mu + gamma)  # ∂u'/∂u
    for i_a_element in range(16):
        for i_a_node in range(6):
            for i_a_node2 in range(6):
                out[36 * i_a_element + 6 * i_a_node + i_a_node2 + 1058] = fixed3[36 * i_a_element + 6 * i_a_node + i_a_node2]  # ∂c'/∂c
                out[36 * i_a_element + 6 * i_a_node + i_a_node2 + 2174] = fixed3[36 * i_a_element + 6 * i_a_node + i_a_node2]  # ∂u'/∂u
    for i_a_element in range(1, 16):
        for i_a_node in range(6):
            for i_a_node2 in range(6):
                out[36 * i_a_element + 6 * i_a_node + i_a_node2 + 1598] = fixed4[36 * i_a_element + 6 * i_a_node + i_a_node2]  # ∂c'/∂c
                out[36 * i_a_element + 6 * i_a_node + i_a_node2 + 2714] = fixed4[36 * i_a_element + 6 * i_a_node + i_a_node2]  # ∂u'/∂u


@jit
def _parameter_jacobian(t, y, p, w, out):
    weights = p[217:313]
    u = y[96:192]
    c = y[0:96]
    fixed = p[409:505]
    fixed2 = p[1753:1849]
    fixed3 = p[1849:1945]
    fixed4 = p[1945:2041]
    total = 0.0
    total2 = 0.0
    total3 = 0.0
    total4 = 0.0
    for i_a_element in range(16):
        for i_a_node in range(6):
            total += weights[6 * i_a_element + i_a_node] * u[6 * i_a_element + i_a_node]
            total2 += weights[6 * i_a_element + i_a_node] * c[6 * i_a_element + i_a_node]
            total3 += u[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
            total4 += c[6 * i_a_element + i_a_node] * fixed[6 * i_a_element + i_a_node]
    sum = total
    sum2 = total2
    sum3 = total3
    sum4 = total4
    U = sum
    C = sum2
    A = ratio(sum3, sum4)
    for i_a_element in range(16):
        for i_a_node in range(6):
            shared = 0.2 + 4.8 * exp(ratio(-100.0 * U, C))
            out[6 * i_a_element + i_a_node] = shared * fixed2[6 * i_a_element + i_a_node] - c[6 * i_a_element + i_a_node]  # ∂c'/∂mu
            out[6 * i_a_element + i_a_node + 96] = shared * fixed3[6 * i_a_element + i_a_node]  # ∂c'/∂K
            out[6 * i_a_element + i_a_node + 192] = A * fixed4[6 * i_a_element + i_a_node] * (c[6 * i_a_element + i_a_node] - u[6 * i_a_element + i_a_node])  # ∂u'/∂beta
            out[6 * i_a_element + i_a_node + 288] = -u[6 * i_a_element + i_a_node]  # ∂u'/∂mu
            out[6 * i_a_element + i_a_node + 384] = -u[6 * i_a_element + i_a_node]  # ∂u'/∂gamma


@jit
def _outputs(t, y, p, w, out):
    weights = p[217:313]
    u = y[96:192]
    c = y[0:96]
    total = 0.0
    total2 = 0.0
    for i_a_element in range(16):
        for i_a_node in range(6):
            total += weights[6 * i_a_element + i_a_node] * u[6 * i_a_element + i_a_node]
            total2 += weights[6 * i_a_element + i_a_node] * c[6 * i_a_element + i_a_node]
    sum = total
    sum2 = total2
    U = sum
    C = sum2
    prevalence = ratio(U, C)
    out[0] = prevalence  # prevalence


@jit
def _initial(t, y, p, w, out):
    p_ = p[313:409]
    ages = p[121:217]
    c = w[0:96]
    u = w[96:192]
    for i_a_element in range(16):
        for i_a_node in range(6):
            c[6 * i_a_element + i_a_node] = p_[6 * i_a_element + i_a_node] * (1.0 - exp(-0.23234214559561026 * ages[6 * i_a_element + i_a_node]))
            u[6 * i_a_element + i_a_node] = 0.05 * c[6 * i_a_element + i_a_node]
    for k in range(16):
        for k2 in range(6):
            out[6 * k + k2] = c[6 * k + k2]  # c
            out[6 * k + k2 + 96] = u[6 * k + k2]  # u


@jit
def _derive(t, y, p, w, out):
    edges = out[84:101]
    widths = out[105:121]
    element_nodes = out[0:6]
    ages = out[121:217]
    element_weights = out[6:12]
    weights = out[217:313]
    p_ = out[313:409]
    fixed = out[409:505]
    fixed2 = out[505:601]
    fixed3 = out[1753:1849]
    fixed4 = out[1849:1945]
    fixed5 = out[1945:2041]
    element_ageing = out[12:48]
    fixed6 = out[601:1177]
    element_inflow = out[48:84]
    fixed7 = out[1177:1753]
    fixed8 = out[2041:2617]
    fixed9 = out[2617:3193]
    for i_a_element in range(16):
        widths[i_a_element] = edges[i_a_element + 1] - edges[i_a_element]  # widths
    for i_a_element in range(16):
        for i_a_node in range(6):
            ages[6 * i_a_element + i_a_node] = edges[i_a_element] + widths[i_a_element] * element_nodes[i_a_node]  # ages
            weights[6 * i_a_element + i_a_node] = widths[i_a_element] * element_weights[i_a_node]  # weights
            shared = out[102] * ages[6 * i_a_element + i_a_node]
            shared2 = exp(-shared)
            shared3 = out[101] * shared2
            p_[6 * i_a_element + i_a_node] = out[102] * shared3  # p
            shared4 = ages[6 * i_a_element + i_a_node] * exp(-0.1 * ages[6 * i_a_element + i_a_node])
            fixed[6 * i_a_element + i_a_node] = weights[6 * i_a_element + i_a_node] * shared4  # fixed
            fixed2[6 * i_a_element + i_a_node] = out[104] * shared4  # fixed
            fixed3[6 * i_a_element + i_a_node] = shared3 - shared * shared3  # fixed
            fixed4[6 * i_a_element + i_a_node] = out[102] * shared2  # fixed
            fixed5[6 * i_a_element + i_a_node] = shared4  # fixed
    for i_a_element in range(16):
        for i_a_node in range(6):
            for i_a_node2 in range(6):
                shared5 = 1.0 / widths[i_a_element]
                shared6 = shared5 * element_ageing[6 * i_a_node + i_a_node2]
                fixed6[36 * i_a_element + 6 * i_a_node + i_a_node2] = shared6  # fixed
                shared7 = shared5 * element_inflow[6 * i_a_node + i_a_node2]
                fixed7[36 * i_a_element + 6 * i_a_node + i_a_node2] = shared7  # fixed
                fixed8[36 * i_a_element + 6 * i_a_node + i_a_node2] = shared6  # fixed
                fixed9[36 * i_a_element + 6 * i_a_node + i_a_node2] = shared7  # fixed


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
    values = np.empty(3290)
    _jacobian(t, _checked(_inside(t, y, p), p), p, p, values)
    return values


@jit
def _inside(t, y, p):
    """Derivatives on the boundary are limits from inside, unless a rate jumps there, as for an empty group."""
    near, moved = np.empty(len(_checked(y, p)))[: len(y)], False
    for k in range(len(y)):
        edge = y[k] == 0.0 and (96 <= k < 192)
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


SPARSE_SIZE = 197
_ROWS, _COLUMNS = _entries(
    ((16, 6), 192, (0, 0), 96, (6, 1)),
    ((16, 6), 193, (0, 0), 0, (6, 1)),
    ((16, 6), 194, (0, 0), 96, (6, 1)),
    ((16, 6), 195, (0, 0), 0, (6, 1)),
    ((), 196, (), 194, ()),
    ((), 196, (), 195, ()),
    ((16, 6), 0, (6, 1), 192, (0, 0)),
    ((16, 6), 0, (6, 1), 193, (0, 0)),
    ((16, 6), 0, (6, 1), 0, (6, 1)),
    ((16, 6), 96, (6, 1), 196, (0, 0)),
    ((16, 6), 96, (6, 1), 0, (6, 1)),
    ((16, 6), 96, (6, 1), 96, (6, 1)),
    ((16, 6), 96, (6, 1), 96, (6, 1)),
    ((16, 6, 6), 0, (6, 1, 0), 0, (6, 0, 1)),
    ((15, 6, 6), 6, (6, 1, 0), 0, (6, 0, 1)),
    ((16, 6, 6), 96, (6, 1, 0), 96, (6, 0, 1)),
    ((15, 6, 6), 102, (6, 1, 0), 96, (6, 0, 1)),
)
_PARAMETER_ROWS, _PARAMETER_COLUMNS = _entries(
    ((16, 6), 0, (6, 1), 1, (0, 0)),
    ((16, 6), 0, (6, 1), 0, (0, 0)),
    ((16, 6), 96, (6, 1), 3, (0, 0)),
    ((16, 6), 96, (6, 1), 1, (0, 0)),
    ((16, 6), 96, (6, 1), 2, (0, 0)),
)
