"""Windings, sources, machines and long lines against circuit laws."""

import numpy as np
import pytest

import hpfkernel
from hpfkernel import Case, InputError

TONES = [{"order": 3, "percent": 1}, {"order": 5, "percent": 3}, {"order": 23, "percent": 1}]
OVERHEAD = {"r1_ohm_per_km": 0.05, "r0_ohm_per_km": 0.2, "l1_mh_per_km": 1.2, "l0_mh_per_km": 3.5}
OVERHEAD |= {"c1_nf_per_km": 9.5, "c0_nf_per_km": 6, "g1_us_per_km": 0.1, "g0_us_per_km": 0.05}


def grid(source=(), **sections):
    own = {"node": "grid", "z_sc_ohm": 2, "harmonics": TONES, **dict(source)}
    return Case.from_dict({"v_ll_kv": 20, "sources": {"grid": own}, **sections})


def solved(case, **options):
    solution = hpfkernel.solve(case, **options)
    assert solution.converged, solution.reason
    return solution


def at(solution, node):
    return solution.voltage[solution.nodes.index(node)]


def through(solution, device):
    return solution.current[solution.devices.index(device)]


def test_a_distributed_line_is_the_limit_of_many_sections():
    def line(count, **keys):
        nodes = ["grid", *map(str, range(1, count)), "end"]
        piece = {"type": "t", "length_m": 150e3 / count}
        lines = {str(k): piece | {"from": nodes[k], "to": nodes[k + 1]} for k in range(count)}
        load = {"node": "end", "phases": "a", "p_kw": 300}
        return grid(line_types={"t": OVERHEAD | keys}, lines=lines, loads={"x": load})

    exact = at(solved(line(1, distributed=True)), "end")
    coarse, fine = (at(solved(line(count)), "end") for count in (200, 400))
    np.testing.assert_allclose((4 * fine - coarse) / 3, exact, atol=1e-3)  # Richardson's
    assert abs(at(solved(line(1)), "end") - exact).max() > 50
    assert "distributed: true" in line(1).warnings[0]
    assert not line(1, distributed=True).warnings and not line(200).warnings
    lengths = hpfkernel.BatchSolver(line(1, distributed=True)).solve(
        {"lines.0.length_m": [9, 150e3]}
    )
    np.testing.assert_allclose(lengths.voltage[1, 0], exact, atol=1e-5)


def test_a_series_capacitor_drops_its_reactance():
    bank = {"from": "grid", "to": "end", "x_ohm": 8, "r_ohm": 0.1}
    solution = solved(
        grid(series_capacitors={"c": bank}, loads={"x": {"node": "end", "p_kw": 4e3}})
    )
    for order in (1, 5):
        drop = (at(solution, "grid") - at(solution, "end"))[:, order]
        np.testing.assert_allclose(drop, -through(solution, "x")[:, order] * (0.1 - 8j / order))


def test_a_floating_star_point_moves_as_millman_says():
    load = {"node": "grid", "p_kw": 900, "weights": [0.5, 0.3, 0.2], "connection": "floating_wye"}
    solution = solved(grid(loads={"x": load, "y": load | {"weights": None}}))
    volts, shares = at(solution, "grid"), np.array([[0.5], [0.3], [0.2]])
    expected = (volts - (shares * volts).sum(axis=0)) * shares * 900e3 / (20e3**2 / 3)
    np.testing.assert_allclose(-through(solution, "x"), expected, atol=1e-8)


def test_each_sequence_meets_its_own_impedance():
    load = {"node": "grid", "phases": "ab", "connection": "delta", "p_kw": 4e3}
    source = {"z2_ohm": 5, "r2_over_x2": 0.75, "connection": "floating_wye", "harmonics": TONES[1:]}
    solution = solved(grid(source, loads={"x": load}))
    backward = np.exp(-2j * np.pi / 3 * np.arange(3)) / 3
    ohm = -(backward @ at(solution, "grid")[:, 1]) / (backward @ through(solution, "grid")[:, 1])
    assert ohm == pytest.approx(3 + 4j)
    earthed = solved(grid(source, shunts={"f": {"node": "grid", "phases": "a", "r_ohm": 1}}))
    np.testing.assert_allclose(abs(at(earthed, "grid")[:, 1]), [0, 20e3, 20e3], atol=1e-4)


