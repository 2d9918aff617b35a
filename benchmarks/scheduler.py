"""The scheduler's share of a run's CPU time, with many real workers on a tiny case.

    nice python benchmarks/scheduler.py [--workers 64] [--cases 2000000]

CPU time is counted, since the workers may outnumber the cores.
"""

import argparse
import asyncio
import logging
import multiprocessing
import signal
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import dask
import psutil
from distributed import Client, Scheduler, Worker

import hpfkernel
import sweep
import sweep.runner.worker
from sweep.store.location import locate
from sweep.store.metadata import read_header

CASE = Path(__file__).resolve().parents[1] / "configs" / "single_follower.yaml"
WORKER_BYTES = 200e6  # with a margin
IDLE_S = 10
# Dask's watch over itself would count as the workers' work, and make the scheduler's share small.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def study_of(cases: int) -> dict:
    axes = {"p": {"set": "followers.*.p_kw", "linspace": [0, 10, cases]}}
    return {"case": str(CASE), "axes": axes, "store": {"variables": ["thd", "vuf"]}}


def serve(kind: type, **options: object) -> None:
    async def until_killed() -> None:
        async with kind(**LOOPBACK, **options) as server:
            await server.finished()

    asyncio.run(until_killed())


def start(stack: ExitStack, kind: type, **options: object) -> psutil.Process:
    """Forked, so that the libraries are loaded once and their memory is shared."""
    process = multiprocessing.get_context("fork").Process(target=serve, args=[kind], kwargs=options)
    process.start()
    stack.callback(process.join)
    stack.callback(process.kill)
    return psutil.Process(process.pid)


def cpu_s(roles: dict[str, list[psutil.Process]]) -> Counter:
    return Counter(
        {role: sum(sum(p.cpu_times()[:2]) for p in some) for role, some in roles.items()}
    )


def tasks_given(dask_scheduler) -> int:
    return dask_scheduler.n_tasks


def measure(client: Client, roles: dict, cases: int, store: Path, block_size: int | None) -> None:
    tasks, before, began = client.run_on_scheduler(tasks_given), cpu_s(roles), time.monotonic()
    results = sweep.run(study_of(cases), store, client, block_size=block_size, progress=False)
    spent, wall_s = cpu_s(roles) - before, time.monotonic() - began
    tasks = client.run_on_scheduler(tasks_given) - tasks
    assert (results.status == 1).all()
    blocks = read_header(locate(store)).blocks.count
    print(f"{cases:,} cases, {blocks:,} blocks, {tasks:,} tasks, {wall_s:.0f} s")
    for role, seconds in spent.items():
        share, each_ms = seconds / spent.total(), 1e3 * seconds / tasks
        print(f"  {role}: {seconds:.2f} s of CPU, {share:.1%}, {each_ms:.1f} ms a task", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--cases", type=int, default=2_000_000)
    arguments = parser.parse_args()
    count, cases = arguments.workers, arguments.cases
    if count * WORKER_BYTES > psutil.virtual_memory().available:
        parser.error(f"{count} workers need {count * WORKER_BYTES / 1e9:.0f} GB of free memory")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are stopped
    logging.getLogger("distributed").setLevel(logging.ERROR)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hpf-")))
        file = str(folder / "scheduler.json")
        hpfkernel.solve(hpfkernel.load_case(CASE))  # loads the solver, before the forks
        scheduler = start(stack, Scheduler, scheduler_file=file, port=0)
        options = {"scheduler_file": file, "nthreads": 1, "local_directory": str(folder)}
        with dask.config.set(QUIET):
            workers = [start(stack, Worker, memory_limit=0, **options) for _ in range(count)]
        client = stack.enter_context(Client(scheduler_file=file))
        client.wait_for_workers(count, timeout=10 * count + 60)
        roles = {"scheduler": [scheduler], "client": [psutil.Process()], "workers": workers}

        before = cpu_s(roles)
        time.sleep(IDLE_S)
        idle = cpu_s(roles) - before
        print(
            f"{count} idle workers, of one core:",
            *(f"{r} {s / IDLE_S:.1%}" for r, s in idle.items()),
        )
        sweep.run(study_of(count), folder / "first.zarr", client, progress=False)  # for the imports
        measure(client, roles, cases, folder / "usual.zarr", None)
        measure(client, roles, 32 * count, folder / "single.zarr", 1)
        print(f"all workers: {sum(w.memory_full_info().pss for w in workers) / 1e9:.1f} GB")
        assert len(client.nthreads()) == count


if __name__ == "__main__":
    main()
