"""Disturb runs on a real Slurm of three nodes, with TLS, and compare each with a local run.

    sudo .venv/bin/python benchmarks/slurm.py [TRIAL ...] [--keep]

It needs Debian's slurmctld, slurmd, munge and iproute2, and uses none of their system files.
Until a trial has seen what it waits for, each block is held up, so that the run cannot end early.
"""

import argparse
import json
import re
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import xarray as xr
from slurm_hosts import HEAD, INTERFACE, NODES, Hosts, until

import sweep

ROOT = Path(__file__).resolve().parents[1]
STUDY = {
    "case": str(ROOT / "configs" / "cigre_lv_mild.yaml"),
    "axes": {
        "p15": {"set": "followers.pq15.p_kw", "linspace": [-20, 20, 200]},
        "unbalance": {"set": "loads.*.unbalance", "values": [0, 1]},
    },
}
BLOCK_SIZE = 2
VICTIM = NODES[0]

# Dask loads this into each worker.
WITNESS = """
import os, pathlib, socket, time
from sweep.runner.worker import Job

def dask_setup(worker):
    folder, run = pathlib.Path(os.environ["TRIAL_FOLDER"]), Job.files_of

    def held_up(job, number, *others):
        with (folder / "blocks.log").open("a") as log:
            print(socket.gethostname(), worker.address, number, file=log)
        time.sleep(4 * (folder / "slow").exists())
        return run(job, number, *others)

    Job.files_of = held_up
"""


class Trial:
    def __init__(self, hosts: Hosts) -> None:
        self.hosts, self.folder = hosts, hosts.folder
        (self.folder / "witness.py").write_text(WITNESS)
        for name in ("slow", "blocks.log"):
            (self.folder / name).touch()
        hosts.environment["DASK_DISTRIBUTED__WORKER__PRELOAD"] = f"['{self.folder}/witness.py']"
        hosts.environment["TRIAL_FOLDER"] = str(self.folder)

    def blocks(self) -> list[list[str]]:
        """The host, the worker and the number of each block that was begun."""
        return [line.split() for line in (self.folder / "blocks.log").read_text().splitlines()]

    def await_work(self, *nodes: str) -> float:
        before = len(self.blocks())
        return until(lambda: {*nodes} <= {b[0] for b in self.blocks()[before:]}, f"work on {nodes}")

    def hurry(self) -> None:
        (self.folder / "slow").unlink()

    def queue(self, *options: str) -> list[str]:
        return self.hosts.ask("squeue", "--noheader", *options).splitlines()

    def cluster_file(self, **keys: object) -> Path:
        usual = {"kind": "slurm", "jobs": len(NODES), "cores": 1, "memory": "4GB"}
        usual |= {"walltime": "01:00:00", "interface": INTERFACE, "directives": ["--exclusive"]}
        (file := self.folder / "slurm.yaml").write_text(json.dumps(usual | keys))
        return file

    @contextmanager
    def running(self, **keys: object) -> Iterator[None]:
        """Inside, every node is at work on a run. After it, the run must end well."""
        (study := self.folder / "study.yaml").write_text(json.dumps(STUDY))
        store = self.folder / "cluster.zarr"
        options = "-o", store, "--block-size", BLOCK_SIZE, "--cluster", self.cluster_file(**keys)
        run = self.hosts.start(
            HEAD, sys.executable, "-m", "sweep", "run", study, *options, log="run.log"
        )
        self.await_work(*NODES)
        yield
        self.hurry()
        say("the run ended", until(lambda: run.poll() is not None, "the run's end"))
        log = (self.folder / "run.log").read_text()
        assert run.returncode == 0 and "Traceback" not in log, log
        assert all(address.startswith("tls://") for _, address, _ in self.blocks())
        assert not self.queue("--name=hpf-worker", "--states=PENDING,RUNNING,SUSPENDED")
        self.compare(study, store, block_size=BLOCK_SIZE)

    def compare(self, study: Path, store: Path, **options: int) -> None:
        local = sweep.run(study, self.folder / "local.zarr", workers=1, progress=False, **options)
        xr.testing.assert_identical(sweep.open_results(store).load(), local.load())
        if not self.blocks():  # a small study needs no workers
            return print("  identical to a local run, and solved in the run's own process")
        nodes, workers, numbers = map(set, zip(*self.blocks(), strict=True))
        print(f"  identical to a local run: {len(numbers)} blocks, by {len(workers)} workers on "
              f"{len(nodes)} nodes; {len(self.blocks()) - len(numbers)} begun again")  # fmt: skip

    def preempt(self, node: str) -> str:
        """Returns the id of an urgent job that has taken the whole node."""
        options = "--partition=urgent", "--exclusive", f"--nodelist={node}", "--wrap=sleep 999"
        job = self.hosts.ask("sbatch", "--parsable", *options)
        until(lambda: self.queue(f"--jobs={job}", "--states=RUNNING"), "the urgent job")
        return job


