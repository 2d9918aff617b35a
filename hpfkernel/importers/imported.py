"""From a draft to a case that has been held against the other tool's own solution."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from hpfkernel.batch import solve
from hpfkernel.case import Case
from hpfkernel.case.names import listed
from hpfkernel.case.writing import case_files, write_files
from hpfkernel.files import Fault, InputError
from hpfkernel.importers.draft import MAX_NAMES_SHOWN, Draft, Remarks
from hpfkernel.importers.entries import shorten_phases
from hpfkernel.importers.levels import rate_nodes
from hpfkernel.importers.supply import remove_unsupplied
from hpfkernel.importers.time_series import TimeSeries
from hpfkernel.results import Solution
from hpfkernel.schema.conductors import PHASES

WARN_PU = 1e-5
REFUSE_PU = 1e-3
_LARGE = 3_000  # conductors; above it there is no time domain, which ppm_antifloat would bar


@dataclass(frozen=True, repr=False)
class ImportedCase:
    """A case from another tool's model, and what to know about it.

    Attributes:
        case: The imported case.
        origin: The tool, and the file.
        assumptions: What the import had to assume.
        warnings: The assumptions and findings that most need a look.
        mismatch_pu: The largest distance from the tool's own voltages, in p.u.; None if they were
            not compared.
        comparison: The same, in words.
    """

    case: Case
    origin: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    mismatch_pu: float | None
    comparison: str
    _series: TimeSeries | None = None

    def save(
        self,
        path: str | PathLike[str],
        *,
        tables: bool = True,
        overwrite: bool = False,
        study: str | PathLike[str] | None = None,
    ) -> list[Path]:
        """Write a case file that opens with the assumptions.

        Args:
            path: The YAML file.
            tables: Write sections and lists of more than 100 rows as CSV files beside it.
            overwrite: Replace files that exist with other contents.
            study: A further file, for the load shapes as a study over time. It needs an OpenDSS
                model that was imported with `load_shapes=True`.

        Returns:
            All files written, of which the case file is the last.

        Raises:
            InputError: A file exists with other contents, or there are no shapes for `study`.
        """
        beside = {}
        if study is not None:
            if self._series is None:
                raise InputError("a study needs an OpenDSS model imported with load_shapes=True")
            if Path(study).resolve() == Path(path).resolve():
                raise InputError("the study and the case need a file each")
            beside = self._series.files(Path(study), Path(path))
        return write_files(
            beside | case_files(self.case, path, tables, self._comments()), overwrite
        )

    def _comments(self) -> list[str]:
        lines = [f"Imported from {self.origin}.", self.comparison]
        for heading, remarks in (("Warnings:", self.warnings), ("Assumed:", self.assumptions)):
            lines += ["", heading, *(f"- {remark}" for remark in remarks)] if remarks else []
        return lines

    def __repr__(self) -> str:
        return "\n".join([repr(self.case), *self._comments()])


def finish(
    draft: Draft,
    file: str,
    skip_unsupplied: bool,
    accept_mismatch: bool,
    nominal_v: float | Sequence[float] = (),
    load_shapes: bool = False,
) -> ImportedCase:
    draft.raise_refusals(file)
    sources = draft.data.get("sources", {}).values()
    if not any(source.get("in_service", True) for source in sources):
        raise InputError(Fault("no source or external grid is in service", file=file))
    remove_unsupplied(draft, skip_unsupplied)
    draft.raise_refusals(file)
    shorten_phases(draft)
    rate_nodes(draft, np.atleast_1d(nominal_v).astype(float).tolist())
    try:
        case = Case.from_dict(draft.data)
    except InputError as error:
        raise InputError(_in_tools_terms(f, draft, file) for f in error.faults) from None
    series = TimeSeries.of(draft, case) if load_shapes else None
    solution = _solve(case, draft)
    mismatch, comparison = _compare(solution, draft, file, accept_mismatch)
    if numbered := [n for n, own in case.topology.labels.items() if any(map(str.isdecimal, own))]:
        sentence = "Numbered conductors are solved, but a study neither stores nor judges them"
        draft.warn(sentence, *numbered)
    for warning in solution.case.warnings:
        draft.warn(warning)
    origin = f"{Path(file).name} ({draft.tool})" if file else draft.tool
    remarks = _sentences(draft.assumptions), _sentences(draft.warnings)
    return ImportedCase(solution.case, origin, *remarks, mismatch, comparison, series)


def _in_tools_terms(fault: Fault, draft: Draft, file: str) -> Fault:
    section, _, rest = fault.key.partition(".")
    origins = draft.origins.get(section, {})
    name = rest if rest in origins else rest.rpartition(".")[0]
    key = f"{origins[name]} (as {fault.key})" if name in origins else fault.key
    return replace(fault, key=key, file=file)


def _sentences(remarks: Remarks) -> tuple[str, ...]:
    return tuple(
        f"{sentence}: {listed(names, MAX_NAMES_SHOWN)}." if names else f"{sentence}."
        for sentence, names in remarks.items()
    )


def _solve(case: Case, draft: Draft) -> Solution:
    """OpenDSS's ppm_antifloat is a numerical aid, so it is kept only where it shows."""
    if not any(unit.antifloat_ppm for unit in case.transformers.values()):
        return solve(case)
    if len(case.topology.conductors) > _LARGE:
        draft.assume("Transformers keep OpenDSS's ppm_antifloat")
        return solve(case)
    bare = solve(case.with_values({"transformers.*.antifloat_ppm": 0}))
    if (without := _distance(bare, draft)) > WARN_PU / 5:
        solution = solve(case)
        if _distance(solution, draft) < without / 2:
            draft.assume("Transformers keep OpenDSS's ppm_antifloat, which shows in the voltages")
            return solution
    draft.assume("Transformers are without OpenDSS's ppm_antifloat")
    return bare


