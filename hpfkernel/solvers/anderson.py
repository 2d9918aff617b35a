"""Anderson's mixing of a fixed point's last steps (Walker and Ni, 2011), for each case alone."""

import numpy as np

DEPTH = 6


class Anderson:
    """The laws are not analytic, so its weights are real."""

    def __init__(self, bases: np.ndarray) -> None:
        self._bases, self._steps = bases[:, None], 0
        self._last: tuple[np.ndarray, ...] = ()  # the mismatch and the image: (case, value)
        self._changes = np.empty((2, 0, DEPTH, 0))  # of those two, from step to step

    def mixed(self, state: np.ndarray, following: np.ndarray) -> np.ndarray:
        """The combination of the last images whose mismatches cancel best."""
        now = tuple(
            np.ascontiguousarray(np.moveaxis(part, -1, 0)).reshape(state.shape[-1], -1).view(float)
            for part in ((following - state) / self._bases, following)
        )
        last, self._last = self._last, now
        if not last:
            self._changes = np.empty((2, len(now[0]), DEPTH, now[0].shape[1]))
            return following
        for changes, new, old in zip(self._changes, now, last, strict=True):
            np.subtract(new, old, out=changes[:, self._steps % DEPTH])
        self._steps += 1
        mismatches, images = self._changes[:, :, : self._steps]
        gram = np.nan_to_num(mismatches @ mismatches.swapaxes(1, 2), nan=0, posinf=0, neginf=0)
        gram += (1e-10 * gram.diagonal(axis1=1, axis2=2) + 1e-300)[..., None] * np.eye(
            gram.shape[1]
        )
        weights = np.linalg.solve(gram, mismatches @ now[0][..., None])
        mixed = now[1] - (weights.swapaxes(1, 2) @ images)[:, 0]
        return np.ascontiguousarray(
            np.moveaxis(mixed.view(complex).reshape(-1, *state.shape[:2]), 0, -1)
        )

    def keep(self, cases: np.ndarray) -> None:
        if self._last:
            self._last, self._changes = tuple(x[cases] for x in self._last), self._changes[:, cases]
