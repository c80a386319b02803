"""TOML files that people write by hand, validated with errors that name the key and the cause."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from microgrid.errors import InputError
from microgrid.files import marked_encoding, read_bytes

MAX_BYTES = 10_000_000  # a site of 1,000 inverters takes 0.3 MB
MAX_ERRORS_SHOWN = 8

Location = tuple[str | int, ...]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean {by_lower[near[0]]}?"
    return f"choose from {', '.join(by_lower.values())}"


class Table(BaseModel):
    """A frozen TOML table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key}; {suggestion(key, cls.model_fields)}")
        return data


TableT = TypeVar("TableT", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in UTF-8, UTF-16 or UTF-32, with any line ends."""
    raw = read_bytes(path, MAX_BYTES)
    encoding = marked_encoding(raw) or "utf-8"
    text = raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    in_code_page = f"{path}: a name holds bytes that are not {encoding}; save the file as UTF-8"
    try:
        data = tomllib.loads(text.rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        line = _line_of(text, str(error))
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(in_code_page) from None
        quoted = f"\n    {line[:100]}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{_advice(line)}{quoted}") from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply") from None
    # A legacy code page does no harm in a comment, but in a name it would have to be guessed.
    if "\ufffd" in repr(data):
        raise InputError(in_code_page)
    return data


def _line_of(text: str, message: str) -> str:
    number = message.partition("(at line ")[2].partition(",")[0]
    return text.split("\n")[int(number) - 1].strip(" \t") if number.isdigit() else ""


def _advice(line: str) -> str:
    """For what a word processor, or a habit, puts in a line that looks right."""
    code = line.partition("#")[0]
    if odd := re.search("[\xa0\u200b\u202f‘’“”−–]", code):
        return f"; retype its {unicodedata.name(odd[0]).lower()} as plain text"
    if re.search(r"=\s*-?\d+,\d", code):
        return "; write a decimal point, not a comma"
    if re.search(r"=\s*-?[\d.]+(e[+-]?\d+)?\s*[^\W\d_e]\w*\s*$", code):
        return "; write the number alone, in SI units"
    return ""


def validate(
    model: type[TableT], data: Any, origin: object, written_at: Callable[[Location], Location] = tuple
) -> TableT:
    """Build `model` from parsed data, or raise an `InputError` with a line per problem.

    `written_at` gives the place in the file of a value that was moved before it got here.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = list(
            dict.fromkeys(_describe({**found, "loc": written_at(found["loc"])}) for found in error.errors())
        )
        lines = [f"{origin}: {problem}" for problem in problems[:MAX_ERRORS_SHOWN]]
        if len(problems) > MAX_ERRORS_SHOWN:
            lines.append(f"and {len(problems) - MAX_ERRORS_SHOWN} more")
        raise InputError("\n".join(lines)) from None


def _key_path(location: Location) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _describe(problem: dict[str, Any]) -> str:
    key = _key_path(problem["loc"])
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{key}: {cause}" if key else cause
    if problem["type"] in ("float_type", "int_type") and isinstance(problem["input"], str):
        return f"{key} is the text {problem['input'][:60]!r}; write a number, without quotes or a unit"
    wanted = problem["msg"].replace("Input should", "it should")
    return f"{key or 'the content'} is {repr(problem['input'])[:60]}, but {wanted[0].lower()}{wanted[1:]}"
