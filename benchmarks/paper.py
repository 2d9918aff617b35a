"""Repeat the experiments of Becker et al. (2022), and write them into docs/methods/validation.md.

Each experiment returns the text that stands between its two marks on the page.
"""

import argparse
import csv
import platform
import re
import time
from pathlib import Path

import numpy as np
import scipy
from matplotlib.figure import Figure
from scipy.special import iv
from threadpoolctl import threadpool_limits

import hpfkernel
from hpfkernel.dynamics.simulation import simulate
from hpfkernel.elements.stamp import SEQUENCES
from sweep.analysis.plots.style import BLUE, GREEN, ORANGE, VERMILION, finish

ROOT = Path(__file__).parents[1]
VOLTS, AMPERES = 230.0, 10e3 / 230  # the paper's bases
LAWS = ("taylor2", "reciprocal", "instantaneous")
UNTRUNCATED = 49

# The paper's figures: worst errors as (p.u., its order, degrees, its order), and seconds.
PRINTED_ERRORS = {
    ("single_former", "voltage"): (3.01e-5, 5, 0.06, 5),
    ("single_follower", "current"): (4.95e-4, 7, 0.46, 25),
    ("cigre_lv", "voltage"): (6.33e-5, 19, 0.37, 23),
    ("cigre_lv", "current"): (1.33e-3, 1, 0.87, 25),
}
PRINTED_SOLVE_S = ("1.75 ± 0.03", "3.97 ± 0.07", "5.30 ± 0.08", "6.52 ± 0.10")
PRINTED_SIMULATION_S = (28.33, 30.36, 31.28, 33.39)


def load(name, law="reciprocal", **values):
    case = hpfkernel.load_case(ROOT / "configs" / f"{name}.yaml")
    return case.with_values({"converter_types.*.reference": law, **values})


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def panels(rows, columns):
    figure = Figure((4.8 * columns, 3.5 * rows), dpi=90, layout="constrained")
    return figure, figure.subplots(rows, columns)


def comparisons(name):
    """The case against its simulation: as the paper compares them, then with the exact law."""
    if not load(name).followers:
        return {"h_max 25": hpfkernel.validate(load(name))}
    return {
        "taylor2, h_max 25": hpfkernel.validate(load(name, "taylor2"), exact_reciprocal=True),
        "reciprocal, h_max 25": hpfkernel.validate(load(name)),
        f"reciprocal, h_max {UNTRUNCATED}": hpfkernel.validate(load(name), h_max=UNTRUNCATED),
    }


def errors_by_order(check, quantity, place=slice(None)):
    errors = (getattr(check.errors, f"{quantity}_{unit}")[place] for unit in ("pu", "deg"))
    return [np.fmax.reduce(np.atleast_2d(error), axis=0) for error in errors]


def error_rows(subject, printed, checks, quantity, place=slice(None)):
    def cells(*worst):
        return f"{worst[0]:.2e} ({worst[1]})", f"{worst[2]:.2g} ({worst[3]})"

    rows = [[subject, "paper", *cells(*printed)]]
    for label, check in checks.items():
        size, angle = errors_by_order(check, quantity, place)
        worst = np.nanmax(size), np.nanargmax(size), np.nanmax(angle), np.nanargmax(angle)
        rows.append(["", label, *cells(*worst)])
    return rows


def draw_errors(ax, checks, quantity, place, column, printed, title):
    for (label, check), colour, marker in zip(
        checks.items(), (BLUE, ORANGE, GREEN), "osv", strict=False
    ):
        error = errors_by_order(check, quantity, place)[column]
        ax.semilogy(range(1, len(error), 2), error[1::2], marker, color=colour, label=label, ms=4)
    ax.axhline(printed[2 * column], color=VERMILION, linestyle="--", label="the paper's worst")
    finish(ax, title, "harmonic order", ("magnitude error (p.u.)", "angle error (degrees)")[column])
    ax.get_legend().remove()


ERROR_HEADER = ["quantity", "comparison", "magnitude, p.u. (order)", "angle, degrees (order)"]


