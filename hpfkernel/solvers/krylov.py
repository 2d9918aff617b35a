"""GMRES for many systems at once, which SciPy's solves only one by one."""

from collections.abc import Callable

import numpy as np

MAX_DIRECTIONS = 300
_FIRST_DIRECTIONS = 20  # room is made for more as they are needed


def gmres(
    apply: Callable[[np.ndarray], np.ndarray], right: np.ndarray, tolerance: float, noise: float
) -> np.ndarray:
    """Rows are systems. It keeps the images of its directions orthonormal (Walker and Zhou, 1994).

    `apply` gets directions of length 1, and an image shorter than `noise` is its rounding.
    """
    rest, (count, size) = right.copy(), right.shape
    norm = np.linalg.norm(rest, axis=1, keepdims=True)
    directions, images = np.empty((2, count, _FIRST_DIRECTIONS, size))
    step, going = np.zeros_like(rest), norm[:, 0] > 0
    direction = np.where(going[:, None], rest / norm, 0)
    for index in range(min(MAX_DIRECTIONS, size)):
        if index == images.shape[1]:
            directions, images = (np.hstack([a, np.empty_like(a)]) for a in (directions, images))
        image = apply(direction)
        for _ in range(1 + (index >= _FIRST_DIRECTIONS)):  # twice, once rounding has built up
            overlap = (images[:, :index] @ image[..., None]).swapaxes(1, 2)
            image = image - (overlap @ images[:, :index])[:, 0]
            direction = direction - (overlap @ directions[:, :index])[:, 0]
        length = np.linalg.norm(image, axis=1, keepdims=True)
        going &= length[:, 0] > noise
        images[:, index] = np.where(going[:, None], image / length, 0)
        directions[:, index] = np.where(going[:, None], direction / length, 0)
        share = (rest * images[:, index]).sum(axis=1, keepdims=True)
        step += share * directions[:, index]
        rest -= share * images[:, index]
        left = np.linalg.norm(rest, axis=1, keepdims=True)
        going &= left[:, 0] > tolerance * norm[:, 0]
        if not going.any():
            break
        # The residual keeps the basis well conditioned, as long as it falls (Jiranek et al., 2008).
        gained = np.abs(share) > 0.3 * left
        direction = np.where(going[:, None], np.where(gained, rest / left, images[:, index]), 0)
    return step
