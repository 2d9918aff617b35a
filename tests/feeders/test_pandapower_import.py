"""pandapower nets, imported and held against its own power flows."""

import copy
import json

import numpy as np
import pytest
from click.testing import CliRunner
from schema_helpers import complaints

pp = pytest.importorskip("pandapower")

import hpfkernel  # noqa: E402
from hpfkernel import InputError, import_pandapower  # noqa: E402
from sweep.cli import main  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore")

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 260, "max_i_ka": 0.3}
CABLE |= {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}


@pytest.fixture(scope="module")
def base():
    net = pp.create_empty_network(f_hz=50)
    for name, kv in (("grid", 20), ("mv", 20), ("lv", 0.4), ("end", 0.4)):
        pp.create_bus(net, kv, name=name, geodata=(len(name), 2))
    data = {"s_sc_max_mva": 80, "rx_max": 0.2, "x0x_max": 2.0, "r0x0_max": 0.3}
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=10, **data)
    pp.create_line_from_parameters(net, 0, 1, 4, **CABLE)
    pp.create_line_from_parameters(net, 2, 3, 0.2, parallel=2, **CABLE)
    rating = {"sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.41, "vkr_percent": 1.2, "vk_percent": 6}
    core = {"pfe_kw": 1.5, "i0_percent": 1.2, "shift_degree": 150, "vector_group": "Dyn"}
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 300, "mag0_rx": 0.1}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_pos": -1}
    rest = {"si0_hv_partial": 0.8, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 2, **rating, **core, **zero, **tap, **rest)
    pp.create_load(net, 3, p_mw=0.1, q_mvar=0.03, scaling=0.8)
    return net


@pytest.fixture
def net(base):
    return copy.deepcopy(base)


def largest_error_pu(case, net, unbalanced):
    solution = hpfkernel.solve(case)
    (pp.runpp_3ph if unbalanced else pp.runpp)(net, numba=False, calculate_voltage_angles=True)
    results = (net.res_bus_3ph if unbalanced else net.res_bus).dropna(how="all")
    errors = []
    for index, row in results.iterrows():
        name = net.bus.name[index] if net.bus.name.is_unique else str(index)
        if np.isnan(row.iloc[0]):
            assert name not in solution.nodes
            continue
        ours = solution.voltage[solution.nodes.index(name), :, 1] / (net.bus.vn_kv[index] * 1e3)
        for phase, tag in enumerate(("_a", "_b", "_c") if unbalanced else ("",)):
            theirs = row[f"vm{tag}_pu"] * np.exp(1j * np.radians(row[f"va{tag}_degree"]))
            errors.append(abs(ours[phase] * 3**0.5 - theirs))
    return max(errors)


@pytest.mark.slow
def test_european_feeder_agrees_with_runpp_3ph(tmp_path):
    from pandapower.networks import ieee_european_lv_asymmetric

    net = ieee_european_lv_asymmetric()
    pp.to_json(net, str(tmp_path / "net.json"))
    arguments = ["import", str(tmp_path / "net.json"), "-o", str(tmp_path / "case.yaml")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    case = hpfkernel.load_case(tmp_path / "case.yaml")
    assert complaints("case", (tmp_path / "case.yaml").read_text("utf-8")) == []
    assert len(case.node_names) == 907
    assert case.nodes["SOURCEBUS"].x == 390883
    assert largest_error_pu(case, net, unbalanced=True) < 1e-4


@pytest.mark.parametrize(
    "trafo",
    [
        {},
        {"vector_group": "Yzn"},
        {"vector_group": "YNyn", "shift_degree": 0},
        {"shift_degree": 0, "tap_side": "lv", "parallel": 2},
    ],
    ids=str,
)
def test_unbalanced_net(net, trafo):
    for column, value in trafo.items():
        net.trafo[column] = value
    pp.create_asymmetric_load(net, 3, p_a_mw=0.02, q_a_mvar=0.005, p_c_mw=0.004)
    pp.create_asymmetric_load(net, 2, p_b_mw=0.03, q_c_mvar=-0.01, type="delta")
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.006, scaling=0.5)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.3)
    assert largest_error_pu(import_pandapower(net).case, net, unbalanced=True) < 1e-5


