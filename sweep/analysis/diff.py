"""What moved between two runs."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.alignment import Alignment, Positions, align, changed_inputs
from sweep.analysis.difference import Change, Difference, StatusChange, VariableChanges
from sweep.analysis.pieces import Results, opened, pieces, read
from sweep.analysis.selection import search_of, variable, with_spectra
from sweep.analysis.weeks import SHARE_PERCENT, by_time_of_week, statistics_of, with_every_statistic
from sweep.store.variables import CONVERGED, PENDING, STATUS_NAMES, VOLTAGES

TOLERANCE = 1e-6  # p.u.; above the rounding of single precision and the solver's own tolerance
VALUES_AT_ONCE = 1_000_000

# Iterations and residuals describe the solver's path, not the grid, so they are left out.
ON_THE_GRID: tuple[str, ...] = ("voltage", "current", "thd", "vuf", "line_current", "line_loss")
ON_THE_GRID += ("neutral_voltage", "line_current_to", "connection_current")
ON_THE_GRID += ("end_current", "neutral_current")
GROWTH_RATES = ("growth_rate", "loop_growth_rate")

OUTCOMES = (*STATUS_NAMES, "unstable")
UNSTABLE = OUTCOMES.index("unstable")


def diff(
    old: Results,
    new: Results,
    *,
    tolerance: float | None = None,
    tolerances: Mapping[str, float] | None = None,
    top: int = 5,
    strict: bool = False,
    over: str | None = None,
    time_of_week: bool = False,
) -> Difference:
    """Compare two runs by label, reading a piece at a time.

    Args:
        old: The earlier run: the path or URL of a store, or a dataset.
        new: The later run, likewise.
        tolerance: The largest change allowed in any variable, in p.u.: of the nominal voltage,
            of 100 % for indices, and else of the variable's largest magnitude in that case.
            With neither kind of tolerance, it is 1e-6.
        tolerances: The same by variable, in its own units. Given alone, it leaves the others free.
        top: The number of largest changes to keep for each variable.
        strict: A changed input, or a label in one run only, also counts as exceeded.
        over: Compare the magnitudes that 95 % keep along this axis, as for different weeks.
        time_of_week: In place of `over`: match timestamps by weekday and clock.

    Returns:
        What changed, and whether it is past the tolerances.

    Raises:
        InputError: The runs have different axes or nothing in common, or a tolerance is unusable.
    """
    tolerances = dict(tolerances or {})
    if tolerance is None and not tolerances:
        tolerance = TOLERANCE
    if over is not None and time_of_week:
        raise InputError("compare either over an axis or by time of week, not both")
    old, new, basis = opened(old), opened(new), ""
    if over is not None:
        old, new = (statistics_of(results, over, ON_THE_GRID) for results in (old, new))
        basis = f"The values are magnitudes that {SHARE_PERCENT} % keep over {over}."
    elif time_of_week:
        old, new, basis = by_time_of_week(old), by_time_of_week(new), "Matched by time of week."
    runs = align(old, new)
    # A statistic is that of the solved cases, so one that failed in both runs hides no change.
    values = runs if over is None else align(*(with_every_statistic(r) for r in (old, new)))
    spectra = align(with_spectra(values.old), with_spectra(values.new))
    wanted = (*ON_THE_GRID, *GROWTH_RATES, *(["capacity"] if search_of(new) else []))
    compared = {name: spectra if name in VOLTAGES else values for name in wanted}
    names = [name for name, sides in compared.items() if _is_comparable(sides, name)]
    spatial = {*runs.old.data_vars, *runs.new.data_vars} & set(ON_THE_GRID)
    if spatial and spatial.isdisjoint(names):
        raise InputError("the runs have no result in common: they store different selections")
    for name in tolerances.keys() - names:
        raise InputError(f"{name!r} is not a result that both runs hold{nearest(name, names)}")
    for limit in (tolerance or 0, *tolerances.values()):
        if not 0 <= limit < math.inf:
            raise InputError(f"a tolerance is a finite number from 0, not {limit}")

    counts, statuses = _compare_statuses(runs, top)
    only_old, only_new = runs.left_over()
    return Difference(
        cases=math.prod(len(runs.in_new[dim]) for dim in runs.axes),
        converged=sum(n for pair, n in counts.items() if {*pair} <= {CONVERGED, UNSTABLE}),
        pending=counts[PENDING, PENDING],
        inputs=tuple(changed_inputs(runs)),
        only_old=only_old,
        only_new=only_new,
        statuses=statuses,
        variables=tuple(
            _compare(compared[name], name, tolerance, tolerances.get(name), max(top, 1))
            for name in names
        ),
        strict=strict,
        basis=basis,
        zones={
            str(n): c.attrs["local_zone"] for n, c in new.coords.items() if "local_zone" in c.attrs
        },
    )


def _is_comparable(runs: Alignment, name: str) -> bool:
    if name not in runs.old.data_vars or name not in runs.new.data_vars:
        return False
    dims = runs.new[name].dims
    return set(dims) == set(runs.old[name].dims) and all(len(runs.in_new[dim]) for dim in dims)


def _shared_pieces(runs: Alignment, name: str) -> Iterator[tuple[Positions, Positions]]:
    """Pieces that follow the chunks of the new run, so that each of those is read once."""
    array = runs.new[name]
    per_case = math.prod(size for dim, size in array.sizes.items() if dim not in runs.axes)
    sizes = {dim: array.sizes[dim] for dim in runs.axes}
    cases = max(VALUES_AT_ONCE // per_case, 1)
    grain = {dim: chunks[0] for dim, chunks in array.variable.chunksizes.items() if dim in sizes}
    if math.prod(grain.values()) > 4 * cases:  # chunks that the user made large
        grain = {}
    for box in pieces(sizes, cases, grain):
        in_old, in_new = runs.within(box)
        if all(len(in_new[dim]) for dim in runs.axes):
            yield in_old, in_new


def _read_both(
    runs: Alignment, name: str, dims: tuple[Hashable, ...], piece: tuple[Positions, Positions]
) -> tuple[np.ndarray, np.ndarray]:
    old, new = (
        read(results[name].variable, at).transpose(results[name].get_axis_num(dims))
        for results, at in zip((runs.old, runs.new), piece, strict=True)
    )
    return old, new


def _compare_statuses(
    runs: Alignment, top: int
) -> tuple[Counter[tuple[int, int]], tuple[StatusChange, ...]]:
    """The number of cases with each old and new outcome, and those that changed."""
    counts: Counter[tuple[int, int]] = Counter()
    examples: dict[tuple[int, int], list[dict[str, Any]]] = defaultdict(list)
    for piece in _shared_pieces(runs, "status"):
        old, new = _outcomes(runs, piece)
        pairs = old * len(OUTCOMES) + new
        for code in np.unique(pairs).tolist():
            pair, found = divmod(code, len(OUTCOMES)), np.flatnonzero(pairs == code)
            counts[pair] += len(found)
            for flat in found[: max(top - len(examples[pair]), 0)]:
                at = np.unravel_index(flat, old.shape)
                examples[pair].append(runs.labels(runs.axes, piece[1], at))
    changes = tuple(
        StatusChange(OUTCOMES[old], OUTCOMES[new], count, tuple(examples[old, new]))
        for (old, new), count in counts.most_common()
        if old != new
    )
    return counts, changes


def _outcomes(runs: Alignment, piece: tuple[Positions, Positions]) -> np.ndarray:
    """The old and the new statuses, with the unstable cases told from the other converged ones."""
    codes = np.nan_to_num(_read_both(runs, "status", runs.axes, piece)).astype(int)
    for name in GROWTH_RATES:
        if _is_comparable(runs, name):
            rates = np.array(_read_both(runs, name, runs.axes, piece))
            codes[(codes == CONVERGED) & (rates > 0)] = UNSTABLE
    return codes


def _compare(
    runs: Alignment, name: str, per_unit: float | None, absolute: float | None, top: int
) -> VariableChanges:
    dims = (*runs.axes, *(dim for dim in runs.new[name].dims if dim not in runs.axes))
    limit = per_unit if absolute is None else absolute
    compared = beyond = unmatched = 0
    largest: list[Change] = []
    rank = attrgetter("relative" if absolute is None else "change")
    for piece in _shared_pieces(runs, name):
        old, new = _read_both(runs, name, dims, piece)
        statuses = _read_both(runs, "status", runs.axes, piece)
        solved = np.logical_and(*(status == CONVERGED for status in statuses))
        shape = old.shape
        old, new, solved = (
            old.reshape(solved.size, -1),
            new.reshape(solved.size, -1),
            solved.ravel(),
        )
        missing_old, missing_new = np.isnan(old), np.isnan(new)
        in_both = ~(missing_old | missing_new) & solved[:, None]
        compared += int(np.count_nonzero(in_both))
        unmatched += int(np.count_nonzero((missing_old != missing_new) & solved[:, None]))
        if not (moved := in_both & (old != new)).any():
            continue
        with np.errstate(invalid="ignore"):  # infinite growth rates
            change = np.where(moved, np.abs(new - old), 0)
        relative = change / _base(runs, name, dims, piece[1], shape, old, new)
        score = relative if absolute is None else change
        beyond += 0 if limit is None else int(np.count_nonzero(score > limit))
        worst = score.max(axis=1)
        for case in np.argsort(-worst, kind="stable")[: min(top, np.count_nonzero(worst))]:
            cell = case, int(score[case].argmax())
            at = np.unravel_index(np.ravel_multi_index(cell, score.shape), shape)
            values = (
                abs(side[cell]) if np.iscomplexobj(side) else side[cell] for side in (old, new)
            )
            numbers = map(float, (*values, change[cell], relative[cell]))
            largest.append(Change(runs.labels(dims, piece[1], at), *numbers))
        largest = heapq.nlargest(top, largest, key=rank)
    units = runs.new[name].attrs.get("units", "1")
    measure = "p.u." if absolute is None else "points" if units == "%" else units
    text = "" if limit is None else f"{limit:g} {measure}"
    return VariableChanges(name, units, text, compared, beyond, unmatched, tuple(largest))


def _base(
    runs: Alignment,
    name: str,
    dims: tuple[Hashable, ...],
    in_new: Positions,
    shape: tuple[int, ...],
    old: np.ndarray,
    new: np.ndarray,
) -> np.ndarray | float:
    """What counts as 1 p.u. for values of shape (case, the rest)."""
    if name in ("thd", "vuf"):
        return 100.0
    if name in VOLTAGES:
        nominal = variable(runs.new, "nominal_voltage").variable
        volts = xr.Variable(nominal.dims, read(nominal, in_new))
        return volts.set_dims(dict(zip(dims, shape, strict=True))).values.reshape(old.shape)
    # The case's largest value, but at least 1 A, 1 W or 1/s, so that noise around 0 is no change.
    sizes = np.fmax(np.abs(old), np.abs(new))
    return np.max(sizes, axis=1, keepdims=True, initial=1.0, where=np.isfinite(sizes))
