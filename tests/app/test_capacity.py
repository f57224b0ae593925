import pytest

import flowcert
from tests.exact.capacity import cases


@pytest.mark.parametrize(
    ("target", "units", "printed", "least"),
    [
        (0.9, [5, 5, 1, 1, 4, 5], "0.9987", 15),
        (0.99, [5, 3, 2, 1, 5, 5], "0.9972", 18),
        (0.999, [5, 5, 1, 1, 5, 5], "0.9997", 21),
    ],
)
def test_the_published_designs_hold_but_are_not_least(target, units, printed, least):
    claim = {"design": units, "reliability": printed}
    result = flowcert.certify("bridge-capacity", claim, target=target)
    assert (result.verdict, result.claim_holds) == ("suboptimal", True)
    assert sum(result.better_design.values()) == result.bound == least


def test_a_solved_design_is_certified_and_cross_checked():
    solved = flowcert.solve("bridge-capacity")
    result = flowcert.certify("bridge-capacity", solved, cross_check=True)
    assert (solved.status, result.verdict) == ("optimal", "optimal")
    assert result.cross_check.agrees


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ([3, 2, 2], "'e0' is critical, so it must have 2 units, not 3"),
        ([2, 0, 3], "from 1 to 3 units, not 0"),
        ([2, 10**9, 3], "from 1 to 3 units"),
        ([2, 1, 1], "below the target"),
        ({"e0": 2}, "'e1' is given no units"),
    ],
)
def test_broken_rules_are_violations(design, cause):
    pairs = [("s", "a", 0.99), ("a", "t", 0.9), ("a", "t", 0.9)]
    result = flowcert.certify(cases.network_of(pairs, 2, 0.9, most=3), {"design": design})
    assert result.verdict == "infeasible"
    assert cause in result.violations[0]
    assert list(result.details["critical_edges"]) == ["e0"]


@pytest.mark.parametrize(
    ("target", "verdict"), [("0.81", "optimal"), ("0.81" + "0" * 20 + "1", "infeasible")]
)
def test_a_claim_at_the_target_is_decided_exactly(target, verdict):
    network = cases.network_of([("s", "a", 0.9), ("a", "t", 0.9)], 1, target)
    assert flowcert.certify(network, {"design": [1, 1]}).verdict == verdict
