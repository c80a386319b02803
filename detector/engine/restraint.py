"""The terms that raise a threshold while the model is least to be trusted.

threshold = floor + Σ weight · term. `design` fits the weights; `docs/method.md` defines each term.
"""

import numpy as np

from detector.bank import TERMS, Observer
from microgrid.jit import Record, inner

TERM_COUNT = 5
# Places in the bank's TERMS.
THROUGH, BUS_JUMP, LINE_JUMP, LINE_SKEW, STORED = range(TERM_COUNT)
INDUCTOR, COMMAND, SLEW, BRIDGE_JUMP, BRIDGE_LIMITING = range(TERM_COUNT)

HOLD = 2e-3  # s in which a held peak decays by e; longer would hide a second fault
SHORT_HOLD = 0.5e-3  # s
JUMP_DEAD_BAND = 10.0  # sensor standard deviations by which v_b may move in a sample before it is a jump

THRESHOLD = np.dtype(
    [
        ("floor", "f8"),
        ("weight", "f8", TERM_COUNT),
        ("term", "f8", TERM_COUNT),
        ("doubt", "f8"),  # added as it is: what a start or a gap leaves unknown
    ],
    align=True,
)


def set_threshold(threshold: Record, observer: Observer) -> None:
    threshold["floor"] = observer.floor
    threshold["weight"] = [observer.restraint.get(name, 0.0) for name in TERMS[observer.fault]]


@inner
def level(threshold: Record) -> float:
    total = threshold.floor + threshold.doubt
    for term in range(TERM_COUNT):
        total += threshold.weight[term] * threshold.term[term]
    return total


@inner
def reset(threshold: Record) -> None:
    threshold.doubt = 0.0
    for term in range(TERM_COUNT):
        threshold.term[term] = 0.0


@inner
def decay(value: float, factor: float) -> float:
    """Stops at zero: a value left to fade would turn subnormal, which is a hundred times slower."""
    return value * factor if value > 1e-12 else 0.0


@inner
def hold(threshold: Record, term: int, value: float, factor: float) -> None:
    """Follow `value` upwards at once, and downwards by `factor` a sample."""
    threshold.term[term] = max(value, decay(threshold.term[term], factor))
