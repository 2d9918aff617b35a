"""Generators that hold a voltage, against the two-bus power flow worked by hand."""

import numpy as np
import pytest

from hpfkernel import BatchSolver, Case, Status, solve

X = 0.4  # ohm


def bus(method="auto", **generator):
    return Case(
        v_ln_v=230,
        solver={"method": method},
        sources={"grid": {"node": "n", "z_sc_ohm": X, "r_over_x": 0}},
        loads={"z": {"node": "n", "p_kw": 60, "q_kvar": 20, "model": "power"}},
        generators={"g": {"node": "n", "p_kw": 10, "v_pu": 1.02} | generator},
    )


def needed_kvar(scale, volts):
    """What the generator injects, from P = E V sin(d) / X and Q = (V^2 - E V cos(d)) / X."""
    sine = (10 - 60 * scale) * 1e3 / 3 * X / (230 * volts)
    return 3e-3 * (volts**2 - 230 * volts * np.sqrt(1 - sine**2)) / X + 20 * scale


def output_kva(result):
    return (result.voltage[..., 0, :, 1] * result.current[..., -1, :, 1].conj()).sum(axis=-1) / 1e3


@pytest.mark.parametrize("method", ["auto", "toeplitz"])
@pytest.mark.parametrize("keys", [{}, {"connection": "delta"}, {"balanced": True, "q_kvar": 7}])
def test_it_holds_its_voltage(method, keys):
    found = solve(bus(method, **keys))
    np.testing.assert_allclose(abs(found.voltage[0, :, 1]), 1.02 * 230)
    assert output_kva(found) == pytest.approx(10 + 1j * needed_kvar(1, 1.02 * 230))


def test_it_lets_go_at_its_limits_when_loads_are_swept():
    scale = np.linspace(0, 3, 31)
    batch = BatchSolver(bus(q_min_kvar=15, q_max_kvar=60)).solve({"loads.z.scale": scale})
    assert (batch.status == Status.CONVERGED).all()
    volts, wanted = abs(batch.voltage[:, 0, 0, 1]), needed_kvar(scale, 1.02 * 230)
    assert wanted.min() < 15 and wanted.max() > 60
    np.testing.assert_allclose(output_kva(batch).imag, wanted.clip(15, 60), atol=1e-5)
    np.testing.assert_allclose(needed_kvar(scale, volts), wanted.clip(15, 60), atol=1e-5)


def test_two_generators_share_one_node():
    case = bus()
    twins = case.with_values({"generators": dict.fromkeys("gh", case.generators["g"])})
    np.testing.assert_allclose(abs(solve(twins).voltage[0, :, 1]), 1.02 * 230)
