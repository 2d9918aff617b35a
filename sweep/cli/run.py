"""`hpf run`: run a sweep, or resume it."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.output import quoted, say, say_reasons, survey_facts
from sweep.errors import ExitCode, RunError
from sweep.wording import byte_size, counted, duration

if TYPE_CHECKING:
    from sweep.cluster import Pool
    from sweep.runner.execution import Options
    from sweep.runner.progress import Progress
    from sweep.store.location import Location
    from sweep.store.survey import Survey
    from sweep.study import Study


@click.command("run")
@click.argument("study_file", metavar="STUDY")
@click.option("-o", "--output", metavar="STORE", help="A path or URL; {date} becomes today's date.")
@click.option("--workers", type=int, metavar="N", help="Workers here [default: one for each core].")
@click.option("--scheduler", metavar="ADDRESS", help="A running scheduler, or its scheduler file.")
@click.option("--cluster", metavar="FILE", help="Start workers on the queue that FILE describes.")
@click.option("--dry-run", is_flag=True, help="Say what would be done, and write nothing.")
@click.option("--overwrite", is_flag=True, help="Discard a store that is there.")
@click.option("--extend", is_flag=True, help="Add a larger study's new cases to the store.")
@click.option("--fail-fast", is_flag=True, help="Stop at the first block with an unsolved case.")
@click.option("--verify", is_flag=True, help="On a resume, solve blocks with bad checksums again.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option(
    "--block-size", type=click.IntRange(1), metavar="N", help="The most cases in a block."
)
@click.option(
    "--worker-timeout",
    type=click.IntRange(1),
    metavar="SECONDS",
    help="Give up after this long without progress [default: 600; a day with --cluster].",
)
def command(
    study_file: str,
    output: str | None,
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    worker_timeout: int | None,
    dry_run: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Run a sweep, or resume it."""
    if output is None and not dry_run:
        raise click.UsageError("Missing option '-o' / '--output'.")
    if sum(choice is not None for choice in (workers, scheduler, cluster)) > 1:
        raise click.UsageError("Give only one of --workers, --scheduler and --cluster.")
    if choices["overwrite"] and choices["extend"]:
        raise click.UsageError("Give only one of --overwrite and --extend.")

    from sweep.interrupts import signals_as_interrupts

    with signals_as_interrupts():
        from sweep.runner.execution import Options
        from sweep.store.location import locate
        from sweep.study import load_study

        study, options = load_study(study_file), Options(**choices)
        location = None if output is None else locate(dated(output, datetime.now()))
        pool = _pool(workers, scheduler, cluster)
        pool.patience_s = worker_timeout or pool.patience_s
        if dry_run or location is None:
            from sweep.cli.dry_run import describe

            describe(study, location, pool, options, as_json)
        else:
            click.get_current_context().exit(_run(study, location, pool, options, as_json))


def dated(name: str, now: datetime) -> str:
    """`{date}` becomes 2027-01-31, and `{date:%Y%m%d}` whatever the format says."""
    return re.sub(r"\{date(?::([^{}]+))?\}", lambda m: now.strftime(m[1] or "%Y-%m-%d"), name)


def _pool(workers: int | None, scheduler: str | None, cluster: str | None) -> "Pool":
    from sweep.cluster import LocalPool, SchedulerPool

    if cluster is not None:
        from sweep.cluster.batch_queue import QueuePool

        return QueuePool(cluster)
    return LocalPool(workers) if scheduler is None else SchedulerPool(scheduler)


def _run(
    study: "Study", location: "Location", pool: "Pool", options: "Options", as_json: bool
) -> ExitCode:
    from sweep.runner.execution import execute
    from sweep.runner.progress import Progress
    from sweep.store.survey import Survey, survey_of

    began, progress = time.time(), Progress(verbose=True)
    try:
        with _without_dask_logs():
            survey = execute(study, location, pool, options, progress)
    except (RunError, OSError, KeyboardInterrupt) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        code = ExitCode.INTERRUPTED if interrupted else ExitCode.FAILURE
        message = "interrupted" if interrupted else str(error)
        progress.note(f"error: {message}")
        if progress.done or progress.began is not None:
            resume = "the same command" + (" without --overwrite" if options.overwrite else "")
            progress.note(f"finished blocks are kept; {resume} resumes the run")
        if as_json:
            so_far = None
            with suppress(OSError, RunError, ValueError):
                so_far = survey_of(location)
            _say_json(location, so_far or Survey(), progress, began, code, message)
        return code

    code = ExitCode.UNSOLVED if survey.unsolved else ExitCode.SUCCESS
    progress.note(f"finished in {duration(time.time() - began)}")
    if as_json:
        _say_json(location, survey, progress, began, code, None)
    else:
        _say_summary(location, survey, progress)
    for warning in survey.warnings():
        progress.warn(warning)
    return code


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """The run says in its own words what went wrong; Dask would add tracebacks."""
    import logging

    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


def _say_json(
    location: "Location",
    survey: "Survey",
    progress: "Progress",
    began: float,
    code: ExitCode,
    error: str | None,
) -> None:
    facts = {
        "store": location.name,
        "exit_code": int(code),
        "error": error,
        **survey_facts(survey),
        "solved_now": progress.solved_now,
        "started": datetime.fromtimestamp(began).astimezone().isoformat(timespec="seconds"),
        "elapsed_s": round(time.time() - began, 3),
        "solving_s": round(progress.seconds, 3),
    }
    click.echo(json.dumps(facts, indent=2))


def _say_summary(location: "Location", survey: "Survey", progress: "Progress") -> None:
    counts = ", ".join(f"{count:,} {name}" for name, count in survey.counts.items() if count)
    say(f"{counted(survey.total, 'case')}: {counts}")
    if progress.solved_now:
        rate = progress.solved_now / progress.seconds
        speed = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        say(f"Ran {progress.solved_now:,} in {duration(progress.seconds)} ({speed} a second)")
    say(f"Results: {location} ({byte_size(survey.bytes_on_disk)})")
    say_reasons(survey)
    if survey.counts["pending"]:
        say("Stopped at the first failure; the same command without --fail-fast does the rest.")
    store = quoted(location)
    say("\nNext:")
    say(f"  hpf check {store} --limits en50160")
    say(f"  hpf report {store} -o report.html")
    say(f"  in Python: results = sweep.open_results({location.name!r})")
