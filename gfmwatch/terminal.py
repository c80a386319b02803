"""What the commands share for talking to a person. Results go to standard output, all else to standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table

from microgrid.progress import Progress

PIPED_WIDTH = 160  # wide enough that a table sent to a file is not folded


def console(*, stderr: bool = False) -> Console:
    """Markup is off, because names come from users."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = PIPED_WIDTH
    return made


def notify(message: str) -> None:
    console(stderr=True).print(message, soft_wrap=True)


def table(*headers: str, numbers_from: int) -> Table:
    """A plain table whose columns from `numbers_from` on are set flush right."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, header in enumerate(headers):
        made.add_column(header, justify="right" if column >= numbers_from else "left", overflow="fold")
    return made


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar per stage on a terminal; elsewhere a line as each stage begins."""
    errors = console(stderr=True)
    bars = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        console=errors,
        disable=not errors.is_terminal,
        redirect_stdout=False,
    )
    stages: dict[str, rich.progress.TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage)
            if not errors.is_terminal:
                errors.print(f"{stage}…")
        bars.update(stages[stage], completed=done, total=total)

    if not errors.is_terminal:
        yield report
        return
    with bars:
        yield report
