"""Neutrals, windings, sources and long lines, held against OpenDSS on every conductor."""

import re
import shutil

import numpy as np
import pytest

pytest.importorskip("opendssdirect")

from feeder_helpers import CIRCUITS, imported, write_script
from opendss_reference import largest_error_pu, open_circuit

import hpfkernel

FAR = "\nNew Load.far bus1=far kv=11 kw=1500 pf=0.95 spectrum=drive"
LV = "\nNew Load.lv bus1=lv.1 phases=1 kv=0.23 kw=40 pf=0.9 spectrum=drive"
FOUR = """
New Linecode.w4 nphases=4 units=km rmatrix=[0.21|0.05 0.21|0.05 0.05 0.21|0.05 0.05 0.05 0.4]
~ xmatrix=[0.75|0.68 0.75|0.66 0.68 0.75|0.68 0.66 0.68 0.75]
~ cmatrix=[600|-90 600|-40 -90 600|-90 -40 -90 600]
New Transformer.t buses=[mv lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] %imag=1
New Line.street bus1=lv.1.2.3.4 bus2=end.1.2.3.4 linecode=w4 length=0.3
New Load.house bus1=end.2.4 phases=1 kv=0.23 kw=9 spectrum=drive
"""
EARTH = "New Reactor.earth bus1=lv.4 phases=1 r=2 x=0.1\n"
THREE = """New Transformer.t windings=3 kvs=[11 0.4 3.3] kvas=[900 600 300] %rs=[0.4 0.5 0.9]
~ xhl=6 xht=9 xlt=4 taps=[1.02 0.98 1] %imag=1.5 %noloadloss=0.3 """
TERTIARY = "\nNew Load.ter bus1=ter.1.2 phases=1 conn=delta kv=3.3 kw=90 spectrum=drive"
AUTO = "New AutoTrans.t xhx=5 %imag=1 %noloadloss=0.2 "
LOW = "\nNew Load.low bus1=low.1 phases=1 kv=3.8 kw=400 spectrum=drive"
LONG = "Set LongLineCorrection=yes\nEdit Line.feed length=2.5 units=km\n"
LONG += "New Line.long bus1=mv bus2=far linecode=cable length=25 rg=0 xg=0"

