"""Each kind of element and connection, imported and held against OpenDSS at every order."""

import numpy as np
import pytest

pytest.importorskip("opendssdirect")

from feeder_helpers import imported, write_script
from opendss_reference import harmonic_voltages, largest_error_pu, open_circuit

import hpfkernel
from hpfkernel import InputError

UNIT = "New Transformer.t kvs=[11 0.4] kvas=[400 400] xhl=5 %rs=[0.6 0.5] "
WYE_LOAD = "\nNew Load.one bus1=lv.1 phases=1 kv=0.23 kw=40 pf=0.9 spectrum=drive"
DELTA_LOAD = "\nNew Load.two bus1=lv.2.3 phases=1 conn=delta kv=0.4 kw=90 pf=0.85 spectrum=drive"
LOAD = "New Load.x kw=900 kvar=400 spectrum=drive "
WIRES = """
New Wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
New Linegeometry.pole nconds=4 nphases=3 reduce={} units=ft
~ cond=1 wire=w x=-4 h=28 cond=2 wire=w x=-1.5 h=28 cond=3 wire=w x=3 h=28 cond=4 wire=w x=0 h=24
"""
FAR = "\nNew Load.far bus1=far kv=11 kw=1500 pf=0.95 spectrum=drive"

FEEDERS = {
    "single-phase load behind Dyn": UNIT + "buses=[mv lv] conns=[delta wye]" + WYE_LOAD,
    "Dyn11 with taps and a core": UNIT
    + "buses=[mv lv] conns=[delta wye] leadlag=euro taps=[0.975 1.02] %imag=2 %noloadloss=0.4"
    + WYE_LOAD,
    "Dd with a floating side": UNIT + "buses=[mv lv] conns=[delta delta]" + DELTA_LOAD,
    "Dd grounded by its load": UNIT
    + "buses=[mv lv] conns=[delta delta]"
    + DELTA_LOAD
    + "\nNew Load.wye bus1=lv kv=0.4 kw=100 spectrum=drive",
    "YNd with a floating side": UNIT + "buses=[mv lv] conns=[wye delta] %imag=1" + DELTA_LOAD,
    "Yd with a floating star": UNIT + "buses=[mv.1.2.3.4 lv] conns=[wye delta]" + DELTA_LOAD,
    "Yy with both stars floating": UNIT + "buses=[mv.1.2.3.4 lv.1.2.3.4]" + DELTA_LOAD,
    "YNy with a floating side": UNIT + "buses=[mv lv.1.2.3.4] taps=[1 1.05] %imag=2" + DELTA_LOAD,
    "Yyn with a core": UNIT
    + "buses=[mv.1.2.3.4 lv] %imag=3 %noloadloss=1\nNew Load.a bus1=lv kv=0.4 kw=200 model=2"
    + "\nNew Load.b bus1=lv.1 phases=1 kv=0.23 kw=4 model=2",
    "YNyn of constant X/R": UNIT + "buses=[mv lv] xrconst=yes %imag=1" + WYE_LOAD,
    "unloaded transformer": UNIT + "buses=[mv lv] conns=[delta wye] %imag=1.5 %noloadloss=0.3",
    "unloaded Dd": UNIT + "buses=[mv lv] conns=[delta delta]",
    "low side first": "New Transformer.t buses=[lv mv] kvs=[0.4 11] conns=[wye delta] kva=400"
    + WYE_LOAD,
    "neutral resistor": UNIT
    + "buses=[mv lv.1.2.3.4] conns=[delta wye] wdg=2 tap=1.05 rneut=0.1 xneut=0.02"
    + WYE_LOAD,
    "neutral reactor": "New Reactor.n bus1=lv.4 phases=1 r=0.05 x=0.1\n"
    + UNIT
    + "buses=[mv lv.1.2.3.4] conns=[delta wye]"
    + WYE_LOAD,
    "transformer out of order": UNIT + "buses=[mv.2.1.3 lv.3.1.2] conns=[delta wye]" + WYE_LOAD,
    "transformer open at one end": UNIT + "buses=[mv lv] conns=[wye delta]\nOpen Transformer.t 2",
    "single-phase units": "New Transformer.a phases=1 buses=[mv.3 lv.1] kvs=[6.35 0.23] kva=100"
    " %imag=1\nNew Transformer.b phases=1 buses=[mv.1.2 lv.2] kvs=[11 0.23] kva=100" + WYE_LOAD,
    "two-phase unit": UNIT + "phases=2 buses=[mv.1.3 lv.1.3]" + WYE_LOAD,
    "open-delta regulator": """
        New Transformer.a phases=1 buses=[mv.1.2 far.1.2] kvs=[11 11] kvas=[2000 2000] xhl=1
        New Transformer.b like=a buses=[mv.3.2 far.3.2] taps=[1 1.025]
        New RegControl.a transformer=a winding=2 vreg=125 ptratio=92
        New Line.jumper phases=1 bus1=mv.2 bus2=far.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0"""
    + FAR,
    "large regulators on a weak line": "New Line.a bus1=mv bus2=mid r1=8 x1=6 r0=14 x0=20\n"
    + "\n".join(
        f"New Transformer.r{n} phases=1 buses=[mid.{n} far.{n}] kvs=[6.35 6.35] kvas=[4e4 4e4]"
        f"\nNew RegControl.r{n} transformer=r{n} winding=2 vreg=120 ptratio=53"
        for n in (1, 2, 3)
    )
    + FAR,
    "very stiff regulator and switches": """
        New Transformer.r buses=[mv a] kvs=[11 11] kvas=[5000 5000] xhl=1e-5 %loadloss=1e-5 ppm=0
        New Line.a bus1=a bus2=far r1=1e-6 r0=1e-6 x1=0 x0=0 c1=0 c0=0 length=0.001
        New Line.b bus1=far.1 bus2=tip.1 phases=1 r1=1e-6 r0=1e-6 x1=0 x0=0 c1=0 c0=0
        New Transformer.d buses=[far lv] kvs=[11 0.48] conns=[delta delta] kvas=[150 150]"""
    + FAR,
    "ungrounded system with an open-delta regulator": """
        New Transformer.t buses=[mv a] kvs=[11 4.8] conns=[delta delta] kvas=[2500 2500]
        New Transformer.a phases=1 buses=[a.1.2 b.1.2] conns=[delta delta] kvs=[4.8 4.8]
        ~ kvas=[2000 2000] xhl=1 taps=[1 1.05]
        New Transformer.b like=a buses=[a.3.2 b.3.2] taps=[1 1.03]
        New Line.jumper phases=1 bus1=a.2 bus2=b.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
        New Line.b bus1=b bus2=c linecode=cable length=5
        New Transformer.d buses=[c lv] kvs=[4.8 0.48] conns=[delta delta] kvas=[500 500]
        New Load.ab bus1=c.1.2 phases=1 conn=delta kv=4.8 kw=600 model=4
        New Load.ca bus1=c.3.1 phases=1 conn=delta kv=4.8 kw=900""",
    "open wye, open delta": """
        New Transformer.a phases=1 buses=[mv.1 lv.1.2] kvs=[6.35 0.4] conns=[wye delta]
        New Transformer.b phases=1 buses=[mv.2 lv.2.3] kvs=[6.35 0.4] conns=[wye delta]
        New Line.a bus1=lv bus2=end linecode=cable length=0.1
        New Load.x bus1=end conn=delta kv=0.4 kw=100""",
    "open ring": """
        New Line.a bus1=mv bus2=far linecode=cable length=3
        New Line.b bus1=far bus2=end linecode=cable length=2
        New Line.tie bus1=end bus2=mv linecode=cable length=9
        New Line.spare bus1=end bus2=sourcebus linecode=cable enabled=no
        New Line.switch bus1=far bus2=sourcebus switch=yes
        Open Line.tie 2
        New SwtControl.s SwitchedObj=Line.switch SwitchedTerm=1 State=open Normal=open"""
    + FAR,
    "closed ring": "New Line.a bus1=mv bus2=far linecode=cable length=3"
    "\nNew Line.b bus1=sourcebus bus2=far r1=0.3 x1=0.4 r0=0.5 x0=1.2 length=2 units=kft" + FAR,
    "line code at another frequency": "New Linecode.other r1=0.3 x1=0.35 r0=0.6 x0=1.1 c1=90 c0=50"
    " basefreq=50 units=mi\nNew Line.a bus1=mv bus2=far linecode=other length=4 units=km" + FAR,
    "phases out of order": """
        New Linecode.m nphases=3 units=kft rmatrix=[0.09|0.03 0.08|0.02 0.03 0.1]
        ~ xmatrix=[0.2|0.09 0.21|0.07 0.08 0.19] cmatrix=[3|-1 3.2|-0.5 -0.7 2.9] rho=30
        New Line.a bus1=mv.3.1.2 bus2=far.2.1.3 linecode=m length=2 units=mi
        New Line.b phases=2 bus1=far.3.1 bus2=end.1.2 r1=1 x1=1 r0=2 x0=3
        New Line.c phases=1 bus1=end.2 bus2=tip.3 r1=1 x1=1 r0=2 x0=3
        New Load.tip bus1=tip.3 phases=1 kv=6.35 kw=100"""
    + FAR,
    "geometry": WIRES.format("yes")
    + "New Line.a bus1=mv bus2=mid geometry=pole length=2 units=km"
    + "\nNew Line.b bus1=mid bus2=far geometry=pole length=3000 units=ft"
    + FAR,
    "neutral wire grounded at both ends": WIRES.format("no")
    + "New Line.a bus1=mv.1.2.3.0 bus2=far.1.2.3.0 geometry=pole length=2 units=km"
    + FAR,
    "spacing": WIRES.format("yes")
    + "New Linespacing.s nconds=4 nphases=3 x=[-4 -1.5 3 0] h=[28 28 28 24] units=ft"
    + "\nNew Line.a bus1=mv bus2=far spacing=s wires=[w w w w] length=2 units=km"
    + FAR,
    "series reactors": "New Reactor.a bus1=mv bus2=mid r=0.1 x=1.5 rp=40"
    "\nNew Reactor.b bus1=mid bus2=far z1=[0.1 1] z0=[0.3 2]" + FAR,
    "delta capacitor": "New Capacitor.c bus1=mv conn=delta kv=11 kvar=1200",
    "capacitors on some phases": "New Capacitor.a bus1=mv.3.1 phases=1 conn=delta kv=11 kvar=300"
    "\nNew Capacitor.b bus1=mv.1.2 phases=2 kv=11 cuf=5"
    "\nNew Capacitor.c bus1=mv.1 bus2=mv.2 phases=1 kv=11 kvar=100",
    "floating capacitor": "New Capacitor.c bus1=mv bus2=mv.4.4.4 kv=11 kvar=900",
    "filter without resistance": "New Capacitor.c bus1=mv kv=11 kvar=900 xl=6 r=0",
    "delta filter": "New Capacitor.c bus1=mv conn=delta kv=11 kvar=900 xl=5 r=0.3",
    "filter of two elements": "New Reactor.l bus1=mv bus2=mid x=6 r=0"
    "\nNew Capacitor.c bus1=mid kv=11 kvar=900",
    "steps": "New Capacitor.c bus1=mv kv=11 numsteps=3 kvar=[400 400 400] harm=[4.7 6.6 10.5]"
    " r=[1 2 3] states=[1 1 0]",
    "capacitor switched off": "New Capacitor.c bus1=mv kv=11 kvar=900 states=[0]"
    "\nNew Capacitor.d bus1=mv conn=delta kv=11 kvar=900 harm=4.7 states=[0]",
    "controlled capacitor": "New Capacitor.c bus1=mv kv=11 kvar=900\nNew CapControl.c capacitor=c"
    " element=Line.feed type=voltage ptratio=60 on=90 off=100",
    "reactors and a fault": "New Reactor.a bus1=mv kv=11 kvar=500 r=3 rp=9000"
    "\nNew Reactor.b bus1=mv conn=delta lmh=2000\nNew Fault.f bus1=mv.1 r=400",
    **{
        f"load model {model} at {kv} kV": f"{LOAD} bus1=mv model={model} kv={kv}"
        " cvrwatts=0.7 cvrvars=2.6 zipv=[0.2 0.3 0.5 1.4 -0.9 0.5 0]"
        for model in (1, 2, 3, 4, 5, 8)
        for kv in (10, 11, 13, 30)
    },
    "load models 6 and 7": f"{LOAD} bus1=mv kv=11 model=6\nNew Load.y like=x bus1=mv model=7",
    "delta loads": f"{LOAD} bus1=mv.1.3.2 conn=delta kv=11 %seriesrl=100"
    "\nNew Load.y bus1=mv.1.2.3 phases=2 conn=delta kv=11 kw=300 %seriesrl=0"
    "\nNew Load.z bus1=mv.3.1 phases=1 kv=11 kw=200",
    "leading and negative loads": "New Load.x bus1=mv kv=11 kw=500 pf=-0.8"
    "\nNew Load.y bus1=mv.1.3 phases=2 kv=11 kw=-300 kvar=50\nNew Load.z bus1=mv kv=11 kw=0"
    " kvar=90",
    "motors": f"{LOAD} bus1=mv kv=11 puxharm=0.2 xrharm=5\nSet LoadMult=0.8"
    "\nNew Load.y bus1=mv kv=11 conn=delta kva=700 pf=0.8 puxharm=0.15",
    "load multiplier and growth": f"{LOAD} bus1=mv kv=11 status=fixed\nSet LoadMult=0.6 Year=3",
    "loads without admittance": f"{LOAD} bus1=mv kv=11\nSet NeglectLoadY=yes",
    "source out of order": "Edit Vsource.source bus1=sourcebus.2.1.3 scantype=none",
    "two sources": "New Vsource.b bus1=mv basekv=11.2 angle=6 r1=1 x1=4 r0=2 x0=9 scantype=zero"
    " spectrum=background",
    "generator": "New Generator.g bus1=mv kv=11 kw=800 kva=1000 pf=0.95",
    "generator holding its voltage": "New Generator.g bus1=mv kv=11 kw=500 model=3 vpu=1.02"
    " maxkvar=900 minkvar=-900 conn=delta",
    "PV and storage": "New PVSystem.a bus1=mv kv=11 pmpp=400 kva=450 irradiance=0.8 %x=10"
    "\nNew PVSystem.b bus1=mv.2 phases=1 kv=6.35 pmpp=90 kva=90 spectrum=drive"
    "\nNew Storage.s bus1=mv.3 phases=1 kv=6.35 kwrated=100 kva=100 state=discharging",
    "generators of every model": "\n".join(
        f"New Generator.g{model}{n} bus1=mv kv={kv} kw=300 pf={1 if model == 7 else 0.9}"
        f" model={model}"
        for model in (1, 2, 4, 5, 7)
        for n, kv in enumerate((10, 11, 14))
    ),
    "generators on uneven phases": "New Generator.a bus1=mv kv=11 kw=900 balanced=yes conn=delta"
    "\nNew PVSystem.b bus1=mv.2.3.1 kv=11 pmpp=900 kva=950 balanced=yes spectrum=drive"
    "\nNew PVSystem.c bus1=mv.3.1 phases=2 kv=11 pmpp=400 kva=500 pf=0.9 %x=20 spectrum=drive"
    "\nNew Storage.d bus1=mv kv=11 kwrated=400 kva=400 %stored=40 state=charging"
    "\nSet GenMult=0.7",
    "PV at its limit of current": "New PVSystem.b bus1=mv kv=14 pmpp=700 kva=950 pf=0.9"
    " limitcurrent=yes conn=delta",
    "PV under volt-var control": "New PVSystem.a bus1=mv kv=11 pmpp=900 kva=1200 spectrum=drive"
    "\nNew XYcurve.vv npts=4 xarray=[0.5 0.98 1.03 1.5] yarray=[1 1 -1 -1]"
    "\nNew InvControl.c mode=voltvar vvc_curve1=vv\nSet MaxControlIter=200\nSolve",
    "current sources": "New Isource.a bus1=mv amps=6 angle=20 spectrum=drive"
    "\nNew Isource.b bus1=mv amps=3 scantype=none\nNew Isource.c bus1=mv.2 phases=1 amps=2",
    "one name for two kinds": "New Capacitor.base bus1=mv kv=11 kvar=100",
    "names like files": "New Line.so bus1=mv bus2=file\nNew Monitor.dll element=Line.so",
    "spare cable without supply": "New Line.spare bus1=here bus2=there linecode=cable",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FEEDERS)
