"""What was studied: the cases, the equipment, the assumptions, and where the numbers came from."""

import hashlib
import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import xarray as xr

from hpfkernel import __version__
from hpfkernel.files.units import split_unit
from sweep.analysis.cells import label_text
from sweep.analysis.findings import Table
from sweep.analysis.selection import base_case
from sweep.analysis.times import shown
from sweep.analysis.verdict import Verdict
from sweep.wording import counted, listed

MAX_ENTRIES = 25  # rows for each section
FEW_ENTRIES = 5  # of a longer one, such as a feeder's lines, as a sample
MAX_ITEMS = 12  # of one list

_NOT_EQUIPMENT = ("nodes", "solver")
_TITLES = {
    "sources": "Supply",
    "connection_points": "Connection points",
    "transformers": "Transformers",
    "shunts": "Capacitors, reactors and filters",
    "generators": "Generators",
    "followers": "Grid-following converters",
    "formers": "Grid-forming converters",
    "loads": "Loads",
    "nortons": "Measured devices",
    "lines": "Lines",
    "switches": "Switches",
}
_TYPES = {"spectra": "Emission spectra", "norton_types": "Types of measured devices"}
_WORDS = {
    "s_sc": "short-circuit power",
    "z_sc": "short-circuit impedance",
    "x_over_r": "X/R",
    "r_over_x": "R/X",
    "s": "rating",
    "p": "power",
    "q": "reactive power",
    "pf": "power factor",
    "v_from": "rated",
    "v_to": "to",
    "v_rated": "rated voltage",
    "scale": "scaled by",
    "uk": "short-circuit voltage",
    "model": "load model",
    "harmonics": "background distortion",
    "short_circuit": "short-circuit current",
    "demand": "maximum demand current",
    "rated": "rated current",
}


def scope(results: xr.Dataset) -> list[tuple[str, str]]:
    case = base_case(results)
    levels = sorted({round(volts * 3**0.5 / 1e3, 2) for volts in case.nominal_voltages.values()})
    size = f"{counted(len(case.node_names), 'node')} and {counted(len(case.devices), 'device')}"
    facts = [
        ("Grid", f"{size} at {listed(f'{kv:g}' for kv in levels)} kV, {case.frequency_hz:g} Hz"),
        ("Harmonics", f"Three-phase, up to order {results.attrs['h_max']}"),
        ("Cases", f"{results['status'].size:,}"),
    ]
    axes = ((name, c) for name, c in results.coords.items() if "axis" in c.attrs)
    return facts + [(f"Axis {name}", _axis_text(results, coordinate)) for name, coordinate in axes]


def _axis_text(results: xr.Dataset, coordinate: xr.DataArray) -> str:
    labels = shown(coordinate)
    some = [label_text(label) for label in (labels if len(labels) <= 6 else labels[[0, -1]])]
    text = ", ".join(some) if len(labels) <= 6 else f"{len(labels):,} values, {' to '.join(some)}"
    units = coordinate.attrs.get("units", "1")
    along = [c for c in results.coords.values() if c.dims == coordinate.dims and c.dims]
    paths = [path for c in along or [coordinate] for path in c.attrs.get("parameters", ())]
    text += "" if units in {"", "1"} else f" {units}"
    return f"{text}; sets {listed(paths, 4) or 'nothing'}"


def equipment_tables(results: xr.Dataset) -> list[Table]:
    """Each section of the case with the data that were given. Like entries share a row."""
    case = base_case(results)
    data = case.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude_none=True)
    sections = [key for key in dict.fromkeys([*_TITLES, *data]) if key not in _NOT_EQUIPMENT]
    tables = []
    for section in (key for key in sections if isinstance(data.get(key), dict) and data[key]):
        names: dict[tuple[str, str], list[str]] = {}
        for name, entry in data[section].items():
            names.setdefault(_described(entry), []).append(name)
        rows = [[listed(alike, 8), *texts] for texts, alike in names.items()]
        headings = ["name", "where", "data"]
        if not any(row[1] for row in rows):
            headings, rows = headings[::2], [row[::2] for row in rows]
        title = (_TITLES | _TYPES).get(section) or section.replace("_", " ").capitalize()
        most = MAX_ENTRIES if len(rows) <= 2 * MAX_ENTRIES else FEW_ENTRIES
        tables.append(Table.plain(title, headings, rows, most))
    return tables


