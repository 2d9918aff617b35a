"""Capacitors in series with the conductors between two nodes."""

import numpy as np

from hpfkernel.elements.line import lengthwise
from hpfkernel.elements.stamp import OPEN_OHM, Context, Stamp, by_branch
from hpfkernel.schema.elements import Conductors
from hpfkernel.schema.fields import NonNegative, Positive, Rules


class SeriesCapacitor(Conductors):
    """R, L and C in series in each conductor.

    Attributes:
        c_uf: The capacitance, in uF.
        x_ohm: In place of `c_uf`: the capacitor's reactance at the fundamental, in ohm.
        r_ohm: The resistance, in ohm.
        l_mh: The inductance, in mH.
    """

    c_uf: Positive | None = None
    x_ohm: Positive | None = None
    r_ohm: NonNegative = 0.0
    l_mh: NonNegative = 0.0

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.given("c_uf", "x_ohm") != 1, "give either c_uf or x_ohm"
        yield self.open_at is not None, "a series capacitor has no open_at"


def series_capacitor_stamps(bank: SeriesCapacitor, context: Context) -> list[Stamp]:
    near, far = (context.topology.terminals(*end) for end in bank.ends)
    x_ohm = bank.x_ohm if bank.c_uf is None else 1e6 / (context.omega * bank.c_uf)
    is_dc = context.h == 0
    ohm = bank.r_ohm + context.s * bank.l_mh * 1e-3 + x_ohm / (1j * context.h + is_dc)
    each = by_branch(*[np.where(is_dc, OPEN_OHM, ohm)] * len(near))
    return [Stamp(near + far, lengthwise(len(near)), each, is_impedance=True)]
