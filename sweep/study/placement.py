"""Axes that put copies of a device at customers who are chosen at random."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hpfkernel import Case
from hpfkernel.case import matching
from hpfkernel.files import InputError, Only, Schema, nearest
from hpfkernel.kinds import DEVICE_SECTIONS, HOLDER_SECTIONS
from sweep.study.axis import MAX_AXIS_LENGTH, MAX_AXIS_VALUES, Axis, Keys, first_repeat
from sweep.study.reader import Paths, Reader
from sweep.study.samples import stream
from sweep.study.spacing import SPACINGS

SAMPLE_DIM = "placement"
PLACED = "placed"


def _as_spacing(given: Any) -> Any:
    """A list, or one number, stands for {values: [...]}."""
    if isinstance(given, Mapping):
        return given
    return {"values": list(given) if isinstance(given, list | tuple | np.ndarray) else [given]}


_WAYS = ("values", *SPACINGS)
_Spaced = Annotated[
    dict[Literal[_WAYS], tuple[float, ...]],  # type: ignore[valid-type]
    Field(min_length=1, max_length=1),
]
Amounts = Annotated[
    dict[str, tuple[float, ...]],
    BeforeValidator(_as_spacing),
    Only(float | tuple[float, ...] | _Spaced),
]


@dataclass(frozen=True, eq=False)
class Placement:
    """Each sample puts the customers in an order, and a share takes the first of them."""

    dim: str
    section: str
    copies: tuple[str, ...]  # one for each customer
    counts: np.ndarray  # along `dim`
    ranks: np.ndarray  # (sample, copy)

    @property
    def paths(self) -> list[str]:
        return [f"{self.section}.{name}.in_service" for name in self.copies]

    def is_placed(self, labels: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(positions..., copy)."""
        return self.ranks[samples] < self.counts[labels, None]


class Place(Schema):
    """An axis that puts copies of a device at customers who are chosen at random.

    Attributes:
        place: The path of a device of the case, such as `followers.pv`. Its copies replace it.
        at: The customers: paths of devices, with wildcards.
        share: The shares of the customers that get a copy, from 0 to 1: a list, or a spacing
            such as {linspace: [0, 1, 11]}.
        count: In place of `share`: the numbers of customers that get a copy.
        samples: The number of random placements, along the dimension `placement`.
        seed: The same seed gives the same placements.
    """

    place: str
    at: Paths = ("loads.*",)
    share: Amounts | None = None
    count: Amounts | None = None
    samples: int = Field(1, ge=1, le=MAX_AXIS_LENGTH)
    seed: int = Field(0, ge=0, lt=2**63)

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if (self.share is None) == (self.count is None):
            raise ValueError("needs exactly one of share and count")
        return self

    def build(self, name: str, keys: Keys, reader: Reader) -> tuple[Case, Axis, Placement]:
        """The case has the copies in place of the device."""
        section, device = self._device((*keys, "place"), reader)
        customers = [n for n in self._customers((*keys, "at"), reader) if n != device]
        if not customers:
            raise reader.refuse((*keys, "at"), "names no customer that is in service")
        labels, counts = self._amounts(len(customers), keys, reader)
        if (size := len(labels) * self.samples * len(reader.case.devices)) > MAX_AXIS_VALUES:
            message = f"labels times samples times devices is {size:,}; the limit is"
            raise reader.refuse(keys, f"{message} {MAX_AXIS_VALUES:,}")
        copies = {f"{device}_{customer}": customer for customer in customers}
        try:
            case = _with_copies(reader.case, section, device, copies)
        except InputError as error:
            raise InputError(reader.document.fault(keys, str(f)) for f in error.faults) from None
        draws = stream(self.seed, self.place).random((self.samples, len(copies)))
        ranks = draws.argsort(axis=1).argsort(axis=1).astype(np.int32)
        measure = "count" if self.share is None else "share"
        settings = {"place": self.place, "by": measure, "seed": self.seed}
        remarks = {"long_name": f"{measure} of customers with {device}"}
        axis = Axis(name, "place", len(labels), (), labels, settings, remarks)
        return case, axis, Placement(name, section, tuple(copies), counts, ranks)

    def _device(self, keys: Keys, reader: Reader) -> tuple[str, str]:
        known = {
            f"{section}.{name}": (section, name)
            for section in DEVICE_SECTIONS
            if section not in HOLDER_SECTIONS
            for name in getattr(reader.case, section)
        }
        if self.place not in known:
            message = "must name one device of the case, other than a source or former"
            raise reader.refuse(keys, message + nearest(self.place, known))
        return known[self.place]

    def _customers(self, keys: Keys, reader: Reader) -> list[str]:
        """In the order of the case."""
        chosen = set()
        for path in self.at:
            section, _, glob = path.partition(".")
            names = getattr(reader.case, section) if section in DEVICE_SECTIONS else {}
            if not (found := [glob] if glob in names else matching(glob, names)):
                raise reader.refuse(keys, f"{path} matches no device; give a path such as loads.*")
            chosen.update(found)
        return [n for n, each in reader.case.devices.items() if n in chosen and each.in_service]

    def _amounts(self, customers: int, keys: Keys, reader: Reader) -> tuple[np.ndarray, np.ndarray]:
        """The labels, and how many copies each has. Half a customer is rounded up."""
        by_share = self.share is not None
        keys = (*keys, "share" if by_share else "count")
        try:
            labels = _numbers(self.share or self.count or {})
        except ValueError as error:
            raise reader.refuse(keys, str(error)) from None
        if repeat := first_repeat(labels):
            raise reader.refuse(keys, f"{labels[repeat[1]]:g} comes twice")
        if by_share:
            if not ((labels >= 0) & (labels <= 1)).all():
                raise reader.refuse(keys, "a share lies between 0 and 1; write 0.3 for 30 %")
            return labels, np.floor(np.round(labels * customers, 9) + 0.5).astype(int)
        if not np.isin(labels, np.arange(customers + 1)).all():
            raise reader.refuse(keys, f"must be whole numbers from 0 to {customers}, the customers")
        return labels.astype(int), labels.astype(int)


def _numbers(given: Mapping[str, tuple[float, ...]]) -> np.ndarray:
    """Raises ValueError."""
    way, numbers = next(iter(given.items()), ("", ()))
    if len(given) != 1 or not numbers or way not in _WAYS:
        raise ValueError("must be a list of numbers, or such as {linspace: [0.1, 1, 10]}")
    return np.array(numbers) if way == "values" else SPACINGS[way](numbers)


def _with_copies(case: Case, section: str, name: str, copies: Mapping[str, str]) -> Case:
    if taken := [copy for copy in copies if copy in case.devices]:
        raise InputError(f"a copy would be named {taken[0]}, as a device of the case is")
    data, device = case.to_dict(), case.devices[name]
    original, turn = data[section].pop(name), 0
    for copy, customer in copies.items():
        keys = original | {"node": case.devices[customer].node, "in_service": True}
        theirs, count = list(case.devices[customer].poles), len(device.poles)
        if count < 3 and len(theirs) >= count:
            if len(theirs) > count:  # such customers take the phases in turn
                theirs, turn = (theirs * 2)[turn % len(theirs) :][:count], turn + 1
            keys["phases"] = [*theirs, *filter(None, [device.star])]
        data[section][copy] = keys
    return Case.from_dict(data)