def _described(entry: Any) -> tuple[str, str]:
    if not isinstance(entry, dict):
        return "", _text(entry)
    where = " to ".join(entry[key] for key in ("node", "from", "to") if key in entry)
    return where, _text({k: v for k, v in entry.items() if k not in ("node", "from", "to")})


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if {"order", "percent"} <= value.keys():
            rest = {key: item for key, item in value.items() if key not in ("order", "percent")}
            more = f" ({_text(rest)})" if rest else ""
            return f"order {value['order']}: {value['percent']:g}\u00a0%{more}"
        return ", ".join(_pair(key, item) for key, item in value.items())
    if isinstance(value, list):
        mark = "; " if value and isinstance(value[0], dict | list) else ", "
        more = f" and {len(value) - MAX_ITEMS:,} more" if len(value) > MAX_ITEMS else ""
        return mark.join(map(_text, value[:MAX_ITEMS])) + more
    return label_text(value)


def _pair(key: str, value: Any) -> str:
    stem, unit = split_unit(key)
    words = _WORDS.get(stem) or stem.replace("_", " ")
    if isinstance(value, bool):
        return words if value else f"{'not' if key.startswith(('in_', 'at_')) else 'no'} {words}"
    text = f"({_text(value)})" if isinstance(value, dict | list) else _text(value)
    return f"{words} {text}".strip() + (f"\u00a0{unit.symbol}" if unit else "")


def assumptions(results: xr.Dataset, verdict: Verdict) -> list[str]:
    return [*_of_the_model(results), *verdict.notes]


def _of_the_model(results: xr.Dataset) -> Iterator[str]:
    case = base_case(results)
    yield (
        "Each case is a periodic steady state at whole orders. Interharmonics, flicker, transients "
        "and the ripple of switching are not covered."
    )
    devices = [(name, device) for name, device in case.devices.items() if device.in_service]
    if fixed := [name for name, device in devices if getattr(device, "spectrum", None)]:
        yield (
            f"The emission of {listed(fixed)} follows a fixed spectrum, whatever the voltage's "
            "distortion. Currents add as phasors, at the angles given (0 where none is)."
        )
    if typical := [name for name, kind in case.converter_types.items() if kind.datasheet]:
        yield f"The filter and control of {listed(typical)} are typical designs, not the maker's."
    if fixed and "growth_rate" in results:
        yield f"The stability check knows nothing of the control of {listed(fixed)}."
    if damping := [n for n, d in devices if n in case.loads and d.harmonic_admittance]:
        yield f"At harmonics, the power of {listed(damping)} acts as an impedance, and damps."
    if clean := [name for name, source in case.sources.items() if not source.harmonics]:
        yield f"The supply {listed(clean)} has no background distortion."
    yield "Data that are not listed have their defaults, such as R/X = 0.1 for a supply."
    yield from (f"{warning}." for warning in case.warnings[:MAX_ITEMS])


def provenance(results: xr.Dataset) -> list[tuple[str, str]]:
    facts = [("Store", results.encoding["source"])] if "source" in results.encoding else []
    facts.append(
        ("Case", f"SHA-256 {hashlib.sha256(results.attrs['case'].encode()).hexdigest()[:16]}")
    )
    versions = json.loads(results.attrs.get("versions", "{}"))
    facts.append(("Solved with", ", ".join(f"{name} {v}" for name, v in versions.items())))
    now = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    return [*facts, ("Report written", f"{now} by hpf-sweep {__version__}")]
