"""The values and conditions of the five papers. The numbers were computed apart from stdlang."""

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from scipy.optimize import brentq
from support import STRICT, close, edited, endemic, load, points, reference, spec

pytestmark = STRICT
ROOT5 = 5**0.5


def draws(seed, count=25, **ranges):
    random = np.random.default_rng(seed)
    return [{name: float(f"{random.uniform(*ends):.4g}") for name, ends in ranges.items()} for _ in range(count)]


class TestBlythe:
    def test_one_sex(self):
        model = load("blythe_one_sex")
        close(model.simulate([0, 10]).y[-1], [376.1829624, 123.2399160])
        close(model.r0(), 7 / 6, 1e-12)
        (state,) = endemic(model)
        close(state.y, [479.3020729, 79.8836788], 1e-9)
        close(state.eigenvalues, [0.05612245 + 0.19926719j, 0.05612245 - 0.19926719j])
        assert (state.stable, state.shape) == (False, "focus")
        cycle = model.cycle()
        close(cycle.period, 79.376414, 1e-8)
        close(
            cycle.range("I"),
            [
                f(model.simulate(np.r_[0, np.linspace(800, 900, 100_001)], rtol=1e-11)["I"][1:])
                for f in (np.min, np.max)
            ],
            1e-5,
        )
        assert cycle.stable

    def test_one_sex_diagram(self):
        diagram = load("blythe_one_sex").bifurcate("c", (0.5, 6))
        assert [(p.kind, p.detail) for p in diagram.points] == [
            ("branch", "forward"),
            *[("hopf", "supercritical")] * 2,
        ]
        close([p.value for p in diagram.points], [0.6, 0.67620999, 5.32379001], 1e-8)

    @pytest.mark.parametrize("name", ["blythe_one_sex", "blythe_numbers", "blythe_saturating"])
    def test_r0_and_condition_5(self, name):
        for v in draws(1, c=(0.5, 4), k=(1, 15), mu=(0.1, 0.6), sigma=(0.05, 0.5)):
            v["k"] /= 1000 if name == "blythe_numbers" else 1

            def per_pair(n, v=v):
                return v["c"] / (n + 500 * (name == "blythe_saturating"))

            size = 1000 / v["mu"]
            r0 = per_pair(size) * size / (v["mu"] + v["sigma"])
            close(load(name).r0(v), r0, 1e-10)
            states = endemic(load(name), v)
            assert len(states) == (r0 > 1)
            for s, i in (state.y for state in states):
                slope = (
                    0 if name == "blythe_numbers" else 1000 * np.exp(-v["k"] * i / (s + i)) * v["k"] * i / (s + i) ** 2
                )
                assert states[0].stable == (slope < v["mu"] + per_pair(s + i) * i)

    def test_two_sexes(self):
        model = load("blythe_two_sex")
        close(model.r0(), 5, 1e-12)
        (state,) = endemic(model)
        close(state.y, [200, 200, 33.98634143, 33.98634143], 1e-9)
        close(state.eigenvalues[0], 0.05631456 + 1.80046582j, 1e-8)
        close(model.cycle().period, 3.6948341, 2e-8)
        diagram = model.bifurcate("beta", (0.001, 0.012))
        close(points(diagram, "hopf"), [0.0084204864], 1e-8)
        periods = [(cycle.value, cycle.period) for cycle in diagram.cycles if cycle.stable]
        close(np.interp(0.01, *np.transpose(periods)), 3.6948341, 1e-3)

    def test_r0_of_unequal_sexes(self):
        model = edited("blythe_two_sex", "recruit S      : G(", "recruit S : (1 if sex == f else 4) * G(")
        close(model.r0(), 0.01 * (1000 * 4000) ** 0.5 / 2)

    @pytest.mark.parametrize("name", ["blythe_two_sex", "blythe_asymmetric"])
    def test_conditions_13_to_21(self, name):
        seen = set()
        for v in draws(2, 40, beta=(0.004, 0.3), mu=(0.5, 2), sigma=(0.2, 10), k=(0.1, 12)):
            beta, mu, sigma, k = v.values()
            cubic = name == "blythe_asymmetric"
            for state in endemic(load(name), {key: v[key] for key in list(v)[: 3 if cubic else 4]}):
                s, other, i, _ = state.y
                if abs(s - other) > 1e-6 * s:
                    continue
                x = i / (s + i)
                slope = -3000 * (1 - x) ** 2 if cubic else -1000 * k * np.exp(-k * x)
                g_s, g_i = -slope * x / (s + i), slope * (1 - x) / (s + i)
                traces = [2 * mu - g_s + sigma + beta * i + sign * beta * s for sign in (-1, 1)]
                determinants = [
                    (mu - g_s) * (mu + sigma + beta * i + sign * beta * s) + beta * i * (g_s - g_i) for sign in (-1, 1)
                ]
                assert state.stable == (min(traces + determinants) > 0)
                assert state.stable == (g_s < mu + beta * i and g_s < mu + (mu - g_i) * beta * i / (2 * (mu + sigma)))
                assert state.stable or g_s >= mu
                if g_i > -mu - 2 * sigma:
                    assert state.stable == (determinants[1] > 0)
                seen.add(state.stable)
        assert seen == {True, False}

    def test_the_asymmetric_states(self):
        model = load("blythe_asymmetric")
        found = sorted(model.equilibria(), key=lambda e: e.y[0])
        low, high = [140 - 60 * ROOT5, 60 - 20 * ROOT5], [140 + 60 * ROOT5, 60 + 20 * ROOT5]
        expected = [
            np.ravel([low, high], "F"),
            [40, 40, *[40 * (ROOT5 - 1)] * 2],
            np.ravel([high, low], "F"),
            [1000, 1000, 0, 0],
        ]
        close([e.y for e in found], expected, 1e-9)
        assert [e.stable for e in found] == [True, False, True, False]
        first, second = model.bifurcate("beta", (0.005, 0.3)).points
        close([model.r0({"beta": point.value}) for point in (first, second)], [1, 16])
        assert (first.detail, second.detail) == ("forward", "symmetry-breaking")

    def test_host_and_vector(self):
        model = load("host_vector")
        close(model.r0(), 2.07328422, 1e-8)
        (state,) = endemic(model)
        close([state["I"], state["V"]], [222.418138, 315.233929], 1e-8)
        close(model.simulate([0, 2000]).y[-1], state.y, 1e-6)

    def test_r0_with_an_erlang_period(self):
        close(load("blythe_erlang").r0(), 0.7 / 0.4 * (1 - (0.8 / 1.2) ** 4))


