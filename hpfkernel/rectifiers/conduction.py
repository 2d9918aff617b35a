"""The periodic state of a bridge of ideal diodes, by Taylor steps and shooting.

The state is three line currents, the DC current d and the capacitor's voltage w. Each line is on
the positive rail (1), on the negative one (-1), or idle (0). While the choke freewheels, the rails
are one, and all lines count as positive. With `shares` c, each line's part of d, and k = sum |c c|:

    (l_dc + k l) d' = c . v - k r d - w          c_dc w' = d - g w - p / w
    l (i - c d)' = v - (the mean of v on that rail) - r (i - c d)

Time is counted in cells, over each of which a voltage is a polynomial. Diodes switch at the roots
of polynomials, so the result is a smooth function of the voltages, down to rounding.
"""

from typing import Any, NamedTuple

import numpy as np

from hpfkernel.compiling import cached, inner

VOLTAGE_TERMS = 7
TERMS = 9
DC, LINK = 3, 4  # places in the state

_STEP = 0.25  # of the shortest time constant
_HYSTERESIS = 1e-12  # of the peak voltage; it keeps rounding from switching a diode back
_COLLAPSED = 0.02  # of the peak voltage, under a load of constant power
_MAX_SWITCHES = 40  # in one cell
_MAX_SHOTS = 100
_GAUSS = np.array(np.polynomial.legendre.leggauss(7)) / 2 + [[0.5], [0]]  # nodes, weights


class Circuit(NamedTuple):
    lines: int
    henry: float  # in each line
    ohm: float
    dc_henry: float
    farad: float
    siemens: float
    watts: float
    peak: float  # of the voltage between lines
    surge: float  # ohms, to compare currents with voltages
    flip: float  # -1 where the cells span half a period, after which the line currents reverse
    first: int  # the cell to start in: where the voltage dips, and pulses of current have ended


class Work(NamedTuple):
    """Room to work in, since the compiled code allocates nothing."""

    v: np.ndarray  # (line, term)
    series: np.ndarray  # (state, term)
    margins: np.ndarray
    wiring: np.ndarray
    x: np.ndarray  # (state, its value and then its derivatives)
    system: np.ndarray
    start: np.ndarray
    kept: np.ndarray
    end: np.ndarray
    step: np.ndarray
    rails: np.ndarray
    log: np.ndarray  # by step: start, length, the load's incremental conductance, three rails


def new_work(logged: int) -> Work:
    floats = *np.zeros((6, 6, TERMS)), *np.zeros((4, 5))
    return Work._make([*floats, np.zeros(3, int), np.zeros((logged, 6))])


@inner
def _value(series: np.ndarray, row: int, at: float) -> tuple[float, float]:
    """A polynomial and its slope."""
    value = slope = 0.0
    for term in range(TERMS - 1, -1, -1):
        value, slope = value * at + series[row, term], slope * at + value
    return value, slope


@inner
def _first_root(series: np.ndarray, row: int, length: float) -> float:
    """Where a polynomial first falls below zero, or `length`."""
    low, above, falling = 0.0, series[row, 0], series[row, 1]
    if above < 0:
        return 0.0
    for part in range(1, 5):
        high = length * part / 4
        value, slope = _value(series, row, high)
        if value >= 0 and falling < 0 < slope:  # it may dip between the samples
            bottom = low + (high - low) * falling / (falling - slope)
            lowest = _value(series, row, bottom)[0]
            if lowest < 0:
                high, value = bottom, lowest
        if value < 0:
            at = low + (high - low) * max(above / (above - value), 0.01)
            for _ in range(60):
                value, slope = _value(series, row, at)
                low, high = (low, at) if value < 0 else (at, high)
                step = value / slope
                if slope < 0 and abs(step) < 1e-9 * at:
                    return at - step
                at = at - step if slope < 0 and low < at - step < high else (low + high) / 2
            return high
        low, above, falling = high, value, slope
    return length