def single_converters(options):
    figure, axes = panels(2, 2)
    rows = []
    for (left, right), (name, quantity), place, base in zip(
        axes, list(PRINTED_ERRORS)[:2], (0, 1), (VOLTS, AMPERES), strict=True
    ):
        checks, printed = comparisons(name), PRINTED_ERRORS[name, quantity]
        subject = f"{name.removeprefix('single_')}'s {quantity}"
        rows += error_rows(subject, printed, checks, quantity, place)
        first = next(iter(checks.values()))
        solved, simulated = (
            abs(getattr(result, quantity)[place, 0, 1:26:2]) / base
            for result in (first.solution, first.simulation)
        )
        left.bar(range(1, 26, 2), solved, 1.2, color=BLUE, label="power flow", log=True)
        left.plot(range(1, 26, 2), simulated, "x", color="black", label="time domain")
        left.set_ylim(1e-4, 3)
        finish(left, f"The {subject}, phase a", "harmonic order", "magnitude (p.u.)")
        draw_errors(right, checks, quantity, place, 0, printed, "Its error")
        right.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False, fontsize="small"
        )
    figure.savefig(options.docs / "images" / "paper_converters.png")
    return table(ERROR_HEADER, rows)


def system_errors(options):
    figure, axes = panels(2, 2)
    checks, rows = comparisons("cigre_lv"), []
    for pair, quantity, places in zip(
        axes.T, ("voltage", "current"), ("nodes", "devices"), strict=True
    ):
        printed = PRINTED_ERRORS["cigre_lv", quantity]
        rows += error_rows(quantity, printed, checks, quantity)
        for column, ax in enumerate(pair):
            title = f"{quantity.capitalize()}, worst of all {places}"
            draw_errors(ax, checks, quantity, slice(None), column, printed, title)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(options.docs / "images" / "paper_system.png")
    return table(ERROR_HEADER, rows)


def two_methods(options):
    rows = []
    for law in LAWS:
        tuned, paper = (
            hpfkernel.solve(load("cigre_lv", law, solver={"method": method, "tolerance": 1e-12}))
            for method in ("auto", "toeplitz")
        )
        voltage = abs(tuned.voltage - paper.voltage).max() / VOLTS
        current = abs(tuned.current - paper.current).max() / AMPERES
        rows.append([f"`{law}`", f"{voltage:.1e}", f"{current:.1e}"])
    return table(["law", "voltage, p.u.", "current, p.u."], rows)


def sequence_ratios(options):
    solution = hpfkernel.solve(load("cigre_lv", "taylor2"))
    device_nodes = [device.node for device in solution.case.devices.values()]
    with (ROOT / "tests" / "data" / "paper_sequence_ratios.csv").open() as file:
        printed = {node: np.array(row, float) for node, *row in list(csv.reader(file))[1:]}
    rows, gaps = [], []
    for node, theirs in printed.items():
        voltage = solution.voltage[solution.nodes.index(node), :, 1]
        current = solution.current[device_nodes.index(node), :, 1]
        sizes = abs(np.array([voltage, current]) @ SEQUENCES.T)
        ours = (100 * sizes[:, 1:] / sizes[:, :1]).ravel()
        rows.append([node, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, theirs, strict=True))])
        gaps.append(abs(ours - theirs))
    rows.append(["largest gap", *(f"{gap:.2f}" for gap in np.max(gaps, axis=0))])
    return table(["node", "V− / V+", "V0 / V+", "I− / I+", "I0 / I+"], rows)  # noqa: RUF001


def random_starts(options):
    def spectra(rng, count, base):
        shape = count, 3, 26
        parts = rng.uniform(0, 10, shape) * np.exp(2j * np.pi * rng.random(shape))
        return base * np.sqrt(3) * SEQUENCES.conj().T @ parts * (np.arange(26) > 0)

    rows = [["paper", "not stated", "all", 0, 0, ""]]
    for law in LAWS:
        case, rng = load("cigre_lv", law), np.random.default_rng(2022)
        expected = hpfkernel.solve(case)
        counts, steps = dict.fromkeys(("same", "other", "diverged"), 0), []
        for _ in range(options.starts):
            nodes, devices = len(expected.nodes), len(expected.devices)
            start = spectra(rng, nodes, VOLTS), spectra(rng, devices, AMPERES)
            result = hpfkernel.solve(case, start=start)
            gap = abs(result.voltage - expected.voltage).max() / VOLTS
            counts["diverged" if not result.converged else "other" if gap > 1e-7 else "same"] += 1
            steps.append(result.iterations)
        rows.append(
            [f"`{law}`", options.starts, *counts.values(), f"{np.median(steps):g}, {max(steps)}"]
        )
    outcomes = ["the solution", "another solution", "diverged"]
    return table(["law", "starts", *outcomes, "steps: median, most"], rows)


