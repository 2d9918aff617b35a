"""Our speed beside OpenDSS's, for each core, in one run.

    python benchmarks/speed.py [--feeder LVTestCase/Master.dss] [--only kernel,run,...]

It prints the speeds and costs of docs/methods/performance.md.
It needs an idle machine and 6 GB of disk.
"""

import argparse
import json
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OPENDSSDIRECT_PY_USE_NUMPY"] = "1"  # arrays are its quickest way to give voltages

import numpy as np
import psutil
from peer import Peer, benchmark_commands

import hpfkernel

CASE_FILE = Path(__file__).resolve().parents[1] / "configs" / "cigre_lv.yaml"
CASE = hpfkernel.load_case(CASE_FILE)
RANDOM = np.random.default_rng(0)
ROUNDS = 9
BATCH = 1500  # cases a call, as in a sweep's block
SELECTION = {"variables": ["voltage", "thd", "vuf"], "voltage_nodes": ["N1", "N15", "N18", "N22"]}

Rows = Iterator[tuple[str, str, str, bool | None]]  # work, measured, target, and whether it is met


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def median_seconds(action: Callable[[], object], rounds: int = ROUNDS) -> float:
    action()
    return statistics.median(seconds(action) for _ in range(rounds))


@contextmanager
def one_core() -> Iterator[None]:
    """This process and those that it starts, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def versus(work: str, ours: float, theirs: float, target: float) -> tuple[str, str, str, bool]:
    measured = f"{theirs / ours:.1f}x ({ours * 1e6:,.0f} µs a case against {theirs * 1e6:,.0f})"
    return work, measured, f"{target}x", theirs / ours >= target


def race(
    case: hpfkernel.Case, values: dict, peer: Peer, edited: list[str], peer_cases: int
) -> tuple[float, float]:
    """Seconds a case for us and for the peer: medians of rounds in which the two take turns."""
    solver, count = hpfkernel.BatchSolver(case), len(next(iter(values.values())))
    assert (solver.solve(values).status == hpfkernel.Status.CONVERGED).all()
    edit = peer.editor(edited, RANDOM)
    rounds = [
        (seconds(lambda: solver.solve(values)) / count, peer.seconds_per_case(edit, peer_cases))
        for _ in range(ROUNDS)
    ]
    ours, theirs = np.median(rounds, axis=0)
    return ours, theirs


def check_peer(scratch: Path) -> None:
    """Without converters, the peer must give our voltages: else it is not doing the same work."""
    passive = hpfkernel.Case.from_dict(CASE.to_dict() | {"formers": {}, "followers": {}})
    peer, ours = Peer(benchmark_commands(passive), scratch), hpfkernel.solve(passive)
    theirs = np.array(peer.solve()).view(complex).T
    for name, spectrum in zip(peer.dss.Circuit.AllNodeNames(), theirs, strict=True):
        node, phase = name.upper().split(".")
        expected = ours.voltage[ours.nodes.index(node), int(phase) - 1, 1::2]
        np.testing.assert_allclose(spectrum, expected, atol=1e-3)


def kernel(scratch: Path, _: Path | None) -> Rows:
    check_peer(scratch)
    peer, followers = Peer(benchmark_commands(CASE), scratch), list(CASE.followers)
    loads = [f"{name}_{phase}" for name in CASE.loads for phase in (1, 2, 3)]

    def draw(paths: list[str], low: float, high: float) -> dict[str, np.ndarray]:
        return {path: RANDOM.uniform(low, high, BATCH) for path in paths}

    setpoints = draw([f"followers.{name}.p_kw" for name in followers], -50, 50)
    sampled = draw(
        [f"loads.{n}.{key}" for n in CASE.loads for key in ("scale", "unbalance")], 0, 1.3
    )
    gains = {
        each.path: each.value * RANDOM.uniform(0.5, 1.5, BATCH)
        for key in ("k_fb", "t_fb_s")
        for each in CASE.parameters(f"converter_types.*.stages.*.{key}")
    }
    with one_core():
        for work, values, edited, target in (
            ("Kernel, the four setpoints vary", setpoints, followers, 60),
            ("Kernel, all four loads differ in every case", sampled, loads, 15),
            ("Kernel, all ten gains differ in every case", gains, followers, 8),
        ):
            yield versus(work, *race(CASE, values, peer, edited, 60), target)
        for change, path in ("setpoint", "followers.pq15.p_kw"), ("network", "loads.z19.s_kva"):
            cases = [CASE.with_values({path: value}) for value in RANDOM.uniform(10, 50, 202)]
            warm = median_seconds(lambda left=cases: hpfkernel.solve(left.pop()), 201)
            work = f"One warm `hpfkernel.solve`, a new {change} each time"
            yield work, f"{warm * 1e3:.1f} ms", "5 ms", warm <= 5e-3
        toeplitz = CASE.with_values({"solver.method": "toeplitz"})
        slow = median_seconds(lambda: hpfkernel.solve(toeplitz))
        yield "One warm solve with `toeplitz`", f"{slow * 1e3:.0f} ms", "", None


def feeder(scratch: Path, master: Path | None) -> Rows:
    if master is None:
        return
    from hpfkernel.importers import import_opendss

    copy = shutil.copytree(master.parent, scratch / "feeder") / master.name
    case = import_opendss(copy).case
    commands = [f'redirect "{copy}"', "batchedit monitor..* enabled=no"]
    peer = Peer([*commands, "batchedit energymeter..* enabled=no"], scratch)
    values = {f"loads.{name}.scale": RANDOM.uniform(0.5, 1.5, 60) for name in case.loads}
    with one_core():
        times = race(case, values, peer, list(peer.loads), 3)
    yield versus("Kernel, European LV feeder, all 55 loads differ", *times, 3)


def hpf(*arguments: object) -> tuple[float, float]:
    """The command's seconds, and the peak megabytes of its largest process."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "sweep", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
            assert process.wait(0.25) == 0, command
            return time.perf_counter() - start, peak / 1e6
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in (process, *process.children(True))))


