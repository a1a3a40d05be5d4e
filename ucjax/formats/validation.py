"""What the case and result schemas share: value types, and errors that a person can act on."""

import difflib
import reprlib
from collections.abc import Callable, Collection
from typing import Annotated, Any

import pydantic
from pydantic import AfterValidator, BaseModel, Field, ValidationInfo, WrapValidator
from pydantic_core import ErrorDetails

from ucjax.errors import InputError
from ucjax.formats.json_file import Document

FORMAT_VERSION = 1
MOST_LISTED = 30


def _not_huge(value: float) -> float:
    # Products of two values must stay far below the solver's mark for a forbidden choice.
    if abs(value) > 1e12:
        raise ValueError("expected a size of at most 1e12")
    return value


def one_per_period(value: Any, check: Callable[[Any], list[float]], info: ValidationInfo) -> Any:
    periods = (info.context or {}).get("periods")
    if isinstance(value, list) and periods is not None and len(value) != periods:
        raise ValueError(f"has {len(value)} values, but the case has {periods} periods")
    return check(value)


def _or_one_number(value: Any, check: Callable[[Any], list[float]], info: ValidationInfo) -> Any:
    if isinstance(value, list):
        return one_per_period(value, check, info)
    try:
        return check([value])
    except pydantic.ValidationError as error:
        raise ValueError(_cause(error.errors()[0], ())) from None


def _known_version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this ucjax reads version {FORMAT_VERSION}; a newer one may read this")
    return version


Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[Finite, AfterValidator(_not_huge)]
Amount = Annotated[Finite, Field(ge=0), AfterValidator(_not_huge)]
PerPeriod = Annotated[list[Number], WrapValidator(one_per_period)]
Series = Annotated[list[Number], WrapValidator(_or_one_number)]
AmountSeries = Annotated[list[Amount], WrapValidator(_or_one_number)]
Version = Annotated[int, Field(strict=True), AfterValidator(_known_version)]


def validate(
    schema: type[BaseModel],
    document: Document,
    source: object,
    periods: int | None,
    known_keys: Collection[str] = (),
) -> None:
    """Raise one `InputError` that lists the document's problems."""
    try:
        schema.model_validate(document, context={"periods": periods})
    except pydantic.ValidationError as error:
        refuse(source, [f"{_place(e['loc'])}{_cause(e, known_keys)}" for e in error.errors()])


def refuse(source: object, problems: list[str]) -> None:
    if problems:
        lines = [f"{source}: {problem}" for problem in problems[:MOST_LISTED]]
        if len(problems) > MOST_LISTED:
            lines.append(f"{source}: and {len(problems) - MOST_LISTED} more problems")
        raise InputError("\n".join(lines))


def _place(location: tuple[int | str, ...]) -> str:
    parts = [f"item {part + 1}" if isinstance(part, int) else part for part in location]
    return " > ".join(parts) + ": " if parts else ""


def _cause(error: ErrorDetails, known_keys: Collection[str]) -> str:
    match error["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            key = str(error["loc"][-1])
            near = difflib.get_close_matches(key.lower(), set(known_keys) - {key}, n=1)
            return "unknown key" + (f"; did you mean {near[0]!r}?" if near else "")
        case "value_error":
            cause = str(error["ctx"]["error"])
            is_number = isinstance(error["input"], int | float) and ", got " not in cause
            return f"{cause}, got {error['input']}" if is_number else cause
        case "model_type" | "dict_type":
            cause = "expected an object"
        case _:
            cause = error["msg"].replace("Input should be", "expected")
    return f"{cause}, got {reprlib.repr(error['input'])}"
