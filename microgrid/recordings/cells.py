"""Reads one cell of text as a number or as a time stamp."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from microgrid.errors import InputError

MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "—", "–", "?")
NOT_A_TIME = -(2**63)  # NumPy's NaT
YEARS = range(1700, 2262)  # what 64 bits of nanoseconds hold

_ANY_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eEdD][+-]?\d+)?", re.ASCII)
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?") for mark in ".,"}
# A comma or a point counts as grouping only if the decimal mark follows: 1,234 alone could be either.
_WITH_GROUPS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(([{other}]\d{{3}})+[{mark}]\d*|([ '’]\d{{3}})+([{mark}]\d*)?)")
    for mark, other in (".,", ",.")
}
_STAMP = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[T ]+(\d\d?):(\d\d:\d\d)(?:[.,](\d+))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_LOCAL_DATE = re.compile(r"\d\d?[./-]\w{1,3}[./-]\d{2,4}\b")


def tidy(cell: str) -> str:
    """Without padding, or the apostrophe with which a spreadsheet marks text, and with ASCII's digits and minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "").replace("\ufeff", "")
    return cell.strip().strip("'\"").strip()


def could_run(text: str) -> bool:
    """Whether a spreadsheet would take it for a formula, but for apostrophes before it."""
    return text.lstrip("'").startswith(("=", "+", "-", "@"))


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _ANY_NUMBER.fullmatch(tidy(cell)) is not None


def is_stamp(cell: str) -> bool:
    return _STAMP.fullmatch(tidy(cell).upper()) is not None


def has_zone(stamp: str) -> bool:
    match = _STAMP.fullmatch(tidy(stamp).upper())
    return bool(match and match[7])


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most cells use. `number` refuses any cell that then disagrees."""
    marks = [max(".,", key=cell.rfind) for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
    return max(".,", key=marks.count)


def number(cell: str, mark: str) -> float:
    """NaN if the cell is empty or says so."""
    text = tidy(cell).lower()
    if text in MISSING:
        return math.nan
    if _WITH_GROUPS[mark].fullmatch(text):
        text = re.sub(rf"[^\d{mark}+-]", "", text)
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(mark, ".").replace("d", "e"))
    if is_number(text):
        raise InputError(f"{cell[:40]!r} is ambiguous, as the file's decimal mark is {mark!r}; save plain numbers")
    raise InputError(f"{cell[:40]!r} is not a number; leave the cell empty if the value is missing")


def elapsed(cell: str, mark: str) -> float:
    """A number, or the seconds in hh:mm:ss.ffff."""
    if match := _TIME_OF_DAY.fullmatch(tidy(cell)):
        return round(3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", ".")), 9)
    if _LOCAL_DATE.match(tidy(cell)) and ":" in cell:
        raise InputError(f"{cell[:40]!r} may have its day or its month first; write 2025-01-31T12:00:00.0001")
    return number(cell, mark)


def stamp_ns(cell: str) -> int:
    """An ISO 8601 stamp as nanoseconds since 1970, taken as UTC if it names no zone."""
    if is_missing(cell):
        return NOT_A_TIME
    if match := _STAMP.fullmatch(tidy(cell).upper()):
        year, month, day, hour, rest, fraction, zone = match.groups("")
        try:
            moment = datetime.fromisoformat(f"{year}-{month}-{day}T{hour:0>2}:{rest}{zone.replace('UTC', 'Z')}")
            return nanoseconds(moment if zone else moment.replace(tzinfo=UTC), fraction)
        except ValueError:
            pass
    raise InputError(f"{cell[:40]!r} is not a time stamp such as 2025-01-31T12:00:00.0001")


def nanoseconds(whole_second: datetime, fraction: str) -> int:
    """Since 1970. `fraction` holds the digits after the point."""
    if whole_second.year not in YEARS:
        raise ValueError(f"the year {whole_second.year} is out of range")
    return round(whole_second.timestamp()) * 10**9 + int(fraction[:9].ljust(9, "0"))
