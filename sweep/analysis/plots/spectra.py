"""One place in one case: its spectrum against the limits, and its waveforms."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpfkernel.files import InputError
from sweep.analysis import indices, waveforms
from sweep.analysis.cells import describe, find_worst, labels_of
from sweep.analysis.criteria import measure
from sweep.analysis.limits import Limits
from sweep.analysis.names import order_of
from sweep.analysis.plots import style
from sweep.analysis.points import ratings
from sweep.analysis.reference import PAIRS, as_judged
from sweep.analysis.selection import (
    OUTCOME_NAMES,
    SPECTRA,
    Orders,
    Outcome,
    grid_dims,
    has_spectrum,
    name_in,
    phasors,
    standing_of,
    with_dim,
    with_spectra,
)
from sweep.analysis.times import shown
from sweep.store.variables import VARIABLES, VOLTAGES

LIMITED = {"voltage": "voltages", "connection_current": "currents"}
MAX_TICKS = 26


def spectrum(results: xr.Dataset, quantity: str, limits: Limits | None, ax: Axes | None) -> Axes:
    if limits is not None and quantity not in LIMITED:
        raise InputError(f"limits apply to {' and '.join(LIMITED)}; plot {quantity} without them")
    place, title = _one_place(results, quantity, limits)
    measured = None if limits is None else measure(place, limits, only=LIMITED[quantity])
    if limits is not None and quantity == "voltage":
        place = as_judged(place, limits).results
    size = with_dim(
        _by_conductor(indices.magnitude(place, quantity), quantity), "harmonic"
    ).compute()
    size = size.sortby("harmonic").transpose("phase", "harmonic")
    label, scale = f"{indices.subject(place[quantity])} ({SPECTRA[quantity]} RMS)", 1.0
    if quantity == "voltage":
        on_nominal = limits.base == "nominal" if limits else 1 not in size["harmonic"]
        if not on_nominal and 1 not in size["harmonic"]:
            raise InputError("these limits are relative to the fundamental; select order 1 too")
        size = 100 * size / (place["nominal_voltage"] if on_nominal else size.sel(harmonic=1))
        label = f"voltage (% of {'nominal' if on_nominal else 'fundamental'})"
    elif limits is not None and limits.currents:
        scale = ratings(place, limits.currents.base, with_ratio=False)["base_a"].item() / 100
        if not limits.currents.harmonics_a and np.isfinite(scale):
            size, label, scale = size / scale, f"current (% of {limits.currents.base} current)", 1.0
    if "phase" in VARIABLES[quantity].dims:  # a phase's fundamental would dwarf the rest
        size = size.sel(harmonic=size["harmonic"] != 1)
    size = size.dropna("phase", how="all")
    size = size.dropna("harmonic", how="all")
    if not size.size:
        raise InputError(f"there are no harmonics to plot at {title}")

    ax = style.axes(ax)
    orders, width = size["harmonic"].values, 0.84 / len(size)
    names = PAIRS if measured and measured.between_phases else {}
    for index, bars in enumerate(size):
        phase, offset = bars["phase"].item(), (index - (len(size) - 1) / 2) * width
        look: dict[str, Any] = {"color": style.PHASE_COLOURS[phase]}
        ax.bar(orders + offset, bars.values, width, label=_named(names.get(phase, phase)), **look)
    if limits is not None and measured is not None:
        marks = {
            order: limit * (scale if measured.unit(str(name)) == "%" else 1)
            for name, limit in measured.limit.isel(node=0).to_series().dropna().items()
            if (order := order_of(str(name)) or order_of(str(name), "i")) in orders
        }
        at, name = np.array(list(marks), dtype=float), style.plain(limits.name)
        ax.hlines(list(marks.values()), at - 0.48, at + 0.48, color="black", label=name)
    ticks = _ticks(orders)
    ax.set_xticks(ticks, [str(order) for order in ticks], fontsize="small")
    ax.margins(x=0.01)
    style.finish(ax, title, "harmonic order", label)
    ax.grid(False, axis="x")
    return ax


def _by_conductor(array: xr.DataArray, quantity: str) -> xr.DataArray:
    if "phase" in VARIABLES[quantity].dims:
        return with_dim(array, "phase")
    return array.drop_vars("phase", errors="ignore").expand_dims(phase=["n"])


def _named(phase: str) -> str:
    return "neutral" if phase == "n" else f"phase {phase}"


def _ticks(orders: np.ndarray) -> np.ndarray:
    """The odd orders, where distortion lies, thinned to those that fit."""
    odd = orders[orders % 2 == 1]
    if len(orders) <= MAX_TICKS // 2 or not len(odd):
        return orders[:: -(-len(orders) // MAX_TICKS)]
    return odd[:: -(-len(odd) // MAX_TICKS)]


def waveform(results: xr.Dataset, quantity: str, orders: Orders, ax: Axes | None) -> Axes:
    place, title = _one_place(results, quantity, None)
    waves = _by_conductor(waveforms.waveform(place, quantity, None, orders), quantity).compute()
    waves = waves.transpose("phase", "cycle").dropna("phase", how="all")
    if not waves.size:
        raise InputError(f"there is no waveform to plot at {title}")
    in_seconds = "time_s" in waves.coords
    time = 1e3 * waves["time_s"].values if in_seconds else waves["cycle"].values
    ax = style.axes(ax)
    for wave in waves:
        phase = wave["phase"].item()
        look: dict[str, Any] = {"color": style.PHASE_COLOURS[phase], "label": _named(phase)}
        ax.plot(time, wave.values, linestyle=style.PHASE_DASHES[phase], **look)
    ax.margins(x=0)
    time_label = "time (ms)" if in_seconds else "time (periods)"
    return style.finish(ax, title, time_label, style.axis_label(waves))


def _one_place(results: xr.Dataset, quantity: str, limits: Limits | None) -> tuple[xr.Dataset, str]:
    """The selection narrowed to its most distorted case and place, and a title that names them."""
    if quantity not in SPECTRA:
        raise InputError(f"plot one of {', '.join(SPECTRA)}, not {quantity!r}")
    array, worst = phasors(results, quantity), "Worst"
    if quantity in VOLTAGES and not has_spectrum(results).all():
        results, worst = with_spectra(results), "Worst stored spectrum"
    dims = [dim for dim in array.dims if dim not in {"phase", "harmonic"}]
    choices = int(np.prod([array.sizes[dim] for dim in dims]))
    if choices == 1:
        place = results.isel(dict.fromkeys(dims, 0))
    else:
        results = results.assign_coords(
            {dim: results[dim] for dim in dims if dim not in results.coords}
        )
        cell = find_worst(results, _distortion(results, quantity, limits))
        place = results.sel(labels_of(cell, dims))
    array = place[quantity]
    own, others = VARIABLES[quantity].dims[0], grid_dims(array)
    axes = [*dims, *(name for name, c in array.coords.items() if "axis" in c.attrs)]
    title = describe(labels_of(array, [own])).replace(f"{own}=", f"{own.replace('_', ' ')} ", 1)
    labels = labels_of(array, [name for name in axes if name not in others])
    if case := describe({name: shown(array[name_in(array, name)])[0] for name in labels}):
        title += f" at {case}"
    if choices > 1:
        title = f"{worst}: {title}"
    if (outcome := int(standing_of(place, array))) != Outcome.COMPLIANT:
        title += f" ({OUTCOME_NAMES[outcome]})"
    return place, title


def _distortion(results: xr.Dataset, quantity: str, limits: Limits | None) -> xr.DataArray:
    if limits is not None:
        usage = measure(results, limits, only=LIMITED[quantity]).limited().usage
        if quantity == "connection_current":
            return usage.rename(node="connection_point")
        names = [name for name in usage["criterion"].values if name == "thd" or order_of(name)]
        if names:
            return usage.sel(criterion=names)
    if quantity == "voltage" and "thd" in results:
        return results["thd"]
    array = with_dim(phasors(results, quantity), "harmonic")
    if "phase" not in VARIABLES[quantity].dims:  # the largest, of the neutrals that there are
        return indices.root_sum_square(array.fillna(0)).where(array.notnull().any("harmonic"))
    harmonics = indices.root_sum_square(array.where(array["harmonic"] != 1).fillna(0))
    return harmonics / results["nominal_voltage"] if quantity == "voltage" else harmonics
