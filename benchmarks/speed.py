"""Our speed beside OpenDSS's and power-grid-model's, for each core, in one run.

    python benchmarks/speed.py [--feeder LVTestCase/Master.dss] [--only kernel,run,...]

It prints the speeds and costs of docs/methods/performance.md. It needs an idle machine, 5 GB of
disk and the extra `benchmarks`. Each time is the best of several turns, as machines drift.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OPENDSSDIRECT_PY_USE_NUMPY"] = "1"  # arrays are its quickest way to give voltages

import numpy as np
from peer import Peer, benchmark_commands

import hpfkernel

CASE_FILE = Path(__file__).resolve().parents[1] / "configs" / "cigre_lv.yaml"
CASE = hpfkernel.load_case(CASE_FILE)
RANDOM = np.random.default_rng(0)
ROUNDS = 9
TURNS = 4  # of whole runs
BATCH = 1500  # cases a call, as in a sweep's block
INDICES = {"variables": ["thd", "vuf"]}
OVERSIZED_ROWS = 1_800_000  # of three values, and a file may have five million

Row = tuple[str, str]  # the work, and what was measured
Rows = Iterator[Row]


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best_of(turns: int, *timers: Callable[[], float]) -> np.ndarray:
    """The least time of each, as they take turns."""
    return np.min([[timer() for timer in timers] for _ in range(turns)], axis=0)


def least_seconds(action: Callable[[], object], turns: int = ROUNDS) -> float:
    return best_of(turns, lambda: seconds(action))[0]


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


def versus(work: str, ours: float, theirs: float) -> Row:
    return work, f"{theirs / ours:.1f}x ({ours * 1e6:,.1f} µs a case against {theirs * 1e6:,.0f})"


def kernel_timer(case: hpfkernel.Case, values: dict) -> Callable[[], float]:
    """It gives the seconds for a case."""
    solver, count = hpfkernel.BatchSolver(case), len(next(iter(values.values())))
    assert (solver.solve(values).status == hpfkernel.Status.CONVERGED).all()
    return lambda: seconds(lambda: solver.solve(values)) / count


def race(
    case: hpfkernel.Case, values: dict, peer: Peer, edited: list[str], peer_cases: int
) -> np.ndarray:
    edit = peer.editor(edited, RANDOM)
    theirs = partial(peer.seconds_per_case, edit, peer_cases)
    return best_of(ROUNDS, kernel_timer(case, values), theirs)


def draw(paths: list[str], low: float, high: float) -> dict[str, np.ndarray]:
    return {path: RANDOM.uniform(low, high, BATCH) for path in paths}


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
        for work, values, edited in (
            ("Kernel, the four setpoints vary", setpoints, followers),
            ("Kernel, all four loads differ in every case", sampled, loads),
            ("Kernel, all ten gains differ in every case", gains, followers),
        ):
            yield versus(work, *race(CASE, values, peer, edited, 60))
        for change, path in ("setpoint", "followers.pq15.p_kw"), ("network", "loads.z19.s_kva"):
            cases = [CASE.with_values({path: value}) for value in RANDOM.uniform(10, 50, 50)]
            warm = least_seconds(lambda cases=cases: list(map(hpfkernel.solve, cases)), 5) / 50
            yield f"One warm `hpfkernel.solve`, a new {change} each time", f"{warm * 1e3:.1f} ms"
        toeplitz = CASE.with_values({"solver.method": "toeplitz"})
        slow = least_seconds(lambda: hpfkernel.solve(toeplitz))
        yield "One warm solve with `toeplitz`", f"{slow * 1e3:.0f} ms"


def fundamental(*_: object) -> Rows:
    from fundamental_peer import FundamentalPeer, check_agreement

    case = CASE.with_values({"h_max": 1})
    setpoints = draw([f"followers.{name}.p_kw" for name in case.followers], -50, 50)
    loads = draw([f"loads.{n}.{key}" for n in case.loads for key in ("scale", "unbalance")], 0, 1.3)
    check_agreement(case, loads)
    peer = FundamentalPeer(case)
    with one_core():
        for what, values in ("setpoints", setpoints), ("setpoints and loads", setpoints | loads):
            solves = [partial(peer.solve, peer.update(values), each) for each in peer.METHODS]
            timers = (lambda solve=solve: seconds(solve) / BATCH for solve in solves)
            ours, *theirs = best_of(ROUNDS, kernel_timer(case, values), *timers)
            yield versus(f"`h_max: 1` against power-grid-model, {what} vary", ours, min(theirs))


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
    yield versus("Kernel, European LV feeder, all 55 loads differ", *times)


def hpf(*arguments: object, exits: int = 0) -> tuple[float, float]:
    """The command's seconds, and the peak megabytes of its largest process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "sweep", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)  # with the workers that it has waited for
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == exits, command
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def study(scratch: Path, setpoints: int, unbalances: int, flip: bool = False, **keys: dict) -> Path:
    axes = [
        ("p15", {"set": "followers.pq15.p_kw", "linspace": [-50, 50, setpoints]}),
        ("unbalance", {"set": "loads.*.unbalance", "linspace": [0, 1, unbalances]}),
    ]
    path = Path(tempfile.mkdtemp(dir=scratch)) / "study.yaml"
    text = {"case": str(CASE_FILE), "axes": dict(axes[::-1] if flip else axes), **keys}
    path.write_text(json.dumps(text))
    return path


