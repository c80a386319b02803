"""Turns a residual and its threshold into raised and cleared decisions, and estimates the fault's size."""

import math

import numpy as np

from detector.bank import Bank
from microgrid.jit import Record, Records, inner
from microgrid.signals import FAULTS

CONFIRM = 3  # samples in a row that raise or clear an alarm
CONFIRM_TIME = 0.3e-3  # s; the same for telemetry faster than 10 kHz
CLEAR_RATIO = 0.6  # of the threshold
# A fault this many times its threshold is plainly gone once the residual drops. A smaller one, or one
# hidden for the moment by a restrained threshold, must stay away for SLOW_CLEAR, or its alarm would chatter.
PLAIN_RATIO = 1.4
SLOW_CLEAR = 0.05  # s
SIZE_MEMORY = 0.05  # s over which the size is averaged

ALARM = np.dtype(
    [
        ("inverter", "i8"),
        ("fault", "i8"),
        ("raise_after", "i8"),
        ("clear_after", "i8"),
        ("slow_clear_after", "i8"),
        ("clear_ratio", "f8"),
        ("smoothing", "f8"),  # share of each new sample in the filtered residual; 1 for no filter
        ("forgetting", "f8"),
        ("is_active", "?"),
        ("is_judging", "?"),
        ("run", "i8"),  # samples in a row that speak for changing `is_active`
        ("residual", "f8"),
        ("threshold", "f8"),
        ("peak", "f8"),  # of residual over threshold, since it was last taken; NaN if nothing was judged
        ("size_sum", "f8"),  # the size is size_sum / size_weight
        ("size_weight", "f8"),
    ],
    align=True,
)

DECISION = np.dtype(
    [
        ("sample", "i8"),
        ("inverter", "i8"),
        ("fault", "i8"),
        ("is_raised", "?"),
        ("is_located", "?"),
        ("residual", "f8"),
        ("threshold", "f8"),
        ("size", "f8"),
    ],
    align=True,
)
LOG_CAPACITY = 1 << 14  # the engine feeds few enough samples at a time that this never fills
LOG = np.dtype([("count", "i8")], align=True)


def build_alarms(bank: Bank) -> Records:
    """An alarm per inverter and fault. The paper's methods compare each sample alone, as printed."""
    site = bank.site
    rate = site.sample_rate
    alarms = np.zeros((len(site.active_inverters), len(FAULTS)), ALARM)
    alarms["inverter"], alarms["fault"] = np.indices(alarms.shape)
    alarms["residual"] = alarms["threshold"] = alarms["peak"] = np.nan
    alarms["smoothing"] = -math.expm1(-1 / (rate * bank.residual_filter)) if bank.residual_filter else 1.0
    alarms["forgetting"] = math.exp(-1 / (rate * SIZE_MEMORY))
    if bank.method != "olqb":
        alarms["raise_after"] = alarms["clear_after"] = alarms["slow_clear_after"] = alarms["clear_ratio"] = 1
        return alarms
    alarms["raise_after"] = alarms["clear_after"] = max(CONFIRM, round(CONFIRM_TIME * rate))
    # A one-phase fault's residual passes through zero twice a cycle.
    alarms["clear_after"][:, FAULTS.index("busbar")] = round(rate * math.pi / site.omega_b)
    alarms["slow_clear_after"] = np.maximum(round(SLOW_CLEAR * rate), alarms["clear_after"])
    alarms["clear_ratio"] = CLEAR_RATIO
    return alarms


@inner
def pause(alarm: Record) -> None:
    """There is nothing to judge at this sample. An active alarm stays active."""
    alarm.is_judging = False
    alarm.run = 0


@inner
def size_of(alarm: Record) -> float:
    return alarm.size_sum / alarm.size_weight if alarm.size_weight > 0 else np.nan


@inner
def weigh_size(alarm: Record, size_times_weight: float, weight: float) -> None:
    """Add one sample to the least-squares size. Samples under a high threshold count for little."""
    if not alarm.is_active and alarm.run == 0:
        alarm.size_sum = alarm.size_weight = 0.0
    alarm.size_sum = alarm.forgetting * alarm.size_sum + size_times_weight
    alarm.size_weight = alarm.forgetting * alarm.size_weight + weight


@inner
def observe(alarm: Record, slot: Record, residual: float, threshold: float) -> bool:
    """Take in one sample. Returns whether the residual is above its threshold."""
    if alarm.is_judging:
        # The threshold passes through the same filter, so it covers a transient for as long as it lasts.
        residual = alarm.residual + alarm.smoothing * (residual - alarm.residual)
        threshold = alarm.threshold + alarm.smoothing * (threshold - alarm.threshold)
    alarm.is_judging = True
    alarm.residual, alarm.threshold = residual, threshold
    slot.residual[alarm.fault], slot.threshold[alarm.fault] = residual, threshold
    if not residual <= alarm.peak * threshold:
        alarm.peak = residual / threshold
    return residual > threshold


@inner
def decide(alarm: Record, sample: int, expected: float, is_located: bool, log: Record, decisions: Records) -> None:
    """Raise or clear. `expected` is the residual that the active fault would give now; NaN if unknown."""
    if not alarm.is_active:
        speaks_for_change, needed = alarm.residual > alarm.threshold, alarm.raise_after
    else:
        level = expected if expected < alarm.threshold else alarm.threshold
        speaks_for_change = alarm.residual <= alarm.clear_ratio * level
        needed = alarm.slow_clear_after if expected < PLAIN_RATIO * alarm.threshold else alarm.clear_after
    alarm.run = alarm.run + 1 if speaks_for_change else 0
    if alarm.run < needed or log.count == len(decisions):
        return
    alarm.is_active, alarm.run = not alarm.is_active, 0
    decision = decisions[log.count]
    log.count += 1
    decision.sample, decision.inverter, decision.fault = sample, alarm.inverter, alarm.fault
    decision.is_raised, decision.is_located = alarm.is_active, is_located
    decision.residual, decision.threshold, decision.size = alarm.residual, alarm.threshold, size_of(alarm)
