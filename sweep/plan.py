"""Cutting a study into blocks, and what it will take on disk.

The blocks depend on the study alone, never on the workers, and a store keeps the ones it was
begun with.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import hpfkernel
from hpfkernel.case import POWER_KEYS
from hpfkernel.files import InputError
from sweep.store.blocks import Blocks
from sweep.store.layout import Layout
from sweep.store.variables import CONVERGED
from sweep.study import Study
from sweep.study.storage import Storage

# Larger arrays would come fresh from the system each time, which costs more than it saves.
BLOCK_BYTES = 42_000_000  # stored for a block, before compression
BATCH_BYTES = 42_000_000  # returned by one call of the solver
# A large grid's thousands of devices cost a call as much as ten cases do, so it gets more room.
FEW_CASES, MORE_ROOM = 32, 4
MAX_CHUNK_BYTES = 2**30  # the compressor takes less than 2 GiB
MAX_BLOCKS = 20_000_000
FILE_BYTES = 4096  # what a small file occupies

# Rough costs, which only have to be right within a factor of a few.
BLOCK_OVERHEAD_S = 0.004
SEARCH_OVERHEAD_S = 0.5  # its rounds of judging, however few the cases
MAX_BLOCK_S = 30.0
PHASOR_S = 4e-8  # for each number that the solver returns
NEW_NETWORK_FACTOR = 5
STABILITY_FACTOR = 1000
DECLARED_FACTOR = 5  # converters without a closed form
TOEPLITZ_FACTOR = 500

FIRST_CASE_FACTOR = 50  # it pays for building and factoring the network
SAMPLE_CASES = 16
SAMPLE_S = 0.2

# These leave the network's matrices as they are, so cases that differ only in them share work.
_SETPOINTS = {
    "followers": set(POWER_KEYS),
    "formers": {"v_pu", "angle_deg"},
    "sources": {"v_pu", "angle_deg", "percent", "order", "sequence"},
}


@dataclass(frozen=True)
class Plan:
    layout: Layout
    blocks: Blocks
    begun: frozenset[int] = frozenset()  # blocks that hold some of their cases already

    @property
    def study(self) -> Study:
        return self.layout.study

    @property
    def batch_size(self) -> int:
        """Cases for one call of the solver."""
        return _cases_in(BATCH_BYTES, 16 * _phasors(self.layout))

    @cached_property
    def network_axes(self) -> list[int]:
        """Those along which the network's matrices may change."""
        return sorted(set(range(len(self.study.shape))) - _setpoint_axes(self.study))

    @cached_property
    def block_seconds(self) -> float:
        """A rough estimate."""
        return _case_seconds(self.layout) * self.blocks.size(0)

    def bytes_at_most(self) -> int:
        """On disk, if nothing compresses."""
        return self._bytes(self.layout, np.ones(self.study.h_max + 1))

    def bytes_expected(self) -> int:
        return self._bytes(self.layout, self._filled_orders)

    def bytes_without_selection(self) -> int:
        """Expected on disk if the study had no `store` section."""
        return self._bytes(
            Layout(replace(self.study, storage=Storage.model_construct())), self._filled_orders
        )

    def _bytes(self, layout: Layout, filled_orders: np.ndarray) -> int:
        """Orders that are zero or NaN take no room; the others do not compress."""
        share = filled_orders[list(layout.labels["harmonic"])].mean()
        case = sum(
            layout.case_bytes(variable) * (share if "harmonic" in variable.dims else 1)
            for variable in layout.variables
        )
        return int(case * self.study.size) + self.blocks.count * len(layout.variables) * FILE_BYTES

    @cached_property
    def _filled_orders(self) -> np.ndarray:
        """For each order, the share of cases that have it: from a few, or else the odd orders."""
        study = self.study
        odd = np.arange(study.h_max + 1) % 2.0
        seconds = _solve_seconds(self.layout) * FIRST_CASE_FACTOR
        count = min(SAMPLE_CASES, study.size, int(SAMPLE_S / seconds))
        if not count:
            return odd
        random = np.random.default_rng(0)
        strata = (np.arange(count) + 0.5) / count
        indices = [(random.permutation(strata) * length).astype(int) for length in study.shape]
        batch = hpfkernel.BatchSolver(study.case).solve(study.values_at(indices), study.h_max)
        voltage = batch.voltage[batch.status == CONVERGED]
        return (abs(voltage) > 0).any(axis=(1, 2)).mean(axis=0) if len(voltage) else odd