def test_storage_that_runpp_3ph_skips_is_imported_with_a_warning(net):
    pp.create_asymmetric_load(net, 3, p_a_mw=0.02)
    pp.create_storage(net, 3, p_mw=0.03, max_e_mwh=1)
    result = import_pandapower(net)
    assert any("misreads them: storage.0" in warning for warning in result.warnings)
    pp.create_load(net, 3, p_mw=0.03)
    assert largest_error_pu(result.case, net, unbalanced=True) < 1e-5


def with_devices(net):
    pp.create_sgen(net, 2, p_mw=0.05, q_mvar=-0.01, scaling=0.5)
    pp.create_storage(net, 3, p_mw=0.02, max_e_mwh=1)
    pp.create_motor(net, 2, pn_mech_mw=0.03, cos_phi=0.8, efficiency_percent=90, loading_percent=70)
    pp.create_shunt(net, 3, q_mvar=-0.02, step=2, max_step=3, vn_kv=0.44)
    pp.create_shunt(net, 1, q_mvar=0.2, p_mw=0.01)
    pp.create_shunt(net, 1, q_mvar=0.1)
    pp.create_shunt(net, 2, q_mvar=-0.1, step=0)
    pp.create_ward(net, 2, ps_mw=0.01, qs_mvar=0.002, pz_mw=0.02, qz_mvar=-0.01)
    shares = {"const_z_p_percent": 30, "const_i_p_percent": 20, "const_z_q_percent": 80}
    pp.create_load(net, 1, p_mw=2, q_mvar=1, **shares)


def with_switches(net):
    first, second, third, off = (pp.create_bus(net, 20, name=name) for name in "wxyz")
    net.bus.loc[off, "in_service"] = False
    pp.create_switch(net, 1, first, "b")
    pp.create_switch(net, first, second, "b", z_ohm=0.5)
    pp.create_switch(net, 0, second, "b", closed=False)
    pp.create_impedance(net, second, third, rft_pu=0.01, xft_pu=0.04, sn_mva=10)
    pp.create_load(net, third, p_mw=2)
    pp.create_load(net, off, p_mw=2)
    pp.create_switch(
        net, 0, pp.create_line(net, 0, third, 30, "NA2XS2Y 1x95 RM/25 12/20 kV"), "l", False
    )
    pp.create_line(net, third, off, 20, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 2, pp.create_transformer(net, third, 2, "0.63 MVA 20/0.4 kV"), "t", False)


def with_voltage_control(net):
    pp.create_gen(net, 1, p_mw=1, vm_pu=1.021)


def with_an_extended_ward(net):
    pp.create_xward(net, 1, 0.4, 0.1, 0.2, -0.3, r_ohm=2, x_ohm=30, vm_pu=1.05)
    pp.create_xward(net, 2, 0.1, 0, 0, 0, r_ohm=0, x_ohm=1, vm_pu=1, in_service=False)


def with_equivalents(net):
    """As in transmission cases: negative R and X, and impedances with shunts or between levels."""
    buses = [pp.create_bus(net, 20, name=name) for name in "vwxy"]
    for bus, (r, x, c) in zip(buses, [(0.1, -2, 0), (0.1, -2, 90), (-0.2, 3, -400)], strict=False):
        pp.create_line_from_parameters(net, 1, bus, 2, r, x, c, 1, parallel=2)
    net.line["g_us_per_km"] = [30.0, 0, 0, 0, 0]
    pp.create_transformer_from_parameters(net, 1, buses[3], 10, 20, 20, -0.5, -4, 5, 0.2)
    pp.create_loads(net, buses, p_mw=0.5, q_mvar=0.2)
    shunts = {"gf_pu": 0.01, "bf_pu": 0.03, "gt_pu": 0, "bt_pu": -0.02}
    pp.create_impedance(net, buses[0], buses[2], rft_pu=0.01, xft_pu=0.2, sn_mva=10, **shunts)
    low = pp.create_bus(net, 6, name="six")
    pp.create_impedance(net, 1, low, rft_pu=0.02, xft_pu=0.1, sn_mva=5)
    pp.create_load(net, low, p_mw=1)


def with_oblique_tap(net):
    net.trafo[["tap_step_degree", "tap_side"]] = [60.0, "lv"]


def with_phase_shifter(net):
    net.trafo[["tap_step_degree", "tap_step_percent", "tap_changer_type"]] = [2.0, np.nan, "Ideal"]


