"""Whatever ends a run, the same command then gives what an undisturbed run gives."""

import errno
import gc
import itertools
import json
import os
import random
import shutil
import signal
import socket
import threading
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from run_helpers import (
    BLOCKS,
    Process,
    assert_nothing_false,
    assert_same,
    converged_in,
    files_in,
    hpf,
    is_gone,
    sabotaged,
    scheduler_in,
    status_of,
    study_of,
    until,
    worker_of,
)

import sweep
from sweep.plan import make_plan
from sweep.runner.execution import Options, find_work
from sweep.runner.worker import Job
from sweep.store import claim as claims
from sweep.store.claim import CLAIMS, Claim, Owner
from sweep.store.location import ClaimLost, locate
from sweep.store.write import create_store


@pytest.fixture
def orders(tmp_path):
    (tmp_path / "orders").mkdir()
    return tmp_path / "orders"


@pytest.fixture
def resume(study_file, store, on_threads, undisturbed):
    """Checks what was left, runs the study again on other workers, and checks the end."""

    def run_again():
        kept, pending = {}, 24
        if (store / "zarr.json").exists():
            assert_nothing_false(store, undisturbed)
            kept, pending = files_in(store / "status"), status_of(store)["pending"]
        result = hpf("run", study_file, "-o", store, "--json", *BLOCKS, *on_threads)
        assert result.exit_code == 0, result.output
        assert json.loads(result.stdout)["solved_now"] == pending
        assert kept.items() <= files_in(store).items()
        assert [path.name for path in (store / CLAIMS).iterdir()] == ["zarr.json"]
        assert_same(store, undisturbed)

    return run_again


@pytest.fixture
def held_run(start_run, orders, store):
    """A run on one local worker, which waits after 3 of its 12 blocks."""
    (orders / "hold").write_text("3")
    with start_run("--workers", 1, "--json", env=sabotaged(orders)) as run:
        until(lambda: converged_in(store) == 6)
        yield run


@pytest.mark.slow
def test_kill_of_a_worker(held_run, orders, store, undisturbed):
    (worker,) = held_run.children()
    worker.kill()
    (orders / "hold").unlink()
    assert held_run.finish() == 0
    assert_same(store, undisturbed)


@pytest.mark.slow
def test_kill_of_the_run_alone_leaves_no_worker_and_no_lock(held_run, store, resume):
    (worker,) = held_run.children()
    held_run.kill()
    until(lambda: is_gone(worker))
    assert status_of(store)["state"] == "stopped"
    resume()


@pytest.mark.slow
@pytest.mark.parametrize("send", ["ctrl-c", "sigterm"])
def test_an_interruption(held_run, send, resume):
    (worker,) = held_run.children()
    if send == "ctrl-c":
        os.killpg(held_run.pid, signal.SIGINT)
    else:
        held_run.terminate()
    assert held_run.finish() == 130
    assert is_gone(worker)
    assert "the same command resumes" in held_run.err
    assert "Traceback" not in held_run.err
    assert json.loads(held_run.out)["converged"] == 6
    resume()


def test_an_interruption_during_garbage_collection(study_file, store, on_threads, monkeypatch):
    def interrupted(*_):
        if threading.current_thread() is threading.main_thread():
            gc.callbacks.remove(interrupted)
            raise KeyboardInterrupt

    def collect_and_wait(*_):
        gc.callbacks.append(interrupted)
        until(lambda: gc.collect(0) < 0)

    monkeypatch.setattr("sweep.runner.dispatch.Dispatcher.solve", collect_and_wait)
    assert hpf("run", study_file, "-o", store, *on_threads).exit_code == 130