@inner
def _connect(rails: np.ndarray, bridge: Circuit, wiring: np.ndarray, x: np.ndarray) -> float:
    """Fill `wiring`, fit the columns of x to it at constant flux, and return 1 / (l_dc + k l).

    Rows 0 to 2 of `wiring` take a rail's mean from each line, and row 3 holds the shares.
    """
    upper = max(rails[0], 0) + max(rails[1], 0) + max(rails[2], 0)
    lower = upper - rails[0] - rails[1] - rails[2]
    loop = bridge.dc_henry
    for line in range(3):
        part = 1 / (upper if rails[line] > 0 else lower) if rails[line] else 0.0
        wiring[DC, line] = rails[line] * part if lower else 0.0
        loop += wiring[DC, line] ** 2 * bridge.henry
        for other in range(3):
            wiring[line, other] = (line == other) - part if rails[other] == rails[line] != 0 else 0
    mobility = 1 / loop if upper else 0.0
    dc = mobility * bridge.dc_henry, 0.0, 0.0, 1.0
    _carry(wiring, x, 0, 1.0, dc, mobility * bridge.henry)
    return mobility


@inner
def _carry(
    wiring: np.ndarray, x: np.ndarray, first: int, decay: float, dc: Any, from_lines: float
) -> None:
    """Map (d, w) by the 2 x 2 matrix `dc`, and scale what circulates between lines by `decay`."""
    for column in range(first, 6):
        a, b, c, d, w = x[0, column], x[1, column], x[2, column], x[DC, column], x[LINK, column]
        linked = from_lines * (wiring[DC, 0] * a + wiring[DC, 1] * b + wiring[DC, 2] * c)
        x[DC, column], x[LINK, column] = dc[0] * d + dc[1] * w + linked, dc[2] * d + dc[3] * w
        for line in range(3):
            around = wiring[line, 0] * a + wiring[line, 1] * b + wiring[line, 2] * c
            x[line, column] = decay * around + wiring[DC, line] * x[DC, column]


@inner
def _expand(
    v: np.ndarray, wiring: np.ndarray, mobility: float, bridge: Circuit, series: np.ndarray
) -> None:
    """The state's Taylor series from its first column. The last row is that of p / w."""
    shares = wiring[DC, 0], wiring[DC, 1], wiring[DC, 2]
    ohm = bridge.ohm * (shares[0] ** 2 + shares[1] ** 2 + shares[2] ** 2)
    per_volt, per_farad, per_henry = 1 / series[LINK, 0], 1 / bridge.farad, 1 / bridge.henry
    for n in range(TERMS - 1):
        load, d, w, over = 0.0, series[DC, n], series[LINK, n], 1 / (n + 1)
        if bridge.watts:
            load = bridge.watts if n == 0 else 0.0
            for m in range(1, n + 1):
                load -= series[LINK, m] * series[-1, n - m]
            series[-1, n] = load = load * per_volt
        emf = shares[0] * v[0, n] + shares[1] * v[1, n] + shares[2] * v[2, n]
        series[DC, n + 1] = rise = (emf - ohm * d - w) * (mobility * over)
        series[LINK, n + 1] = (d - bridge.siemens * w - load) * (per_farad * over)
        for line in range(3):
            own = wiring[line, 0] * v[0, n] + wiring[line, 1] * v[1, n] + wiring[line, 2] * v[2, n]
            own -= bridge.ohm * (series[line, n] - shares[line] * d)
            series[line, n + 1] = own * (per_henry * over) + shares[line] * rise


@inner
def _margins(
    v: np.ndarray, rails: np.ndarray, bridge: Circuit, series: np.ndarray, margins: np.ndarray
) -> int:
    """Series that stay positive while no diode switches, and their number."""
    upper = 0 if rails[0] > 0 else 1 if rails[1] > 0 else 2 if rails[2] > 0 else -1
    lower = 0 if rails[0] < 0 else 1 if rails[1] < 0 else 2 if rails[2] < 0 else -1
    if lower < 0:
        pairs = 3 if bridge.lines == 3 else 1
        for line in range(pairs):
            for n in range(TERMS):
                if upper < 0:  # all block, until a voltage between lines reaches the capacitor's
                    bound, swing = series[LINK, n], v[line, n] - v[(line + 1) % 3, n]
                else:  # freewheeling, until a line carries the choke's whole current
                    bound, swing = bridge.surge * series[DC, n], bridge.surge * series[line, n]
                margins[2 * line, n], margins[2 * line + 1, n] = bound - swing, bound + swing
        return 2 * pairs
    count = 3
    for n in range(TERMS):
        slope = (n + 1) * series[DC, n + 1] if n + 1 < TERMS else 0.0
        margins[0, n] = series[LINK, n] + bridge.dc_henry * slope  # between the rails
        for line in range(bridge.lines):
            if rails[line]:
                margins[1 + line, n] = rails[line] * bridge.surge * series[line, n]
            else:
                drop, count = bridge.ohm * series[DC, n] + bridge.henry * slope, 5
                margins[1 + line, n] = v[upper, n] - drop - v[line, n]
                margins[4, n] = v[line, n] - v[lower, n] - drop
    return max(count, 1 + bridge.lines)


