"""Reading a site file, or one of the sites that ship in the package."""

import os
from pathlib import Path
from typing import Any

from microgrid import site_checks
from microgrid.errors import InputError
from microgrid.site import Inverter, Site
from microgrid.toml_file import MAX_ERRORS_SHOWN, Location, read_toml, suggestion, validate

SHIPPED = Path(__file__).with_name("sites")


def shipped_sites() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_site(source: str | os.PathLike[str] = "reference") -> Site:
    """Read and check a site file. A shipped site's name works in place of a path.

    Raises `InputError`, which names the key and the cause.
    """
    path = Path(source)
    if not path.is_file() and str(source) in shipped_sites():
        path = SHIPPED / f"{source}.toml"
    elif not path.exists():
        raise InputError(f"{path}: no such file, and not a shipped site ({', '.join(shipped_sites())})")
    written = read_toml(path)
    site = validate(Site, _with_defaults(dict(written), path), path, lambda place: _written_at(written, place))
    if problems := site_checks.problems(site):
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems[:MAX_ERRORS_SHOWN]))
    return site


def _written_at(written: dict[str, Any], place: Location) -> Location:
    """A bad default is one error, in `[defaults]`, and not one in each inverter."""
    match place:
        case ("inverters", name, key) if key in written.get("defaults", {}) and key not in written["inverters"][name]:
            return "defaults", key
    return place


def _with_defaults(data: dict[str, Any], path: Path) -> dict[str, Any]:
    """Fold `[defaults]` into each inverter."""
    defaults = data.pop("defaults", {})
    if not isinstance(defaults, dict):
        raise InputError(f"{path}: defaults must be a table, written [defaults]")
    for key in defaults:
        if key not in Inverter.model_fields:
            raise InputError(f"{path}: defaults: unknown key {key}; {suggestion(key, Inverter.model_fields)}")
    inverters = data.get("inverters")
    if isinstance(inverters, dict):
        data["inverters"] = {
            name: defaults | unit if isinstance(unit, dict) else unit for name, unit in inverters.items()
        }
    return data
