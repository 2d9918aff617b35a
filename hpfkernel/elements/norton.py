"""A measured device: a Norton equivalent for each order, and coupling between orders."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from hpfkernel.blocks.phases import phasor
from hpfkernel.elements.connections import balanced_voltages, wiring
from hpfkernel.elements.stamp import Context, Law, Stamp, by_branch
from hpfkernel.schema.elements import (
    BranchedDevice,
)
from hpfkernel.schema.fields import (
    AnyCase,
    Name,
    NonNegative,
    Number,
    Order,
    Part,
    Rows,
    Rules,
    each_order_once,
    repeated,
)


class NortonRow(Part):
    """What one branch of a measured device injects at one order, and its admittance there.

    Attributes:
        order: The harmonic order.
        i_a: The RMS current that it injects, in A.
        angle_deg: The angle of that current, in degrees; near 180 at order 1 for a consumer.
        g_siemens: Its conductance, in S.
        b_siemens: Its susceptance, in S; positive is capacitive.
    """

    order: Order
    i_a: NonNegative = 0.0
    angle_deg: Number = 0.0
    g_siemens: Number = 0.0
    b_siemens: Number = 0.0


class CouplingRow(Part):
    """A current that is drawn at one order for each volt at another.

    Attributes:
        order: The order of the current.
        from_order: The order of the voltage.
        g_siemens: The real part of the admittance, in S.
        b_siemens: The imaginary part of the admittance, in S.
        conjugate: The admittance acts on the voltage's complex conjugate.
    """

    order: Order
    from_order: Order
    g_siemens: Number = 0.0
    b_siemens: Number = 0.0
    conjugate: bool = False

    @property
    def signed_from(self) -> int:
        """A phasor's conjugate is the Fourier coefficient of the negative order."""
        return -self.from_order if self.conjugate else self.from_order


class NortonType(Part):
    """The measured behaviour of one branch of a device.

    Attributes:
        table: Its current and admittance, with a row for each order.
        coupling: Admittances from the voltage of one order to the current of another.
        angle_reference: With `voltage`, the angles move in time with the branch's fundamental
            voltage; `absolute` fixes that voltage at its balanced angle.
    """

    table: Annotated[Rows[NortonRow], AfterValidator(each_order_once)]
    coupling: Rows[CouplingRow] = ()
    angle_reference: Annotated[Literal["voltage", "absolute"], AnyCase] = "voltage"

    def rules(self) -> Rules:
        pairs = ((row.order, row.from_order, row.conjugate) for row in self.coupling)
        for order, from_order, _ in repeated(pairs):
            yield True, f"the coupling from order {from_order} to {order} stands more than once"


class Norton(BranchedDevice):
    """A device that follows a measured Norton equivalent.

    Attributes:
        type: A name in `norton_types`.
        scale: The number of like units in parallel.
    """

    type: Name
    scale: NonNegative = 1.0

    def sideband_offsets(self, case: Any) -> Iterable[int]:
        """Rows may pass a signal on from the lowest coupled order to the highest."""
        pairs = [(row.order, row.signed_from) for row in case.norton_types[self.type].coupling]
        orders = [order for pair in pairs for order in pair]
        spread = 2 * max(map(abs, orders)) if min(orders, default=0) < 0 else np.ptp(orders or 0)
        return (
            {int(spread), *(abs(to - start) for to, start in pairs)} - {0} or {2} if pairs else ()
        )

    def excited_orders(self, case: Any) -> Iterable[int]:
        measured = case.norton_types[self.type]
        return [row.order for row in (*(r for r in measured.table if r.i_a), *measured.coupling)]


def norton_stamps(norton: Norton, context: Context) -> list[Stamp]:
    table = context.case.norton_types[norton.type]
    admittance, parameters = context.once(_by_order, table)
    balanced = balanced_voltages(norton)
    fixed = balanced / abs(balanced) if table.angle_reference == "absolute" else 0 * balanced
    own = {"scale": by_branch(norton.scale), "fixed_turn": by_branch(*fixed)}
    matrix = by_branch(*[admittance * norton.scale] * norton.branch_count)
    law = Law(
        norton_current,
        parameters | own,
        reads_fundamental_only=not table.coupling,
        sidebands=partial(_between_sidebands, table),
    )
    return [Stamp(*wiring(norton, context), matrix, law=law)]


def _by_order(table: NortonType, context: Context) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    place = {order: index for index, order in enumerate(context.orders.tolist())}
    emission = np.zeros((len(place), 1), complex)
    for row in table.table:
        if row.order in place:
            emission[place[row.order]] = phasor(row.i_a, row.angle_deg)
    parameters = {"emission": emission[:, None]}
    if table.coupling:
        coupling = np.zeros((len(place), 2, len(place)), complex)
        for entry in table.coupling:
            if entry.order in place and entry.from_order in place:
                index = place[entry.order], int(entry.conjugate), place[entry.from_order]
                coupling[index] = entry.g_siemens + 1j * entry.b_siemens
        parameters["coupling"] = coupling.reshape(len(place), -1, 1)
    return _admittance(table, context.h), parameters


def _admittance(table: NortonType, h: np.ndarray) -> np.ndarray:
    """Linear between the table's orders, and zero outside them."""
    if not table.table:
        return np.zeros(h.shape, complex)
    rows = sorted(table.table, key=lambda row: row.order)
    siemens = [complex(row.g_siemens, row.b_siemens) for row in rows]
    return np.interp(h, [row.order for row in rows], siemens, left=0, right=0)


def norton_current(
    orders: np.ndarray,
    u: np.ndarray,
    share: np.ndarray | None,
    emission: np.ndarray,
    scale: np.ndarray,
    fixed_turn: np.ndarray,
    coupling: np.ndarray | None = None,  # (order, from order and then its conjugate, device, 1)
) -> np.ndarray:
    """The table holds in a time frame where the branch's fundamental voltage has angle 0."""
    turn = np.exp(1j * orders[:, None, None, None] * _frame_angle(orders, u, fixed_turn))
    if coupling is not None:
        seen = u / turn
        both = np.concatenate([seen, seen.conj()])
        emission = emission - np.einsum("hkd,kbdc->hbdc", coupling[..., 0], both)
    return (scale if share is None else scale * share) * turn * emission


def _frame_angle(orders: np.ndarray, u: np.ndarray, fixed_turn: np.ndarray) -> np.ndarray:
    return np.angle(np.where(fixed_turn == 0, u[np.searchsorted(orders, 1)], fixed_turn))


def _between_sidebands(
    table: NortonType,
    orders: np.ndarray,
    u: np.ndarray,
    window: np.ndarray,
    offsets: np.ndarray,
    scale: np.ndarray,
    fixed_turn: np.ndarray,
    **_: np.ndarray,
) -> np.ndarray:
    """A coupling is as in the table at whole orders, and linear between them."""
    signed = np.add.outer(offsets, window)
    own = _admittance(table, np.abs(signed))
    matrix = np.where(signed < 0, own.conj(), own)[..., None] * np.eye(len(window))
    steps = np.subtract.outer(window, window)
    for row in table.coupling:
        for sign in (1, -1):
            weight = np.maximum(1 - np.abs(signed - sign * row.order), 0)
            to, start = np.nonzero(steps == sign * (row.order - row.signed_from))
            matrix[:, to, start] += weight[:, to] * complex(row.g_siemens, sign * row.b_siemens)
    turns = np.exp(1j * np.multiply.outer(steps, _frame_angle(orders, u, fixed_turn).ravel()))
    return np.einsum("ohk,hka,ab->ohakb", scale.item() * matrix, turns, np.eye(turns.shape[-1]))
