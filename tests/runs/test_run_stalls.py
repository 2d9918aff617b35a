"""A run goes by its progress, not by who is connected."""

import hashlib
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from run_helpers import (
    BLOCKS,
    assert_same,
    converged_in,
    files_in,
    hpf,
    sabotaged,
    study_of,
    until,
    worker_of,
)

import sweep
from sweep.runner import worker
from sweep.runner.progress import Progress


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr("sweep.runner.dispatch.LEAST_PATIENCE_S", 0)
    monkeypatch.setattr("sweep.runner.dispatch.RESCUE_S", 0.1)
    monkeypatch.setattr("sweep.runner.vigil.ASK_S", 0.1)
    monkeypatch.setattr("sweep.runner.vigil.STALL_S", 0.5)
    monkeypatch.setattr("sweep.runner.crew.TOGETHER_S", 0.1)


@contextmanager
def paused(client, addresses=None):
    """As Dask's memory manager does it."""
    from distributed import Status

    def set_status(status, dask_worker):
        dask_worker.status = status

    client.run(set_status, Status.paused, workers=addresses)
    try:
        yield
    finally:
        client.run(set_status, Status.running, workers=addresses)


@pytest.fixture
def gate(monkeypatch):
    """Blocks wait without computing, as for a dead file server, until it is set."""
    gate, run = threading.Event(), worker.Job.files_of
    monkeypatch.setattr(worker.Job, "files_of", lambda *arguments: gate.wait() and run(*arguments))
    yield gate
    gate.set()


def test_paused_workers_end_the_run_and_nothing_is_overwritten(
    hurried, threads, on_threads, study_file, store
):
    sweep.run(study_of(), store, threads)
    before = files_in(store)
    with paused(threads):
        options = "--overwrite", "--worker-timeout", 2
        result = hpf("run", study_file, "-o", store, *options, *on_threads)
    assert (result.exit_code, files_in(store)) == (1, before)
    assert re.search("no progress for .*2 workers paused by Dask", result.stderr)


def test_workers_that_hang_end_the_run(hurried, gate, threads, study_file, store, monkeypatch):
    monkeypatch.setattr("sweep.runner.pulse.COMPUTING", 0.5)
    with pytest.raises(sweep.RunError, match=r"no progress .* does not compute"):
        sweep.run(study_file, store, threads, worker_timeout_s=2, block_size=2)


@pytest.mark.slow
def test_others_take_over_from_a_frozen_worker(
    hurried, scheduler, tmp_path, study_file, store, undisturbed
):
    (tmp_path / "hold").write_text("3")
    arguments = "run", study_file, "-o", store, *BLOCKS, "--scheduler", scheduler.address
    with (
        ThreadPoolExecutor(1) as pool,
        worker_of(scheduler, tmp_path, sabotaged(tmp_path)) as first,
    ):
        run = pool.submit(hpf, *arguments, "--worker-timeout", 100)
        until(lambda: list(tmp_path.glob("held-*")))
        first.send_signal(signal.SIGSTOP)
        with worker_of(scheduler, tmp_path):
            result = run.result()
            assert result.exit_code == 0
            assert "the other workers take over" in result.stderr
            assert_same(store, undisturbed)
            # Nor does it keep a new run from starting.
            assert hpf(*arguments, "--overwrite", "--worker-timeout", 20).exit_code == 0
    assert converged_in(store) == 24


@pytest.mark.slow
def test_a_long_block_is_no_stall(hurried, threads, store, monkeypatch):
    run = worker.Job.files_of

    def computing(*arguments):
        end = time.monotonic() + 4
        while time.monotonic() < end:
            hashlib.sha256(bytes(10**6))
        return run(*arguments)

    monkeypatch.setattr(worker.Job, "files_of", computing)
    assert sweep.run(study_of(), store, threads, worker_timeout_s=3).status == 1


def test_a_stalled_run_promises_no_time(capsys, monkeypatch):
    monkeypatch.setattr("sweep.runner.progress.FIRST_LINE_S", 0)
    for idle_s in (0, 60):
        progress = Progress()
        progress.total = 10
        progress.begin()
        progress.advance(5, 0)
        progress.show(1, idle_s)
    sound, stalled = capsys.readouterr().err.splitlines()
    assert sound.endswith("left") and stalled.endswith("1 worker, no progress for 60 s")


def test_a_worker_keeps_the_job_of_every_live_run(monkeypatch):
    monkeypatch.setattr(worker, "_jobs", {f"run {n}": object() for n in range(40)})
    monkeypatch.setattr(worker, "_renewed", {})
    for claim in worker._jobs:
        worker.renew(claim)
    worker._renewed["run 7"] -= worker.LEASE_S + 1
    worker.dismiss("another")
    assert [n for n in range(40) if f"run {n}" not in worker._jobs] == [7]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata")  # filters are not safe in threads
def test_twelve_runs_at_once_lose_no_task(gate, threads, tmp_path, monkeypatch):
    bounces, study = [], study_of(p=("followers.pq15.p_kw", [1, 2]))
    monkeypatch.setattr("sweep.runner.crew.Crew.admit_again", bounces.append)
    stores = [tmp_path / f"{n}.zarr" for n in range(12)]
    earlier = set(worker._jobs)
    with ThreadPoolExecutor(12) as pool:
        runs = [pool.submit(sweep.run, study, store, threads, progress=False) for store in stores]
        try:
            until(lambda: len(worker._jobs.keys() - earlier) == 12)
        finally:
            gate.set()
        assert all((run.result().status == 1).all() for run in runs)
    assert not bounces
