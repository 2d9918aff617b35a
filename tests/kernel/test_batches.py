"""A batch gives what its cases give alone, whatever else is in it."""

import numpy as np
import pytest
from grids import BASE_AMPERES, BASE_VOLTS, CONFIGS, benchmark, random_case
from hypothesis import given, settings
from hypothesis import strategies as st

import hpfkernel
from hpfkernel import BatchSolver, InputError, Status
from hpfkernel.network.reduction import DenseReduction
from hpfkernel.solvers.single import single_template


def assert_cells_match(case, values):
    batch = BatchSolver(case, line_currents=True).solve(values)
    for index, status in enumerate(batch.status):
        try:
            own = case.with_values({path: column[index] for path, column in values.items()})
        except InputError as error:
            assert status == Status.INVALID
            assert str(error.faults[0]) in batch.reason[index]
            assert np.isnan(batch.voltage[index]).all()
            continue
        alone = hpfkernel.solve(own, line_currents=True)
        assert status == alone.status
        top = own.h_max + 1
        for name, base in (
            ("voltage", BASE_VOLTS),
            ("current", BASE_AMPERES),
            ("line_current", BASE_AMPERES),
        ):
            ours = getattr(batch, name)[index]
            np.testing.assert_allclose(
                ours[..., :top], getattr(alone, name), rtol=0, atol=1e-8 * base
            )
            assert np.isnan(ours[..., top:]).all()
        np.testing.assert_allclose(batch.thd[index], alone.thd, atol=1e-6)
        np.testing.assert_allclose(batch.nominal_voltage[index], alone.nominal_voltage)
        assert batch.loop_growth_rate[index] == pytest.approx(alone.loop_growth_rate, nan_ok=True)
    return batch


def assert_loadings_match(case, values, monkeypatch):
    """With so few cases that each is solved alone too. Returns how many changes were shared."""
    monkeypatch.setattr("hpfkernel.batch.CASES_PER_LOADING", 2)
    changed, made = DenseReduction.changed, []
    monkeypatch.setattr(DenseReduction, "changed", lambda *a: made.append(a) or changed(*a))
    assert_cells_match(case, values)
    return len(made)


@pytest.mark.parametrize("seed", range(12))
def test_cases_that_share_their_loads(seed, monkeypatch):
    case, rng = random_case(seed), np.random.default_rng(seed)
    values = {"loads.*.scale": np.tile([0, 0.6, 1.5], 2), "sources.*.v_pu": rng.uniform(0.97, 1, 6)}
    if seed % 2:
        del values["sources.*.v_pu"]
    assert assert_loadings_match(case, values, monkeypatch) == 3


@pytest.mark.parametrize("name", ["street", "plant", "village"])
def test_shared_loads_beside_real_devices(name, monkeypatch):
    case = hpfkernel.load_case(CONFIGS / f"{name}.yaml")
    values = {"loads.*.scale": np.array([0.5, 1.2, 0.5, 1.2, -1, 0.9])}
    assert assert_loadings_match(case, values, monkeypatch) == 2


def test_shared_loads_beside_another_change_of_the_network(monkeypatch):
    values = {"loads.z19.scale": np.full(4, 0.5), "lines.L3.length_m": np.arange(20.0, 60, 10)}
    assert assert_loadings_match(benchmark(), values, monkeypatch) == 0


@pytest.mark.parametrize(
    "spoiling",
    [
        {"sources.substation.harmonics.0.order": [5, 4, 2]},
        {"h_max": [25, 23, 11]},
        {"loads.*.scale": [1, -1, -1]},
        {"loads.z19.in_service": [True, False, False]},
    ],
)
def test_reused_memory_keeps_nothing_of_earlier_batches(spoiling):
    solver = BatchSolver(benchmark(), line_currents=True)
    for values in (
        {"loads.*.scale": [1.0, 0.5, 0.7]},
        spoiling,
        {"loads.*.scale": [0.2, 0.9]},
        {"loads.*.scale": [0.3, 0.8, 1.1]},
    ):
        reused, fresh = solver.solve(values, 25, reuse=True), solver.solve(values, 25)
        for name in ("voltage", "current", "line_current", "thd"):
            np.testing.assert_array_equal(getattr(reused, name), getattr(fresh, name))


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_too_large_for_dense_matrices(seed, monkeypatch):
    monkeypatch.setattr("hpfkernel.solvers.template.FEW_PORTS", 0)
    monkeypatch.setattr("hpfkernel.network.reduction.MAX_DENSE_BYTES", 0)
    monkeypatch.setattr("hpfkernel.network.reduction._COMPILED_VALUES", 0)
    case = random_case(seed)
    assert_cells_match(case, {"loads.*.scale": np.linspace(0.8, 1.1, 5)})
    reduction = single_template(case, False).reduction
    injected = np.random.default_rng(seed).normal(size=(*reduction.open_circuit.shape[:2], 8))
    together = reduction.respond(injected.view(complex))
    alone = reduction.respond(injected.view(complex)[..., :1])
    np.testing.assert_allclose(together[..., :1], alone, atol=1e-9)