def without_names_or_zero_sequence(net):
    net.bus["name"] = "same"
    net.line = net.line.drop(columns=["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"])
    net.trafo = net.trafo.drop(columns=["vector_group", "vk0_percent", "vkr0_percent"])
    net.ext_grid = net.ext_grid.drop(columns=["s_sc_max_mva"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        with_devices,
        with_switches,
        with_voltage_control,
        with_an_extended_ward,
        with_equivalents,
        with_oblique_tap,
        with_phase_shifter,
        without_names_or_zero_sequence,
    ],
)
def test_balanced_net_from_an_object_and_from_json(net, change, tmp_path):
    change(net)
    before = pp.to_json(net)
    result = import_pandapower(net)
    assert pp.to_json(net) == before
    (tmp_path / "net.json").write_text(before)
    assert import_pandapower(tmp_path / "net.json").case.to_dict() == result.case.to_dict()
    assert largest_error_pu(result.case, net, unbalanced=False) < 1e-6


def with_three_windings(net):
    medium, low = pp.create_bus(net, 6, name="m"), pp.create_bus(net, 0.69, name="l")
    ratings = {"vn_hv_kv": 20, "vn_mv_kv": 6.3, "vn_lv_kv": 0.7}
    ratings |= {"sn_hv_mva": 6, "sn_mv_mva": 4, "sn_lv_mva": 2.5, "pfe_kw": 20, "i0_percent": 2}
    for side, vk, vkr in (("hv", 8, 0.6), ("mv", 4, 0.5), ("lv", 10, 0.7)):
        ratings |= {f"vk_{side}_percent": vk, f"vkr_{side}_percent": vkr}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5}
    rest = {"tap_changer_type": "Ratio", "shift_lv_degree": 150, "name": "t"}
    pp.create_transformer3w_from_parameters(net, 1, medium, low, **ratings, **tap, **rest)
    pp.create_loads(net, [medium, low], p_mw=[2, 1], q_mvar=0.4)


AT_STAR = {"tap_at_star_point": True, "tap_step_degree": 0.0}


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {
            "tap_side": "mv",
            "tap_step_degree": 40.0,
            "vector_group": "Dyn5d0",
            "shift_mv_degree": 150,
        },
        {"tap_side": "lv", "shift_lv_degree": 7.0},
        AT_STAR,
        AT_STAR | {"tap_side": "lv"},
        {"tap_at_star_point": True},
    ],
    ids=str,
)
def test_three_windings(net, columns):
    with_three_windings(net)
    for column, value in columns.items():
        net.trafo3w[column] = value
    case = import_pandapower(net).case
    assert largest_error_pu(case, net, unbalanced=False) < 1e-7
    net.load["scaling"] = 0.3
    assert largest_error_pu(case.with_values({"loads.*.scale": 0.3}), net, False) < 1e-7


def test_the_place_of_a_three_winding_core(net):
    with_three_windings(net)
    net.trafo3w["loss_side"] = "lv"
    assert any("not on the lv leg: trafo3w.0" in text for text in import_pandapower(net).warnings)
    net.trafo3w["loss_side"] = "star"
    result = import_pandapower(net)
    assert any("misreads them: trafo3w.0" in text for text in result.warnings)
    pp.set_user_pf_options(net, trafo3w_losses="star")
    assert largest_error_pu(result.case, net, unbalanced=False) < 1e-7


def test_an_open_winding_can_be_closed(net):
    with_three_windings(net)
    pp.create_switch(net, 4, 0, "t3", closed=False)
    pp.create_transformer_from_parameters(net, 1, 4, 4, 20, 6, 1, 6, 0, 0, vector_group="Yy")
    case = import_pandapower(net).case
    assert largest_error_pu(case, net, unbalanced=False) < 1e-7
    net.switch["closed"] = True
    closed = case.with_values({"switches.t.mv_switch.in_service": True})
    assert largest_error_pu(closed, net, unbalanced=False) < 1e-7


def test_an_extended_ward_is_its_impedance_at_harmonics(net):
    net.ext_grid["s_sc_max_mva"] = np.nan
    net.line.loc[0, "c_nf_per_km"] = 0
    net.trafo["in_service"] = net.load["in_service"] = False
    pp.create_xward(net, 1, 0, 0, 0, 0, r_ohm=2, x_ohm=3, vm_pu=1.02)
    case = import_pandapower(net).case
    tone = {"sources.*.harmonics": [{"order": 5, "percent": 1}]}
    found = hpfkernel.solve(case.with_values(tone))
    grid, ward = (found.voltage[found.nodes.index(node), 0, 5] for node in ("grid", "mv"))
    assert ward / grid == pytest.approx((2 + 15j) / (2 + 15j + 0.8 + 1.6j), rel=1e-6)


