"""The self-contained page of all figures and their claims."""

import base64
import json
from html import escape
from pathlib import Path
from typing import Any

from junction.runtime.files import write_text

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>phonoflux figures</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
img { display: block; max-width: 100%; max-height: 42rem; margin: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.92rem; }
th, td { border-top: 1px solid #ccc; padding: 0.5rem; text-align: left; vertical-align: top; }
.yes { color: #0072b2; } .no { color: #b34700; font-weight: bold; }
</style>
<h1>phonoflux figures</h1>
"""


def write_page(folder: Path) -> Path:
    """Write ``index.html`` for every figure in the folder, made now or earlier."""
    sections, verdicts = [], []
    for picture in sorted(folder.glob("figure_[0-9][0-9].png")):
        if picture.with_suffix(".json").is_file():
            notes = json.loads(picture.with_suffix(".json").read_text(encoding="utf-8"))
            sections.append(_section(notes, picture.read_bytes()))
            verdicts += [claim["holds"] for claim in notes["claims"]]
    introduction = (
        "<p>Figures 1 to 8 recompute those of Tuovinen et al., Phys. Rev. B 93, 214301 (2016); the "
        "others go past it. Each table gives a claim with its criterion, the number just computed, "
        f"and whether the claim holds: {sum(verdicts)} of {len(verdicts)} do.</p>\n"
    )
    page = folder / "index.html"
    write_text(page, _HEAD + introduction + "".join(sections) + "</html>\n")
    return page


def _section(notes: dict[str, Any], picture: bytes) -> str:
    caption, number = escape(notes["caption"]), int(notes["number"])
    rows = "".join(
        f"<tr><td>{escape(claim['statement'])}</td><td>{escape(claim['found'])}</td>"
        + ('<td class="yes">yes</td>' if claim["holds"] else '<td class="no">no</td>')
        + "</tr>\n"
        for claim in notes["claims"]
    )
    table = f"<table>\n<tr><th>Claim</th><th>Found</th><th>Holds</th></tr>\n{rows}</table>\n"
    return (
        f'<h2 id="figure-{number}">Figure {number}</h2>\n'
        f'<img alt="{caption}" src="data:image/png;base64,{base64.b64encode(picture).decode()}">\n'
        f"<p>{caption}</p>\n{table if rows else ''}"
    )
