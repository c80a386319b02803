"""Works out from a CSV file's first lines how it is laid out."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from microgrid.errors import InputError
from microgrid.recordings import cells
from microgrid.recordings.table import Channel
from microgrid.recordings.units import canonical

DELIMITERS = ",;\t|"
SPACES = " "  # any run of them; tried last, since it also pads the other delimiters
COMMENT = re.compile(r"\s*(#|%|//)+\s*")
COMMA_ADVICE = "decimal commas need another delimiter"
HEAD_ROWS = 300  # the names and the first numbers must lie within these


@dataclass(frozen=True)
class Layout:
    delimiter: str
    channels: list[Channel]
    is_named: bool
    first_line: int  # the first that may hold data, counted from 1
    sample: list[list[str]]  # the first rows of data


def split_rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with the number of the line on which it ends."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield first_line + reader.line_num - 1, row
    except csv.Error as error:
        raise InputError(f"line {first_line + reader.line_num - 1}: {error}; is a quote left open?") from None


def lines_of(text: str) -> list[str]:
    """Unlike `splitlines`, this breaks at nothing but a line end."""
    *ended, last = text.split("\n")
    return [line + "\n" for line in ended] + [last] * bool(last)


def find_layout(text: str, words: Sequence[str]) -> Layout:
    """`words` are names that the header is expected to hold, which tell it from a title or a description."""
    if "\0" in text[:4096]:
        raise InputError("not a recording: it is neither text nor COMTRADE, MATLAB or Parquet")
    lines = lines_of(text)
    delimiter = max(DELIMITERS, key=lambda candidate: _numbers_in(lines, candidate))
    if not _numbers_in(lines, delimiter):
        delimiter = SPACES
    if not _numbers_in(lines, delimiter):
        raise InputError(
            "no rows of numbers" + (f" in its first {HEAD_ROWS} rows" if text.strip() else "; it is empty")
        )
    # NumPy and MATLAB write the names as a comment.
    uncommented = (line[match.end() :] or "\n" if (match := COMMENT.match(line)) else line for line in lines)
    rows = list(islice(split_rows(uncommented, delimiter), HEAD_ROWS))
    counts = [_count_numbers(row) for _, row in rows]
    full = next(place for place, count in enumerate(counts) if 2 * count > max(counts))
    labels = [place for place in range(full) if 2 * _count_labels(rows[place][1]) > max(counts)]
    if not labels:
        width = len(rows[full][1])
        sample = [row for _, row in rows[full:]]
        if full and delimiter == "," and 2 * _count_labels(rows[full - 1][1]) >= width - 2 > 0:
            raise InputError(f"line {rows[full][0]} has twice as many cells as names; {COMMA_ADVICE}")
        return Layout(delimiter, [Channel(f"column {n + 1}") for n in range(width)], False, rows[full][0], sample)

    header = max(labels, key=lambda place: _likeness(rows[place][1], words))
    start = next(place for place in range(header + 1, full + 1) if _is_data(rows[place][1]))
    others = (rows[place][1] for place in range(start) if place != header and (place > header or place in labels))
    units = next((row for row in others if any(canonical(cell) for cell in row)), [])
    names = rows[header][1]
    channels = [
        Channel(_name(name), unit.strip()) for name, unit in zip_longest(names, units[: len(names)], fillvalue="")
    ]
    return Layout(delimiter, channels, True, rows[start - 1][0] + 1, [row for _, row in rows[start:]])


def _name(cell: str) -> str:
    name = cell.replace("\n", " ").strip().lstrip("\ufeff")
    return name.removeprefix("'") if cells.could_run(name) else name


def _numbers_in(lines: list[str], delimiter: str) -> int:
    try:
        counts = [_count_numbers(row) for _, row in islice(split_rows(lines, delimiter), HEAD_ROWS)]
    except InputError:
        return 0
    return sum(count for count in counts if count > 1)


def _count_numbers(row: list[str]) -> int:
    return sum(map(cells.is_number, row))


def _count_labels(row: list[str]) -> int:
    return sum(not cells.is_missing(cell) and not cells.is_number(cell) for cell in row)


def _is_data(row: list[str]) -> bool:
    """A row whose values are all missing still has its time."""
    timed = sum(cells.is_number(cell) or cells.is_stamp(cell) for cell in row)
    return timed > sum(bool(canonical(cell)) for cell in row)


def _likeness(row: list[str], words: Sequence[str]) -> tuple[int, int]:
    text = "\n".join(row).casefold()
    distinct = len(set(row))
    return sum(word.casefold() in text for word in words) * (2 * distinct > len(row)), distinct
