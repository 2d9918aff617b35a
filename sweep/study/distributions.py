"""The named distributions. Each turns numbers that are uniform on (0, 1) into its draws."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hpfkernel.files import Schema


class Continuous(Schema):
    """Its numbers are given by name, or as a list in the order of the fields."""

    @classmethod
    def short_form(cls) -> Any:
        fields = cls.model_fields.values()
        fewest = sum(info.is_required() for info in fields)
        return Annotated[tuple[float, ...], Field(min_length=fewest, max_length=len(fields))]

    @model_validator(mode="before")
    @classmethod
    def _name_the_numbers(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        required = [name for name, info in cls.model_fields.items() if info.is_required()]
        if len(given) not in (len(required), len(cls.model_fields)):
            raise ValueError(f"must be [{', '.join(required)}]")
        return dict(zip(cls.model_fields, given, strict=False))

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        low, high = getattr(self, "low", 0), getattr(self, "high", 1)
        if not low < high:
            raise ValueError("low must be below high")
        if not low <= getattr(self, "mode", low) <= high:
            raise ValueError("mode must lie between low and high")
        return self

    def draw(self, uniform: np.ndarray, low: float, high: float) -> np.ndarray:
        """Draws from the part of the distribution between low and high."""
        from scipy import stats  # slow to import, and most studies draw nothing

        law = self._law(stats)
        with np.errstate(all="ignore"):  # the caller refuses what overflows
            start, stop = law.cdf([low, high])
            if not stop - start > 1e-6:
                raise ValueError("has next to no values between min and max")
            return np.clip(law.ppf(start + uniform * (stop - start)), low, high)

    def _law(self, stats: Any) -> Any:
        raise NotImplementedError


class Uniform(Continuous):
    """A uniform distribution.

    Attributes:
        low: The least value, in the parameter's unit.
        high: The greatest value, in the parameter's unit.
    """

    low: float
    high: float

    def _law(self, stats: Any) -> Any:
        return stats.uniform(self.low, self.high - self.low)


class LogUniform(Continuous):
    """A distribution that is uniform in the logarithm.

    Attributes:
        low: The least value, in the parameter's unit.
        high: The greatest value, in the parameter's unit.
    """

    low: PositiveFloat
    high: PositiveFloat

    def _law(self, stats: Any) -> Any:
        return stats.loguniform(self.low, self.high)


class Normal(Continuous):
    """A normal distribution.

    Attributes:
        mean: The mean, in the parameter's unit.
        std: The standard deviation, in the parameter's unit.
    """

    mean: float
    std: PositiveFloat

    def _law(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.std)


class LogNormal(Continuous):
    """A log-normal distribution.

    Attributes:
        median: The median, in the parameter's unit.
        sigma: The standard deviation of the natural logarithm.
    """

    median: PositiveFloat
    sigma: PositiveFloat

    def _law(self, stats: Any) -> Any:
        return stats.lognorm(self.sigma, scale=self.median)


class Triangular(Continuous):
    """A triangular distribution.

    Attributes:
        low: The least value, in the parameter's unit.
        mode: The most likely value, in the parameter's unit.
        high: The greatest value, in the parameter's unit.
    """

    low: float
    mode: float
    high: float

    def _law(self, stats: Any) -> Any:
        width = self.high - self.low
        return stats.triang((self.mode - self.low) / width, self.low, width)


class Beta(Continuous):
    """A beta distribution.

    Attributes:
        a: The first shape parameter, alpha.
        b: The second shape parameter, beta.
        low: The least value, in the parameter's unit.
        high: The greatest value, in the parameter's unit.
    """

    a: PositiveFloat
    b: PositiveFloat
    low: float = 0
    high: float = 1

    def _law(self, stats: Any) -> Any:
        return stats.beta(self.a, self.b, self.low, self.high - self.low)


class Weibull(Continuous):
    """A Weibull distribution.

    Attributes:
        shape: The shape parameter k.
        scale: The scale, in the parameter's unit.
    """

    shape: PositiveFloat
    scale: PositiveFloat

    def _law(self, stats: Any) -> Any:
        return stats.weibull_min(self.shape, scale=self.scale)


class Choice(Schema):
    """A pick among listed values.

    Attributes:
        values: Numbers in the parameter's unit, words, or true and false.
        weights: The relative likelihood of each value; by default they are equal.
    """

    values: tuple[object, ...] = Field(min_length=1)
    weights: tuple[NonNegativeFloat, ...] | None = None

    @classmethod
    def short_form(cls) -> Any:
        return Annotated[tuple[object, ...], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _from_a_list(cls, given: Any) -> Any:
        return {"values": given} if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _weighs_each_value(self) -> Self:
        if self.weights is None:
            return self
        if len(self.weights) != len(self.values) or not 0 < sum(self.weights) < np.inf:
            raise ValueError("needs one weight for each value, not all of them 0")
        return self

    def positions(self, uniform: np.ndarray) -> np.ndarray:
        """Which of the values each draw picks."""
        edges = np.cumsum(self.weights or np.ones(len(self.values)))
        return np.searchsorted(edges / edges[-1], uniform, side="right")
