"""The keys of the loops around a follower's current control."""

from typing import Annotated

from pydantic import Field

from hpfkernel.schema.fields import Part, Positive


class Pll(Part):
    """A phase-locked loop, by the poles that it has at the nominal voltage."""

    natural_hz: Annotated[float, Field(ge=0.01, le=10_000)]
    damping: Annotated[float, Field(ge=0.01, le=100)] = 0.707


class DcLink(Part):
    """The DC capacitor, and the controller of its voltage. Without `t_fb_s` that is P-only."""

    v_dc_v: Positive
    c_uf: Positive
    k_fb: Positive  # W/V
    t_fb_s: Positive | None = None
    compensated: bool = True  # whether the modulator divides by the measured DC voltage