MODELS = {
    "isolated neutral": FOUR,
    "neutral earthed twice": FOUR + EARTH + "New Reactor.rod bus1=end.4 phases=1 r=15 x=0",
    "Rneut on a wired star point": FOUR + "Edit Transformer.t wdg=2 rneut=1 xneut=0.5",
    "devices to the neutral and to the ground": FOUR
    + EARTH
    + """New Load.a bus1=end.1.2.3.4 kv=0.4 kw=20 spectrum=drive
    New Load.b bus1=end.1.3.4 phases=2 kv=0.4 kw=8 model=5
    New Load.c bus1=end.3 phases=1 kv=0.23 kw=1
    New Load.d bus1=end.4.1 phases=1 kv=0.23 kw=2 spectrum=drive
    New Capacitor.c bus1=end bus2=end.4.4.4 kv=0.4 kvar=10
    New Isource.i bus1=end.1 bus2=end.4 phases=1 amps=3 spectrum=drive""",
    "broken neutral": FOUR
    + EARTH
    + "New Load.a bus1=end.1.2.3.4 kv=0.4 kw=60\nOpen Line.street 2 4",
    "neutral on another number": re.sub(r"([23v])\.4\b", r"\1.10", FOUR + EARTH)
    + "New Capacitor.c bus1=end bus2=end.10.10.10 kv=0.4 kvar=10",
    "two wires on one neutral": FOUR
    + EARTH
    + "New Line.b bus1=end.1.2.4.4 bus2=tip.1.2.4.4 linecode=w4 length=0.1"
    "\nNew Load.tip bus1=tip.1.4 phases=1 kv=0.23 kw=5",
    "load with a floating star": "New Load.x bus1=mv.1.2.3.4 kv=11 kw=900 model=2 spectrum=drive",
    "blown fuse": "New Line.a bus1=mv bus2=far linecode=cable\nOpen Line.a 1 2"
    + FAR
    + " conn=delta",
    "wire grounded at one end": "New Line.a bus1=mv.1.2.0 bus2=far linecode=cable"
    "\nNew Load.x bus1=far.1.2 phases=1 kv=11 kw=500",
    "load on a missing phase": "New Line.a phases=1 bus1=mv.1 bus2=far.1" + FAR,
    "jumper on one bus": "New Line.a phases=1 bus1=mv.1 bus2=far.1"
    "\nNew Line.j phases=1 bus1=far.1 bus2=far.2\nNew Load.x bus1=far.2 phases=1 kv=6.35 kw=90",
    "YNyd": THREE + "buses=[mv lv ter] conns=[wye wye delta]" + LV + TERTIARY,
    "Dyy": THREE + "buses=[mv lv ter] conns=[delta wye wye] leadlag=euro" + LV + TERTIARY,
    "Ydy with a floating star": THREE
    + "buses=[mv.1.2.3.4 lv ter] conns=[wye delta wye]"
    + TERTIARY,
    "buried tertiary and an earthed star": THREE
    + "buses=[mv lv.1.2.3.4 ter] conns=[wye wye delta] wdg=2 rneut=0.1 xneut=0.05 xrconst=yes"
    + LV,
    "open tertiary": THREE + "buses=[mv lv ter] conns=[wye wye delta]\nOpen Transformer.t 3" + LV,
    "four windings": "New Transformer.t windings=4 buses=[mv lv ter q] kvs=[11 0.4 3.3 0.69]"
    " conns=[delta wye delta wye] xscarray=[6 9 8 5 7 6]"
    "\nNew Load.q bus1=q kv=0.69 kw=100 spectrum=drive" + LV + TERTIARY,
    "centre tap on a neutral": """
        New Transformer.t phases=1 windings=3 buses=[mv.1.2 x.1.4 x.4.2] kvs=[11 0.12 0.12]
        ~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 %imag=0.5 conns=[delta wye wye]
        New Reactor.rod bus1=x.4 phases=1 r=5 x=0
        New Line.drop phases=3 bus1=x.1.2.4 bus2=home.1.2.4 r1=1 x1=0.1 r0=1 x0=0.1 length=0.03
        New Load.a bus1=home.1.4 phases=1 kv=0.12 kw=3 spectrum=drive
        New Load.b bus1=home.1.2 phases=1 kv=0.24 kw=7""",
    "reversed winding": "New Transformer.t phases=1 buses=[mv.1 lv.0.1] kvs=[6.35 0.23]" + LV,
    "corner-grounded delta": "New Transformer.t buses=[mv lv.1.2.0] conns=[delta delta]"
    " kvs=[11 0.4]\nNew Load.x bus1=lv.1.2.0 conn=delta kv=0.4 kw=200 spectrum=drive",
    "four-wire delta behind a floating star": """
        New Transformer.ab phases=1 windings=3 buses=[mv.1.4 s.1.0 s.0.2] kvs=[6.35 0.12 0.12]
        ~ kvas=[25 25 25] xhl=2.04 xht=2.04 xlt=1.36
        New Transformer.bc phases=1 buses=[mv.2.4 s.2.3] kvs=[6.35 0.24] kvas=[10 10] xhl=1.4
        New Transformer.ca like=bc buses=[mv.3.4 s.3.1]
        New Load.lights bus1=s.1 phases=1 kv=0.12 kw=3 spectrum=drive
        New Load.motor bus1=s conn=delta kv=0.24 kw=18""",
    "booster of two windings on one bus": """
        New Line.a phases=1 bus1=mv.1 bus2=reg.1
        New Transformer.t phases=1 buses=[reg.1.0 reg.4.1] kvs=[6.35 0.635] kvas=[200 200]
        New Line.b phases=1 bus1=reg.4 bus2=far.1
        New Load.x bus1=far.1 phases=1 kv=7 kw=500 spectrum=drive""",
    "autotransformer": AUTO
    + "buses=[mv low] conns=[series wye] kvs=[11 6.6] kvas=[5000 5000] taps=[1.03 1]"
    + LOW,
    "autotransformer with a tertiary": AUTO.replace("xhx", "windings=3 xhx")
    + "buses=[mv low ter] conns=[series wye delta] kvs=[11 6.6 3.3] kvas=[5000 5000 1000] xht=20"
    " xxt=14" + LOW + TERTIARY,
    "single-phase autotransformer": AUTO.replace("xhx", "phases=1 xhx")
    + "buses=[mv.1 low.1] conns=[series wye] kvs=[6.35 3.8] kvas=[2000 2000]"
    + LOW,
    "single-phase source": "New Vsource.b bus1=lv.1 phases=1 basekv=0.23 angle=20 r1=0.01 x1=0.05"
    " spectrum=background" + LV,
    "source between phases": "New Vsource.b bus1=mv.1 bus2=mv.2 phases=1 basekv=11 angle=35 r1=9"
    " x1=30 spectrum=background",
    "split-phase source": "New Vsource.b bus1=lv.1.2 phases=2 basekv=0.46 r1=0.01 x1=0.05 r0=0.03"
    " x0=0.1 spectrum=drive scantype=none" + LV,
    "ungrounded source": "Edit Vsource.source bus2=sourcebus.4.4.4",
    "source earthed at another bus": "Edit Vsource.source bus2=star.1.1.1"
    "\nNew Reactor.n bus1=star.1 phases=1 r=10 x=3",
    "source of huge Z0": "Edit Vsource.source r1=0.1 x1=1 r0=1e9 x0=1e9",
    "negative Z0": "Edit Vsource.source mvasc3=100 mvasc1=400",
    "transformer of negative reactance": "New Transformer.t buses=[mv lv] kvs=[11 0.4] xhl=-2" + LV,
    "Z2": "Edit Vsource.source z1=[0.2 1.5] z2=[0.3 0.9] z0=[0.1 0.6]",
    "ideal source": "Edit Vsource.source model=ideal puzideal=[0.001 0.02]",
    "series capacitors": "New Line.a bus1=mv bus2=mid r1=1 x1=6\nNew Capacitor.s bus1=mid bus2=far"
    " cuf=900 r=0.01" + FAR,
    "capacitor with a matrix": "New Capacitor.c bus1=mv cmatrix=[30|-10 30|-5 -10 40]",
    "coupled reactor": "New Reactor.r bus1=mv z1=[3 200] z0=[1 20]",
    "values that stand for infinity": """
        New Reactor.a bus1=mv phases=1 r=1e99 x=0
        New Reactor.b bus1=mv r=0 x=1e99
        New Reactor.c bus1=mv r=1 x=300 rp=1e99
        New Fault.f bus1=mv.2 r=1e99
        New Line.l bus1=sourcebus bus2=mv r1=1e99 x1=1e99 r0=1e99 x0=1e99 c1=0 c0=0
        New Reactor.d bus1=sourcebus bus2=mv r=1e99 x=1e99
        New Transformer.t buses=[mv lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] wdg=2 rneut=1e99
        New Load.x bus1=lv kv=0.4 kw=100 model=2""",
    "fault that is not on yet": "New Fault.f bus1=mv.1 r=1 ontime=0.1",
    "long line": LONG + FAR,
    "long line with earth return": LONG.replace(" rg=0 xg=0", "")
    + "\nNew Line.m bus1=mv bus2=far rmatrix=[.3|.1 .3|.1 .1 .3] xmatrix=[.6|.2 .6|.2 .2 .6]"
    " cmatrix=[90|0 90|0 0 90] length=20\nNew Line.s phases=1 bus1=mv.1 bus2=one.1 c1=300 length=30"
    + FAR,
    "long line in a positive-sequence model": LONG + FAR + "\nSolve\nMakePosSeq",
    "positive-sequence model": "New Line.a bus1=mv bus2=far linecode=cable length=25"
    + FAR
    + "\nSolve\nMakePosSeq",
}


