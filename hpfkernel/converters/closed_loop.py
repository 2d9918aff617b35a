"""A converter's closed loop in the harmonic domain: hardware, Park, control, and back.

Its port has the Clarke components that its legs pass. The port's disturbance w is a follower's
voltage or a former's current, and its output y is the other one. All is in the converter's own
time, in which the frame's angle is w t.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpfkernel.converters.periodic import CLARKE, PARK, Fourier, StateSpace, toeplitz
from hpfkernel.converters.state_space import control_model, hardware_model
from hpfkernel.files import InputError
from hpfkernel.schema.converters import ConverterType

# Of the loop's matrix once it is factored: orders x states^2 x the band's width in orders.
MAX_LOOP_ENTRIES = 50_000_000
# Inner orders beyond the port's, for a loop that passes one order on to the next.
_SPARE_ORDERS = 6
_COLUMNS_AT_ONCE = 128


class Transfer(NamedTuple):
    """y = from_terminal @ w + from_reference @ r, with r the reference in the DQ frame."""

    from_terminal: np.ndarray
    from_reference: np.ndarray


def term_orders(converter: ConverterType) -> set[int]:
    """The orders at which a user's own models vary."""
    models = (model for model in (converter.hardware, converter.control) if model is not None)
    return {term.order for model in models for _, terms in model for term in terms} | {0}


class ClosedLoop:
    """The loop's equations, for a port that carries these signed orders."""

    def __init__(self, converter: ConverterType, omega: float, orders: np.ndarray) -> None:
        self.converter, self.omega, self.orders = converter, omega, orders
        hardware = _with_disturbance_as_output(hardware_model(converter))
        signals = hardware.outputs // 3
        control = control_model(converter, signals, omega)
        # One more order at each change of frame, so that no controller is left without its plant.
        dq, abc = self._inner_orders(1), self._inner_orders(2)
        self.dq_orders = dq
        _refuse_large(len(abc), hardware.states + control.states + 3, max(term_orders(converter)))

        # The hardware (p, for power) and the control (k), as Toeplitz matrices.
        a_p, b_p, e_p, c_p, d_p, f_p = (toeplitz(matrix, abc, abc) for matrix in hardware)
        a_k, b_k, e_k, c_k, d_k, f_k = (toeplitz(matrix, dq, dq) for matrix in control)
        park = toeplitz({h: np.kron(np.eye(signals), t) for h, t in PARK.items()}, dq, abc)
        inverse_park = toeplitz({h: t.T for h, t in PARK.items()}, abc, dq)
        port = CLARKE[: converter.legs - 1]
        from_port = toeplitz({0: port.T}, abc, orders)
        to_port = toeplitz({0: np.kron(np.eye(signals)[-2], port)}, orders, abc)

        # With u_k = park @ y_p, and the actuator's voltage u_p as the third unknown:
        #     s x_p              = a_p x_p + b_p u_p + e_p w
        #     s x_k              = a_k x_k + b_k u_k + e_k r
        #     exp(s delay) u_p   = inverse_park (c_k x_k + d_k u_k + f_k r)
        sensed, passed = b_k @ park, inverse_park @ d_k @ park
        self._loop = sparse.block_array(
            [
                [a_p, None, b_p],
                [sensed @ c_p, a_k, sensed @ d_p],
                [passed @ c_p, inverse_park @ c_k, passed @ d_p],
            ],
            format="csc",
        )
        self._inputs = sparse.block_array(
            [
                [e_p @ from_port, None],
                [sensed @ f_p @ from_port, e_k],
                [passed @ f_p @ from_port, inverse_park @ f_k],
            ],
            format="csc",
        )
        unseen = sparse.csr_array((to_port.shape[0], a_k.shape[0]))
        self._outputs = sparse.hstack([to_port @ c_p, unseen, to_port @ d_p], format="csr")
        self._through = (to_port @ f_p @ from_port).toarray()
        self._state_orders = np.append(abc.repeat(hardware.states), dq.repeat(control.states))
        self._actuator_orders = abc.repeat(3)
        self.park = toeplitz({h: t @ port.T for h, t in PARK.items()}, dq, orders)  # of the port

    def transfer(self, offset: float = 0.0) -> Transfer:
        """The harmonic transfer matrices, with every order moved up by `offset`."""
        s = 1j * self.omega * (self._state_orders + offset)
        lead = np.exp(1j * self.omega * (self._actuator_orders + offset) * self.converter.delay_s)
        try:
            factors = splu(sparse.diags_array(np.append(s, lead), format="csc") - self._loop)
        except RuntimeError:
            raise InputError(
                "its closed loop has no steady state: an integrator or an undamped resonance is "
                "outside any feedback"
            ) from None
        # Row by row, since the port has fewer outputs than inputs.
        rows = [
            factors.solve(self._outputs[first : first + _COLUMNS_AT_ONCE].toarray().T, trans="T").T
            @ self._inputs
            for first in range(0, len(self._through), _COLUMNS_AT_ONCE)
        ]
        from_terminal, from_reference = np.hsplit(np.vstack(rows), [len(self._through)])
        return Transfer(from_terminal + self._through, from_reference)

    def _inner_orders(self, beyond: int) -> np.ndarray:
        terms = term_orders(self.converter)
        if not self.converter.has_closed_form:
            beyond += _SPARE_ORDERS + 2 * max(terms)
        # A loop that keeps half-wave symmetry never mixes odd orders with even ones.
        mixed = any(np.diff(self.orders) % 2) or any(order % 2 for order in terms)
        return np.arange(self.orders[0] - beyond, self.orders[-1] + beyond + 1, 1 if mixed else 2)


def _with_disturbance_as_output(hardware: StateSpace) -> StateSpace:
    def longer(matrix: Fourier) -> Fourier:
        return {order: np.pad(part, ((0, 3), (0, 0))) for order, part in matrix.items()}

    c, d, f = map(longer, (hardware.c, hardware.d, hardware.f))
    f[0][-3:] = np.eye(3)
    return hardware._replace(c=c, d=d, f=f)


def _refuse_large(orders: int, states: int, highest_term: int) -> None:
    entries = orders * states**2 * min(orders, 2 * highest_term + 3)
    if entries > MAX_LOOP_ENTRIES:
        raise InputError(
            f"its closed loop of {states} states at {orders} orders needs {entries:,} entries, "
            f"and the limit is {MAX_LOOP_ENTRIES:,}; lower h_max, or simplify the model"
        )
