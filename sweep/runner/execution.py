"""A run from beginning to end: look at the store, claim it, and have the missing blocks done."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.cluster import Pool
from sweep.errors import RunError
from sweep.interrupts import no_interrupt_lost
from sweep.plan import Plan, make_plan
from sweep.runner.progress import Progress
from sweep.store.claim import Claim, owners
from sweep.store.clearing import refuse_clashes
from sweep.store.extension import (
    extend_store,
    grown_blocks,
    moves_results,
    remove_interim_chunks,
    settle,
)
from sweep.store.growth import Growth
from sweep.store.location import Location
from sweep.store.metadata import DamagedStore, Header, has_spares, holds_a_store, read_header
from sweep.store.resume import as_begun, refuse_foreign, resumable_header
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
    extend: bool = False


@dataclass(frozen=True)
class Work:
    """What a run would do at a location. Finding it out writes nothing."""

    plan: Plan
    header: Header | None = None  # of the store that would be resumed
    growth: Growth | None = None  # if that store is of a smaller study
    earlier: Survey | None = None  # of that store, if it is of the same study

    @property
    def pending_cases(self) -> int:
        """Of a store that is yet to be extended, only the new ones."""
        if self.earlier:
            return self.earlier.counts["pending"]
        return self.plan.study.size - (math.prod(self.header.blocks.shape) if self.header else 0)

    @property
    def moves_results(self) -> bool:
        if self.header is None or self.growth is None:
            return False
        return moves_results(self.header, self.plan.layout, self.plan.blocks, self.growth)

    def pending_blocks(self) -> np.ndarray:
        if self.earlier is None:
            return np.arange(self.plan.blocks.count)
        return np.flatnonzero(~self.earlier.finished)


def find_work(study: Study, location: Location | None, options: Options) -> Work:
    if location is not None and not options.overwrite:
        study = as_begun(study, location)
    plan = make_plan(study, options.block_size)
    if location is None:
        return Work(plan)
    refuse_foreign(location)
    layout, header, growth = plan.layout, None, None
    if not options.overwrite:
        header, growth = resumable_header(location, layout, options.extend)
    if header is None or growth:
        refuse_clashes(location, study.coordinates())
    if header is None:
        return Work(plan)
    if growth:
        return Work(Plan(layout, grown_blocks(header, layout, plan.blocks)), header, growth)
    survey = take_survey(location, header, options.verify)
    return Work(Plan(layout, header.blocks, frozenset(survey.begun)), header, earlier=survey)


def lack_of_space(work: Work, location: Location, overwrite: bool) -> str | None:
    free = location.free_bytes()
    share = 1 if work.moves_results else work.pending_cases / work.plan.study.size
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


def doubts(study: Study) -> tuple[str, ...]:
    """What to say before a run. Raises InputError for a search that could check nothing."""
    if not study.search:
        return study.case.warnings
    from sweep.analysis.judging import Judge  # with xarray, which is slow to import

    return (*study.case.warnings, *(f"the search is incomplete: {g}" for g in Judge(study).gaps()))


def execute(
    study: Study, location: Location, pool: Pool, options: Options, progress: Progress
) -> Survey:
    """Run or resume a study. Every case is done on return, unless `fail_fast` stopped it."""
    work = find_work(study, location, replace(options, verify=False))
    for warning in doubts(study):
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
            work = _prepare(study, claim, options, progress)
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


def _prepare(study: Study, claim: Claim, options: Options, progress: Progress) -> Work:
    """Look again, as another run may have come in between; mend the store, and extend it."""
    location = claim.location
    work = find_work(study, location, options)
    if work.header and work.header.is_interim:
        for warning in settle(location, claim.key, work.header):
            progress.warn(warning)
        work = find_work(study, location, options)
    header, survey, plan = work.header, work.earlier, work.plan
    if header and work.growth:
        moving = ", and moving its results to their new places" * work.moves_results
        progress.note(f"extending {location} by {work.growth.describe(study.dims)}{moving}")
        for warning in extend_store(
            location, claim.key, header, plan.layout, plan.blocks, work.growth
        ):
            progress.warn(warning)
        return find_work(study, location, options)
    if header is None or survey is None:
        return work
    remove_interim_chunks(location, header)
    is_damaged = survey.damaged_blocks or survey.damaged_labels or survey.has_lost_root
    if is_damaged or not has_spares(location):
        restore_metadata(location, claim.key, plan.layout, header)
    if not survey.has_lost_root:
        return work
    progress.warn(f"{location} had lost its zarr.json, which is now written again")
    return find_work(study, location, options)  # it may list more variables now


def _solve(work: Work, claim: Claim, pool: Pool, options: Options, progress: Progress) -> None:
    from sweep.runner.alone import is_small, solve_alone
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
    begun, is_made = work.earlier.begun if work.earlier else {}, work.header is not None
    if pool.is_optional and is_small(plan, len(numbers)):
        if not is_made:
            _create(plan, claim, progress)
        numbers = solve_alone(plan, numbers, begun, claim, progress, options.fail_fast)
        if not len(numbers):
            return
        is_made = True
    with pool.started(len(numbers)), Dispatcher(pool, plan, claim, progress) as dispatcher:
        if not is_made:
            if holds_a_store(location):
                dispatcher.await_worker()  # no old results go for a run that cannot start
            _create(plan, claim, progress)
        dispatcher.solve(numbers, options.fail_fast, begun)


def _create(plan: Plan, claim: Claim, progress: Progress) -> None:
    for warning in create_store(claim.location, claim.key, plan.layout, plan.blocks):
        progress.warn(warning)


def _size_of_store(location: Location) -> int:
    try:
        header = read_header(location)
    except DamagedStore:
        return 0
    return list_blocks(location, header)[2] if header else 0