def sweep(path: Path, *options: object) -> tuple[float, float]:
    measured = hpf("run", path, "-o", path.with_name("out.zarr"), *options)
    shutil.rmtree(path.with_name("out.zarr"))
    os.sync()
    return measured


def run_timers(scratch: Path, path: Path, workers: int) -> list[Callable[[], float]]:
    """For this study, and for one just large enough to start the workers, as the start-up."""
    studies = path, study(scratch, 10, 10)
    return [lambda each=each: sweep(each, "--workers", workers)[0] for each in studies]


def run(scratch: Path, _: Path | None) -> Rows:
    peer, cases = Peer(benchmark_commands(CASE), scratch), 200_000
    theirs = partial(peer.seconds_per_case, peer.editor(["pq15"], RANDOM), 300)
    for work, flip, workers in (
        ("`hpf run`, 200,000 cases, setpoints x unbalance, full spectra", False, 1),
        ("The same with the axes exchanged", True, 1),
        ("The same with two workers, for each core", False, 2),
    ):
        timers = run_timers(scratch, study(scratch, 1000, cases // 1000, flip), workers)
        with one_core() if workers == 1 else nullcontext():
            whole, start_up, peers = best_of(TURNS, *timers, theirs)
        yield versus(work, workers * (whole - start_up) / cases, peers)


def scaling(scratch: Path, _: Path | None) -> Rows:
    path = study(scratch, 5000, 100, store=INDICES)
    times = best_of(TURNS, *run_timers(scratch, path, 1), *run_timers(scratch, path, 2))
    one, two = times[::2] - times[1::2]
    measured = f"{one / two:.2f}x ({one:.1f} s and {two:.1f} s)"
    yield "Two workers against one, 500,000 cases, indices only", measured
    for cases in 100_000, 1_000_000:
        taken, peak = sweep(study(scratch, cases // 100, 100, store=INDICES), "--workers", 2)
        work = f"{cases:,} cases, indices only, two workers, start-up included"
        yield work, f"{taken:.1f} s, {peak:.0f} MB in the largest process"


def disk(scratch: Path, _: Path | None) -> Rows:
    from sweep.store.location.durable import page_aligned, write_durably

    noise = page_aligned(2**24)
    noise[:] = RANDOM.integers(256, size=len(noise))
    paths = [scratch / f"disk-{number}" for number in range(120)]
    taken = seconds(lambda: [write_durably(path, noise) for path in paths])
    yield "The disk, written and synced", f"{len(paths) * len(noise) / taken / 1e6:.0f} MB/s"


def commands(scratch: Path, _: Path | None) -> Rows:
    huge = study(scratch, 10_000, 10_000, store={"variables": ["vuf"], "nodes": ["N22"]})
    small, out, long = study(scratch, 10, 10), scratch / "small.zarr", scratch / "long.yaml"
    long.write_text("loads:\n" + "  - {node: n, p_kw: 1}\n" * OVERSIZED_ROWS)
    for work, arguments, exits in (
        ("`hpf --help`", ["--help"], 0),
        ("`hpf solve`", ["solve", CASE_FILE], 0),
        ("`hpf run` of 100 cases", ["run", small, "-o", out, "--overwrite"], 0),
        (
            "`--dry-run` of 100,000,000 cases",
            ["run", huge, "-o", out, "--dry-run", "--overwrite"],
            0,
        ),
        ("Refusing a YAML file with too many values", ["solve", long], 2),
    ):
        (taken,) = best_of(5, lambda a=arguments, e=exits: hpf(*a, exits=e)[0])
        yield work, f"{taken:.2f} s"


def main() -> None:
    parts = {
        part.__name__: part for part in (kernel, fundamental, feeder, run, scaling, commands, disk)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--feeder", type=Path, help="Master.dss of the European LV test feeder")
    parser.add_argument("--only", default=",".join(parts), help="any of %(default)s")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| work | measured |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only.split(","):
            for work, measured in parts[name](Path(scratch), arguments.feeder):
                print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
