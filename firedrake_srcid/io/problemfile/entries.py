"""The building blocks of the schema: the base class of all tables, and the types of value that keys take."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from ...common.choices import FROM_READINGS, STEADY
from ...common.errors import suggestion
from ...common.timegrid import FIRST_VALUE
from ..readers.expressions import Expression, constant, parse_expression, table


def key(description: str, default: object = None, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for name in given if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {name!r}. {suggestion(name, cls.model_fields)}")
        return given

    def given(self, *names: str) -> list[str]:
        return [name for name in names if name in self.model_fields_set]


class Format(Table):
    time: str | None = key("The time column; found by itself where that is clear.")
    time_unit: str | None = key("s, ms, us, min, h or d. Default: the unit that the header states.")
    interval: float | None = key("Seconds between rows, for a log without a time column.", gt=0)
    timezone: str | None = key("The zone of stamps that state none, such as Europe/Berlin.")
    restarts: Literal["join", "keep"] | None = key("Where the time starts again: run on, or keep each row's stamp.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(
        "The order of day, month and year, where dates leave it open."
    )
    decimal: Literal[".", ","] | None = key("The decimal mark.")
    delimiter: str | None = key("The character between columns.", min_length=1, max_length=1)
    encoding: str | None = key("The text encoding, such as cp1251.")
    sheet: str | None = key("The sheet of a workbook, group of a TDMS file, or file in a zip archive.")
    header_line: int | None = key("The line with the column names; 0 if there is none.", ge=0)
    missing: list[str | float] = key("More codes that mean no reading.", [])
    screen: bool | None = key("Leave out spikes and held values, and warn of a damaged record. Default: true.")


def as_list(given: object) -> list:
    return given if isinstance(given, list) else [given]


Files = Annotated[list[str], Field(min_length=1), BeforeValidator(as_list, json_schema_input_type=str | list[str])]


ColumnUnit = Literal["C", "F", "K"]


def _earlier(given: object) -> float | str:
    if given == FIRST_VALUE:
        return FIRST_VALUE
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f'this must be a number, or "{FIRST_VALUE}" for the value at the first stamp.')
    return constant(given).number


class Logged(Format):
    column: str = key("The column that holds the value.", ...)
    file: Files | None = key("The log, or its parts. Default: the data file.")
    unit: ColumnUnit | None = key("The column's unit of temperature, in place of any that it states.")
    before: Annotated[float | str | None, PlainValidator(_earlier, json_schema_input_type=float | Literal["first"])] = (
        key('What it was before its first stamp: a number, or "first" for the value at that stamp.')
    )


Given = Expression | Logged | list[list[Expression | Logged]]


def as_value(given: object) -> Expression | Logged:
    if isinstance(given, dict) and "table" in given:
        return table(Tabled.model_validate(given).table)
    if isinstance(given, dict):
        return Logged.model_validate(given)
    if isinstance(given, str):
        return parse_expression(given)
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError('this must be a number, an expression in quotes, or { column = "..." }.')
    return constant(given)


def as_formula(given: object) -> Expression:
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError("this must be a number, or an expression of parameters in quotes.")
    return parse_expression(given) if isinstance(given, str) else constant(given)


def _value_or(*words: str) -> PlainValidator:
    return PlainValidator(lambda given: given if given in words else as_value(given), json_schema_input_type=Scalar)


def one_or_more(kind: object) -> BeforeValidator:
    return BeforeValidator(as_list, json_schema_input_type=kind | list[kind])  # type: ignore[valid-type]


def _tensor(given: object) -> Given:
    if not isinstance(given, list):
        return as_value(given)
    if not given or not all(isinstance(row, list) and len(row) == len(given) for row in given):
        raise ValueError("a tensor is a square list of lists, such as [[3, 1], [1, 2]].")
    return [[as_value(entry) for entry in row] for row in given]


def _names(given: object) -> list[str]:
    if not as_list(given) or not all(isinstance(name, str) or type(name) is int for name in as_list(given)):
        raise ValueError("this must be a name, a number, or a list of them.")
    return [str(name) for name in as_list(given)]


FIRST_READING = "first-reading"
Formula = Annotated[Expression, PlainValidator(as_formula, json_schema_input_type=float | str)]


class Tabled(Table):
    table: list[Annotated[list[Formula], Field(min_length=2, max_length=2)]] = key(
        "Rows of a temperature and the value there. It is linear between them, and constant beyond.", ..., min_length=2
    )


Scalar = float | str | Logged | Tabled
Value = Annotated[Given | None, PlainValidator(as_value, json_schema_input_type=Scalar)]
Tensor = Annotated[Given | None, PlainValidator(_tensor, json_schema_input_type=Scalar | list[list[Scalar]])]
Initial = Annotated[Given | str | None, _value_or(FIRST_READING, FROM_READINGS, STEADY)]
Ambient = Annotated[Given | str | None, _value_or(FIRST_READING)]
Vector = Annotated[
    tuple[Expression | Logged, ...] | None,
    PlainValidator(lambda given: tuple(map(as_value, as_list(given))), json_schema_input_type=Scalar | list[Scalar]),
]
Names = Annotated[list[str] | None, PlainValidator(_names, json_schema_input_type=str | int | list[str | int])]
Position = Annotated[list[float], BeforeValidator(as_list, json_schema_input_type=float | list[float])]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=1)]
Limit = Annotated[float, Field(allow_inf_nan=True)]


Counts = Annotated[list[Count], one_or_more(int), Field(min_length=1)]
Growths = Annotated[list[Annotated[float, Field(gt=0)]], one_or_more(float), Field(min_length=1)]
