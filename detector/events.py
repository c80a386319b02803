"""The alarm event, as it is printed, published and stored."""

import json
from dataclasses import dataclass
from typing import Literal

from microgrid.signals import Fault


@dataclass(frozen=True)
class Event:
    """An alarm was raised or cleared. Both events of one alarm carry the same `id`."""

    event: Literal["raised", "cleared"]
    id: str
    site: str
    inverter: str
    fault: Fault
    time: float  # s on the data's own clock, at the sample that decided it
    residual: float
    threshold: float
    size: float | None  # ohms for a busbar, otherwise a fraction; None if the method estimates none
    located: bool  # False if a neighbour's data was missing, so the fault may lie beyond this bus

    def to_json(self) -> str:
        return json.dumps(vars(self))


def size_of(event: Event) -> str:
    """The fault's size, as it is shown to people."""
    if event.size is None:
        return "-"
    return f"{event.size:.3g} Ω" if event.fault == "busbar" else f"{100 * event.size:+.3g}%"
