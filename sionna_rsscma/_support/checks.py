"""The types with which pydantic checks a value, and its errors as sentences that name the value and its range."""

import math
import re
from collections.abc import Mapping, Sized
from functools import cache, partial
from typing import Annotated, TypeVar, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, GetPydanticSchema, TypeAdapter, ValidationError
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import ErrorDetails, core_schema

from .spelling import choice, plain_value, shown, to_items, to_number

T = TypeVar("T")
_OUT_OF_RANGE = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")


def _exact_number(value: object) -> object:
    # A float would round a large seed. Other text, such as "1e8", is no integer to pydantic.
    return value if type(value) is int or (isinstance(value, str) and value.isdecimal()) else to_number(value)


def int_if_whole(value: object) -> float:
    """Return a number as an int if it has no fraction."""
    number = to_number(value)
    return int(number) if number.is_integer() else number


def _without_escapes(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{text!r} has a backslash that TOML took as an escape. Use 'single quotes', or slashes.")
    return text


_IN_ANY_CASE = GetPydanticSchema(
    lambda names, schema_of: core_schema.no_info_before_validator_function(
        partial(choice, "it", options=get_args(names)), schema_of(names)
    )
)

# Each of these types also takes its value as text, as a flag gives it.
Real = Annotated[float, BeforeValidator(to_number)]
Whole = Annotated[int, BeforeValidator(_exact_number)]
Text = Annotated[str, AfterValidator(_without_escapes)]
Items = Annotated[tuple[T, ...], BeforeValidator(to_items)]
OneOf = Annotated[T, _IN_ANY_CASE]


class InvalidValueError(ValueError):
    """A value that does not fit its name. The ``reason`` calls the value "it", for a caller who shows the name."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.reason = reason

    def __str__(self) -> str:
        name, reason = self.args
        return name + reason.removeprefix("it") if reason.startswith("it ") else f"{name}: {reason}"


def range_in_words(schema: JsonSchemaValue, unit: str = "") -> str:
    """Return the values that a JSON schema allows, as in "from 0 to 1". It is empty if the type says all."""
    schema, *others = (one for one in schema.get("anyOf", [schema]) if one.get("type") != "null")
    if others:
        return ""
    if "enum" in schema:
        return ", ".join(f"`{name}`" for name in schema["enum"])
    if "items" in schema:
        each = range_in_words(schema["items"], unit)
        return "a list" + (each and f", each {each}")
    # A bound that follows a validator keeps pydantic's own name in the schema.
    words = {"minimum": "at least", "ge": "at least", "gt": "above", "maximum": "up to", "le": "up to"}
    bounds = {words[name]: re.sub(r"e\+0?", "e", f"{schema[name]:g}") for name in words if name in schema}
    if bounds.keys() == {"at least", "up to"}:
        return "from {} to {} {}".format(*bounds.values(), unit).strip()
    return f"{', '.join(f'{word} {bound}' for word, bound in bounds.items())} {unit}".strip() if bounds else ""


def explain(error: ErrorDetails, allowed: str = "") -> str:
    """Return one of pydantic's errors as a sentence about "it". ``allowed`` is the range in words."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "int_from_float":
        return f"it must be a whole number; got {shown(error['input'])}."
    if allowed and error["type"] in _OUT_OF_RANGE:
        return f"it must be {allowed}; got {shown(error['input'])}."
    rule = re.sub(r"^(Input|Tuple|Value) should|, unable to.*", lambda found: "it must" * bool(found[1]), error["msg"])
    return f"{rule}; got {error['input']!r}."


def checked(name: str, value: object, adapter: TypeAdapter[T]) -> T:
    """Return a value as the adapter's type, or raise an `InvalidValueError` that names it."""
    try:
        return adapter.validate_python(plain_value(value))
    except ValidationError as invalid:
        raise InvalidValueError(name, explain(invalid.errors()[0], range_in_words(adapter.json_schema()))) from None


@cache
def adapter_of(kind: object, **bounds: float) -> TypeAdapter:
    """Return pydantic's checker for a type, with bounds such as ``ge=0``. An infinite bound is none."""
    finite: Mapping = {name: bound for name, bound in bounds.items() if math.isfinite(bound)}
    return TypeAdapter(Annotated[kind, Field(**finite)])  # type: ignore[arg-type]


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return an argument that is no setting as a finite float from ``low`` to ``high``, or raise `ValueError`."""
    return checked(name, value, adapter_of(Real, ge=low, le=high))


def count(name: str, value: object, low: int = 1) -> int:
    """Return such an argument as a whole number of at least ``low``, or raise `ValueError`."""
    return checked(name, value, adapter_of(Whole, ge=low))


def flag(name: str, value: object) -> bool:
    """Return such an argument as True or False, or raise `ValueError`. Python would take the text "False" as true."""
    return value is not None and checked(name, value, adapter_of(bool))


def numbers(name: str, value: object) -> np.ndarray:
    """Return ``value`` as an array of finite floats, or raise `ValueError`."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one or more finite real numbers; got {value!r}.")
    return array.astype(float)


def check_one_each(name: str, values: Sized, num_users: int) -> None:
    """Raise `ValueError` unless the list has one value for each user."""
    if len(values) != num_users:
        raise ValueError(
            f"{name} must have one value for each of the codebook's {num_users} users; got {len(values)}. To try "
            "several lists in a sweep, put each in its own brackets."
        )
