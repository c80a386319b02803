"""gfmwatch init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gfmwatch import terminal
from microgrid.errors import InputError
from microgrid.files import replacing

TEMPLATES = Path(__file__).parent.parent / "templates"
FILES = ("site.toml", "scenario.toml", "map.toml")


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is not there.")] = Path()) -> None:
    """Write a commented site file, scenario and channel map to start from."""
    try:
        if taken := [name for name in FILES if (folder / name).exists()]:
            raise InputError(f"{folder}: already holds {', '.join(taken)}, so nothing was written; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILES:
            with replacing(folder / name) as scratch:
                scratch.write_bytes((TEMPLATES / name).read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    site, scenario, bank, run = (shlex.quote(str(folder / name)) for name in (*FILES[:2], "bank.json", "run.csv"))
    terminal.notify(
        f"Wrote {', '.join(str(folder / name) for name in FILES)}. Try them, and then make them yours:\n"
        f"    gfmwatch design {site} -o {bank}\n"
        f"    gfmwatch simulate {site} --scenario {scenario} --output {run}\n"
        f"    gfmwatch replay {run} --bank {bank}"
    )
