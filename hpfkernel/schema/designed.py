"""A part whose keys a datasheet may fill. It is written back as it was given."""

from typing import Any, ClassVar, Self

from pydantic import ValidationError, model_serializer, model_validator

from hpfkernel.schema.datasheet import Datasheet
from hpfkernel.schema.fields import Part


class Designed(Part):
    """Keys beside the datasheet override its design: a mapping key by key, and a list whole."""

    designed_from: ClassVar[str | None] = "datasheet"
    datasheet: Datasheet | None = None

    def is_stated(self, key: str) -> bool:
        return self.datasheet is None or key in self.model_fields_set

    @model_validator(mode="wrap")
    @classmethod
    def _fill_from_datasheet(cls, data: Any, validate: Any) -> Self:
        if not isinstance(data, dict) or data.get("datasheet") is None:
            return validate(data)
        try:
            design = Datasheet.model_validate(data["datasheet"]).design()
        except (
            ValidationError
        ):  # this reports the datasheet's faults, and no key that it would fill
            return validate({"legs": 3} | data)
        merged = [key for key in data if isinstance(design.get(key), dict)]
        inner = {key: _stated(data[key]) for key in merged if isinstance(data[key], dict | Part)}
        part = validate(design | data | {key: design[key] | own for key, own in inner.items()})
        part.model_fields_set.intersection_update(data)
        for key, own in inner.items():
            getattr(part, key).model_fields_set.intersection_update(own)
        return part

    @model_serializer(mode="wrap")
    def _without_the_design(self, dump: Any) -> Any:
        """An override stays even where it is null or a default, since the design's value is not."""
        data = dump(self)
        if self.datasheet is None:
            return data
        stated = {key: value for key, value in self if self.is_stated(key)}
        design = self.datasheet.design()
        return {
            key: _stated(value) if isinstance(design.get(key), dict) else data.get(key, value)
            for key, value in stated.items()
            if key in data or key in design
        }


def _stated(value: Any) -> Any:
    return value.model_dump(exclude_unset=True) if isinstance(value, Part) else value
