"""Rectifiers against ngspice, in accuracy and in speed. It needs `ngspice` on the path.

OPENBLAS_NUM_THREADS=1 python benchmarks/rectifiers.py
"""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import spice

import hpfkernel
from hpfkernel import Case

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
EXACT = 5, 16  # ngspice's step in microseconds, and its periods, for the reference


def four_drives(former: bool = False) -> Case:
    """The benchmark grid, with a drive of like power and a 4 % choke in each follower's place."""
    data = hpfkernel.load_case(CONFIGS / "cigre_lv.yaml").to_dict()
    data["rectifiers"] = {
        name: {"node": unit["node"], "choke_percent": 4}
        | dict.fromkeys(("rated_kw", "p_kw"), -unit["p_kw"])
        for name, unit in data.pop("followers").items()
    }
    if not former:  # as the netlist has it
        del data["formers"]
        for kind in data["line_types"].values():
            kind["c1_nf_per_km"] = kind["c0_nf_per_km"] = 0
    return Case.from_dict(data)


def mixed_feeder() -> Case:
    """Six unlike bridges, a load and a capacitor along 320 m of cable."""
    cable = {"r1_ohm_per_km": 0.21, "r0_ohm_per_km": 0.84, "l1_mh_per_km": 0.25, "l0_mh_per_km": 1}
    tones = [{"order": 5, "percent": 2, "angle_deg": 160}]
    return Case(
        v_ln_v=230,
        sources={"grid": {"node": "n0", "z_sc_ohm": 0.025, "r_over_x": 0.3, "harmonics": tones}},
        line_types={"cable": cable},
        lines={
            f"l{k}": {"from": f"n{k}", "to": f"n{k + 1}", "type": "cable", "length_m": 80}
            for k in range(4)
        },
        loads={"lights": {"node": "n2", "p_kw": 30, "pf": 0.95, "weights": [0.5, 0.3, 0.2]}},
        shunts={"bank": {"node": "n0", "c_uf": 500, "r_ohm": 0.05}},
        rectifiers={
            "pump": {"node": "n1", "rated_kw": 55, "choke_percent": 3},
            "fan": {"node": "n2", "l_mh": 0.05, "l_dc_mh": 1.2, "c_uf": 3000, "p_kw": 30},
            "lift": {"node": "n4", "l_mh": 0.2, "c_uf": 2000, "p_kw": 8},
            "supplies": {"node": "n3", "phases": "a", "l_mh": 0.5, "c_uf": 2200, "r_dc_ohm": 40},
            "welder": {"node": "n4", "phases": "bc", "l_mh": 0.5, "c_uf": 1500, "p_kw": 4},
            "field": {
                **{"node": "n4", "phases": "c", "l_mh": 1, "l_dc_mh": 40},
                **{"c_uf": 500, "r_dc_ohm": 12},
            },
        },
    )


def solved(case: Case) -> np.ndarray:
    """As `spice.run` gives it."""
    solution = hpfkernel.solve(case)
    places = [
        (solution.devices.index(n), "abc".index(u.phases[0])) for n, u in case.rectifiers.items()
    ]
    return np.array([solution.current[place] for place in places])


def error(currents: np.ndarray, exact: np.ndarray) -> float:
    """The largest of any device and order up to 25, over that device's fundamental."""
    return float((abs(currents[:, :26] - exact[:, :26]) / abs(exact[:, 1:2])).max())


def seconds_per_case(case: Case, count: int) -> float:
    """Every drive's load differs in every case. The best of three."""
    random, solver, times = np.random.default_rng(1), hpfkernel.BatchSolver(case), []
    for _ in range(3):
        values = {
            f"rectifiers.{name}.p_kw": unit.rated_kw * random.uniform(0.5, 1.2, count)
            for name, unit in case.rectifiers.items()
        }
        start = time.process_time()
        batch = solver.solve(values)
        times.append((time.process_time() - start) / count)
        assert not any(batch.reason)
    return min(times)


def quickest_spice(case: Case, exact: np.ndarray, allowed: float, scratch: Path) -> tuple:
    """Seconds, step and periods of the cheapest run that is as accurate as allowed."""
    settings = [(step, periods) for step in (200, 100, 50, 20, 10) for periods in range(2, 11)]
    for step, periods in sorted(settings, key=lambda pair: pair[1] / pair[0]):
        with suppress(subprocess.CalledProcessError):  # its steps may fail
            if error(spice.run(case, step, periods, scratch)[0], exact) <= allowed:
                seconds = min(spice.run(case, step, periods, scratch)[1] for _ in range(3))
                return seconds, step, periods
    raise SystemExit("no run of ngspice was as accurate")


def main(scratch: Path) -> None:
    for title, case in (("mixed feeder", mixed_feeder()), ("four drives", four_drives())):
        exact = spice.run(case, *EXACT, scratch)[0]
        errors = {h: error(solved(case.with_values({"h_max": h})), exact) for h in (25, 49, 99)}
        print(title, "against ngspice:", *(f"{e:.1e} with h_max {h};" for h, e in errors.items()))
    for tolerance in (1e-9, 1e-5):
        own = case.with_values({"solver.tolerance": tolerance})
        ours, reached = seconds_per_case(own, 200), error(solved(own), exact)
        theirs, step, periods = quickest_spice(case, exact, reached, scratch)
        print(
            f"tolerance {tolerance:g}, error {reached:.1e}: {1e3 * ours:.2f} ms a case; ngspice "
            f"{1e3 * theirs:.0f} ms for {periods} periods in steps of {step} us; "
            f"{theirs / ours:.0f}x"
        )
    whole = seconds_per_case(four_drives(former=True), 200)
    print(f"with the former and the cables' capacitance, tolerance 1e-9: {1e3 * whole:.2f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
