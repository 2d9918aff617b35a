"""What a study's dataset holds: its variables, labels and attributes."""

import json
import math
import platform
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import hpfkernel
from sweep.store.derived import needs_ends
from sweep.store.variables import FOUND, MODES, RATINGS, VARIABLES, VOLTAGES, Variable, end_label

if TYPE_CHECKING:
    import xarray as xr

    from sweep.study import Study

FORMAT_VERSION = 1

_ALWAYS = ("status", "iterations", "residual", "loop_growth_rate")
_LONG_NAMES = {
    "node": "node",
    "device": "device",
    "line": "line, switch or transformer",
    "line_end": "line, switch or transformer, at one of its nodes",
    "connection_point": "connection point",
    "phase": "phase",
    "harmonic": "harmonic order",
}


@dataclass(frozen=True)
class Layout:
    study: "Study"

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        """Those that are written block by block."""
        if not (search := self.study.search):
            return self.solved_variables
        capacity, *words = (VARIABLES[name] for name in FOUND)
        return (*self.solved_variables, replace(capacity, units=search.units), *words)

    @cached_property
    def solved_variables(self) -> tuple[Variable, ...]:
        """Those of them that come from the solver."""
        storage = self.study.storage
        chosen = [VARIABLES[name] for name in storage.variables]
        chosen += [VARIABLES["connection_current"]] if self.study.case.connection_points else []
        if "voltage" in storage.variables and self.study.case.topology.has_neutrals:
            chosen.append(VARIABLES["neutral_voltage"])
        if storage.precision == "single":
            chosen = [variable.in_single_precision() for variable in chosen]
        optional = {"growth_rate": self.study.stability, "nominal_voltage": self.ratings_vary}
        optional |= dict.fromkeys(MODES, self.study.stability and storage.modes)
        optional |= {name: self._is_rated(key) for name, key in RATINGS.items()}
        names = (*_ALWAYS, *(name for name, wanted in optional.items() if wanted))
        return (*chosen, *(VARIABLES[name] for name in names))

    @property
    def needs_line_currents(self) -> bool:
        """Of the solver."""
        if (search := self.study.search) and search.limits and search.limits.equipment:
            return True
        return self._has("line") or self._has("line_end") or needs_ends(self.study.case)

    def _is_rated(self, key: str) -> bool:
        is_given = any(kind.given(key) for kind in self.study.case.converter_types.values())
        return is_given or any(path.endswith(f".{key}") for path in self.study.paths)

    def _has(self, dim: str) -> bool:
        return any(dim in variable.dims for variable in self.variables)

    @cached_property
    def all_labels(self) -> dict[str, tuple[Any, ...]]:
        """Of the dimensions of the solver's results."""
        case = self.study.case
        return {
            "node": case.node_names,
            "device": tuple(case.devices),
            "line": tuple(case.branches),
            "line_end": tuple(end_label(*end) for end in case.ends),
            **(
                {"connection_point": tuple(case.connection_points)}
                if case.connection_points
                else {}
            ),
            "phase": tuple("abc"),
            "harmonic": tuple(range(self.study.h_max + 1)),
        }

    @cached_property
    def labels(self) -> dict[str, tuple[Any, ...]]:
        """Of the same dimensions in the store.

        The nodes with spectra come first, so that one chunk of `voltage` holds them all. Its other
        chunks are never written, and read as NaN.
        """
        storage = self.study.storage
        chosen = {
            dim: getattr(storage, f"{dim}s", None) or labels
            for dim, labels in self.all_labels.items()
            if dim not in ("line", "line_end") or self._has(dim)
        }
        if "line_end" in chosen:
            nodes: dict[str, list[str]] = {line: [] for line in self.all_labels["line"]}
            for line, node in self.study.case.ends:
                nodes[line].append(node)
            lines = storage.lines or nodes
            chosen["line_end"] = tuple(end_label(line, n) for line in lines for n in nodes[line])
        copies = (name for each in self.study.placements for name in each.copies)
        chosen["device"] = tuple(dict.fromkeys((*chosen["device"], *copies)))  # for `placed`
        return chosen | {
            "node": tuple(dict.fromkeys((storage.voltage_nodes or ()) + chosen["node"]))
        }

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        """For each dimension with a selection, where its labels stand in the solver's results."""
        positions = {}
        for dim, labels in self.labels.items():
            if labels != self.all_labels[dim]:
                index = {label: n for n, label in enumerate(self.all_labels[dim])}
                positions[dim] = [index[label] for label in labels]
        return positions

    def select(self, variable: Variable, rows: np.ndarray) -> np.ndarray:
        """The part to be stored of the solver's array, which has a row for each case."""
        sizes = zip(variable.dims, self.written_shape(variable), strict=True)
        for axis, (dim, size) in enumerate(sizes, start=1):
            kept = self._positions[dim][:size] if dim in self._positions else slice(size)
            index: Any = (*[slice(None)] * axis, kept)
            rows = rows[index]  # unlike `take`, this copies only what is kept
        with np.errstate(over="ignore"):
            return rows.astype(variable.dtype, copy=False)

    def inner_shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(len(self.labels[dim]) for dim in variable.dims)

    def written_shape(self, variable: Variable) -> tuple[int, ...]:
        """The part of `inner_shape`, from its start, that a block's chunk holds."""
        shape, nodes = self.inner_shape(variable), self.study.storage.voltage_nodes
        return (len(nodes), *shape[1:]) if nodes and variable.name in VOLTAGES else shape

    def case_bytes(self, variable: Variable) -> int:
        """Before compression."""
        return math.prod(self.written_shape(variable)) * np.dtype(variable.dtype).itemsize

    @cached_property
    def ratings_vary(self) -> bool:
        """Whether a swept parameter can change the nominal voltage of a node."""
        case = self.study.case
        has_levels = len(set(case.nominal_voltages.values())) > 1
        for path in self.study.paths:
            section, key = path.partition(".")[0], path.rpartition(".")[2]
            if key in ("v_ln_v", "v_ll_kv", "v_from_kv", "v_to_kv", "v_kv"):
                return True
            rewires = key in ("from", "to")
            rewires |= section == "transformers" and ("phases" in key or key == "node")
            if rewires and has_levels:
                return True
        return False

    @cached_property
    def nominal_voltages(self) -> np.ndarray:
        return np.array([self.study.case.nominal_voltages[node] for node in self.labels["node"]])

    def attrs(self) -> dict[str, Any]:
        """Nothing here depends on when or where the study ran."""
        study = self.study
        return {
            "format_version": FORMAT_VERSION,
            "case": json.dumps(study.case.to_dict()),
            "study": json.dumps(study.to_dict()),
            "versions": json.dumps(_versions()),
            "frequency_hz": study.case.frequency_hz,
            "h_max": study.h_max,
            "stability": int(study.stability),  # netCDF has no booleans
            "swept_parameters": list(study.paths),
        }

    def skeleton(self) -> "xr.Dataset":
        """The dataset without the variables that are written block by block."""
        import xarray as xr

        return xr.Dataset(coords=self.coordinates(), attrs=self.attrs())

    def coordinates(self) -> dict[str, Any]:
        """Each one's dimension or dimensions, values and attributes."""
        coordinates: dict[str, Any] = dict(self.study.coordinates())
        for dim, labels in self.labels.items():
            values = np.array(labels, int if dim == "harmonic" else object)
            coordinates[dim] = dim, values, _described(_LONG_NAMES[dim])
        if not self.ratings_vary:
            attrs = VARIABLES["nominal_voltage"].attrs
            coordinates["nominal_voltage"] = "node", self.nominal_voltages, attrs
        if nodes := self.study.storage.voltage_nodes:
            flags = np.arange(len(self.labels["node"])) < len(nodes)
            coordinates["has_spectrum"] = "node", flags, _described("whether voltage is stored")
        kind_of = self.study.case.device_kinds
        kinds = np.array([kind_of[device] for device in self.labels["device"]], object)
        coordinates["device_kind"] = "device", kinds, _described("kind of device")
        coordinates["device_node"] = *self._device_nodes(), _described("node of the device")
        if self.study.placements:
            dims, flags = self.study.placed(self.labels["device"])
            coordinates["placed"] = (*dims, "device"), flags, _described("a copy, and in service")
        return coordinates

    def _device_nodes(self) -> tuple[tuple[str, ...], np.ndarray]:
        """Each device's node, over those of the study's axes that move a device."""
        case, devices = self.study.case, self.labels["device"]
        moves = {
            path.partition(".")[2].removesuffix(".node"): (dim, values)
            for dim, values, attrs in self.study.coordinates().values()
            for path in attrs.get("parameters", ())
            if path.endswith(".node")
        }
        moved = {moves[device][0] for device in devices if device in moves}
        sizes = dict(zip(self.study.dims, self.study.shape, strict=True))
        dims = [dim for dim in sizes if dim in moved]
        nodes = np.empty([*(sizes[dim] for dim in dims), len(devices)], object)
        for index, device in enumerate(devices):
            dim, values = moves.get(device, (None, np.array(case.devices[device].node, object)))
            nodes[..., index] = values.reshape([-1 if other == dim else 1 for other in dims])
        return (*dims, "device"), nodes


def _described(long_name: str) -> dict[str, str]:
    return {"units": "1", "long_name": long_name}


def _versions() -> dict[str, Any]:
    from importlib.metadata import version

    return {
        "hpf-sweep": hpfkernel.__version__,
        "results": hpfkernel.RESULTS_VERSION,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "xarray", "zarr", "dask")},
    }
