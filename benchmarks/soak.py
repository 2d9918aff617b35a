"""Kill `hpf run` at random moments of runs, resumes and extensions, and look at what is left.

    nice python benchmarks/soak.py --kills 1000 [--store s3://bucket/soak]

After each kill the store must open, with this project and with plain xarray. Every case that was
done before must be there, bit for bit, and every done case must equal an undisturbed run's.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

import sweep
from sweep.store.claim import owners
from sweep.store.location import Location, locate
from sweep.store.metadata import MARKER, read_attrs, read_header

CASE = Path(__file__).parents[1] / "configs" / "cigre_lv.yaml"
AXES = {
    "p": ("followers.pq15.p_kw", [float(kw) for kw in range(-45, 50, 5)] + [-1e5]),  # one diverges
    "unbalance": ("loads.*.unbalance", [0.0, 0.5, 1.0, 9.0]),  # the last is invalid
    "h": ("h_max", [5, 7, 9]),
}
NUMBERS = ["voltage", "current", "thd", "vuf", "status"]
PATIENCE_S = 600
# Not `python -m`, which ends by SIGINT in place of 130 if the interrupt fell inside an `exec`.
HPF = str(Path(sys.executable).with_name("hpf"))

Labels = dict[str, list]


def study_of(labels: Labels) -> dict:
    axes = {dim: {"set": AXES[dim][0], "values": values} for dim, values in labels.items()}
    return {"case": str(CASE), "axes": axes}


def grown(labels: Labels, chance: random.Random) -> Labels | None:
    """With some more labels, either all at the ends or anywhere. None if it has them all."""
    unused = [(dim, x) for dim, (_, pool) in AXES.items() for x in pool if x not in labels[dim]]
    larger, appends = {dim: [*values] for dim, values in labels.items()}, chance.random() < 0.5
    for dim, label in chance.sample(unused, min(len(unused), chance.randint(2, 5))):
        end = len(larger[dim])
        larger[dim].insert(end if appends else chance.randint(0, end), label)
    return larger if unused else None


def has_reached(location: Location, labels: Labels, settled: bool) -> bool:
    header = read_header(location)
    is_there = header is not None and header.blocks.shape == tuple(map(len, labels.values()))
    return is_there and not (settled and header.is_interim)


def run_and_kill(
    command: list[str], location: Location, labels: Labels, chance: random.Random
) -> str | None:
    """What was killed, or None if the run ended first. Start-up is left out: it writes nothing."""
    earlier = set(owners(location))
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
    ) as run:

        def wait_for(has_come) -> None:
            while run.poll() is None and not has_come():
                time.sleep(0.005)

        def files() -> tuple:
            return location.read(MARKER), location.entries("status")

        wait_for(lambda: set(owners(location)) - earlier)
        after = chance.choice(["the claim", "the switch", "the solving begins"])
        if after != "the claim":
            wait_for(lambda: has_reached(location, labels, settled=after != "the switch"))
        for _ in range(chance.choice([0, 0, 1, 2, 4, 10])):
            before = files()
            wait_for(lambda before=before: files() != before)
        time.sleep(chance.expovariate(1 / 0.03))
        how = chance.choice(["kill -9 of all"] * 4 + ["kill -9 of the run", "SIGTERM", "a worker"])
        workers = []
        with suppress(psutil.Error, ProcessLookupError):
            workers = psutil.Process(run.pid).children()
            if how != "a worker":
                os.kill(run.pid, signal.SIGTERM if how == "SIGTERM" else signal.SIGKILL)
            for worker in {"kill -9 of all": workers, "a worker": workers[:1]}.get(how, ()):
                worker.kill()
        errors = run.communicate(timeout=PATIENCE_S)[1].decode()  # ends with its last worker
    code = run.returncode
    assert code in (0, 3, 130, -signal.SIGKILL, -signal.SIGTERM), f"exit {code}: {errors}"
    assert "Traceback" not in errors, errors
    has_ended = code in (0, 3)
    return None if has_ended and not (how == "a worker" and workers) else how


def inspect(location: Location, truth: xr.Dataset, before: xr.Dataset | None) -> xr.Dataset | None:
    """The store's results, after holding them against the truth and against what it had."""
    if read_header(location) is None:
        assert before is None, "the store has gone"
        return None
    ours = sweep.open_results(location.address)[NUMBERS].load()
    plain = xr.open_zarr(location.address)[NUMBERS].load()
    expected = truth.sel({dim: ours[dim] for dim in (*AXES, "harmonic")})
    for found in (ours, plain):
        done = found.status != 0
        xr.testing.assert_allclose(found.where(done), expected.where(done), atol=1e-6)
    if before is not None:
        now = ours.sel({dim: before[dim] for dim in (*AXES, "harmonic")})
        xr.testing.assert_equal(now.where(before.status != 0), before.where(before.status != 0))
    return ours


def stage(location: Location, labels: Labels, results: xr.Dataset | None) -> str:
    if results is None or (header := read_header(location)) is None:
        return "making the store"
    if header.is_interim:
        return "extending, after the switch"
    if results.status.shape != tuple(map(len, labels.values())):
        has_begun = "arrays" in read_attrs(location, MARKER)
        return "extending, before the switch" if has_begun else "before extending"
    return "solving" if (results.status == 0).any() else "finishing"


def soak(kills: int, seed: int, folder: Path, store: str) -> tuple[Counter, int]:
    chance, file, tally, stores = random.Random(seed), folder / "study.json", Counter(), 0
    everything = study_of({dim: pool for dim, (_, pool) in AXES.items()})
    truth = sweep.run(everything, folder / "truth.zarr", workers=1, progress=False)[NUMBERS].load()
    while tally.total() < kills:
        stores += 1
        location, results = locate(f"{store}-{seed}-{stores}"), None
        labels = {dim: chance.sample(pool, len(pool) // 3) for dim, (_, pool) in AXES.items()}
        command = [HPF, "run", str(file), "-o", location.address]
        command += ["--extend", "--block-size", str(chance.randint(2, 7))]
        command += ["--workers", "1"] * (stores % 2)  # otherwise in the run's own process
        while labels and tally.total() < kills:
            file.write_text(json.dumps(study_of(labels)))
            how = run_and_kill(command, location, labels, chance)
            results = inspect(location, truth, results)
            left = stage(location, labels, results)
            assert how or left == "finishing", f"a run that ended was still {left}"
            if how:
                tally[left, how] += 1
                print(f"{tally.total():5}  {how}, while {left}", flush=True)
            # Now and then an unfinished store is extended.
            if left == "finishing" or (left == "solving" and chance.random() < 0.3):
                labels = grown(labels, chance)
        assert subprocess.run(command, capture_output=True).returncode in (0, 3)
        assert (inspect(location, truth, results).status != 0).all()
    return tally, stores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--store", help="the start of the stores' names; they are left there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="hpf-soak-") as folder:
        store = options.store or f"{folder}/soak"
        tally, stores = soak(options.kills, options.seed, Path(folder), store)
    print(f"\n{tally.total()} kills on {stores} stores; nothing was lost or wrong.")
    for index in (0, 1):
        counts = Counter(key[index] for key in tally.elements())
        print("; ".join(f"{name}: {count}" for name, count in counts.most_common()))


if __name__ == "__main__":
    main()
