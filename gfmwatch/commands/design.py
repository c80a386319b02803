"""gfmwatch design"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmwatch import terminal
from microgrid.errors import InputError
from microgrid.files import replacing

if TYPE_CHECKING:
    from detector.bank import Bank, Observer

RESIDUAL_UNITS = {"busbar": "A", "omega_n": "rad/s", "v_n": "V", "bridge": "V"}


def design(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="BANK", help="The bank file to write.")],
    site: Annotated[str, typer.Argument(help="A site file, or the name of a shipped site.")] = "reference",
    method: Annotated[str, typer.Option(help="olqb, paper-olqb or paper-lipschitz.")] = "olqb",
    solver: Annotated[str, typer.Option(help="Clarabel, SCS or MOSEK.")] = "Clarabel",
) -> None:
    """Design an observer and a threshold for each inverter and fault."""
    from microgrid.site_file import load_site
    from offline.methods import design_bank

    loaded = load_site(site)
    if output.exists() and Path(site).exists() and output.samefile(site):
        raise InputError(f"{output}: that is the site file; give the bank a name of its own")
    # Entered first, so that a path that cannot be written fails before the work and not after it.
    with replacing(output) as scratch, terminal.progress_bars() as progress:
        bank = design_bank(loaded, method, solver, progress)
        bank.save(scratch)
    _print_observers(bank)
    for note in bank.notes:
        terminal.notify(f"note: {note}")
    terminal.notify(f"Wrote {output}: {len(bank.observers)} observers, method {bank.method}.")


def _print_observers(bank: "Bank") -> None:
    table = terminal.table("inverter", "fault", "certificate", "margin", "threshold", "sure to see", numbers_from=3)
    for observer in bank.observers:
        unit = RESIDUAL_UNITS[observer.fault] if bank.method == "olqb" else "pu"
        table.add_row(
            observer.inverter,
            observer.fault,
            "holds" if observer.certificate.margin > 0 else "fails",
            f"{observer.certificate.margin:.1e}",
            f"{observer.floor:.3g} {unit}",
            _sure_size(observer),
        )
    terminal.console().print(table)


def _sure_size(observer: "Observer") -> str:
    if observer.sure_size is None:
        return "-"
    if observer.fault == "busbar":
        return f"≤ {observer.sure_size:.2g} Ω"
    return f"≥ {100 * observer.sure_size:.2g}%"
