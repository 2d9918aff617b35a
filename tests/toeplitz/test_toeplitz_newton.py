"""Newton-Raphson: its Jacobian, its initial points and its limits; and the transfer matrix."""

import numpy as np
import pytest
from grids import BASE_AMPERES, BASE_VOLTS, CONFIGS, LAWS, benchmark, random_case

import hpfkernel
from hpfkernel import Case, InputError, Status
from hpfkernel.converters.response import closed_loop
from hpfkernel.elements.stamp import SEQUENCES
from hpfkernel.solvers.single import solve_single
from hpfkernel.solvers.tangent import Tangent
from hpfkernel.solvers.template import Template


def single(name, **values):
    return hpfkernel.load_case(CONFIGS / f"single_{name}.yaml").with_values(values)


@pytest.mark.parametrize("law", LAWS)
def test_the_jacobian_is_the_derivative_of_the_mismatch(law):
    case = random_case(3, law=law, h_max=7, islanded=True).with_values(
        {"converter_types.l30.stages.0.k_fb": [3, 1], "loads.load0.model": "power"}
    )
    solved = solve_single(Template(case, (), False, declared=True))
    residual, y = solved.tangent().residual, solved.tangent().y
    rng = np.random.default_rng(0)
    y = residual.point(solved.state() * np.exp(0.7j)) + 0.01 * rng.normal(size=y.shape)
    matrix = Tangent(residual, y, residual(y)).matrix()[:-1]
    for direction in rng.normal(size=(2, y.size)):
        ahead, behind = (residual(y + step * direction)[0] for step in (1e-6, -1e-6))
        np.testing.assert_allclose(matrix @ direction, (ahead - behind) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_wild_starts_reach_the_solution(law):
    case = benchmark().with_values({"converter_types.*.reference": law, "h_max": 11})
    expected, rng = hpfkernel.solve(case), np.random.default_rng(1)
    for _ in range(8):
        start = [
            base * rng.uniform(0, 10, like.shape) * np.exp(2j * np.pi * rng.random(like.shape))
            for like, base in ((expected.voltage, BASE_VOLTS), (expected.current, BASE_AMPERES))
        ]
        found = hpfkernel.solve(case, start=start)
        assert abs(found.voltage - expected.voltage).max() < 1e-8 * BASE_VOLTS


def test_the_start_is_used():
    solution = hpfkernel.solve(benchmark().with_values({"solver.tolerance": 1e-12}))
    assert hpfkernel.solve(benchmark(), start=solution).iterations == 0
    for h_max in 11, 31:
        other = hpfkernel.solve(benchmark().with_values({"h_max": h_max}), start=solution)
        assert other.converged and other.iterations <= 2


def test_a_low_start_finds_the_low_voltage_solution():
    """Constant power P behind R has V = (E +- sqrt(E^2 - 4 P R)) / 2 in each phase."""
    values = {"sources.grid.harmonics": [], "sources.grid.r_over_x": 1e9, "h_max": 1}
    case = single("follower", **values, **{"followers.pq.p_kw": -150, "followers.pq.q_kvar": 0})
    high, root = hpfkernel.solve(case), np.sqrt(230**2 - 4 * 50e3 * 0.195)
    low = hpfkernel.solve(case, start=(high.voltage / 3, high.current))
    assert abs(high.voltage[0, 0, 1]) == pytest.approx((230 + root) / 2)
    assert abs(low.voltage[0, 0, 1]) == pytest.approx((230 - root) / 2)


@pytest.mark.parametrize("law", LAWS)
def test_a_start_at_zero(law):
    case = single("follower", **{"converter_types.*.reference": law})
    expected = hpfkernel.solve(case)
    found = hpfkernel.solve(case, start=(0 * expected.voltage, 0 * expected.current))
    assert abs(found.voltage - expected.voltage).max() < 1e-8 * BASE_VOLTS


def test_a_stalled_start_begins_again_from_the_idle_grid():
    """At the nose of the curve, V = E / 2 and then some, the Jacobian is singular."""
    values = {"sources.grid.harmonics": [], "sources.grid.r_over_x": 1e9, "h_max": 1}
    case = single("follower", **values, **{"followers.pq.p_kw": -150, "followers.pq.q_kvar": 0})
    high = hpfkernel.solve(case)
    nose = high.voltage * np.sqrt(50e3 * 0.195) / abs(high.voltage[0, 0, 1])
    found = hpfkernel.solve(case, start=(nose, high.current))
    np.testing.assert_allclose(found.voltage, high.voltage, atol=1e-6)


@pytest.mark.parametrize("start", [3, "flat", (np.ones(3), np.ones(3)), np.ones((22, 3, 26))])
def test_a_start_of_the_wrong_shape(start):
    with pytest.raises(InputError, match=r"start: .*\(22, 3, orders\) and \(10, 3, orders\)"):
        hpfkernel.solve(benchmark(), start=start)


def test_the_limit_of_iterations():
    case = benchmark().with_values({"solver.method": "toeplitz", "solver.max_iterations": 1})
    solution = hpfkernel.solve(case)
    assert solution.status == Status.DIVERGED and "max_iterations" in solution.reason


def test_too_many_unknowns_are_refused():
    data = single("follower", **{"solver.method": "toeplitz"}).to_dict()
    data["followers"] = {f"pq{index}": data["followers"]["pq"] for index in range(116)}
    solution = hpfkernel.solve(Case.from_dict(data))
    assert solution.status == Status.INVALID and "up to 6,000 unknowns" in solution.reason


def test_too_large_a_loop_is_refused():
    terms = [{"dq_order": order, "k_r": 1} for order in range(1, 21)]
    case = single("follower", h_max=200, **{"converter_types.*.stages.*.resonant": terms})
    with pytest.raises(InputError, match=r"converter_types\.lcl60: .* the limit is"):
        hpfkernel.transfer_matrix(case, "pq")


@pytest.mark.parametrize(
    ("name", "device", "own"), [("follower", "pq", "lcl60"), ("former", "vf", "lc100")]
)
def test_the_transfer_matrix_of_a_symmetric_type_is_the_closed_form(name, device, own):
    case = single(name, h_max=7)
    matrix = hpfkernel.transfer_matrix(case, device)
    assert matrix.orders.tolist() == list(range(-7, 8)) and len(matrix.dq_orders) == 17
    gain, from_terminal = closed_loop(case.converter_types[own], matrix.orders, 100 * np.pi)
    forward = SEQUENCES[0]
    found = np.einsum("p,hpkq,q->hk", forward, matrix.from_terminal, forward.conj())
    np.testing.assert_allclose(found, np.diag(from_terminal), atol=1e-10)
    found = np.sqrt(2) * np.einsum("p,hpm->hm", forward, matrix.from_reference[..., 0])
    np.testing.assert_allclose(found[:, :-2], np.diag(gain), atol=1e-10)


def two_sided(phasors):
    """(phase, order) RMS phasors as (signed order, phase) coefficients."""
    rising = phasors.T / np.sqrt(2)
    return np.vstack([rising[:0:-1].conj(), phasors.T[:1], rising[1:]])


def test_the_transfer_matrix_at_a_solution_predicts_a_small_change():
    values = {"converter_types.lcl60.stages.2.l_mh": [0.2, 0.3, 0.4], "solver.tolerance": 1e-13}
    case = single("follower", **values, **{"sources.grid.angle_deg": 30})
    before = hpfkernel.solve(case)
    moved = {"sources.grid.angle_deg": 30.001, "sources.grid.harmonics.0.percent": 6.001}
    after = hpfkernel.solve(case.with_values(moved))
    matrix = hpfkernel.transfer_matrix(before, "pq").from_terminal
    predicted = np.einsum("hpkq,kq->hp", matrix, two_sided((after.voltage - before.voltage)[0]))
    expected = two_sided((after.current - before.current)[1])
    assert abs(predicted - expected).max() < 1e-3 * abs(expected).max()


def test_the_transfer_matrix_of_an_unknown_converter():
    with pytest.raises(InputError, match="did you mean 'pq15'"):
        hpfkernel.transfer_matrix(benchmark(), "pq 15")
