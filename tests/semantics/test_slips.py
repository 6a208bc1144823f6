"""What people write by analogy in stratified models."""

import pytest

import stdlang

GROUPS = """
group sex = f, m
group risk = low, high
param r[risk] = [0.1, 0.5]
compartment N[sex, risk] = [[900, 100], [800, 300]]
flow N -> : r per head
"""


def test_a_rules_argument_may_have_fewer_groups_than_the_activity():
    short = stdlang.loads(GROUPS + "mixing p = preferred(N, r)")
    long = stdlang.loads(GROUPS + "let each[sex, risk] = r\nmixing p = preferred(N, each)")
    assert short.simulate([0, 1])["p"] == pytest.approx(long.simulate([0, 1])["p"])


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("output o = sum(r if risk != low for risk)", "for j if"),
        ("output o[risk] = risk in (low, high)", "== teen or"),
        ("flow N -> : 1 per capita", "end the flow with: per head"),
        ("output o[risk] = risk >= 2", "use one of low, high$"),
    ],
)
def test_the_error_shows_what_to_write(line, cure):
    with pytest.raises(stdlang.SpecError, match=cure):
        stdlang.loads(GROUPS + line)
