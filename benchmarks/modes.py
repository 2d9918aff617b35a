"""Time and memory of `hpfkernel.modes` on public feeders, on one core.

    python benchmarks/modes.py LVTestCase/Master.dss 50 --kw 2

It puts that many three-phase converters with PLLs on the feeder. Copy the feeder first: OpenDSS
writes beside its input.
"""

import argparse
import os
import resource
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import hpfkernel


def with_converters(case: hpfkernel.Case, count: int, kw: float) -> hpfkernel.Case:
    """At three-phase nodes of the level that has most, evenly spread."""
    levels: dict[float, list[str]] = {}
    for node in (node for node, phases in case.node_phases.items() if phases == "abc"):
        levels.setdefault(case.nominal_voltages[node], []).append(node)
    volts, nodes = max(levels.items(), key=lambda level: len(level[1]))
    ohm = 3 * volts**2 / (1e3 * kw)
    stage = {
        "l_mh": 0.3 * ohm,
        "r_ohm": 0.005 * ohm,
        "k_fb": 0.8 * ohm,
        "t_fb_s": 0.01,
        "k_ft": 0.5,
    }
    kind = {"legs": 3, "stages": [stage], "v_filter_s": 0.02, "pll": {"natural_hz": 20}}
    chosen = nodes[:: len(nodes) // count][:count]
    followers = {
        f"pv{n}": {"node": node, "type": "pv", "p_kw": kw} for n, node in enumerate(chosen)
    }
    return case.with_values({"converter_types": {"pv": kind}, "followers": followers})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master", type=Path)
    parser.add_argument("converters", type=int)
    parser.add_argument("--kw", type=float, default=2.0, help="of each converter")
    options = parser.parse_args()
    case = with_converters(
        hpfkernel.import_opendss(options.master).case, options.converters, options.kw
    )
    started = time.process_time()
    found = hpfkernel.modes(case, sensitivities=False)
    seconds, megabytes = time.process_time() - started, resource.getrusage(0).ru_maxrss / 1e3
    print(
        f"{case}\n{found.verdict}\n{seconds:.0f} s of CPU time, and {megabytes:,.0f} MB at the peak"
    )


if __name__ == "__main__":
    main()
