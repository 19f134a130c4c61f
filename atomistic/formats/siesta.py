"""SIESTA's ``.FC``, with the ``.fdf`` of vibra and fcbuild, or with that of the run itself."""

import glob
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import whole_numbers
from atomistic.constants.source import weighed
from atomistic.formats.base import Format, Job, Material, new_atoms, plain_name
from atomistic.structures.kinds import nearest_elements
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.reading.text import looks_like_number
from junction.runtime.extras import optional
from junction.units import BOHR

_LENGTHS = {"ang": 1.0, "angstrom": 1.0, "bohr": BOHR, "nm": 10.0}
Row = tuple[Output, int, list[str]]


class _Fdf:
    """Labels are matched without their case, dots, dashes and underscores; the first one counts."""

    def __init__(self, job: Job, path: Path) -> None:
        self.output, self._entries = Output(path), dict[str, list[Row]]()
        block: list[Row] | None = None
        for row in self._rows(job, self.output, 0):
            first, *rest = row[2]
            if first.lower() == "%endblock":
                block = None
            elif block is not None:
                block.append(row)
            elif first.lower() == "%block" and rest:
                included = len(rest) > 2 and rest[1] == "<"
                rows = (
                    self._rows(job, Output(job.using(path.parent / rest[2])), 1) if included else []
                )
                self._entries.setdefault(_label(rest[0]), rows)
                block = None if included else rows
            else:
                self._entries.setdefault(_label(first), [(*row[:2], rest)])

    def _rows(self, job: Job, output: Output, depth: int) -> list[Row]:
        rows = []
        for index, line in enumerate(output.lines):
            words = re.split(r"[#!;]", line)[0].replace("=", " ").split()
            if len(words) > 1 and words[0].lower() == "%include" and depth < 4:
                rows += self._rows(job, Output(job.using(output.path.parent / words[1])), depth + 1)
            elif words:
                rows.append((output, index, words))
        return rows

    def __contains__(self, label: str) -> bool:
        return bool(self._entries.get(_label(label)))

    def rows(self, label: str) -> list[Row]:
        if label not in self:
            raise self.output.error(len(self.output.lines), f"the file ends without {label}")
        return self._entries[_label(label)]

    def word(self, label: str, position: int, default: str) -> str:
        words = self.rows(label)[0][2] if label in self else []
        return words[position].lower() if position < len(words) else default

    def table(self, label: str, width: int) -> Array:
        return np.array(
            [
                output.values(index, width, " ".join(words[:width]))
                for output, index, words in self.rows(label)
            ]
        )

    def whole(self, label: str, default: int) -> int:
        return int(self.table(label, 1)[0, 0]) if label in self else default

    def error(self, label: str, complaint: str) -> InputError:
        output, index, _ = self.rows(label)[0]
        return output.error(index, complaint)


def _label(text: str) -> str:
    return re.sub(r"[-_.]", "", text.lower())


def _atoms(job: Job, fdf: _Fdf) -> Any:
    cell, length = None, BOHR
    if "LatticeConstant" in fdf:
        if (unit := fdf.word("LatticeConstant", 1, "bohr")) not in _LENGTHS:
            raise fdf.error("LatticeConstant", f"the unit {unit!r} is not known")
        length = fdf.table("LatticeConstant", 1)[0, 0] * _LENGTHS[unit]
        cell = np.eye(3)
        if "LatticeVectors" in fdf and (cell := fdf.table("LatticeVectors", 3)).shape != (3, 3):
            raise fdf.error("LatticeVectors", "three vectors belong here")
        if "LatticeParameters" in fdf:
            sizes = fdf.table("LatticeParameters", 6)[0]
            if (
                not all(0 < angle < min(180, sizes[3:].sum() / 2) for angle in sizes[3:])
                or sizes[3:].sum() >= 360
            ):
                raise fdf.error("LatticeParameters", "no cell has these angles")
            cell = optional("ase.geometry", "atoms").cellpar_to_cell(sizes)
        cell = cell * length
    forms = {
        **dict.fromkeys(("bohr", "notscaledcartesianbohr"), BOHR * np.eye(3)),
        **dict.fromkeys(("ang", "notscaledcartesianang"), np.eye(3)),
        **dict.fromkeys(("scaledcartesian", "latticeconstant"), length * np.eye(3)),
        **dict.fromkeys(("fractional", "scaledbylatticevectors"), cell),
    }
    if (form := forms.get(fdf.word("AtomicCoordinatesFormat", 0, "bohr"))) is None:
        raise fdf.error("AtomicCoordinatesFormat", "this format is not known, or lacks its lattice")
    block = "AtomicCoordinatesAndAtomicSpecies"
    table, (output, index, _) = fdf.table(block, 4), fdf.rows(block)[0]
    if fdf.whole("NumberOfAtoms", len(table)) != len(table):
        raise fdf.error("NumberOfAtoms", f"{len(table)} atoms are listed")
    masses, numbers = None, None
    # vibra reads a fifth column as the mass. SIESTA ignores it, and people put the atom's number
    # there.
    fifth = all(len(words) > 4 and looks_like_number(words[4]) for *_, words in fdf.rows(block))
    if fifth and any(
        key in fdf for key in ("SuperCell_1", "AtomicDispl", "BandLines", "Eigenvectors")
    ):
        masses = fdf.table(block, 5)[:, 4]
        masses = (
            None if masses.size > 1 and (masses == 1 + np.arange(masses.size)).all() else masses
        )
    if "ChemicalSpeciesLabel" in fdf:
        elements = dict(fdf.table("ChemicalSpeciesLabel", 2).tolist())
        numbers = [elements.get(kind, 0) for kind in table[:, 3]]
    elif masses is None:
        raise output.error(index, "these atoms have neither masses nor a ChemicalSpeciesLabel")
    else:
        job.assumed.append("The elements were guessed from the masses.")
    atoms = new_atoms(
        output,
        index,
        numbers or nearest_elements(np.asarray(masses)),
        table[:, :3] @ form,
        masses,
        cell,
    )
    if masses is None and "AtomicMass" in fdf:
        given = dict(fdf.table("AtomicMass", 2).tolist())
        atoms = weighed(
            atoms,
            [
                given.get(kind, mass)
                for kind, mass in zip(table[:, 3], atoms.get_masses(), strict=True)
            ],
        )
    elif masses is None:
        job.assume_standard_masses()
    return atoms