def study(scratch: Path, setpoints: int, unbalances: int, flip: bool = False, **keys: dict) -> Path:
    axes = [
        ("p15", {"set": "followers.pq15.p_kw", "linspace": [-50, 50, setpoints]}),
        ("unbalance", {"set": "loads.*.unbalance", "linspace": [0, 1, unbalances]}),
    ]
    path = Path(tempfile.mkdtemp(dir=scratch)) / "study.yaml"
    text = {"case": str(CASE_FILE), "axes": dict(axes[::-1] if flip else axes), **keys}
    path.write_text(json.dumps(text))
    return path


def sweep(path: Path, workers: int) -> tuple[float, float]:
    measured = hpf("run", path, "-o", path.with_name("out.zarr"), "--workers", workers)
    shutil.rmtree(path.with_name("out.zarr"))
    return measured


def net_seconds(scratch: Path, path: Path, workers: int) -> float:
    """The median of three runs, less that of a study just large enough to start two workers."""
    whole, start_up = (
        statistics.median(sweep(each, workers)[0] for _ in range(3))
        for each in (path, study(scratch, 10, 10))
    )
    return whole - start_up


def run(scratch: Path, _: Path | None) -> Rows:
    peer, path = Peer(benchmark_commands(CASE), scratch), study(scratch, 1000, 100)
    edit = peer.editor(["pq15"], RANDOM)
    with one_core():
        theirs = statistics.median(peer.seconds_per_case(edit, 100) for _ in range(ROUNDS))
        ours, flipped = (
            net_seconds(scratch, each, 1) / 1e5 for each in (path, study(scratch, 1000, 100, True))
        )
    yield versus("`hpf run`, 100,000 cases, setpoints x unbalance, full spectra", ours, theirs, 15)
    yield versus("The same with the axes exchanged", flipped, theirs, 15)
    yield speed_up(scratch, path, "Two workers against one, full spectra")


