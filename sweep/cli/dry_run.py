"""`hpf run --dry-run`: the count of cases and the size on disk, without Dask or xarray."""

import json
import math
from typing import Any

import click

from sweep.cli.output import say, warn
from sweep.cluster import Pool
from sweep.runner.execution import Options, doubts, find_work, lack_of_space
from sweep.store.location import Location
from sweep.store.survey import take_survey
from sweep.study import Study
from sweep.study.storage import Storage
from sweep.wording import byte_size, counted


def describe(
    study: Study, location: Location | None, pool: Pool, options: Options, as_json: bool
) -> None:
    work, warnings = find_work(study, location, options), doubts(study)
    plan, pending = work.plan, work.pending_cases
    if location and work.header and work.growth:
        pending += take_survey(location, work.header).counts["pending"]
    problem = lack_of_space(work, location, options.overwrite) if location else None
    facts: dict[str, Any] = {
        "store": location and location.name,
        "total": study.size,
        "pending": pending,
        "axes": dict(zip(study.dims, study.shape, strict=True)),
        "blocks": plan.blocks.count,
        "block_shape": plan.blocks.block_shape,
        "bytes_expected": plan.bytes_expected(),
        "bytes_at_most": plan.bytes_at_most(),
        "bytes_without_selection": plan.bytes_without_selection(),
        "bytes_free": location and location.free_bytes(),
        "fits": not problem,
        "job_script": pool.job_script(),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        _say_plan(facts, has_selection=study.storage != Storage.model_construct())
        if study.search:
            say(f"Searches {study.search}")
    for warning in filter(None, (*warnings, problem)):
        warn(warning)


def _say_plan(facts: dict[str, Any], has_selection: bool) -> None:
    axes = " x ".join(f"{length:,} {dim}" for dim, length in facts["axes"].items())
    say(counted(facts["total"], "case") + (f": {axes}" if axes else ""))
    largest = counted(math.prod(facts["block_shape"]), "case")
    say(f"{counted(facts['blocks'], 'block')} of up to {largest}")
    size, full = facts["bytes_expected"], facts["bytes_without_selection"]
    say(f"On disk: about {byte_size(size)}, at most {byte_size(facts['bytes_at_most'])}")
    if has_selection:
        change = f"saves {100 * (1 - size / full):.3g} % of" if size <= full else "adds to"
        say(f"The study's `store` section {change} the {byte_size(full)} it would take otherwise")
    if facts["bytes_free"] is not None:
        say(f"Free at {facts['store']}: {byte_size(facts['bytes_free'])}")
    if facts["pending"] < facts["total"]:
        say(f"The store is there, with {counted(facts['pending'], 'case')} left to do")
    if facts["job_script"]:
        say(f"\nEach job would run:\n{facts['job_script'].rstrip()}")