def _with_sum_rule(rows: Array) -> Array:
    """Spread what breaks the sum rule evenly over all pairs of the supercell, as vibra does."""
    count, cells = rows.shape[:2]
    total = rows.sum(axis=1).swapaxes(1, 2).reshape(3 * count, -1)
    total = (total + total.T) / 2
    projector = np.kron(np.eye(count) - 1 / count, np.eye(3))
    change = (projector @ total @ projector - total).reshape(count, 3, count, 3).swapaxes(1, 2)
    mended: Array = rows + change[:, None] / cells
    return mended


def _read(job: Job) -> Material:
    stem, path = plain_name(job.path).rpartition(".")[0], job.given_file("*.fdf")
    constants_file: Path | None = job.path
    if plain_name(job.path).endswith(".fdf"):
        path, label = job.path, _Fdf(job, job.path).word("SystemLabel", 0, "siesta")
        constants_file = job.companion(f"{glob.escape(label)}.fc", "*.fc")
    if constants_file is None:
        raise InputError(f"There is no .FC file beside {job.path}; give that file.")
    if path is None and job.structure is None:
        label = rf"^\s*system[-_.]?label\s+{re.escape(stem)}\s"
        path = (
            job.companion(
                f"{glob.escape(stem)}.fdf", "*.fdf", holding=r"^\s*super[-_.]?cell[-_.]?1"
            )
            or job.companion(f"{glob.escape(stem)}.fdf")
            or job.companion("*.fdf", holding=label)
            or job.companion("*.fdf")
        )
    fdf = None if path is None else _Fdf(job, path)
    atoms = job.atoms() if fdf is None else _atoms(job, fdf)
    reach = [max(0, fdf.whole(f"SuperCell_{n}", 0)) if fdf else 0 for n in (1, 2, 3)]
    if "supercell" in job.options:
        reach = [
            (size - 1) // 2 for size in whole_numbers("supercell", job.options["supercell"], 3)
        ]
    count, cells = len(atoms), math.prod(2 * n + 1 for n in reach)
    first, last = (
        (
            fdf.whole("MD.FCfirst", fdf.whole("FC.First", 1)),
            fdf.whole("MD.FClast", fdf.whole("FC.Last", count)),
        )
        if fdf and cells == 1
        else (1, count)
    )
    if not 1 <= first <= last <= count or (cells > 1 and not atoms.pbc.all()):
        raise InputError(
            f"{path or job.path}: the displaced atoms or the supercell do not fit the structure."
        )
    output, moved = Output(constants_file), last - first + 1
    # The first line is a title, which older versions leave blank.
    start = 1 + max(output.find_all("Force constants")[:1] or [-1])
    numbers = output.numbers(
        start,
        len(output.lines),
        moved * 18 * cells * count,
        f"the matrix of {moved} atoms displaced among {cells * count}",
    )
    rows = numbers.reshape(moved, 3, 2, cells * count, 3).mean(axis=2)
    if cells == 1:
        displaced = np.arange(first - 1, last)
        matrix = rows.reshape(3 * moved, -1)
        return job.from_matrix(atoms, matrix, output, lambda row: 1 + 2 * count * row, displaced)

    rows = rows.reshape(count, 3, cells, count, 3).transpose(0, 2, 3, 1, 4)
    mirrored = rows[:, ::-1].transpose(2, 1, 0, 4, 3)
    job.asymmetry = largest(rows - mirrored)
    if job.asymmetry > 0.5 * largest(rows):
        raise output.error(
            1,
            "the force constants are far from symmetric; the file is damaged, or of another "
            "supercell",
        )
    job.routine.append(
        "As in vibra, the force constants were symmetrised, and the sum rule was enforced; it "
        f"was off by {largest(rows.sum(axis=(1, 2))):.2g} eV/Å²."
    )
    large = atoms.repeat([2 * n + 1 for n in reach])
    large.positions -= reach @ np.array(atoms.cell)
    rows = _with_sum_rule((rows + mirrored) / 2).reshape(count, -1, 3, 3)
    return job.from_supercell(atoms, large, atoms.positions, rows)


FORMAT = Format(
    "siesta",
    _read,
    lambda name, text: (
        text.lstrip().startswith("Force constants matrix")
        or name.endswith(".fdf")
        or (name.endswith(".fc") and re.match(r"[ \t]*\n\s*[-+]?\d*\.\d", text))
    ),
    ("supercell",),
    ("vibra",),
)
