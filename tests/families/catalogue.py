"""The families, each with its R0, equilibria and bifurcations worked out by hand."""

import itertools

from numpy.polynomial import Polynomial

from families.family import Family, flows, mp

RECOVERY = (0.5, 100)
DEATH = (0.01, 0.5)
WANING = (0.05, 10)


def real_roots(*coefficients):
    """Of a polynomial, from its highest power down."""
    roots = mp.polyroots(coefficients, maxsteps=500, extraprec=300)
    return [root for root in roots if mp.im(root) == 0]


def quadratic_roots(a, b, c):
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    half = -(b + (1 if b >= 0 else -1) * mp.sqrt(discriminant)) / 2  # the sign that avoids cancellation
    return [half / a, c / half]


def deaths(states):
    return [f"flow {state} -> : {state} * mu" for state in states]


def sis_states(p, prevalences):
    return [{"S": p.n}] + [{"S": p.n * (1 - i), "I": p.n * i} for i in prevalences if 0 < i < 1]


COURSES = {
    "sis": ("SI", ["infect S -> I : S * b * I / N", "flow I -> S : I * g"], {}),
    "sir": ("SIR", ["infect S -> I : S * b * I / N", "flow I -> R : I * g"], {}),
    "sirs": ("SIR", ["infect S -> I : S * b * I / N", "flow I -> R : I * g", "flow R -> S : R * w"], {"w": WANING}),
    "seirs": (
        "SEIR",
        ["infect S -> E : S * b * I / N", "flow E -> I : E * s", "flow I -> R : I * g", "flow R -> S : R * w"],
        {"s": (1, 200), "w": WANING},
    ),
}
DEMOGRAPHIES = {  # the births, and the rates: mu of death, a of death from disease, r of growth
    "closed": (None, {}),
    "balanced": ("mu * N", {"mu": DEATH}),
    "recruitment": ("mu * n", {"mu": DEATH}),
    "fatal": ("mu * n", {"mu": DEATH, "a": (0.01, 5)}),
    "logistic": ("N * (mu + r * (1 - N / n))", {"mu": DEATH, "a": (0.01, 1), "r": (0.02, 1)}),
    "growing": ("(mu + r) * N", {"mu": DEATH, "r": (0.005, 0.1)}),
}


def textbook(course, demography):
    states, lines, course_rates = COURSES[course]
    births, vital_rates = DEMOGRAPHIES[demography]
    if births:
        lines = [*lines, f"recruit -> S : {births}", *deaths(states)]
    if "a" in vital_rates:
        lines = [*lines, "flow I -> : I * a"]
    growing = demography == "growing"

    def rate(p, name):
        return getattr(p, name, 0)

    def dilution(p):
        """Growth lowers a proportion just as death does."""
        return rate(p, "mu") + (p.r if growing else 0)

    def threshold(p, loss):
        return (p.g + loss + rate(p, "a")) * (1 + loss / p.s if "E" in states else 1)

    def per_infectious(p):
        sizes = {"I": 1}
        if "E" in states:
            sizes["E"] = (p.g + dilution(p) + rate(p, "a")) / p.s
        if "R" in states:
            sizes["R"] = p.g / (rate(p, "w") + dilution(p))
        return sizes

    def population(p, prevalence):
        if demography == "fatal":
            return p.n * p.mu / (p.mu + p.a * prevalence)
        if demography == "logistic":
            return p.n * (1 - p.a * prevalence / p.r)
        return 1 if growing else p.n

    def equilibria(p):
        found = [{"S": population(p, 0)}] + ([{}] if demography == "logistic" else [])
        susceptible, sizes = threshold(p, dilution(p)) / p.b, per_infectious(p)
        prevalence = (1 - susceptible) / sum(sizes.values())
        if prevalence > 0 and (total := population(p, prevalence)) > 0:
            found.append({"S": total * susceptible} | {x: total * prevalence * size for x, size in sizes.items()})
        return found

    def critical(p):
        points = [("branch", threshold(p, dilution(p)))]
        if demography == "logistic" and (susceptible := 1 - p.r / p.a * sum(per_infectious(p).values())) > 0:
            points.append(("extinction", threshold(p, p.mu) / susceptible))
        return points

    return Family(
        f"{course}_{demography}",
        list(states),
        flows(*lines),
        {"g": RECOVERY} | course_rates | vital_rates,
        lambda p: p.b / threshold(p, rate(p, "mu")),
        equilibria,
        critical,
        conserved=[list(states)] if demography in ("closed", "balanced", "growing") else [],
        in_proportions=growing,
    )


