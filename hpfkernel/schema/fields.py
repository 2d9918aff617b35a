"""Building blocks of the case's schema."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from hpfkernel.files import Also, Document, InputError, Schema
from hpfkernel.files.forms import AnyCase as AnyCase

MAX_ORDER = 200
MAX_NAME = 200  # characters
MAX_ROWS = 200_000  # of any section or list
LARGEST = 1e12  # far above any real quantity in our units, and far below overflow

Item = TypeVar("Item")
Model = TypeVar("Model", bound="Part")

# Where a rule is broken, and what to tell the user. The first is an array when the model holds
# a batch of values, so one statement of a rule serves single cases and sweeps.
Rules = Iterator[tuple[Any, str]]


class FrozenDict(dict):
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a case is immutable; make a changed copy with case.with_values()")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse
    __ior__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def repeated(orders: Iterable[Any]) -> list[Any]:
    return [order for order, count in Counter(orders).items() if count > 1]


def each_order_once(rows: tuple[Any, ...]) -> tuple[Any, ...]:
    if twice := repeated(row.order for row in rows):
        raise ValueError(f"order {twice[0]} stands more than once")
    return rows


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
PerUnit = Annotated[float, Field(ge=0, le=10)]
Share = Annotated[float, Field(ge=0, le=1)]
Order = Annotated[int, Field(ge=1, le=10_000)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
Rows = Annotated[
    tuple[Item, ...],
    Field(max_length=MAX_ROWS),
    BeforeValidator(lambda rows: () if rows is None else rows),
    Also(None),
]
Section = Annotated[
    dict[Name, Item],
    Field(default_factory=FrozenDict, max_length=MAX_ROWS),
    BeforeValidator(lambda section: {} if section is None else section),
    Also(None),
    AfterValidator(FrozenDict),
]


class Part(Schema):
    """Any part of a case. Bad values raise InputError."""

    designed_from: ClassVar[str | None] = None  # a key from which others are derived

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise InputError(Document(data).explain(error, type(self))) from None

    # Only for users' own calls: within a case, pydantic goes on collecting the faults.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    # Pydantic's own versions of these three skip validation, and keep what was derived.
    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **values: Any) -> Self:  # type: ignore[override]
        return cls(**values)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A validated copy. `deep` changes nothing, since every part is immutable."""
        fields = type(self).model_fields
        names = {info.alias: name for name, info in fields.items() if info.alias}
        changes = {names.get(key, key): value for key, value in (update or {}).items()}
        stated = {name: getattr(self, name) for name in fields if self.is_stated(name)}
        return type(self)(**stated | changes)

    def copy(self, *, update: Any = None, deep: bool = False, **selection: Any) -> Self:  # type: ignore[override]
        if any(value is not None for value in selection.values()):
            return type(self)(**self.model_dump(**selection) | dict(update or {}))
        return self.model_copy(update=update)

    def rules(self) -> Rules:
        """Conditions that involve several keys."""
        yield from ()

    def implied(self, key: str) -> Any:
        """What an absent list stands for, so that a path can set one of its entries."""
        return None

    def is_stated(self, key: str) -> bool:
        """Else its value is derived, and a changed copy derives it anew."""
        return True

    def given(self, *keys: str) -> int:
        return sum(getattr(self, key) is not None for key in keys)

    @model_validator(mode="before")
    @classmethod
    def _refuse_flags_as_numbers(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, dict) else ():
            field = cls.model_fields.get(key) if isinstance(value, bool) else None
            if field and field.annotation is not bool:
                raise ValueError(f"{key} takes a number or a word, not {value}")
        return data

    @model_validator(mode="after")
    def _keep_rules(self) -> Self:
        if broken := [message for where, message in self.rules() if where]:
            raise ValueError("; ".join(broken))
        return self


class Rated(Part):
    """A part that may state a nominal voltage.

    Attributes:
        v_ln_v: The nominal RMS voltage from phase to neutral, in V.
        v_ll_kv: In place of `v_ln_v`: the nominal RMS voltage from line to line, in kV.
    """

    v_ln_v: Positive | None = None
    v_ll_kv: Positive | None = None

    def rules(self) -> Rules:
        yield self.given("v_ln_v", "v_ll_kv") == 2, "give v_ln_v or v_ll_kv, not both"

    @property
    def rating(self) -> float | None:
        """RMS volts, phase to ground."""
        return self.v_ln_v if self.v_ll_kv is None else self.v_ll_kv * 1e3 / 3**0.5


def unvalidated(model: type[Model], values: Mapping[str, Any]) -> Model:
    """A part whose numbers may be arrays over cases. It must never reach a user."""
    part, fields = model.__new__(model), model.__pydantic_fields__
    defaults = {
        name: info.get_default(call_default_factory=True)
        for name, info in fields.items()
        if name not in values
    }
    state = {"__dict__": defaults | dict(values), "__pydantic_fields_set__": set(values)}
    part.__setstate__(state)
    return part
