"""The paper's main experiments: the four faults on the site, and on its mix of technologies."""

import numpy as np

from microgrid.signals import FAULTS, OMEGA, V_BD, V_BQ
from offline.study import figures
from offline.study.busbar_readings import busbar_readings
from offline.study.results import Picture, Row, Section, Table
from offline.study.runs import FIRST_FAULT, STAYS_OFF, play, samples_per_cycle
from offline.study.setting import Study, faulted
from offline.study.single_faults import Case, alarm_matrix, response_rows, run_cases, sequence
from sim_publisher.scenario import Scenario, paper_fault
from sim_publisher.simulation import simulate

# The paper's OL-QB observers, in ms: least and most detection time, then least and most clearing time.
PRINTED_RESPONSES = {
    "busbar": (7.5, 49.7, 24.9, 52.2),
    "omega_n": (1.0, 1.0, 1.1, 1.3),
    "v_n": (1.0, 1.0, 1.1, 1.2),
    "bridge": (1.0, 1.0, 1.0, 1.0),
}
TIME_COLUMNS = ("detection_min_ms", "detection_max_ms", "clearing_min_ms", "clearing_max_ms")


def four_faults(study: Study) -> Section:
    cases = run_cases(study, study.site)
    return Section(
        "The four faults",
        "The paper reports that each observer responds to its own inverter's fault and not to the others'. Each fault "
        "here has the paper's size and lasts 0.2 s, on a plant whose parts have their nameplate values. Detection is "
        "from the fault's start, and 0 is its first sample. Clearing is from its end until the alarm stays off for "
        f"{1e3 * STAYS_OFF:g} ms, within the next {study.plan.aftermath:g} s. Held is the share of the fault for which "
        "the alarm was on. A wrong alarm is one from any other observer.",
        (
            _response_table("response_times", cases),
            *alarm_matrix(cases),
            *(sequence(study, fault) for fault in study.steps(FAULTS, "Drawing residuals")),
            busbar_readings(study),
        ),
    )


def technology_mix(study: Study) -> Section:
    return Section(
        "Technology mix",
        f"This section always uses the shipped site {study.mixed.name}: virtual synchronous machine control on "
        "inverters 1 and 3, a grid-following inverter and a synchronous machine. The last two have substitute "
        "parameters, because the paper prints none. It gives no model for the new control either, so its observers "
        "keep the droop model. It reports responses much as under droop, and that each fault shows in either the "
        "voltage or the frequency.",
        (
            _response_table("mixed_response_times", run_cases(study, study.mixed)),
            _mixed_residuals(study),
            *_voltage_and_frequency(study),
        ),
    )


def _response_table(key: str, cases: list[Case]) -> Table:
    rows = list(response_rows(cases))
    rows += [
        {"fault": fault, "method": "as printed", **dict(zip(TIME_COLUMNS, times, strict=True))}
        for fault, times in PRINTED_RESPONSES.items()
    ]
    rows.sort(key=lambda row: FAULTS.index(row["fault"]))
    return Table(key, "Response times, beside the paper's table for its OL-QB observers in all its experiments.", rows)


def _mixed_residuals(study: Study) -> Picture:
    """As in the paper, the faults alternate between the two inverters."""
    site, banks, names = study.mixed, study.banks(study.mixed), faulted(study.mixed)
    events = [paper_fault(fault, names[turn % len(names)], FIRST_FAULT) for turn, fault in enumerate(FAULTS)]
    figure, axes = figures.grid([f"{event.at} {event.kind}" for event in events], list(banks), sharex=True)
    for row, event in zip(axes, events, strict=True):
        outcomes = play(site, Scenario(seconds=event.end + study.plan.aftermath, events=(event,)), banks, traces=True)
        for axis, outcome in zip(row, outcomes.values(), strict=True):
            figures.shade(axis, [event])
            figures.draw_residual(axis, outcome, event.at, event.kind)
    caption = "Each fault's own observer. The paper's methods are per unit; olqb is in A, rad/s, V and V."
    return figures.picture("mixed_residuals", caption, figure)


def _voltage_and_frequency(study: Study) -> tuple[Picture, Table]:
    site, name = study.mixed, faulted(study.mixed)[0]
    figure, axes = figures.grid(
        ["bus voltage, per unit", "frequency, per unit"], FAULTS, 2.2, sharex=True, sharey="row"
    )
    rows: list[Row] = []
    for column, fault in zip(axes.T, FAULTS, strict=True):
        event = paper_fault(fault, name, FIRST_FAULT)
        samples = simulate(site, Scenario(seconds=event.end + study.plan.aftermath, events=(event,)))[:, 0]
        traces = np.hypot(samples[:, V_BD], samples[:, V_BQ]) / site.voltage, samples[:, OMEGA] / site.omega_b
        for axis, trace in zip(column, traces, strict=True):
            figures.shade(axis, [event])
            figures.band(axis, trace, site.sample_rate, color=figures.FAULT_COLOURS[fault])
        # Means over a cycle, so that the one-sample dip of a closing breaker does not count.
        cycle = samples_per_cycle(site)
        means = [np.convolve(trace, np.full(cycle, 1 / cycle), "valid") for trace in traces]
        voltage, frequency = (100 * float(np.abs(mean - mean[0]).max()) for mean in means)
        rows.append({"fault": fault, "voltage_percent": voltage, "frequency_percent": frequency})
    return (
        figures.picture(
            "voltage_and_frequency", f"Bus voltage and frequency of {name} under each of its faults.", figure
        ),
        Table("voltage_and_frequency", "The largest change in each, averaged over a cycle.", rows),
    )