class TestHethcoteAndYorke:
    @pytest.mark.parametrize("name", ["core_noncore", "hethcote_proportionate"])
    def test_core_and_noncore(self, name):
        model = load(name)
        (state,) = endemic(model)
        close([model.r0(), model.reproduction().growth_rate], [1.61894737, 0.02259891], 3e-7)
        close(state["prevalence" if name == "core_noncore" else "I"], [0.44427155, 0.11340475])
        close(state["yearly_incidence" if name == "core_noncore" else "Y"], 1.57997297)
        close(model.simulate([0, 1e4]).y[-1], state.y)
        if name != "core_noncore":
            close([state["h"], state["Kbar"], state["C"].sum()], [0.15988800, 1.61894737, 1])

    def test_the_threshold_and_equation_3_7(self):
        model, random, seen = load("hethcote_proportionate"), np.random.default_rng(3), set()
        for _ in range(25):
            n, a, q, d = random.uniform([[100], [0.005], [0.2], [10]], [[5000], [0.12], [1], [50]], (4, 2))
            values, b, k = {"N": n, "a": a, "q": q, "d": d}, a * n / (a @ n), q * a * d
            found, states = model.reproduction(values), model.equilibria(values)
            close([found.r0, *found.shares.values()], [b @ k, *(b * k / (b @ k))], 1e-10)
            assert [e.stable for e in states] == ([False, True] if b @ k > 1 else [True])
            if b @ k > 1:
                h = brentq(lambda h, q=q, b=b, k=k: (q * b * k / (q + h * k)).sum() - 1, 0, 1, xtol=1e-15)
                close(states[1].y, h * k / (q + h * k), 1e-8)
            seen.add(len(states))
        assert seen == {1, 2}

    def test_many_groups(self):
        model, a = load("many_groups"), 0.004 + 0.12 * np.linspace(0, 1, 1000) ** 3

        def rates(t, x):
            return 0.6 * a * (1 - x) * (0.3 * x + 0.7 * (a @ x) / a.sum()) - x / 55

        close(model.r0(), 2.47033837, 1e-8)
        t = np.linspace(0, 3650, 5)
        close(model.simulate(t, rtol=1e-10).y, reference(rates, np.full(1000, 0.01), t))
        free, state = model.equilibria()
        close(rates(0, state.y), 0, atol=1e-14)
        assert (free.stable, state.stable) == (False, True)
        jacobian = np.diag(0.18 * a - 1 / 55) + 0.42 * np.outer(a, a) / a.sum()
        close(model.reproduction().growth_rate, np.linalg.eigvalsh(jacobian)[-1])

    def test_keeling_and_rohani(self):
        model = load("keeling_rohani")
        close(model.r0(), 2.00133186, 1e-8)
        close([endemic(model)[0].y, model.simulate([0, 200]).y[-1]], [[0.10032806, 0.03302232]] * 2, 2e-7)

    def test_the_general_matrix(self):
        model = load("hethcote_matrix")
        contacts = np.array([[0.06, 0.006, 0.001], [0.03, 0.014, 0.002], [0.01, 0.005, 0.004]])
        n, d, t = np.array([500, 2500, 7000]), np.array([20, 30, 45]), np.linspace(0, 900, 4)
        close(model.r0(), np.linalg.eigvals(contacts * d).real.max())
        close(
            model.simulate(t).y,
            reference(lambda t, x: contacts @ (n * x) * (1 - x) / n - x / d, [0.01] * 3, t),
            1e-6,
        )

    def test_a_matrix_that_is_not_strongly_connected(self):
        model = spec("""
            group g = 1..2
            index i, j in g
            param lambda[i, j] = [[2, 0], [1, 0.5]]
            infected I[i] = [0, 0.5]
            infect -> I[i] : sum(lambda[i, j] * I[j] for j) * (1 - I[i])
            flow I[i] -> : I[i]
        """)
        close([e.y for e in endemic(model)], [[0.5, 0.41421356]])
        close(model.simulate([0, 100]).y[-1], 0, atol=1e-15)
        close(model.r0(), 2)

    def test_eight_groups(self):
        model = load("hethcote_eight_groups")
        v = model.parameters
        wanted = v["partners"] * v["size"]
        pairs = np.outer(*wanted) / np.sqrt(wanted.sum(axis=1).prod())
        onward = v["q"] * (v["share"] * v["d"]).sum(axis=1)
        cycle = onward.prod() * (pairs / v["size"][1]) @ (pairs.T / v["size"][0])
        close(model.r0(), np.linalg.eigvals(cycle).real.max() ** 0.5)
        (state,) = endemic(model)
        close(model.simulate([0, 1e5]).y[-1], state.y, 1e-6)


