"""The same study on a running scheduler, over TLS, into S3 and through a batch queue."""

import json
import os
import re
import socket
import subprocess
import sys
import time

import pytest
from run_helpers import (
    BENCHMARK,
    BLOCKS,
    Process,
    assert_same,
    converged_in,
    files_in,
    hpf,
    sabotaged,
    scheduler_in,
    status_of,
    until,
    worker_of,
)

import sweep
from sweep.cluster.batch_queue import QueuePool
from sweep.cluster.local import usable_cores


@pytest.mark.slow
def test_workers_come_and_go(scheduler, tmp_path, start_run, store, undisturbed):
    (tmp_path / "hold").write_text("3")
    with start_run("--scheduler", scheduler.file) as run:
        with worker_of(scheduler, tmp_path, sabotaged(tmp_path)):
            until(lambda: converged_in(store) == 6)
        with worker_of(scheduler, tmp_path):
            assert run.finish() == 0
    assert_same(store, undisturbed)


@pytest.mark.slow
def test_a_late_worker_of_another_version_writes_nothing(scheduler, tmp_path, start_run, store):
    (tmp_path / "hold").write_text("3")
    (tmp_path / "none").mkdir()
    other = {**sabotaged(tmp_path / "none"), "SABOTAGE_VERSION": "0.0.1"}
    with (
        start_run("--scheduler", scheduler.address) as run,
        worker_of(scheduler, tmp_path, sabotaged(tmp_path)),
    ):
        until(lambda: converged_in(store) == 6)
        with worker_of(scheduler, tmp_path, other):
            assert run.finish() == 1
    assert "it has hpf-sweep 0.0.1" in run.err
    assert converged_in(store) == 6


def test_no_run_waits_in_silence(scheduler, study_file, store, monkeypatch):
    monkeypatch.setattr("sweep.runner.dispatch.FIRST_NOTICE_S", 0)
    hpf("solve", BENCHMARK, "-o", store)
    before = files_in(store)
    options = "--scheduler", scheduler.address, "--worker-timeout", 1, "--overwrite"
    result = hpf("run", study_file, "-o", store, *options)
    assert result.exit_code == 1
    assert re.search("(?s)waiting for workers.*there has been no worker", result.stderr)
    assert files_in(store) == before  # old results are not given up for a run that cannot start


def test_a_scheduler_that_is_not_there(study_file, store):
    import dask

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = hpf("run", study_file, "-o", store, "--scheduler", address)
    assert (result.exit_code, store.exists()) == (1, False)
    assert f"cannot connect to the scheduler at {address}" in result.stderr


@pytest.mark.slow
def test_a_store_that_workers_do_not_share(study_file):
    with pytest.raises(sweep.RunError, match="does not see the same store"):
        sweep.run(study_file, "memory://not-shared.zarr", workers=1)  # each process has its own
    assert status_of("memory://not-shared.zarr")["pending"] == 24


@pytest.mark.parametrize("sees_claim", [False, True])
def test_a_path_that_is_another_folder_on_the_worker(
    threads, study_file, tmp_path, store, monkeypatch, sees_claim
):
    """As on a disk of the node's own, or on an overlay whose writes stay on the node."""
    import pickle

    from sweep.store.location import locate

    def loads_elsewhere(payload):
        plan, _ = pickle.loads(payload)
        for claim in store.glob("*/*/owner.json") if sees_claim else ():
            (tmp_path / "node" / claim.parent.relative_to(store)).mkdir(parents=True, exist_ok=True)
        return plan, locate(tmp_path / "node")

    monkeypatch.setattr("sweep.runner.worker.pickle", type("", (), {"loads": loads_elsewhere}))
    monkeypatch.setattr("sweep.runner.worker.SIGHT_S", 0)
    with pytest.raises(sweep.RunError, match="does not see the same store"):
        sweep.run(study_file, store, threads)
    assert not list(tmp_path.rglob("c.*"))


