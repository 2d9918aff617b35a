"""A study's search, for many cases at once: a coarse scan, and then bisection."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

import hpfkernel
from sweep.analysis.judging import Judge, Judged
from sweep.plan import Plan
from sweep.store.rows import Rows, pending_rows

END_OF_RANGE = "end of range"
NETWORK_BYTES = 150_000_000  # of the networks that take turns; the solver keeps twice that
SCANNED_AT_ONCE = 7  # values of one case; those past its edge are wasted, and slow if they diverge

Values = dict[str, np.ndarray]
Trial = Callable[[np.ndarray, np.ndarray], Judged]  # of cases, and a step of the grid for each


class Searcher:
    def __init__(self, plan: Plan) -> None:
        assert plan.study.search
        self.plan, self.search, self.judge = plan, plan.study.search, Judge(plan.study)

    def rows(
        self,
        solver: hpfkernel.BatchSolver,
        indices: Sequence[np.ndarray],
        size: int,
        to_rows: Callable[[hpfkernel.Batch], Rows],
    ) -> Rows:
        """What is stored of the cases at these positions of the axes."""
        study, search = self.plan.study, self.search
        rows = pending_rows(self.plan.layout, size)

        def solve(cases: np.ndarray, steps: np.ndarray) -> tuple[hpfkernel.Batch, Values]:
            values = study.values_at([axis[cases] for axis in indices])
            values |= dict.fromkeys(search.paths, search.values(steps))
            return solver.solve(values, study.h_max), values

        for cases in self._parts(indices, size):
            kept, binds, nodes = self._edges(cases, lambda *at: self.judge(*solve(*at)))
            steps = np.maximum(kept, 0)
            found = {"binds": binds, "binds_node": nodes}
            found["capacity"] = np.where(kept < 0, np.nan, search.values(steps))
            for name, values in (to_rows(solve(cases, steps)[0]) | found).items():
                rows[name][cases] = values
        return rows

    def _edges(self, cases: np.ndarray, trial: Trial) -> tuple[np.ndarray, ...]:
        """The last step that each case keeps, or -1; and what fails at the next step, and where."""
        beyond = self.search.steps + 1
        kept, fails = np.full(len(cases), -1), np.full(len(cases), beyond)
        binds, nodes = (np.full(len(cases), word, object) for word in (END_OF_RANGE, ""))

        def narrow(chosen: np.ndarray, steps: np.ndarray) -> None:
            """`steps` is (trial, case), and rises from trial to trial."""
            judged = trial(np.tile(cases[chosen], len(steps)), steps.ravel())
            by_trial = (part.reshape(steps.shape) for part in judged)
            for step, keeps, why, where in zip(steps, *by_trial, strict=True):
                counts = step < fails[chosen]
                good, bad = counts & keeps, counts & ~keeps
                kept[chosen[good]], fails[chosen[bad]] = step[good], step[bad]
                binds[chosen[bad]], nodes[chosen[bad]] = why[bad], where[bad]

        coarse = self.search.coarse_steps
        while len(coarse) and len(going := np.flatnonzero(fails == beyond)):
            count = min(self.plan.batch_size // len(going), SCANNED_AT_ONCE)
            narrow(going, np.repeat(coarse[:count, None], len(going), axis=1))
            coarse = coarse[count:]
        while len(going := np.flatnonzero(fails - kept > 1)):
            narrow(going, (kept + fails)[None, going] // 2)
        return kept, binds, nodes

    def _parts(self, indices: Sequence[np.ndarray], size: int) -> Iterator[np.ndarray]:
        """Batches of cases with so few networks that the solver keeps them from round to round."""
        study, layout = self.plan.study, self.plan.layout
        network = np.zeros(size, int)
        for axis in study.reshaping_axes:
            network = np.unique(network * study.shape[axis] + indices[axis], return_inverse=True)[1]
        sizes = {dim: len(labels) for dim, labels in layout.all_labels.items()}
        # A network has about one response for each port, of all conductors at all orders.
        network_bytes = 16 * 3 * sizes["node"] * sizes["harmonic"] * (3 * sizes["device"] + 10)
        turn = network // int(np.clip(NETWORK_BYTES // network_bytes, 1, 256))
        for number in range(turn.max() + 1):
            cases = np.flatnonzero(turn == number)
            yield from np.array_split(cases, -(-len(cases) // self.plan.batch_size))
