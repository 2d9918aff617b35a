"""Faults and doubts that show only when the parts of a case, each valid, are put together."""

from collections.abc import Hashable, Iterator
from typing import Any

from hpfkernel.case.names import Found, listed
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS, HOLDER_SECTIONS
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, spelled
from hpfkernel.schema.fields import MAX_ORDER
from hpfkernel.schema.groups import Groups

MAX_UNKNOWNS = 20_000_000  # conductors times orders
# Without one of these the grid has another shape, so a fault found in it may be no fault.
SHAPING_KEYS: tuple[str, ...] = ("h_max", "frequency_hz", "v_ln_v", "v_ll_kv", "nodes")
SHAPING_KEYS += (*BRANCH_SECTIONS, *HOLDER_SECTIONS)


def consistency_faults(case: Any, has_its_shape: bool = True) -> Found:
    for section in (*BRANCH_SECTIONS, *DEVICE_SECTIONS):
        for name, element in getattr(case, section).items():
            for keys, message in element.misfits(case):
                yield (section, name, *keys), message
    yield from _rival_holders(case)
    if has_its_shape:
        yield from case.topology.rating_faults
        yield from _size(case)
        yield from _short_tables(case)
        yield from _absent_conductors(case)
        yield from _unsupplied_phases(case)


def doubts(case: Any) -> Iterator[str]:
    """Each stands once, with the elements to which it applies."""
    yield from case.topology.rating_doubts
    doubted: dict[str, list[str]] = {}
    cut: dict[str, int] = {}
    for section, name, element in case.elements():
        for message in element.doubts(case):
            doubted.setdefault(message, []).append(f"{section}.{name}")
        if (highest := max(element.excited_orders(case), default=0)) > case.h_max:
            cut[f"{section}.{name}"] = highest
    yield from (f"{listed(names)}: {message}" for message, names in doubted.items())
    if cut:
        highest = max(cut.values())
        advice = f"set h_max to {highest}" if highest <= MAX_ORDER else f"h_max ends at {MAX_ORDER}"
        yield (
            f"{listed(cut)}: orders above h_max = {case.h_max} are left out, and the data reach "
            f"order {highest}; {advice}"
        )


def _size(case: Any) -> Found:
    if (size := len(case.topology.conductors) * (case.h_max + 1)) > MAX_UNKNOWNS:
        yield ("h_max",), f"conductors times orders is {size:,}; the limit is {MAX_UNKNOWNS:,}"


def _short_tables(case: Any) -> Found:
    highest = case.h_max * case.frequency_hz
    for name, line_type in case.line_types.items():
        if not (rows := line_type.over_frequency):
            continue
        if rows[0].frequency_hz > case.frequency_hz or rows[-1].frequency_hz < highest:
            message = f"must reach from {case.frequency_hz:g} Hz to {highest:g} Hz, order h_max"
            yield ("line_types", name, "over_frequency"), message


def _absent_conductors(case: Any) -> Found:
    for section in DEVICE_SECTIONS:
        for name, device in getattr(case, section).items():
            present = case.topology.labels[device.node]
            if not set(device.phases) <= {*present, GROUND}:
                message = (
                    f"needs phases {spelled(device.phases)}, but node {device.node} has only "
                    f"{spelled(present)}"
                )
                yield (section, name), message


def _unsupplied_phases(case: Any) -> Found:
    """A neutral or a spare wire needs no supply."""
    topology = case.topology
    groups = Groups()
    for branch in case.branches.values():
        if not branch.in_service:
            continue
        pairs = branch.wires()
        if branch.ratings():  # its windings tie all of its conductors but the star points
            ends = ((node, label) for node, labels in branch.ends for label in labels)
            live = [conductor for conductor in ends if conductor[1] not in (NEUTRAL, GROUND)]
            pairs = [(live[0], conductor) for conductor in live]
        for near, far in pairs:
            groups.join(near, far)
    held = {groups.root((node, GROUND)) for node in topology.nodes} | {
        groups.root((holder.node, label))
        for holder in case.devices.values()
        if holder.holds_voltage and holder.in_service
        for label in holder.poles
    }
    held |= {
        groups.root((n, label)) for n, node in case.nodes.items() for label in node.unsupplied or ()
    }
    dead: dict[str, str] = {}
    for node, label in topology.conductors:
        if label in (*PHASES,) and groups.root((node, label)) not in held:
            dead[node] = dead.get(node, "") + label
    if dead:
        names = [
            node if phases == topology.phases[node] else f"{node} (phase {phases})"
            for node, phases in dead.items()
        ]
        yield _cause_of_outage(case, dead), f"no source or former holds node {listed(names)}"


def _cause_of_outage(case: Any, dead: dict[str, str]) -> tuple[str, ...]:
    """The keys of an element at the dead nodes, one that is out of service if there is any."""
    suspects = [
        (element.in_service, (section, name))
        for section in (*BRANCH_SECTIONS, *HOLDER_SECTIONS)
        for name, element in getattr(case, section).items()
        if any(node in dead for node, _ in element.ends)
    ]
    in_service, keys = min(suspects, key=lambda suspect: suspect[0])
    return keys if in_service else (*keys, "in_service")


def _rival_holders(case: Any) -> Found:
    """Two ideal voltage sources side by side leave their currents undetermined."""
    ideal = [
        (section, name, holder)
        for section in HOLDER_SECTIONS
        for name, holder in getattr(case, section).items()
        if holder.in_service and holder.is_ideal(case)
    ]
    if len(ideal) < 2:
        return
    shorts = (b for b in case.branches.values() if b.in_service and b.is_short(case))
    groups = Groups(pair for short in shorts for pair in short.wires())
    holders: dict[Hashable, str] = {}
    for section, name, holder in ideal:
        rivals = {holders.setdefault(groups.root((holder.node, p)), name) for p in holder.poles}
        for rival in sorted(rivals - {name})[:1]:
            message = (
                f"{rival} also fixes the voltage at {holder.node}, so their currents are "
                "undetermined; put an impedance, such as a line, between them"
            )
            yield (section, name, "node"), message
