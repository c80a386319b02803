"""gfmwatch replay"""

from pathlib import Path
from typing import Annotated

import typer

from gfmwatch import terminal


def replay(
    recording: Annotated[Path, typer.Argument(help="A recording.")],
    bank: Annotated[Path, typer.Option("--bank", metavar="BANK", help="A bank from gfmwatch design.")],
    json: Annotated[bool, typer.Option("--json", help="Print one event a line.")] = False,
) -> None:
    """Run a bank over a recording and list its alarms."""
    from detector.bank import load_bank
    from detector.engine.engine import Engine
    from microgrid.recordings.reader import open_recording

    loaded = load_bank(bank)
    opened = open_recording(recording, loaded.site, notify=terminal.notify)
    table = terminal.table("event", "inverter", "fault", "time", "size", numbers_from=3)
    for event in Engine(loaded, opened.origin_ns).run(opened.blocks()):
        if json:
            print(event.to_json(), flush=True)
        table.add_row(event.event, event.inverter, event.fault, f"{event.time:.4f}", str(event.size))
    if not json:
        terminal.console().print(table)
