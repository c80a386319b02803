"""The paper's busbar observer under each way in which its text can be read."""

from collections.abc import Iterator

from detector.bank import Bank
from offline.paper.design import THRESHOLD_RUN, with_thresholds
from offline.paper.lmi import METHODS
from offline.study.results import Row, Table
from offline.study.runs import FIRST_FAULT, Response, play
from offline.study.setting import Study, faulted
from offline.study.single_faults import summary
from sim_publisher.scenario import PAPER_SPACING, Scenario, paper_fault
from sim_publisher.simulation import Simulation


def busbar_readings(study: Study) -> Table:
    caption = (
        "Three readings of the paper's busbar observer. The first is the one used elsewhere. The second gives it the "
        "measured v_b. The third counts the other inverters' busbar faults as disturbances when its threshold is set."
    )
    banks = study.banks(study.site)
    methods = study.steps([method for method in METHODS if method in banks], "Other readings of the busbar observer")
    return Table("busbar_readings", caption, [row for method in methods for row in _rows(study, banks[method])])


def _rows(study: Study, bank: Bank) -> Iterator[Row]:
    site, names = study.site, faulted(study.site)
    held = bank.model_copy(update={"observers": tuple(o for o in bank.observers if o.fault == "busbar")})
    unheld = tuple(observer.model_copy(update={"held_v_b": None}) for observer in held.observers)
    measured = with_thresholds(held.model_copy(update={"observers": unheld}), Simulation(site, THRESHOLD_RUN).blocks())
    responses: dict[str, list[Response]] = {}
    for name in names:
        others = [other for other in names if site.bus_of(other) != site.bus_of(name)]
        events = tuple(paper_fault("busbar", at, FIRST_FAULT + turn * PAPER_SPACING) for turn, at in enumerate(others))
        disturbed = Simulation(site, THRESHOLD_RUN.model_copy(update={"events": events}))
        readings = {
            "v_b held": held,
            "v_b measured": measured,
            "v_b held, threshold above the others' faults": with_thresholds(held, disturbed.blocks()),
        }
        fault = paper_fault("busbar", name, FIRST_FAULT)
        scenario = Scenario(seconds=fault.end + study.plan.aftermath, events=(fault,))
        for reading, outcome in play(site, scenario, readings).items():
            responses.setdefault(reading, []).append(outcome.response(fault))
    for reading, found in responses.items():
        yield {"method": bank.method, "reading": reading, **summary(found)}
