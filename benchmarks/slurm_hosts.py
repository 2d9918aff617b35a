"""A real Slurm on one machine: a head and three nodes, each with its own namespaces.

A host has its own network, name and processes. All see the same files. Their switch is a bridge
on the head and has no way out, so nothing listens on the machine's own network.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import psutil

HEAD, NODES = "head", ("node1", "node2", "node3")
ADDRESSES = {host: f"10.0.0.{n}" for n, host in enumerate((HEAD, *NODES), 1)}
INTERFACE = "eth0"
PROGRAMS = "ip", "unshare", "nsenter", "munged", "slurmctld", "slurmd", "sbatch"
PATIENCE_S = 400

SLURM_CONF = """\
ClusterName=trial
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/head.pid
SlurmdPidFile={folder}/%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE,GANG
NodeName=node[1-3] CPUs=16 RealMemory=64000
PartitionName=DEFAULT Nodes=ALL
PartitionName=requeue Default=YES PreemptMode=REQUEUE
PartitionName=suspend PreemptMode=SUSPEND
PartitionName=urgent PriorityTier=2 PreemptMode=OFF
"""

# The first process of a host. It reaps orphans, and its end is the end of all the others.
BOOT = """
hostname "$1" && mount --bind hosts /etc/hosts && mount --bind /dev/null /etc/resolv.conf || exit
echo up
read -r
"""


def until(condition: Callable[[], Any], what: str) -> float:
    """Returns the seconds that it took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() - began > PATIENCE_S:
            raise TimeoutError(f"waited {PATIENCE_S} s for {what}")
        time.sleep(0.5)
    return time.monotonic() - began


class Hosts(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        if os.geteuid() or not all(map(shutil.which, PROGRAMS)):
            raise SystemExit("run this as root, with slurmctld, slurmd, munge and iproute2")
        self.folder = folder
        self.environment = {**os.environ, "SLURM_CONF": str(folder / "slurm.conf")}
        self._first_process: dict[str, psutil.Process] = {}

    def __enter__(self) -> Self:
        try:
            self._wire()
            self._start_slurm()
        except BaseException:
            self.close()
            raise
        return self

    def start(self, host: str, *command: object, log: str) -> subprocess.Popen:
        with (self.folder / log).open("a") as output:
            return subprocess.Popen(
                self._on(host, command), stdout=output, stderr=output, env=self.environment
            )

    def ask(self, *command: object) -> str:
        """The output of a command on the head."""
        on_head = self._on(HEAD, command)
        return subprocess.check_output(on_head, text=True, env=self.environment).strip()

    def cut_off(self, node: str) -> None:
        """Its packets vanish, and neither side is told."""
        self._ip(HEAD, f"link set {node} nomaster")

    def reconnect(self, node: str) -> None:
        self._ip(HEAD, f"link set {node} master {INTERFACE}")

    def switch_off(self, node: str) -> None:
        self.cut_off(node)  # first, so that no connection is closed in good order
        self._first_process[node].kill()

    def start_controller(self) -> None:
        self.start(HEAD, "slurmctld", "-D", log="head.log")

    def stop_controller(self) -> None:
        self.ask("scontrol", "shutdown", "slurmctld")

    def _on(self, host: str, command: tuple[object, ...]) -> list[str]:
        target = f"--target={self._first_process[host].pid}"
        spaces = "--net", "--uts", "--pid", "--mount"
        return ["nsenter", target, *spaces, f"--wd={self.folder}", *map(str, command)]

    def _namespace(self, host: str) -> str:
        return f"hpf-{os.getpid()}-{host}"

    def _ip(self, host: str, command: str) -> None:
        subprocess.run(["ip", "-n", self._namespace(host), *command.split()], check=True)

    def _wire(self) -> None:
        names = "".join(f"{address} {host}\n" for host, address in ADDRESSES.items())
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        for host, address in ADDRESSES.items():
            namespace = self._namespace(host)
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            self.callback(subprocess.run, ["ip", "netns", "delete", namespace], check=False)
            if host == HEAD:
                self._ip(HEAD, f"link add {INTERFACE} address 02:00:00:00:00:01 type bridge")
            else:
                self._ip(host, f"link add {INTERFACE} type veth peer name {host}")
                self._ip(host, f"link set {host} netns {self._namespace(HEAD)}")
                self._ip(HEAD, f"link set {host} master {INTERFACE} up")
            self._ip(host, f"address add {address}/24 dev {INTERFACE}")
            self._ip(host, f"link set {INTERFACE} up")
            self._ip(host, "link set lo up")
            self._boot(host)

    def _boot(self, host: str) -> None:
        """The host lives until its standard input is closed, so never longer than this script."""
        network = "ip", "netns", "exec", self._namespace(host)
        others = "unshare", "--uts", "--pid", "--fork", "--mount-proc"
        boot = subprocess.Popen(
            [*network, *others, "bash", "-c", BOOT, "boot", host],
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self.enter_context(boot)
        if (answer := boot.stdout.readline().decode()) != "up\n":
            raise RuntimeError(f"{host} does not start: {answer}")
        (self._first_process[host],) = psutil.Process(boot.pid).children()

    def _start_slurm(self) -> None:
        folder = self.folder
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
        # With version 2, slurmd would ask systemd for a scope. No job is put into a cgroup here.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        socket = folder / "munge.socket"
        # Without --force, munged wants a socket that other users can reach.
        self.start(HEAD, "munged", "-F", "--force", f"--socket={socket}", *files, log="munge.log")
        until(socket.exists, "munged")
        self.start_controller()
        for node in NODES:
            self.start(node, "slurmd", "-D", log=f"{node}.log")
        idle = "sinfo", "--noheader", "--partition=urgent", "--format=%D %t"
        until(lambda: self.ask(*idle) == f"{len(NODES)} idle", "Slurm's nodes")
