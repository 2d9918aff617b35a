"""The frames in which a model's core is time-invariant, and its exponents there.

With equal phases, or with equal axes, each variable has a frame in which no coefficient turns.
The core then couples each order with a few others only. Otherwise it couples all of them.
"""

from collections import defaultdict

import numpy as np

from hpfkernel.model.builder import Builder

Channel = tuple[int, int]  # a variable and a side


def find_frames(model: Builder) -> list[dict[Channel, int]] | None:
    """For each coupled part, the orders at which its channels meet. None if it is periodic."""
    links: dict[Channel, list[tuple[Channel, int]]] = defaultdict(list)
    for channel, equation in model.rows():
        links[channel] += []
        for variable, side, shift in equation.signal.terms:
            if variable in model.equations:
                links[channel].append(((variable, side), -shift))
                links[variable, side].append((channel, shift))
    parts: list[dict[Channel, int]] = []
    for start in links:
        if any(start in part for part in parts):
            continue
        orders, pending = {start: 0}, [start]
        for channel in pending:
            for other, step in links[channel]:
                if other not in orders:
                    pending.append(other)
                if orders.setdefault(other, orders[channel] + step) != orders[channel] + step:
                    return None
        parts.append(orders)
    return parts


def exponents(model: Builder) -> np.ndarray | None:
    """Of a rational core with its inputs at zero: (case, exponent). None if it is periodic."""
    if (parts := find_frames(model)) is None:
        return None
    rows, found = dict(model.rows()), []
    numbers = [x for equation in rows.values() for x in equation.signal.terms.values()]
    cases = max((len(x) for x in numbers if isinstance(x, np.ndarray)), default=1)
    for index, orders in enumerate(parts):
        variable, side = next(iter(orders))
        states = [channel for channel in orders if rows[channel].kind == "derivative"]
        if not states or any((variable, -side) in part for part in parts[:index]):
            continue  # it has no exponents, or the conjugates of an earlier part's
        place = {channel: at for at, channel in enumerate(dict.fromkeys([*states, *orders]))}
        matrix, size = np.zeros((cases, len(place), len(place)), complex), len(states)
        for channel, at in place.items():
            for term, number in rows[channel].signal.terms.items():
                if term[:2] in place:
                    matrix[:, at, place[term[:2]]] = number
            matrix[:, at, at] -= 1j * model.omega * orders[channel] if at < size else 1
        found.append(_eigenvalues(matrix, size))
    return np.hstack([np.empty((cases, 0)), *found])


def _eigenvalues(matrix: np.ndarray, states: int) -> np.ndarray:
    """The rows after the states' are algebraic, and are eliminated first."""
    with np.errstate(all="ignore"):
        for last in range(matrix.shape[1] - 1, states - 1, -1):
            column, row = matrix[:, :last, last, None], matrix[:, last, None]
            matrix = matrix[:, :last, :last] - column * (row[..., :last] / row[..., last, None])
    finite = np.isfinite(matrix).all(axis=(1, 2))
    values = np.linalg.eigvals(np.where(finite[:, None, None], matrix, 0))
    return np.where(finite[:, None], values, np.nan)
