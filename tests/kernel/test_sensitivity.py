"""The adjoint against Ohm's law, and against differences of whole solves."""

import numpy as np
import pytest
from grids import CONFIGS, benchmark, random_case

import hpfkernel
from hpfkernel import Case, InputError, sensitivity, solve
from hpfkernel.analyses.variations import find_numbers


def result(case, node=None, device=None, line=None, order=None, phase="a"):
    found, phase = solve(case, line_currents=True), "abc".index(phase)
    if node is not None:
        at = found.nodes.index(node)
        return found.thd[at, phase] if order is None else found.voltage[at, phase, order]
    if device is not None:
        return found.current[found.devices.index(device), phase, order]
    return found.line_current[list(case.branches).index(line), phase, order]


def assert_as_differences(case, paths, **output):
    case = case.with_values({"solver.tolerance": 1e-12})
    found = sensitivity(case, paths, **output)
    assert found.value == pytest.approx(result(case, **output), rel=1e-9)
    moved = 0
    for path, derivative in found.derivatives.items():
        value = found.numbers[path]
        step = 1e-4 * (abs(value) or 1e-2)
        above, below = (
            result(case.with_values({path: value + s}), **output) for s in (step, -step)
        )
        expected = (above - below) / (2 * step)
        noise = 1e-9 * max(abs(found.value), 1) / step
        assert derivative == pytest.approx(expected, rel=1e-5, abs=noise), path
        moved += abs(expected) > 100 * noise
    assert moved > len(found.derivatives) / 3


def test_a_divider():
    case = Case(
        v_ln_v=230,
        sources={"grid": {"node": "n", "z_sc_ohm": 1, "r_over_x": 0}},
        shunts={"r": {"node": "n", "r_ohm": 10}},
    )
    paths = ["shunts.r.r_ohm", "sources.grid.z_sc_ohm", "sources.grid.r_over_x", "v_ln_v"]
    found = sensitivity(case, paths, node="n", order=1)
    expected = np.array([230j, -2300j, -2300, 10 * (10 + 1j)]) / (10 + 1j) ** 2
    np.testing.assert_allclose(list(found.derivatives.values()), expected, rtol=1e-6)
    assert found.of_magnitude["v_ln_v"] == pytest.approx(10 / np.sqrt(101))
    assert next(iter(found.ranked())) == "v_ln_v" and "v_ln_v" in found._repr_html_()


def some_numbers(case, count, seed=0):
    """Not those at a bound, where a central difference has no case."""
    paths = [p.path for p in find_numbers(case, None) if p.in_bounds(np.array(1.001 * p.value))]
    return np.random.default_rng(seed).choice(paths, min(count, len(paths)), replace=False).tolist()


@pytest.mark.parametrize(
    "output",
    [
        {"node": "N15"},
        {"node": "N17", "order": 7, "phase": "b"},
        {"device": "pq15", "order": 5},
        {"device": "vf18", "order": 1, "phase": "c"},
        {"line": "L3", "order": 5},
    ],
    ids=str,
)
def test_the_benchmark(output):
    case = benchmark().with_values({"h_max": 11})
    assert_as_differences(case, [*some_numbers(case, 8), "frequency_hz", "v_ln_v"], **output)


@pytest.mark.parametrize("seed", range(4))
def test_declared_converters_on_random_grids(seed):
    stage = "converter_types.*.stages.0.l_mh"
    case = random_case(seed, h_max=7, islanded=False).with_values({stage: [1.8, 2, 2.3]})
    strongest = list(sensitivity(case, some_numbers(case, 99), node="n1").ranked())[:4]
    paths = [*strongest, *some_numbers(case, 2, seed), "followers.follower0.p_kw", f"{stage}.1"]
    assert_as_differences(case, paths, node="n1")


def test_transformers_loads_and_a_generator_that_holds_its_voltage():
    case = hpfkernel.load_case(CONFIGS / "village.yaml").with_values({"h_max": 7})
    node, unit = list(case.loads.values())[-1].node, next(iter(case.transformers))
    generator = {"node": "square", "p_kw": 20, "v_pu": 1.01}
    case = case.with_values({"generators": {"g": generator}})
    own = [f"transformers.{unit}.{key}" for key in ("tap_to_pu", "x_percent", "v_to_kv")]
    paths = [*some_numbers(case, 10), *own, "generators.g.v_pu", "generators.g.p_kw"]
    assert_as_differences(case, paths, line=unit, order=1)
    assert_as_differences(case, paths, node=node, phase=case.node_phases[node][0])


def test_an_order_that_nothing_excites_yet():
    found = sensitivity(benchmark(), "followers.*.p_kw", node="N15", order=4)
    assert found.value == 0 and set(found.derivatives.values()) == {0}


@pytest.mark.parametrize(
    ("paths", "output", "words"),
    [
        ("h_max", {"node": "N1"}, "no real number"),
        ("loads.z19.p_kw", {"node": "N1"}, "is not set"),
        (None, {"node": "N1", "device": "pq15"}, "one of node"),
        (None, {"device": "pq 15", "order": 5}, "did you mean 'pq15'"),
        (None, {"device": "pq15"}, "needs an order"),
        (None, {"node": "N1", "order": 26}, "needs an order"),
        (None, {"node": "N1", "phase": "n"}, "no conductor"),
    ],
)
def test_bad_requests(paths, output, words):
    with pytest.raises(InputError, match=words):
        sensitivity(benchmark(), paths, **output)


def test_a_case_without_a_solution():
    with pytest.raises(InputError, match="collapses at"):
        sensitivity(benchmark().with_values({"followers.*.scale": 50}), node="N15")
