"""Typing a document with pydantic, and saying in one line where it does not fit."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.network.units import checked_alpha

Place = tuple[str | int, ...]
Schema = TypeVar("Schema", bound=BaseModel)
Alpha = Annotated[float, AfterValidator(checked_alpha)]

_EXPECTED = {
    "model_type": "keys with values",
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


class UnknownKeyError(InputError):
    key: str


class Section(BaseModel):
    """A part of a file that people edit. A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in content if isinstance(content, dict) else ():
            if key not in known:
                error = UnknownKeyError(unknown("key", key, known))
                error.key = key
                raise error
        return content


def validated(schema: type[Schema], content: Any, line_of: Callable[..., int] | None = None) -> Schema:
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        error = failure.errors()[0]
    place = blamed = error["loc"]
    if error["type"] == "missing":
        place, cause = place[:-1], f"key {quoted(place[-1])} is missing"
    elif isinstance(raised := error.get("ctx", {}).get("error"), ValueError):
        cause = str(raised)
        blamed = (*place, raised.key) if isinstance(raised, UnknownKeyError) else place
    else:
        expected = _EXPECTED.get(error["type"])
        cause = f"expected {expected}" if expected else error["msg"].replace("Input should be", "expected")
        if isinstance(error["input"], str | int | float):
            cause += f", not {quoted(error['input'])}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    raise InputError(f"{key}: {cause}" if key else cause, line=line_of(*blamed) if line_of else None)
