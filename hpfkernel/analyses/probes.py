"""A voltage or a current that an analysis looks at, as weights on the conductors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpfkernel.case import Case
from hpfkernel.files import InputError, nearest
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS
from hpfkernel.schema.conductors import GROUND, NEUTRAL


class Probe(NamedTuple):
    """weights . v, or with `elements` the same of the currents that enter them."""

    name: str
    node: str
    weights: np.ndarray  # (conductor)
    elements: frozenset[tuple[str, str]] = frozenset()


def voltage_probe(case: Case, node: str, phase: str, to_neutral: bool) -> Probe:
    """`phase` is one conductor, or two letters for the voltage between them."""
    node, conductors = _known("node", node, case.node_phases), case.topology.conductors
    labels = [phase] if (node, phase) in conductors or len(phase) != 2 else list(phase)
    if len(labels) == 1 and to_neutral and (node, NEUTRAL) in conductors and phase != NEUTRAL:
        labels.append(NEUTRAL)
    weights = _unit(case, node, labels[0])
    if labels[1:] not in ([], [GROUND]):
        weights -= _unit(case, node, labels[1])
    return Probe(f"at {node}, phase {phase}", node, weights)


def device_probe(case: Case, device: str, phase: str) -> Probe:
    name = _known("device", device, case.devices)
    return _injected(case, f"of {name}, phase {phase}", case.devices[name].node, [name], phase)


def branch_probe(case: Case, branch: str, phase: str, node: str | None = None) -> Probe:
    """Into its end at `node`, by default its first."""
    name = _known("line", branch, case.branches)
    node = node or case.branches[name].ends[0][0]
    keys = _keys(case, BRANCH_SECTIONS, [name])
    return Probe(f"into {name}, phase {phase}", node, _unit(case, node, phase), keys)


def point_probe(case: Case, point: str, phase: str) -> Probe:
    name = _known("connection point", point, case.connection_points)
    own, label = case.connection_points[name], f"at connection point {name}, phase {phase}"
    if own.through is not None:
        return branch_probe(case, own.through, phase, own.node)._replace(name=label)
    return _injected(case, label, own.node, own.members(case), phase)


def _injected(case: Case, label: str, node: str, devices: list[str], phase: str) -> Probe:
    weights, conductors = 0 * _unit(case, node, phase), case.topology.conductors
    places = ((case.devices[name].node, phase) for name in devices)
    weights[[conductors[place] for place in places if place in conductors]] = -1
    return Probe(label, node, weights, _keys(case, DEVICE_SECTIONS, devices))


def _keys(case: Case, sections: tuple[str, ...], names: list[str]) -> frozenset[tuple[str, str]]:
    return frozenset((s, name) for s in sections for name in names if name in getattr(case, s))


def _known(what: str, name: Any, known: Mapping[str, Any]) -> str:
    if str(name) not in known:
        raise InputError(f"there is no {what} {str(name)!r}{nearest(name, known)}")
    return str(name)


def _unit(case: Case, node: str, label: str) -> np.ndarray:
    conductors = case.topology.conductors
    if (node, label) not in conductors:
        raise InputError(f"node {node} has no conductor {label!r}")
    return np.eye(1, len(conductors), conductors[node, label])[0]