def vertical():
    return Family(
        "vertical",
        ["S", "I"],
        flows(
            "recruit -> S : mu * (S + (1 - q) * I)",
            "infect -> I : mu * q * I",
            "infect S -> I : S * b * I / n",
            "flow I -> S : I * g",
            *deaths("SI"),
        ),
        {"g": (0.05, 5), "mu": DEATH},
        lambda p: (p.b + p.mu * p.q) / (p.g + p.mu),
        lambda p: sis_states(p, [1 - (p.g + p.mu * (1 - p.q)) / p.b]),
        lambda p: [("branch", p.g + p.mu * (1 - p.q))],
        numbers={"q": (0.05, 0.95)},
        conserved=[["S", "I"]],
        spans={"q": (0, 1)},
    )


def vaccination_at_birth():
    def equilibria(p):
        free = {"S": p.n * (1 - p.cover), "V": p.n * p.cover}
        susceptible = p.n * (p.g + p.mu) / p.b
        infected = (free["S"] - susceptible) * p.mu / (p.g + p.mu)
        endemic = free | {"S": susceptible, "I": infected, "R": infected * p.g / p.mu}
        return [free, endemic] if infected > 0 else [free]

    return Family(
        "vaccination_at_birth",
        list("SVIR"),
        flows(
            "recruit -> S : mu * n * (1 - cover)",
            "recruit -> V : mu * n * cover",
            "infect S -> I : S * b * I / n",
            "flow I -> R : I * g",
            *deaths("SVIR"),
        ),
        {"g": RECOVERY, "mu": DEATH},
        lambda p: p.b * (1 - p.cover) / (p.g + p.mu),
        equilibria,
        lambda p: [("branch", (p.g + p.mu) / (1 - p.cover))],
        numbers={"cover": (0.05, 0.95)},
        spans={"cover": (0, 1)},
    )


def leaky_vaccine():
    def transmission(p, force):
        """The b at which an endemic state has this force of infection."""
        leaving = p.leak * force + p.mu + p.w
        return force + (p.g + p.mu) * (leaving + p.v) / (leaving + p.leak * p.v)

    def state(p, force):
        infected = p.n * force / p.b
        vaccinated = (p.n - infected) * p.v / (p.leak * force + p.mu + p.w + p.v)
        return {"S": p.n - infected - vaccinated, "V": vaccinated, "I": infected}

    def equilibria(p):
        removal, offset = p.g + p.mu, p.mu + p.w + p.leak * p.v
        forces = quadratic_roots(p.leak, offset + p.leak * (removal - p.b), offset * (transmission(p, 0) - p.b))
        return [state(p, 0)] + [state(p, force) for force in forces if force > 0]

    def critical(p):
        force = (mp.sqrt(p.leak * (1 - p.leak) * (p.g + p.mu) * p.v) - p.mu - p.w) / p.leak - p.v
        return [("branch", transmission(p, 0)), ("fold" if force > 0 else None, transmission(p, max(force, 0)))]

    return Family(
        "leaky_vaccine",
        list("SVI"),
        flows(
            "recruit -> S : mu * n",
            "flow S -> V : S * v",
            "flow V -> S : V * w",
            "infect S -> I : S * b * I / N",
            "infect V -> I : V * leak * b * I / N",
            "flow I -> S : I * g",
            *deaths("SVI"),
        ),
        {"g": (2, 100), "mu": (0.01, 0.1), "v": (0.2, 5), "w": (0.01, 0.5)},
        lambda p: p.b / transmission(p, 0),
        equilibria,
        critical,
        numbers={"leak": (0.02, 0.6)},
        spans={"leak": (0, 1)},
    )


