"""ShengBTE's files: the cell in CONTROL, and FORCE_CONSTANTS_2ND and FORCE_CONSTANTS_3RD."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.force_constants import ForceConstants
from atomistic.formats.base import Format, Job, Material, head, new_atoms, plain_name
from atomistic.structures.connectivity import locate
from atomistic.structures.reading import read_structure
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.program_output import Output

_ASSIGNMENT = re.compile(r"([a-z_]\w*)\s*(?:\(([^)]*)\))?\s*=", re.IGNORECASE)


def is_control(text: str) -> bool:
    return bool(re.search(r"^\s*&crystal", text, re.IGNORECASE | re.MULTILINE))


def read_control(path: Path) -> tuple[Any, list[int], bool]:
    """Return the unit cell, the supercell, and whether there are Born charges."""
    output, found = Output(path), dict[str, list[tuple[str, str]]]()
    text = "\n".join(re.sub(r"!.*|^\s*(&\w+|/)", "", line) for line in output.lines)
    parts = _ASSIGNMENT.split(text)[1:]
    for name, place, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        found.setdefault(name.lower(), []).append((place or "", re.sub(r"[,\"'/]", " ", value)))
    index = output.find(r"&crystal", "&crystal")

    def words(name: str) -> str:
        if name not in found:
            raise output.error(index, f"{name} is missing")
        ordered = sorted(
            found[name], key=lambda own: [int(n) for n in re.findall(r"\d+", own[0])[::-1]]
        )
        return " ".join(value for _, value in ordered)

    def numbers(name: str, count: int | None) -> Array:
        repeated = re.sub(r"(\d{1,4})\*(\S+)", lambda own: f"{own[2]} " * int(own[1]), words(name))
        return np.array(output.values(index, count, repeated))

    def vectors(name: str, count: int) -> Array:
        by_rows = all(re.fullmatch(r"\s*\d+\s*,\s*:\s*", place) for place, _ in found.get(name, []))
        return numbers(name, 3 * count).reshape((count, 3), order="F" if by_rows else "C")

    kinds, elements = numbers("types", None).astype(int) - 1, words("elements").split()
    if not kinds.size or kinds.min() < 0 or kinds.max() >= len(elements):
        raise output.error(index, f"types do not fit the {len(elements)} elements")
    cell = 10 * vectors("lattvec", 3) * (numbers("lfactor", 1) if "lfactor" in found else 1)
    masses = numbers("masses", len(elements))[kinds] if "masses" in found else None
    labels, positions = [elements[n] for n in kinds], vectors("positions", kinds.size) @ cell
    supercell = [output.count(index, str(n), 100) for n in numbers("scell", 3)]
    return new_atoms(output, index, labels, positions, masses, cell), supercell, "born" in found


def _read(job: Job) -> Material:
    """The supercell runs over the first lattice vector fastest, and over the atoms slowest."""
    control = job.given_file("control*") or job.companion("control", holding="&crystal")
    if control is None:
        raise InputError(f"{job.path} needs ShengBTE's CONTROL; give it as structure=.")
    (atoms, supercell, polar), output = read_control(control), Output(job.path)
    if "masses" not in atoms.arrays:
        job.assume_standard_masses()
    if polar:
        job.assumed.append(
            "The Born charges in CONTROL are not used, so there is no LO–TO splitting."
        )
    cells = math.prod(supercell)
    count = cells * len(atoms)
    if set(output.values(0)) != {count}:
        raise output.error(
            0, f"the supercell of {control.name} has {count} atoms, all of which need rows"
        )
    table = output.numbers(1, len(output.lines), 11 * count**2, "the list of pairs")
    large = atoms.repeat(supercell)
    order = np.arange(count).reshape(*supercell, -1).T.ravel()
    rows = table.reshape(count, count, 11)[::cells, :, 2:].reshape(len(atoms), count, 3, 3)
    return job.from_supercell(atoms, large[order], atoms.positions, rows)


def read_third_order(path: Path, cell: Path | None, atoms: Any) -> ForceConstants:
    """The file counts cells from where CONTROL or POSCAR has the atoms.

    If that ``cell`` is missing or is another, those of the harmonic file stand in.
    """
    if cell is not None:
        own = read_control(cell)[0] if is_control(head(cell)) else read_structure(cell)
        atoms = own if locate(atoms, own.positions)[2].max() < 0.1 else atoms
    output = Output(path)
    start = output.find_all(r"\S")[:1] or [0]
    count = output.count(start[0])
    table = output.numbers(start[0] + 1, len(output.lines), 118 * count, "the list of triplets")
    table = table.reshape(count, 118)
    sites, entries = table[:, 7:10].astype(int) - 1, table[:, 10:].reshape(count, 27, 4)
    steps = table[:, 1:7].reshape(count, 2, 3) @ np.linalg.inv(atoms.cell)
    if (
        sites.min() < 0
        or sites.max() != len(atoms) - 1
        or np.abs(steps - steps.round()).max() > 0.05
        or not np.isin(entries[..., :3], (1, 2, 3)).all()
    ):
        raise InputError(
            f"{path} is damaged, or its atoms and lattice vectors are not those of a cell of "
            f"{len(atoms)} atoms; put the CONTROL or POSCAR of its run beside it."
        )
    values = np.zeros((count, 3, 3, 3))
    values[(np.arange(count)[:, None], *np.moveaxis(entries[..., :3].astype(int) - 1, 2, 0))] = (
        entries[..., 3]
    )
    return ForceConstants(atoms, sites, steps.round().astype(int), values).merged()


FORMAT = Format("shengbte", _read, lambda *_: False, aliases=("fourphonon", "almabte"))
"""Its harmonic file looks like GULP's and phonopy's, and is told by the CONTROL beside it."""


def has_control(path: Path, structure: Any) -> bool:
    control = structure if isinstance(structure, str | Path) else path.with_name("CONTROL")
    return plain_name(path).startswith("force_constants_2nd") and is_control(head(Path(control)))
