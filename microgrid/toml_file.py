"""TOML files that people write by hand, validated with errors that name the key and the cause."""

import difflib
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from microgrid.errors import InputError
from microgrid.files import marked_encoding, read_bytes

MAX_BYTES = 10_000_000  # a site of 1,000 inverters takes 0.3 MB
MAX_ERRORS_SHOWN = 8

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
    try:
        data = tomllib.loads(text.rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quoted_line(text, str(error))}") from None
    # A legacy code page does no harm in a comment, but in a name it would have to be guessed.
    if "\ufffd" in repr(data):
        raise InputError(f"{path}: a name holds bytes that are not {encoding}; save the file as UTF-8")
    return data


def _quoted_line(text: str, message: str) -> str:
    number = message.partition("(at line ")[2].partition(",")[0]
    return f"\n    {text.split(chr(10))[int(number) - 1].strip()[:100]}" if number.isdigit() else ""


def validate(model: type[TableT], data: Any, origin: object) -> TableT:
    """Build `model` from parsed data, or raise an `InputError` with a line per problem."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
        lines = [f"{origin}: {_describe(dict(problem))}" for problem in problems[:MAX_ERRORS_SHOWN]]
        if len(problems) > MAX_ERRORS_SHOWN:
            lines.append(f"and {len(problems) - MAX_ERRORS_SHOWN} more")
        raise InputError("\n".join(lines)) from None


def _key_path(location: Sequence[str | int]) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _describe(problem: dict[str, Any]) -> str:
    key = _key_path(problem["loc"])
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{key}: {cause}" if key else cause
    wanted = problem["msg"].replace("Input should", "it should")
    return f"{key or 'the content'} is {repr(problem['input'])[:60]}, but {wanted[0].lower()}{wanted[1:]}"
