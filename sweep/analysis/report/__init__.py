"""One self-contained page for a customer: the verdict, what was studied, and the evidence."""

from pathlib import Path

import jinja2
import xarray as xr

from hpfkernel.files import Fault, InputError
from sweep.analysis import findings
from sweep.analysis.checking import OWN_NAMES, check
from sweep.analysis.criteria import measure
from sweep.analysis.diff import diff
from sweep.analysis.limits import Limits
from sweep.analysis.report.causes import causes
from sweep.analysis.report.figures import figures
from sweep.analysis.report.outcome import duty_table, limit_tables, most_unstable, summary
from sweep.analysis.report.scope import assumptions, equipment_tables, provenance, scope
from sweep.analysis.selection import base_case, make_room
from sweep.analysis.verdict import Verdict
from sweep.saving import whole_file
from sweep.store import failure_reasons

ROWS = 10
TEMPLATE = Path(__file__).with_name("page.html.jinja")


def write_report(
    results: xr.Dataset,
    path: Path,
    limits: Limits,
    since: xr.Dataset | None,
    over: str | None = None,
    time_of_week: bool = False,
) -> Verdict:
    if path.suffix.lower() not in {".html", ".htm"} or path.is_dir():
        raise InputError(Fault("the report must be a file that ends in .html", file=str(path)))
    if time_of_week and since is None:
        raise InputError("to match times of the week, name the earlier results with --since")
    changes = None
    if since is not None:
        basis = None if time_of_week else over
        changes = str(diff(since, results, over=basis, time_of_week=time_of_week))
    reasons = failure_reasons(results)
    results = make_room(results, *OWN_NAMES)
    verdict = check(results, limits, over)
    by_case = verdict if over is None else check(results, limits)  # for what shows single cases
    measured = measure(results, limits, over)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        name=base_case(results).name or "Harmonic study",
        verdict=verdict,
        counts=by_case.counts,
        summary=summary(results, verdict, by_case),
        scope=scope(results),
        equipment=equipment_tables(results),
        assumptions=assumptions(results, verdict),
        tables=findings.tables(verdict, ROWS, spell_out=True),
        causes=causes(results, verdict, by_case),
        figures=figures(results, by_case),
        duty=duty_table(results, limits),
        reasons=sorted(reasons.items(), key=lambda item: -item[1]),
        unstable=most_unstable(results, by_case, ROWS),
        changes=changes,
        compared=None if since is None else since.encoding.get("source"),
        limit_tables=limit_tables(measured, limits),
        provenance=provenance(results),
        rows=ROWS,
    )
    with whole_file(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return verdict