def test_feeder_agrees_with_opendss(name, tmp_path):
    script = write_script(tmp_path, FEEDERS[name])
    result = imported(script, h_max=13)
    written = hpfkernel.load_case(result.save(tmp_path / "case.yaml")[-1])
    assert written.to_dict() == result.case.to_dict()
    assert largest_error_pu(hpfkernel.solve(written), open_circuit(script, tmp_path)) < 1e-5
    assert result.mismatch_pu < 1e-5


@pytest.mark.parametrize("name", ["Dyn11 with taps and a core", "geometry", "steps", "generator"])
def test_feeder_at_50_hz(name, tmp_path):
    script = write_script(tmp_path, FEEDERS[name], hertz=50)
    case = imported(script).case
    assert case.frequency_hz == 50
    assert largest_error_pu(hpfkernel.solve(case), open_circuit(script, tmp_path)) < 1e-5


def test_load_of_zero_power_is_an_open_circuit(tmp_path):
    result = imported(write_script(tmp_path, "New Load.idle bus1=mv kv=11 kw=0 kvar=0"))
    assert "idle" in result.case.loads
    assert result.mismatch_pu < 1e-5
    assert "orders 1, 2, 3, 5" in result.comparison
    without = open_circuit(write_script(tmp_path, ""), tmp_path)
    assert largest_error_pu(hpfkernel.solve(result.case), without) < 1e-5


