"""Imported circuits against OpenDSS away from the imported point, and where OpenDSS is at fault."""

import json
import shutil

import numpy as np
import pytest

pytest.importorskip("opendssdirect")

from feeder_helpers import CIRCUITS, imported, write_script
from opendss_reference import largest_error_pu, open_circuit

import hpfkernel
from hpfkernel import InputError

MIXED = """
New Line.a bus1=mv bus2=far linecode=cable length=3
New Line.b bus1=sourcebus bus2=end linecode=cable length=6
New Line.tie bus1=far bus2=end linecode=cable length=4
New Line.spare bus1=mv bus2=end linecode=cable length=2 enabled=no
New Transformer.t buses=[far lv] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] %imag=1
New Transformer.u like=t buses=[end lv]
New Load.far bus1=far kv=11 kw=1500 pf=0.95 spectrum=drive
New Load.end bus1=end kv=11 kw=700 model=5 conn=delta
New Load.lv bus1=lv.1 phases=1 kv=0.23 kw=30
New PVSystem.pv bus1=far kv=11 pmpp=2000 kva=2200 %x=20 spectrum=background
New Generator.g bus1=end kv=11 kw=800 kvar=200 kva=1000 conn=delta
New Generator.standby bus1=lv kv=0.4 kw=100 kvar=30 kva=150 enabled=no
New PVSystem.planned bus1=lv.2 phases=1 kv=0.23 pmpp=20 kva=25 irradiance=0.9 enabled=no
New Storage.s bus1=mv kv=11 kwrated=300 kva=300 state=discharging spectrum=drive
New Capacitor.c bus1=end kv=11 kvar=600
New Reactor.r bus1=mv kv=11 kvar=500 r=3 rp=2000
Open Line.tie 2
Open Transformer.u 1
"""
CHANGES = {
    "nothing": ({}, ""),
    "light load": ({"loads.*.scale": 0.2}, "Set LoadMult=0.2"),
    "heavy load": ({"loads.*.scale": 2.0}, "Set LoadMult=2"),
    "clouds": ({"generators.pv.scale": 0.4}, "PVSystem.pv.irradiance=0.4"),
    "PV out": ({"generators.pv.in_service": False}, "Disable PVSystem.pv"),
    "storage out": ({"generators.s.in_service": False}, "Disable Storage.s"),
    "dispatch": ({"generators.g.p_kw": 300}, "Edit Generator.g kw=300 kvar=200 kva=1000"),
    "standby on": ({"generators.standby.in_service": True}, "Enable Generator.standby"),
    "PV built": ({"generators.planned.in_service": True}, "Enable PVSystem.planned"),
    "overvoltage": (
        {"sources.source.v_pu": 1.15, "sources.source.harmonics": []},
        "Edit Vsource.source pu=1.15 spectrum=defaultvsource",
    ),
    "lossy reactor out": ({"shunts.r.in_service": False}, "Disable Reactor.r"),
    "tie closed": ({"lines.tie.in_service": True}, "Close Line.tie 2"),
    "transformer closed": ({"transformers.u.in_service": True}, "Close Transformer.u 1"),
    "spare in": ({"lines.spare.in_service": True}, "Enable Line.spare"),
    "line out, fed over the tie": (
        {"lines.b.in_service": False, "lines.tie.in_service": True},
        "Disable Line.b\nClose Line.tie 2",
    ),
    "former path of a power": ({"loads.g.p_kw": -300}, "Edit Generator.g kw=300 kvar=200 kva=1000"),
    "former paths of an outage": (
        {"loads.pv.in_service": False, "nortons.pv.harmonics.in_service": False},
        "Disable PVSystem.pv",
    ),
    "former path of a switch": ({"switches.tie.to_switch.in_service": True}, "Close Line.tie 2"),
    "former path of Rp": ({"shunts.r.rp.r_ohm": 500}, "Reactor.r.rp=500"),
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return imported(write_script(tmp_path_factory.mktemp("mixed"), MIXED), h_max=13)


def copied(name, folder):
    return shutil.copyfile(CIRCUITS / f"{name}.dss", folder / f"{name}.dss")


def volts(case, node, phase, order):
    solution = hpfkernel.solve(case)
    return abs(solution.voltage[solution.nodes.index(node), "abc".index(phase), order])


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_has_the_effect_that_it_has_in_opendss(name, mixed, tmp_path):
    values, commands = CHANGES[name]
    peer = open_circuit(write_script(tmp_path, MIXED + commands), tmp_path)
    assert largest_error_pu(hpfkernel.solve(mixed.case.with_values(values)), peer) < 1e-5


def test_each_device_is_one_entry(mixed):
    assert set(mixed.case.loads) == {"base", "far", "end", "lv"}
    assert set(mixed.case.generators) == {"pv", "g", "standby", "planned", "s"}
    assert set(mixed.case.shunts) == {"c", "r"}
    assert not mixed.case.nortons and not mixed.case.switches


@pytest.mark.parametrize(
    ("path", "present", "sign"),
    [("loads.g.p_kw", "generators.g.p_kw", -1), ("loads.pv.scale", "generators.pv.scale", 1)],
)
def test_a_former_path_can_be_swept(mixed, path, present, sign):
    values = np.array([0.5, 2.0]) * (300 if sign < 0 else 1)
    batch = hpfkernel.BatchSolver(mixed.case).solve({path: sign * values})
    for index, value in enumerate(values):
        single = hpfkernel.solve(mixed.case.with_values({present: value}))
        np.testing.assert_allclose(batch.voltage[index], single.voltage, atol=1e-3)
    (parameter,) = mixed.case.parameters(path)
    assert parameter.path == path
    assert parameter.value == sign * mixed.case.parameters(present)[0].value


def test_a_file_that_extends_the_import_may_use_former_places(mixed, tmp_path):
    mixed.save(tmp_path / "grid.yaml")
    former = {
        "loads": {"g": {"p_kw": -300, "q_kvar": 50}, "far": {"scale": 2}},
        "switches": {"tie.to_switch": {"in_service": True}},
    }
    (tmp_path / "mine.yaml").write_text(json.dumps({"extends": "grid.yaml", **former}))
    case = hpfkernel.load_case(tmp_path / "mine.yaml")
    assert (case.generators["g"].p_kw, case.generators["g"].q_kvar) == (300, -50)
    assert case.lines["tie"].in_service and case.loads["far"].scale == 2


def test_pv_is_no_load(tmp_path):
    case = imported(copied("pv_is_a_load", tmp_path)).case
    light = case.with_values({"loads.*.scale": 0.2})
    assert volts(light, "b", "c", 1) == pytest.approx(7495.3, abs=0.06)
    without = hpfkernel.solve(case.with_values({"generators.pv.in_service": False}))
    fifth = np.abs(without.voltage[without.nodes.index("b"), :, 5])
    assert np.abs(fifth - 202.1).min() < 0.06


@pytest.mark.parametrize("scale", [0.5, 2.2])  # the second is beyond its reactive limit
def test_a_generator_holds_its_voltage_when_loads_are_swept(scale, tmp_path):
    script = copied("voltage_control", tmp_path)
    case = imported(script).case.with_values({"loads.l.scale": scale})
    assert (volts(case, "b", "a", 1) == pytest.approx(11e3 / 3**0.5)) == (scale < 1)
    peer = open_circuit(script, tmp_path)
    peer.Text.Command(f"set loadmult={scale} maxiterations=5000 tolerance=1e-10")
    peer.Solution.Solve()
    assert largest_error_pu(hpfkernel.solve(case), peer) < 1e-5


def test_an_open_line_closes_by_its_name(tmp_path):
    case = imported(copied("close_open_line", tmp_path)).case
    assert volts(case, "b", "a", 11) == pytest.approx(352.0, abs=0.06)
    closed = case.with_values({"lines.tie.in_service": True})
    assert volts(closed, "b", "a", 11) == pytest.approx(865.3, abs=0.06)


@pytest.mark.parametrize(
    "control",
    [
        "Recloser.f monitoredobj=Line.tie phasetrip=800 groundtrip=400",
        "Fuse.f monitoredobj=Line.tie ratedcurrent=400",
        "Relay.f monitoredobj=Line.tie phasetrip=800 groundtrip=400",
        "SwtControl.f switchedobj=Line.tie switchedterm=1 normal=closed",
    ],
)
def test_a_tie_stays_open_under_its_control(control, tmp_path):
    script = copied("open_tie_with_recloser", tmp_path)
    head, _, rest = script.read_text().partition("Recloser.f")
    script.write_text(head + control + rest[rest.index("\n") :])
    result = imported(script)
    assert result.mismatch_pu < 1e-5
    assert volts(result.case, "b", "b", 11) == pytest.approx(355.9, abs=0.06)


@pytest.mark.parametrize("connection", ["delta", "wye"])
def test_pv_between_phases_emits(connection, tmp_path):
    script = copied("pv_line_to_line", tmp_path)
    script.write_text(script.read_text().replace("conn=delta", f"conn={connection}"))
    result = imported(script)
    assert result.mismatch_pu < 1e-5 and "orders 1, 3, 5, 7, 11" in result.comparison
    assert any("PVSystem.pv" in warning for warning in result.warnings)
    solution = hpfkernel.solve(result.case)
    across = -np.diff(solution.voltage[solution.nodes.index("a"), :2], axis=0)[0]
    current = solution.current[list(result.case.devices).index("pv"), 0]
    emf = across + 0.5 * 12470**2 / 600e3 * current  # behind OpenDSS's default of 50 %
    np.testing.assert_allclose(abs(emf[[3, 5, 7]] / emf[1]), [0, 0.04, 0.03], atol=1e-7)


def test_a_source_for_scans_points_to_our_scan(tmp_path):
    with pytest.raises(InputError, match=r"--leave-out Isource.sc and use `hpf scan`"):
        imported(copied("scan_isource", tmp_path))


def test_controls_that_are_not_carried_over_are_named(tmp_path):
    lines = """
        New Transformer.r buses=[mv far] kvs=[11 11] kva=5000 xhl=0.1
        New RegControl.r transformer=r winding=2 vreg=112 band=1 ptratio=60"""
    warnings = imported(write_script(tmp_path, lines)).warnings
    assert any("not carried over" in text and "RegControl.r" in text for text in warnings)


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        ("New Circuit.a\nSet DefaultBaseFrequency=50", 50),
        ("New Circuit.a\nSet BaseFrequency=50", 50),
        ("New Circuit.a frequency=50", 50),
    ],
)
def test_the_advice_on_the_frequency_gives_the_one_that_was_meant(text, hertz, tmp_path):
    (script := tmp_path / "master.dss").write_text(text)
    with pytest.raises(InputError, match=f"`Set DefaultBaseFrequency={hertz}`.* before `New"):
        imported(script)
    script.write_text(f"Set DefaultBaseFrequency={hertz}\n{text}")
    assert imported(script).case.frequency_hz == hertz
