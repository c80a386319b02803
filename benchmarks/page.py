"""Whether the page delays alarms: python -m benchmarks.page

The cases take turns in one run, and the one without any client runs twice to show the noise.
"""

import contextlib
import http.client
import json
import multiprocessing
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.markdown import print_table
from benchmarks.transport import SECONDS, deciding_frames, feed
from gfmwatch import terminal
from microgrid.site_file import load_site
from tests.support.banks import bank_for, bank_path_for
from tests.support.brokers import HOST, Mosquitto
from tests.support.browsers import chromium, opened
from tests.support.daemons import Daemon

ROUNDS = 3
STALLED_REQUESTS = 1000  # whose answers are far more than the sockets' buffers hold
LOWEST_PRIORITY = 19
PAUSE = 0.1  # s between polls, as in the page's live.js


@contextlib.contextmanager
def no_client(daemon: Daemon) -> Iterator[None]:
    yield


@contextlib.contextmanager
def remote_page(daemon: Daemon) -> Iterator[None]:
    """All that the daemon sees of a browser on another computer."""
    poller = multiprocessing.get_context("fork").Process(target=_poll, args=[daemon.port])
    poller.start()
    try:
        yield
        assert poller.is_alive(), "the polls failed"
    finally:
        poller.kill()
        poller.join()


def _poll(port: int) -> None:
    connection, cursor = http.client.HTTPConnection(HOST, port), ""
    while True:
        connection.request("GET", f"/api/live?cursor={cursor}")
        cursor = json.load(connection.getresponse())["cursor"]
        time.sleep(PAUSE)


@contextlib.contextmanager
def open_page(daemon: Daemon) -> Iterator[None]:
    """The browser gives way as far as it can, but its drawing still competes for the cores."""
    others = set(psutil.Process().children(recursive=True))
    with chromium() as browser, opened(browser, daemon.url) as page:
        page.wait_for_selector(".card")
        for process in set(psutil.Process().children(recursive=True)) - others:
            for thread in process.threads():
                with contextlib.suppress(psutil.NoSuchProcess):
                    psutil.Process(thread.id).nice(LOWEST_PRIORITY)
        yield
        page.wait_for_selector("#history button")


@contextlib.contextmanager
def stalled_client(daemon: Daemon) -> Iterator[None]:
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect((HOST, daemon.port))
        client.sendall(b"GET /page/page.css HTTP/1.1\r\nHost: page\r\n\r\n" * STALLED_REQUESTS)
        yield


# Each with its client, and its megabytes of records.
CASES = {
    "no client": (no_client, 0),
    "the page's polls": (remote_page, 0),
    "a client that asks and never reads": (stalled_client, 0),
    "the page in Chromium, on the same cores": (open_page, 0),
    "no client, again": (no_client, 0),
    "no client, and ten records a second": (no_client, 500),
}


def percentiles(delays: list[float]) -> list[float]:
    return np.percentile(delays, (50, 90, 99), method="nearest").tolist()


def main() -> None:
    site = load_site()
    frames, deciding = deciding_frames(bank_for(site))
    delays: dict[str, list[float]] = {name: [] for name in CASES}
    shares: dict[str, list[float]] = {name: [] for name in CASES}
    for number in range(ROUNDS):
        for name, (client, megabytes) in CASES.items():
            terminal.notify(f"round {number + 1} of {ROUNDS}: {name}")
            with tempfile.TemporaryDirectory() as scratch, Mosquitto(folder := Path(scratch)) as broker:
                options = "--state-dir", folder, "--record-limit-mb", megabytes
                with Daemon(folder, broker.url, bank_path_for(site), options=options) as daemon, client(daemon):
                    before = sum((process := psutil.Process(daemon.pid)).cpu_times()[:2])
                    sent, heard = feed(broker, frames, len(site.sources), 1e-3)
                    shares[name].append((sum(process.cpu_times()[:2]) - before) / SECONDS)
            # An event that had not come when the run ended counts as infinitely late.
            delays[name] += [1e3 * (heard.get(moment, np.inf) - sent[index]) for moment, index in deciding.items()]

    rows, bases = [], percentiles(delays["no client"])
    for name, own in delays.items():
        figures = zip(percentiles(own), bases, strict=True)
        cells = [f"{figure:.2f} ms ({figure / base:.2f} ×)" for figure, base in figures]
        rows.append([name, len(own), *cells, f"{np.mean(shares[name]):.1%}"])
    print_table(["frame to alarm, with", "events", "median", "p90", "p99", "the daemon's share of a core"], rows)


if __name__ == "__main__":
    main()
