"""What the reader of a format is given, and the steps that all readers share."""

import fnmatch
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import scipy

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import WORST_ASYMMETRY
from atomistic.constants.hessians import coordinates_of
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.constants.molecule import Molecule
from atomistic.structures.connectivity import isolated, shortest_vectors
from atomistic.structures.reading import file_and_block, read_structure
from junction.errors import InputError, PhonofluxWarning, ignoring
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.reading.text import OPENERS, existing_file, read_lines
from junction.runtime.extras import optional
from junction.runtime.files import Location, unrecorded
from junction.runtime.limits import require_center_fits
from junction.units import HESSIAN_UNITS

Material = Molecule | Crystal
ATOMIC_UNITS = HESSIAN_UNITS["hartree/bohr^2"]
RYDBERG_UNITS = HESSIAN_UNITS["rydberg/bohr^2"]


@dataclass
class Job:
    """One file to read, with what the caller knows. A reader notes here what it assumes."""

    path: Path
    structure: Any = None
    masses: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    units: str = "eV/Å²"
    files: list[Path] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    asymmetry: float = 0.0
    born: Location | Literal[False] | None = None
    """The file of Born charges. A reader that takes charges, or leaves them out, sets it False."""
    routine: list[str] = field(default_factory=list)
    """What was assumed as a matter of course, and is no warning."""

    def born_file(self, *patterns: str) -> Path | None:
        """Take the file of Born charges that was given, or else a companion."""
        given, self.born = self.born, False
        return self.using(given) if given else self.companion(*patterns) if given is None else None

    def takes_own_charges(self) -> bool:
        """Whether the charges that a file holds itself are wanted."""
        if self.born:
            raise InputError(f"{self.path} holds its own Born charges; leave out born.")
        wanted, self.born = self.born is None, False
        return wanted

    def companion(self, *patterns: str, holding: str = "") -> Path | None:
        """Return the companion that the first matching pattern names. Several are ambiguous."""
        folder = self.path.parent
        files = sorted(path for path in folder.iterdir() if path.is_file() and path != self.path)
        for pattern in patterns:
            matches = [p for p in files if fnmatch.fnmatch(plain_name(p), pattern.lower())]
            matches = [
                p
                for p in matches
                if not holding or re.search(holding, head(p), re.IGNORECASE | re.MULTILINE)
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self.path} needs a companion, and it may be "
                    f"{' or '.join(p.name for p in matches[:4])}; give one as structure=."
                )
            if matches:
                return self.using(matches[0])
        return None

    def using(self, path: Location) -> Path:
        self.files.append(existing_file(path))
        return Path(path)

    def given_file(self, *patterns: str) -> Path | None:
        """Take ``structure`` if it is a file with such a name, for the format's own reader."""
        path = Path(self.structure) if isinstance(self.structure, str | PathLike) else None
        if path is None or not any(fnmatch.fnmatch(plain_name(path), p) for p in patterns):
            return None
        self.structure = None
        return self.using(path)

    def atoms(self, *patterns: str) -> Any:
        """Return the given structure, or else that of a companion."""
        structure = self.companion(*patterns) if self.structure is None else self.structure
        if structure is None:
            raise InputError(
                f"{self.path} holds no structure, and none was found beside it; give structure=."
            )
        if structure is self.structure and isinstance(structure, str | PathLike):
            self.using(file_and_block(structure)[0])
        self.structure = None
        atoms = read_structure(structure).copy()
        if "masses" not in atoms.arrays:
            self.assume_standard_masses()
        return atoms

    def assume_standard_masses(self) -> None:
        if self.masses is None:
            self.routine.append("The files name no masses; standard atomic weights were assumed.")

    def from_matrix(
        self,
        atoms: Any,
        matrix: Array,
        output: Output | None = None,
        lines: Callable[[int], int] | None = None,
        displaced: Array | None = None,
    ) -> Material:
        """Return the material of a Hessian in eV/Å², which may be that of some atoms only.

        ``lines`` gives the index of the line in ``output`` at which a row of the matrix stands.
        """
        if len(atoms) == 1 and not atoms.pbc.any():
            raise InputError(
                f"{self.path} is of a single atom, which has no vibrations; give the file of a "
                "molecule or a crystal."
            )
        inner = (
            matrix
            if displaced is None or matrix.shape[1] == len(matrix)
            else matrix[:, coordinates_of(displaced)]
        )
        gaps = np.abs(inner - inner.T)
        self.asymmetry = max(self.asymmetry, largest(gaps))
        if not inner.any() or self.asymmetry > WORST_ASYMMETRY * largest(inner):
            row, column = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
            complaint = (
                f"the force constants are zero, or entries [{row}, {column}] and [{column}, "
                f"{row}] differ by {self.asymmetry:.2g} eV/Å²; the file is damaged, or its forces "
                "are far from converged"
            )
            raise (
                output.error(lines(row), complaint)
                if output and lines
                else InputError(f"{self.path}: {complaint}.")
            )
        whole = displaced is None or displaced.size == len(atoms)
        if (molecule := isolated(atoms)) is not None and whole:
            return Molecule(molecule, matrix)
        rows = matrix.reshape(len(matrix) // 3, 3, -1, 3).swapaxes(1, 2)
        if whole:
            return self.from_supercell(atoms, atoms, atoms.positions, rows)
        self.assumed.append(
            f"Only {len(rows)} of the {len(atoms)} atoms were displaced; the others are held "
            "still, and left out."
        )
        part = (atoms if molecule is None else molecule)[displaced]
        if part.pbc.any():
            part.positions = part.positions[0] + shortest_vectors(
                part, part.positions - part.positions[0]
            )
        part.pbc = False
        return Molecule(part, inner, free=False)

    def from_supercell(self, atoms: Any, large: Any, origins: Array, rows: Array) -> Crystal:
        try:
            return Crystal(atoms, *blocks_of_supercell(atoms, large, origins, rows))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


@dataclass(frozen=True)
class Format:
    """``recognises`` gets a file's name in lower case and its first lines."""

    name: str
    read: Callable[[Job], Material]
    recognises: Callable[[str, str], object]
    options: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    sum_rule: bool = False
    """Whether the program leaves the acoustic sum rule to whatever reads its file."""


def plain_name(path: Path) -> str:
    """Return a file's name in lower case, without the suffix of its compression."""
    return (path.stem if path.suffix.lower() in OPENERS else path.name).lower()


def head(path: Path) -> str:
    """Return the start of a text file, or nothing if it is not one."""
    with suppress(InputError), ignoring(PhonofluxWarning), unrecorded():
        return "\n".join(read_lines(path, 2**16))
    return ""


def new_atoms(
    output: Output,
    index: int,
    labels: Sequence[Any],
    positions: Any,
    masses: Any = None,
    cell: Any = None,
) -> Any:
    """Return ASE ``Atoms`` from atomic numbers, or from labels like ``Fe2`` or ``c``."""
    ase, known = optional("ase", "atoms"), optional("ase.data", "atoms").atomic_numbers
    numbers = []
    for label in labels:
        letters = re.match(r"[A-Za-z]*", str(label).strip())
        name = letters[0].capitalize() if letters else ""
        number = (
            known.get(name[:2], known.get(name[:1], {"D": 1, "T": 1}.get(name)))
            if isinstance(label, str)
            else label
        )
        if number not in range(1, 119):
            raise output.error(index, f"{label!r} in this list of atoms is no element")
        numbers.append(int(cast(int, number)))
    if not numbers or (masses is not None and not (np.min(masses) > 0.05 and np.max(masses) < 1e4)):
        raise output.error(index, "this list of atoms is empty, or has a mass that no atom has")
    lengths = np.linalg.norm(cell, axis=1) if cell is not None else None
    if lengths is not None and not (
        lengths.max() < 1e5 and abs(np.linalg.det(cell)) > max(1.0, 1e-3 * lengths.prod())
    ):
        raise output.error(index, "the cell of these atoms is flat, or of no sensible size")
    require_center_fits(3 * len(numbers))
    atoms = ase.Atoms(
        numbers=numbers, positions=positions, masses=masses, cell=cell, pbc=cell is not None
    )
    if largest(atoms.positions) > 1e5 or scipy.spatial.KDTree(atoms.positions).query_pairs(0.05):
        raise output.error(index, "in this list two atoms coincide, or one is out of all range")
    return atoms


def unweighted(matrix: Array, masses: Array) -> Array:
    root = np.sqrt(np.repeat(masses, 3))
    plain: Array = matrix * np.outer(root, root)
    return plain
