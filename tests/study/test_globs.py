"""`*` and `?` within the names of a path."""

import pytest
from study_helpers import all_values, benchmark, message_of, study_of

import hpfkernel


def with_loads(*names):
    load = {"node": "N19", "p_kw": 1}
    return hpfkernel.Case.from_dict(benchmark().to_dict() | {"loads": dict.fromkeys(names, load)})


@pytest.mark.parametrize(
    ("glob", "names"),
    [
        ("pv*", ["pv", "pv1", "pv12", "pv.3", "pv[1]"]),
        ("pv?", ["pv1"]),
        ("*1", ["pv1", "PV1", "ev1"]),
        ("?v*2", ["pv12"]),
        ("pv.?", ["pv.3"]),
        ("pv[*", ["pv[1]"]),
        ("e?", ["e?"]),  # a name means itself, as it did before there were such wildcards
    ],
)
def test_a_wildcard_matches_part_of_a_name(glob, names):
    case = with_loads("pv", "pv1", "pv12", "pv.3", "pv[1]", "PV1", "ev1", "ev", "e?")
    assert [found.keys[1] for found in case.parameters(f"loads.{glob}.scale")] == names
    changed = case.with_values({f"loads.{glob}.scale": 2})
    assert [name for name, load in changed.loads.items() if load.scale == 2] == names


@pytest.mark.parametrize("path", ["loads.x*.scale", "loads.z19.sc*", "lo*.z19.scale"])
def test_a_wildcard_that_matches_no_name_is_refused(path):
    assert "matches nothing" in message_of(study_of, x={"set": path, "values": [1]})


def test_the_narrower_path_of_a_scenario_wins_in_any_order():
    changes = {"loads.z22.scale": 3, "loads.z2?.scale": 2, "loads.*.scale": 0.5}
    for given in (changes, dict(reversed(changes.items()))):
        values = all_values(study_of(s={"scenarios": {"one": given}}))
        assert [values[f"loads.z{n}.scale"] for n in (19, 20, 21, 22)] == [[0.5], [2], [2], [3]]


def test_two_wildcards_of_a_scenario_must_not_disagree():
    changes = {"loads.z2*.scale": 2, "loads.*2.scale": 3}
    assert "sets loads.z22.scale, and so does" in message_of(
        study_of, s={"scenarios": {"one": changes}}
    )