class TestMaxinAndMilner:
    def test_closed_form_4(self):
        t = np.linspace(0, 60, 7)
        close(load("maxin_exponential").simulate(t)["prevalence"], 0.75 / (1 + 74 * np.exp(-0.15 * t)))

    def test_closed_form_9(self):
        def grown(t):
            return ((1000 * np.exp(0.04 * t) + 3000) / 4000) ** 4 * np.exp(-0.01 * t)

        model, t = load("maxin_logistic"), [0, 20, 50, 100]
        close(model.simulate(t)["I"], [grown(s) / (5e-5 * quad(grown, 0, s, epsrel=1e-12)[0] + 0.1) for s in t])
        close([model.r0(), endemic(model)[0]["I"]], [5e-5 * 4000 / 0.05, 4000 - 0.05 / 5e-5])

    @pytest.mark.parametrize(("rate", "growth"), [(0.1, -0.01), (0.13, 0.008)])
    def test_the_infected_may_grow_while_their_share_falls(self, rate, growth):
        run = load("maxin_abstinence").simulate([0, 1500, 1600], {"λ": rate})
        close(np.log(run["I"][2] / run["I"][1]) / 100, growth, 1e-4)
        assert run["prevalence"][2] < run["prevalence"][1] < 1e-6

    def test_the_thresholds_of_system_5(self):
        model = load("maxin_abstinence")
        for rate in (0.1, 0.149, 0.151, 0.69, 0.71):
            run = model.simulate([0, 7000, 8000], {"λ": rate})
            assert (run["prevalence"][2] > 0.99 * run["prevalence"][1]) == (rate > 0.15)
            assert (run["P"][2] < run["P"][1]) == (rate > 0.7)
            [stable] = [e for e in model.equilibria({"λ": rate}) if e.stable]
            assert (stable.kind == "endemic", stable.growth_rate < 0) == (rate > 0.15, rate > 0.7)
        close([p.value for p in model.bifurcate("λ", (0.1, 0.5)).points], [0.15])
        for rate, growth in ((0.1, -0.01), (0.13, 0.008)):
            found = model.reproduction({"λ": rate})
            close([found.growth_rate, found.population_growth_rate], [growth, 0.02])
            close([found.r0, found.share_threshold], [0.6 * rate / 0.07, 0.6 * rate / 0.09])

    def test_the_proportions_of_systems_3_and_5(self):
        close(load("maxin_exponential").equilibria()[-1].y, [0.25, 0.75])
        [stable] = [e for e in load("maxin_abstinence").equilibria() if e.stable]
        close(stable.y[:2], [0.26134219, 0.10671096], 1e-7)
        by_hand = load("maxin_proportions").equilibria({"β": 0.05, "λ": 0.3, "ν1": 0.02, "ν2": 0.06})
        close(stable.y[:2], by_hand[-1].y)

    def test_the_ray(self):
        origin, ray = load("maxin_abstinence").equilibria({"λ": 0.05 * 0.07 * -0.04 / (0.01 * -0.02)})
        assert (origin.kind, ray.shape, ray.dimension, ray.stable) == ("extinct", "continuum", 1, None)
        close(ray["S"] / ray["P"], 0.1)

    def test_proportions(self):
        model = load("maxin_proportions")
        (state,) = endemic(model, {"β": 0.05, "λ": 0.3, "ν1": 0.02, "ν2": 0.06})
        close(state.y, [0.26134219, 0.10671096])
        assert state.stable
        found = model.equilibria()
        close(
            [e.y for e in found],
            [[0, 0], [1 / 9, 0], [0.19490344, 0.04804388], [0.20016330, 0.05533755]],
            2e-7,
        )
        assert [e.stable for e in found[2:]] == [False, True]
        close(points(model.bifurcate("λ", (0.2, 0.25)), "fold"), [0.21473575])
        assert len(endemic(model, {"λ": 0.21473576})) == 2

    def test_bistability_below_the_threshold(self):
        model = load("maxin_logistic_abstinence")
        found = model.equilibria()
        close(
            [e.y for e in found],
            [[0, 0, 0], [400, 0, 600], [600, 150, 750], [731.662479, 631.662479, 794.987437]],
            1e-9,
        )
        assert [e.stable for e in found] == [False, True, False, True]
        diagram = model.bifurcate("λ", (4e-5, 8e-5))
        close([*points(diagram, "fold"), *points(diagram, "branch")], [4.8128253e-5, 6.25e-5], 2e-8)
        assert diagram.points[1].detail == "backward"

    def test_condition_11_and_an_exact_count_of_roots(self):
        model, p, counts = load("maxin_logistic_abstinence"), sympy.Symbol("p"), set()
        for v in draws(4, 40, λ=(1e-5, 9e-5), ν1=(0.02, 0.035), ν2=(0.001, 0.012)):
            (rate, nu1, nu2), beta, mu, b = (
                map(sympy.Rational, map(str, v.values())),
                *map(sympy.Rational, ("0.05", "0.01", "1e-5")),
            )
            death = mu + b * p
            cubic = sympy.Poly((death + nu2) * (nu2 - nu1) - rate / beta * (death + nu2 - beta) * death * p, p)
            s = (death + nu2) / rate
            i = s * (death + nu1 - beta) / (beta - death - nu2)
            count = sum(bool(root > 0 and i.subs(p, root.evalf(30)) > 0) for root in cubic.real_roots())
            found = model.equilibria(v)
            assert sum(e.kind == "endemic" for e in found) == count
            threshold = (beta - nu1 + nu2) / ((1 - nu1 / beta) * ((beta - mu) / b - nu1 / b))
            assert found[1].stable == bool(rate < threshold)
            counts.add(count)
        assert counts == {0, 1, 2}