def with_ties_and_generation(net):
    with_switches(net)
    pp.create_sgen(net, 2, p_mw=0.2, q_mvar=-0.01, name="pv")
    pp.create_storage(net, 3, p_mw=0.02, max_e_mwh=1, name="battery")
    pp.create_gen(net, 1, p_mw=0.5, vm_pu=1.018, name="engine")
    pp.create_gen(net, 4, p_mw=0.2, vm_pu=1.018, name="behind a closed switch")
    pp.create_gen(net, 0, p_mw=0.2, vm_pu=1.02, name="beside the grid")
    pp.create_shunt(net, 1, q_mvar=-0.9, p_mw=0.05, name="bank")
    pp.create_ward(net, 2, ps_mw=0, qs_mvar=0, pz_mw=0.02, qz_mvar=0.01, name="rest")


@pytest.mark.parametrize(
    ("values", "table", "row", "column", "value"),
    [
        ({"loads.*.scale": 0.3}, "load", slice(None), "scaling", 0.3),
        ({"generators.pv.in_service": False}, "sgen", 0, "in_service", False),
        ({"generators.battery.p_kw": 50}, "storage", 0, "p_mw", -0.05),
        ({"generators.engine.in_service": False}, "gen", 0, "in_service", False),
        ({"shunts.bank.in_service": False}, "shunt", 0, "in_service", False),
        ({"lines.line_2.in_service": True}, "switch", 3, "closed", True),
        ({"transformers.trafo_1.in_service": True}, "switch", 4, "closed", True),
        # The places that these had when they were loads and switches.
        ({"loads.pv.p_kw": -50}, "sgen", 0, "p_mw", 0.05),
        ({"loads.bank.q_kvar": -2000}, "shunt", 0, "q_mvar", -2.0),
        ({"loads.bank.p_kw": 300}, "shunt", 0, "p_mw", 0.3),
        ({"loads.bank.scale": 3}, "shunt", 0, "step", 3),
        ({"loads.rest.shunt.q_kvar": 40}, "ward", 0, "qz_mvar", 0.04),
        ({"switches.line_2.from_switch.in_service": True}, "switch", 3, "closed", True),
    ],
    ids=str,
)
def test_a_change_has_the_effect_that_it_has_in_pandapower(tied, values, table, row, column, value):
    net, case = copy.deepcopy(tied[0]), tied[1]
    net[table].loc[row, column] = value
    assert largest_error_pu(case.with_values(values), net, unbalanced=False) < 1e-6


@pytest.mark.parametrize("limited", [False, True])
def test_generators_hold_their_voltage_when_loads_change(limited):
    from pandapower.networks import case_ieee30

    net = case_ieee30()
    pp.set_user_pf_options(net, enforce_q_lims=limited)
    pp.create_gen(net, net.ext_grid.bus[0], p_mw=5, vm_pu=net.ext_grid.vm_pu[0])
    pp.create_gen(net, 29, p_mw=4, vm_pu=1.02, scaling=0.5, in_service=False)
    case = import_pandapower(net, h_max=1).case
    net.load["scaling"] = 0.8
    net.gen["in_service"] = True
    net.bus["name"] = net.bus.name.astype(str)
    changed = case.with_values({"loads.*.scale": 0.8, "generators.*.in_service": True})
    assert largest_error_pu(changed, net, unbalanced=False) < 1e-6


def test_a_generator_that_is_the_slack_is_a_source(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 1, p_mw=0, vm_pu=1.03, slack=True)
    assert largest_error_pu(import_pandapower(net).case, net, unbalanced=False) < 1e-6


@pytest.fixture(scope="module")
def tied(base):
    with_ties_and_generation(net := copy.deepcopy(base))
    return net, import_pandapower(net).case


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        {"enforce_q_lims": True},
        {"enforce_p_lims": True},
        {"voltage_depend_loads": False},
        {"consider_line_temperature": True},
        {"neglect_open_switch_branches": True},
        {"trafo_model": "pi"},
        {"switch_rx_ratio": 0.5},
    ],
    ids=str,
)
def test_saved_options_are_carried_over(net, option, tmp_path):
    with_switches(net)
    limits = {"min_q_mvar": -0.01, "max_q_mvar": 0.01, "max_p_mw": 0.015}
    pp.create_gen(net, 2, p_mw=0.02, vm_pu=1.03, **limits)
    pp.create_sgen(net, 2, p_mw=0.02, q_mvar=0.05, **limits)
    net.load.loc[0, "const_z_p_percent"] = 100
    net.line["temperature_degree_celsius"] = 70
    net.trafo["i0_percent"] = 9.0
    without = import_pandapower(net).case
    pp.set_user_pf_options(net, **option)
    pp.to_json(net, str(tmp_path / "net.json"))
    result = import_pandapower(tmp_path / "net.json")
    assert largest_error_pu(result.case, net, unbalanced=False) < 1e-6
    assert largest_error_pu(without, net, unbalanced=False) > 1e-6