def say(what: str, seconds: float) -> None:
    print(f"  {what} after {seconds:.0f} s", flush=True)


def death(trial: Trial) -> None:
    with trial.running():
        trial.hosts.switch_off(VICTIM)


def short_partition(trial: Trial) -> None:
    """TCP outlasts it."""
    with trial.running():
        trial.hosts.cut_off(VICTIM)
        time.sleep(15)
        trial.hosts.reconnect(VICTIM)
        time.sleep(40)  # past the blocks that it had in hand
        trial.await_work(*NODES)


def long_partition(trial: Trial, with_controller: bool) -> None:
    """The run loses all its workers, and their new jobs have to wait or are refused."""
    hosts = trial.hosts
    with trial.running():
        for node in NODES:
            hosts.cut_off(node)
        if not with_controller:
            hosts.stop_controller()
        time.sleep(90)
        for node in NODES:
            hosts.reconnect(node)
        if not with_controller:
            hosts.start_controller()
        say("every node worked again", trial.await_work(*NODES))


def preemption(trial: Trial, queue: str, ends: bool) -> None:
    with trial.running(queue=queue, cores=2):
        urgent = trial.preempt(VICTIM)
        if ends:
            time.sleep(20)
            trial.hosts.ask("scancel", urgent)
            say("the node worked again", trial.await_work(VICTIM))


def nightly(trial: Trial, cluster: bool, preempted: bool) -> None:
    """The script and the `sbatch` line as the manual has them."""
    hosts, page = trial.hosts, (ROOT / "docs/tutorials/nightly.md").read_text()
    script = re.search(r"(?s)#!/bin/sh.*?(?=```)", page)[0]
    studies = Path(shutil.copytree(ROOT / "configs", trial.folder / "studies"))
    if cluster:
        script = script.replace("hpf run", f"hpf run --cluster {trial.cluster_file()}")
    if preempted:
        script = script.replace("hpf run", f"hpf run --block-size {BLOCK_SIZE}")
    (studies / "nightly.sh").write_text(script)
    (studies / "nightly.sh").chmod(0o755)
    (trial.folder / "hpf").mkdir()
    (trial.folder / "hpf" / ".venv").symlink_to(sys.prefix)
    hosts.environment["HOME"] = str(trial.folder)

    job = hosts.ask("sh", "-c", re.search(r"(?m)^sbatch .*", page)[0]).split()[-1]
    assert "T02:30:00" in hosts.ask("scontrol", "show", "job", job)
    hosts.ask("scontrol", "update", f"job={job}", "StartTime=now")
    if preempted:
        until(lambda: len(trial.blocks()) > 6, "the first blocks")
        trial.preempt(*trial.queue(f"--jobs={job}", "--format=%N"))
    trial.hurry()
    say("the queue was empty", until(lambda: not trial.queue("--partition=requeue"), "the job"))
    record = hosts.ask("scontrol", "show", "job", job)
    assert f"Restarts={preempted:d}" in record, record
    assert "ExitCode=4:0" in record, record  # the example's evening peak breaks a limit
    assert trial.blocks() or not cluster
    size = {"block_size": BLOCK_SIZE} if preempted else {}
    trial.compare(studies / "nightly.yaml", studies / "runs" / "latest", **size)


TRIALS = {
    "death": death,
    "short-partition": short_partition,
    "long-partition": partial(long_partition, with_controller=True),
    "outage": partial(long_partition, with_controller=False),
    "requeue": partial(preemption, queue="requeue", ends=True),
    "suspend": partial(preemption, queue="suspend", ends=False),
    "nightly": partial(nightly, cluster=False, preempted=False),
    "nightly-cluster": partial(nightly, cluster=True, preempted=False),
    "nightly-requeue": partial(nightly, cluster=True, preempted=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", nargs="*", help=f"by default all: {', '.join(TRIALS)}")
    parser.add_argument("--keep", action="store_true", help="keep the logs and the stores")
    arguments = parser.parse_args()
    if unknown := set(arguments.trials) - TRIALS.keys():
        parser.error(f"no such trial: {', '.join(unknown)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the hosts are removed
    for name in arguments.trials or TRIALS:
        folder = Path(tempfile.mkdtemp(prefix=f"hpf-{name}-"))
        print(name, *[f"in {folder}"] * arguments.keep, flush=True)
        try:
            with Hosts(folder) as hosts:
                TRIALS[name](Trial(hosts))
        finally:
            if not arguments.keep:
                shutil.rmtree(folder)


if __name__ == "__main__":
    main()
