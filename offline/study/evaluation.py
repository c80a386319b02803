"""Runs every experiment, in the order in which the report shows them."""

from threadpoolctl import threadpool_limits

from offline.study.capacitance import capacitive_lines
from offline.study.false_alarms import false_alarms
from offline.study.feasibility import feasibility
from offline.study.responses import four_faults, technology_mix
from offline.study.results import Section
from offline.study.setting import Study
from offline.study.simultaneous import simultaneous
from offline.study.theory import constants, lmis
from offline.study.timing import timing

EXPERIMENTS = (
    four_faults,
    false_alarms,
    constants,
    lmis,
    timing,
    technology_mix,
    simultaneous,
    capacitive_lines,
    feasibility,
)


def run_study(study: Study) -> list[Section]:
    """Raises `InputError` if the site cannot be simulated, or if no method can design a bank for it."""
    with threadpool_limits(1):
        return [experiment(study) for experiment in EXPERIMENTS]
