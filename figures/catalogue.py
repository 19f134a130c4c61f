"""The figures by number, and the writing of their files."""

import dataclasses
import importlib
import json
import warnings
from collections.abc import Iterable
from pathlib import Path

from figures import style
from figures.drawing import Drawing
from figures.page import write_page
from junction.errors import InputError, PhonofluxWarning
from junction.extras import MissingExtraError
from junction.files import Location, csv_text, writable_folder, write_text
from junction.progress import track

FIGURES = {
    1: "sketch",
    2: "self_energy",
    3: "dimer_current",
    4: "commutator",
    5: "cutoff",
    6: "four_sites",
    7: "time_shift",
    8: "relaxation",
    9: "exact_relaxation",
    10: "cost",
    11: "switching",
    12: "pump",
    13: "steady_transport",
    14: "length",
    15: "error_map",
    16: "ribbon",
}


def draw(number: int) -> Drawing:
    """Compute and draw one figure."""
    with style.styled():
        drawing: Drawing = importlib.import_module(f"figures.{FIGURES[number]}").draw()
    return drawing


def make_figures(numbers: Iterable[int] = (), folder: Location = "out/figures") -> list[Path]:
    """Write each figure as PDF, PNG and CSV, and the page of all that the folder holds.

    Without ``numbers`` all are made, but one that needs a missing extra is left out with a warning.
    """
    chosen = list(dict.fromkeys(numbers))
    for number in chosen:
        if number not in FIGURES:
            raise InputError(f"There is no figure {number}; choose from 1 to {len(FIGURES)}.")
    target, written = writable_folder(folder), []
    for number in track(chosen or list(FIGURES), "figures"):
        try:
            drawing = draw(number)
        except MissingExtraError as error:
            if chosen:
                raise
            warnings.warn(f"Figure {number} is left out. {error}", PhonofluxWarning, stacklevel=2)
            continue
        stem = target / f"figure_{number:02d}"
        for suffix in (".pdf", ".png"):
            style.save(drawing.figure, stem.with_suffix(suffix))
        write_text(stem.with_suffix(".csv"), csv_text(drawing.columns))
        claims = [{**dataclasses.asdict(c), "holds": bool(c.holds)} for c in drawing.claims]
        notes = {"number": number, "caption": drawing.caption, "claims": claims}
        write_text(stem.with_suffix(".json"), json.dumps(notes, indent=1, ensure_ascii=False))
        written.append(stem.with_suffix(".png"))
    return [*written, write_page(target)]
