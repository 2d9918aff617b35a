"""The 8500-node feeder against OpenDSS: python benchmarks/ieee8500.py 8500-Node/Master.dss

Times are processor seconds of all processes, each the least of the repeats.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

import hpfkernel

ORDERS = [3, 5, 7, 9, 11, 13]  # of the loads' spectrum


def least_seconds(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    def clock() -> float:
        both = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in both)

    seconds = []
    for _ in range(repeats):
        start, result = clock(), work()
        seconds.append(clock() - start)
    return min(seconds), result


def compile_and_solve(master: Path) -> Any:
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.DataPath(str(master.parent))
    dss.Text.Commands([f'redirect "{master}"', "set maxiterations=500", "solve"])
    return dss


def opendss_sweep(dss: Any, scales: np.ndarray) -> np.ndarray:
    """Volts as (case, order, conductor), with taps and capacitors fixed as in the import."""
    for kind in ("regcontrol", "capcontrol"):
        dss.Text.Command(f"batchedit {kind}..* enabled=no")
    dss.Text.Command("batchedit load..* status=variable")  # or LoadMult skips them
    found = []
    for scale in scales:
        dss.Text.Commands(["set mode=snapshot", f"set loadmult={scale} tolerance=1e-8", "solve"])
        found.append(dss.Circuit.AllBusVolts())
        dss.Text.Command("set mode=harmonic")
        for order in ORDERS:
            dss.Text.Command(f"solve harmonics=[{order}]")
            found.append(dss.Circuit.AllBusVolts())
    return np.array(found).view(complex).reshape(len(scales), 1 + len(ORDERS), -1)


def largest_error_pu(case: Any, batch: Any, dss: Any, theirs: np.ndarray) -> float:
    place = {node: index for index, node in enumerate(case.node_names)}
    names = [name.rpartition(".") for name in dss.Circuit.AllNodeNames()]
    nodes, phases = np.array([(place[node], int(number) - 1) for node, _, number in names]).T
    ours = batch.voltage[:, nodes, phases][..., [1, *ORDERS]].swapaxes(1, 2)
    return float((np.abs(ours - theirs) / batch.nominal_voltage[0, nodes]).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master", type=Path)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "feeder"  # OpenDSS writes beside its input
        shutil.copytree(options.master.parent, folder, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        master, file = folder / options.master.name, Path(scratch) / "case.yaml"
        command = [sys.executable, "-m", "sweep", "import", master, "-o", file, "--h-max", "13"]
        ours, _ = least_seconds(
            lambda: subprocess.run(command, check=True, capture_output=True), options.repeats
        )
        peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
        theirs, dss = least_seconds(lambda: compile_and_solve(master), options.repeats)
        print(f"hpf import: {ours:.2f} s, {ours / theirs:.1f} times OpenDSS's {theirs:.2f} s")
        print(f"  peak {peak_mb:.0f} MB")

        case, scales = hpfkernel.load_case(file), np.linspace(0.5, 1, options.cases)
        ours, batch = least_seconds(
            lambda: hpfkernel.BatchSolver(case).solve({"loads.*.scale": scales}), 1
        )
        theirs, volts = least_seconds(lambda: opendss_sweep(dss, scales), 1)
    each = f"{ours / len(scales):.3f} s a case against {theirs / len(scales):.3f} s"
    print(f"load sweep: {each}, {theirs / ours:.1f} times as fast")
    print(f"  largest difference {largest_error_pu(case, batch, dss, volts):.1e} p.u.")
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"  peak {peak_mb:.0f} MB, with OpenDSS in the same process")


if __name__ == "__main__":
    main()
