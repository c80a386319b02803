"""What an experiment hands to the report. The page and the JSON file show the same tables."""

from collections.abc import Iterable
from dataclasses import dataclass

Cell = str | int | float | bool | None
Row = dict[str, Cell]


@dataclass(frozen=True)
class Table:
    key: str  # its name in the JSON file
    caption: str
    rows: list[Row]


@dataclass(frozen=True)
class Picture:
    key: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Section:
    """`text` says what the paper claims and what was done. It states no result, so it is true of any site."""

    title: str
    text: str
    parts: tuple[Table | Picture, ...]


def extremes(name: str, values: Iterable[float | None]) -> Row:
    """The two columns `name`_min_ms and `name`_max_ms of some times in seconds."""
    known = [round(1e3 * value, 3) for value in values if value is not None]
    return {f"{name}_min_ms": min(known, default=None), f"{name}_max_ms": max(known, default=None)}