def milliseconds(cases, method, repeats):
    """Whole solves with nothing kept. The cases take turns, so a drifting machine favours none."""

    def once(case):
        case.cache.clear()
        started = time.perf_counter()
        solution = hpfkernel.solve(case)
        assert solution.converged, solution.reason
        return 1e3 * (time.perf_counter() - started)

    cases = [case.with_values({"solver.method": method}) for case in cases]
    times = [list(map(once, cases)) for _ in range(repeats + 1)][1:]  # the first round imports
    return list(zip(np.mean(times, axis=0), np.std(times, axis=0), strict=True))


def with_followers(count):
    """The followers at N15 to N17 give way to balanced impedances of their power."""
    data = load("cigre_lv", "taylor2").to_dict()
    for name in list(data["followers"])[count:]:
        gone = data["followers"].pop(name)
        data["loads"][name] = {
            "node": gone["node"],
            "p_kw": -gone["p_kw"],
            "q_kvar": -gone["q_kvar"],
        }
    return hpfkernel.Case.from_dict(data)


def timings(options):
    def shown(times):
        return [f"{mean:.1f} ± {spread:.1f} ms" for mean, spread in times]

    counts, orders = range(1, 5), range(11, 26, 2)
    figure, axes = panels(1, 2)
    rows, order_rows = [["paper, power flow", *(f"{s} s" for s in PRINTED_SOLVE_S)]], []
    for method, colour in ("toeplitz", BLUE), ("auto", ORANGE):
        lower = (load("cigre_lv", "taylor2", h_max=h_max) for h_max in orders[:-1])
        times = milliseconds([*map(with_followers, counts), *lower], method, options.repeats)
        by_count, by_order = times[: len(counts)], [*times[len(counts) :], times[len(counts) - 1]]
        rows.append([f"`{method}`", *shown(by_count)])
        order_rows.append([f"`{method}`, ms", *(f"{mean:.1f}" for mean, _ in by_order)])
        for ax, x, times in zip(axes, (counts, orders), (by_count, by_order), strict=True):
            ax.errorbar(x, *np.transpose(times), color=colour, marker="o", label=method)
            ax.set_xticks(x)
    for ax, title, label in zip(
        axes, ("h_max 25", "Four followers"), ("followers", "h_max"), strict=True
    ):
        ax.set_ylim(bottom=0)
        finish(ax, title, label, "time of one solve (ms)")
    figure.savefig(options.docs / "images" / "paper_timing.png")
    simulated = []
    for count in counts:
        case, started = with_followers(count), time.perf_counter()
        simulate(case)
        simulated.append(f"{time.perf_counter() - started:.2f} s")
    rows += [["paper, time domain", *(f"{s} s" for s in PRINTED_SIMULATION_S)]]
    rows += [["time domain", *simulated]]
    by_count, by_order = table(["followers", *counts], rows), table(["h_max", *orders], order_rows)
    method = f"Mean and standard deviation of {options.repeats} solves on {machine()}."
    return f"{method}\n\n{by_count}\n\n{by_order}"


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        f"one core of {model[1] if model else platform.processor() or platform.machine()}, with "
        f"Python {platform.python_version()}, NumPy {np.__version__} and SciPy {scipy.__version__}"
    )


def skin_effect(ohm_per_km, hertz):
    """What a solid round conductor gains over 50 Hz, in ohm and in mH per km."""

    def own(frequency):
        x = np.sqrt(8e-4j * np.pi * frequency / ohm_per_km)  # sqrt(j w mu0 / (pi R))
        impedance = ohm_per_km * x / 2 * iv(0, x) / iv(1, x)
        return np.array([impedance.real, 1e3 * impedance.imag / (2 * np.pi * frequency)])

    return own(hertz) - own(50)


