"""The grid's impedance above the highest order, as the devices that switch see it.

Errors from cutting a spectrum off fall as 1 / h, so the grid is probed at three orders that are
evenly spaced in 1 / h. Their median is blind to a resonance near one of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpfkernel.case import Case
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.kinds import STAMPS
from hpfkernel.network.assembly import Network
from hpfkernel.network.branches import coefficients, drive_of, invert
from hpfkernel.network.reduction import Reduction

Key = tuple[str, str, int]  # of a stamp

_PROBES = np.array([1.2, 2, 6])  # times the highest order
_VALUES_AT_ONCE = 1_000_000


class Beyond:
    """`groups` are the stamps that look into the grid, and `changed` those that a batch varies."""

    def __init__(self, case: Case, groups: Sequence[Sequence[Key]], changed: Sequence[Key]) -> None:
        context = Context(case, np.ceil(case.h_max * _PROBES + [0, 1, 2]).astype(int))
        looking = [key for keys in groups for key in keys]
        opened = {
            key[:2]: [replace(stamp, matrix=0 * stamp.matrix)]
            for key in looking
            for stamp in _stamps(key, context)
        }
        self._network = network = Network(context, opened)
        self._changed = [key for key in changed if key[:2] not in opened]
        self._ports: dict[Key, np.ndarray] = {}
        rows: list[int] = []
        for key in (*looking, *self._changed):
            own = np.arange(len(network.stamps[key].incidence))
            self._ports[key] = len(rows) + own
            rows.extend(network.first_row[key] + own)
        self._impedance = Reduction(network, np.array(rows), False).impedance
        network.release_factors()

    def impedance(self, keys: Sequence[Key], batch: Case, count: int) -> np.ndarray:
        """R + jX as at the fundamental, between one group's devices: (device, device, case)."""
        ports = np.array([self._ports[key] for key in keys]).T  # (branch, device)
        z = self._impedance[:, None]
        between = z[..., ports[..., None], ports[:, None]].mean(axis=2)
        if self._changed:
            context = self._network.context.for_batch(batch)
            changes = {key: self._change(key, context) for key in self._changed}
            step = max(1, _VALUES_AT_ONCE // z.size)
            chunks = np.array_split(np.arange(count), -(-count // step))
            between = between - np.hstack([self._drop(changes, ports, part) for part in chunks])
        parts = [between.real, between.imag / self._network.orders[:, None, None, None]]
        r, x = np.maximum(np.median(parts, axis=1), 0)
        return np.moveaxis(r + 1j * x, 0, -1)

    def _change(self, key: Key, context: Context) -> np.ndarray:
        """From the network's own matrix: (order, case, branch, branch)."""
        own_currents = self._network.is_current[self._network.first_row[key]]
        new, old = (
            coefficients(stamp.matrix, drive_of(stamp), stamp.is_impedance, own_currents)[0]
            for stamp in (_stamps(key, context)[key[2]], self._network.stamps[key])
        )
        change = np.moveaxis(new - old, -1, 1)
        return change if change.ndim == 4 else change[..., None] * np.eye(change.shape[-1])

    def _drop(
        self, changes: Mapping[Key, np.ndarray], ports: np.ndarray, cases: np.ndarray
    ) -> np.ndarray:
        """What these cases' changes take from the impedance, by Woodbury's identity."""
        z, first = self._impedance[:, None], self._ports[self._changed[0]][0]
        size = z.shape[-1] - first
        change = np.zeros((len(z), len(cases), size, size), complex)
        for key, block in changes.items():
            own = self._ports[key] - first
            change[..., own[:, None], own] = block[:, cases % block.shape[1]]
        inner = change @ invert(np.eye(size) + z[..., first:, first:] @ change)
        return np.mean([z[..., own, first:] @ inner @ z[..., first:, own] for own in ports], axis=0)


def _stamps(key: Key, context: Context) -> list[Stamp]:
    return STAMPS[key[0]](getattr(context.case, key[0])[key[1]], context)
