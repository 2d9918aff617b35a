"""Limits as data: the standards that ship with the package, and users' files of the same form."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpfkernel.files import Document, Fault, InputError, read_document
from sweep.analysis.limit_sections import (
    MAX_LEVELS,
    Currents,
    Equipment,
    Order,
    Percent,
    Positive,
    Section,
    Statistics,
)
from sweep.analysis.names import order_of

STANDARDS = Path(__file__).with_name("standards")

Between = Literal["phase_to_neutral", "phase_to_phase"]


class _Criteria(Section):
    """Limits of the voltage. What is left out is not checked.

    Attributes:
        thd_percent: The limit of the voltage's THD, in percent of the base.
        harmonics_percent: Limits of single harmonic voltages by order, in percent of the base.
        other_harmonics_percent: The limit of every order that is not listed, in percent.
        vuf_percent: The limit of unbalance, negative over positive sequence, in percent.
        overvoltage_percent: How far the RMS voltage may lie above nominal, in percent.
        undervoltage_percent: How far the RMS voltage may lie below nominal, in percent.
    """

    thd_percent: Percent | None = None
    harmonics_percent: dict[Order, Percent] = Field(default_factory=dict)
    other_harmonics_percent: Percent | None = None
    vuf_percent: Percent | None = None
    overvoltage_percent: Percent | None = None
    undervoltage_percent: Percent | None = None


class Level(_Criteria):
    """Limits for the nodes of one voltage level, which override those at the top.

    Attributes:
        up_to_kv: The highest nominal line-to-line voltage of its nodes, in kV.
        voltage: Between which conductors the voltage is judged at this level.
        nominal_v: A voltage from phase to neutral, in V, that replaces a node's nominal voltage
            within 10 % of it.
    """

    up_to_kv: Positive | None = None
    voltage: Between | None = None
    nominal_v: Positive | None = None


class Limits(_Criteria):
    """Limits of voltages, currents and equipment.

    Attributes:
        name: Shown with the verdict; by default the file's name.
        note: A remark that is shown with the verdict.
        base: The voltage by which harmonics and THD are divided.
        voltage: Between which conductors the voltage is judged.
        h_max: The highest order of THD, TDD and unlisted orders; by default all that were solved.
        levels: Limits by voltage level, in rising order. A node takes the first that holds it.
        currents: Limits of the currents at connection points.
        equipment: Limits of the duty of capacitors, transformers and neutrals.
        statistics: What share of a week's values must keep the limits, in a check over an axis.
    """

    name: str = "custom limits"
    note: str = ""
    base: Literal["fundamental", "nominal"] = "fundamental"
    voltage: Between = "phase_to_neutral"
    h_max: Order | None = None
    levels: tuple[Level, ...] = Field((Level(),), min_length=1, max_length=MAX_LEVELS)
    currents: Currents | None = None
    equipment: Equipment | None = None
    statistics: Statistics = Statistics()

    @field_validator("levels")
    @classmethod
    def _levels_ascend(cls, levels: tuple[Level, ...]) -> tuple[Level, ...]:
        bounds = [level.up_to_kv or float("inf") for level in levels]
        if bounds != sorted(set(bounds)):
            raise ValueError("must be in rising order of up_to_kv; only the last may leave it out")
        return levels

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.kinds:
            raise ValueError("sets no limit; add one such as `thd_percent: 8`")
        return self

    @property
    def kinds(self) -> list[str]:
        """What these limits are about."""
        has = {"voltages": any(self.table(2)), "currents": self.currents}
        return [kind for kind, value in (has | {"equipment": self.equipment}).items() if value]

    @property
    def has_statistics(self) -> bool:
        """Whether they state that a share of a week's values is enough."""
        return "statistics" in self.model_fields_set and self.statistics.share_percent < 100

    def highest(self, criteria: Iterable[str]) -> int:
        """The highest order that these criteria count."""
        return max(
            (self.h_max if name in ("thd", "tdd") else order_of(name) or order_of(name, "i")) or 0
            for name in criteria
        )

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
    """Limits from a standard's name (such as `en50160`), a YAML file or a dict."""
    if isinstance(source, Limits):
        return source
    if isinstance(source, Mapping):
        return _validated(Document(dict(source)))
    if not isinstance(source, str | PathLike):
        raise InputError(f"limits must be a standard's name, a file or a dict, not {source!r}")
    path = Path(source)
    if path.name == source and (standard := _standard(path.name)):
        path = standard
    elif not path.exists():
        raise InputError(Fault(f"is neither a file nor a standard; {_known()}", file=str(source)))
    document = read_document(path)
    document.data.setdefault("name", path.name)
    return _validated(document)


def _validated(document: Document) -> Limits:
    """With the keys of the standard that it `extends`, where it does not give them itself."""
    if "extends" in document.data:
        if not (standard := _standard(str(document.data.pop("extends")))):
            raise InputError(document.fault(["extends"], f"must name a standard; {_known()}"))
        base = read_document(standard).data
        name = f"{base['name']} with {document.data.get('name', 'own limits')}"
        document.data = base | document.data | {"name": name}
    for key in ("tdd_percent", "tdd_a", "harmonics_a"):
        if key in document.data:
            document.faults.append(document.fault([key], "belongs under `currents`"))
    return document.validate(Limits)


def _standard(name: str) -> Path | None:
    def key(text: str) -> str:
        return "".join(filter(str.isalnum, text.lower()))

    return next((path for path in STANDARDS.glob("*.yaml") if key(path.stem) == key(name)), None)


def standard_names() -> list[str]:
    return sorted(path.stem for path in STANDARDS.glob("*.yaml"))


def _known() -> str:
    return f"the standards are {', '.join(standard_names())}"
