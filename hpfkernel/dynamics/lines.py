"""A line type as a circuit of constant elements.

Where R and L depend on frequency, a passive ladder stands in for them,

    Z(s) = R + s L + sum of R_k s / (s + p_k),

with fixed poles p_k and positive semidefinite matrices fitted by least squares. Its R can only
rise with frequency and its L only fall, in step with each other, as in any real conductor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hpfkernel.case import LineType

POLES_PER_DECADE = 3
_FUNDAMENTAL_WEIGHT = 1e3  # nearly all of a line's voltage drop is at the fundamental
_ROUNDS = 30


@dataclass(frozen=True)
class LineModel:
    """Per km. The conductors' currents come first, then those of the ladder's inductors."""

    ohm: np.ndarray
    henry: np.ndarray
    farad: np.ndarray
    siemens: np.ndarray
    fitted: np.ndarray | None = None  # a ladder's impedance at orders 1 to h_max
    misfit: float = 0.0  # its largest error, relative to the impedance

    def propagation(self, omega: float) -> float:
        """The size of the largest propagation constant, in 1/km, up to the highest order."""
        series = self.ohm + 1j * omega * self.henry if self.fitted is None else self.fitted[-1]
        squares = np.linalg.eigvals(series @ (self.siemens + 1j * omega * self.farad))
        return float(np.abs(squares).max() ** 0.5)


def line_model(kind: LineType, conductors: int, frequency_hz: float, h_max: int) -> LineModel:
    farad = 1e-9 * _matrix(kind.capacitance(), conductors)
    siemens = 1e-6 * _matrix((None, kind.g1_us_per_km, kind.g0_us_per_km), conductors)
    if not kind.over_frequency and not kind.earth_return:
        return LineModel(*_constants(kind, conductors, frequency_hz), farad, siemens)
    orders = np.arange(1.0, h_max + 1)
    wanted = _impedances(kind, conductors, frequency_hz, orders)
    highest = 10 * orders[-1]
    poles = np.geomspace(0.3, highest, 1 + round(POLES_PER_DECADE * np.log10(highest / 0.3)))
    s = 1j * orders[:, None]  # in units of the fundamental, as are the poles
    shapes = np.hstack([np.ones_like(s), s, s / (s + poles)])  # (order, term)
    terms = _fit(shapes, wanted)
    fitted = np.einsum("ht,tij->hij", shapes, terms)
    misfit = float(np.max(_sizes(fitted - wanted) / _sizes(wanted)))
    return LineModel(
        *_ladder(terms, poles, 2 * np.pi * frequency_hz), farad, siemens, fitted, misfit
    )


def _matrix(values: tuple[Any, Any, Any], size: int) -> np.ndarray:
    rows, positive, zero = values
    if rows is not None:
        given = np.array(rows)
        return (given + given.T) / 2
    mutual = ((zero or 0.0) - (positive or 0.0)) / 3
    return np.full((size, size), mutual) + np.eye(size) * (positive or 0.0)


def _constants(data: Any, size: int, frequency_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Ohm and henry per km, of a type or of a row of its table."""
    return _matrix(data.resistance(), size), 1e-3 * _matrix(data.inductance(frequency_hz), size)


def _impedances(kind: LineType, size: int, frequency_hz: float, orders: np.ndarray) -> np.ndarray:
    """What the type states: (order, conductor, conductor) in ohm per km."""
    h = orders[:, None, None]
    if earth := kind.earth_return:
        ohm, henry = _constants(kind, size, frequency_hz)
        depths = [658.5 * np.sqrt(earth.rho_ohm_m / (frequency_hz * order)) for order in (1, h)]
        ohm = ohm + earth.r_ohm_per_km * (h - 1)
        henry = henry + 1e-3 * earth.l_mh_per_km * (np.log(depths[1]) / np.log(depths[0]) - 1)
    else:
        hertz = [row.frequency_hz for row in kind.over_frequency]
        table = np.array([_constants(row, size, row.frequency_hz) for row in kind.over_frequency])
        values = np.apply_along_axis(lambda v: np.interp(orders * frequency_hz, hertz, v), 0, table)
        ohm, henry = values[:, 0], values[:, 1]
    return ohm + 2j * np.pi * frequency_hz * h * henry


def _sizes(matrices: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(matrices, 2, axis=(1, 2)), 1e-30)


def _fit(shapes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(term, conductor, conductor), each a sum of matrices d d^T with weights that are >= 0.

    Each round keeps the directions d in use, and adds those along which the error falls.
    """
    from scipy.optimize import nnls  # slow to import, and seldom needed

    weights = 1 / _sizes(wanted)
    weights[0] *= _FUNDAMENTAL_WEIGHT
    shapes, wanted = shapes * weights[:, None], wanted * weights[:, None, None]
    size = wanted.shape[1]
    terms = np.zeros((shapes.shape[1], size, size))
    owners, parts = np.zeros(0, int), terms[:0]
    for _ in range(_ROUNDS):
        error = wanted - np.einsum("ht,tij->hij", shapes, terms)
        descent = np.einsum("ht,hij->tij", shapes.conj(), error).real
        axes = np.linalg.eigh(np.stack([descent, terms], axis=1))[1]
        owners = np.append(owners, np.repeat(np.arange(len(terms)), 2 * size))
        new = np.einsum("tnik,tnjk->tnkij", axes, axes).reshape(-1, size, size)
        parts = np.concatenate([parts, new])
        columns = np.einsum("hc,cij->chij", shapes[:, owners], parts).reshape(len(parts), -1)
        matrix = np.ascontiguousarray(columns).view(float).T
        amounts = nnls(matrix, wanted.ravel().view(float), maxiter=100 * len(parts))[0]
        owners, parts, amounts = (kept[amounts > 0] for kept in (owners, parts, amounts))
        terms = np.zeros_like(terms)
        np.add.at(terms, owners, amounts[:, None, None] * parts)
    return terms


def _ladder(terms: np.ndarray, poles: np.ndarray, omega: float) -> tuple[np.ndarray, np.ndarray]:
    """Each rung is an inductor beside a resistor, which carries the rest of the line's current."""
    sizes, axes = np.linalg.eigh(terms[2:])
    pole, mode = np.nonzero(sizes > 1e-7 * np.abs(terms).max())
    rungs = sizes[pole, mode]
    through_resistors = np.hstack([axes[pole, :, mode], -np.eye(len(rungs))])
    ohm = through_resistors.T @ (rungs[:, None] * through_resistors)
    ohm[: len(terms[0]), : len(terms[0])] += terms[0]
    return ohm, block_diag(terms[1], np.diag(rungs / poles[pole])) / omega
