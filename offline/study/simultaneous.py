"""The paper's combinations of faults on its first inverter."""

import numpy as np
from matplotlib.axes import Axes

from microgrid.signals import FAULTS
from microgrid.site import Site
from offline.study import figures
from offline.study.results import Picture, Row, Section, Table, extremes
from offline.study.runs import FIRST_FAULT, Outcome, play
from offline.study.setting import Study, faulted
from sim_publisher.scenario import COMBINATIONS, PAPER_LENGTH, Injection, Scenario, paper_fault

SECONDS = FIRST_FAULT + 2 * PAPER_LENGTH


def simultaneous(study: Study) -> Section:
    return Section(
        "Simultaneous faults",
        "The paper reports that busbar and bridge faults are still identified when others strike with them, and that "
        "an ω_n fault adds almost nothing to the busbar residual. Its caption and its text differ on the first "
        "combination, so both are here.",
        (*_on_site(study, study.site, "simultaneous"), *_on_site(study, study.mixed, "mixed_simultaneous")),
    )


def _on_site(study: Study, site: Site, key: str) -> tuple[Picture, Table]:
    banks, name = study.banks(site), faulted(site)[0]
    figure, axes = figures.grid(
        ["\n+ ".join(faults) for faults in COMBINATIONS], list(banks), 1.4, sharex=True, sharey=True
    )
    rows: list[Row] = []
    for line, faults in zip(axes, study.steps(COMBINATIONS, f"Simultaneous faults on {site.name}"), strict=True):
        events = tuple(paper_fault(fault, name, FIRST_FAULT) for fault in faults)
        outcomes = play(site, Scenario(seconds=SECONDS, events=events), banks, traces=True)
        for axis, (method, outcome) in zip(line, outcomes.items(), strict=True):
            _draw(axis, outcome, events)
            rows.append({"injected": "+".join(faults), "method": method, **_judge(outcome, events)})
    figures.logarithmic(axes[0, 0], 0.1)
    caption = f"Site {site.name}: residual over threshold for the four observers of {name}. Above 1 is an alarm."
    return figures.picture(key, caption, figure), Table(key, f"Site {site.name}: the alarms of {name}.", rows)


def _draw(axis: Axes, outcome: Outcome, events: tuple[Injection, ...]) -> None:
    figures.shade(axis, events[:1])
    for fault, ratio in zip(FAULTS, (outcome.residual[:, 0] / outcome.threshold[:, 0]).T, strict=True):
        figures.band(
            axis,
            np.maximum(ratio, 0.01),
            outcome.site.sample_rate,
            color=figures.FAULT_COLOURS[fault],
            alpha=0.7,
            label=fault,
        )
    axis.axhline(1, color="k", linewidth=0.8)
    axis.set_xlim(FIRST_FAULT - 0.05, SECONDS)


def _judge(outcome: Outcome, events: tuple[Injection, ...]) -> Row:
    first = events[0]
    during = slice(*(round(time * outcome.site.sample_rate) for time in (first.start, first.end)))
    return {
        "raised": "+".join(fault for fault in FAULTS if (first.at, fault) in outcome.fired()),
        "missed": sum(outcome.response(event).detection is None for event in events),
        **extremes("detection", (outcome.response(event).detection for event in events)),
        "wrong_observers_at_site": len(outcome.wrong(events)),
        "mean_residual_of_first_fault": float(outcome.residual[during, 0, FAULTS.index(first.kind)].mean()),
    }
