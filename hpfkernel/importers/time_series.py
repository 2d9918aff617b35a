"""A model's load shapes as a study over time: a table, and the file that says what it sets."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpfkernel.case import Case
from hpfkernel.files import InputError
from hpfkernel.importers.draft import Draft

MAX_CELLS = 5_000_000  # about what fits the 64 MB of a study's table
_START = np.datetime64("2001-01-01T00:00:00")  # a Monday, in no leap year


@dataclass(frozen=True)
class TimeSeries:
    seconds: np.ndarray
    columns: dict[str, np.ndarray]  # by heading
    paths: dict[str, list[str]]  # what each sets

    @classmethod
    def of(cls, draft: Draft, case: Case) -> Self:
        used = [
            (section, name, draft.shaped[origin])
            for section in ("loads", "generators")
            for name, origin in draft.origins.get(section, {}).items()
            if origin in draft.shaped and name in getattr(case, section)
        ]
        if not used:
            raise InputError("no load or generator has a load shape, so there is no study to write")
        shapes = {use["shape"]: draft.shapes[use["shape"]] for _, _, use in used}
        hours = _hours(list(shapes.values()))
        sampled = {name: _sampled(shape, hours) for name, shape in shapes.items()}
        series, headings = cls(3600 * hours, {}, {}), {}
        for section, name, use in used:
            device, shape = getattr(case, section)[name], use["shape"]
            for key, values in _settings(device, use, shapes[shape], *sampled[shape]):
                if (same := (key, values.tobytes())) not in headings:
                    headings[same] = series._add(
                        shape if key == "scale" else f"{name}_{key}", values
                    )
                series.paths[headings[same]].append(f"{section}.{name}.{key}")
        return series

    def _add(self, name: str, values: np.ndarray) -> str:
        stem = heading = "shape_" + re.sub(r"\W", "_", name, flags=re.ASCII)[:80].removeprefix(
            "shape_"
        )
        count = 1
        while heading in self.columns:
            heading = f"{stem}_{(count := count + 1)}"
        self.columns[heading], self.paths[heading] = values, []
        _check_size(len(values), len(self.columns))
        return heading

    def files(self, study: Path, case: Path) -> dict[Path, str]:
        table = study.with_name(f"{study.stem}.shapes.csv")
        whole = np.round(self.seconds)
        if is_dated := np.abs(self.seconds - whole).max() < 1e-3:
            labels = np.datetime_as_string(_START + whole.astype("timedelta64[s]")).tolist()
        else:
            labels = [f"{seconds:.10g} s" for seconds in self.seconds]
        rows = zip(labels, np.column_stack(list(self.columns.values())).tolist(), strict=True)
        cells = (",".join([label, *(f"{value:.9g}" for value in row)]) for label, row in rows)
        lines = [
            "# The model's load shapes over time.",
            f"case: {json.dumps(Path(os.path.relpath(case, study.parent)).as_posix())}",
            "axes:",
            "  time:",
            f"    table: {json.dumps(table.name)}",
            f"    {'time' if is_dated else 'label'}: time",
            "    decimal: point",
            "    columns:",
            *(f"      {heading}: {json.dumps(paths)}" for heading, paths in self.paths.items()),
        ]
        header = ",".join(["time", *self.columns])
        return {table: "\n".join([header, *cells, ""]), study: "\n".join([*lines, ""])}


def _check_size(rows: float, columns: int) -> None:
    if rows * (columns + 2) > MAX_CELLS:
        raise InputError(
            f"the load shapes need {rows:,.0f} steps of {columns:,} or more columns; the limit "
            f"is {MAX_CELLS:,} cells"
        )


def _hours(shapes: list[dict[str, Any]]) -> np.ndarray:
    """The finest step over the longest shape. A shape's first point ends its first step."""
    times = [
        np.array(shape["hours"] or shape["step_hours"] * np.arange(1, len(shape["p"]) + 1))
        for shape in shapes
    ]
    gaps = np.concatenate([np.diff(each, prepend=0) for each in times])
    step, span = gaps[gaps > 0].min(initial=np.inf), max(each.max(initial=0) for each in times)
    if not span:
        raise InputError("the load shapes have no points in time")
    _check_size(span / step, 1)
    return step * np.arange(1, round(span / step) + 1)


def _sampled(shape: dict[str, Any], hours: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """As OpenDSS reads it: the nearest point, or between listed hours; a short shape repeats."""

    def at(values: list[float]) -> np.ndarray:
        if step := shape["step_hours"]:
            return np.array(values)[(np.round(hours / step).astype(int) - 1) % len(values)]
        last = shape["hours"][-1] or 1
        return np.interp(np.where(hours > last, hours % last, hours), shape["hours"], values)

    return at(shape["p"]), at(shape["q"]) if shape["q"] else None


def _settings(
    device: Any, use: dict[str, Any], shape: dict[str, Any], p: np.ndarray, q: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray]]:
    """The device's `scale` where that can follow the shape, and otherwise its P and Q."""
    kw, kvar, scale = device.p_kw, device.q_kvar or 0.0, device.scale
    if "panel_kw" in use:  # the shape is the irradiance
        panel = use["panel_kw"] * p
        output = np.minimum(panel * use["efficiency"], use["most_kw"]) * (panel >= use["least_kw"])
        yield ("scale", output / kw) if kw > 0 else ("p_kw", output)
    elif shape["is_actual"]:
        reactive = p * (kvar / kw if kw else 0) if q is None else q
        yield from (("p_kw", p / (scale or 1)), ("q_kvar", reactive / (scale or 1)))
    elif q is None and p.min() >= 0:
        yield "scale", scale * p
    else:
        yield "p_kw", kw * p
        yield "q_kvar", kvar * (p if q is None else q)
