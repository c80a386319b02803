"""How fast `gfmwatch replay` reads a recording, and how that grows with its length."""

import functools
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import astuple, dataclass
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet

from benchmarks.markdown import print_table
from detector.bank import load_bank
from detector.engine.engine import Engine
from gfmwatch.bank_cache import cached_bank
from microgrid.recordings.csv_writer import write_csv
from microgrid.recordings.reader import open_recording
from microgrid.site_file import load_site
from sim_publisher.scenario import Scenario, paper_fault
from sim_publisher.simulation import Simulation

SHORT, LONG = 6.0, 60.0  # s
FASTER_THAN_REAL_TIME = 5.0  # the target
REPEATS = 3
# A child's peak memory starts from its parent's, so a small go-between starts the command.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass(frozen=True)
class Cost:
    seconds: float  # on the wall clock, for the whole command
    cpu_seconds: float  # for the reading and judging alone, since start-up varies by more than a short file takes
    megabytes: float  # the process's peak


@functools.cache
def replay_costs(seconds: float) -> dict[str, Cost]:
    """By format, for the reference site with one fault near the end, which each replay must find."""
    site = load_site()
    scenario = Scenario(seconds=seconds, events=(paper_fault("bridge", "gfm2", seconds - 0.05),))
    with tempfile.TemporaryDirectory() as folder:
        paths = {"CSV": Path(folder, "run.csv"), "Parquet": Path(folder, "run.parquet")}
        write_csv(paths["CSV"], site, Simulation(site, scenario).blocks())
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(paths["CSV"]), paths["Parquet"])
        runs = {name: [_replay(path, cached_bank(site)) for _ in range(REPEATS)] for name, path in paths.items()}
    return {name: Cost(*map(min, zip(*map(astuple, costs), strict=True))) for name, costs in runs.items()}


def _replay(recording: Path, bank: Path) -> Cost:
    command = [sys.executable, "-m", "gfmwatch", "replay", str(recording), "--bank", str(bank), "--json"]
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - began
    *events, peak = done.stdout.splitlines()
    if [json.loads(event)["fault"] for event in events] != ["bridge"]:
        raise AssertionError(f"replay of {recording.name} did not give the one alarm: {events}")
    return Cost(seconds, _streaming_time(recording, bank), int(peak) / (1e6 if sys.platform == "darwin" else 1e3))


def _streaming_time(path: Path, bank: Path) -> float:
    engine = Engine(load_bank(bank))
    recording = open_recording(path, engine.site)
    began = time.process_time()
    list(engine.run(recording.blocks()))
    return time.process_time() - began


def replay_against_real_time() -> float:
    """How many times faster than real time a 60 s CSV is replayed, start-up included."""
    return LONG / replay_costs(LONG)["CSV"].seconds


def ten_times_longer() -> dict[str, tuple[float, float]]:
    """By format: the ratio of CPU time, without start-up, and of peak memory, from a 6 s recording to a 60 s one."""
    short, long = replay_costs(SHORT), replay_costs(LONG)
    return {
        name: (long[name].cpu_seconds / short[name].cpu_seconds, long[name].megabytes / short[name].megabytes)
        for name in long
    }


def main() -> None:
    costs = ((name, length, cost) for length in (SHORT, LONG) for name, cost in replay_costs(length).items())
    rows = [
        (name, f"{length:g} s", f"{cost.seconds:.2f} s", f"{cost.cpu_seconds:.2f} s", f"{cost.megabytes:.0f} MB")
        for name, length, cost in costs
    ]
    print_table(
        ("format", "recording", "wall clock", "CPU without start-up", "peak memory"),
        sorted(rows, key=lambda row: row[0]),
    )
    print(f"A 60 s CSV: {replay_against_real_time():.1f} times real time (target {FASTER_THAN_REAL_TIME:g}).")
    for name, (duration, memory) in ten_times_longer().items():
        print(f"{name}, ten times longer: {duration:.1f} times the time, {memory:.2f} times the memory.")


if __name__ == "__main__":
    main()
