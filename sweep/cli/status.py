"""`hpf status`: how far a store has come."""

import json
from typing import Any

import click

from sweep.cli.output import say, say_reasons, survey_facts, table, warn
from sweep.wording import byte_size, counted

_STATES = {
    "complete": "complete",
    "running": "a run is writing to it",
    "stopped": "unfinished; the same `hpf run` again resumes it",
    "unmade": "its run stopped before the store was made; the same `hpf run` again makes it",
    "damaged": "its metadata is damaged; `hpf run --overwrite` replaces it",
}
_LOST_ROOT = "its zarr.json is lost or damaged; the same `hpf run` again rebuilds it"


@click.command("status")
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--verify", is_flag=True, help="Read every chunk and test its checksum.")
def command(store: str, as_json: bool, verify: bool) -> None:
    """Count a store's cases by status, and say why some failed.

    It works while a run is writing, and on a store whose run was killed.
    """
    from sweep.store.claim import owners
    from sweep.store.location import locate
    from sweep.store.metadata import DamagedStore, is_ours
    from sweep.store.survey import Survey, survey_of

    location = locate(store)
    if not is_ours(location):
        exists = location.entries()
        raise location.fault("no run has written this" if exists else "there is no such store")
    writers = [str(owner) for owner in owners(location).values() if owner and owner.seems_alive]
    try:
        survey = survey_of(location, verify)
        state = "stopped" if survey else "unmade"
    except DamagedStore:
        survey, state = None, "damaged"
    if survey and survey.is_complete:
        state = "complete"
    elif writers:
        state = "running"
    elif survey and survey.has_lost_root:
        state = "damaged"
    survey = survey or Survey()

    if as_json:
        facts: dict[str, Any] = {"store": store, "state": state, "writers": writers}
        click.echo(json.dumps(facts | survey_facts(survey), indent=2))
        return
    meaning = _LOST_ROOT if state == "damaged" and survey.has_lost_root else _STATES[state]
    say(f"{store}: {meaning}" + (f" ({writers[0]})" if state == "running" else ""))
    if survey.total:
        counts = {"total": survey.total, **survey.counts}
        rows = [(f"  {name}", f"{count:,}") for name, count in counts.items()]
        say(table([*rows, ("  on disk", byte_size(survey.bytes_on_disk))]))
    say_reasons(survey)
    for warning in survey.warnings():
        warn(warning)
    if survey.damaged_labels:
        coordinates = counted(survey.damaged_labels, "coordinate")
        warn(f"files are missing or damaged in {coordinates}; `hpf run` writes them again")
    if survey.damaged_blocks:
        warn(
            f"files are missing or damaged in {counted(survey.damaged_blocks, 'block')}, whose "
            f"cases count as pending; `hpf run{' --verify' if verify else ''}` solves them again"
        )
