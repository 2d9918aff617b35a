"""One device on an ideal supply, apart from any network."""

import numpy as np

from hpfkernel.elements.stamp import Stamp
from hpfkernel.files import InputError
from hpfkernel.solvers.equations import Devices, stacked
from hpfkernel.solvers.tangent import law_slopes

_SETTLED_PU = 1e-10
_MAX_STEPS = 20


def device_slopes(
    stamp: Stamp, orders: np.ndarray, voltage: np.ndarray, volts: float
) -> np.ndarray:
    """Of the injected current by the voltage (order, branch), with its own unknowns following.

    The result is (order, branch, order, branch, real or imaginary part of the voltage).
    """
    assert stamp.law is not None
    branches, unknowns = voltage.shape[1], stamp.law.unknowns
    devices = Devices(stacked([stamp.law]), slice(None), 1)
    bases = np.repeat([volts, 1.0], [branches, unknowns])
    state = np.pad(voltage, ((0, 0), (0, unknowns)))[..., None]
    own = np.tile(np.arange(len(bases)).repeat(2) >= branches, len(orders))
    for _ in range(_MAX_STEPS):
        slopes = law_slopes(orders, [devices], bases, state, None).toarray()
        loop = np.eye(own.sum()) - slopes[np.ix_(own, own)]
        mismatch = (devices.evaluate(orders, devices.of(state), None)[..., 0] - state)[:, branches:]
        if np.abs(mismatch).max(initial=0) < _SETTLED_PU:
            break
        step = np.linalg.solve(loop, mismatch.ravel().view(float))
        state[:, branches:] += step.view(complex).reshape(mismatch.shape)
    else:
        raise InputError("the device has no steady state at this voltage")
    outer = slopes[np.ix_(~own, ~own)]
    outer += slopes[np.ix_(~own, own)] @ np.linalg.solve(loop, slopes[np.ix_(own, ~own)])
    real, imaginary = np.moveaxis(outer.reshape(*voltage.shape, 2, *voltage.shape, 2), 2, 0)
    passive = np.einsum("hk,hab,p->hakbp", np.eye(len(orders)), stamp.matrix[..., 0], [1, 1j])
    return real + 1j * imaginary - passive
