"""Alarms on a plant that has no fault."""

import numpy as np

from microgrid.site import Site
from offline.study.results import Row, Section, Table
from offline.study.runs import Outcome, play
from offline.study.setting import Study, faulted
from offline.study.single_faults import load_step
from sim_publisher.scenario import Scenario

HOUR = 3600.0  # s
FIRST_SEED = 1000  # no design uses these
STEP_SPACING = 1.0  # s between load steps
MISMATCHED, SWITCHING = "at rest, parts within tolerance", "a load step a second"
CONDITIONS = ("at rest", MISMATCHED, SWITCHING)


def false_alarms(study: Study) -> Section:
    site, plan, banks = study.site, study.plan, study.banks(study.site)
    seconds = plan.healthy_runs * plan.healthy_seconds
    rows: list[Row] = []
    for condition in CONDITIONS:
        seeds = study.steps(range(FIRST_SEED, FIRST_SEED + plan.healthy_runs), f"Healthy plant, {condition}")
        runs = [play(site, _scenario(site, condition, seed, plan.healthy_seconds), banks) for seed in seeds]
        for method in banks:
            alarms = sum(len(spans) for run in runs for spans in run[method].alarms.values())
            on = sum(_seconds_in_alarm(run[method], plan.healthy_seconds) for run in runs)
            rows.append(
                {
                    "condition": condition,
                    "method": method,
                    "seconds": seconds,
                    "alarms": alarms,
                    "per_hour": alarms * HOUR / seconds,
                    "time_in_alarm_percent": 100 * on / seconds,
                }
            )
    return Section(
        "False alarms",
        "The paper sets each threshold to the largest residual of ten healthy seconds, and takes it for an upper "
        "bound. These runs have fresh noise, and the counts are for the whole site. A count of 0 shows only that the "
        f"rate is probably below {3 * HOUR / seconds:.0f} an hour (95% confidence).",
        (Table("false_alarms", "Alarms with no fault present.", rows),),
    )


def _scenario(site: Site, condition: str, seed: int, seconds: float) -> Scenario:
    names, starts = faulted(site), np.arange(STEP_SPACING / 2, seconds, STEP_SPACING).tolist()
    steps = [load_step(site, names[turn % len(names)], start) for turn, start in enumerate(starts)]
    return Scenario(
        seconds=seconds,
        seed=seed,
        mismatch=site.tolerance if condition == MISMATCHED else 0.0,
        events=tuple(step for step in steps if step and condition == SWITCHING),
    )


def _seconds_in_alarm(outcome: Outcome, seconds: float) -> float:
    """For how long at least one alarm was on."""
    total = covered = 0.0
    for on, off in sorted(span for spans in outcome.alarms.values() for span in spans):
        total += max(0.0, min(off, seconds) - max(on, covered))
        covered = max(covered, min(off, seconds))
    return total