def speed_up(scratch: Path, path: Path, work: str) -> tuple[str, str, str, bool]:
    one, two = (net_seconds(scratch, path, workers) for workers in (1, 2))
    return work, f"{one / two:.2f}x ({one:.1f} s and {two:.1f} s)", "1.8x", one / two >= 1.8


def million(scratch: Path, _: Path | None) -> Rows:
    small, middle, large = (study(scratch, n, 100, store=SELECTION) for n in (1000, 3000, 10_000))
    yield speed_up(scratch, middle, "Two workers against one, 300,000 cases with the selection")
    (short, _), (long, peak) = sweep(small, 2), sweep(large, 2)
    measured = f"{long / short:.1f}x the time of 100,000 ({long:.0f} s and {short:.1f} s)"
    yield "1,000,000 cases with the selection, two workers", measured, "11x", long / short <= 11
    yield "Its largest process", f"{peak:.0f} MB", "1 GB", peak < 1000


def costs(scratch: Path, _: Path | None) -> Rows:
    """What the projection to large clusters rests on."""
    from sweep import load_study, run
    from sweep.plan import make_plan
    from sweep.store.location import locate
    from sweep.store.survey import read_blocks
    from sweep.store.variables import STATUS

    def busy_seconds(tasks: int) -> float:
        path, start = study(scratch, tasks // 10, 10, store=SELECTION), time.process_time()
        run(path, store, workers=1, block_size=1, progress=False, overwrite=True)
        return time.process_time() - start  # the client and the scheduler share this process

    store, count = scratch / "tasks.zarr", 2000
    with patch("sweep.runner.dispatch.TASKS_PER_S", math.inf):  # one block for each task
        _, few, many = map(busy_seconds, (100, 100, 100 + count))  # the first one imports
    yield "Scheduler and client, CPU for a task", f"{(many - few) / count * 1e3:.1f} ms", "", None
    blocks = make_plan(load_study(study(scratch, 10 + count // 10, 10)), 1).blocks
    taken = seconds(lambda: list(read_blocks(locate(store), blocks, [STATUS], range(count))))
    yield "Client, reading a block's status", f"{taken / count * 1e6:.0f} µs", "", None
    for name, keys in ("full spectra", {}), ("the selection", {"store": SELECTION}):
        plan = make_plan(load_study(study(scratch, 10_000, 10_000, **keys)))
        size, cases = plan.bytes_expected() / 1e8, plan.blocks.size(0)
        measured = f"{cases:,} cases a block, {size / 1e3:.1f} kB a case"
        yield f"100,000,000 cases, {name}", measured, "", None
    noise = RANDOM.bytes(2**24)
    with (scratch / "disk").open("wb") as file:
        taken = seconds(lambda: (file.writelines([noise] * 120), os.fsync(file.fileno())))
    yield "The disk, written and synced", f"{120 * len(noise) / taken / 1e6:.0f} MB/s", "", None


def commands(scratch: Path, _: Path | None) -> Rows:
    huge = study(scratch, 10_000, 10_000, store={"variables": ["vuf"], "nodes": ["N22"]})
    for work, arguments, target in (
        (
            "`--dry-run` of 100,000,000 cases",
            ["run", huge, "-o", scratch / "x.zarr", "--dry-run"],
            2,
        ),
        ("`hpf --help`", ["--help"], 0.3),
        ("`hpf solve` on the benchmark", ["solve", CASE_FILE], 1.5),
    ):
        command = [sys.executable, "-m", "sweep", *map(str, arguments)]
        taken = median_seconds(
            lambda c=command: subprocess.run(c, check=True, capture_output=True), 5
        )
        yield work, f"{taken:.2f} s", f"{target} s", taken <= target


def main() -> None:
    parts = {part.__name__: part for part in (kernel, feeder, run, million, commands, costs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--feeder", type=Path, help="Master.dss of the European LV test feeder")
    parser.add_argument("--only", default=",".join(parts), help="any of %(default)s")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| work | measured | target | met |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only.split(","):
            for work, measured, target, met in parts[name](Path(scratch), arguments.feeder):
                verdict = "" if met is None else "yes" if met else "**no**"
                print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
