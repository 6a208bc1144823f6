"""Whole models in the short forms: random ones against their long forms, and the library's against numpy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import STRICT, cli, close, load, reference, spec, unwarned

pytestmark = STRICT

GROUPS = {"sex": ["f", "m"], "risk": ["low", "mid", "high"], "band": ['"15-19"', '"20-24"', "old"]}
LONG_INDEX = {"sex": "s", "risk": "i", "band": "a"}
AXES = st.lists(st.sampled_from(list(GROUPS)), unique=True, min_size=1)


def in_full(name, axes, **places):
    return f"{name}[{', '.join(places.get(group, LONG_INDEX[group]) for group in axes)}]"


@st.composite
def factors(draw, arrays, in_scope):
    """One array, as short and as long text. Each axis is filled in, fixed at a label, reversed or summed over."""
    name = draw(st.sampled_from(list(arrays)))
    places, written, summed = {}, [], []
    for group in draw(st.permutations(arrays[name])):
        ways = ["label", "sum"] + (["fill", "fill"] if group in in_scope else [])
        way = draw(st.sampled_from([*ways, "other"] if group == "sex" and group in in_scope else ways))
        if way == "label":
            places[group] = draw(st.sampled_from(GROUPS[group]))
            written.append((group, places[group]))
        elif way == "other":
            places[group] = "OTHER"
            written.append((group, "other(sex)"))
        elif way == "sum":
            summed.append(group)
    if len(written) == len(arrays[name]):
        written.sort(key=lambda pair: arrays[name].index(pair[0]))
    short = f"{name}[{', '.join(text for _, text in written)}]" if written else name
    long = in_full(name, arrays[name], **places)
    if "OTHER" in long:
        long = f"({long.replace('OTHER', 'm')} if s == f else {long.replace('OTHER', 'f')})"
    for group in summed:
        left_out, index = draw(st.sampled_from([None, *GROUPS[group]])), LONG_INDEX[group]
        short = f"sum({short} for {group} if {group} != {left_out})" if left_out else f"sum({short} for {group})"
        long = f"sum({long} * ({index} != {left_out}) for {index})" if left_out else f"sum({long} for {index})"
    return short, long


@st.composite
def models(draw):
    axes = draw(AXES)
    arrays = {"A": axes, "B": axes, "C": draw(AXES), "p": draw(AXES), "q": draw(AXES)}
    random = np.random.default_rng(draw(st.integers(0, 99)))
    head = [
        f"group {group} = {', '.join(labels)}\nindex {LONG_INDEX[group]} in {group}" for group, labels in GROUPS.items()
    ]
    for name, own in arrays.items():
        values = random.uniform(0.1, 0.3, [len(GROUPS[group]) for group in own]).round(3).tolist()
        head.append(f"{'param' if name.islower() else 'compartment'} {in_full(name, own)} = {values}")
    shorts, longs = ["index X in A, B"], []
    for _ in range(draw(st.integers(1, 4))):
        source, target = draw(st.permutations("ABC"))[:2]
        (a, long_a), (b, long_b) = (draw(factors(arrays, arrays[source] + arrays[target])) for _ in range(2))
        start, end = in_full(source, arrays[source]), in_full(target, arrays[target])
        shorts.append(f"flow {source} -> {target} : {a} + {b} per head")
        longs.append(f"flow {start} -> {end} : ({long_a} + {long_b}) * {start}")
    group = draw(st.sampled_from(axes))
    shorts.append(f"flow X[{group}] -> X[{group} + 1] : 1 + (X == B) per head")
    for name, rate in (("A", 1), ("B", 2)):
        for here, there in zip(GROUPS[group], GROUPS[group][1:], strict=False):
            start, end = (in_full(name, axes, **{group: label}) for label in (here, there))
            longs.append(f"flow {start} -> {end} : {rate} * {start}")
    return "\n".join(head + shorts), "\n".join(head + longs)


@settings(max_examples=20)
@given(models())
def test_random_models_agree_with_their_long_forms(texts):
    with unwarned():
        short, long = map(spec, texts)
        assert short.states == long.states
        close(short.simulate([0, 0.2]).y, long.simulate([0, 0.2]).y, 1e-5, 1e-9)


def hpv_rates(p, years):
    def rates(t, y):
        S, V, I, P, L, R, C = X = y.reshape(7, 2, 4, len(years))
        beta, immunity, progression, peak = (p[k][:, None, None] for k in ("beta", "immunity", "progression", "peak"))
        x = (years - 11) / (peak - 11)
        contacts = p["partners"][:, None] * x * np.exp(1 - x)
        offered, carried = ((contacts * part).sum(1, keepdims=True) for part in (X[:6].sum(0), I + P + L))
        anyone = carried.sum(2, keepdims=True) / offered.sum(2, keepdims=True)
        force = beta * contacts * (0.4 * carried / offered + 0.6 * anyone)[::-1]
        treated = (0.1 + 0.2 * np.array([1, 0])[:, None, None] * ((years >= 25) & (years <= 64))) * L
        change = np.array([
            0.8 * (1 - immunity) * I + 0.1 * R - force * S,
            -0.05 * force * V,
            force * (S + 0.05 * V) - 0.85 * I,
            0.05 * I - (0.2 + progression) * P,
            progression * P - treated - 0.01 * L,
            0.8 * immunity * I + 0.2 * P + treated - 0.1 * R,
            0.01 * L - 0.1 * C,
        ])  # fmt: skip
        change -= (1 + 0.00005 * np.exp(0.09 * years)) * X
        change[..., 1:] += X[..., :-1]
        change[:2, ..., 0] += np.multiply.outer([[0.5, 0.8], [0.5, 0.2]], p["entrants"])
        return change.ravel()

    return rates


def test_the_hpv_model_agrees_with_numpy():
    model = load("hpv")
    run = model.simulate([0, 4], {"coverage": [0.5, 0.2]})
    assert len(model.states) == 4032
    close(run.y, reference(hpv_rates(model.parameters, np.arange(12, 84)), run.y[0], run.t), 1e-5, 1e-6)


def test_the_source_of_the_hpv_model_does_not_grow_with_its_ages(tmp_path):
    lengths = []
    for oldest in ("83", "830"):
        (tmp_path / "m.std").write_text(cli("examples", "hpv").out.replace("83", oldest), encoding="utf-8")
        lengths.append(len(cli("inspect", tmp_path / "m.std", "--stage", "source").out.splitlines()))
    assert lengths[0] == lengths[1] > 0