def test_saved_options_that_are_not_carried_over_are_named(net):
    pp.set_user_pf_options(net, distributed_slack=True, algorithm="nr", tdpf=False)
    (warning,) = (text for text in import_pandapower(net).warnings if "options" in text)
    assert warning.endswith(": distributed_slack=True.")


@pytest.mark.parametrize("column", ["tap_changer_type", "tap_neutral", "tap_side"])
def test_a_tap_that_pandapower_ignores_is_named(net, column):
    net.trafo[column] = np.nan if column == "tap_neutral" else None
    result = import_pandapower(net)
    assert any(column in text and "trafo.0" in text for text in result.warnings)
    assert largest_error_pu(result.case, net, unbalanced=False) < 1e-6


def test_a_reference_that_is_at_fault_refuses_nothing(net):
    net.trafo[["vector_group", "shift_degree"]] = ["Dd", 0]
    net.load["type"] = "delta"
    pp.create_asymmetric_load(net, 3, p_a_mw=0.02, p_b_mw=0.005, type="delta")
    result = import_pandapower(net)
    assert any("runpp_3ph" in text and "trafo.0" in text for text in result.warnings)
    assert hpfkernel.solve(result.case).converged


def test_a_bus_whose_loads_runpp_averages_is_imported_as_its_data_say(net):
    net.load["const_z_p_percent"] = 100
    net.trafo["tap_pos"] = 2
    pp.create_sgen(net, 3, p_mw=0.5)
    result = import_pandapower(net)
    assert any("misreads them: load.0, sgen.0" in text for text in result.warnings)
    net.load["p_mw"] = net.load["const_z_p_percent"] = 0
    pp.create_shunt(net, 3, p_mw=0.08, q_mvar=0)
    assert largest_error_pu(result.case, net, unbalanced=False) < 1e-6


def test_another_nominal_voltage_changes_no_volt(net):
    with_devices(net)
    with_voltage_control(net)
    own, other = (import_pandapower(net, nominal_v=volts).case for volts in ((), [220, 11e3]))
    assert set(other.nominal_voltages.values()) == {220, 11e3}
    volts = [hpfkernel.solve(case).voltage for case in (own, other)]
    np.testing.assert_allclose(*volts, atol=1e-3)


def test_missing_data_is_warned_of(net):
    without_names_or_zero_sequence(net)
    warnings = " ".join(import_pandapower(net).warnings)
    for words in ("No zero-sequence data", "No vector group", "No s_sc_max_mva", "line.1"):
        assert words in warnings


def test_all_that_has_no_model_is_refused_at_once_or_left_out_on_request(net):
    pp.create_impedance(net, 0, 1, 0.1, 0.1, 10, xtf_pu=0.2, name="lopsided")
    pp.create_svc(net, 1, 1, -10, 1.0, 145)
    pp.create_load(net, 3, p_mw=np.nan)
    pp.create_dcline(net, 0, 1, 1, 1, 0, 1, 1, in_service=False)
    with pytest.raises(InputError) as raised:
        import_pandapower(net)
    keys = {fault.key for fault in raised.value.faults}
    assert keys == {"impedance.0 (lopsided)", "svc.0", "load.1"}
    result = import_pandapower(net, leave_out=["impedance.*", "svc.0", "load.1"])
    assert len(result.case.node_names) == 4
    assert any("dcline.0" in remark for remark in result.assumptions)


def test_json_builds_no_objects(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    text = pp.to_json(net).replace("pandapower.control.controller.trafo", "planted")
    content = json.loads(text)
    content["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    result = import_pandapower(tmp_path / "net.json")
    assert any("Controllers are not run" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "not valid JSON"), ("[1]", "no table of buses"), ("[" * 100_000, "is no net")],
    ids=["cut", "other", "deep"],
)
def test_other_json_is_refused(text, cause, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        import_pandapower(tmp_path / "net.json")