def shares(model, values):
    found = endemic(model, values)
    return [e["prevalence"] for e in found], [e.stable for e in found]


class TestPalmer:
    def test_example_1(self):
        close(shares(load("palmer_proportionate"), None)[0], [1 - 1 / 2.5])

    def test_example_2_is_a_limit(self):
        close(load("palmer_constant").r0(), 2.5 * (0.4 + 1) / 2, 1e-9)
        close(load("palmer_constant").r0({"phi_SS": 0.9}), 2.5, 1e-9)

    def test_example_2_written_out_by_hand(self):
        by_hand = """
            let z = I / T
            let R_S = 1 - (1 - z) * phi_SS - z * phi_SI
            let R_I = 1 - (1 - z) * phi_SI - z * phi_II
            let V = (1 - z) * R_S + z * R_I
            infect S -> I : alpha * beta * z * (R_S * R_I / V + phi_SI) * S
        """
        close(
            edited("palmer_constant", "infect  S -> I : alpha * beta * p[healthy, sick] * S", by_hand).r0(),
            1.75,
            1e-9,
        )

    def test_example_3(self):
        model = load("palmer_affinity")
        for values, expected in (
            (None, [0.40636688, 0.69742690, 0.93831148]),
            ({"b": 1.9, "r": 2.1727273}, [0.120588, 0.398718, 0.523756]),
        ):
            found, stable = shares(model, values)
            close(found, expected, atol=2e-6 if values else 1e-8)
            assert stable == [True, False, True]
        close(5 * np.array(points(model.bifurcate("alpha", (0.1, 10)), "fold")), [18.328735, 41.114673], 3e-8)

    def test_example_4_either_way(self):
        general = "let phi[status, status] = [[a * T / S, 0], [0, b * T / I]]\nmixing p = general(activity, phi)"
        models = (
            load("palmer_preferred"),
            edited("palmer_preferred", "mixing p = preferred(activity, reserved)", general),
        )
        close([model.r0() for model in models], 2.5 * (1 - 0.4), 1e-9)
        close(*(model.simulate([0, 5, 50], rtol=1e-11).y for model in models))
        close(*([e.y for e in model.equilibria()] for model in models))

    def test_example_5_and_its_isolated_branch(self):
        model = load("palmer_power")
        assert model.r0() == 0
        found, stable = shares(model, None)
        close(found, [0.07268116, 0.70151586])
        assert stable == [False, True]
        diagram = model.bifurcate("alpha", (1, 10))
        assert [p.kind for p in diagram.points] == ["fold"] and len(diagram.branches) == 2
        close(diagram.points[0].value * 0.8, 2.59807621, 1e-8)

    def test_equation_48(self):
        model = load("palmer_polynomial")
        for r, expected, stable in [
            (10, [0.53275840, 0.85274353], [False, True]),
            (50, [0.08367855, 0.23312203, 0.97865397], [True, False, True]),
            (100, [0.98959798], [True]),
        ]:
            close(shares(model, {"alpha": r / 5})[0], expected)
            assert shares(model, {"alpha": r / 5})[1] == stable
        diagram = model.bifurcate("alpha", (1, 20))
        close(5 * np.array([*points(diagram, "fold"), *points(diagram, "branch")]), [7.874606, 72.040685, 22])

    def test_equations_49_and_51(self):
        close(load("palmer_contact").r0(), 2.5 * 0.6)
        close(shares(load("palmer_nonlinear"), None)[0], np.sort(np.roots([1, -1, 0.2 * 200 / 250])))

    def test_stability_is_the_sign_of_the_slope_and_roots_are_counted_exactly(self):
        z, model, counts = sympy.Symbol("z"), load("palmer_affinity"), set()
        for v in draws(5, 40, b=(-2, -1.5), alpha=(0.1, 10)) + draws(6, 20, b=(1.7, 2), alpha=(0.19, 0.25)):
            b, r = sympy.Rational(str(v["b"])), 5 * sympy.Rational(str(v["alpha"]))
            f = (1 - z) * ((1 - b + b**2 * z * (1 - z)) / (1 - 2 * b * z * (1 - z)) + b)
            roots = [
                root
                for root in sympy.Poly(sympy.numer(sympy.cancel(f - 1 / r)), z).nroots(30)
                if root.is_real and 0 < root < 1
            ]
            found, stable = shares(model, v)
            close(found, np.array(roots, float), 1e-8)
            assert stable == [bool(f.diff(z).subs(z, root) < 0) for root in roots]
            counts.add(len(roots))
        assert {1, 3} <= counts

    @pytest.mark.parametrize(("b", "folds"), [(-1.66, 2), (-1.64, 0), (0.95, 0), (1.1, 2)])
    def test_where_example_3_is_not_monotone(self, b, folds):
        assert len(points(load("palmer_affinity").bifurcate("alpha", (0.1, 10), {"b": b}), "fold")) == folds