def saturating_incidence():
    return Family(
        "saturating_incidence",
        ["S", "I"],
        flows("recruit -> S : mu * n", "infect S -> I : S * b * I / (n + h * I)", "flow I -> S : I * g", *deaths("SI")),
        {"g": RECOVERY, "mu": DEATH},
        lambda p: p.b / (p.g + p.mu),
        lambda p: sis_states(p, [(p.b - p.g - p.mu) / (p.b + p.h * (p.g + p.mu))]),
        lambda p: [("branch", p.g + p.mu)],
        numbers={"h": (0.1, 1000)},
    )


def quadratic_incidence():
    def equilibria(p):
        ever = 1 + p.g / p.w
        roots = quadratic_roots(p.b * ever, -p.b, p.g)
        return [{"S": p.n}] + [{"S": p.n * (1 - ever * i), "I": p.n * i, "R": p.n * i * p.g / p.w} for i in roots]

    def critical(p):
        """The trace vanishes where b i² = g - w, which is a Hopf point only on the upper branch."""
        ever = 1 + p.g / p.w
        product = p.g + ever * (p.g - p.w)  # b i
        upper = p.g > p.w and 2 * ever * (p.g - p.w) > product
        return [("fold", 4 * p.g * ever)] + ([("hopf", product**2 / (p.g - p.w))] if upper else [])

    return Family(
        "quadratic_incidence",
        list("SIR"),
        flows("infect S -> I : S * b * (I / n)^2", "flow I -> R : I * g", "flow R -> S : R * w"),
        {"g": (1, 10), "w": (0.5, 5)},
        lambda p: 0,
        equilibria,
        critical,
        conserved=[list("SIR")],
    )


def treatment(name, rate, numbers, prevalences, critical):
    return Family(
        name,
        ["S", "I"],
        flows("infect S -> I : S * b * I / N", "flow I -> S : I * g", f"flow I -> S : {rate}"),
        {"g": (0.5, 10), "c": (0.5, 50)},
        lambda p: p.b / (p.g + p.c),
        lambda p: sis_states(p, prevalences(p)),
        lambda p: [("branch", p.g + p.c), *critical(p)],
        numbers=numbers,
        conserved=[["S", "I"]],
    )


def capped_treatment():
    def prevalences(p):
        below = [i for i in [1 - (p.g + p.c) / p.b] if i <= p.cap]
        return below + [i for i in quadratic_roots(p.b, p.g - p.b, p.c * p.cap) if i > p.cap]

    def critical(p):
        """A branch that turns back does so first at the corner, where treatment reaches its capacity."""
        most = p.c * p.cap
        i = max(quadratic_roots(p.g, 2 * most, -most))
        return [("fold", (p.g * i + most) / (i * (1 - i))), ("fold", (p.g + p.c) / (1 - p.cap))] if i > p.cap else []

    return treatment("capped_treatment", "c * min(I, cap * n)", {"cap": (0.005, 0.5)}, prevalences, critical)


def saturating_treatment():
    def prevalences(p):
        return quadratic_roots(p.b * p.h, p.b + p.h * (p.g - p.b), p.g + p.c - p.b)

    def critical(p):
        i = (max(quadratic_roots(p.g, 2 * p.c, -p.c * (p.h + 1))) - 1) / p.h
        return [("fold", (p.g + p.c / (1 + p.h * i)) / (1 - i))] if i > 0 else []

    return treatment("saturating_treatment", "I * c / (1 + h * I / n)", {"h": (0.5, 200)}, prevalences, critical)