@pytest.mark.slow
def test_tls_through_the_configuration_of_dask(tmp_path, start_run, store, undisturbed):
    pytest.importorskip("cryptography")
    from distributed import Security

    security, prefix = Security.temporary(), "DASK_DISTRIBUTED__COMM__"
    (cert := tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (key := tmp_path / "key.pem").write_text(security.tls_client_key)
    env = {f"{prefix}REQUIRE_ENCRYPTION": True, f"{prefix}TLS__CA_FILE": cert}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        env |= {f"{prefix}TLS__{role}__CERT": cert, f"{prefix}TLS__{role}__KEY": key}
    with (
        scheduler_in(tmp_path, "--protocol", "tls", env=env) as scheduler,
        worker_of(scheduler, tmp_path, env),
        start_run("--scheduler", scheduler.address, env=env) as run,
    ):
        assert scheduler.address.startswith("tls://")
        assert run.finish() == 0
    assert_same(store, undisturbed)


@pytest.mark.slow
def test_s3(bucket, tmp_path, study_file, undisturbed):
    import s3fs

    url = f"{bucket}/night/out.zarr"
    assert hpf("solve", BENCHMARK, "-o", url).exit_code == 0
    assert hpf("run", study_file, "-o", url).exit_code == 2
    assert hpf("run", study_file, "-o", f"{bucket}/night", "--overwrite").exit_code == 2
    assert "does not exist" in hpf("run", study_file, "-o", "s3://absent/out.zarr").stderr

    (tmp_path / "hold").write_text("3")
    arguments = "run", study_file, "-o", url, "--workers", 1, *BLOCKS
    with Process(tmp_path, "-m", "sweep", *arguments, "--overwrite", env=sabotaged(tmp_path)):
        until(lambda: list(tmp_path.glob("held-*")) and converged_in(url) == 6)
        assert sweep.open_results(url).status.sum() == 6
        assert "another run" in hpf(*arguments).stderr
    assert json.loads(hpf(*arguments, "--json").stdout)["solved_now"] == 18  # after a kill
    assert_same(url, undisturbed)
    assert not s3fs.S3FileSystem().exists(f"{url}/voltage/c.0.0.0")  # of the single solve


def cluster_file(folder, **keys):
    pytest.importorskip("dask_jobqueue")
    usual = {"kind": "slurm", "jobs": 1, "cores": 1, "memory": "4GB", "walltime": "01:00:00"}
    path = folder / "cluster.json"
    path.write_text(json.dumps({**usual, "log_directory": str(folder / "logs"), **keys}, indent=1))
    return path


def test_the_job_script_of_the_example(study_file, tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.chdir(tmp_path)
    result = hpf("run", study_file, "--cluster", BENCHMARK.with_name("slurm.yaml"), "--dry-run")
    for part in ("#SBATCH -t 01:00:00", "--cpus-per-task=8", "--nthreads 1", "--nworkers 8"):
        assert part in result.stdout
    lifetime, stagger = re.search(
        r"lifetime (\d+)s --lifetime-stagger (\d+)s", result.stdout
    ).groups()
    assert 3000 < int(lifetime) + int(stagger) < 3600
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("slurm", "#SBATCH -t 26:30:00"),
        ("pbs", "#PBS -l walltime=26:30:00"),
        ("moab", "walltime=26:30:00"),
        ("sge", "#$ -l h_rt=26:30:00"),
        ("lsf", "#BSUB -W 26:30\n"),
        ("oar", "walltime=26:30:00"),
        ("htcondor", "RequestCpus"),
    ],
)
@pytest.mark.filterwarnings("ignore:OAR Job memory")
def test_each_kind_of_queue_has_a_job_script(tmp_path, kind, line):
    keys = {"directives": "a = b"} if kind == "htcondor" else {"queue": "long", "account": "grid"}
    file = cluster_file(tmp_path, kind=kind, walltime="1-02:30:00", python="/my env/python", **keys)
    script = QueuePool(file).job_script()
    assert line in script
    assert "/my env/python'" in script
    assert all(value in script for value in keys.values())