def test_a_client_interrupted_while_it_connects_is_closed(
    study_file, store, on_threads, monkeypatch
):
    from distributed import Client

    clients, start = [], Client.start

    def interrupted(client, **options):
        clients.append(client)
        start(client, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(Client, "start", interrupted)
    assert hpf("run", study_file, "-o", store, *on_threads).exit_code == 130
    assert [client.status for client in clients] == ["closed"]


@pytest.mark.slow
def test_a_running_store_is_read_and_not_written(held_run, orders, study_file, store, undisturbed):
    status, early = status_of(store), sweep.open_results(store)
    assert (status["state"], status["pending"]) == ("running", 18)
    for options in ((), ("--overwrite",)):
        second = hpf("run", study_file, "-o", store, *options)
        assert second.exit_code == 1
        assert f"another run is writing to this store (process {held_run.pid}" in second.stderr

    processes = [psutil.Process(held_run.pid), *held_run.children()]
    sockets = [s for p in processes for s in p.net_connections() if s.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}

    voltage = early.voltage.compute()  # before the other blocks are there
    (orders / "hold").unlink()
    assert held_run.finish() == 0
    done = (early.status == 1).compute()  # and after
    assert done.sum() == 6
    xr.testing.assert_identical(voltage, undisturbed.voltage.where(done))
    assert_same(store, undisturbed)


@pytest.mark.slow
def test_kill_of_the_whole_run_at_random_moments(start_run, store, resume, undisturbed):
    delays = random.Random(1)
    moments = [
        (lambda: (store / CLAIMS).exists(), 0.3),
        (lambda: (store / "zarr.json").exists(), 0.05),
        (lambda: any((store / "voltage").glob("c*")), 0.03),
        (lambda: len(list((store / "status").glob("c*"))) > 6, 0.03),
    ]
    for has_come, spread in moments:
        with start_run("--workers", 2) as run:
            until(has_come)
            time.sleep(delays.uniform(0, spread))
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
        if (store / "zarr.json").exists():
            assert_nothing_false(store, undisturbed)
    resume()


KILLED_AT_A_RENAME = """
import itertools, os, signal, sys
from sweep.cli import main
renames, replace = itertools.count(), os.replace
def replace_or_die(source, target):
    if "claims" not in str(target) and next(renames) == 9:
        os.killpg(0, signal.SIGKILL)
    replace(source, target)
os.replace = replace_or_die
main(sys.argv[1:])
"""


def test_kill_while_the_store_is_made(tmp_path, study_file, store, resume):
    with Process(tmp_path, "-c", KILLED_AT_A_RENAME, "run", study_file, "-o", store) as run:
        assert run.finish() == -signal.SIGKILL
    assert status_of(store)["state"] == "unmade"
    resume()


def test_every_step_of_an_overwrite_leaves_a_store_that_can_go_on(tmp_path, store, monkeypatch):
    """Copies the folder after each change to it, as a kill there would leave it."""
    old = make_plan(study_of(old=("followers.pq15.p_kw", [1, 2])))
    new = make_plan(study_of(new=("followers.pq15.p_kw", [3, 4])))
    location, moments = locate(store), []

    def copying(change):
        def changed(*arguments, **options):
            change(*arguments, **options)
            if CLAIMS not in str(arguments[-1]):
                moments.append(tmp_path / f"moment-{len(moments)}")
                shutil.copytree(store, moments[-1], ignore=lambda *_: [Path(claim.key).name])

        return changed

    with Claim(location) as claim:
        create_store(location, claim.key, old.layout, old.blocks)
        job = Job(old, location, claim.key, 1)
        job.run(0)
        job.close()
        job = Job(new, location, claim.key, 1)
        with monkeypatch.context() as patch:
            for name in ("replace", "unlink", "rmdir"):
                patch.setattr(os, name, copying(getattr(os, name)))
            create_store(location, claim.key, new.layout, new.blocks)
            job.run(0)
        job.close()

    expected = sweep.open_results(store).load()
    assert len(moments) > 50
    for moment in moments:
        is_done = moment == moments[-1]
        assert find_work(new.study, locate(moment), Options()).pending_cases == 2 * (not is_done)
        if (moment / "zarr.json").exists():
            assert_nothing_false(moment, expected)
            assert sweep.open_results(moment).voltage.isnull().all() != is_done


def test_a_block_is_on_the_disk_before_its_status_appears(store, monkeypatch):
    plan, location, events = make_plan(study_of()), locate(store), []
    sync, replace = os.fsync, os.replace
    monkeypatch.setattr(claims, "BEAT_S", 1000)
    with Claim(location) as claim:
        create_store(location, claim.key, plan.layout, plan.blocks)
        monkeypatch.setattr(os, "fsync", lambda fd: [sync(fd), events.append(os.fstat(fd).st_ino)])
        monkeypatch.setattr(os, "replace", lambda a, b: [replace(a, b), events.append(Path(b))])
        job = Job(plan, location, claim.key, 1)
        job.run(0)
        job.close()
    *data, status = [event for event in events if isinstance(event, Path)]
    assert (status.parent.name, len(data)) == ("status", 7)
    for file in data:
        assert file.stat().st_ino in events[: events.index(file)]
        assert file.parent.stat().st_ino in events[events.index(file) : events.index(status)]


@pytest.mark.slow
def test_kill_of_the_scheduler(tmp_path, start_run, orders, store, resume):
    (orders / "hold").write_text("3")
    with (
        scheduler_in(tmp_path) as scheduler,
        worker_of(scheduler, tmp_path, sabotaged(orders)),
        start_run("--scheduler", scheduler.address) as run,
    ):
        until(lambda: converged_in(store) == 6)
        scheduler.kill()
        assert run.finish() == 1
        assert "scheduler" in run.err.splitlines()[-2]
        assert "Traceback" not in run.err
        (orders / "hold").unlink()  # its worker may go on, but can no longer write
        resume()


@pytest.mark.slow
def test_a_task_that_always_crashes_its_worker(start_run, orders, store, resume):
    (orders / "crash").write_text("5")
    with start_run("--workers", 1, env=sabotaged(orders)) as run:
        assert run.finish() == 1
    assert "p15 = -8 to 8, unbalance = 0, h_max = 11: its worker died" in run.err
    assert status_of(store)["pending"] == 2
    resume()


@pytest.mark.slow
def test_a_write_that_the_system_refuses(start_run, orders, resume):
    (orders / "limit").write_text("4000")
    with start_run("--workers", 1, env=sabotaged(orders)) as run:
        assert run.finish() == 1
    assert "cannot write to" in run.err
    assert "Traceback" not in run.err
    resume()


@pytest.mark.slow
@pytest.mark.parametrize("syncs", [0, 10, 150])  # at the claim, the metadata and the blocks
def test_a_full_disk(study_file, store, on_threads, resume, monkeypatch, syncs):
    calls, sync = itertools.count(), os.fsync

    def sync_until_full(descriptor):
        if next(calls) >= syncs:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync_until_full)
        result = hpf("run", study_file, "-o", store, *BLOCKS, *on_threads)
    assert result.exit_code == 1
    assert "No space left on device" in result.stderr
    resume()


