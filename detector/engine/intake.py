"""Copies samples into the ring, and interpolates across short gaps."""

import numpy as np

from detector.engine.history import NEVER, magnitude, slot_of
from microgrid.jit import Record, Records, inner
from microgrid.signals import ALPHA, FAULTS, SIGNALS, V_BD, V_BQ, Samples

WIDTH, FAULT_COUNT = len(SIGNALS), len(FAULTS)
UNSEEN_SWING = 0.1  # of the bus voltage: how far it may stray inside a gap whose two ends agree


@inner
def is_whole(row: Samples) -> bool:
    total = 0.0
    for column in range(WIDTH):
        total += abs(row[column])
    return total < np.inf  # numba's isfinite subtracts, which reordered arithmetic would optimise away


@inner
def admit(stream: Record, ring: Records, source: int, sample: int, row: Samples) -> int:
    """Store one good sample. Returns how many were made up before it, or -1 if the stream starts anew."""
    gap = sample - stream.head
    slot = slot_of(ring, source, sample)
    for column in range(WIDTH):
        slot.signals[column] = row[column]
    _finish(slot, sample, False, 0.0)
    if stream.head == NEVER or gap < 0 or gap > stream.longest_bridge:
        gap = -1
    elif gap > 0:
        _bridge(ring, source, stream.head - 1, sample)
    stream.head = sample + 1
    return gap


@inner
def _bridge(ring: Records, source: int, last: int, first: int) -> None:
    before, after = slot_of(ring, source, last), slot_of(ring, source, first)
    v_doubt = magnitude(after.v_b - before.v_b) + UNSEEN_SWING * magnitude(before.v_b)
    rotation = after.turn * before.turn.conjugate()
    angle = np.arctan2(rotation.imag, rotation.real)  # alpha may have wrapped
    for sample in range(last + 1, first):
        slot, share = slot_of(ring, source, sample), (sample - last) / (first - last)
        for column in range(WIDTH):
            slot.signals[column] = before.signals[column] + share * (after.signals[column] - before.signals[column])
        slot.signals[ALPHA] = before.signals[ALPHA] + share * angle
        _finish(slot, sample, True, v_doubt)


@inner
def _finish(slot: Record, sample: int, is_made_up: bool, v_doubt: float) -> None:
    slot.sample, slot.is_made_up, slot.v_doubt = sample, is_made_up, v_doubt
    slot.turn = complex(np.cos(slot.signals[ALPHA]), np.sin(slot.signals[ALPHA]))
    slot.v_b = complex(slot.signals[V_BD], slot.signals[V_BQ]) * slot.turn
    for fault in range(FAULT_COUNT):
        slot.residual[fault] = np.nan
        slot.threshold[fault] = np.nan
