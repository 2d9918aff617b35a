"""A frequency scan as a plot, and as a table."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from hpfkernel.files import InputError, require
from sweep.saving import csv_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hpfkernel.impedance import Resonance, Scan

MAX_TRANSFERS_DRAWN = 6
_MAX_LABELS = 12
_ROUNDING_OHM = 1e-9  # as across an ideal source
_MAX_DECADES = 6  # of the magnitude's axis; a former's zero or a lossless peak would take all
_PHASES, _SEQUENCES = ("a", "b", "c"), ("positive", "negative", "zero")


def plot_scan(
    scan: "Scan",
    node: str | None = None,
    *,
    by: str | None = None,
    angle: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw an impedance in ohm over the frequency in Hz, with the resonances marked.

    Args:
        scan: What `hpfkernel.scan` returned.
        node: One of its nodes; by default the driving point.
        by: `sequence` or `phase`; by default by sequence, if the node has any.
        angle: Draw the angle, in degrees, in place of the magnitude.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The matplotlib axes.
    """
    require("matplotlib", "plot")
    from sweep.analysis.plots import style

    curves, driven = scan.curves(node, by), scan.nodes[0]
    if not curves:
        raise InputError(f"nodes {driven} and {node or driven} have no {by or 'phase'} in common")
    ax = style.axes(ax)
    is_driving_point = node is None or str(node) == driven
    marked = [r for r in scan.resonances if is_driving_point and r.component in curves]
    shown = (lambda z: np.angle(z, deg=True)) if angle else np.abs
    for name, curve in curves.items():
        phase = _PHASES[_SEQUENCES.index(name)] if name in _SEQUENCES else name
        colour, own = style.PHASE_COLOURS[phase], [r for r in marked if r.component == name]
        # The curve passes through its resonances, which lie between the scanned frequencies.
        hertz = np.append(scan.frequency_hz, [r.frequency_hz for r in own])
        values, rising = shown(np.append(curve, [r.impedance for r in own])), hertz.argsort()
        label = name if name in _SEQUENCES else f"phase {name}"
        if np.isinf(curve).all():
            label += ": no way to ground"
        elif (np.abs(curve) < _ROUNDING_OHM).all():
            label, values = f"{label}: 0 ohm", np.nan * values
        ax.plot(hertz[rising], values[rising], style.PHASE_DASHES[phase], color=colour, label=label)
    if angle:
        ax.set_yticks([-180, -90, 0, 90, 180])
        ax.set_ylim(-185, 185)
    else:
        _logarithmic(ax, np.abs([*curves.values()]))
        _mark(ax, marked)
    fundamental = scan.case.frequency_hz
    orders = ax.secondary_xaxis(
        "top", (lambda f: np.divide(f, fundamental), lambda h: np.multiply(h, fundamental))
    )
    orders.set_xlabel("harmonic order")
    ax.margins(x=0)
    title = (
        f"Driving-point impedance at {driven}"
        if is_driving_point
        else f"Transfer impedance: voltage at {node} for a current into {driven}"
    )
    return style.finish(ax, title, "frequency (Hz)", "angle (degrees)" if angle else "|Z| (ohm)")


def _logarithmic(ax: "Axes", magnitudes: np.ndarray) -> None:
    if not len(drawn := magnitudes[np.isfinite(magnitudes) & (magnitudes >= _ROUNDING_OHM)]):
        return
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    middle, span = np.median(drawn), 10 ** (_MAX_DECADES / 2)
    ax.set_ylim(max(low, middle / span), min(2 * high, middle * span))


def _mark(ax: "Axes", resonances: list["Resonance"]) -> None:
    low, high = ax.get_ylim()
    for kind, marker in ("parallel", "^"), ("series", "v"):
        if own := [r for r in resonances if r.kind == kind]:
            ohm = np.clip([abs(r.impedance) for r in own], low, high)
            hertz, label = [r.frequency_hz for r in own], f"{kind} resonance"
            ax.plot(hertz, ohm, marker, color="black", markersize=5, label=label, clip_on=False)
    # The largest first; one that would overprint another keeps only its marker.
    left, right = ax.get_xlim()
    placed: list[tuple[float, float]] = []
    for resonance in sorted(resonances, key=lambda r: -abs(r.impedance))[:_MAX_LABELS]:
        ohm, peak = np.clip(abs(resonance.impedance), low, high), resonance.kind == "parallel"
        x, y = resonance.frequency_hz / (right - left), np.log(ohm / low) / np.log(high / low)
        above = y < 0.93 if peak else y < 0.07
        y += 0.04 if above else -0.04
        if all(abs(x - other_x) > 0.09 or abs(y - other_y) > 0.07 for other_x, other_y in placed):
            placed.append((x, y))
            ax.annotate(
                f"{resonance.frequency_hz:.0f} Hz",
                (resonance.frequency_hz, ohm),
                xytext=(0, 5 if above else -6),
                textcoords="offset points",
                ha="center",
                va="bottom" if above else "top",
                fontsize="small",
            )


def scan_figure(scan: "Scan", by: str | None) -> "Figure":
    """The driving point's magnitude and angle, then the magnitude of each transfer impedance."""
    panels = [(scan.nodes[0], False), (scan.nodes[0], True)]
    panels += [(n, False) for n in scan.nodes[1 : 1 + MAX_TRANSFERS_DRAWN] if scan.curves(n, by)]
    size = 8, 3.7 * len(panels)
    figure = require("matplotlib.figure", "plot").Figure(size, dpi=110, layout="constrained")
    for ax, (node, angle) in zip(figure.subplots(len(panels)), panels, strict=True):
        plot_scan(scan, node, by=by, angle=angle, ax=ax)
    return figure


def scan_lines(scan: "Scan") -> Iterator[str]:
    """Tidy CSV: a row for each frequency, node and entry of the two matrices that exists."""
    yield "frequency_hz,order,node,voltage,current,r_ohm,x_ohm,z_ohm,angle_deg\n"
    entries = [*product(_PHASES, repeat=2), *product(_SEQUENCES, repeat=2)]
    nodes = [csv_cell(node) for node in scan.nodes]
    for index, hertz in enumerate(scan.frequency_hz.tolist()):
        both = np.hstack([scan.impedance[index], scan.sequence_impedance[index]]).ravel()
        start = f"{hertz:.12g},{hertz / scan.case.frequency_hz:.12g}"
        for (node, entry), z in zip(product(nodes, entries), both.tolist(), strict=True):
            if not np.isnan(z.real):
                numbers = f"{z.real:.10g},{z.imag:.10g},{abs(z):.10g},{np.angle(z, deg=True):.6f}"
                yield f"{start},{node},{','.join(entry)},{',,inf,' if np.isinf(z) else numbers}\n"
