"""The solver finds the solution that the idle grid leads to, or says where that path ends."""

import re
import shutil

import numpy as np
import pytest
from grids import BASE_VOLTS, ROOT, random_case

import hpfkernel
from hpfkernel import BatchSolver, Case, Status, solve

GRID = {"node": "n", "z_sc_ohm": 0.2, "r_over_x": 2}
Z = 0.2 * (2 + 1j) / np.sqrt(5)


def percent(reason):
    return float(re.search(r"collapses at (\S+) % of the setpoints", reason)[1])


@pytest.mark.parametrize("method", ["auto", "toeplitz"])
@pytest.mark.parametrize("section", ["loads", "generators"])
def test_constant_power_collapses_at_the_nose(section, method):
    """At unity power factor a phase takes or gives at most E^2 / (2 (|Z| +- R))."""
    most = 3e-3 * 230**2 / (2 * (abs(Z) + (Z.real if section == "loads" else -Z.real)))
    case = Case(
        v_ln_v=230,
        solver={"method": method},
        sources={"grid": GRID},
        **{section: {"it": {"node": "n", "p_kw": most, "model": "power"}}},
    )
    batch = BatchSolver(case).solve({f"{section}.it.scale": [0.999, 1 / 0.87, 4]})
    drop = (1 if section == "generators" else -1) * Z * 0.999 * most * 1e3 / 3
    squared = np.roots([1, -(2 * drop.real + 230**2), abs(drop) ** 2]).real.max()
    assert abs(batch.voltage[0, 0, 0, 1]) == pytest.approx(np.sqrt(squared))
    assert [percent(reason) for reason in batch.reason[1:]] == [87, 25]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_followers_stay_on_the_branch_that_small_steps_follow(seed):
    case = random_case(seed, h_max=7)
    last, scale, step, path = solve(case.with_values({"followers.*.scale": 0})), 0.0, 1.0, {}
    while step > 2e-3 * scale:
        values = {"followers.*.scale": scale + step, "solver.max_iterations": 6}
        trial = solve(case.with_values(values), start=last)
        if trial.converged and abs(trial.voltage - last.voltage).max() < 0.04 * BASE_VOLTS:
            last, scale, step = trial, scale + step, 1.3 * step
            path[scale] = trial.voltage
        else:
            step /= 2
    batch = BatchSolver(case).solve({"followers.*.scale": [*path, 1.1 * scale]})
    np.testing.assert_allclose(batch.voltage[:-1], list(path.values()), atol=1e-3 * BASE_VOLTS)
    assert 1.1 * percent(batch.reason[-1]) > 99  # the path goes at least as far as the steps did


def test_a_strongly_coupled_linear_table():
    orders = np.arange(3, 80, 2)
    rows = [{"order": h, "i_a": 5 / h, "g_siemens": 0.1} for h in orders.tolist()]
    coupling = [
        {"order": h + up, "from_order": h + 2 - up, "g_siemens": 2 - 2 * up}
        for h in orders[:-1].tolist()
        for up in (0, 2)
    ]
    table = {"angle_reference": "absolute", "table": rows, "coupling": coupling}
    case = Case(
        v_ln_v=230,
        h_max=79,
        sources={"grid": GRID},
        norton_types={"d": table},
        nortons={"d": {"node": "n", "phases": "a", "type": "d"}},
    )
    siemens = np.diag(0.1 + 1 / (Z.real + 1j * orders * Z.imag))
    siemens += 2 * (np.eye(len(orders), k=1) - np.eye(len(orders), k=-1))
    expected = np.linalg.solve(siemens, 5 / orders)
    np.testing.assert_allclose(solve(case).voltage[0, 0, orders], expected, atol=1e-6)


def test_loads_that_jump_at_a_limit():
    """Below v_min_pu this load draws more than just above it, so its path has a gap."""
    load = {"node": "n", "p_kw": 100, "q_kvar": 50, "model": "exponential", "v_min_pu": 0.85}
    load |= {"p_exponent": 0.8, "q_exponent": 3}
    case = Case(v_ln_v=230, sources={"grid": GRID}, loads={"it": load})
    scale = np.linspace(0.5, 2, 151)
    batch = BatchSolver(case).solve({"loads.it.scale": scale})
    voltage = batch.voltage[:, 0, 0, 1]
    v, drawn = abs(voltage) / 230, 3e-3 * voltage * np.conj((230 - voltage) / Z)
    expected = np.where(v < 0.85, (100 + 50j) * (v / 0.85) ** 2, 100 * v**0.8 + 50j * v**3)
    assert v.min() < 0.85 < v.max()
    np.testing.assert_allclose(drawn, scale * expected, rtol=1e-6)


def test_a_public_feeder_at_every_load_level(tmp_path):
    if not (folder := ROOT.parent / "shared" / "feeders" / "ckt7").is_dir():
        pytest.skip("needs ../shared/feeders")
    case = hpfkernel.import_opendss(
        shutil.copytree(folder, tmp_path / "c") / "Master_ckt7.dss"
    ).case
    batch = BatchSolver(case.with_values({"h_max": 1})).solve(
        {"loads.*.scale": np.linspace(1, 2, 41)}
    )
    assert (batch.status == Status.CONVERGED).all()


def test_hundreds_of_loads_act_as_their_sum_up_to_the_nose():
    """So many ports take mixed steps, which must not reach the low voltage."""
    most = 230**2 / (2 * (abs(Z) + Z.real))  # W in one phase
    load = {"node": "n", "p_kw": 3e-3 * most / 70, "model": "power"}
    case = Case(v_ln_v=230, sources={"grid": GRID}, loads={f"z{n}": load for n in range(70)})
    shares = np.array([0.3, 0.8, 0.95, 0.99, 0.999])
    batch = BatchSolver(case).solve({"loads.*.scale": shares})
    for drop, voltage in zip(-Z * most * shares, batch.voltage, strict=True):
        squared = np.roots([1, -(2 * drop.real + 230**2), abs(drop) ** 2]).real.max()
        assert abs(voltage[0, 0, 1]) == pytest.approx(np.sqrt(squared))
