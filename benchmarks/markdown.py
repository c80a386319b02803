"""Benchmarks print Markdown, so that their figures go into the docs unchanged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement of `make bench`."""

    what: str
    measured: str
    baseline: str
    target: str  # empty if it has none
    is_met: bool


def print_rows(rows: Iterable[Row]) -> None:
    cells = [
        (r.what, r.measured, r.baseline, r.target, ("yes" if r.is_met else "NO") if r.target else "") for r in rows
    ]
    print_table(("what", "measured", "baseline", "target", "met"), cells)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
