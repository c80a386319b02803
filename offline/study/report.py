"""Writes the study as one HTML page that needs no other file, and its tables as JSON."""

import base64
import dataclasses
import json
import math
import re
from html import escape
from importlib.metadata import version

from offline.study.results import Cell, Picture, Section, Table
from offline.study.setting import Study

FORMAT = 1
LONG_TABLE = 24  # rows; a longer one starts folded
SYMBOLS = {
    **{"gamma": "γ", "rho": "ρ", "delta": "δ", "varphi": "φ", "delta_at_printed_varphi": "δ at the printed φ"},
    **{"alpha": "α", "beta": "β", "h_infinity": "true H∞", "h_minus": "true H−", "least_singular_value": "σ_min(F_f)"},
}
UNITS = {"ms": "ms", "s": "s", "percent": "%", "mf": "mF"}
INTRODUCTION = (
    "The experiments of Intriago, Intriago, Konstantinou and Zhang, “A Novel Observer-Centric Approach for Detecting "
    "Faults in Islanded AC Microgrids with Uncertainties”, on simulated telemetry. paper-olqb is its Theorem 1 and "
    "paper-lipschitz its Lemma 1, both as printed. olqb is gfmwatch's default method. Figures marked as the paper's or "
    "as printed are copied from it, and are for its own microgrid. All others were computed for this report."
)
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 1100px; margin: 2em auto; padding: 0 1em }
p, li { max-width: 50em } h2 { margin-top: 2em; border-bottom: 1px solid #ccc } nav a { margin-right: 1em }
img { max-width: 100% } figure, details { margin: 1.5em 0 } details { overflow-x: auto }
figcaption, summary { color: #555; font-size: 14px } summary { cursor: pointer }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; margin-top: .5em }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #e4e4e4 } th { vertical-align: bottom }
td { white-space: nowrap } .text { text-align: left }
"""


def as_json(study: Study, sections: list[Section]) -> str:
    tables = {
        part.key: [{column: _finite(row.get(column)) for column in _columns(part)} for row in part.rows]
        for section in sections
        for part in section.parts
        if isinstance(part, Table)
    }
    head = {"format": FORMAT, "gfmwatch": version("gfmwatch"), "site": study.site.name, "notes": study.notes}
    return json.dumps(head | {"plan": dataclasses.asdict(study.plan), "tables": tables}, indent=1) + "\n"


def as_html(study: Study, sections: list[Section]) -> str:
    title = escape(f"gfmwatch {version('gfmwatch')}: the paper's study on site {study.site.name}")
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1><p>{escape(INTRODUCTION)}</p><nav>",
        *(f'<a href="#s{number}">{escape(section.title)}</a>' for number, section in enumerate(sections)),
        "</nav><ul>",
        *(f"<li>{escape(note)}</li>" for note in study.notes),
        "</ul>",
    ]
    for number, section in enumerate(sections):
        lines.append(f'<h2 id="s{number}">{escape(section.title)}</h2><p>{escape(section.text)}</p>')
        lines += [_table(part) if isinstance(part, Table) else _figure(part) for part in section.parts]
    return "\n".join([*lines, "</html>\n"])


def _figure(picture: Picture) -> str:
    data, caption = base64.b64encode(picture.png).decode(), escape(picture.caption)
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f'<figure id="{picture.key}">{image}<figcaption>{caption}</figcaption></figure>'


def _table(table: Table) -> str:
    align = {c: ' class="text"' * any(isinstance(row.get(c), str) for row in table.rows) for c in _columns(table)}
    lines = ["".join(f"<th{align[column]}>{_heading(column)}</th>" for column in align)]
    lines += ["".join(f"<td{align[c]}>{escape(_shown(row.get(c)))}</td>" for c in align) for row in table.rows]
    rows = "\n".join(f"<tr>{line}</tr>" for line in lines)
    state = " open" * (len(table.rows) <= LONG_TABLE)
    return f"<details{state}><summary>{escape(table.caption)}</summary><table>{rows}</table></details>"


def _columns(table: Table) -> list[str]:
    return list(dict.fromkeys(column for row in table.rows for column in row))


def _heading(column: str) -> str:
    *words, last = re.split("_(?!n$)", column)  # omega_n and v_n stay whole
    return SYMBOLS.get(column) or " ".join([*words, f"({UNITS[last]})" if last in UNITS else last])


def _finite(cell: Cell) -> Cell:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _shown(cell: Cell) -> str:
    if _finite(cell) is None:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, str):
        return cell
    return f"{cell:,.0f}" if abs(cell or 0) >= 1000 else f"{cell:.4g}"