def numbers_of(data, keys=()):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from numbers_of(value, (*keys, str(key)))
    elif isinstance(data, float):
        yield ".".join(keys), data


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_any_numbers_of_a_random_grid_can_vary_together(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    numbers = dict(numbers_of(case.to_dict()))
    del numbers["solver.tolerance"]
    paths = rng.choice(list(numbers), 8, replace=False).tolist()
    assert_cells_match(case, {path: numbers[path] * rng.uniform(0.8, 1.2, 4) for path in paths})


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"loads.*.scale": [0, 1e-9, 1, 30, 1e4, 1e9]},
        {"loads.*.unbalance": [-0.5, 0, 1, 1.6, 5]},
        {"loads.z19.pf": [0, 0.5, 1, 1.01, np.nan, np.inf]},
        {"loads.z19.weights.0": [0.3, 0.31, 0.9, -1]},
        {"lines.L3.length_m": [0, 1e-6, 1e-2, 35, 5000, -1]},
        {"line_types.UG1.r1_ohm_per_km": [0, 0.162, 10]},
        {"sources.substation.z_sc_ohm": [0, 1e-5, 0.0137, 1, 1e6]},
        {"sources.substation.z0_ohm": [0.01, None, 0.1]},
        {"converter_types.lcl60.stages.2.k_fb": [0, 0.2, 2, 10]},
        {"converter_types.lc100.stages.1.k_fb": [0.005, 0.05, 1]},
        {"converter_types.lcl60.delay_s": [0, 1e-5, 1e-4]},
        {"converter_types.lcl60.reference": ["taylor2", "instantaneous", "reciprocol"]},
        {"converter_types.*.legs": [3, 4, 5]},
        {"formers.vf18.in_service": [True, False], "formers.vf18.v_pu": [0.98, 1.02]},
        {"lines.L10.in_service": [True, False]},
        {"followers.pq15.node": ["N15", "N2", "nowhere"]},
        {"h_max": [1, 2, 11, 0, 30], "sources.substation.harmonics.0.order": [5, 2, 4, 5, 40]},
        {"frequency_hz": [50, 60], "v_ln_v": [230, 277]},
    ],
    ids=", ".join,
)
def test_extreme_and_invalid_values_on_the_benchmark(values):
    batch = assert_cells_match(benchmark(), {p: np.array(v) for p, v in values.items()})
    assert (batch.status == Status.CONVERGED).any()


def test_a_load_that_grounds_a_floating_island_is_not_pinned():
    data = hpfkernel.load_case(CONFIGS / "single_former.yaml").to_dict()
    data["sources"], data["converter_types"]["lc100"]["legs"] = {}, 3
    load = {"node": "N1", "s_kva": 9, "pf": 1, "weights": [0.5, 0.3, 0.2]}
    for scale in (0, 1):
        case = hpfkernel.Case.from_dict(data | {"loads": {"z": load | {"scale": scale}}})
        batch = assert_cells_match(case, {"loads.z.scale": np.array([0.0, 1.0, 2.0])})
        assert (batch.status == Status.CONVERGED).all()
        assert np.abs(batch.current[:, 1, :, 1].sum(axis=1)).max() < 1e-7  # nowhere to return


def test_newton_reaches_the_nose_on_the_upper_branch_and_no_further():
    case = hpfkernel.load_case(CONFIGS / "single_follower.yaml")
    case = case.with_values({"h_max": 1, "followers.pq.q_kvar": 0})
    impedance = 0.195 * np.exp(1j * np.arctan(1 / 6.207))
    most = 3 * 230**2 / (2 * (abs(impedance) + impedance.real))  # W, at unity power factor
    shares = np.array([0.1, 0.9, 0.99, 0.9999, 1.001, 1.5, 1e6])
    batch = BatchSolver(case).solve({"followers.pq.p_kw": -shares * most / 1e3})
    for share, voltage in zip(shares[:4], batch.voltage, strict=False):
        drop = -impedance * share * most / 3
        squared = np.roots([1, -(2 * drop.real + 230**2), abs(drop) ** 2]).real.max()
        assert abs(voltage[0, 0, 1]) == pytest.approx(np.sqrt(squared), abs=1e-4)
    assert batch.status.tolist() == [Status.CONVERGED] * 4 + [Status.DIVERGED] * 3
    assert batch.iterations[4:].max() < 100  # hopeless cases give up before the limit
    for reason, percent in zip(batch.reason[4:], ["99.9", "67", "0.0001"], strict=True):
        assert reason == f"no steady state: the grid collapses at {percent} % of the setpoints"
    assert np.isnan(batch.voltage[4:]).all() and np.isnan(batch.thd[4:]).all()


