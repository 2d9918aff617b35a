"""What harmonics do to equipment: capacitors, transformers and neutrals. All of it is lazy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from hpfkernel.files import InputError
from sweep.analysis.indices import has_three_phases, root_sum_square
from sweep.analysis.parameters import parameter, swept
from sweep.analysis.points import nominal_at
from sweep.analysis.selection import base_case, labelled, spectrum_to_sum, with_dim

_SHAPE = ("phases", "to_phases", "connection", "vector_group")


def capacitors(case: Any) -> list[str]:
    return [name for name, shunt in case.shunts.items() if shunt.given("capacitor_kvar", "c_uf")]


def three_phase_branches(case: Any) -> list[str]:
    return [name for name, branch in case.branches.items() if set(branch.ends[1][1]) >= set("abc")]


def capacitor_duty(results: xr.Dataset) -> xr.Dataset:
    """With i = I / I_rated at order h, the voltage is i / h and the reactive power i² / h."""
    case = base_case(results)
    spectra = _of(results, "current", "device", capacitors(case), "capacitor")
    names = spectra["device"].values.tolist()
    mix = [_branch_currents(results, name, spectra["phase"].values.tolist()) for name in names]
    branches = (spectra.fillna(0).rename(phase="_line") * xr.concat(mix, "device")).sum(
        "_line", skipna=False
    )
    rated = _by_name(names, "device", lambda name: _rated_amperes(results, name))
    share = (abs(branches) * (100 / rated.where(rated > 0))) ** 2
    share = share.where(spectra.notnull().any("phase")).transpose(*spectra.dims)
    order = share["harmonic"]

    def total(array: xr.DataArray) -> xr.DataArray:
        return array.sum("harmonic", skipna=False)

    parts = [
        labelled(total(share) ** 0.5, "current", "RMS current over the rated one", "%"),
        labelled(total(share / order**2) ** 0.5, "voltage", "RMS voltage over the rated one", "%"),
        labelled(total(share / order) / 100, "kvar", "reactive power over the rated one", "%"),
    ]
    return xr.Dataset({part.name: part for part in parts})


def _branch_currents(results: xr.Dataset, name: str, phases: list[str]) -> xr.DataArray:
    """What gives a shunt's branch currents from its line currents; NaN for absent branches."""
    shunt, mix = _fixed(results, "shunts", name), np.full((len(phases),) * 2, np.nan)
    poles = list(shunt.poles)
    if shunt.connection == "delta" and not set(poles) <= set(phases):
        raise InputError(f"the duty of the delta {name} needs all of its phases; select them")
    for row, phase in enumerate(phases):
        if phase in poles[: shunt.branch_count]:
            mix[row] = np.equal(phases, phase)
            if shunt.connection == "delta" and len(poles) == 3:  # like branches: none circulates
                mix[row] = (mix[row] - np.equal(phases, poles[(poles.index(phase) + 1) % 3])) / 3
    return xr.DataArray(mix, {"phase": phases}, ("phase", "_line")).expand_dims(device=[name])


def _rated_amperes(results: xr.Dataset, name: str) -> xr.DataArray:
    """Of one branch's capacitor, at its rated voltage and the fundamental frequency."""
    shunt = _fixed(results, "shunts", name)
    kvar, microfarad, volts = (
        parameter(results, f"shunts.{name}.{key}")
        for key in ("capacitor_kvar", "c_uf", "v_rated_v")
    )
    line = 2 if shunt.node in base_case(results).topology.split_phase else 3**0.5  # over a phase
    between = {"delta": line, "floating_wye": line / 2 if len(shunt.poles) == 2 else 1}
    nominal = nominal_at(results, shunt.node) * between.get(shunt.connection, 1)
    volts = xr.where(volts.isnull(), nominal, volts)
    hertz = swept(results, ["frequency_hz"]).get("frequency_hz", results.attrs["frequency_hz"])
    from_farad = 2e-6 * np.pi * hertz * microfarad * volts
    of_one = xr.where(kvar.isnull(), from_farad, 1e3 * kvar / (shunt.branch_count * volts))
    return of_one * parameter(results, f"shunts.{name}.scale")


