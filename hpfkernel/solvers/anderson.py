"""Anderson's mixing of a fixed point's last steps (Walker and Ni, 2011), for each case alone."""

import numpy as np

DEPTH = 7  # steps that are kept


class Anderson:
    """The laws are not analytic, so its weights are real."""

    def __init__(self, bases: np.ndarray) -> None:
        self._per_unit, self._steps = 1 / bases, 0
        self._kept = np.empty((2, 0, DEPTH, 0))  # mismatches and images: (case, step, value)
        self._gram = np.empty((0, DEPTH, DEPTH))  # of the mismatches

    def mixed(self, following: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
        """The combination of the last images whose mismatches cancel best."""
        *shape, cases = following.shape
        if not self._steps:
            self._kept = np.empty((2, cases, DEPTH, 2 * following[..., 0].size))
            self._gram = np.zeros((cases, DEPTH, DEPTH))
        now, self._steps = self._steps % DEPTH, self._steps + 1
        mismatches, images = kept = self._kept[:, :, : self._steps]
        newest = kept[:, :, now].view(complex).reshape(2, cases, *shape)
        np.multiply(np.moveaxis(mismatch, -1, 0), self._per_unit, out=newest[0])
        newest[1] = np.moveaxis(following, -1, 0)
        gram = self._gram[:, : self._steps, : self._steps]
        gram[:, now] = gram[..., now] = (mismatches @ mismatches[:, now, :, None])[..., 0]
        if self._steps == 1:
            return following
        mixed = (_weights(gram)[:, None] @ images).view(complex).reshape(cases, *shape)
        return np.ascontiguousarray(np.moveaxis(mixed, 0, -1))

    def keep(self, cases: np.ndarray) -> None:
        if self._steps:
            self._kept, self._gram = self._kept[:, cases], self._gram[cases]


def _weights(gram: np.ndarray) -> np.ndarray:
    """Those of sum 1 that give the shortest combination. The steps' sizes span many decades."""
    gram = np.nan_to_num(gram, nan=0, posinf=0, neginf=0)
    sizes = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1e-150
    cosines = gram / sizes[..., None] / sizes[:, None] + 1e-10 * np.eye(gram.shape[1])
    relative = sizes.min(axis=1, keepdims=True) / sizes
    weights = np.linalg.solve(cosines, relative[..., None])[..., 0] * relative
    return weights / weights.sum(axis=1, keepdims=True)