def check(script, folder):
    result = imported(script, h_max=13)
    written = hpfkernel.load_case(result.save(folder / "case.yaml")[-1])
    assert written.to_dict() == result.case.to_dict()
    assert largest_error_pu(hpfkernel.solve(written), open_circuit(script, folder)) < 1e-5
    assert result.mismatch_pu < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_model_agrees_with_opendss(name, tmp_path):
    check(write_script(tmp_path, MODELS[name]), tmp_path)


@pytest.mark.parametrize("file", sorted((CIRCUITS / "agreeing").iterdir()), ids=lambda f: f.stem)
def test_validation_circuit_agrees_with_its_reference(file, tmp_path):
    assert file.read_text().startswith("! Reference: OpenDSS")
    check(shutil.copyfile(file, tmp_path / file.name), tmp_path)


@pytest.mark.parametrize("keys", ["kw=900", "kw=-700 conn=wye", "slipoption=fixedslip slip=0.01"])
def test_induction_machine(keys, tmp_path):
    """OpenDSS has the T circuit at the fundamental only; the import compares the rest."""
    script = write_script(tmp_path, f"New IndMach012.m bus1=mv kv=11 kva=1200 {keys}")
    result = imported(script)
    assert result.mismatch_pu < 1e-5 and "orders 1, 2, 3, 5" in result.comparison
    fundamental = hpfkernel.solve(result.case.with_values({"h_max": 1}))
    assert largest_error_pu(fundamental, open_circuit(script, tmp_path)) < 1e-5


