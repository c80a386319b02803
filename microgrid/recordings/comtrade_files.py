"""The parts of a COMTRADE record, whether they are files side by side or sections of one .cff."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from microgrid.errors import InputError
from microgrid.files import read_bytes
from microgrid.recordings.text_file import choose_encoding

MOST_TEXT_BYTES = 10_000_000  # before the samples; 12,000 channels take 1 MB
STATUS_BITS = 16  # a word
SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)[^\r\n]*?--- *\r?\n")

# What marks a record that gfmwatch wrote: its recording device, and its section in the INF part.
DEVICE, FORMAT = "gfmwatch record", 1
INF_SECTION = "[gfmwatch Record]"


@dataclass(frozen=True)
class Parts:
    cfg: str
    inf: str
    data: Path
    offset: int  # of the first sample in `data`


def is_comtrade(path: Path, head: bytes) -> bool:
    suffix = path.suffix.lower()
    return suffix in (".cfg", ".cff") or bool(SECTION.match(head)) or (suffix == ".dat" and bool(_beside(path, ".cfg")))


def find_parts(path: Path, words: Sequence[str]) -> Parts:
    def decoded(raw: bytes) -> str:
        return raw.decode(choose_encoding(raw, words), errors="replace").replace("\x1a", "")

    if path.suffix.lower() in (".cfg", ".dat"):
        cfg, data, inf = (_beside(path, suffix) for suffix in (".cfg", ".dat", ".inf"))
        if cfg is None or data is None:
            raise InputError(f"its samples belong in {path.stem}.dat beside it, which is missing")
        notes = read_bytes(inf, MOST_TEXT_BYTES) if inf else b""
        return Parts(decoded(read_bytes(cfg, MOST_TEXT_BYTES)), decoded(notes), data, 0)
    with path.open("rb") as file:
        head = file.read(MOST_TEXT_BYTES)
    texts: dict[bytes, str] = {}
    last = None
    for mark in SECTION.finditer(head):
        if last:
            texts[last[1].upper()] = decoded(head[last.end() : mark.start()])
        if mark[1].upper() == b"DAT" and b"CFG" in texts:
            return Parts(texts[b"CFG"], texts.get(b"INF", ""), path, mark.end())
        last = mark
    raise InputError("not a COMTRADE .cff file: it lacks a CFG section or a DAT section")


def _beside(path: Path, suffix: str) -> Path | None:
    if path.suffix.lower() == suffix:
        return path
    return next((other for other in map(path.with_suffix, (suffix, suffix.upper())) if other.is_file()), None)


def record_type(kind: str, analog: int, status: int) -> np.dtype:
    """One sample of a binary data file."""
    words = math.ceil(status / STATUS_BITS)
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("analog", kind, (analog,)), ("status", "<u2", (words,))])


def escaped(text: str) -> str:
    """A field has no quoting, so a comma is written as in a URL. `urllib.parse.unquote` reverses it."""
    return re.sub(r"[%,\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", text)


def own_entries(inf: str) -> dict[str, str]:
    """The entries of gfmwatch's section."""
    section = inf.partition(INF_SECTION)[2].partition("\n[")[0]
    return dict(line.strip().split("=", 1) for line in section.split("\n") if "=" in line)
