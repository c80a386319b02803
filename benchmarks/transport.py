"""What the live path costs, through Mosquitto. Each public measurement gives rows of `make bench`."""

import contextlib
import json
import select
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgpack
import numpy as np
import psutil

from benchmarks.markdown import Row
from benchmarks.mishaps import Message
from detector.bank import Bank
from sim_publisher.scenario import Injection, Scenario
from sim_publisher.simulation import simulate
from tests.support.brokers import Mosquitto, connected
from tests.support.daemons import Daemon
from tests.support.environment import ROOT
from tests.support.telemetry import ORIGIN_NS, messages, renamed, replayed

SECONDS = 10.0  # of telemetry in each run
ROUNDS = 3  # in which the daemon and its baseline take turns, so that a noisy spell hits both
FAULT_PERIOD = 0.1  # s between the faults of the latency run
MOST_LAG = 0.25  # s that a frame may wait in a daemon that keeps up; one of `LATENCY_BOUNDS`


def deciding_frames(bank: Bank) -> tuple[list[Message], dict[float, int]]:
    """The 1 ms frames of a run with many faults, and which of them decides each event, by the event's `time`."""
    site = bank.site
    starts = np.arange(FAULT_PERIOD, SECONDS - FAULT_PERIOD, FAULT_PERIOD)
    faults = [
        Injection(kind="v_n", at=site.sources[number % len(site.sources)], start=start, length=0.05, size=0.02)
        for number, start in enumerate(starts.tolist())
    ]
    samples = simulate(site, Scenario(seconds=SECONDS, events=tuple(faults)))
    length = round(1e-3 * site.sample_rate)
    frames, deciding = messages(site, samples, length), {}
    for event in replayed(bank, samples):
        sample = round((event.time - ORIGIN_NS / 1e9) * site.sample_rate)
        index = deciding[event.time] = sample // length * len(site.sources) + site.sources.index(event.inverter)
        topic, payload = frames[index]
        frames[index] = topic, msgpack.packb(msgpack.unpackb(payload) | {"echo": event.to_json()})
    return frames, deciding


def latency(bank: Bank) -> list[Row]:
    """From publishing the frame that decides an event until a subscriber has that event."""
    frames, deciding = deciding_frames(bank)
    watchers = {
        "bare": _bare,
        "with --state-dir": lambda: _daemon([bank]),
        "without --state-dir": lambda: _daemon([bank], has_state=False),
    }
    delays: dict[str, list[float]] = {name: [] for name in watchers}
    for _ in range(ROUNDS):
        for name, watcher in watchers.items():
            with watcher() as (broker, _):
                sent, heard = feed(broker, frames, len(bank.site.sources), 1e-3)
            delays[name] += [1e3 * (heard[moment] - sent[index]) for moment, index in deciding.items()]
    bare, rows = delays.pop("bare"), []
    for name, own in delays.items():
        for label, percent, most in (("median", 50, 2), ("p99", 99, 3)):
            figure, base = np.percentile(own, percent), np.percentile(bare, percent)
            measured, baseline = f"{figure:.2f} ms ({figure / base:.2f} ×)", f"{base:.2f} ms, a bare echo"
            rows.append(Row(f"frame to alarm, {label}, {name}", measured, baseline, f"{most} ×", figure <= most * base))
    return rows


def cpu_per_frame(bank: Bank) -> list[Row]:
    frames, per_step = _healthy([bank], 1e-3)
    costs: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for own, watcher in zip(costs, (_bare(), _daemon([bank])), strict=True):
            with watcher as (broker, subject):
                before = _cpu_seconds(subject.pid)
                feed(broker, frames, per_step, 1e-3)
                own.append(1e6 * (_cpu_seconds(subject.pid) - before) / len(frames))
    base, figure = np.median(costs, axis=1)
    measured, baseline = f"{figure:.0f} µs ({figure / base:.2f} ×)", f"{base:.0f} µs, a bare subscriber"
    return [Row("the daemon's CPU per 1 ms frame", measured, baseline, "1.5 ×", figure <= 1.5 * base)]


