"""Every kind of converter gives what the first release gave, by either method."""

import json

import numpy as np
import pytest
from grids import BASE_AMPERES, ROOT

import hpfkernel

RELEASED = np.load(ROOT / "tests" / "data" / "released_spectra.npz")
NAMES = [key.removesuffix("/case") for key in RELEASED if key.endswith("/case")]


@pytest.mark.parametrize("method", ["auto", "toeplitz"])
@pytest.mark.parametrize("name", NAMES)
def test_a_released_result_stands(name, method):
    case = hpfkernel.Case.from_dict(json.loads(RELEASED[f"{name}/case"].item()))
    found = hpfkernel.solve(case.with_values({"solver.method": method}))
    volts = found.nominal_voltage[:, None, None]
    for quantity, base in (("voltage", volts), ("current", BASE_AMPERES)):
        ours, released = getattr(found, quantity), RELEASED[f"{name}/{quantity}"]
        np.testing.assert_allclose(ours / base, released / base, rtol=0, atol=1e-8)
    rate = RELEASED[f"{name}/loop_growth_rate"]
    if name == "one integrator":  # the release counted the idle integrator of Q as a mode at 0
        assert rate == 0 and found.loop_growth_rate < 0
        return
    assert found.loop_growth_rate == pytest.approx(rate, rel=1e-6, nan_ok=True)
