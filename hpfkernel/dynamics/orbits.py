"""What a follower's ports read over a period, when its terminal voltage is given.

A solution holds no PLL's angle and no DC voltage, and the linearised system depends on both. They
follow from the converter's own equations, order by order, whether or not it is stable.
"""

import numpy as np
from scipy.optimize import root

from hpfkernel.case import Case
from hpfkernel.dynamics.emitters import Tones
from hpfkernel.dynamics.model import build_alone
from hpfkernel.dynamics.netlist import SPACE_VECTOR

_SETTLED = 1e-10  # of the largest output of a port
_PLAIN_STEPS = 60
_LEAK = 1e-9  # 1/s, so that a lossless inductor has a finite current at DC


def orbit(case: Case, name: str, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Peak phasors of the ports' inputs (order, port, 6) and of the currents (order, branch).

    `voltage` is RMS, by branch and order. Both results are NaN if there is no steady state.
    """
    model, count = build_alone(case, name), 4 * (voltage.shape[-1] + 8)
    size, orders = model.size, np.arange(count // 2 + 1)
    fed = np.r_[size : size + model.locks, len(model.derivative) : model.derivative.shape[1]]
    s = (1j * model.omega * orders + _LEAK)[:, None, None]
    states = np.linalg.solve(
        s * np.eye(size) - model.derivative[:size, :size], model.derivative[None, :size, fed]
    )
    rows = np.vstack([*model.port_inputs, model.outputs])
    gains = rows[:, :size] @ states + rows[:, fed]

    turns = np.exp(2j * np.pi / count * np.outer(np.arange(count), orders[: voltage.shape[-1]]))
    peaks = voltage * np.where(orders[: voltage.shape[-1]], np.sqrt(2), 1)
    first = SPACE_VECTOR @ peaks[:, 1] / 2 if len(voltage) == 3 else voltage[0, 1]
    given = np.zeros((count, model.locks))
    given[:, : len(voltage)] = (turns @ peaks.T).real
    given[:, -2:] = (first * turns[:, 1:2]).view(float)

    def spectra(outputs: np.ndarray) -> np.ndarray:
        lines = np.fft.rfft(np.hstack([given, outputs.reshape(count, -1)]), axis=0, norm="forward")
        return (gains @ lines[..., None])[..., 0]

    def following(outputs: np.ndarray) -> np.ndarray:
        samples = np.fft.irfft(spectra(outputs), count, axis=0, norm="forward")
        return model.ports(samples[:, : 6 * len(model.ports)].reshape(count, -1, 6))

    def is_settled(outputs: np.ndarray) -> bool:
        return bool(np.abs(following(outputs) - outputs).max() <= _SETTLED * scale)

    outputs = start = following(np.zeros((count, len(model.ports), 2)))
    scale = max(np.abs(start).max(), 1.0)
    for _ in range(_PLAIN_STEPS // 5):
        for _ in range(5):
            outputs = following(outputs)
        if is_settled(outputs):
            break
    else:
        options = {"fatol": _SETTLED * scale / 2, "maxiter": 30}
        try:
            outputs = root(lambda x: following(x) - x, start, method="krylov", options=options).x
        except ValueError:  # it left the laws' domain
            outputs = start
    lines = spectra(outputs) * np.where(orders, 2, 1)[:, None]
    lines *= 1 if is_settled(outputs) else np.nan
    inputs, currents = np.split(lines, [6 * len(model.ports)], axis=1)
    return inputs.reshape(len(orders), -1, 6), currents


def reported_tones(case: Case) -> Tones:
    """Each test report's currents, less those of the converter itself on a clean supply."""
    found = {}
    for name, follower in case.followers.items():
        kind = case.converter_types[follower.type]
        if not (follower.in_service and kind.emission):
            continue
        lags = np.exp(-2j * np.pi / 3 * np.arange(1 if kind.legs == 2 else 3))
        clean = np.zeros((len(lags), case.h_max + 1), complex)
        clean[:, 1] = case.nominal_voltages[follower.node] * lags
        clean *= np.sqrt(3) if len(follower.poles) == 2 else 1
        found[name] = tones = -orbit(case, name, clean)[1][: case.h_max + 1]
        tones[1] = 0
        for row in (row for row in kind.emission if row.order <= case.h_max):
            peak = np.sqrt(2) * row.amperes(kind.i_rated_a) * np.exp(1j * np.radians(row.angle_deg))
            tones[row.order] += peak * lags ** row.sequence(kind.legs)
    return found