def with_tabulated_lines(case):
    data = case.to_dict()
    for cable in data["line_types"].values():
        keys = "r1_ohm_per_km", "l1_mh_per_km", "r0_ohm_per_km", "l0_mh_per_km"
        printed, cable["over_frequency"] = np.array([cable.pop(key) for key in keys]), []
        for hertz in range(50, 1251, 50):
            phase, neutral = (
                skin_effect(r, hertz) for r in (printed[0], (printed[2] - printed[0]) / 3)
            )
            values = (printed + np.concatenate([phase, phase + 3 * neutral])).tolist()
            cable["over_frequency"].append(dict(zip(keys, values, strict=True), frequency_hz=hertz))
    return hpfkernel.Case.from_dict(data)


def frequency_dependent_lines(options):
    case = load("cigre_lv", "taylor2")
    constant, varying = hpfkernel.solve(case), hpfkernel.solve(with_tabulated_lines(case))
    cables = [
        [name, f"{row.frequency_hz:g}"]
        + [
            f"{v:.3f}"
            for v in (row.r1_ohm_per_km, row.l1_mh_per_km, row.r0_ohm_per_km, row.l0_mh_per_km)
        ]
        for name, cable in varying.case.line_types.items()
        for row in cable.over_frequency[::12]
    ]
    figure, axes = panels(2, 3)
    figure.set_figwidth(11)
    rows, orders = [], np.arange(3, 26, 2)
    for pair, device in zip(axes.T, ("substation", "pq15", "vf18"), strict=True):
        node = case.devices[device].node
        places = constant.nodes.index(node), constant.devices.index(device)
        rows.append([node, " → ".join(f"{s.thd[places[0], 0]:.2f}" for s in (constant, varying))])
        for ax, quantity, place, base in zip(
            pair, ("voltage", "current"), places, (VOLTS, AMPERES), strict=True
        ):
            before, after = (
                abs(getattr(s, quantity)[place, 0]) / base for s in (constant, varying)
            )
            ax.bar(orders - 0.35, before[orders], 0.7, color=BLUE, label="constant")
            ax.bar(orders + 0.35, after[orders], 0.7, color=ORANGE, label="frequency-dependent")
            title = f"Voltage at {node}" if quantity == "voltage" else f"Current of {device}"
            finish(ax, f"{title}, phase a", "harmonic order", "magnitude (p.u.)")
            order = abs(after - before).argmax()
            rows[-1].append(f"{before[order]:.4f} → {after[order]:.4f} ({order})")
    figure.savefig(options.docs / "images" / "paper_lines.png")
    changes = ["THD, %", "voltage that moves most, p.u. (order)", "current likewise"]
    header = ["type", "Hz", "R1, ohm/km", "L1, mH/km", "R0, ohm/km", "L0, mH/km"]
    return f"{table(header, cables)}\n\n{table(['node, phase a', *changes], rows)}"


EXPERIMENTS = (
    single_converters,
    system_errors,
    two_methods,
    sequence_ratios,
    random_starts,
    timings,
    frequency_dependent_lines,
)


def main():
    names = {experiment.__name__: experiment for experiment in EXPERIMENTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=list(names))
    parser.add_argument("--starts", type=int, default=50, help="random starts for each law")
    parser.add_argument("--repeats", type=int, default=50, help="timed solves of each case")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="where to write")
    options = parser.parse_args()
    if min(options.starts, options.repeats) < 1:
        parser.error("--starts and --repeats must be at least 1")
    target = options.docs / "methods" / "validation.md"
    page = (target if target.exists() else ROOT / "docs/methods" / target.name).read_text("utf-8")
    (options.docs / "images").mkdir(parents=True, exist_ok=True)
    target.parent.mkdir(exist_ok=True)
    for name in options.only:
        with threadpool_limits(1):
            text = names[name](options)
        print(f"\n{name}\n\n{text}", flush=True)
        before, opening, rest = page.partition(f"<!-- {name} -->\n")
        page = f"{before}{opening}{text}\n\n{rest[rest.index('<!-- end -->') :]}"
        target.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