def test_converged_means_a_residual_below_the_tolerance():
    tolerances = np.array([1e-6, 1e-10, 1e-13])
    batch = BatchSolver(benchmark()).solve({"solver.tolerance": tolerances})
    assert (batch.residual <= tolerances).all()
    errors = np.abs(batch.voltage[:2] - batch.voltage[2]).max(axis=(1, 2, 3)) / BASE_VOLTS
    assert (errors < tolerances[:2]).all() and errors[0] > errors[1] > 0
    cut_short = hpfkernel.solve(benchmark().with_values({"solver.max_iterations": 2}))
    assert cut_short.status == Status.DIVERGED and "max_iterations" in cut_short.reason
    assert cut_short.residual > 1e-9 and np.isnan(cut_short.voltage).all()


@pytest.mark.slow
def test_a_case_does_not_depend_on_its_neighbours():
    scale = np.random.default_rng(1).permutation(np.linspace(0, 8, 700))
    solver = BatchSolver(benchmark())
    whole, part = (solver.solve({"followers.*.scale": s}) for s in (scale, scale[::9]))
    assert set(whole.status) == {Status.CONVERGED, Status.DIVERGED}
    np.testing.assert_array_equal(whole.status[::9], part.status)
    np.testing.assert_allclose(whole.voltage[::9], part.voltage, rtol=0, atol=1e-9 * BASE_VOLTS)


def test_values_that_change_the_nodes_are_invalid():
    case = benchmark().with_values({"loads.z22.node": "N13"})
    batch = BatchSolver(case).solve({"lines.L21.to": np.array(["N22", "N23"], object)})
    assert batch.status.tolist() == [Status.CONVERGED, Status.INVALID]
    assert "nodes" in batch.reason[1]


def test_columns_must_be_of_one_length():
    with pytest.raises(InputError, match="one length"):
        BatchSolver(benchmark()).solve({"h_max": [11, 13], "loads.*.scale": [1.0]})


@pytest.mark.parametrize(("unbalance", "status"), [(0.4, Status.CONVERGED), (9, Status.INVALID)])
def test_a_change_that_a_large_batch_shares_gives_the_same_results(unbalance, status):
    power, solver = np.linspace(-50, 50, 600), BatchSolver(benchmark())
    large, small = (
        solver.solve({"followers.pq15.p_kw": p, "loads.*.unbalance": np.full(len(p), unbalance)})
        for p in (power, power[::50])
    )
    assert set(large.status) == set(small.status) == {status}
    np.testing.assert_allclose(large.voltage[::50], small.voltage, rtol=0, atol=1e-9 * BASE_VOLTS)


def assert_same_as_on_a_new_network(earlier, case):
    case.__dict__["cache"] = earlier.cache
    for _ in range(2):  # the second solve keeps the network
        hpfkernel.solve(earlier)
    after = hpfkernel.solve(case)
    case.cache.clear()
    new = hpfkernel.solve(case)
    assert after.nodes == new.nodes and after.devices == new.devices
    np.testing.assert_array_equal(after.voltage, new.voltage)
    np.testing.assert_array_equal(after.current, new.current)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_single_solve_does_not_depend_on_the_one_before(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    numbers = dict(numbers_of(case.to_dict()))
    powers = [path for path in numbers if path.startswith("followers.")]
    others = [path for path in numbers if ".weights." not in path]
    for path in (*powers[:3], *rng.choice(others, 3).tolist()):
        assert_same_as_on_a_new_network(case, case.with_values({path: 0.995 * numbers[path]}))


def test_only_the_followers_power_may_differ_on_a_kept_network():
    case = benchmark().model_copy()
    hpfkernel.solve(case)
    assert case.cache.template is None  # many cases that are each solved once hold no memory
    network = single_template(case, False).network
    idle = case.with_values({"followers.*.p_kw": 0, "followers.*.q_kvar": 0})
    assert single_template(idle, False).network is network
    assert single_template(idle, True).network is not network
    data = case.to_dict()
    for other in (
        idle,
        case.with_values({"followers.pq15.node": "N14"}),
        case.with_values({"followers.pq15.in_service": False}),
        hpfkernel.Case.from_dict(data | {"loads": dict(reversed(data["loads"].items()))}),
    ):
        assert_same_as_on_a_new_network(case, other)
        assert_same_as_on_a_new_network(other, case)


def test_a_kept_dense_template_holds_no_sparse_factors():
    """SuperLU reserves ten times what the rest of a template takes."""
    assert not hasattr(single_template(benchmark(), False).network, "factors")