def competing_strains(count):
    """Each strain excludes the others. Where two tie there is a continuum, so there is no diagram to compare."""
    strains = range(1, count + 1)
    transmission = {k: "b" if k == 1 else f"b{k}" for k in strains}
    states = ["S", *(f"I{k}" for k in strains), "R"]

    def removal(p, k):
        return getattr(p, f"g{k}") + p.mu

    def r0(p, k):
        return getattr(p, transmission[k]) / removal(p, k)

    def alone(p, k):
        susceptible = p.n / r0(p, k)
        infected = (p.n - susceptible) * p.mu / removal(p, k)
        return {"S": susceptible, f"I{k}": infected, "R": p.n - susceptible - infected}

    return Family(
        f"strains_{count}",
        states,
        flows(
            "recruit -> S : mu * n",
            *(f"infect S -> I{k} : S * {transmission[k]} * I{k} / N" for k in strains),
            *(f"flow I{k} -> R : I{k} * g{k}" for k in strains),
            *deaths(states),
        ),
        {"mu": DEATH} | {f"g{k}": (1, 20) for k in strains} | {f"b{k}": (2, 60) for k in strains[1:]},
        lambda p: max(r0(p, k) for k in strains),
        lambda p: [{"S": p.n}] + [alone(p, k) for k in strains if r0(p, k) > 1],
        lambda p: [("branch", removal(p, 1))] + [("branch", removal(p, 1) * r0(p, k)) for k in strains[1:]],
        has_diagram=False,
    )


def superinfection():
    def equilibria(p):
        first, second = 1 - p.g / p.b, 1 - p.g2 / p.b2
        upper, lower = 1 - p.k, 1 + p.k * p.b / p.b2  # how much each strain holds back the other
        both = (first - upper * second) / (1 - upper * lower), (second - lower * first) / (1 - upper * lower)
        pairs = [(0, 0)] + [pair for pair in [(first, 0), (0, second)] if sum(pair) > 0]
        pairs += [both] if min(both) > 0 else []
        return [{"S": p.n * (1 - x - y), "I1": p.n * x, "I2": p.n * y} for x, y in pairs]

    def critical(p):
        if p.b2 < p.g2:
            return [("branch", p.g)]
        invades = p.g / (1 - (1 - p.k) * (1 - p.g2 / p.b2))
        excludes = max(quadratic_roots(p.k, p.g2 - p.k * p.g, -p.b2 * p.g))
        return [("branch", b) for b in (p.g, invades, excludes)]

    return Family(
        "superinfection",
        ["S", "I1", "I2"],
        flows(
            "infect S -> I1 : S * b * I1 / n",
            "infect S -> I2 : S * b2 * I2 / n",
            "infect I2 -> I1 : I2 * k * b * I1 / n",
            "flow I1 -> S : I1 * g",
            "flow I2 -> S : I2 * g2",
        ),
        {"g": (1, 20), "g2": (1, 10), "b2": (2, 60)},
        lambda p: max(p.b / p.g, p.b2 / p.g2),
        equilibria,
        critical,
        numbers={"k": (0.05, 0.9)},
        conserved=[["S", "I1", "I2"]],
    )


def patches(name, forces, **answers):
    """SIS patches of n people each, with the given forces of infection."""
    places = range(1, len(forces) + 1)
    members = [[f"S{k}", f"I{k}"] for k in places]
    lines = [f"infect S{k} -> I{k} : S{k} * {force} / n" for k, force in zip(places, forces, strict=True)]
    lines += [f"flow I{k} -> S{k} : I{k} * g" for k in places]
    return Family(name, list(itertools.chain(*members)), flows(*lines), conserved=members, **answers)


def patch_state(p, prevalences):
    return {f"{x}{k}": p.n * share for k, i in enumerate(prevalences, 1) for x, share in (("S", 1 - i), ("I", i))}