def _distance(solution: Solution, draft: Draft) -> float:
    if not solution.converged or not (orders := _orders(solution, draft)):
        return np.inf
    return np.nan_to_num(np.abs(_errors(solution, draft, orders))).max()


def _orders(solution: Solution, draft: Draft) -> list[int]:
    return [int(order) for order in draft.voltages if int(order) <= solution.case.h_max]


def _compare(solution: Solution, draft: Draft, file: str, accept: bool) -> tuple[float | None, str]:
    if not solution.converged:
        draft.warn(f"The imported case has no solution ({solution.reason})")
    orders = _orders(solution, draft)
    if not solution.converged or not orders:
        return None, f"Not compared with {draft.tool}."
    errors = _errors(solution, draft, orders)
    sizes, conductors = np.nan_to_num(np.abs(errors)), list(solution.case.topology.conductors)
    floating = _is_common_mode(errors, [node for node, _ in conductors])
    for at in (slice(0, 1), slice(1, None)):  # the fundamental, then the harmonics
        if (worst := sizes[..., at].max(initial=0)) <= WARN_PU:
            continue
        row, place = np.argwhere(sizes == worst)[0]
        node, label = conductors[row]
        kind = "phase" if label in (*PHASES,) else "conductor"
        finding = (
            f"The voltages differ from those of {draft.tool} by {worst:.1e} p.u. at node "
            f"{node}, {kind} {label}, order {orders[place]}"
        )
        if floating:
            draft.warn(f"{finding}, but not between phases; this part may have no path to ground")
        elif worst <= REFUSE_PU or accept or draft.expects_mismatch:
            draft.warn(finding)
        else:
            advice = "so something was not carried over; --accept-mismatch imports it all the same"
            raise InputError(Fault(f"{finding}, {advice}", file=file))
    extent = "at the fundamental" if orders == [1] else f"at orders {', '.join(map(str, orders))}"
    worst = float(sizes.max())
    return worst, f"Voltages are within {worst:.1e} p.u. of those of {draft.tool}, {extent}."


def _errors(solution: Solution, draft: Draft, orders: list[int]) -> np.ndarray:
    """(conductor, order) in p.u.; NaN where the tool has no such conductor."""
    ours, nominal = solution.conductor_voltages(), solution.case.nominal_voltages
    theirs = np.array([draft.voltages[str(order)] for order in orders]).view(complex).T
    theirs = np.vstack([theirs, np.full(len(orders), np.nan)])
    row_of = {(node, label): row for row, (node, label) in enumerate(draft.conductors)}
    rows, volts = [row_of.get(key, -1) for key in ours], [nominal[node] for node, _ in ours]
    return (np.array(list(ours.values()))[:, orders] - theirs[rows]) / np.array(volts)[:, None]


def _is_common_mode(errors: np.ndarray, nodes: list[str]) -> bool:
    """Only stray admittances fix the common voltage of a part with no path to ground."""
    by_node: dict[str, list[np.ndarray]] = {}
    for row in np.flatnonzero(np.abs(errors).max(axis=1) > WARN_PU / 2):
        by_node.setdefault(nodes[row], []).append(errors[row])
    known = Counter(node for node, row in zip(nodes, errors, strict=True) if np.isfinite(row).all())
    for node, rows in by_node.items():
        alike = np.abs(np.array(rows)[:, None] - rows).max(axis=-1) <= WARN_PU
        is_off = np.abs(rows).max(axis=-1) > WARN_PU
        if (alike.sum(axis=1)[is_off] < min(max(known[node], 2), 3)).any():
            return False
    return True
