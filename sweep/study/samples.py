"""Axes of seeded random samples: Monte Carlo, Latin hypercube and Sobol."""

import hashlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpfkernel.files import Fault, Schema
from sweep.study import distributions
from sweep.study.axis import MAX_AXIS_LENGTH, Axis, Column, Keys, derived_name
from sweep.study.reader import Paths, Reader, Target, collecting, raise_any

_EDGE = 2.0**-40  # keeps a draw off 0 and 1, where an unbounded distribution is infinite


class Draw(Schema):
    """What is drawn, and from which one distribution. Numbers are in the parameter's unit.

    Attributes:
        set: A dotted path into the case, such as `loads.*.scale`, or several.
        independent: For several parameters: true for a draw each, false for one that they share.
        min: Truncates the distribution below, in the parameter's unit.
        max: Truncates the distribution above, in the parameter's unit.
        uniform: A uniform distribution: [low, high].
        loguniform: A distribution that is uniform in the logarithm: [low, high].
        normal: A normal distribution: [mean, std].
        lognormal: A log-normal distribution: [median, sigma].
        triangular: A triangular distribution: [low, mode, high].
        beta: A beta distribution: [a, b] or [a, b, low, high].
        weibull: A Weibull distribution: [shape, scale].
        choice: A list of values to pick from, or `values` with `weights`.
    """

    set: Paths
    independent: bool | None = None
    min: float | None = None
    max: float | None = None
    uniform: distributions.Uniform | None = None
    loguniform: distributions.LogUniform | None = None
    normal: distributions.Normal | None = None
    lognormal: distributions.LogNormal | None = None
    triangular: distributions.Triangular | None = None
    beta: distributions.Beta | None = None
    weibull: distributions.Weibull | None = None
    choice: distributions.Choice | None = None

    @model_validator(mode="after")
    def _has_one_distribution(self) -> Self:
        if sum(getattr(self, name) is not None for name in _DISTRIBUTIONS) != 1:
            raise ValueError(f"needs exactly one of {', '.join(_DISTRIBUTIONS)}")
        if self.choice and (self.min, self.max) != (None, None):
            raise ValueError("min and max do not apply to a choice")
        return self

    def targets(self, name: str, keys: Keys, reader: Reader) -> list[tuple[str, Target]]:
        """What gets a draw of its own, and the name of its coordinate."""
        target = reader.target(self.set, (*keys, "set"))
        count = len(target.parameters)
        if count > 1 and self.independent is None:
            raise reader.refuse(
                keys,
                f"sets {count} parameters; add `independent: true` for a draw each, "
                "or `independent: false` for one draw that they share",
            )
        if count == 1 or not self.independent:
            return [(name, target)]
        parts = _differing_parts([parameter.path for parameter in target.parameters])
        return [
            (derived_name(f"{name}_{part}", reader.names), replace(target, parameters=(parameter,)))
            for part, parameter in zip(parts, target.parameters, strict=True)
        ]

    def column(self, name: str, target: Target, uniform: np.ndarray, reader: Reader) -> Column:
        law = next(name for name in _DISTRIBUTIONS if getattr(self, name) is not None)
        keys = (*target.keys[:-1], law)
        described: dict[str, Any] = self.model_dump(
            mode="json", include={law, "min", "max"} - {"choice"}, exclude_none=True
        )

        def fault(position: int, message: str) -> Fault:
            return reader.document.fault(keys, message)

        if self.choice:
            options = target.parse_all(self.choice.values, fault)
            described[law] = {
                "values": options.tolist(),
                "weights": list(self.choice.weights or ()),
            }
            return target.column(name, options[self.choice.positions(uniform)], described)
        if target.kind is not float:
            path = target.parameters[0].path
            raise reader.refuse(keys, f"{path} takes no fractions; list its values under `choice`")
        low = -np.inf if self.min is None else self.min
        high = np.inf if self.max is None else self.max
        try:
            numbers = getattr(self, law).draw(uniform, low, high)
        except ValueError as error:
            raise reader.refuse(keys, str(error)) from None
        return target.column(name, target.from_numbers(numbers, fault), described)


_DISTRIBUTIONS = [n for n in Draw.model_fields if n not in {"set", "independent", "min", "max"}]


class Samples(Schema):
    """An axis of random samples.

    Attributes:
        samples: The number of samples.
        method: How they are spread. `sobol` is most even when their number is a power of two.
        seed: The same seed gives the same draws.
        draw: What is drawn, by the names of the coordinates.
    """

    samples: int = Field(ge=1, le=MAX_AXIS_LENGTH)
    method: Literal["monte_carlo", "latin_hypercube", "sobol"] = "monte_carlo"
    seed: int = Field(0, ge=0, lt=2**63)
    draw: dict[str, Draw] = Field(min_length=1)

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        drawn: list[tuple[str, Target, Draw]] = []
        faults: list[Fault] = []
        for member, draw in self.draw.items():
            with collecting(faults):
                place = (*keys, "draw", member)
                if member == name:
                    raise reader.refuse(place, "needs another name than its axis")
                drawn += [(*found, draw) for found in draw.targets(member, place, reader)]
        reader.check_size(self.samples, len(drawn), keys)
        streams = self._uniform([min(p.path for p in target.parameters) for _, target, _ in drawn])
        columns = []
        for (member, target, draw), uniform in zip(drawn, streams, strict=False):
            with collecting(faults):
                columns.append(draw.column(member, target, uniform.clip(_EDGE, 1 - _EDGE), reader))
        raise_any(faults)
        settings = {"method": self.method, "seed": self.seed}
        return Axis(name, "samples", self.samples, tuple(columns), settings=settings)

    def _uniform(self, paths: list[str]) -> Iterator[np.ndarray]:
        """For each parameter, numbers that are uniform on [0, 1)."""
        if self.method == "sobol":
            from scipy.stats import qmc

            ranks = np.argsort(np.argsort(paths))  # the order in the file does not matter
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")  # not a power of 2
                points = qmc.Sobol(len(paths), rng=stream(self.seed, min(paths))).random(
                    self.samples
                )
            yield from (points[:, rank] for rank in ranks)
            return
        for path in paths:
            generator = stream(self.seed, path)
            uniform = generator.random(self.samples)
            if self.method == "latin_hypercube":
                uniform = (generator.permutation(self.samples) + uniform) / self.samples
            yield uniform


def stream(seed: int, path: str) -> np.random.Generator:
    """One for each parameter, so that adding one leaves the others' draws alone."""
    key = int.from_bytes(hashlib.sha256(path.encode()).digest()[:8], "big")
    return np.random.Generator(np.random.PCG64([seed, key]))


def _differing_parts(paths: list[str]) -> list[str]:
    """z19 and z20, of loads.z19.scale and loads.z20.scale."""
    split = [path.split(".") for path in paths]
    for end in (0, -1):
        while min(map(len, split)) > 1 and len({parts[end] for parts in split}) == 1:
            for parts in split:
                del parts[end]
    return ["_".join(parts) for parts in split]
