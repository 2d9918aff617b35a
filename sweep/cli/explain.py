"""`hpf explain`: who causes a harmonic, in a case or in a store."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.check import limits_option
from sweep.cli.output import plot_option, save_plot, say, table

if TYPE_CHECKING:
    from hpfkernel import Explanation


@click.command("explain")
@click.argument("source", metavar="CASE|STORE")
@click.option("--node", help="Explain this node's voltage.")
@click.option("--point", help="Explain this connection point's current.")
@click.option("--order", type=click.IntRange(min=0), help="By default the worst, or the largest.")
@click.option(
    "--phase", help="a, b, c, or two for the voltage between them. By default the worst, or a."
)
@click.option(
    "--at", multiple=True, metavar="AXIS=LABEL", help="Of a store: this label of an axis."
)
@limits_option
@click.option(
    "--top", type=click.IntRange(min=1), default=8, show_default=True, help="Rows a table."
)
@plot_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def command(
    source: str,
    at: tuple[str, ...],
    limits: str,
    top: int,
    plot: Path | None,
    as_json: bool,
    **wanted: Any,
) -> None:
    """Each device's contribution to a harmonic, the nearest resonance, and what changes it most.

    On a store with no further arguments, it explains the worst breach of the limits.
    """
    import hpfkernel

    if Path(source).is_file() or Path(source).suffix.lower() in (".yaml", ".yml", ".json"):
        if at or (wanted["node"] is None) == (wanted["point"] is None):
            raise click.UsageError("a case takes either --node or --point, and no --at")
        wanted["phase"] = wanted["phase"] or "a"
        found = hpfkernel.explain(hpfkernel.load_case(source), **wanted)
    else:
        from sweep.analysis.accessor import Analysis
        from sweep.store import open_results

        results = open_results(source)
        found = Analysis(results).explain(
            **wanted, limits=limits, at=dict(_label(results, x) for x in at)
        )
    say(json.dumps(_facts(found, top), indent=2) if as_json else _text(found, top))
    if plot:
        from sweep.explanations import plot_explanation

        save_plot(plot, lambda ax: plot_explanation(found, ax=ax), quiet=as_json)


def _label(results: Any, given: str) -> tuple[str, Any]:
    """As the label is printed, or as its number."""
    from hpfkernel.files import InputError, nearest
    from sweep.analysis.cells import label_text

    axis, _, text = given.partition("=")
    if axis not in (axes := results["status"].dims):
        raise InputError(f"--at {given}: no axis {axis!r}{nearest(axis, axes)}")
    labels = {form(label): label for label in results[axis].values for form in (label_text, str)}
    if text not in labels:
        raise InputError(f"--at {given}: {axis} has no label {text!r}{nearest(text, labels)}")
    return axis, labels[text]


def _facts(found: "Explanation", top: int) -> dict[str, Any]:
    resonance = found.resonance and {
        "frequency_hz": found.resonance.frequency_hz,
        "order": found.resonance.order,
        "component": found.resonance.component,
        "impedance_ohm": abs(found.resonance.impedance),
        "inductive": found.inductive,
        "capacitive": found.capacitive,
    }
    return {
        "subject": found.subject,
        "order": found.order,
        found.quantity: [found.value.real, found.value.imag],
        "contributions": {name: [x.real, x.imag] for name, x in found.contributions.items()},
        "background": found.background,
        "summation": {"exponent": found.exponent, "value": found.summation},
        "resonance": resonance,
        "scanned_orders": found.scanned_orders,
        "sensitivities": dict(list(found.sensitivities.items())[:top]),
    }


def _text(found: "Explanation", top: int) -> str:
    unit, (low, high) = found.unit, found.scanned_orders
    lines = [
        f"Contributions to {found.subject}",
        table(found.rows(top)),
        f"\nWith unknown angles (IEC 61000-3-6, exponent {found.exponent:g}): "
        f"{found.summation:.4g} {unit}",
    ]
    if (near := found.resonance) is None:
        lines.append(f"No parallel resonance between orders {low:g} and {high:g}.")
    else:
        lines.append(
            f"Nearest parallel resonance: order {near.order:.2f} ({near.frequency_hz:.0f} Hz), "
            f"{abs(near.impedance):.3g} ohm, {near.component}"
        )
        for side, shares in (("inductance", found.inductive), ("capacitance", found.capacitive)):
            listed = (f"{name} {100 * share:.0f} %" for name, share in list(shares.items())[:top])
            lines.append(f"  its {side}: {', '.join(listed)}")
    if changes := [[path, f"{x:+.3g}"] for path, x in list(found.sensitivities.items())[:top]]:
        lines += ["", table([["most sensitive to", f"{unit} for +1 %"], *changes])]
    return "\n".join(lines)
