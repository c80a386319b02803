"""Prints the table of docs/performance.md: python -m benchmarks.speed [MEASUREMENT ...]

Run it on a quiet machine with two cores or more.
"""

import sys

from benchmarks import compute, recordings, transport
from benchmarks.markdown import print_rows
from gfmwatch import terminal
from microgrid.site_file import load_site
from tests.support.banks import bank_for

MEASUREMENTS = (
    compute.engine_against_numpy,
    transport.latency,
    transport.cpu_per_frame,
    transport.inverters_per_core,
    transport.memory_and_start,
    recordings.replay_speed,
    compute.simulator_speed,
    compute.growth,
)


def main(wanted: list[str]) -> None:
    by_name = {measure.__name__: measure for measure in MEASUREMENTS}
    if set(wanted) - set(by_name):
        sys.exit(f"choose from {', '.join(by_name)}")
    bank, rows = bank_for(load_site()), []
    for name in wanted or by_name:
        terminal.notify(f"{name}…")
        rows += by_name[name](bank)
    print_rows(rows)


if __name__ == "__main__":
    main(sys.argv[1:])
