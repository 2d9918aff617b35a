"""Power-quality indices of complex RMS spectra. Everything here is lazy under Dask."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.selection import (
    SPECTRA,
    Orders,
    Quantity,
    grid_dims,
    in_one_chunk,
    labelled,
    make_room,
    phasors,
    quantity_in,
    spectrum_to_sum,
    variable,
    with_dim,
)

# A fundamental this far below the harmonics is the solver's rounding, and THD is undefined.
NEGLIGIBLE = 1e-6
SEQUENCES = ("zero", "positive", "negative")


def subject(array: xr.DataArray) -> str:
    return str(array.name or "spectrum").replace("_", " ")


def units(array: xr.DataArray) -> str:
    return array.attrs.get("units") or SPECTRA.get(str(array.name), "")


def magnitude(results: xr.Dataset, quantity: Quantity) -> xr.DataArray:
    array = phasors(results, quantity)
    return labelled(abs(array), "magnitude", f"{subject(array)} magnitude", units(array))


def angle(results: xr.Dataset, quantity: Quantity) -> xr.DataArray:
    array = phasors(results, quantity)
    degrees = xr.ufuncs.rad2deg(xr.ufuncs.arctan2(array.imag, array.real))
    return labelled(degrees, "angle", f"{subject(array)} angle", "degree")


def per_unit(results: xr.Dataset, quantity: Quantity, base_kva: float | None) -> xr.DataArray:
    array = quantity_in(results, quantity)
    if units(array) == "V":
        base = variable(results, "nominal_voltage")
        base = array.coords.get("nominal_voltage", base)
    elif units(array) == "A" and "device_node" in array.coords:
        if base_kva is None or not 0 < base_kva < np.inf:
            raise InputError("a current in per unit needs base_kva, a three-phase power above 0")
        nominal = variable(results, "nominal_voltage")
        base = 1e3 * base_kva / (3 * _at_devices(nominal, array))
    else:
        raise InputError(f"{subject(array)} has no base; give a voltage or a device's current")
    scaled = array * (1 / base.reset_coords(drop=True))
    return labelled(scaled, str(array.name), subject(array), "p.u.")


def sequence(results: xr.Dataset, quantity: Quantity) -> xr.DataArray:
    array = make_room(phasors(results, quantity), "sequence")
    if not has_three_phases(array):
        raise InputError("sequence components need the phases a, b and c; select all three")
    components = xr.apply_ufunc(
        _fortescue,
        in_one_chunk(array.sel(phase=list("abc")), "phase"),
        input_core_dims=[["phase"]],
        output_core_dims=[["sequence"]],
        dask="parallelized",
        output_dtypes=[complex],
        dask_gufunc_kwargs={"output_sizes": {"sequence": 3}},
    ).assign_coords(sequence=list(SEQUENCES))
    components = components.transpose(*("sequence" if d == "phase" else d for d in array.dims))
    return labelled(components, str(array.name), subject(array), units(array))


def has_three_phases(array: xr.DataArray) -> bool:
    return "phase" in array.dims and set(array["phase"].values) == set("abc")


def _fortescue(abc: np.ndarray) -> np.ndarray:
    return abc @ (np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3)


def vuf(results: xr.Dataset) -> xr.DataArray:
    if "vuf" in results:
        return results["vuf"]
    fundamental = spectrum_to_sum(results, "voltage", [1]).isel(harmonic=0, drop=True)
    size = abs(sequence(results, fundamental))
    negative, positive = (size.sel(sequence=name, drop=True) for name in ("negative", "positive"))
    if "sequence" in fundamental.coords:
        negative, positive = (a.rename(sequence_axis="sequence") for a in (negative, positive))
    return labelled(100 * negative / positive.where(positive > 0), "vuf", "voltage unbalance", "%")


def thd(results: xr.Dataset, quantity: Quantity, orders: Orders) -> xr.DataArray:
    if isinstance(quantity, str) and quantity == "voltage" and orders is None and "thd" in results:
        return results["thd"]  # the solver's, over every order, whichever ones were kept
    array = spectrum_to_sum(results, quantity, None if orders is None else [1, *orders], lowest=1)
    fundamental, distortion = abs(array.sel(harmonic=1, drop=True)), _distortion(array)
    ratio = distortion / fundamental.where(fundamental > NEGLIGIBLE * distortion)
    return labelled(100 * ratio, "thd", f"{subject(array)} THD", "%")


def tdd(
    results: xr.Dataset,
    demand_a: float | Mapping[str, float] | xr.DataArray,
    quantity: Quantity,
    orders: Orders,
) -> xr.DataArray:
    array = spectrum_to_sum(results, quantity, orders, lowest=1)
    if isinstance(demand_a, Mapping):
        places = set(grid_dims(array)) & {"line", "line_end", "connection_point"}
        dim = next((d for d in sorted(places) if d in array.coords), "device")
        names = with_dim(array, dim)[dim].values.tolist()
        for name in demand_a.keys() - names if dim in array.dims else ():
            raise InputError(f"demand_a: no {dim} {name!r} here" + nearest(name, names))
        demand_a = array[dim].copy(
            data=np.reshape([demand_a.get(name, np.nan) for name in names], array[dim].shape)
        )
    demand = demand_a if isinstance(demand_a, xr.DataArray) else xr.DataArray(demand_a)
    if demand.ndim == 0 and demand.chunks is None and demand <= 0:
        raise InputError(f"demand_a must be a current above 0, not {float(demand):g}")
    demand = demand.reset_coords(drop=True)
    ratio = _distortion(array) / demand.where(demand > 0)
    return labelled(100 * ratio, "tdd", "total demand distortion", "%")


def rms(results: xr.Dataset, quantity: Quantity, orders: Orders) -> xr.DataArray:
    array = spectrum_to_sum(results, quantity, orders)
    return labelled(root_sum_square(array), "rms", f"RMS {subject(array)}", units(array))


def root_sum_square(array: xr.DataArray) -> xr.DataArray:
    return (array.real**2 + array.imag**2).sum("harmonic", skipna=False) ** 0.5


def _distortion(array: xr.DataArray) -> xr.DataArray:
    return root_sum_square(array * (array["harmonic"] >= 2))


def power(results: xr.Dataset, orders: Orders) -> xr.Dataset:
    orders = None if orders is None else list(orders)
    current = spectrum_to_sum(results, "current", orders)
    voltage = _at_devices(spectrum_to_sum(results, "voltage", orders), current)
    by_order = current.conj() * voltage
    total = by_order.sum("harmonic", skipna=False)
    apparent = root_sum_square(current) * root_sum_square(voltage)
    distortion = (apparent**2 - abs(total) ** 2).clip(min=0) ** 0.5
    parts = [
        labelled(total.real, "active", "active power injected", "W"),
        labelled(total.imag, "reactive", "reactive power injected (Budeanu)", "var"),
        labelled(distortion, "distortion", "distortion power (Budeanu)", "VA"),
        labelled(apparent, "apparent", "apparent power", "VA"),
    ]
    if 1 in by_order["harmonic"]:
        first = by_order.sel(harmonic=1, drop=True)
        parts += [
            labelled(first.real, "fundamental_active", "active power at order 1", "W"),
            labelled(first.imag, "fundamental_reactive", "reactive power at order 1", "var"),
        ]
    names = [str(part.name) for part in parts]
    return xr.Dataset({part.name: make_room(part, *names) for part in parts})


def _at_devices(by_node: xr.DataArray, by_device: xr.DataArray) -> xr.DataArray:
    """Each device's node's values; NaN for a device whose node is not selected."""
    if "device_node" not in by_device.coords:
        raise InputError("this needs the coordinate 'device_node'; select without drop=True")
    homes = by_device["device_node"].reset_coords(drop=True).compute()
    by_node = with_dim(by_node, "node").drop_duplicates("node")
    position = by_node.get_index("node").get_indexer(homes.values.ravel()).reshape(homes.shape)
    if (position < 0).all():
        raise InputError("none of the selected devices is at a selected node")
    at = xr.Variable(homes.dims, position)
    found = by_node.reset_coords(drop=True).drop_vars("node").isel(node=at)
    found = found.where(at >= 0) if (position < 0).any() else found
    # A sweep that moves a device has a `device_node` for each case.
    return found.assign_coords({dim: homes[dim] for dim in homes.dims if dim in homes.coords})
