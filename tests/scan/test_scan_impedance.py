"""Scans against circuit laws, OpenDSS, the closed form, and injections into the power flow."""

import numpy as np
import pytest
from grids import CONFIGS, LAWS, benchmark

import hpfkernel
from hpfkernel import Case, InputError
from hpfkernel.converters.response import closed_loop, zero_sequence_impedance

HERTZ = np.array([7.0, 50, 83.3, 100, 250, 612.5, 1777])
OMEGA = 2 * np.pi * 50
SOURCE = {"node": "n", "z_sc_ohm": 0.1, "r_over_x": 0.25}
R, L = 0.1 * 0.25 / np.hypot(1, 0.25), 0.1 / np.hypot(1, 0.25) / OMEGA
TYPES = benchmark().to_dict()["converter_types"]
CABLE = {"r1_ohm_per_km": 0.2, "r0_ohm_per_km": 0.7, "l1_mh_per_km": 0.3, "l0_mh_per_km": 1.2}


def grid(**sections):
    base = {"v_ln_v": 230, "sources": {"grid": SOURCE}, "converter_types": TYPES}
    return Case.from_dict(base | sections)


def source_impedance(hertz):
    return R + 2j * np.pi * hertz * L


def test_a_source_and_a_delta_capacitor():
    bank = {"node": "n", "c_uf": 200, "connection": "delta"}
    scan = hpfkernel.scan(grid(shunts={"bank": bank}), "n", HERTZ)
    zero = source_impedance(HERTZ)
    positive = 1 / (1 / zero + 2j * np.pi * HERTZ * 600e-6)
    expected = np.stack([positive, positive, zero], axis=1)[..., None] * np.eye(3)
    np.testing.assert_allclose(scan.sequence_impedance[:, 0], expected, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(scan.impedance[:, 0, 0, 0], (2 * positive + zero) / 3, rtol=1e-8)
    np.testing.assert_allclose(scan.impedance[:, 0, 0, 1], (zero - positive) / 3, rtol=1e-4)


@pytest.mark.parametrize("step", [5, 90])
def test_resonances_lie_between_the_scanned_frequencies(step):
    """Without losses, a filter shorts at 1 / sqrt(Lf C) and blocks at 1 / sqrt((L + Lf) C)."""
    lossless = {"grid": SOURCE | {"r_over_x": 0}}
    case = grid(sources=lossless, shunts={"filter": {"node": "n", "c_uf": 300, "l_mh": 0.2}})
    scan = hpfkernel.scan(case, "n", np.arange(50, 1500, step))
    henry = {"parallel": 0.1 / OMEGA + 0.2e-3, "series": 0.2e-3}
    assert [(r.component, r.kind) for r in scan.resonances] == [
        (sequence, kind) for sequence in ("positive", "negative", "zero") for kind in henry
    ]
    for found in scan.resonances:
        expected = 1 / (2 * np.pi * np.sqrt(henry[found.kind] * 300e-6))
        assert found.frequency_hz == pytest.approx(expected, rel=1e-6)
        assert found.order == pytest.approx(expected / 50, rel=1e-6)


def test_a_damped_peak_has_the_height_of_its_resistor():
    shunts = {"c": {"node": "n", "c_uf": 500}, "r": {"node": "n", "r_ohm": 7}}
    case = grid(sources={"grid": SOURCE | {"r_over_x": 0}}, shunts=shunts)
    resonances = hpfkernel.scan(case, "n").resonances
    assert [r.impedance for r in resonances] == pytest.approx([7] * 3, rel=1e-5)


@pytest.mark.parametrize("z_sc_ohm", [0, 0.1])
def test_a_bare_source_has_no_resonance(z_sc_ohm):
    assert not hpfkernel.scan(grid(sources={"s": SOURCE | {"z_sc_ohm": z_sc_ohm}}), "n").resonances


def behind_transformer(vector_group, **sections):
    unit = {"from": "up", "to": "n", "s_kva": 400, "v_from_kv": 20, "v_to_kv": 0.4}
    unit |= {"r_percent": 1, "x_percent": 4, "vector_group": vector_group}
    source = SOURCE | {"node": "up"}
    return grid(sources={"grid": source}, transformers={"t": unit}, **sections)


def test_transfer_through_a_transformer_turns_each_sequence_its_own_way():
    scan = hpfkernel.scan(behind_transformer("Dyn11"), "up", HERTZ, transfer_to="n")
    curves, turned = scan.curves("n"), source_impedance(HERTZ) / 50
    np.testing.assert_allclose(curves["positive"], turned * np.exp(1j * np.pi / 6), rtol=1e-8)
    np.testing.assert_allclose(curves["negative"], turned * np.exp(-1j * np.pi / 6), rtol=1e-8)
    np.testing.assert_allclose(curves["zero"], 0, atol=1e-12)


def test_a_floating_part_has_no_zero_sequence_path():
    scan = hpfkernel.scan(behind_transformer("Dd0"), "n", HERTZ, transfer_to="up")
    expected = source_impedance(HERTZ) / 2500 + 0.4 * (0.01 + 0.04j * HERTZ / 50)
    np.testing.assert_allclose(scan.curves()["positive"], expected, rtol=1e-8)
    assert np.isinf(scan.curves()["zero"]).all() and np.isinf(scan.impedance[:, 0]).all()
    assert np.isfinite(scan.impedance[:, 1]).all()


@pytest.mark.parametrize("legs", [3, 4])
def test_an_island_is_grounded_only_by_a_fourth_leg(legs):
    case = grid(sources={}, formers={"vf": {"node": "n", "type": "lc100"}})
    curves = hpfkernel.scan(case.with_values({"converter_types.*.legs": legs}), "n", HERTZ).curves()
    s = 2j * np.pi * HERTZ
    filter_alone = 1 / (1 / (0.00061 + s * 0.2e-3) + s * 150e-6)
    np.testing.assert_allclose(
        abs(curves["zero"]), abs(filter_alone) if legs == 4 else np.inf, 1e-7
    )
    assert abs(curves["positive"][HERTZ == 50]) < 1e-9  # its integrator holds the fundamental


def test_a_single_phase_lateral():
    lateral = {"from": "n", "to": "end", "type": "cable", "length_m": 1000, "phases": "b"}
    case = grid(
        line_types={"cable": CABLE},
        lines={"lateral": lateral},
        shunts={"c": {"node": "end", "phases": "b", "c_uf": 50}},
    )
    scan = hpfkernel.scan(case, "end", transfer_to=["n"])
    s = 2j * np.pi * scan.frequency_hz
    expected = 1 / (1 / (R + 1.1 / 3 + s * (L + 0.6e-3)) + s * 50e-6)
    assert list(scan.curves()) == ["b"] and np.isnan(scan.sequence_impedance).all()
    np.testing.assert_allclose(scan.curves()["b"], expected, rtol=1e-8)
    assert np.isfinite(scan.impedance[0]).sum(axis=(1, 2)).tolist() == [1, 3]
    assert [(r.component, r.kind) for r in scan.resonances] == [("b", "parallel")]


def test_a_passive_grid_agrees_with_opendss(tmp_path):
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.DataPath(str(tmp_path))
    x, x0 = 2 / np.hypot(1, 0.25), 3 / np.hypot(1, 0.25)
    ohm = f"r1=0.2 r0=0.7 x1={0.3e-3 * OMEGA} x0={1.2e-3 * OMEGA} c1=600 c0=400 rg=0 xg=0"
    for line in (
        "set defaultbasefrequency=50",
        f"new circuit.c bus1=up basekv=20 r1={x / 4} x1={x} r0={x0 / 4} x0={x0} frequency=50",
        "new transformer.t buses=[up n] conns=[delta wye] kvs=[20 0.4] kvas=[400 400] xhl=4 "
        "%rs=[0.5 0.5] ppm_antifloat=0",
        f"new line.l bus1=n bus2=end {ohm} length=0.3 units=km",
        "new capacitor.bank bus1=n conn=delta kv=0.4 kvar=100",
        "new capacitor.one bus1=end.2 phases=1 kv=0.23 kvar=10",
        "new reactor.coil bus1=end.1 phases=1 kv=0.23 r=5 x=2",
        "solve",
    ):
        dss.Text.Command(line)
    data = behind_transformer("Dyn1").to_dict()
    data["sources"]["grid"] |= {"z_sc_ohm": 2, "z0_ohm": 3}
    data["line_types"] = {"cable": CABLE | {"c1_nf_per_km": 600, "c0_nf_per_km": 400}}
    data["lines"] = {"l": {"from": "n", "to": "end", "type": "cable", "length_m": 300}}
    data["shunts"] = {
        "bank": {"node": "n", "connection": "delta", "capacitor_kvar": 100},
        "one": {"node": "end", "phases": "b", "capacitor_kvar": 10, "v_rated_v": 230},
        "coil": {"node": "end", "phases": "a", "r_ohm": 5, "l_mh": 2e3 / OMEGA},
    }
    hertz = np.arange(50, 2500, 61.3)
    scan = hpfkernel.scan(Case.from_dict(data), "end", hertz, transfer_to=["n", "up"])
    for ours, frequency in zip(scan.impedance, hertz, strict=True):
        dss.Solution.Frequency(frequency)
        dss.Solution.BuildYMatrix(2, True)
        order = [name.lower() for name in dss.Circuit.YNodeOrder()]
        theirs = np.linalg.inv(np.array(dss.Circuit.SystemY()).view(complex).reshape(9, 9).T)
        places = [[order.index(f"{node}.{p}") for p in "123"] for node in scan.nodes]
        np.testing.assert_allclose(ours, theirs[places][..., places[0]], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("section", ["formers", "followers"])
def test_held_references_give_the_closed_form_between_harmonics(section):
    name, keys = ("lc100", {}) if section == "formers" else ("lcl60", {"p_kw": 30})
    case = grid(**{section: {"c": {"node": "n", "type": name} | keys}})
    case = case.with_values({"converter_types.*.legs": 4, "converter_types.*.delay_s": 1e-5})
    hertz = HERTZ + 0.5
    curves = hpfkernel.scan(case, "n", hertz, power_feedback=False).curves()
    own, power = case.converter_types[name], -1 if section == "formers" else 1
    admittances = {
        "positive": (-closed_loop(own, hertz / 50, OMEGA)[1]) ** power,
        "negative": (-closed_loop(own, -hertz / 50, OMEGA)[1].conj()) ** power,
        "zero": 1 / zero_sequence_impedance(own, 2j * np.pi * hertz),
    }
    for sequence, admittance in admittances.items():
        expected = 1 / (1 / source_impedance(hertz) + admittance)
        np.testing.assert_allclose(curves[sequence], expected, rtol=1e-8)


def test_power_feedback_mirrors_a_frequency_about_the_fundamental():
    """i* = conj(S) / v_D moves by -conj(S) (dv + conj(dv)) / (2 V_D^2): two equations by hand."""
    case = grid(followers={"pq": {"node": "n", "type": "lcl60", "p_kw": -150, "q_kvar": 60}})
    v_d = np.sqrt(3) * abs(hpfkernel.solve(case).voltage[0, 0, 1])
    k = np.array([0.3, 0.9, 1.1, 1.7, 2.5, 6.2])

    def admittances(k):
        gain, from_terminal = closed_loop(case.converter_types["lcl60"], k, OMEGA)
        feedback = gain * (-150e3 - 60e3j) / (2 * v_d**2)
        return 1 / source_impedance(50 * k) - from_terminal + feedback, feedback

    (own, across), (mirror, back) = admittances(k), np.conj(admittances(2 - k))
    found = hpfkernel.scan(case, "n", 50 * k).curves()["positive"]
    np.testing.assert_allclose(found, 1 / (own - across * back / mirror), rtol=1e-8)
    held = hpfkernel.scan(case, "n", 50 * k, power_feedback=False).curves()["positive"]
    assert np.abs(held / found - 1).max() > 0.02


def injected_impedance(case, node, order, amperes=0.01):
    """From the power flow under small currents into phase a, averaged over their angle."""
    total = 0
    for angle in 0, 90, 180, 270:
        row = {"order": order, "i_a": amperes, "angle_deg": angle}
        probe = {
            "norton_types": {"probe": {"table": [row], "angle_reference": "absolute"}},
            "nortons": {"probe": {"node": node, "type": "probe", "phases": "a"}},
            "solver": {"tolerance": 1e-12},
        }
        data = case.to_dict()
        data |= {key: data[key] | added for key, added in probe.items()}
        voltage = hpfkernel.solve(Case.from_dict(data)).voltage[..., order]
        total = total + voltage / (amperes * np.exp(1j * np.radians(angle)))
    return total / 4


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("order", [2, 5])
def test_the_benchmark_answers_an_injection_as_its_scan_says(law, order):
    case = benchmark().with_values({"converter_types.*.reference": law})
    expected = injected_impedance(case, "N15", order)
    expected = expected[[case.node_names.index(node) for node in ("N15", "N18")]]
    for sidebands, tolerance in (None, 1e-4), (26, 1e-6):
        scan = hpfkernel.scan(case, "N15", [50 * order], transfer_to="N18", sidebands=sidebands)
        assert abs(scan.impedance[0, ..., 0] - expected).max() < tolerance * abs(expected).max()


@pytest.mark.parametrize("power_feedback", [True, False])
def test_types_without_a_closed_form(power_feedback):
    values = {
        "converter_types.lcl60.stages.0.l_mh": [0.2, 0.3, 0.45],
        "converter_types.lcl60.stages.2.k_fb": [0.2, 1.0],
        "converter_types.lc100.stages.1.k_fb": [0.05, 0.1],
        "sources.*.angle_deg": 40,
        "formers.*.angle_deg": 40,
        "h_max": 15,
    }
    case = benchmark().with_values(values)
    idle = case if power_feedback else case.with_values({"followers.*.scale": 0})
    expected = injected_impedance(idle, "N17", 7)[case.node_names.index("N17")]
    scan = hpfkernel.scan(case, "N17", [350], power_feedback=power_feedback)
    assert abs(scan.impedance[0, 0, :, 0] - expected).max() < 1e-5 * abs(expected).max()


def test_tables_are_interpolated_and_the_user_is_told():
    rows = [{"order": 3, "g_siemens": 1}, {"order": 7, "g_siemens": 3, "b_siemens": 2}]
    tabulated = [CABLE | {"frequency_hz": 50}, CABLE | {"frequency_hz": 1250, "r1_ohm_per_km": 1.4}]
    case = grid(
        norton_types={"ev": {"table": rows}},
        nortons={"ev": {"node": "end", "type": "ev", "scale": 2}},
        line_types={"cable": {"over_frequency": tabulated}},
        lines={"l": {"from": "n", "to": "end", "type": "cable", "length_m": 1000}},
    )
    hertz = np.array([100, 225, 2000])
    scan = hpfkernel.scan(case, "end", hertz)
    line = np.array([0.25, 0.375, 1.4]) + 2j * np.pi * hertz * 0.3e-3
    expected = 1 / (1 / (source_impedance(hertz) + line) + 2 * np.array([0, 1.75 + 0.75j, 0]))
    np.testing.assert_allclose(scan.curves()["positive"], expected, rtol=1e-8)
    for words, warning in zip(("1250 Hz only", "3 to 7"), scan.warnings, strict=True):
        assert words in warning


@pytest.mark.parametrize("order", [3, 5, 7, 9])
def test_a_norton_table_is_the_model_of_the_power_flow(order):
    rows = [{"order": 3, "g_siemens": 1}, {"order": 7, "g_siemens": 3, "b_siemens": 2}]
    coupling = [
        {"order": 7, "from_order": 3, "g_siemens": 2, "b_siemens": -1},
        {"order": 5, "from_order": 7, "g_siemens": 1.5, "b_siemens": 1, "conjugate": True},
        {"order": 3, "from_order": 5, "b_siemens": 3, "conjugate": True},
    ]
    case = grid(
        sources={"grid": SOURCE | {"angle_deg": 20}},
        norton_types={"ev": {"table": rows, "coupling": coupling}},
        nortons={"ev": {"node": "n", "type": "ev", "phases": "ab", "connection": "delta"}},
    )
    expected = injected_impedance(case, "n", order)[0]
    scan = hpfkernel.scan(case, "n", [50 * order])
    np.testing.assert_allclose(scan.impedance[0, 0, :, 0], expected, rtol=1e-6, atol=1e-8)


def test_a_neutral_is_part_of_the_loop():
    wires = {"r_ohm_per_km": (0.3 * np.eye(4)).tolist(), "l_mh_per_km": np.zeros((4, 4)).tolist()}
    line = {"from": "n", "to": "end", "type": "w", "length_m": 1000, "phases": "abcn"}
    curves = hpfkernel.scan(grid(line_types={"w": wires}, lines={"l": line}), "end", HERTZ).curves()
    np.testing.assert_allclose(curves["positive"], source_impedance(HERTZ) + 0.3, rtol=1e-8)
    np.testing.assert_allclose(curves["zero"], source_impedance(HERTZ) + 4 * 0.3, rtol=1e-8)


def test_the_fundamental_is_no_spike():
    load = {"node": "n", "p_kw": 100, "harmonic_admittance": False}
    scan = hpfkernel.scan(grid(loads={"z": load}), "n", [45, 50, 55])
    np.testing.assert_allclose(scan.curves()["zero"], source_impedance(scan.frequency_hz), 1e-8)


def test_an_unstable_loop_is_named():
    case = hpfkernel.load_case(CONFIGS / "single_follower.yaml")
    case = case.with_values({"converter_types.lcl60.stages.2.k_fb": 10})
    assert "lcl60 is unstable" in hpfkernel.scan(case, "N1", [250]).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"node": "N155"}, "did you mean 'N15'"),
        ({"node": ""}, "no node"),
        ({"transfer_to": ["x"]}, "no node 'x'"),
        ({"frequency_hz": [100, 50]}, "rising"),
        ({"frequency_hz": []}, "rising"),
        ({"frequency_hz": "many"}, "rising"),
        ({"frequency_hz": [0, 50]}, "between"),
        ({"frequency_hz": [50, np.nan]}, "between"),
        ({"frequency_hz": range(1, 10**12)}, "at most 100,000"),
        ({"frequency_hz": range(1, 10**5), "transfer_to": benchmark().node_names}, "at most"),
        ({"frequency_hz": range(1, 10**5), "sidebands": 50}, "fewer frequencies"),
        ({"sidebands": -1}, "whole number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        hpfkernel.scan(benchmark(), **{"node": "N15"} | arguments)