def test_every_fault_of_a_cluster_file_is_listed(tmp_path, study_file, store):
    faulty = {
        "kind": "slrum",
        "walltime": "1:30",
        "memory": 16,
        "queue": "a; rm x",
        "directives": ["a\nb"],
        "jobs": {"minimum": 3, "maximum": 2},
        "acount": "x",
    }
    result = hpf("run", study_file, "-o", store, "--cluster", cluster_file(tmp_path, **faulty))
    assert (result.exit_code, store.exists()) == (2, False)
    assert all(re.search(rf"cluster.json:\d+: {key}", result.stderr) for key in faulty)


def test_an_adaptive_cluster_follows_the_work_that_is_left(tmp_path):
    pool = QueuePool(cluster_file(tmp_path, cores=4, jobs={"minimum": 2, "maximum": 10}))
    assert [pool.wanted_jobs(blocks) for blocks in (10**6, 200, 1)] == [10, 5, 2]


# A queue on this machine. Its jobs wait while the file `full` is there.
# The file `down` makes it refuse one job.
SBATCH = f"""#!{sys.executable}
import pathlib, subprocess, sys
here = pathlib.Path(sys.argv[0]).parent
if (here / "down").exists():
    (here / "down").unlink()
    sys.exit("Unable to contact slurm controller")
log = (here / "log").open("a")
script = f"while [ -e {{here}}/full ]; do sleep 0.1; done\\n"
script += pathlib.Path(sys.argv[1]).read_text()
job = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log, start_new_session=True)
is_away = "--clusters=other" in script
(here / f"job-{{job.pid}}").write_text("--clusters=other" * is_away)
print("Submitted batch job", job.pid, *["on cluster other"] * is_away)
"""
SCANCEL = """#!/bin/bash
job="$(dirname "$0")/job-${!#}"
[ "$(cat "$job")" = "${*:1:$#-1}" ] && rm "$job" && kill -KILL -- "-${!#}"
"""
SQUEUE = f"""#!{sys.executable}
import contextlib, os, pathlib, psutil, sys
here, found = pathlib.Path(sys.argv[0]).parent, []
options = dict(word.partition("=")[::2] for word in sys.argv[1:])
ids, cluster = options["--jobs"].split(","), "--clusters=other" * ("--clusters" in options)
for job in ids:
    with contextlib.suppress(psutil.Error, OSError):
        is_alive = psutil.Process(int(job)).status() != "zombie"
        found += [job] * (is_alive and (here / f"job-{{job}}").read_text() == cluster)
with (here / "asked").open("a") as asked:
    asked.write(".")
if len(ids) == 1 and not found:
    sys.exit("slurm_load_jobs error: Invalid job id specified")
print(*[] if "SQUEUE_STATES" in os.environ else found, sep="\\n")
"""
HURRIED = (
    "import sweep.cluster.batch_queue as queue, sweep.cli;"
    "queue.ABSENCE_S = queue.INQUIRY_S = queue.ADJUST_S = queue.RESUBMIT_S = 0.3;"
    "sweep.cli.main()"
)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    (folder := tmp_path / "queue").mkdir()
    for name, text in {"sbatch": SBATCH, "scancel": SCANCEL, "squeue": SQUEUE}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    yield folder
    for job in folder.glob("job-*"):
        arguments = *job.read_text().split(), job.name.removeprefix("job-")
        subprocess.run([folder / "scancel", *arguments], check=False)


