"""Random faults: kind, place, instant, size and plant. Sizes reach well below what can be seen."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from benchmarks import cases
from benchmarks.markdown import print_table
from detector.bank import Bank
from microgrid.signals import FAULTS, Fault
from offline.scoring import Score
from sim_publisher.scenario import Injection

COUNT = 2000
FIRST_SEED = 100_000
SIZES: dict[Fault, tuple[float, float]] = {
    "busbar": (0.03, 10.0),
    "omega_n": (3e-5, 0.1),
    "v_n": (3e-4, 0.1),
    "bridge": (2e-3, 0.3),
}
BINS = 14


@dataclass(frozen=True)
class Outcome:
    fault: Injection
    score: Score
    is_promised: bool  # at least as large as the observer is sure to see

    @property
    def delay(self) -> float:
        return 1e3 * self.score.verdicts[0].detection


def one_fault(bank: Bank, seed: int) -> Outcome:
    rng, site = np.random.default_rng(seed), bank.site
    kind, at = FAULTS[rng.integers(len(FAULTS))], str(rng.choice(list(site.active_inverters)))
    size = float(np.exp(rng.uniform(*np.log(SIZES[kind]))))
    observer = bank.observer(at, kind)
    assert observer and observer.sure_size
    is_promised = size <= observer.sure_size if kind == "busbar" else size >= observer.sure_size
    sign = rng.choice([-1, 1]) if kind in ("omega_n", "v_n") else 1
    fault = Injection(kind=kind, at=at, start=cases.on_grid(site, rng.uniform(0.1, 0.2)), length=0.2, size=sign * size)
    return Outcome(fault, cases.run(bank, cases.imperfect(site, seed, 0.8, [fault])), is_promised)


def report(bank: Bank, plot: Path | None) -> None:
    outcomes = [one_fault(bank, FIRST_SEED + n) for n in range(COUNT)]
    by_kind = {kind: [o for o in outcomes if o.fault.kind == kind] for kind in FAULTS}
    matrix, delays = [], []
    for kind, group in by_kind.items():
        counts = [len(o.score.verdicts[0].raised) for o in group]
        wrong = [event.fault for o in group for event in o.score.false_alarms]
        named = [wrong.count(other) + (sum(map(bool, counts)) if other == kind else 0) for other in FAULTS]
        matrix.append([kind, len(group), *named, counts.count(0), len(wrong), sum(count > 1 for count in counts)])
        promised = np.array([o.delay for o in group if o.is_promised])
        percentiles = (f"{value:.1f}" for value in np.nanpercentile(promised, [50, 90, 99, 100]))
        delays.append([kind, f"{np.isfinite(promised).sum()} of {len(promised)}", *percentiles])
    print_table(["injected", "runs", *FAULTS, "no alarm", "wrong name or place", "raised twice"], matrix)
    print_table(["of the sure size or worse", "named", "p50, ms", "p90, ms", "p99, ms", "worst, ms"], delays)
    if plot:
        _draw(bank, by_kind).savefig(plot, dpi=110)


def _draw(bank: Bank, by_kind: dict[Fault, list[Outcome]]) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplots(2, len(FAULTS), sharex="col", sharey="row")
    for (kind, group), (share_axis, delay_axis) in zip(by_kind.items(), axes.T, strict=True):
        scale = 1 if kind == "busbar" else 100
        sizes, delays = np.array([(scale * abs(o.fault.size), o.delay) for o in group]).T
        edges = scale * np.geomspace(*SIZES[kind], BINS + 1)
        named = np.histogram(sizes[np.isfinite(delays)], edges)[0] / np.histogram(sizes, edges)[0]
        share_axis.stairs(100 * named, edges, fill=True, alpha=0.6)
        delay_axis.plot(sizes, delays, ".", markersize=3)
        sure = [o.sure_size for o in bank.observers if o.fault == kind and o.sure_size]
        for axis in (share_axis, delay_axis):
            line = axis.axvline(scale * (min(sure) if kind == "busbar" else max(sure)), color="black", linestyle="--")
            axis.grid(alpha=0.3)
        share_axis.set(title=kind, xscale="log")
        delay_axis.set(xlabel="resistance, Ω" if kind == "busbar" else "size, %", yscale="log")
        delay_axis.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        delay_axis.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes[0, 0].set_ylabel("named, %")
    axes[1, 0].set_ylabel("delay, ms")
    axes[1, 0].legend([line], ["sure to see"], loc="upper left")
    return figure
