"""The options by which `run` and `simulate` log in to a broker."""

import os
from pathlib import Path
from typing import Annotated

import typer

from microgrid.broker import Broker, parse_broker, read_password

URL_OPTION = typer.Option(envvar="GFMWATCH_BROKER", metavar="URL", help="mqtt://host:port or mqtts://host:port.")
CaFile = Annotated[
    Path | None, typer.Option(envvar="GFMWATCH_CA_FILE", metavar="FILE", help="Trust this CA, not the system's.")
]
CertFile = Annotated[
    Path | None, typer.Option(envvar="GFMWATCH_CERT_FILE", metavar="FILE", help="The client certificate, as PEM.")
]
KeyFile = Annotated[
    Path | None, typer.Option(envvar="GFMWATCH_KEY_FILE", metavar="FILE", help="Its key, if in a file of its own.")
]
Username = Annotated[str | None, typer.Option(envvar="GFMWATCH_USERNAME", metavar="NAME", help="The broker login.")]
PasswordFile = Annotated[
    Path | None,
    typer.Option(envvar="GFMWATCH_PASSWORD_FILE", metavar="FILE", help="Holds the password; or set GFMWATCH_PASSWORD."),
]


def broker_from(
    url: str,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    username: str | None,
    password_file: Path | None,
) -> Broker:
    """The password has no flag, because other users can read a command line."""
    password = read_password(password_file) if password_file else os.environ.get("GFMWATCH_PASSWORD") or None
    return parse_broker(
        url, ca_file=ca_file, cert_file=cert_file, key_file=key_file, username=username, password=password
    )
