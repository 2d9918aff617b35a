"""Two ways to step the linearised system x' = A x + B u, u = K(t) (C x + D u).

Both rest on matrix exponentials, so every mode keeps its own damping however fast it is. Each
takes [A B], [C D], K as a function of time, and the steps' starts and length, and yields the
steps' matrices.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial.polynomial import polyvander

from hpfkernel.dynamics import stepping

Slopes = Callable[[np.ndarray], np.ndarray]  # times (...) to K (..., port, 2, input)

# Radau's nodes in 1024ths of a step, so that the squares of one exponential reach them all.
_BITS = 10
_TICKS = np.round(stepping.NODES * 2**_BITS).astype(int)
_NODES = _TICKS / 2**_BITS


def collocation_steps(
    system: np.ndarray, inputs: np.ndarray, slopes: Slopes, starts: np.ndarray, seconds: float
) -> Iterable[np.ndarray]:
    """One exponential in all. Within a step u is a polynomial, so the feedback must be slow."""
    size, each = len(system), np.eye(system.shape[1] - len(system))
    # The polynomial is carried as its values at nodes that move on with time.
    to_powers = np.linalg.inv(polyvander(_NODES, len(_NODES) - 1))
    moving = polyvander(_NODES, len(_NODES) - 2) * np.arange(1, len(_NODES)) @ to_powers[1:]
    present = np.kron(to_powers[0], each)
    generator = np.zeros((size + present.shape[1],) * 2)
    generator[:size] = seconds * np.hstack([system[:, :size], system[:, size:] @ present])
    generator[size:, size:] = np.kron(moving, each)

    rows = np.concatenate([inputs[..., :size], inputs[..., size:] @ present], axis=-1)
    at_nodes = np.repeat(rows[None], len(_NODES), axis=0)
    for bit, change in enumerate(_doubling_exponentials(generator, _BITS)):
        reached = (_TICKS >> bit) % 2 == 1
        moved = at_nodes[reached]
        at_nodes[reached] += (moved.reshape(-1, len(change)) @ change).reshape(moved.shape)
    advance = change[:size] + np.eye(size, len(change))
    return stepping.tangents(advance, at_nodes, slopes(starts + seconds * _NODES))


def exponential(generator: np.ndarray) -> np.ndarray:
    (change,) = _doubling_exponentials(generator, 0)
    return change + np.eye(len(change))


def _doubling_exponentials(generator: np.ndarray, bits: int) -> Iterable[np.ndarray]:
    """exp(t generator) - 1, with t doubling from 2^-bits to 1.

    A stiff circuit needs many squarings. With the 1 left out, they do not wear away the slow modes.
    """
    halvings = max(bits, int(np.frexp(np.linalg.norm(generator, 1))[1]) + 8)
    change = small = generator / 2.0**halvings
    for order in range(6, 1, -1):  # Taylor's series, exact to rounding below a norm of 2^-8
        change = small + small @ change / order
    for level in range(halvings, -1, -1):
        if level <= bits:
            yield change
        if level:
            change = 2 * change + change @ change


def magnus_steps(
    system: np.ndarray, inputs: np.ndarray, slopes: Slopes, starts: np.ndarray, seconds: float
) -> Iterable[np.ndarray]:
    """Two exponentials of the closed loop for each step: Magnus's method, for any feedback."""
    spread = np.sqrt(3) / 6
    for pair in slopes(starts + seconds * np.array([0.5 - spread, 0.5 + spread])):
        early, late = closed_loops(system, inputs, pair)
        for lean in (2 * spread, -2 * spread):
            yield exponential(seconds / 2 * ((0.5 + lean) * early + (0.5 - lean) * late))


def closed_loops(system: np.ndarray, inputs: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The state matrix at each instant for which `slopes` holds a K."""
    size = len(system)
    loop = (slopes @ inputs).reshape(len(slopes), -1, system.shape[1])
    feedback = np.linalg.solve(np.eye(loop.shape[1]) - loop[..., size:], loop[..., :size])
    return system[:, :size] + system[:, size:] @ feedback
