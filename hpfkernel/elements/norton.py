"""A measured device: a Norton equivalent for each order, and coupling between orders."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from hpfkernel.elements.connections import balanced_voltages, wiring
from hpfkernel.elements.stamp import Context, Law, Stamp, by_branch, phasor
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
    """What one branch of a measured device injects at one order, and its admittance there."""

    order: Order
    i_a: NonNegative = 0.0
    angle_deg: Number = 0.0
    g_siemens: Number = 0.0
    b_siemens: Number = 0.0


class CouplingRow(Part):
    """Current drawn at `order` for each volt at `from_order`, or of its conjugate."""

    order: Order
    from_order: Order
    g_siemens: Number = 0.0
    b_siemens: Number = 0.0
    conjugate: bool = False


class NortonType(Part):
    """The measured behaviour of one branch of a device."""

    table: Annotated[Rows[NortonRow], AfterValidator(each_order_once)]
    coupling: Rows[CouplingRow] = ()
    angle_reference: Annotated[Literal["voltage", "absolute"], AnyCase] = "voltage"

    def rules(self) -> Rules:
        pairs = ((row.order, row.from_order, row.conjugate) for row in self.coupling)
        for order, from_order, _ in repeated(pairs):
            yield True, f"the coupling from order {from_order} to {order} stands more than once"


class Norton(BranchedDevice):
    """A measured device; `scale` is the number of units in parallel."""

    type: Name
    scale: NonNegative = 1.0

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
    return [Stamp(*wiring(norton, context), matrix, law=Law(norton_current, parameters | own))]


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
    return _admittance(table, context), parameters


def _admittance(table: NortonType, context: Context) -> np.ndarray:
    """Linear between the table's orders, and zero outside them."""
    if not table.table:
        return np.zeros_like(context.s)
    rows = sorted(table.table, key=lambda row: row.order)
    siemens = [complex(row.g_siemens, row.b_siemens) for row in rows]
    return np.interp(context.h, [row.order for row in rows], siemens, left=0, right=0)


def norton_current(
    orders: np.ndarray,
    u: np.ndarray,
    emission: np.ndarray,
    scale: np.ndarray,
    fixed_turn: np.ndarray,
    coupling: np.ndarray | None = None,  # (order, from order and then its conjugate, device, 1)
) -> np.ndarray:
    """The table holds in a time frame where the branch's fundamental voltage has angle 0."""
    reference = np.where(fixed_turn == 0, u[np.searchsorted(orders, 1)], fixed_turn)
    turn = np.exp(1j * orders[:, None, None, None] * np.angle(reference))
    if coupling is not None:
        seen = u / turn
        both = np.concatenate([seen, seen.conj()])
        emission = emission - np.einsum("hkd,kbdc->hbdc", coupling[..., 0], both)
    return scale * turn * emission