def test_a_source_of_infinite_z0_keeps_its_z1(tmp_path):
    """In OpenDSS's own matrix, 1e99 swallows X1."""
    source = "New Vsource.b bus1=mv basekv=11 angle=5 r1=0.5 x1=4 r0=1 "
    result = imported(write_script(tmp_path, source + "x0=1e99"), h_max=11)
    assert result.mismatch_pu < 1e-5
    peer = open_circuit(write_script(tmp_path, source + "x0=1e9"), tmp_path)
    assert largest_error_pu(hpfkernel.solve(result.case), peer) < 1e-5


def test_an_autotransformer_on_one_bus_keeps_its_levels_apart(tmp_path):
    lines = [
        f"New Transformer.t{n} phases=1 buses=[mv.{n}.{n + 3} mv.{n + 3}.0] kvs=[3.35 3]"
        for n in (1, 2, 3)
    ]
    lines += ["New Line.out bus1=mv.4.5.6 bus2=low", "New Load.x bus1=low kv=5.2 kw=900"]
    script = write_script(tmp_path, "\n".join([*lines, "Set VoltageBases=[11 5.2]", "Calcv"]))
    check(script, tmp_path)
    assert imported(script).case.nominal_voltages["low"] == pytest.approx(5200 / 3**0.5)


def test_node_4_is_the_neutral_only_where_it_is_one(tmp_path):
    tie = "New Line.tie bus1=sourcebus bus2=mv.4.5.6 linecode=cable"
    case = imported(write_script(tmp_path, FOUR + EARTH + tie)).case
    assert case.topology.labels["end"] == "abcn"
    assert case.topology.labels["mv"] == ("a", "b", "c", "4", "5", "6")


def test_a_fault_that_is_not_on_yet_can_be_switched_on(tmp_path):
    case = imported(write_script(tmp_path, "New Fault.f bus1=mv.1 r=9 ontime=0.1")).case
    peer = open_circuit(write_script(tmp_path, "New Fault.f bus1=mv.1 r=9"), tmp_path)
    faulted = hpfkernel.solve(case.with_values({"shunts.f.in_service": True}))
    assert largest_error_pu(faulted, peer) < 1e-5


def test_the_nominal_voltage_is_doubted_and_can_be_set(tmp_path):
    unit = "New Transformer.t buses=[mv lv] conns=[delta wye] kvs=[11 0.416]"
    script = write_script(tmp_path, unit + LV, hertz=50)
    own, standard = imported(script), imported(script, nominal_v=[230, 6000])
    assert any("EN 50160 judges by 230 V" in text for text in own.warnings)
    assert not any("judges" in text for text in standard.warnings)
    assert dict(standard.case.nominal_voltages) == {"lv": 230, "mv": 6000, "sourcebus": 6000}
    volts = [hpfkernel.solve(each.case).voltage for each in (own, standard)]
    np.testing.assert_allclose(*volts, atol=1e-4)
    with pytest.raises(hpfkernel.InputError, match=r"400 V; from phase to neutral.* 240\.18"):
        imported(script, nominal_v=400)
