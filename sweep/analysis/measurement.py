"""Values beside their limits, for each criterion, place and phase.

No value may exceed its limit, so `margin = limit - value` and `usage = value / limit` mean the
same for all criteria. The dimension `node` also holds connection points and equipment, by name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.selection import (
    Outcome,
    highest_order,
    in_one_chunk,
    labelled,
    solved_to,
    with_dim,
)

CELL = ("criterion", "node", "phase")
ON_THE_LIMIT = 1e-6  # relative: rounding, also in single precision, is not a breach


class NothingToMeasure(Exception):
    """The results hold nothing for one kind of limit. The arguments say why, as gaps."""


@dataclass(frozen=True)
class Measurement:
    value: xr.DataArray  # (cases..., criterion, node, phase); NaN where there is none
    limit: xr.DataArray  # (criterion, node), and any axes that change it; NaN where there is none
    standing: xr.DataArray  # (cases...), an Outcome
    gaps: tuple[str, ...]  # where the results cover less than the limits ask
    notes: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # of the criteria that are not in percent
    kv: dict[str, float] = field(default_factory=dict)  # nominal, line to line, by place
    between_phases: frozenset[str] = frozenset()  # nodes at which phase a stands for ab, and so on
    is_pooled: bool = False  # a value is a statistic of the solved ones among many cases

    @property
    def usage(self) -> xr.DataArray:
        """Percent of the limit; NaN for unsolved and unstable cases."""
        standing = self.standing
        counts = standing != Outcome.UNSTABLE if self.is_pooled else standing == Outcome.COMPLIANT
        value = in_one_chunk(self.value, *CELL)
        share = xr.apply_ufunc(
            _usage, value, self.limit, counts, dask="parallelized", output_dtypes=[float]
        )
        return labelled(share, "usage", "share of the limit", "%")

    def unit(self, criterion: str) -> str:
        return self.units.get(criterion.partition("@")[0], "%")

    def limited(self) -> "Measurement":
        """Without the criteria that have no limit at any selected node."""
        others = [dim for dim in self.limit.dims if dim != "criterion"]
        kept = {"criterion": np.flatnonzero(self.limit.notnull().any(others))}
        return replace(self, value=self.value.isel(kept), limit=self.limit.isel(kept))


def _usage(value: np.ndarray, limit: np.ndarray, counts: np.ndarray) -> np.ndarray:
    share = value * np.where(counts, 100 / limit, np.nan)
    share[(share > 100) & (share <= 100 * (1 + ON_THE_LIMIT))] = 100
    return share


def by_place(array: xr.DataArray, dim: str = "node") -> xr.DataArray:
    """Along `node`, and with no coordinates but the dimensions' and the phase."""
    array = with_dim(array, dim)
    array = array.drop_vars(set(array.coords) - set(array.xindexes) - {"phase"})
    return array if dim == "node" else array.rename({dim: "node"})


def stacked(values: Sequence[xr.DataArray]) -> xr.DataArray:
    """Arrays with some criteria each, as one."""
    values = [array.astype(float, copy=False) for array in values]
    return xr.concat(values, "criterion", coords="minimal", compat="override", join="exact")


def in_cells(value: xr.DataArray) -> xr.DataArray:
    """With the dimensions of a cell last, also after one phase was selected."""
    value = with_dim(value, "phase") if "phase" in value.coords else value.expand_dims(phase=[""])
    return value.transpose(..., *CELL)


def collapsed(array: xr.DataArray, *kept: str) -> xr.DataArray:
    """Without the axes along which it does not change."""
    for dim in [dim for dim in array.dims if dim not in kept]:
        first = array.isel({dim: 0}, drop=True)
        array = first if (array == first).all() else array
    return array


def joined(parts: Sequence[Measurement]) -> Measurement:
    """Measurements of different criteria, each at its own places, as one."""
    if len(parts) == 1:
        return parts[0]
    criteria = [name for part in parts for name in part.value["criterion"].values.tolist()]
    places = parts[0].value["node"].values.tolist()  # a selection may repeat a node
    columns = [np.arange(len(places))]
    index = {name: at for at, name in enumerate(places)}
    for part in parts[1:]:
        for name in (names := part.value["node"].values.tolist()):
            if index.setdefault(name, len(places)) == len(places):
                places.append(name)
        columns.append(np.array([index[name] for name in names]))
    labels = {"criterion": criteria, "node": np.array(places, object)}
    phases = max((part.value["phase"] for part in parts), key=lambda phase: len(phase.item(0)))
    value = _side_by_side(
        [part.value for part in parts], columns, labels | {"phase": phases.values}
    )
    limits = [part.limit.expand_dims(phase=[""]) for part in parts]
    limit = _side_by_side(limits, columns, labels | {"phase": [""]}).isel(phase=0, drop=True)
    return Measurement(
        value,
        limit,
        parts[0].standing,
        tuple(dict.fromkeys(gap for part in parts for gap in part.gaps)),
        tuple(note for part in parts for note in part.notes),
        {name: unit for part in parts for name, unit in part.units.items()},
        {name: kv for part in reversed(parts) for name, kv in part.kv.items()},
        parts[0].between_phases,
    )


def _side_by_side(
    arrays: Sequence[xr.DataArray], columns: Sequence[np.ndarray], labels: dict[str, Any]
) -> xr.DataArray:
    sizes = {dim: len(labels[dim]) for dim in CELL}

    def fill(*blocks: np.ndarray) -> np.ndarray:
        cases = np.broadcast_shapes(*(block.shape[:-3] for block in blocks))
        out, row = np.full((*cases, *sizes.values()), np.nan), 0
        for block, at in zip(blocks, columns, strict=True):
            out[..., row : (row := row + block.shape[-3]), at, :] = block
        return out

    own = [{dim: f"{dim} {number}" for dim in CELL} for number in range(len(arrays))]
    arrays = [
        in_one_chunk(array, *CELL).drop_vars(CELL).rename(names)
        for array, names in zip(arrays, own, strict=True)
    ]
    return xr.apply_ufunc(
        fill,
        *xr.unify_chunks(*arrays),
        input_core_dims=[list(names.values()) for names in own],
        output_core_dims=[CELL],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
    ).assign_coords(labels)


def order_gaps(results: xr.Dataset, spectra: xr.DataArray, asker: str, needed: int) -> list[str]:
    """Whether the cases were solved to the order that some limits ask for."""
    h_max = solved_to(results, spectra)
    if h_max is None and "h_max" in results.attrs.get("swept_parameters", ()):
        return [f"h_max was swept and its labels dropped; {asker} asks for order {needed}"]
    highest = highest_order(results, spectra)
    lowest = highest if h_max is None else int(h_max.min())
    if lowest is None or lowest >= needed:
        return []
    reach = f"h_max is {lowest}" if lowest == highest else f"h_max is as low as {lowest}"
    return [f"{reach}, but {asker} counts orders up to {needed}; higher ones were not solved"]


def phase_gaps(results: xr.Dataset) -> list[str]:
    phases = set(results["phase"].values.ravel()) if "phase" in results.coords else {"?"}
    return [f"only {len(phases)} of the 3 phases selected"] if len(phases) < 3 else []
