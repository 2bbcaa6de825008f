"""Typing a document with pydantic, and saying in one line where it does not fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.network.units import checked_alpha

Place = tuple[str | int, ...]
Schema = TypeVar("Schema", bound=BaseModel)
Alpha = Annotated[float, AfterValidator(checked_alpha)]

_EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "a single piece of text",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


@dataclass(frozen=True)
class _Unknown:
    """Stands in for the value of an unknown key, to carry the known ones to its error."""

    known: list[str]


class Section(BaseModel):
    """A part of a file that people edit. A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        known = [field.alias or name for name, field in cls.model_fields.items()]
        return {key: value if key in known else _Unknown(known) for key, value in content.items()}


class Fault(NamedTuple):
    """``place`` leads to the value at fault, and ``cause`` begins with its key."""

    place: Place
    cause: str


def validated(schema: type[Schema], content: Any, line_of: Callable[..., int] | None = None) -> Schema:
    """Raises the first fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        place, cause = next(faults_of(failure))
    raise InputError(cause, line=line_of(*place) if line_of else None)


def faults_of(failure: ValidationError, within: Place = ()) -> Iterator[Fault]:
    errors = failure.errors()
    misspelt = {
        error["loc"]: unknown("key", str(error["loc"][-1]), error["input"].known)
        for error in errors
        if isinstance(error["input"], _Unknown)
    }
    for error in errors:
        place = named = error["loc"]
        if place in misspelt:
            named, cause = place[:-1], misspelt[place]
        elif error["type"] == "missing":
            named, cause = place[:-1], f"key {quoted(place[-1])} is missing"
            hint = f"did you mean {quoted(place[-1])}?"
            if any(other[:-1] == named and text.endswith(hint) for other, text in misspelt.items()):
                continue
        elif isinstance(raised := error.get("ctx", {}).get("error"), ValueError):
            cause = str(raised)
        else:
            expected = _EXPECTED.get(error["type"])
            cause = (
                f"expected {expected}" if expected else error["msg"].replace("Input should be", "expected")
            )
            if isinstance(error["input"], str | int | float):
                cause += f", not {quoted(error['input'])}"
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in (*within, *named))
        yield Fault((*within, *place), f"{key.lstrip('.')}: {cause}" if key else cause)
