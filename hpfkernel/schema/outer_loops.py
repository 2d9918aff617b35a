"""The keys of the loops around a follower's current control."""

from typing import Annotated

from pydantic import Field

from hpfkernel.schema.fields import Part, Positive


class Pll(Part):
    """A phase-locked loop, by the poles that it has at the nominal voltage.

    Attributes:
        natural_hz: Its natural frequency, in Hz.
        damping: Its damping ratio.
    """

    natural_hz: Annotated[float, Field(ge=0.01, le=10_000)]
    damping: Annotated[float, Field(ge=0.01, le=100)] = 0.707


class DcLink(Part):
    """The DC capacitor, and the controller of its voltage.

    Attributes:
        v_dc_v: The reference of the DC voltage, in V.
        c_uf: The capacitance, in uF.
        k_fb: The feedback gain, in W/V.
        t_fb_s: The integration time, in s. Without it the feedback is P-only.
        compensated: Whether the modulator divides by the measured DC voltage.
    """

    v_dc_v: Positive
    c_uf: Positive
    k_fb: Positive
    t_fb_s: Positive | None = None
    compensated: bool = True