@inner
def _switch(rails: np.ndarray, margin: int, lines: int, x: np.ndarray) -> None:
    """The diodes after this one of `_margins` has run out."""
    lowest, highest = min(rails[0], rails[1], rails[2]), max(rails[0], rails[1], rails[2])
    if highest == 0:
        sign = -1 if margin % 2 else 1
        rails[margin // 2], rails[(margin // 2 + 1) % lines] = sign, -sign
    elif lowest >= 0 or margin == 0:
        for line in range(lines):
            rails[line] = -1 if lowest >= 0 and x[line, 0] < 0 else 1
    elif margin == 4:
        for line in range(lines):
            rails[line] = rails[line] or -1
    else:
        rails[margin - 1] = 0 if rails[margin - 1] else 1
        if min(rails[0], rails[1], rails[2]) * max(rails[0], rails[1], rails[2]) == 0:
            rails[0] = rails[1] = rails[2] = 0


@inner
def _then(dc: Any, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """exp([[a, b], [c, d]]) @ dc, by Pade's approximant of order 4."""
    trace, det = a + d, a * d - b * c
    scale = 1 / ((1 - det / 12) ** 2 + (1 - det / 12) * (trace / 12 - 0.5) * trace
                 + (trace / 12 - 0.5) ** 2 * det)  # fmt: skip
    linear, constant = scale * (1 - det / 12), 1 + scale * det * (trace / 12 - 0.5)
    a, b, c, d = constant + linear * a, linear * b, linear * c, constant + linear * d
    return (
        a * dc[0] + b * dc[2],
        a * dc[1] + b * dc[3],
        c * dc[0] + d * dc[2],
        c * dc[1] + d * dc[3],
    )


@inner
def _march(
    volts: np.ndarray, bridge: Circuit, work: Work, moments: np.ndarray, record: bool
) -> bool:
    """Through all cells. False if the link collapses, or is too high for any diode to conduct.

    `start` is first made a state that the diodes allow. Column 0 of x becomes the last state,
    and the others its derivatives by `start`.
    """
    v, series, margins, wiring, rails = work.v, work.series, work.margins, work.wiring, work.rails
    start, x, log = work.start, work.x, work.log
    rails[0] = rails[1] = rails[2] = 0
    slack = _HYSTERESIS * bridge.peak
    least = 10 * slack / bridge.surge
    largest = max(abs(start[0]), abs(start[1]), abs(start[2]))
    for line in range(bridge.lines):
        if bridge.dc_henry and start[DC] > largest + least:
            rails[line] = 1
        elif start[DC] > 0 and largest > 3 * least and abs(start[line]) > least:
            rails[line] = 1 if start[line] > 0 else -1
    for row in range(5):
        for column in range(6):
            x[row, column] = start[row] if column == 0 else row + 1 == column
    mobility = _connect(rails, bridge, wiring, x)
    for row in range(5):
        start[row] = x[row, 0]
    conducted, entries = False, 0
    dc, elapsed = (1.0, 0.0, 0.0, 1.0), 0.0  # since the derivatives were brought up to date
    for ahead in range(bridge.first, bridge.first + volts.shape[1]):
        cell, sign = (
            (ahead, 1.0) if ahead < volts.shape[1] else (ahead - volts.shape[1], bridge.flip)
        )
        for line in range(3):
            for n in range(VOLTAGE_TERMS):
                v[line, n] = sign * volts[line, cell, n]
                if record:
                    moments[line, cell, n] = 0.0
        at, switches = 0.0, 0
        while at < 1:
            w = x[LINK, 0]
            if switches > _MAX_SWITCHES or (bridge.watts and not w > _COLLAPSED * bridge.peak):
                return False
            for row in range(5):
                series[row, 0] = x[row, 0]
            _expand(v, wiring, mobility, bridge, series)
            ohm = bridge.ohm * (wiring[DC, 0] ** 2 + wiring[DC, 1] ** 2 + wiring[DC, 2] ** 2)
            rate = (bridge.siemens + (4 * bridge.watts / w**2 if w else 0.0)) / bridge.farad
            if mobility:
                rate += bridge.ohm / bridge.henry + np.sqrt(mobility / bridge.farad)
            length, spent = min(1 - at, _STEP / rate), -1
            for row in range(_margins(v, rails, bridge, series, margins)):
                margins[row, 0] += slack
                lowest = 0.0
                for n in range(TERMS - 1, 0, -1):
                    lowest = min(lowest + margins[row, n], 0.0) * length
                root = _first_root(margins, row, length) if margins[row, 0] < -lowest else length
                if root < length:
                    length, spent = root, row
            for row in range(5):
                x[row, 0] = _value(series, row, length)[0]
            slope = bridge.siemens - (bridge.watts / (w * x[LINK, 0]) if bridge.watts else 0.0)
            swing, charge = length * mobility, length / bridge.farad
            dc, elapsed = _then(dc, -ohm * swing, -swing, charge, -slope * charge), elapsed + length
            conducted |= mobility > 0
            if record and mobility:
                _add_moments(series, at, length, sign, moments, cell)
            if record and entries < len(log):
                log[entries, 0], log[entries, 1], log[entries, 2] = ahead + at, length, slope
                for line in range(3):
                    log[entries, 3 + line] = rails[line]
                entries += 1
            at = 1.0 if length == 1 - at else at + length
            if spent >= 0:
                _carry(wiring, x, 1, np.exp(-elapsed * bridge.ohm / bridge.henry), dc, 0.0)
                _switch(rails, spent, bridge.lines, x)
                mobility = _connect(rails, bridge, wiring, x)
                dc, elapsed, switches = (1.0, 0.0, 0.0, 1.0), 0.0, switches + 1
            if at < 1:  # the voltages' polynomials, about the new origin
                for first in range(VOLTAGE_TERMS - 1):
                    for n in range(VOLTAGE_TERMS - 2, first - 1, -1):
                        for line in range(3):
                            v[line, n] += length * v[line, n + 1]
    _carry(wiring, x, 1, np.exp(-elapsed * bridge.ohm / bridge.henry), dc, 0.0)
    for line in range(3):
        for column in range(6):
            x[line, column] *= bridge.flip
    if record and entries < len(log):
        log[entries, 0] = -1.0
    return conducted


@inner
def _add_moments(
    series: np.ndarray, at: float, length: float, sign: float, moments: np.ndarray, cell: int
) -> None:
    """The integrals of the line currents times the powers of the time within the cell."""
    for node in range(_GAUSS.shape[1]):
        time, weight = length * _GAUSS[0, node], sign * length * _GAUSS[1, node]
        first, second = _value(series, 0, time)[0], _value(series, 1, time)[0]
        for n in range(VOLTAGE_TERMS):
            moments[0, cell, n] += weight * first
            moments[1, cell, n] += weight * second
            moments[2, cell, n] -= weight * (first + second)
            weight *= at + time


@inner
def _correction(bridge: Circuit, work: Work) -> tuple[float, float]:
    """How far the state is from returning, and the size of Newton's step, both per unit.

    Gauss-Jordan elimination leaves that step in the last column of `work.system`.
    """
    system, x, gap, size = work.system, work.x, 0.0, 0.0
    for row in range(5):
        system[row, 5] = x[row, 0] - work.start[row]
        gap += (system[row, 5] * (1.0 if row == LINK else bridge.surge)) ** 2
        for column in range(5):
            system[row, column] = (row == column) - x[row, column + 1]
    for column in range(5):
        pivot = column
        for row in range(column + 1, 5):
            pivot = row if abs(system[row, column]) > abs(system[pivot, column]) else pivot
        for n in range(column, 6):
            system[pivot, n], system[column, n] = system[column, n], system[pivot, n]
        for row in range(5):
            factor = system[row, column] / system[column, column] if row != column else 0.0
            for n in range(column, 6):
                system[row, n] -= factor * system[column, n]
    for row in range(5):
        system[row, 5] /= system[row, row]
        size += (system[row, 5] * (1.0 if row == LINK else bridge.surge)) ** 2
    return np.sqrt(gap) / bridge.peak, np.sqrt(size) / bridge.peak


@inner
def _shoot(volts: np.ndarray, bridge: Circuit, work: Work, moments: np.ndarray) -> bool:
    """Damped Newton from `start`, in place. Where that gains nothing, the bridge just runs on."""
    start, x, kept, end, step = work.start, work.x, work.kept, work.end, work.step
    least_gap = least_size = size = np.inf
    damping = 1.0
    for _ in range(_MAX_SHOTS):
        record, last_size, gap = size < 1e-6, size, np.inf
        size = np.inf
        if _march(volts, bridge, work, moments, record):
            gap, size = _correction(bridge, work)
        if record and (size < 1e-13 or (gap < 1e-12 and last_size < 2 * size)):  # or only rounding
            return True
        if gap < least_gap or size < least_size or gap < 1e-12:
            least_gap, least_size, damping = min(gap, least_gap), min(size, least_size), 1.0
            for row in range(5):
                kept[row], end[row], step[row] = start[row], x[row, 0], work.system[row, 5]
        elif least_gap == np.inf:
            return False
        else:
            damping /= 3
        if damping < 0.01:
            least_gap = least_size = np.inf
        for row in range(5):
            start[row] = end[row] if damping < 0.01 else kept[row] + damping * step[row]
    return False


@inner
def _estimate(volts: np.ndarray, bridge: Circuit, mean: float, start: np.ndarray) -> float:
    """A first state, from the textbook's formulas for pulses and for a smooth DC current."""
    pulse = volts.shape[1] / (3 if bridge.lines == 3 else 1) / (1 if bridge.flip < 0 else 2)
    radian = pulse * (3 if bridge.lines == 3 else 1) / np.pi
    loop = 2 * bridge.henry + bridge.dc_henry
    amperes = bridge.siemens * mean + bridge.watts / bridge.peak
    pulsed = bridge.peak - np.sqrt(amperes * pulse * loop * bridge.peak / 4.5) / radian
    overlap = (1 if bridge.lines == 3 else 4) * bridge.henry / pulse
    smooth = mean - (overlap + 2 * bridge.ohm) * amperes
    start[0] = start[1] = start[2] = start[DC] = 0.0
    start[LINK] = max(pulsed - 2 * bridge.ohm * amperes, smooth, 0.3 * mean)
    if smooth > pulsed:
        upper = lower = 0
        for line in range(1, bridge.lines):
            upper = line if volts[line, bridge.first, 0] > volts[upper, bridge.first, 0] else upper
            lower = line if volts[line, bridge.first, 0] <= volts[lower, bridge.first, 0] else lower
        start[upper], start[lower], start[DC] = amperes, -amperes, amperes
    return start[LINK]


@cached
def settle(
    volts: np.ndarray, lines: int, flip: float, values: np.ndarray, moments: np.ndarray,
    monodromy: np.ndarray, work: Work,
) -> None:  # fmt: skip
    """Fill `moments` and `monodromy` for each bridge; with NaN where it has no periodic state.

    `volts` and `moments` are (bridge, line, cell, power of the time), and a row of `values` holds
    `henry` to `watts` of a Circuit. `log` gets the last bridge's steps, up to one of length -1:
    their length, the load's incremental conductance, and the rails.
    """
    start, x = work.start, work.x
    for index in range(len(volts)):
        v, own, peak, mean = volts[index], moments[index], 0.0, 0.0
        henry, ohm, dc_henry = values[index, 0], values[index, 1], values[index, 2]
        farad, siemens, watts = values[index, 3], values[index, 4], values[index, 5]
        first, dip = 0, np.inf
        for cell in range(v.shape[1]):
            a, b, c = v[0, cell, 0], v[1, cell, 0], v[2, cell, 0]
            across = max(a, b, c) - min(a, b, c)
            first, dip = (cell, across) if across < dip else (first, dip)
            peak, mean = max(peak, across), mean + across / v.shape[1]
        if not watts and not siemens * mean:
            continue
        surge = np.sqrt((2 * henry + dc_henry) / farad) + 2 * ohm
        bridge = Circuit(
            lines, henry, ohm, dc_henry, farad, siemens, watts, peak, surge, flip, first
        )
        # If constant power fails at once, it is reached in stages from a resistor, which cannot.
        for stages in range(0, 9 if watts else 1, 8):
            found = np.isfinite(mean + surge + siemens + watts) and peak > 0
            level = max(_estimate(v, bridge, mean, start), mean)
            for stage in range(stages, -1, -1):
                resistive = (stage / 8) ** 2 * watts
                load = siemens + resistive / level**2, watts - resistive
                staged = Circuit(
                    lines, henry, ohm, dc_henry, farad, *load, peak, surge, flip, first
                )
                found = found and _shoot(v, staged, work, own)
            if found:
                break
        for row in range(5):
            for column in range(5):
                monodromy[index, row, column] = x[row, column + 1] if found else np.nan