def test_a_solver_that_always_fails_ends_the_run_early(threads, store, monkeypatch):
    def fail(*_, **__):
        raise MemoryError("too large")

    monkeypatch.setattr("hpfkernel.BatchSolver.solve", fail)
    with pytest.raises(sweep.RunError, match="MemoryError: too large") as caught:
        sweep.run(study_of(p=("followers.pq15.p_kw", range(500))), store, threads, block_size=1)
    assert int(str(caught.value).split()[3]) < 500


@pytest.mark.slow
def test_two_runs_that_start_together(start_run, store, resume):
    with start_run("--workers", 1) as first, start_run("--workers", 1) as second:
        assert sorted([first.finish(), second.finish()]) in ([0, 0], [0, 1])
    assert status_of(store)["state"] == "complete"
    resume()


def test_a_run_that_was_taken_for_dead_can_write_nothing(store, monkeypatch):
    plan, location = make_plan(study_of()), locate(store)
    with Claim(location) as frozen:
        create_store(location, frozen.key, plan.layout, plan.blocks)
        monkeypatch.setattr(claims.Owner, "seems_alive", False)
        with Claim(location):
            job = Job(plan, location, frozen.key, 1)
            with pytest.raises(ClaimLost):
                job.run(0)
            job.close()
    assert not list(store.glob("*/c.*"))


def test_the_claim_of_another_machine_holds_only_while_it_is_renewed(store, monkeypatch):
    location = locate(store)
    monkeypatch.setattr(claims.Owner, "is_here", False)
    monkeypatch.setattr(claims, "BEAT_S", 0.05)
    with Claim(location), pytest.raises(sweep.RunError, match="another run"), Claim(location):
        pass

    monkeypatch.setattr(claims, "BEAT_S", 1000)
    monkeypatch.setattr(claims, "LEASE_S", 0.3)
    notices = []
    with Claim(location), Claim(location, notices.append) as second:
        assert list(claims.owners(location)) == [second.key]
    assert len(notices) == 1


def test_a_killed_run_whose_process_number_is_in_use_again_is_dead():
    host, born = socket.gethostname(), psutil.Process().create_time()
    assert Owner(host, os.getpid(), started=born + 1, beat=time.time()).seems_alive
    assert not Owner(host, os.getpid(), started=born - 10, beat=time.time()).seems_alive