@pytest.mark.slow
def test_a_job_that_ends_is_replaced(queue, tmp_path, study_file, store, undisturbed):
    (tmp_path / "hold").write_text("3")
    options = "--cluster", cluster_file(tmp_path, host="127.0.0.1"), *BLOCKS
    arguments = "-c", HURRIED, "run", study_file, "-o", store, *options
    with Process(tmp_path, *arguments, env=sabotaged(tmp_path)) as run:
        until(lambda: converged_in(store) == 6 or run.poll() is not None)
        (job,) = queue.glob("job-*")
        hosts = re.findall(r"(\w+://)?(\d+(?:\.\d+){3}):", (queue / "log").read_text())
        assert set(hosts) == {("tls://", "127.0.0.1"), ("", "127.0.0.1")}
        subprocess.run([queue / "scancel", job.name.removeprefix("job-")], check=True)
        (tmp_path / "hold").unlink()
        assert run.finish() == 0, run.err
    assert not list(queue.glob("job-*"))
    assert not list((tmp_path / "logs").iterdir())  # the keys are gone
    assert_same(store, undisturbed)


@pytest.mark.slow
def test_a_lost_job_is_replaced_after_an_outage_and_a_wait_in_the_queue(
    queue, tmp_path, study_file, store, undisturbed
):
    """Dask's own timer for the lost worker runs out while the new job waits."""
    (tmp_path / "hold").write_text("3")
    options = "--cluster", cluster_file(tmp_path, host="127.0.0.1"), *BLOCKS
    arguments = "-c", HURRIED, "run", study_file, "-o", store, *options
    env = {**sabotaged(tmp_path), "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "3s"}
    with Process(tmp_path, *arguments, env=env) as run:
        until(lambda: converged_in(store) == 6 or run.poll() is not None)
        for name in ("full", "down"):
            (queue / name).touch()
        (job,) = queue.glob("job-*")
        subprocess.run([queue / "scancel", job.name.removeprefix("job-")], check=True)
        until(lambda: list(queue.glob("job-*")) or run.poll() is not None)
        waiting = list(queue.glob("job-*"))
        time.sleep(3)
        assert (list(queue.glob("job-*")), run.poll()) == (waiting, None)
        for path in (queue / "full", tmp_path / "hold"):
            path.unlink()
        assert run.finish() == 0, run.err
    assert not (queue / "down").exists()
    assert_same(store, undisturbed)


@pytest.mark.parametrize(("granted", "cores"), [("16", 16), ("256", 128), ("", 128)])
def test_a_run_inside_a_slurm_job_keeps_to_its_cores(monkeypatch, granted, cores):
    monkeypatch.setattr("dask.system.CPU_COUNT", 128)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", granted)
    assert usable_cores() == cores


@pytest.mark.slow
def test_a_pending_job_is_waited_for_whatever_its_name_and_cluster(
    queue, tmp_path, study_file, store
):
    for name in ("full", "asked"):
        (queue / name).touch()
    directives = ["--job-name=mine", "--clusters=other"]
    file = cluster_file(tmp_path, host="127.0.0.1", directives=directives)
    arguments = "-c", HURRIED, "run", study_file, "-o", store, "--cluster", file
    with Process(tmp_path, *arguments, env={"SQUEUE_STATES": "RUNNING"}) as run:
        until(lambda: (queue / "asked").stat().st_size > 3 or run.poll() is not None)
        assert len(list(queue.glob("job-*"))) == 1
        run.terminate()
        assert run.finish() == 130, run.err
    assert not list(queue.glob("job-*"))  # cancelled on its own cluster


@pytest.mark.slow
def test_jobs_that_never_bring_a_worker(queue, tmp_path, study_file, store):
    file = cluster_file(tmp_path, host="127.0.0.1", prologue="exit 1")
    with Process(tmp_path, "-c", HURRIED, "run", study_file, "-o", store, "--cluster", file) as run:
        assert run.finish() == 1
    assert "the jobs end without starting a worker" in run.err


@pytest.mark.slow
def test_a_job_that_the_queue_refuses(queue, tmp_path, start_run, store):
    (queue / "sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2; exit 1\n")
    with start_run("--cluster", cluster_file(tmp_path, host="127.0.0.1")) as run:
        assert (run.finish(), store.exists()) == (1, False)
    assert "invalid partition" in run.err
    assert "Traceback" not in run.err
