"""Neutrals, grounded wires and further labels, against Ohm's and Kirchhoff's laws."""

import numpy as np
import pytest
from grids import benchmark

from hpfkernel import BatchSolver, Case, InputError, Status, solve

TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
WIRE, LOAD = 0.5, 23.0  # ohm
SOURCE = {"node": "s", "z_sc_ohm": 0, "harmonics": [{"order": 3, "percent": 10}]}


def feeder(phases="abcg", to_phases="abcn", loads=None, **sections):
    size = len(phases)
    wires = {"r_ohm_per_km": WIRE * np.eye(size), "l_mh_per_km": np.zeros((size, size))}
    line = {"from": "s", "to": "h", "type": "w", "length_m": 1000}
    return Case(
        v_ln_v=230,
        sources={"grid": SOURCE},
        line_types={"w": {key: value.tolist() for key, value in wires.items()}},
        lines={"l": line | {"phases": phases, "to_phases": to_phases}},
        loads={"z": {"node": "h", "p_kw": 2.3, "phases": "a"}} if loads is None else loads,
        **sections,
    )


@pytest.mark.parametrize("phases", ["a", "an", ["A", "n"]])
def test_a_load_returns_through_the_neutral(phases):
    case = feeder(loads={"z": {"node": "h", "p_kw": 2.3, "phases": phases}})
    found, amperes = solve(case, line_currents=True), 230 / (LOAD + 2 * WIRE)
    assert found.nodes == ("h", "s") and np.isnan(found.neutral_voltage[1]).all()
    assert found.neutral_voltage[0, 1] == pytest.approx(amperes * WIRE)
    assert found.voltage[0, 0, 1] == pytest.approx(230 - amperes * WIRE)
    assert list(case.ends) == [("l", "s"), ("l", "h")]
    np.testing.assert_allclose(found.end_current[:, 0, 1], [amperes, -amperes])
    np.testing.assert_allclose(found.neutral_current[:, 1], [-amperes, amperes])
    assert found.line_loss[0] == pytest.approx(2 * WIRE * amperes**2 * 1.01)


def test_a_load_may_name_the_ground():
    found = solve(feeder(loads={"z": {"node": "h", "p_kw": 2.3, "phases": "ag"}}))
    assert abs(found.neutral_voltage[0, 1]) < 1e-9
    assert found.voltage[0, 0, 1] == pytest.approx(230 * LOAD / (LOAD + WIRE))


def test_indices_are_phase_to_neutral():
    found = solve(feeder(loads={"z": {"node": "h", "p_kw": 6.9}}))
    first, third = 230 / (LOAD + WIRE), 23 / (LOAD + 4 * WIRE)  # triplens add in the neutral
    np.testing.assert_allclose(found.thd[0], 100 * third / first)


def test_an_earthing_resistor_shares_the_return():
    found = solve(feeder(shunts={"rod": {"node": "h", "phases": "n", "r_ohm": 2}}))
    back = 1 / (1 / WIRE + 1 / 2)
    assert found.neutral_voltage[0, 1] == pytest.approx(230 * back / (LOAD + WIRE + back))


def test_an_unearthed_system_is_centred_at_its_sources_neutral():
    found = solve(feeder("abcn"))
    assert abs(found.neutral_voltage[1, 1]) < 1e-9
    assert found.current[1, 0, 1] == pytest.approx(-230 / (LOAD + 2 * WIRE))


def test_a_broken_neutral_floats_to_the_loads_star_point():
    weights = np.array([0.5, 0.3, 0.2])
    loads = {"z": {"node": "h", "p_kw": 6.9, "weights": weights.tolist()}}
    case = feeder(["a", "b", "c", 5], "abcn", loads)
    siemens = 1 / (WIRE + LOAD / (3 * weights))
    star = 230 * (siemens @ TURN) / siemens.sum()  # Millman's theorem
    voltages = solve(case).conductor_voltages()
    assert voltages["h", "n"][1] == pytest.approx(star) == voltages["s", "5"][1]


def test_a_spare_wire_is_at_zero():
    labels = ["a", "b", "c", "spare"]
    found = solve(feeder(labels, labels))
    assert found.neutral_voltage is None and not found.conductor_voltages()["h", "spare"].any()


@pytest.mark.parametrize("method", ["auto", "toeplitz"])
def test_an_ideal_neutral_changes_nothing(method):
    data = benchmark().with_values({"h_max": 7, "solver.method": method}).to_dict()
    plain = solve(Case.from_dict(data))
    wire = {"from": "N1", "phases": "g", "to_phases": "n"}
    data["switches"] = {node: wire | {"to": node} for node in plain.nodes if node != "N1"}
    np.testing.assert_allclose(solve(Case.from_dict(data)).voltage, plain.voltage, atol=1e-6)


def test_a_batch_has_the_neutrals_of_its_cases():
    ohm = np.array([11.5, 23, 46])
    batch = BatchSolver(feeder()).solve({"loads.z.p_kw": 52.9 / ohm})
    np.testing.assert_allclose(batch.neutral_voltage[:, 0, 1], 230 * WIRE / (ohm + 2 * WIRE))
    other = BatchSolver(feeder()).solve({"lines.l.to_phases": np.array(["abcn", "abcg"])})
    assert other.status.tolist() == [Status.CONVERGED, Status.INVALID]


@pytest.mark.parametrize(
    ("phases", "words"),
    [("aa", "distinct"), ("ax", "distinct"), (["a", "b c"], "label"), ("ga", "g may only end")],
)
def test_bad_labels(phases, words):
    with pytest.raises(InputError, match=words):
        feeder(loads={"z": {"node": "h", "p_kw": 1, "phases": phases}})


def test_a_missing_neutral_and_too_few_data_are_named():
    with pytest.raises(InputError, match="needs phases an, but node h has only abc"):
        feeder("abc", "abc", {"z": {"node": "h", "p_kw": 1, "phases": "an"}})
    with pytest.raises(InputError, match="4 conductors, so type UG1 needs matrices"):
        benchmark().with_values({"lines.L1.phases": "abcn"})


def test_one_winding_fixes_only_one_of_two_floating_parts():
    """The core relates the delta source's common mode to the unearthed neutral, and no more."""
    unit = {"from": "up", "to": "s", "s_kva": 250, "v_from_kv": 20, "v_to_kv": 0.4}
    unit |= {"r_percent": 1, "x_percent": 4, "vector_group": "YNyn0"}
    case = feeder("abcn", loads={}).with_values(
        {
            "sources.grid": {"node": "up", "z_sc_ohm": 1, "connection": "delta"},
            "transformers": {"t": unit},
            "shunts": {"fault": {"node": "h", "phases": "bg", "r_ohm": 1}},
        }
    )
    found, volts = solve(case), 400 / np.sqrt(3)
    np.testing.assert_allclose(found.voltage[2, :, 1], 50 * volts * TURN, atol=1e-4)
    assert found.neutral_voltage[0, 1] == pytest.approx(-volts * TURN[1])