def make_plan(study: Study, block_size: int | None = None) -> Plan:
    """`block_size` is the most cases in a block; by default it suits the study's cost."""
    layout = Layout(study)
    if block_size is not None and (not isinstance(block_size, int | np.integer) or block_size < 1):
        raise InputError(f"block_size must be a whole number of at least 1, not {block_size!r}")
    blocks = Blocks(study.shape, _block_shape(study, int(block_size or _block_size(layout))))
    largest = math.prod(blocks.block_shape) * max(map(layout.case_bytes, layout.variables))
    if largest > MAX_CHUNK_BYTES:
        raise InputError(
            f"a block's chunk would take {largest / 2**30:.1f} GiB, and the limit is 1 GiB; "
            "use smaller blocks, or select less under the study's `store`"
        )
    if blocks.count > MAX_BLOCKS:
        raise InputError(
            f"this study needs {blocks.count:,} blocks, and the limit is {MAX_BLOCKS:,}; "
            "split it, use larger blocks, or select less under the study's `store`"
        )
    return Plan(layout, blocks)


def _block_size(layout: Layout) -> int:
    study, seconds = layout.study, _case_seconds(layout)
    # Small blocks cost overhead, and large ones leave workers idle at the end. The geometric
    # mean of the overhead and the whole study's time makes the two losses equal.
    overhead = SEARCH_OVERHEAD_S if study.search else BLOCK_OVERHEAD_S
    block_seconds = min(math.sqrt(overhead * seconds * study.size), MAX_BLOCK_S)
    by_bytes = _cases_in(BLOCK_BYTES, sum(map(layout.case_bytes, layout.variables)))
    return max(1, min(int(block_seconds / seconds), by_bytes))


def _cases_in(room: int, case_bytes: int) -> int:
    return max(1, room // case_bytes, min(FEW_CASES, MORE_ROOM * room // case_bytes))


def _block_shape(study: Study, cases: int) -> tuple[int, ...]:
    """Fill a block along the setpoints first, so that its cases share few networks.

    Short axes come before long ones, which can be cut more evenly.
    """
    setpoints = _setpoint_axes(study)
    block = [1] * len(study.shape)
    for axis in sorted(range(len(block)), key=lambda a: (a not in setpoints, study.shape[a])):
        block[axis] = _even_cut(study.shape[axis], cases)
        cases //= block[axis]
    return tuple(block)


def _even_cut(length: int, most: int) -> int:
    """A piece of at most `most` that leaves little padding at the end of the axis."""
    fewest = -(-length // most)
    exact = (pieces for pieces in range(fewest, fewest + fewest // 4 + 2) if length % pieces == 0)
    return -(-length // next(exact, fewest))


def _setpoint_axes(study: Study) -> set[int]:
    changes_network = {
        dim
        for dim, _, attrs in study.coordinates().values()
        for path in attrs.get("parameters", ())
        if path.rpartition(".")[2] not in _SETPOINTS.get(path.partition(".")[0], ())
    }
    return {axis for axis, dim in enumerate(study.dims) if dim not in changes_network}


def _case_seconds(layout: Layout) -> float:
    study = layout.study
    shared = math.prod(study.shape[axis] for axis in _setpoint_axes(study))
    factor = 1 + NEW_NETWORK_FACTOR / shared + STABILITY_FACTOR * study.stability
    return _solve_seconds(layout) * factor * (study.search.most_solves if study.search else 1)


def _solve_seconds(layout: Layout) -> float:
    case = layout.study.case
    closed_form = all(kind.has_closed_form for kind in case.converter_types.values())
    is_batched = case.solver.method == "auto" and "solver.method" not in layout.study.paths
    factor = (1 if closed_form else DECLARED_FACTOR) if is_batched else TOEPLITZ_FACTOR
    return max(_phasors(layout), 500) * PHASOR_S * factor


def _phasors(layout: Layout) -> int:
    """How many complex numbers the solver returns for a case."""
    sizes = {dim: len(labels) for dim, labels in layout.all_labels.items()}
    places = sizes["node"] + sizes["device"] + sizes["line"] * layout.needs_line_currents
    return places * sizes["phase"] * sizes["harmonic"]
