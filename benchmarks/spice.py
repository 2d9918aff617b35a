"""ngspice as a peer: a radial grid with rectifiers as a netlist, run in time to its steady state.

It takes sources, three-phase lines by sequence data, wye loads, capacitors and rectifiers. A line's
zero sequence is a return conductor between the nodes' own earths. Its capacitance is left out,
which spares ngspice the ringing at megahertz, so give cases that have none.
"""

import resource
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpfkernel import Case

DIODE = ".model ideal d(is=1e-6 n=0.1 rs=1e-4)"  # 0.06 V at 100 A


def series(name: str, start: str, end: str, ohm: float, henry: float) -> str:
    return f"r{name} {start} {name}_m {max(ohm, 1e-6)}\nl{name} {name}_m {end} {henry}"


def grid(case: Case) -> Iterator[str]:
    omega, ((_, source),) = 2 * np.pi * case.frequency_hz, case.sources.items()
    peak, x = 2**0.5 * case.v_ln_v, source.z_sc_ohm / np.hypot(1, source.r_over_x)
    tones = [(1, 100, 0), *((t.order, t.percent, t.angle_deg) for t in source.harmonics)]
    yield f"vearth {source.node}_n 0 0"
    for lag, p in enumerate("abc"):
        for index, (order, percent, angle) in enumerate(tones):
            wave = peak * percent / 100, order * case.frequency_hz, 90 + angle - 120 * lag * order
            below = f"e{p}{index - 1}" if index else "0"
            yield f"v{p}{index} e{p}{index} {below} sin(0 {wave[0]} {wave[1]} 0 0 {wave[2]})"
        yield series(f"s{p}", f"e{p}{index}", f"{source.node}_{p}", x * source.r_over_x, x / omega)
    for name, line in case.lines.items():
        kind = case.line_types[line.type]
        one = np.array([kind.r1_ohm_per_km, kind.l1_mh_per_km / 1e3]) * line.length_m / 1e3
        zero = np.array([kind.r0_ohm_per_km, kind.l0_mh_per_km / 1e3]) * line.length_m / 1e3
        for p, values in zip("abcn", (one, one, one, (zero - one) / 3), strict=True):
            yield series(name + p, f"{line.from_node}_{p}", f"{line.to_node}_{p}", *values)
    for name, load in case.loads.items():
        for p, share in zip("abc", load.shares(), strict=True):
            z = case.v_ln_v**2 / np.conj(share * load.power())
            yield series(name + p, f"{load.node}_{p}", f"{load.node}_n", z.real, z.imag / omega)
    for name, bank in case.shunts.items():
        for p in "abc":
            yield f"r{name}{p} {bank.node}_{p} {name}{p} {bank.r_ohm}"
            yield f"c{name}{p} {name}{p} {bank.node}_n {bank.c_uf}u"


def bridges(case: Case) -> Iterator[str]:
    """Each DC link starts near its final voltage, so that few periods are needed."""
    for name, unit in case.rectifiers.items():
        henry, ohm, dc_henry, farad, siemens, watts = unit.values(case)
        for p in (unit.phases + "n")[: unit.lines]:
            yield series(name + p, f"{unit.node}_{p}", name + p, ohm, henry)
            yield f"d{name}{p}u {name}{p} {name}_up ideal\nd{name}{p}d {name}_down {name}{p} ideal"
            for rail in ("up", "down"):  # snubbers, without which ngspice's steps fail
                yield f"r{name}{p}{rail} {name}{p} {name}{p}{rail} 300"
                yield f"c{name}{p}{rail} {name}{p}{rail} {name}_{rail} 10n"
        link = f"{name}_link {name}_down"
        yield f"l{name}dc {name}_up {name}_link {max(dc_henry, 1e-9)}"
        yield f"c{name} {link} {farad} ic={1.32 * unit.volts(case)}"
        volts = f"v({name}_link,{name}_down)"
        yield f"b{name} {link} i={siemens}*{volts}+{watts}/max({volts},50)"


def run(case: Case, step_us: float, periods: int, scratch: Path) -> tuple[np.ndarray, float]:
    """What each rectifier injects into its first phase, (device, order), and the CPU seconds."""
    period, raw, netlist = 1 / case.frequency_hz, scratch / "out.raw", scratch / "grid.cir"
    probes = [f"i(l{name}{unit.phases[0]})" for name, unit in case.rectifiers.items()]
    tran = f".tran {step_us}u {periods * period} {(periods - 1.05) * period} {step_us}u uic"
    cards = ["grid", *grid(case), *bridges(case), DIODE, f".save {' '.join(probes)}", tran]
    netlist.write_text("\n".join([*cards, ".options abstol=1e-3 vntol=1e-3", ".end\n"]))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(
        ["ngspice", "-b", "-r", raw, netlist], check=True, capture_output=True, timeout=600
    )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    header, _, body = raw.read_bytes().partition(b"Binary:\n")
    names = [row.split()[1] for row in header.decode().split("\nVariables:\n")[1].splitlines()]
    waves = dict(zip(names, np.frombuffer(body).reshape(-1, len(names)).T, strict=True))
    assert waves["time"][-1] > (periods - 1e-6) * period, "ngspice stopped early"
    times = (periods - 1 + np.arange(2**15) / 2**15) * period
    samples = [np.interp(times, waves["time"], waves[probe.lower()]) for probe in probes]
    return -(2**0.5) * np.fft.rfft(samples, norm="forward")[:, : case.h_max + 1], seconds
