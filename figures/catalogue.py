"""The figures by number, and the writing of their files."""

import dataclasses
import importlib
import json
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import as_completed
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from figures.drawing import Drawing
from figures.page import write_page
from figures.plots import style
from figures.sources import source_digest
from junction.errors import InputError, warn
from junction.runtime.cores import cores
from junction.runtime.executors import local_pool
from junction.runtime.extras import MissingExtraError
from junction.runtime.files import Location, csv_text, writable_folder, write_text
from junction.runtime.progress import track

FIGURES = {
    1: "paper.sketch",
    2: "paper.self_energy",
    3: "paper.dimer_current",
    4: "paper.commutator",
    5: "paper.cutoff",
    6: "paper.four_sites",
    7: "paper.time_shift",
    8: "paper.relaxation",
    9: "models.exact_relaxation",
    10: "models.cost",
    11: "models.switching",
    12: "models.pump",
    13: "models.steady_transport",
    14: "models.length",
    15: "models.error_map",
    16: "materials.ribbon",
    17: "materials.molecule",
    18: "materials.interface",
    19: "models.starts",
    20: "materials.kicked_molecule",
    21: "models.anharmonic_exact",
    22: "models.rectification",
    23: "models.anharmonic_length",
    24: "materials.fork",
    25: "materials.mismatched",
    26: "materials.inelastic",
    27: "materials.mode_sharing",
    28: "models.new_approximations",
    29: "models.heat_statistics",
    30: "models.otto",
    31: "materials.films",
}
PAPER = range(1, 9)
_TIMED = 10


def draw(number: int) -> Drawing:
    """Compute and draw one figure."""
    with style.styled():
        drawing: Drawing = importlib.import_module(f"figures.{FIGURES[number]}").draw()
    return drawing


def figure(number: int) -> Figure:
    """Compute one of the figures, and return it to draw on. Its ``axes`` run row by row.

    Parameters
    ----------
    number
        1 to 8 are the paper's.

    See Also
    --------
    make_figures, compare

    Examples
    --------
    >>> len(pf.figure(3).axes)
    4
    """
    return draw(_checked(number)).figure


def _checked(number: int) -> int:
    if isinstance(number, bool) or not isinstance(number, Hashable) or number not in FIGURES:
        raise InputError(f"There is no figure {number!r}; choose from 1 to {len(FIGURES)}.")
    return int(number)


def make_figures(
    numbers: Iterable[int] = (),
    folder: Location = "out/figures",
    force: bool = False,
    after_paper: Callable[[Path], object] | None = None,
) -> list[Path]:
    """Write each figure as PDF, PNG and CSV, and the page of all that the folder holds.

    The paper's come first. A figure stays as it is if none of the code behind it has changed.
    Without ``numbers`` all are made, but one that needs a missing extra is left out with a warning.

    Parameters
    ----------
    numbers
        The figures to make. By default all are made.
    folder
        Where their files go.
    force
        Draw them even if they are up to date.
    after_paper
        Is called with the page as soon as that has the paper's figures, if others are to follow.
    """
    chosen = list(dict.fromkeys(map(_checked, numbers)))
    target, wanted = writable_folder(folder), chosen or list(FIGURES)
    sources = {number: source_digest(f"figures.{FIGURES[number]}") for number in wanted}
    due = {n: digest for n, digest in sources.items() if force or _drawn_from(target, n) != digest}
    done, announced = set(wanted) - set(due), False

    def announce() -> None:
        nonlocal announced
        if not announced and (paper := set(PAPER) & set(wanted)) and paper <= done != set(wanted):
            announced, page = True, write_page(target)
            if after_paper is not None:
                after_paper(page)

    announce()
    for number, outcome in track(_outcomes(due, target.resolve()), "figures", len(due)):
        if outcome is None:
            done.add(number)
            announce()
        elif chosen:
            raise outcome
        else:
            warn(f"Figure {number} is left out. {outcome}")
    return [*(_stem(target, n).with_suffix(".png") for n in sorted(done)), write_page(target)]


def _stem(folder: Path, number: int) -> Path:
    return folder / f"figure_{number:02d}"


def _drawn_from(folder: Path, number: int) -> str | None:
    """Return the digest of the code that drew a figure, if all its files are there."""
    stem = _stem(folder, number)
    with suppress(OSError, ValueError, KeyError, TypeError):
        if all(stem.with_suffix(suffix).stat().st_size for suffix in (".pdf", ".png", ".csv")):
            return str(json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))["source"])
    return None


def _outcomes(due: dict[int, str], folder: Path) -> Iterator[tuple[int, MissingExtraError | None]]:
    """Many figures share the cores, the slow ones first; the one that measures times runs alone."""
    order = sorted(due, key=lambda number: (number not in PAPER, number == _TIMED, -number))
    shared = [n for n in order if n != _TIMED] if len(due) > 4 and cores() > 1 else []
    if shared:
        pool = local_pool(min(cores(), 8))
        futures = {pool.submit(_write, number, folder, due[number]): number for number in shared}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        finally:
            pool.shutdown(kill_workers=True)
    yield from ((n, _write(n, folder, due[n])) for n in order if n not in shared)


def _write(number: int, folder: Path, source: str) -> MissingExtraError | None:
    try:
        drawing = draw(number)
    except MissingExtraError as error:
        return error
    stem = _stem(folder, number)
    stem.with_suffix(".json").unlink(missing_ok=True)  # written last, it vouches for the others
    for suffix in (".pdf", ".png"):
        style.save(drawing.figure, stem.with_suffix(suffix))
    write_text(stem.with_suffix(".csv"), csv_text(drawing.columns))
    claims = [{**dataclasses.asdict(claim), "holds": bool(claim.holds)} for claim in drawing.claims]
    notes = {"number": number, "caption": drawing.caption, "claims": claims, "source": source}
    write_text(stem.with_suffix(".json"), json.dumps(notes, indent=1, ensure_ascii=False))
    return None
