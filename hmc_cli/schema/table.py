"""What every table of a spec can do: be validated, be salvaged, and turn back into TOML."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from hmc_cli.schema.quantities import Quantity

_SALVAGE = "salvage"
_FAULTY = object()
_SCALARS = (Quantity, str, int, float)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def salvage(cls, document: dict[str, Any]) -> Self:
        """The valid part of a faulty document; reading any other key raises AttributeError.

        This lets the rules between keys report their problems together with those of single keys.
        """
        return cls.model_validate(document, context=_SALVAGE)

    def unset(self, keys: Iterable[str]) -> list[str]:
        """Those of `keys` that were left out. The faulty keys of a salvaged table were not."""
        return [key for key in keys if vars(self).get(key, _FAULTY) is None]

    def filled(self, **defaults: object) -> Self:
        """This table with `defaults` in place of the keys that were left out."""
        missing = {key: defaults[key] for key in self.unset(defaults)}
        return self.model_copy(update=missing) if missing else self

    @model_validator(mode="before")
    @classmethod
    def _supply_every_key(cls, data: Any, info: ValidationInfo) -> Any:
        if info.context != _SALVAGE or not isinstance(data, dict):
            return data
        wanted = (key for key, field in cls.model_fields.items() if key in data or field.is_required())
        return {key: data.get(key, _FAULTY) for key in wanted}

    @field_validator("*", mode="wrap")
    @classmethod
    def _mark_faults(cls, value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            return validate(value)
        except ValidationError:
            if info.context != _SALVAGE:
                raise
            return _FAULTY

    @model_validator(mode="after")
    def _drop_faults(self, info: ValidationInfo) -> Self:
        if info.context == _SALVAGE:
            for key in [key for key, value in vars(self).items() if value is _FAULTY]:
                del vars(self)[key]
        return self


def as_document(value: Any) -> Any:
    """Plain TOML data, with quantities as they were typed and without the keys that are unset."""
    if isinstance(value, Table):
        entries = {key: as_document(entry) for key, entry in vars(value).items() if entry is not None}
        return {key: entry for key, entry in entries.items() if entry != {}}
    if isinstance(value, dict):
        return {key: as_document(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, tuple | list):
        return [as_document(item) for item in value]
    return value.typed if isinstance(value, Quantity) else value


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value that is set, with its dotted key. The items of a vector share a key."""
    if isinstance(value, _SCALARS):  # First, since asking whether it is a pydantic model is slow.
        yield key, value
    elif isinstance(value, tuple | list):
        for number, item in enumerate(value, 1):
            yield from leaves(item, key if isinstance(item, _SCALARS) else f"{key}[{number}]")
    elif isinstance(value, dict | Table):  # What was kept as typed may also be a date.
        for name, entry in (value if isinstance(value, dict) else vars(value)).items():
            if entry is not None:
                yield from leaves(entry, f"{key}.{name}" if key else name)
