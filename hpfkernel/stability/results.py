"""What a search for modes returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hpfkernel.case import Case
from hpfkernel.summaries import html_table


@dataclass(frozen=True)
class Mode:
    """A disturbance that goes as exp(growth_rate t) cos(2 pi frequency_hz t) in the phases.

    Attributes:
        growth_rate: In 1/s; above 0 it is unstable.
        frequency_hz: Of its strongest sideband in the currents, in Hz.
        kind: `converter` if it grows or converters take over a tenth of it, else `passive`.
        participation: Shares of 1 by element name, the largest first.
        blocks: The converters' part of those shares, by block.
        sensitivities: By path, the change of `growth_rate` in 1/s when that number rises by 1 %.
    """

    growth_rate: float
    frequency_hz: float
    kind: Literal["converter", "passive"]
    participation: dict[str, float]
    blocks: dict[str, float]
    sensitivities: dict[str, float] = field(default_factory=dict)

    @property
    def damping(self) -> float:
        """The damping ratio at that frequency; negative if it grows."""
        return float(-self.growth_rate / np.hypot(self.growth_rate, 2 * np.pi * self.frequency_hz))

    @property
    def element(self) -> str:
        """The one that takes the largest part."""
        return next(iter(self.participation))


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The weakest modes of a case, and the verdict on its stability.

    Attributes:
        case: The case that was searched.
        modes: The weakest first.
        band_hz: The lowest and highest frequency that was searched, in Hz.
        complete: Whether a count confirms that every growing mode in the band was found.
        stable: None if no growing mode was found, but the count does not confirm it.
        assumptions: The passive circuits that stand in for elements without dynamics.
    """

    case: Case
    modes: tuple[Mode, ...]
    band_hz: tuple[float, float]
    complete: bool
    stable: bool | None
    assumptions: tuple[str, ...]

    @property
    def growth_rate(self) -> float:
        """Of the weakest mode of any kind, in 1/s. NaN without a verdict; -1e6 without a mode."""
        return np.nan if self.stable is None else self.modes[0].growth_rate if self.modes else -1e6

    @property
    def weakest_converter_mode(self) -> Mode | None:
        """The first of `modes` whose kind is `converter`, if any."""
        return next((mode for mode in self.modes if mode.kind == "converter"), None)

    @property
    def verdict(self) -> str:
        """One sentence on stability and the weakest converter mode."""
        band, weakest = f"up to {self.band_hz[1]:,.0f} Hz", self.weakest_converter_mode
        if self.stable is None:
            return (
                f"No verdict: no growing mode was found, but the count {band} does not confirm it"
            )
        head = f"Stable {band}" if self.stable else "Unstable"
        if weakest is None:
            return f"{head}: no converter has a mode"
        verb = "the weakest converter mode decays" if self.stable else "a mode grows"
        rest = "" if self.complete else "; there may be further growing modes"
        return (
            f"{head}: {verb} at {abs(weakest.growth_rate):.4g} 1/s, at {weakest.frequency_hz:.4g} "
            f"Hz, led by {weakest.element}{rest}"
        )

    def rows(self) -> list[list[str]]:
        """A table's text, with its headings."""
        rows = [["kind", "elements", "blocks", "rate (1/s)", "frequency (Hz)", "damping (%)"]]
        for mode in self.modes:
            numbers = (
                f"{mode.growth_rate:+.4g}",
                f"{mode.frequency_hz:.1f}",
                f"{100 * mode.damping:.2f}",
            )
            rows.append([mode.kind, _leaders(mode.participation), _leaders(mode.blocks), *numbers])
        return rows

    def __repr__(self) -> str:
        return f"<Modes of {self.case.name!r}. {self.verdict}>"

    def _repr_html_(self) -> str:
        headings, *rows = self.rows()
        return html_table("; ".join([self.verdict, *self.assumptions]), rows, headings)


def _leaders(shares: dict[str, float]) -> str:
    leading = [item for item in shares.items() if item[1] >= 0.05][:3] or list(shares.items())[:1]
    return ", ".join(f"{name} {100 * share:.0f} %" for name, share in leading)
