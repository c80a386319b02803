"""The arrays that every method's kernel works on."""

import math
from typing import Protocol

import numpy as np

from detector.bank import Bank
from detector.engine.alarms import DECISION, LOG, LOG_CAPACITY, build_alarms
from detector.engine.history import NEVER, SLOT, STREAM
from microgrid.signals import SIGNALS

ARMING = 0.02  # s from a source's first sample until its observers judge
LONGEST_BRIDGE = 0.02  # s; a longer gap restarts the observers
HISTORY = 1.5  # s that the ring holds at least
CHUNK = 512  # the most samples that a kernel takes at a time


class State:
    def __init__(self, bank: Bank) -> None:
        site = bank.site
        slots = 1 << math.ceil(math.log2(max(HISTORY * site.sample_rate, 8 * CHUNK)))
        self.ring = np.zeros((len(site.sources), slots), SLOT)
        self.ring["sample"] = NEVER
        self.longest_bridge = round(LONGEST_BRIDGE * site.sample_rate)
        # A busbar observer that lags further than this goes on alone, before the ring overwrites its samples.
        self.longest_wait = slots - 3 * CHUNK - self.longest_bridge
        self.streams = np.zeros(len(site.sources), STREAM)
        self.streams["head"], self.streams["longest_bridge"] = NEVER, self.longest_bridge
        self.alarms = build_alarms(bank)
        self.staging = np.zeros((CHUNK, len(SIGNALS)), np.float32)
        self.logs = np.zeros(1, LOG)
        self.decisions = np.zeros(LOG_CAPACITY, DECISION)


class Observers(Protocol):
    """A method's observers. Only the default method's busbar observers ever wait for a neighbour."""

    def advance(self, source: int, start: int, count: int, balance: bool) -> int:
        """Take `count` samples from `staging`; if `balance`, let waiting observers go on as far as they can.

        Returns how many decisions are in the log.
        """

    def release(self, inverter: int, until: int) -> None: ...

    def restart(self, inverter: int) -> None: ...

    def resume_busbar(self, inverter: int, residual: float) -> None: ...

    def cursor(self, inverter: int) -> int: ...

    def is_located(self, inverter: int) -> bool: ...