@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_filter_without_resistance_on_its_order_shorts_it(connection, tmp_path):
    reactance = 11**2 / 0.9 / 25
    lines = f"New Capacitor.c bus1=mv kv=11 kvar=900 conn={connection} xl={reactance} r=0"
    solution = hpfkernel.solve(imported(write_script(tmp_path, lines)).case)
    fifth = solution.voltage[solution.nodes.index("mv"), :, 5]
    assert np.abs(fifth - np.roll(fifth, 1)).max() / 6350 < 1e-6  # the engine detunes a delta


def test_floating_side_that_differs_only_in_its_common_voltage_is_a_warning(tmp_path):
    """The engine gives the second end of a wye winding more of its ppm_antifloat."""
    script = write_script(tmp_path, FEEDERS["open wye, open delta"].replace("delta]", "wye]"))
    result = imported(script, h_max=11)
    assert any("not between phases" in warning for warning in result.warnings)
    dss = open_circuit(script, tmp_path)
    theirs = harmonic_voltages(dss, range(2, 12))
    rows = [dss.Circuit.AllNodeNames().index(f"lv.{phase}") for phase in (1, 2, 3)]
    theirs = theirs[rows]
    ours = hpfkernel.solve(result.case).voltage[result.case.node_names.index("lv"), :, 1:]
    np.testing.assert_allclose(np.diff(ours, axis=0), np.diff(theirs, axis=0), atol=1e-5 * 230)


