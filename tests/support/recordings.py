"""One faulted run, and ways to save it that share no code with the product's writers."""

import functools
from dataclasses import dataclass

import h5py
import numpy as np

from microgrid.recordings.reader import open_recording
from microgrid.signals import SIGNALS
from microgrid.site_file import load_site
from sim_publisher.scenario import Injection, Scenario
from sim_publisher.simulation import simulate

SITE = load_site("reference")
NAMES = [f"{source}.{signal}" for source in SITE.sources for signal in SIGNALS]
UNITS = ["rad/s", "rad/s", "V", "V", "V", "rad", "rad/s", "V", "A", "A", "V", "V"] * 4


@functools.cache
def faulted():
    """0.12 s, with a bridge fault at gfm2 from 0.06 to 0.09 s."""
    fault = Injection(kind="bridge", at="gfm2", start=0.06, length=0.03, size=0.1)
    samples = simulate(SITE, Scenario(seconds=0.12, reference="clock", events=(fault,)))
    samples.flags.writeable = False
    return samples


def flat(samples):
    return samples.reshape(len(samples), -1).astype(float)


def seconds(samples):
    return np.arange(len(samples)) / SITE.sample_rate


def cells_of(samples, time=None):
    """A header and rows of text, to be changed at will."""
    time = seconds(samples) if time is None else time
    texts = samples.reshape(len(samples), -1).astype(str).tolist()
    return [["time", *NAMES], *([str(stamp), *row] for stamp, row in zip(time, texts, strict=True))]


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


@dataclass
class Read:
    samples: np.ndarray
    origin_ns: int
    notes: str


def read(path, site=SITE, channel_map=None):
    """`channel_map` is the text of one."""
    notes, map_path = [], path.with_name("map.toml") if channel_map else None
    if channel_map:
        map_path.write_text(channel_map, encoding="utf-8")
    recording = open_recording(path, site, map_path, notes.append)
    return Read(recording.head(1e3), recording.origin_ns, "\n".join(notes))


def save_comtrade(path, values, kind="FLOAT32", year="2013", names=NAMES, units=UNITS, **options):
    """Integer kinds use each channel's full range, as recorders do."""
    count, width = values.shape
    top = {"ASCII": 99998, "BINARY": 32767, "BINARY32": 2**31 - 1}.get(kind)
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    a, b = ((high - low) / (2 * top) + 1e-30, (high + low) / 2) if top else (np.ones(width), np.zeros(width))
    raw = np.rint((values - b) / a) if top else values
    raw = np.where(np.isnan(raw), 99999 if kind == "ASCII" else -top - 1 if top else np.nan, raw)
    ratio = options.get("ratio", 1)
    ending = f"0,{-(top or 1)},{top or 1}" + ("" if year == "1991" else f",{ratio},1,{'P' if ratio == 1 else 'S'}")
    start = options.get("start", "01/01/70,00:00:00.000000" if year == "1991" else "01/01/1970,00:00:00.000000")
    cfg = [
        "Plant,Recorder" + ("" if year == "1991" else f",{year}"),
        f"{width + 1},{width}A,1D",
        *(f"{n + 1},{names[n]},,,{units[n]},{a[n] / ratio:.17g},{b[n] / ratio:.17g},{ending}" for n in range(width)),
        "1,trip,0" if year == "1991" else "1,trip,,,0",
        "50",
        *options.get("rates", ["1", f"10000,{count}"]),
        *(start, start, kind),
        *{"1991": [], "1999": ["1"], "2013": ["1", options.get("zone", "0,0"), "0,0"]}[year],
    ]
    numbers, stamps = 1 + np.arange(count), options.get("stamps", 100 * np.arange(count))
    if kind == "ASCII":
        rows = np.column_stack([numbers, stamps, raw, np.zeros(count)]).astype(int).astype(str).tolist()
        data = text_of(rows).replace("\n", "\r\n").encode()
    else:
        analog = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}[kind]
        rows = np.zeros(count, [("n", "<u4"), ("t", "<u4"), ("a", analog, (width,)), ("d", "<u2")])
        rows["n"], rows["t"], rows["a"] = numbers, stamps, raw
        data = rows.tobytes()
    text = "\r\n".join(cfg) + "\r\n"
    if path.suffix == ".cff":
        size = "" if kind == "ASCII" else f": {len(data)}"
        path.write_bytes(f"--- file type: CFG ---\r\n{text}--- file type: DAT {kind}{size} ---\r\n".encode() + data)
    else:
        path.write_text(text, newline="", encoding="utf-8")
        path.with_suffix(".DAT" if path.suffix.isupper() else ".dat").write_bytes(data)
    return path


def save_mat73(path, variables):
    """As MATLAB lays out -v7.3: HDF5 after a header, arrays transposed, structs as groups, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [put(store, str(len(store)), item).ref for item in value]
            node, kind = group.create_dataset(name, data=np.array([references], h5py.ref_dtype).T), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            node, kind = group.create_dataset(name, data=value.reshape(len(value), -1).T, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path
