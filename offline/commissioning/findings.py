"""What a check has to say."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

Settings = dict[str, str | bool]  # keys of a channel map, with their values


@dataclass(frozen=True)
class Finding:
    """A `mistake` holds throughout. A `fault` is a stretch that does not fit. `noise` is more than the site states."""

    kind: Literal["mistake", "fault", "noise"]
    sources: tuple[str, ...]
    text: str
    settings: Settings = field(default_factory=dict)  # that would mend it, for each of `sources`

    def __str__(self) -> str:
        return f"{listed(self.sources)}: {self.text}"


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