def test_admittance_load_model_makes_impedances(tmp_path):
    case = imported(write_script(tmp_path, "Set LoadModel=Admittance")).case
    peer = open_circuit(write_script(tmp_path, "Load.base.model=2"), tmp_path)
    assert largest_error_pu(hpfkernel.solve(case), peer) < 1e-5


def test_part_without_supply_is_named(tmp_path):
    lines = "New Line.cut bus1=mv bus2=far linecode=cable enabled=no" + FAR
    script = write_script(tmp_path, lines)
    with pytest.raises(InputError, match=r"Load.far \(at far\): no source supplies it"):
        imported(script)
    result = imported(script, skip_unsupplied=True)
    assert "far" not in result.case.node_names
    assert "Left out, having no supply: Load.far." in result.warnings
    assert largest_error_pu(hpfkernel.solve(result.case), open_circuit(script, tmp_path)) < 1e-5


def test_load_on_a_missing_phase_is_named(tmp_path):
    script = write_script(tmp_path, "New Line.a phases=1 bus1=mv.1 bus2=far.1" + FAR)
    assert any("Load.far (phase b of far)" in text for text in imported(script).warnings)


REFUSED = {
    "Transformer.open": ("phases=2 buses=[mv p] conns=[delta wye]", "two-phase unit"),
    "VCCS.inverter": ("bus1=mv.1", "no model"),
    "Capacitor.matrix": ("bus1=mv cmatrix=[3|1 3|-1 -1 4]", "no real capacitors"),
    "Reactor.machine": ("bus1=mv bus2=u z1=[1 2] z2=[1 3] z0=[1 4]", "negative-sequence"),
    "Vsource.series": ("bus1=mv bus2=w", "second terminal"),
    "Isource.ripple": ("bus1=mv amps=1 frequency=175", "175 Hz"),
    "Load.furnace": ("bus1=mv kv=11 spectrum=between", "order 2.5"),
    "Load.blown": ("bus1=mv kv=11\nOpen Load.blown 1 2", "some of its phases"),
}


