"""Capacitive lines, and the two remedies that the paper suggests: a new threshold, and a low-pass filter."""

from collections.abc import Iterator

import numpy as np

from detector.bank import Bank
from microgrid.errors import InputError
from microgrid.signals import FAULTS, V_BD, V_BQ
from microgrid.site import Site
from offline.paper.design import calibrated
from offline.study import figures
from offline.study.results import Row, Section, Table, extremes
from offline.study.runs import FIRST_FAULT, Outcome, play, samples_per_cycle
from offline.study.setting import Study, faulted
from offline.study.single_faults import WINDOW
from sim_publisher.scenario import Injection, Scenario, paper_fault
from sim_publisher.simulation import simulate

TITLE = "Capacitive lines"
QUIET = 2.0  # s of healthy plant for each capacitance
UNCHANGED, RENEWED, FILTERED = ("paper-olqb", "paper-olqb, new thresholds", "paper-olqb, filtered")


def with_capacitance(site: Site, farads: float) -> Site:
    return site.model_copy(update={"lines": tuple(line.model_copy(update={"c": farads}) for line in site.lines)})


def capacitive_lines(study: Study) -> Section:
    if not study.site.active_lines:
        return Section(TITLE, "This site has no line in service.", ())
    plan, name = study.plan, faulted(study.site)[0]
    faults = [paper_fault(fault, name, FIRST_FAULT) for fault in FAULTS]
    rows: list[Row] = []
    drawn: dict[str, dict[str, Outcome]] = {}
    for farads in study.steps(plan.capacitances, TITLE):
        site = with_capacitance(study.site, farads)
        try:
            banks = dict(_banks(study, site))
            quiet = play(site, Scenario(seconds=QUIET), banks, traces=True)
            runs = [play(site, Scenario(seconds=f.end + WINDOW, events=(f,)), banks, traces=True) for f in faults]
        except InputError as error:
            study.notes.append(f"{1e3 * farads:g} mF on each line is left out: {error}")
            continue
        drawn[f"{1e3 * farads:g} mF"] = runs[FAULTS.index("busbar")]
        plant: Row = {"line_mf": 1e3 * farads, "voltage_ripple_percent": _ripple(site, faults[FAULTS.index("busbar")])}
        for label in banks:
            outcomes = [run[label] for run in runs]
            rows.append({**plant, "method": label, **_judge(quiet[label], faults, outcomes)})
    text = (
        "The paper reports that more than 0.1 mF on the lines makes the residuals oscillate, the busbar's most of "
        "all. Here every line has the capacitance shown, half at each end. All gains stay as designed for the site. "
        "The paper's method runs unchanged, with new thresholds and held voltages, and with those and a "
        f"{1e3 * plan.residual_filter:g} ms filter. The default method keeps its thresholds, and its busbar balance "
        "is told the capacitance. The ripple is that of the bus voltages at the end of the busbar fault."
    )
    if not rows:
        return Section(TITLE, text, ())
    figure, axes = figures.grid(list(drawn), list(next(iter(drawn.values()))), 1.4, sharex=True)
    for line, run in zip(axes, drawn.values(), strict=True):
        for axis, outcome in zip(line, run.values(), strict=True):
            figures.shade(axis, faults[:1])
            figures.draw_residual(axis, outcome, name, "busbar")
    caption = f"The busbar observer of {name} during its fault. The paper's method is per unit; olqb is in A."
    table = Table("capacitive_lines", f"{QUIET:g} healthy seconds, and then each of the four faults on {name}.", rows)
    return Section(TITLE, text, (table, figures.picture("capacitive_lines", caption, figure)))


def _banks(study: Study, site: Site) -> Iterator[tuple[str, Bank]]:
    designed = study.banks(study.site)
    if default := designed.get("olqb"):
        yield "olqb", default.model_copy(update={"site": site})
    if printed := designed.get("paper-olqb"):
        yield UNCHANGED, printed
        yield RENEWED, calibrated(printed, site)
        yield FILTERED, calibrated(printed.model_copy(update={"residual_filter": study.plan.residual_filter}), site)


def _ripple(site: Site, fault: Injection) -> float:
    """The widest peak-to-peak swing of any bus voltage in the fault's last cycle, in per cent of nominal."""
    cycle = simulate(site, Scenario(seconds=fault.end, events=(fault,)))[-samples_per_cycle(site) :]
    return 100 * float(np.ptp(np.hypot(cycle[..., V_BD], cycle[..., V_BQ]), axis=0).max()) / site.voltage


def _judge(quiet: Outcome, faults: list[Injection], outcomes: list[Outcome]) -> Row:
    responses = [outcome.response(fault) for fault, outcome in zip(faults, outcomes, strict=True)]
    busbar, above = FAULTS.index("busbar"), quiet.residual > quiet.threshold
    judged = np.maximum(np.isfinite(quiet.residual).sum(axis=0), 1)
    percent = 100 * above.sum(axis=0) / judged
    return {
        "healthy_busbar_above_percent": float(percent[:, busbar].max()),
        "healthy_others_above_percent": float(np.delete(percent, busbar, axis=1).max()),
        "detected_of_4": sum(response.detection is not None for response in responses),
        **extremes("detection", (response.detection for response in responses)),
        "wrong_observers": sum(len(outcome.wrong((fault,))) for fault, outcome in zip(faults, outcomes, strict=True)),
    }
