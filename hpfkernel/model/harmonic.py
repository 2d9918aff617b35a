"""A declared model at a case's orders: its stamp, its law, and its small-signal matrix.

The model lives in the device's own time, in which the frame's angle is w t. Phasors are RMS.
What the core answers at the order of its input is the stamp's matrix; the law is all the rest.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hpfkernel.indices import as_slice
from hpfkernel.model.bands import Bands
from hpfkernel.model.builder import Builder
from hpfkernel.model.core import Core
from hpfkernel.model.sampling import Sampling, evaluate, toeplitz_slopes

_FINE_SAMPLES = 512  # at least, where slopes are needed up to distant sidebands
_LOOP_SAMPLES, _ROUGH_SAMPLES = (48, 5), (24, 3)  # at least, and for each cycle
_PEAK_SAMPLES = 96  # at least; a sine's peak is then found to 1e-4


class HarmonicModel:
    """Its vectors are real, and laid out as `Bands` says."""

    def __init__(self, model: Builder, orders: np.ndarray) -> None:
        self.model, self.orders = model, orders
        signed = np.union1d(-orders, orders)
        core, branches = Core(model, signed), len(model.ports)
        self._frame_orders = frame = core.frame_orders[core.frame_orders >= 0]
        outputs, inputs = (
            core_outputs(model, orders, frame),
            core_inputs(model, signed, core.frame_orders),
        )
        outputs += [(part, frame) for signal in model.watched for part in signal.parts()]
        steady = [(variable, np.zeros(1, int)) for variable in model.setpoint]
        gains = core.transfer(outputs, [*inputs, *steady])

        each = np.arange(branches)
        down = (np.arange(len(orders))[:, None] + len(orders) * each)[:, :, None]
        across = (np.searchsorted(signed, orders)[:, None] + len(signed) * each)[:, None]
        self.nominal = np.moveaxis(gains[:, down, across], 0, -1)  # (order, branch, branch, case)
        gains[:, down, across] = 0
        gains *= np.concatenate([_rms(own) for _, own in outputs])[:, None]
        # (order, branch, case): the answer to a steady reference of 1 on the D axis
        self.from_setpoint = np.moveaxis(gains[:, down[..., 0], -len(steady)], 0, -1)
        dense = _real_matrix(gains, outputs, inputs)  # (case, output, input)
        self.case_bytes = dense[0].nbytes

        groups = [*(f.inputs for f in model.functions), model.watched]
        reads = [sum(len(signal.parts()) for signal in group) for group in groups]
        gives = [len(function.variables) for function in model.functions]
        self._bands = Bands(orders, frame, branches, reads, sum(gives))
        self.matrix, self._gives = self._bands.blocks(dense), _slices(2 * branches, gives)
        # Outputs that the same function or an earlier one reads are the device's own unknowns.
        first, rows = 2 * len(orders) * branches, 2 * len(frame)
        in_dense = (_slices(first, [rows * size for size in sizes]) for sizes in (reads, gives))
        looped = [
            (np.arange(slots.start, slots.stop), _degrees(function))
            for function, slots, read, own in zip(
                model.functions, self._gives, *in_dense, strict=False
            )
            if dense[:, first : read.stop, own].any()
        ]
        self._own, self._degrees = np.hstack([np.empty((2, 0), int), *looped])
        self._own_slots = as_slice(self._own) if looped else None
        self._own_values = rows * len(self._own)
        self.unknowns = -(-self._own_values // (2 * len(orders)))  # rows of (order) phasors
        self.rows = branches + self.unknowns
        # A loop's functions take ripples, or filtered signals, whose higher products are tiny.
        exact = Sampling(frame, *_LOOP_SAMPLES) if self.unknowns else Sampling(frame)
        self._samplings = {"d": exact, "f": Sampling(frame, *_ROUGH_SAMPLES)}

    def __call__(
        self,
        orders: np.ndarray,
        u: np.ndarray,
        share: Any,
        matrix: np.ndarray,
        **device: np.ndarray,
    ) -> np.ndarray:
        """The law. `device` has `volts`, the functions' parameters, and a clock's `angle`."""
        if share is not None and "power" in device:
            device["power"] = device["power"] * share
        turn, vector, _ = self._run(u, matrix, device)
        result, branches = np.empty_like(u), len(self.model.ports)
        answer = self._bands.answers(matrix, vector)
        result.real[:, :branches], result.imag[:, :branches] = answer[:, 0], answer[:, 1]
        result[:, :branches] *= turn
        if self.unknowns:
            parts, own = self._own_buffer(u)
            np.divide(vector[:, :, self._own_slots], self._bases(device), out=own)
            result.real[:, branches:], result.imag[:, branches:] = parts
        return result

    def sidebands(
        self,
        orders: np.ndarray,
        u: np.ndarray,
        window: np.ndarray,
        offsets: np.ndarray,
        matrix: np.ndarray,
        **device: np.ndarray,
    ) -> np.ndarray:
        """The answers' response to the ports, about u: (offset, sideband, branch, the same two)."""
        model, core = self.model, Core(self.model, window)
        frame, size = core.frame_orders, len(model.ports) * len(window)
        slopes, turn = self.slopes(u, frame, matrix, **device)
        gains = core.transfer(
            core_outputs(model, window, frame), core_inputs(model, window, frame), offsets
        )
        response = gains[:, :size, :size]
        if model.functions:  # w = K z closes their loops
            closed = slopes @ gains[:, size:, :size]
            if self.unknowns:
                closed = np.linalg.solve(
                    np.eye(len(slopes)) - slopes @ gains[:, size:, size:], closed
                )
            response = response + gains[:, :size, size:] @ closed
        shift = turn**window
        blocks = response.reshape(len(offsets), *(len(model.ports), len(window)) * 2)
        return (shift[:, None, None] * blocks / shift).transpose(0, 2, 1, 4, 3)

    def watch(
        self, u: np.ndarray, matrix: np.ndarray, **device: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frame's angles, and there the watched signals: (part, angle, device, case)."""
        spectra = self._bands.times(matrix, len(self._gives) + 1, self._run(u, matrix, device)[1])
        fine = Sampling(self._frame_orders, _PEAK_SAMPLES)
        return fine.angles, fine.samples(spectra)

    def slopes(
        self, u: np.ndarray, frame: np.ndarray, matrix: np.ndarray, **device: np.ndarray
    ) -> tuple[np.ndarray, complex]:
        """Of one device's functions between these orders, and exp(j angle) of its frame."""
        turn, _, spectra = self._run(u, matrix, device)
        fine = Sampling(self._frame_orders, _FINE_SAMPLES)
        each = zip(self.model.functions, spectra, strict=True)
        blocks = (toeplitz_slopes(function, z, device, fine, frame) for function, z in each)
        return block_diag(np.empty((0, 0)), *blocks), turn[np.searchsorted(self.orders, 1)].item()

    def _run(
        self, u: np.ndarray, matrix: np.ndarray, device: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The shift to the grid's time, all inputs of the core, and what each function read."""
        branches, turn = len(self.model.ports), self.turn(u, device)
        vector = self._bands.vector(u[:, :branches] * turn.conj())
        if self.unknowns:
            parts, own = self._own_buffer(u)
            parts[0], parts[1] = u.real[:, branches:], u.imag[:, branches:]
            own *= self._bases(device)
            vector[:, :, self._own_slots] = own
        spectra, sampling = [], self._samplings[vector.dtype.char]
        for place, function in enumerate(self.model.functions):
            spectra.append(self._bands.times(matrix, place + 1, vector))
            outputs = evaluate(function, sampling.samples(spectra[-1]), device)
            for slot, samples in enumerate(outputs, self._gives[place].start):
                sampling.analyse(samples, out=vector[:, :, slot])
        return turn, vector, spectra

    def _own_buffer(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two views of the unknowns: as the parts of rows of u, and laid out as in a vector."""
        flat = np.empty((2 * len(u) * self.unknowns, *u.shape[2:]), u.real.dtype)
        flat[self._own_values :] = 0
        own = flat[: self._own_values].reshape(-1, 2, len(self._own), *u.shape[2:])
        return flat.reshape(2, len(u), -1, *u.shape[2:]), own

    def turn(self, u: np.ndarray, device: dict[str, np.ndarray]) -> np.ndarray:
        """exp(j h angle). Without an `angle` the frame locks to the fundamental, alpha + j beta."""
        if "angle" in device:
            base = np.exp(1j * device["angle"][0, 0]).astype(u.dtype)
        else:
            first = u[np.searchsorted(self.orders, 1)]
            base = first[0] + 1j * first[1] if len(self.model.ports) > 1 else first[0]
            base = base / np.abs(base)
        powers = np.cumprod(np.broadcast_to(base, (self.orders[-1], *base.shape)), axis=0)
        return np.concatenate([np.ones_like(powers[:1]), powers])[self.orders, None]

    def _bases(self, device: dict[str, np.ndarray]) -> np.ndarray:
        volts = device["volts"][0, 0]
        return np.stack([np.ones_like(volts), volts, volts**2])[self._degrees]


def core_outputs(
    model: Builder, orders: np.ndarray, frame: np.ndarray
) -> list[tuple[Any, np.ndarray]]:
    """The core's outputs: to the grid, then to the functions."""
    read = (part for f in model.functions for signal in f.inputs for part in signal.parts())
    return [*((answer, orders) for answer in model.answers), *((part, frame) for part in read)]


def core_inputs(
    model: Builder, orders: np.ndarray, frame: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """The core's inputs, likewise."""
    given = (variable for function in model.functions for variable in function.variables)
    return [*((port, orders) for port in model.ports), *((variable, frame) for variable in given)]


def _degrees(function: Any) -> np.ndarray:
    return np.array([each.degree for each in function.outputs for _ in range(2 - each.is_real)])


def _slices(first: int, sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


def _rms(orders: np.ndarray) -> np.ndarray:
    """An RMS phasor over its Fourier coefficient. DC is its own value."""
    return np.where(orders, np.sqrt(2), 1)


def _blocks(stack: list[tuple[Any, np.ndarray]]) -> Iterator[tuple[int, np.ndarray]]:
    every = [orders for _, orders in stack]
    return zip(accumulate(map(len, every), initial=0), every, strict=False)


def _real_matrix(gains: np.ndarray, outputs: list, inputs: list) -> np.ndarray:
    """From gains on two-sided coefficients, a matrix between the phasors' two parts."""
    columns = []
    for first, signed in _blocks(inputs):
        block, half = gains[..., first : first + len(signed)], len(signed) // 2
        share = np.where(signed[half:], np.sqrt(0.5), 0.5)  # DC stands on both sides at once
        plus, minus = block[..., half:] * share, block[..., ::-1][..., half:] * share
        columns += [plus + minus, 1j * (plus - minus)]
    joined = np.concatenate(columns, axis=-1)
    rows = (joined[:, first : first + len(orders)] for first, orders in _blocks(outputs))
    return np.concatenate([part for block in rows for part in (block.real, block.imag)], axis=1)