def test_all_that_has_no_model_is_refused_at_once_or_left_out_on_request(tmp_path):
    lines = ["New Spectrum.between numharm=2 harmonic=[1 2.5] %mag=[100 5] angle=[0 0]"]
    lines += [f"New {label} {keys}" for label, (keys, _) in REFUSED.items()]
    script = write_script(tmp_path, "\n".join(lines))
    with pytest.raises(InputError) as raised:
        imported(script)
    for label, (_, cause) in REFUSED.items():
        assert any(label in f.key and cause in f.message for f in raised.value.faults), label
    result = imported(script, leave_out=[label.upper() for label in REFUSED])
    assert result.case.node_names == ("mv", "sourcebus")
    assert all(label in " ".join(result.warnings) for label in REFUSED)


def test_a_mismatch_with_the_engine_is_refused_unless_accepted(tmp_path):
    # This load has dropped out in OpenDSS, which has no counterpart here.
    lines = "New Load.x bus1=mv kv=14 kw=3000 model=8 zipv=[0 0 1 0 0 1 0.9]"
    script = write_script(tmp_path, lines)
    with pytest.raises(InputError, match=r"differ from those of OpenDSS by .* at node mv"):
        imported(script)
    result = imported(script, accept_mismatch=True)
    assert result.mismatch_pu > 1e-3
    assert any("differ" in warning for warning in result.warnings)
