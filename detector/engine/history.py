"""The ring that holds each source's recent samples, with what the observers made of them."""

import numpy as np

from microgrid.jit import Record, Records, inner
from microgrid.signals import FAULTS, SIGNALS

BUSBAR, OMEGA_N, V_N, BRIDGE = range(len(FAULTS))
NEVER = np.iinfo(np.int64).min // 2  # a sample number before any other, with room to subtract

SLOT = np.dtype(
    [
        ("sample", "i8"),  # the number of the sample that the slot holds
        ("signals", "f4", len(SIGNALS)),
        ("residual", "f4", len(FAULTS)),  # NaN while that observer does not judge
        ("threshold", "f4", len(FAULTS)),
        # For the busbar observers, in the frame that the site shares.
        ("turn", "c8"),  # exp(jα)
        ("v_b", "c8"),
        ("i_o", "c8"),
        ("v_doubt", "f4"),  # V by which a made-up sample may be wrong
        ("is_made_up", "?"),  # interpolated across a short gap
        ("is_armed", "?"),  # real, and long enough after the start
        ("is_settled", "?"),  # also long enough after any gap
    ],
    align=True,
)

STREAM = np.dtype(
    [
        ("head", "i8"),  # the sample after the last good one
        ("clock", "i8"),  # sources can be compared only if this is the same
        ("longest_bridge", "i8"),  # the most missing samples that are interpolated
        ("settled_at", "i8"),  # the first sample after a start or a gap that may be judged
        ("armed_at", "i8"),  # the same, counting starts only
    ],
    align=True,
)


@inner
def slot_of(ring: Records, source: int, sample: int) -> Record:
    return ring[source, sample & (ring.shape[1] - 1)]


@inner
def holds(streams: Records, ring: Records, source: int, sample: int) -> bool:
    return sample < streams[source].head and slot_of(ring, source, sample).sample == sample


@inner
def magnitude(z: complex) -> float:
    """abs(), without the guard against overflow that makes it slow."""
    return np.sqrt(z.real * z.real + z.imag * z.imag)
