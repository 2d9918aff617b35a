"""A converter's harmonic transfer matrix, in the phases."""

from dataclasses import dataclass

import numpy as np

from hpfkernel.blocks.phases import CLARKE
from hpfkernel.case import Case
from hpfkernel.converters.declared import declare_converter
from hpfkernel.elements.converter import follower_stamps, naming_type
from hpfkernel.elements.stamp import SEQUENCES, Context
from hpfkernel.files import InputError, nearest
from hpfkernel.model.core import Core
from hpfkernel.results import Solution
from hpfkernel.schema.conductors import GROUND, PHASES
from hpfkernel.solvers.isolated import device_slopes


@dataclass(frozen=True, eq=False, repr=False)
class TransferMatrix:
    """Between two-sided Fourier coefficients, in SI units, with currents flowing into the grid.

    The output is a follower's current or a former's voltage; the terminal's input is the other.

    Attributes:
        orders: The signed orders in the phases, from -h_max to h_max.
        dq_orders: Those in the DQ frame, with one more at each end.
        from_terminal: (order, phase, order, phase), from the terminal's input to the output: in S
            for a follower, and in ohm for a former.
        from_reference: (order, phase, DQ order, axis), from the reference to the output, in A/A
            or V/V.
    """

    orders: np.ndarray
    dq_orders: np.ndarray
    from_terminal: np.ndarray
    from_reference: np.ndarray

    def __repr__(self) -> str:
        return f"<TransferMatrix of orders {self.orders[0]} to {self.orders[-1]}>"


def transfer_matrix(case: Case | Solution, converter: str) -> TransferMatrix:
    """Find a converter's harmonic transfer matrix.

    Args:
        case: From a Case, a follower's reference is held and its frame stands at angle 0. From a
            Solution, it is linearised about that, with its power feedback and synchronisation.
        converter: The name of a former or follower.

    Returns:
        The gains from each order and phase to each other.

    Raises:
        InputError: There is no such converter, or the solution has not converged.
    """
    solution, case = (case, case.case) if isinstance(case, Solution) else (None, case)
    if converter not in (known := {**case.formers, **case.followers}):
        raise InputError(f"there is no converter {converter!r}{nearest(converter, known)}")
    if solution and not solution.converged:
        raise InputError(f"the case was not solved: {solution.reason}")
    device, is_former = known[converter], converter in case.formers
    orders, dq_orders = (np.arange(-top, top + 1) for top in (case.h_max, case.h_max + 1))
    kind = case.converter_types[device.type]
    model = declare_converter(kind, 2 * np.pi * case.frequency_hz, held=True)
    port = CLARKE[: len(model.ports)]
    if kind.legs == 2:
        port = device.branch_weights(2) @ np.eye(3)[[PHASES.index(p) for p in device.poles]]
    inputs = [*((each, orders) for each in model.ports), *((x, dq_orders) for x in model.setpoint)]
    with naming_type(device.type):
        (gains,) = Core(model, orders).transfer([(each, orders) for each in model.answers], inputs)
    angle = np.radians(device.angle_deg) if is_former else 0.0
    if solution and not is_former:
        voltage = np.nan_to_num(solution.voltage[case.node_names.index(device.node)])
        if solution.neutral_voltage is not None and device.star != GROUND:
            voltage = voltage - np.nan_to_num(
                solution.neutral_voltage[case.node_names.index(device.node)]
            )
        angle = np.angle((port if kind.legs == 2 else SEQUENCES)[0] @ voltage[:, 1])
    turn = np.exp(1j * orders * angle)
    by_order = gains.reshape(len(port), len(orders), -1) * turn[:, None]
    from_terminal, from_reference = np.split(by_order, [len(port) * len(orders)], axis=-1)
    from_terminal = from_terminal.reshape(len(port), len(orders), len(port), -1) / turn
    if is_former:
        from_terminal = -from_terminal  # its port is the current into it
    elif solution:
        from_terminal = _linearised(case, converter, (port @ voltage).T)
    return TransferMatrix(
        orders,
        dq_orders,
        np.einsum("cp,chdk,dq->hpkq", port, from_terminal, port, optimize=True),
        np.einsum("cp,chxm->hpmx", port, from_reference.reshape(len(port), len(orders), 2, -1)),
    )


def _linearised(case: Case, name: str, voltage: np.ndarray) -> np.ndarray:
    """(component, signed order, the same two), about a voltage of (order, component)."""
    follower = case.followers[name]
    context = Context(case, np.arange(case.h_max + 1), declared=True)
    (stamp,) = follower_stamps(follower, context)
    real = device_slopes(stamp, context.orders, voltage, case.nominal_voltages[follower.node])
    by_real, by_imaginary = real[..., 0], real[..., 1]  # (order, component, order, component)
    rms = np.where(context.orders, np.sqrt(2), 1)
    scale = (rms / rms[:, None])[:, None, :, None]
    plus, minus = (scale * (by_real + sign * 1j * by_imaginary) / 2 for sign in (-1, 1))
    rising = np.concatenate([minus[:, :, :0:-1], (plus + minus)[:, :, :1], plus[:, :, 1:]], axis=2)
    both = np.concatenate([rising[:0:-1, :, ::-1].conj(), rising])
    return both.transpose(1, 0, 3, 2)
