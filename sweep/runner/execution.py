"""A run from beginning to end: look at the store, claim it, and have the missing blocks done."""

from dataclasses import dataclass

import numpy as np

from sweep.cluster import Pool
from sweep.errors import RunError
from sweep.interrupts import no_interrupt_lost
from sweep.plan import Plan, make_plan
from sweep.runner.progress import Progress
from sweep.store.claim import Claim, owners
from sweep.store.clearing import refuse_clashes
from sweep.store.location import Location
from sweep.store.metadata import DamagedStore, has_spares, holds_a_store, read_header
from sweep.store.resume import refuse_foreign, resumable_header
from sweep.store.survey import Survey, list_blocks, survey_of, take_survey
from sweep.store.write import create_store, restore_metadata
from sweep.study import Study
from sweep.wording import byte_size, counted


@dataclass(frozen=True)
class Options:
    overwrite: bool = False
    fail_fast: bool = False
    verify: bool = False
    block_size: int | None = None


@dataclass(frozen=True)
class Work:
    """What a run would do at a location. Finding it out writes nothing."""

    plan: Plan
    earlier: Survey | None = None  # of the store that would be resumed

    @property
    def pending_cases(self) -> int:
        if self.earlier is None:
            return self.plan.study.size
        return self.earlier.counts["pending"]

    def pending_blocks(self) -> np.ndarray:
        if self.earlier is None:
            return np.arange(self.plan.blocks.count)
        return np.flatnonzero(~self.earlier.finished)


def find_work(study: Study, location: Location | None, options: Options) -> Work:
    plan = make_plan(study, options.block_size)
    if location is None:
        return Work(plan)
    refuse_foreign(location)
    header = None if options.overwrite else resumable_header(location, plan.layout)
    if header is None:
        refuse_clashes(location, study.coordinates())
        return Work(plan)
    return Work(Plan(plan.layout, header.blocks), take_survey(location, header, options.verify))


def lack_of_space(work: Work, location: Location, overwrite: bool) -> str | None:
    free = location.free_bytes()
    share = work.pending_cases / work.plan.study.size
    if free is None or work.plan.bytes_at_most() * share <= free:
        return None
    if overwrite:
        free += _size_of_store(location)
    needed = work.plan.bytes_expected() * share
    if needed <= free:
        return None
    return (
        f"{location}: the run needs about {byte_size(needed)}, and the disk has {byte_size(free)} "
        "free; make room, write elsewhere, or select less under the study's `store`"
    )


def execute(
    study: Study, location: Location, pool: Pool, options: Options, progress: Progress
) -> Survey:
    """Run or resume a study. Every case is done on return, unless `fail_fast` stopped it."""
    work = find_work(study, location, Options(options.overwrite, block_size=options.block_size))
    for warning in study.case.warnings:
        progress.warn(warning)
    if work.earlier and not options.verify:
        if options.fail_fast and work.earlier.unsolved and not work.earlier.has_lost_root:
            return work.earlier
        if work.earlier.is_complete and not owners(location):
            progress.note(f"{location} is complete; there is nothing to do")
            return work.earlier
    if problem := lack_of_space(work, location, options.overwrite):
        raise RunError(problem)

    try:
        with no_interrupt_lost(), Claim(location, progress.warn) as claim, progress:
            work = find_work(study, location, options)  # another run may have come in between
            if _repair(work, claim, progress):
                work = find_work(study, location, options)
            if work.pending_cases:
                _solve(work, claim, pool, options, progress)
            survey = survey_of(location)
    except OSError as error:
        raise RunError(f"the run into {location} failed: {error}") from error
    if survey is None or (survey.counts["pending"] and not (options.fail_fast and survey.unsolved)):
        raise RunError(
            f"{location}: the workers have finished, but not all of their results are in the "
            "store; is it shared with every worker?"
        )
    return survey


def _repair(work: Work, claim: Claim, progress: Progress) -> bool:
    """Write lost metadata and labels again. True if the store may now list more variables."""
    location, survey = claim.location, work.earlier
    if survey is None or (header := read_header(location)) is None:
        return False
    if survey.has_lost_root:
        progress.warn(f"{location} had lost its zarr.json, which is now written again")
    elif not (survey.damaged_blocks or survey.damaged_labels) and has_spares(location):
        return False
    restore_metadata(location, claim.key, work.plan.layout, header)
    return survey.has_lost_root


def _solve(work: Work, claim: Claim, pool: Pool, options: Options, progress: Progress) -> None:
    from sweep.runner.dispatch import Dispatcher

    plan, location, numbers = work.plan, claim.location, work.pending_blocks()
    progress.total = plan.study.size
    progress.done = progress.total - work.pending_cases
    if work.earlier:
        progress.unsolved = work.earlier.unsolved
        progress.note(
            f"resuming {location}: {progress.done:,} of {progress.total:,} cases are done"
        )
    progress.note(
        f"solving {counted(work.pending_cases, 'case')} in {counted(len(numbers), 'block')} "
        f"on {pool}, into {location}"
    )
    with pool.started(len(numbers)), Dispatcher(pool, plan, claim, progress) as dispatcher:
        if work.earlier is None:
            if holds_a_store(location):
                dispatcher.await_worker()  # no old results go for a run that cannot start
            for warning in create_store(location, claim.key, plan.layout, plan.blocks):
                progress.warn(warning)
        dispatcher.solve(numbers, options.fail_fast)


def _size_of_store(location: Location) -> int:
    try:
        header = read_header(location)
    except DamagedStore:
        return 0
    return list_blocks(location, header)[2] if header else 0
