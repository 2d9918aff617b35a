"""Limits as data: the standards that ship with the package, and users' files of the same form."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpfkernel.files import Document, Fault, InputError, Schema, read_document

STANDARDS = Path(__file__).with_name("standards")
MAX_ORDER = 1000
MAX_LEVELS = 100

Percent = Annotated[float, Field(gt=0, le=100)]
Order = Annotated[int, Field(ge=2, le=MAX_ORDER)]


class _Criteria(Schema):
    thd_percent: Percent | None = None
    harmonics_percent: dict[Order, Percent] = Field(default_factory=dict)
    other_harmonics_percent: Percent | None = None
    vuf_percent: Percent | None = None
    overvoltage_percent: Percent | None = None
    undervoltage_percent: Percent | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _has_a_value(cls, value: Any) -> Any:
        if value is None:  # a forgotten number must not switch a limit off
            raise ValueError("has no value; give one, or remove the key")
        return value

    @field_validator("harmonics_percent", mode="wrap")
    @classmethod
    def _orders_differ(cls, given: Any, validate: Any) -> dict[int, float]:
        limits = validate(given)
        if len(limits) < len(given):
            raise ValueError("names an order twice")
        return limits


class Level(_Criteria):
    """Limits for the nodes whose nominal line-to-line voltage is at most `up_to_kv`."""

    up_to_kv: Annotated[float, Field(gt=0)] | None = None


class Limits(_Criteria):
    """Voltage-quality limits in percent. A level's keys override those at the top."""

    name: str = "custom limits"
    note: str = ""
    base: Literal["fundamental", "nominal"] = "fundamental"
    h_max: Order | None = None
    levels: tuple[Level, ...] = Field((Level(),), min_length=1, max_length=MAX_LEVELS)

    @field_validator("levels")
    @classmethod
    def _levels_ascend(cls, levels: tuple[Level, ...]) -> tuple[Level, ...]:
        bounds = [level.up_to_kv or float("inf") for level in levels]
        if bounds != sorted(set(bounds)):
            raise ValueError("must be in rising order of up_to_kv; only the last may leave it out")
        return levels

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not any(self.table(2)):
            raise ValueError("sets no limit; add one such as `thd_percent: 8`")
        return self

    def table(self, highest_solved: int) -> list[dict[str, float]]:
        """For each level, its limits by criterion: thd, h2, h3, ..., vuf, over-, undervoltage."""
        return [self._row(level, self.h_max or highest_solved) for level in self.levels]

    def _row(self, level: Level, top: int) -> dict[str, float]:
        def limit(name: str) -> Any:
            return getattr(level, f"{name}_percent") or getattr(self, f"{name}_percent")

        orders = dict.fromkeys(range(2, top + 1), limit("other_harmonics"))
        orders |= self.harmonics_percent | level.harmonics_percent
        row = {"thd": limit("thd")} | {f"h{order}": orders[order] for order in sorted(orders)}
        row |= {name: limit(name) for name in ("vuf", "overvoltage", "undervoltage")}
        return {criterion: value for criterion, value in row.items() if value is not None}


LimitsSource = str | PathLike[str] | Mapping[str, Any] | Limits


def load_limits(source: LimitsSource) -> Limits:
    """Limits from a standard's name (`en50160`, `ieee519`), a YAML file or a dict."""
    if isinstance(source, Limits):
        return source
    if isinstance(source, Mapping):
        return Document(dict(source)).validate(Limits)
    if not isinstance(source, str | PathLike):
        raise InputError(f"limits must be a standard's name, a file or a dict, not {source!r}")
    standards = {path.stem: path for path in sorted(STANDARDS.glob("*.yaml"))}
    key = "".join(filter(str.isalnum, source.lower())) if isinstance(source, str) else ""
    path = Path(source)
    if key in standards and path.name == source:
        path = standards[key]
    elif not path.exists():
        message = f"is neither a file nor a standard; the standards are {', '.join(standards)}"
        raise InputError(Fault(message, file=str(source)))
    document = read_document(path)
    document.data.setdefault("name", path.name)
    return document.validate(Limits)
