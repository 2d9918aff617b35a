"""The nominal voltage of each of a draft's levels."""

from collections.abc import Hashable, Iterator, Sequence

from hpfkernel.elements.transformer import volts_to_ground
from hpfkernel.files import InputError
from hpfkernel.importers.draft import Draft, tidy
from hpfkernel.importers.entries import Entry, ends_of, entries
from hpfkernel.kinds import BRANCH_SECTIONS
from hpfkernel.schema.groups import Groups

_PLAUSIBLE = 0.2  # how far a voltage base may be from a rating at its level
_NEAR, _SAME = 0.12, 0.01  # relative, between two nominal voltages
# Low voltages to neutral, by frequency, and who says so.
_STANDARD = {50: ("EN 50160", (230,)), 60: ("ANSI C84.1", (120, 277))}


def rate_nodes(draft: Draft, wanted: Sequence[float] = ()) -> None:
    """Rate one node of each level: by the tool's voltage base, unless it is far from all ratings.

    Each of `wanted`, in volts to neutral, replaces the ratings near it. A source's `rated_v` is
    the voltage that its per-unit values refer to until now.
    """
    levels, apart = _levels(draft)
    ratings: dict[Hashable, list[float]] = {}
    for node, volts in _ratings(draft):
        ratings.setdefault(levels.root(node), []).append(volts)
    reaching = entries(draft, "sources", *BRANCH_SECTIONS)
    nodes = dict.fromkeys(end[0][0] for _, _, entry in reaching for end in ends_of(entry))
    own: dict[Hashable, float] = {}  # the tool's
    nominal: dict[Hashable, float] = {}
    stated, draft.data["nodes"] = draft.data.get("nodes", {}), {}
    for node in nodes:
        row = dict(zip("xy", draft.places.get(node, ()), strict=False)) | stated.get(node, {})
        if (level := levels.root(node)) not in nominal:
            base = draft.bases.get(node, 0.0)
            rated = ratings.get(level) or [base]
            if not any(abs(base / volts - 1) <= _PLAUSIBLE for volts in rated):
                base = rated[0]
                sentence = "Rated by a source or winding, for want of a voltage base near it"
                draft.assume(sentence, f"the level of {node}")
            own[level], nominal[level] = base, _nearest(base, wanted) or base
            if nominal[level] != base:
                draft.assume(f"Rated {nominal[level]:g} V as asked, not {base:.4g} V", node)
                row = {"v_ln_v": nominal[level], **row}
            else:
                _compare_with_standard(node, base, draft)
                row = {"v_ll_kv": tidy(base * 3**0.5 / 1e3), **row}
        elif node in apart:
            row = {"v_ln_v": tidy(nominal[level]), **row}
        if row:
            draft.data["nodes"][node] = row
    if unused := [volts for volts in wanted if volts not in nominal.values()]:
        present = ", ".join(dict.fromkeys(f"{volts:.5g}" for volts in sorted(own.values())))
        raise InputError(
            f"no level is within {_NEAR:.0%} of the nominal voltage {unused[0]:g} V; from phase to "
            f"neutral, the levels have {present} V"
        )
    for section, _, entry in entries(draft, "sources", "loads", "generators", "shunts"):
        level = levels.root(entry["node"])
        if section == "sources":
            _refer_source(entry, entry.pop("rated_v") / nominal[level])
        elif own[level] != nominal[level]:
            _keep_rating(entry, own[level])


def _levels(draft: Draft) -> tuple[Groups, set[str]]:
    """And the nodes between which numbered conductors change the level."""
    units = (entry for _, _, entry in entries(draft, "transformers"))
    mixed = {unit["from"] for unit in units if unit["from"] == unit["to"]}
    levels = Groups()
    apart: set[str] = set()
    for _, _, joint in entries(draft, *(key for key in BRANCH_SECTIONS if key != "transformers")):
        nodes = joint["from"], joint["to"]
        low, high = sorted(draft.bases.get(node, 0.0) for node in nodes)
        is_numbered = any(isinstance(joint.get(key), tuple) for key in ("phases", "to_phases"))
        if is_numbered and not mixed.isdisjoint(nodes) and high > 1.5 * low > 0:
            apart.update(nodes)
        else:
            levels.join(*nodes)
    return levels, apart


def _nearest(volts: float, choices: Sequence[float]) -> float | None:
    near = [choice for choice in choices if abs(volts - choice) <= _NEAR * choice]
    return min(near, key=lambda choice: abs(volts - choice), default=None)


def _compare_with_standard(node: str, volts: float, draft: Draft) -> None:
    name, choices = _STANDARD.get(round(draft.data["frequency_hz"]), ("", ()))
    if (usual := _nearest(volts, choices)) and abs(volts / usual - 1) > _SAME:
        draft.warn(
            f"The model's nominal voltage is {volts:.4g} V, but {name} judges by {usual} V; to "
            f"check limits against that, import with --nominal-v {usual}",
            f"the level of {node}",
        )


def _refer_source(source: Entry, ratio: float) -> None:
    if abs(ratio - 1) > 1e-9:
        source["v_pu"] = tidy(source["v_pu"] * ratio)
        for tone in source.get("harmonics", ()):
            tone["percent"] = tidy(tone["percent"] * ratio)


def _keep_rating(device: Entry, before: float) -> None:
    """Another nominal voltage must change no volt of the solution."""
    device.setdefault(
        "v_rated_v", tidy(before * (3**0.5 if device.get("connection") == "delta" else 1))
    )


def _ratings(draft: Draft) -> Iterator[tuple[str, float]]:
    """Nodes and their volts to ground; those of a level's supply side come first."""
    yield from ((e["node"], e["rated_v"]) for _, _, e in entries(draft, "sources"))
    found = []
    for _, _, unit in entries(draft, "transformers"):
        further = (winding["v_kv"] for winding in unit.get("further_windings", ()))
        kvs = unit["v_from_kv"], unit["v_to_kv"], *further
        for side, (end, kv) in enumerate(zip(ends_of(unit), kvs, strict=True)):
            volts = volts_to_ground([label for _, label in end], 1e3 * kv)
            found.append(((not volts, side == 0), end[0][0], volts or 1e3 * kv))
    yield from ((node, volts) for _, node, volts in sorted(found, key=lambda each: each[0]))