@pytest.mark.parametrize("core_share", [1.0, 0.5])
def test_three_windings_are_three_legs_of_a_star(core_share):
    """Legs of 0.3 + 4j, 0.2 + 2j and 0.5 + 6j percent, built from units of two windings."""
    core = {"iron_loss_percent": 0.5, "magnetising_percent": 3}
    loads = {n: {"node": n, "phases": "ab", "connection": "delta", "p_kw": 300} for n in ("b", "c")}

    def unit(near, far, kvs, r, x, group, **keys):
        rating = {"s_kva": 1e3, "v_from_kv": kvs[0], "v_to_kv": kvs[1], "vector_group": group}
        return {"from": near, "to": far, "r_percent": r, "x_percent": x, **rating, **keys}

    third = {"node": "c", "v_kv": 6, "vector_group": "d5", "r_percent": [0.8, 0.7]}
    further = {"further_windings": [third | {"x_percent": [10, 8]}], "core_share": core_share}
    whole = {"t": unit("grid", "b", (20, 10), 0.5, 6, "YNyn0", **core, **further)}
    legs = {
        "1": unit("grid", "star", (20, 20), 0.3, 4, "YNyn0", **core, from_share=core_share),
        "2": unit("star", "b", (20, 10), 0.2, 2, "YNyn0"),
        "3": unit("star", "c", (20, 6), 0.5, 6, "YNd5"),
    }
    loads["b"] |= {"phases": "a", "connection": "wye"}
    ours, theirs = (solved(grid(transformers=each, loads=loads)) for each in (whole, legs))
    np.testing.assert_allclose(ours.voltage, theirs.voltage[:3], atol=1e-5)


def test_an_autotransformer_has_one_star_point():
    unit = {"from": "grid", "to": "low", "to_phases": "abcn", "s_kva": 1e3, "vector_group": "YNa0"}
    unit |= {"v_from_kv": 20, "v_to_kv": 5, "r_percent": 0.5, "x_percent": 5}
    earth = {"node": "low", "phases": "n", "r_ohm": 3}
    load = {"node": "low", "phases": "ag", "p_kw": 200}
    solution = solved(grid(transformers={"t": unit}, shunts={"e": earth}, loads={"x": load}))
    common = through(solution, "x")[0] * (1 - 5 / 20)  # the series winding brings the rest
    np.testing.assert_allclose(solution.neutral_voltage[1], 3 * common, atol=1e-6)


def test_a_centre_tap_rates_a_load_across_both_halves(tmp_path):
    half = {"node": "x", "phases": "gb", "v_kv": 0.12, "r_percent": [0, 0], "x_percent": [1e-4] * 2}
    unit = {"from": "grid", "phases": "a", "to": "x", "s_kva": 25, "v_from_kv": 20 / 3**0.5}
    unit |= {"v_to_kv": 0.12, "r_percent": 0, "x_percent": 1e-4, "further_windings": [half]}
    load = {"node": "x", "phases": "ab", "connection": "delta", "p_kw": 2.4}
    case = grid(transformers={str(k): unit for k in range(101)}, loads={"x": load})
    assert abs(through(solved(case), "x")[0, 1]) == pytest.approx(10, rel=1e-4)
    *tables, file = hpfkernel.write_case(case, tmp_path / "case.yaml")
    assert len(tables) == 1 and hpfkernel.load_case(file).to_dict() == case.to_dict()


def test_a_machine_is_its_t_circuit():
    machine = {"node": "grid", "rated_kva": 2e3, "p_kw": 1500, "rs_pu": 0.02, "xm_pu": 3}
    tones = [{"order": 1, "percent": 3, "sequence": "negative"}, *TONES]
    case = grid({"harmonics": tones}, induction_machines={"m": machine})
    solution = solved(case)
    volts, amperes = at(solution, "grid"), -through(solution, "m")
    assert (volts[:, 1] @ amperes[:, 1].conj()).real == pytest.approx(1500e3)
    assert abs(amperes[:, 3]).max() < 1e-9
    fixed = solved(
        case.with_values({"induction_machines.m.p_kw": None, "induction_machines.m.slip": 0.01})
    )
    rotor = 0.01 / (1 + 0.99 / 5) + 0.5j
    ohm = 200 * (0.02 + 0.5j + 15j * rotor / (15j + rotor))
    np.testing.assert_allclose(-at(fixed, "grid")[:, 5] / through(fixed, "m")[:, 5], ohm)
    assert not hpfkernel.solve(case.with_values({"sources.grid.v_pu": 0.3})).converged


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"source": {"phases": "a", "z0_ohm": 1}}, "no zero sequence"),
        (
            {"induction_machines": {"m": {"node": "grid", "rated_kva": 1, "p_kw": 9}}},
            "more than it",
        ),
        ({"series_capacitors": {"c": {"from": "grid", "to": "b"}}}, "either c_uf or x_ohm"),
        ({"switches": {"s": {"from": "grid", "to": "b", "to_phases": "aab"}}}, "distinct"),
    ],
)
def test_faults_are_named(sections, cause):
    with pytest.raises(InputError, match=cause):
        grid(**sections)