def inverters_per_core(bank: Bank) -> list[Row]:
    """Copies of the site on one daemon that is pinned to one core: at the target, and at twice that."""
    rows = []
    for frame_ms, target in ((1, 8), (10, 24)):
        for wanted in (target, 2 * target):
            banks = [renamed(bank, f"site{number}") for number in range(wanted // len(bank.site.active_inverters))]
            frames, per_step = _healthy(banks, frame_ms / 1e3)
            with _daemon(banks) as (broker, daemon):
                process = psutil.Process(daemon.pid)
                process.cpu_affinity(process.cpu_affinity()[-1:])
                before, began = _cpu_seconds(daemon.pid), time.monotonic()
                feed(broker, frames, per_step, frame_ms / 1e3)
                share, took = (_cpu_seconds(daemon.pid) - before) / SECONDS, time.monotonic() - began
                lost = per_step * SECONDS * bank.site.sample_rate - daemon.metric("samples_total")
                late = len(frames) - daemon.metric("frame_latency_seconds_bucket", le=str(MOST_LAG))
                memory = process.memory_info().rss / 1e6
            is_met = not lost and not late and took < SECONDS + 2 * MOST_LAG
            measured = f"{share:.0%} of a core, {memory:.0f} MB, {lost:.0f} samples lost"
            measured += "" if is_met else f", {late:.0f} frames late, {took:.1f} s"
            what = f"{wanted} inverters on one core, {frame_ms} ms frames"
            rows.append(Row(what, measured, "", "no loss" if wanted == target else "", is_met))
    return rows


def memory_and_start(bank: Bank) -> list[Row]:
    """From starting the process, with its kernels compiled and telemetry flowing, until /-/ready says 200."""
    frames, per_step = _healthy([bank], 1e-3)
    starts, peaks = [], []
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(folder := Path(scratch)) as broker:
        bank.save(path := folder / "bank.json")
        with Daemon(folder, broker.url, path):
            pass  # compiles
        for _ in range(ROUNDS):
            feeder = threading.Thread(target=feed, args=(broker, frames, per_step, 1e-3))
            feeder.start()
            began = time.monotonic()
            with Daemon(folder, broker.url, path, options=["--state-dir", folder]) as daemon:
                daemon.wait_for(lambda: daemon.get("/-/ready")[0] == 200, "readiness")
                starts.append(time.monotonic() - began)
                feeder.join()
                peaks.append(psutil.Process(daemon.pid).memory_info().rss / 1e6)
    start, memory = float(np.median(starts)), max(peaks)
    return [
        Row("the daemon's memory", f"{memory:.0f} MB", "", "300 MB", memory < 300),
        Row("from its start until it is ready", f"{start:.1f} s", "", "3 s", start <= 3),
    ]


def _healthy(banks: list[Bank], frame_length: float) -> tuple[list[Message], int]:
    """The frames of these copies of one site, and how many of them are due at a time."""
    site = banks[0].site
    samples = simulate(site, Scenario(seconds=SECONDS))
    by_site = [messages(bank.site, samples, round(frame_length * site.sample_rate)) for bank in banks]
    return [frame for alike in zip(*by_site, strict=True) for frame in alike], len(banks) * len(site.sources)


def feed(broker: Mosquitto, frames: list[Message], per_step: int, step: float) -> tuple[list[float], dict]:
    """Publish in real time. Returns when each frame left, and when each event came, by its `time`."""
    sent, heard = [], {}
    sender, receiver = connected(broker.port), connected(broker.port)
    receiver.on_message = lambda _client, _data, message: heard.update({message.payload: time.perf_counter()})
    receiver.subscribe("gfmwatch/+/+/alarm/+", qos=1)

    def listen_until(moment: float) -> None:
        while select.select([receiver.socket()], [], [], max(0, moment - time.perf_counter()))[0]:
            receiver.loop(0)

    began = time.perf_counter()
    for number, (topic, payload) in enumerate(frames):
        if number % per_step == 0:
            listen_until(began + (number // per_step + 1) * step)
        sent.append(time.perf_counter())
        sender.publish(topic, payload)
        while sender.want_write():
            sender.loop(1)
    listen_until(time.perf_counter() + MOST_LAG)
    sender.disconnect()
    receiver.disconnect()
    return sent, {json.loads(payload)["time"]: moment for payload, moment in heard.items()}


def _cpu_seconds(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


@contextlib.contextmanager
def _bare() -> Iterator[tuple[Mosquitto, subprocess.Popen]]:
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        command = sys.executable, "-m", "benchmarks.bare_client", str(broker.port)
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as client:
            try:
                client.stdout.readline()
                yield broker, client
            finally:
                client.kill()


@contextlib.contextmanager
def _daemon(banks: list[Bank], has_state: bool = True) -> Iterator[tuple[Mosquitto, Daemon]]:
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(folder := Path(scratch)) as broker:
        paths = [folder / f"{number}.json" for number in range(len(banks))]
        for bank, path in zip(banks, paths, strict=True):
            bank.save(path)
        # A record is written well after its alarm, but with ten faults a second it would fall on the next.
        options, variables = ["--state-dir", folder] if has_state else [], {"GFMWATCH_RECORD_LIMIT_MB": "0"}
        with Daemon(folder, broker.url, *paths, options=options, env=variables) as daemon:
            yield broker, daemon
