"""Whether a study may write to a place: nothing of others is there, and no results would mix."""

import json
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import hpfkernel
from hpfkernel.files import Fault, InputError
from sweep.store.blocks import Blocks
from sweep.store.growth import Growth, NotLarger, find_growth
from sweep.store.layout import Layout
from sweep.store.location import Location
from sweep.store.metadata import DamagedStore, Header, is_ours, read_header
from sweep.store.variables import MODES
from sweep.study import Study
from sweep.study.storage import Storage

MAX_DIFFERENCES = 20
_ABSENT = object()
_ADVICE = "write to another store, or pass --overwrite to discard this one"


def refuse_foreign(location: Location) -> None:
    if location.entries() and not is_ours(location):
        raise location.fault(
            "this exists and is not a store of hpf-sweep, so it is never overwritten; "
            "choose a new name or an empty folder"
        )


def as_begun(study: Study, location: Location) -> Study:
    """A store that was begun before modes were stored goes on without them."""
    with suppress(InputError, DamagedStore):
        header = read_header(location) if study.stability else None
        if (
            header
            and "growth_rate" in (names := {v.name for v in header.variables})
            and names.isdisjoint(MODES)
        ):
            return replace(study, storage=study.storage.model_copy(update={"modes": False}))
    return study


def resumable_header(
    location: Location, layout: Layout, extend: bool = False
) -> tuple[Header | None, Growth | None]:
    """The header of the same study's store, or None if there is no store yet.

    With `extend`, also that of a smaller study's store, and how the study has grown.
    Raises InputError, with what differs, for any other store.
    """
    try:
        header = read_header(location)
    except DamagedStore as error:
        raise location.fault(f"{error}; {_ADVICE}") from None
    if header is None or not (found := _some(_differences(header, layout))):
        return header, None
    if beyond_axes := _some(_differences(header, layout, with_axes=False)):
        found = beyond_axes if extend else found
    else:
        try:
            growth = find_growth(location, header, layout)
        except NotLarger as error:
            found = [str(error)] if extend else found
        else:
            if extend:
                return header, growth
            raise location.fault(
                f"the study is larger than the store's, by {growth.describe(layout.study.dims)}; "
                "pass --extend to solve only the new cases, or --overwrite to discard the store"
            )
    lines = "".join(f"\n  {line}" for line in found)
    verb = "extend" if extend else "resume"
    message = f"cannot {verb}, as the store was begun with other input:{lines}\n{_ADVICE}"
    raise InputError(Fault(message, file=location.name))


def _some(differences: Iterator[str]) -> list[str]:
    found = list(islice(differences, MAX_DIFFERENCES + 1))
    return [*found[:-1], "and more"] if found[MAX_DIFFERENCES:] else found


def take_back(location: Location, layout: Layout, blocks: Blocks, keys: list[str]) -> None:
    """Delete files that an ended run has uploaded late, if the store is now another study's."""
    if not keys:
        return
    with suppress(InputError, DamagedStore):
        header = read_header(location)
        if header and header.blocks == blocks and not any(_differences(header, layout)):
            return
    for key in keys:
        folder, _, name = key.rpartition("/")
        location.remove(folder, [name])


def case_as_today(stored: dict[str, Any]) -> dict[str, Any]:
    """A later release may know more keys. At their defaults, they are no change."""
    try:
        return hpfkernel.Case.from_dict(stored).to_dict()
    except InputError:
        return stored


def _differences(header: Header, layout: Layout, with_axes: bool = True) -> Iterator[str]:
    versions = json.loads(header.attrs["versions"])
    if versions["results"] != hpfkernel.RESULTS_VERSION:
        yield (
            f"solver version: the store has results of version {versions['results']} (hpf-sweep "
            f"{versions['hpf-sweep']}), and this solver gives version {hpfkernel.RESULTS_VERSION}"
        )
    old_case, case = json.loads(header.attrs["case"]), layout.study.case.to_dict()
    old_study, study = json.loads(header.attrs["study"]), layout.study.to_dict()
    old_case = old_case if old_case == case else case_as_today(old_case)
    old_study["store"].setdefault("modes", not old_study.get("stability"))
    old_study["store"] = Storage.model_construct().model_dump(mode="json") | old_study["store"]
    old_study = {key: value for key, value in study.items() if not value} | old_study
    if not with_axes:
        del old_study["axes"], study["axes"]
    yield from _changes("case", old_case, case)
    yield from _changes("study", old_study, json.loads(json.dumps(study)))

    # The order within these sections is the order of the labels along `device` and `line`.
    labelled = {*layout.all_labels["device"], *layout.all_labels["line"]}
    for section, new in case.items():
        old = old_case.get(section)
        if isinstance(old, dict) and isinstance(new, dict) and set(old) == set(new) <= labelled:
            is_labels = section != "nodes" and not section.endswith(("_types", "spectra"))
            if is_labels and list(old) != list(new):
                yield f"case.{section}: the order of the names has changed"


def _changes(path: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(f"{path}.{key}", old.get(key, _ABSENT), new.get(key, _ABSENT))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(f"{path}.{index}", *pair)
    elif old is _ABSENT and new in (None, {}, []):
        pass  # a key that a later release knows, and that is not in use
    elif old != new and path.endswith(".sha256"):
        yield f"{path.removesuffix('.sha256')}: the values have changed"
    elif old != new:
        yield f"{path}: was {_shown(old)}, is now {_shown(new)}"


def _shown(value: Any) -> str:
    return "absent" if value is _ABSENT or value is None else reprlib.repr(value)
