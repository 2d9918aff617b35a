"""Contributions against superposition by hand, and the command on a case and on a store."""

import json

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from grids import benchmark

import hpfkernel
import sweep
from hpfkernel import Case, InputError, explain
from sweep.cli import main

X, FARAD = 0.05, 1 / (100 * np.pi * 0.05 * 6.2**2)  # they resonate at order 6.2
SOURCE, BANK = X * (0.1 + 5j), 1 / (500j * np.pi * FARAD)  # ohm at order 5
PARALLEL = SOURCE * BANK / (SOURCE + BANK)
TONE = {"order": 5, "percent": 2, "angle_deg": 30}
DATA = {
    "v_ln_v": 230,
    "h_max": 7,
    "sources": {"grid": {"node": "n", "z_sc_ohm": X * 1.01**0.5, "harmonics": [TONE]}},
    "shunts": {"bank": {"node": "n", "c_uf": 1e6 * FARAD}},
    "norton_types": {"d": {"angle_reference": "absolute", "table": [{"order": 5, "i_a": 10}]}},
    "nortons": {"one": {"node": "n", "type": "d"}, "two": {"node": "n", "type": "d", "scale": 2}},
    "connection_points": {"site": {"node": "n", "devices": ["bank", "one"]}},
}
EMF = 4.6 * np.exp(1j * np.pi / 6)
VOLTS = {"grid": EMF * PARALLEL / SOURCE, "one": 10 * PARALLEL, "two": 20 * PARALLEL, "bank": 0}


def hpf(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_a_voltage():
    found = explain(Case(**DATA), "n")
    assert found.order == 5 and found.contributions == pytest.approx(VOLTS)
    assert found.summation == pytest.approx(sum(abs(v) ** 1.4 for v in VOLTS.values()) ** (1 / 1.4))
    assert found.resonance.order == pytest.approx(6.2, rel=1e-4)
    assert (found.inductive, found.capacitive) == ({"grid": 1}, {"bank": 1})
    along = abs(found.value) * (VOLTS["two"] / found.value).real
    assert found.sensitivities["nortons.two.scale"] == pytest.approx(along / 100)
    between = explain(Case(**DATA), "n", 5, "ab", causes=False).value
    assert between == pytest.approx(found.value * (1 - np.exp(2j * np.pi / 3)))


def test_a_connection_points_current():
    expected = {name: -volts / BANK + 10 * (name == "one") for name, volts in VOLTS.items()}
    assert explain(Case(**DATA), point="site", order=5).contributions == pytest.approx(expected)


@pytest.mark.parametrize("order", [1, 7])
def test_converters_add_up_to_the_solution(order):
    point = {"p": {"node": "N1", "through": "L1"}}
    case = benchmark().with_values({"connection_points": point})
    solution = hpfkernel.solve(case, line_currents=True)
    voltage = explain(case, "N15", order, "b", causes=False)
    assert voltage.value == pytest.approx(solution.voltage[solution.nodes.index("N15"), 1, order])
    current = explain(case, point="p", order=order, causes=False)
    assert current.value == pytest.approx(solution.line_current[0, 0, order])


def test_the_command_on_a_case(tmp_path):
    (file := tmp_path / "case.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(DATA))))
    facts = json.loads(hpf("explain", file, "--node", "n", "--order", 5, "--json").output)
    assert complex(*facts["voltage"]) == pytest.approx(sum(VOLTS.values()))
    assert complex(*facts["contributions"]["grid"]) == pytest.approx(VOLTS["grid"])
    text = hpf("explain", file, "--node", "n", "--plot", tmp_path / "p.png").output
    assert "grid (background)" in text and "its capacitance: bank 100 %" in text
    assert (tmp_path / "p.png").stat().st_size > 5000
    assert hpf("explain", file).exit_code == hpf("explain", file, "--node", "m").exit_code == 2


def test_a_store_explains_its_worst_breach(tmp_path):
    (tmp_path / "case.yaml").write_text(json.dumps(DATA))
    axis = "{units: {set: nortons.two.scale, values: [1, 6, 2]}}"
    (tmp_path / "study.yaml").write_text(f"case: case.yaml\naxes: {axis}")
    store = tmp_path / "out.zarr"
    results = sweep.run(sweep.load_study(tmp_path / "study.yaml"), store, workers=1)
    worst = results.hpf.explain()
    assert worst.order == 5 and worst.subject.endswith("for units=6")
    assert abs(worst.contributions["two"]) == pytest.approx(3 * abs(VOLTS["two"]))
    named = json.loads(hpf("explain", store, "--at", "units=2", "--phase", "a", "--json").output)
    assert complex(*named["voltage"]) == pytest.approx(sum(VOLTS.values()))
    assert "no label '7'" in hpf("explain", store, "--at", "units=7").output
    with pytest.raises(InputError, match="no axis"):
        results.hpf.explain(at={"unit": 1})