def independent_patches():
    def equilibria(p):
        choices = [[0, 1 - p.g / b] if b > p.g else [0] for b in (p.b, p.b2, p.b3)]
        return [patch_state(p, prevalences) for prevalences in itertools.product(*choices)]

    return patches(
        "independent_patches",
        ["b * I1", "b2 * I2", "b3 * I3"],
        rates={"g": (1, 10), "b2": (1, 40), "b3": (1, 40)},
        r0=lambda p: max(p.b, p.b2, p.b3) / p.g,
        equilibria=equilibria,
        critical=lambda p: [("branch", p.g)],
        repeats_points=True,
    )


def coupled_patches():
    def mixing_eigenvalues(p):
        return quadratic_roots(1, -1 - p.k, p.k - p.e**2)

    def radius(p):
        return max(mixing_eigenvalues(p))

    def equilibria(p):
        """The first patch gives the second's prevalence as x top / bottom, which leaves a cubic in its own, x."""
        if p.b * radius(p) < p.g:
            return [patch_state(p, [0, 0])]
        x = Polynomial([mp.mpf(0), mp.mpf(1)])
        top, bottom = x * p.b + (p.g - p.b), (1 - x) * (p.e * p.b)
        cubic = (bottom - x * top) * (bottom * p.e + top * p.k) * p.b - top * bottom * p.g
        pairs = [(i, i * (i * p.b + p.g - p.b) / ((1 - i) * p.e * p.b)) for i in real_roots(*cubic.coef[::-1])]
        return [patch_state(p, pair) for pair in [(0, 0), *(pair for pair in pairs if 0 < min(pair) <= max(pair) < 1)]]

    return patches(
        "coupled_patches",
        ["b * (I1 + e * I2)", "b * (e * I1 + k * I2)"],
        rates={"g": RECOVERY},
        numbers={"e": (0.001, 0.5), "k": (0.2, 3)},
        r0=lambda p: p.b * radius(p) / p.g,
        equilibria=equilibria,
        # The lesser eigenvalue gives a branch point too, though the states that cross there are partly negative.
        critical=lambda p: [("branch", p.g / value) for value in mixing_eigenvalues(p) if value > 0],
    )


def erlang(name, power, count=32):
    """SIS with the infectious period in stages, and incidence in proportion to a power, 1 or 2, of the prevalence."""
    stages = [f"I{k}" for k in range(1, count + 1)]
    lines = [f"infect S -> I1 : S * b * (({' + '.join(stages)}) / n)^{power}"]
    lines += [f"flow {stage} -> {after} : {stage} * {count} * g" for stage, after in itertools.pairwise([*stages, "S"])]

    def equilibria(p):
        roots = [1 - p.g / p.b] if power == 1 else quadratic_roots(p.b, -p.b, p.g)
        return [{"S": p.n}] + [{"S": p.n * (1 - i)} | dict.fromkeys(stages, p.n * i / count) for i in roots if i > 0]

    return Family(
        name,
        ["S", *stages],
        flows(*lines),
        {"g": RECOVERY},
        lambda p: p.b / p.g if power == 1 else 0,
        equilibria,
        lambda p: [("branch", p.g)] if power == 1 else [("fold", 4 * p.g)],
        conserved=[["S", *stages]],
    )


FAMILIES = {
    family.name: family
    for family in [
        # Without births, SIR has only a continuum of equilibria, so its closed form here lets immunity wane.
        *(textbook(course, "closed") for course in ("sis", "sirs", "seirs")),
        *(textbook(course, kind) for course in ("sis", "sir", "seirs") for kind in DEMOGRAPHIES if kind != "closed"),
        vertical(),
        vaccination_at_birth(),
        leaky_vaccine(),
        saturating_incidence(),
        quadratic_incidence(),
        capped_treatment(),
        saturating_treatment(),
        competing_strains(2),
        competing_strains(3),
        superinfection(),
        independent_patches(),
        coupled_patches(),
        erlang("erlang_linear", 1),
        erlang("erlang_quadratic", 2),
    ]
}