class TestHuangAndCastilloChavez:
    @pytest.mark.parametrize("name", ["huang_age", "huang_reduced"])
    def test_three_steady_states_below_the_threshold(self, name):
        model = load(name)
        close(model.r0(), 0.95251816, 1e-8)
        found = model.equilibria()
        close([e["prevalence"] for e in found], [0, 0.01708298, 0.07081438], 3e-7)
        close([e["C"] for e in found], [833.33333, 516.82288, 169.45916], 3e-8)
        assert [e.stable for e in found] == [True, False, True]
        assert max(e.error for e in found) < 1e-6
        a = np.array([0.5, 1, 2.5])
        close(
            found[0].at_age("s" if name == "huang_age" else "c", a),
            1000 * np.exp(-a) * (1 - np.exp(-5 * a)),
            1e-3,
        )

    def test_the_diagram(self):
        diagram = load("huang_reduced").bifurcate("beta", (1, 1.2))
        close([*points(diagram, "fold"), *points(diagram, "branch")], [1.04369103, 1.14433514], 1e-8)
        assert diagram.points[-1].detail == "backward"

    def test_the_full_and_the_reduced_system_agree(self):
        full, reduced = (load(name).simulate(np.linspace(0, 20, 11)) for name in ("huang_age", "huang_reduced"))
        close(full["prevalence"], reduced["prevalence"], 1e-6)

    def test_r0_in_closed_form(self):
        model = spec("""
            age a = 0..45
            param alpha = 2
            compartment c[a] = exp(-a)
            infected u[a] = 0.01 * c[a]
            recruit c[a] : alpha * (exp(-a) - c[a])
            flow c[a] -> : c[a]
            infect -> u[a] : a * (c[a] - u[a]) * integral(a * u[a] for a) / integral(a * c[a] for a)
            flow u[a] -> : 2 * u[a]
        """)
        for alpha in (0.5, 2, 4):
            close(model.r0({"alpha": alpha}), (5 * alpha**2 + 15 * alpha + 14) / (4 * (alpha + 1) * (alpha + 2)))
        found = model.reproduction()
        close(found.elasticities["alpha"] * found.r0 / 2, -7 / 144, 1e-5)