def transformer_duty(results: xr.Dataset, eddy_loss_percent: float) -> xr.Dataset:
    """After IEEE C57.110: I²R losses follow i², and the windings' eddy losses i² h²."""
    if not 0 <= eddy_loss_percent < np.inf:
        raise InputError(f"eddy_loss_percent must be a number from 0, not {eddy_loss_percent}")
    case, eddy = base_case(results), eddy_loss_percent / 100
    plain = [n for n, t in case.transformers.items() if not (t.further_windings or t.is_auto)]
    spectra = _of(results, "line_current_to", "line", plain, "transformer of two separate windings")
    names = spectra["line"].values.tolist()
    units = {name: _fixed(results, "transformers", name) for name in names}
    # Triplen currents circle in a delta; an earthed star's lines carry the windings' current.
    ends = {name: "from" if _only_from_is_earthed(unit) else "to" for name, unit in units.items()}
    if "from" in ends.values():
        at_from = xr.DataArray([end == "from" for end in ends.values()], {"line": names})
        spectra = spectra.where(
            ~at_from, _of(results, "line_current", "line", names, "transformer")
        )

    wires = {n: len(set(u.ends[ends[n] == "to"][1]) & set("abc")) for n, u in units.items()}
    count = xr.DataArray(list(wires.values()), {"line": names})

    def rated_amperes(name: str) -> xr.DataArray:
        kva, kv = (
            parameter(results, f"transformers.{name}.{k}") for k in ("s_kva", f"v_{ends[name]}_kv")
        )
        return kva / kv / (3**0.5 if wires[name] == 3 else 1)

    def per_phase(array: xr.DataArray) -> xr.DataArray:
        return array.sum("harmonic", skipna=False).sum("phase", min_count=1) / count

    if not has_three_phases(spectra):
        raise InputError("a transformer's duty needs the phases a, b and c; select all three")
    share = (abs(spectra) / _by_name(names, "line", rated_amperes)) ** 2
    order, total = share["harmonic"], share.sum("harmonic", skipna=False)
    heat = share * ((1 + eddy * order**2) / (1 + eddy))
    watts = _by_name(names, "line", lambda name: _rated_loss(results, name))
    k_factor = (share * order**2).sum("harmonic", skipna=False) / total.where(total > 1e-12)
    parts = [
        labelled(k_factor, "k_factor", "K-factor", "1"),
        labelled(100 * per_phase(heat), "loss", "load loss over the rated one", "%"),
        labelled(per_phase(heat * (order > 1)) * watts, "harmonic_loss", "loss above order 1", "W"),
    ]
    return xr.Dataset({part.name: part for part in parts})


def _only_from_is_earthed(transformer: Any) -> bool:
    group = transformer.group
    return bool(group and "n" in group.from_winding and "n" not in group.to_winding)


def _rated_loss(results: xr.Dataset, name: str) -> xr.DataArray:
    keys = ("s_kva", "r_percent", "load_loss_kw")
    kva, percent, kw = (parameter(results, f"transformers.{name}.{key}") for key in keys)
    return xr.where(kw.isnull(), 10 * kva * percent, 1e3 * kw)


def neutral_current(results: xr.Dataset) -> xr.DataArray:
    names = three_phase_branches(base_case(results))
    spectra = _of(results, "line_current_to", "line", names, "three-phase branch")
    if not has_three_phases(spectra):
        raise InputError("a neutral's current needs the phases a, b and c; select all three")
    amperes = root_sum_square(spectra.sum("phase", skipna=False))
    return labelled(amperes, "neutral_current", "RMS current in neutral and earth", "A")


def _of(results: xr.Dataset, quantity: str, dim: str, names: list[str], what: str) -> xr.DataArray:
    """The spectra of these elements, as far as they are selected, from order 1."""
    if quantity not in results:
        raise InputError(f"this needs {quantity!r} among the study's `store.variables`")
    spectra = with_dim(with_dim(spectrum_to_sum(results, quantity, None, lowest=1), dim), "phase")
    spectra = spectra.drop_duplicates(dim)
    if not (at := np.flatnonzero(spectra[dim].isin(names))).size:
        raise InputError(f"there is no {what} in the case, or among the stored or selected {dim}s")
    return spectra.isel({dim: at})


def _fixed(results: xr.Dataset, section: str, name: str) -> Any:
    """An element whose wiring is the same in every case."""
    for path in swept(results, [f"{section}.{name}.{key}" for key in _SHAPE]):
        raise InputError(f"the duty of {name} is not known, as {path} is swept")
    return getattr(base_case(results), section)[name]


def _by_name(names: list[str], dim: str, make: Callable[[str], xr.DataArray]) -> xr.DataArray:
    parts = [make(name).expand_dims({dim: [name]}) for name in names]
    return xr.concat(parts, dim, coords="minimal", join="exact")
