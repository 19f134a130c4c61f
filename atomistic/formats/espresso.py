"""The force constants that Quantum ESPRESSO's q2r.x writes, as text or as XML."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import constants

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import WORST_ASYMMETRY
from atomistic.formats.base import RYDBERG_UNITS, Format, Job, Material, head, new_atoms
from atomistic.formats.born import Born
from atomistic.structures.kinds import nearest_elements
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.reading.xml_tree import read_xml
from junction.units import BOHR

_MASS = 2 * constants.m_e / constants.atomic_mass
_ONE_WAVE = r"^\s*Dynamical matrix file|<DYNAMICAL_MAT_"


def _lattice(kind: int, sizes: Sequence[float]) -> Array | None:
    """Return the vectors for ``ibrav`` and ``celldm``, in units of the first length."""
    _, b, c, first, second, third = sizes
    with np.errstate(invalid="ignore", divide="ignore"):
        x, y, z = np.sqrt([(1 - first) / 2, (1 - first) / 6, (1 + 2 * first) / 3])
        u, v = (z - 8**0.5 * y) / 3**0.5, (z + 2**0.5 * y) / 3**0.5
        sines = np.sqrt(1 - np.square([first, second, third]))
        volume = np.sqrt(1 + 2 * first * second * third - np.sum(np.square(sizes[3:])))
        slanted = c * np.array([second, (first - second * third) / sines[2], volume / sines[2]])
    in_xy, in_xz = [b * first, b * sines[0], 0], [c * second, 0, c * sines[1]]
    halves = {
        2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]],
        3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
        -3: [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
        7: [[1, -1, c], [1, 1, c], [-1, -1, c]],
        9: [[1, b, 0], [-1, b, 0], [0, 0, 2 * c]],
        -9: [[1, -b, 0], [1, b, 0], [0, 0, 2 * c]],
        91: [[2, 0, 0], [0, b, -c], [0, b, c]],
        10: [[1, 0, c], [1, b, 0], [0, b, c]],
        11: [[1, b, c], [-1, b, c], [-1, -b, c]],
    }
    wholes: dict[int, Any] = {
        1: np.eye(3),
        4: [[1, 0, 0], [-0.5, 3**0.5 / 2, 0], [0, 0, c]],
        5: [[x, -y, z], [0, 2 * y, z], [-x, -y, z]],
        -5: [[u, v, v], [v, u, v], [v, v, u]],
        6: np.diag([1, 1, c]),
        8: np.diag([1, b, c]),
        12: [[1, 0, 0], in_xy, [0, 0, c]],
        -12: [[1, 0, 0], [0, b, 0], in_xz],
        13: [[0.5, 0, -c / 2], in_xy, [0.5, 0, c / 2]],
        -13: [[0.5, b / 2, 0], [-0.5, b / 2, 0], in_xz],
        14: [[1, 0, 0], [b * third, b * sines[2], 0], slanted],
    }
    if kind not in halves | wholes:
        return None
    return np.asarray(np.nan_to_num(np.array(halves[kind]) / 2 if kind in halves else wholes[kind]))


def _read(job: Job) -> Material:
    job.units = "rydberg/bohr²"
    if re.search(_ONE_WAVE, text := head(job.path)):
        raise InputError(
            f"{job.path} is a dynamical matrix of ph.x; run q2r.x on those of a grid, and give "
            "its file flfrc."
        )
    if text.lstrip().startswith("<"):
        return _read_xml(job)
    output = Output(job.path)
    lines = iter(
        [*(n for n, line in enumerate(output.lines) if line.strip()), *[len(output.lines)] * 3]
    )

    def rows(count: int, width: int) -> Array:
        return np.array([output.values(next(lines), width) for _ in range(count)])

    *counts, kind, length = (top := output.values(index := next(lines), 9))[:4]
    types, count = (output.count(index, str(value)) for value in counts)
    cell = rows(3, 3) if kind == 0 else _lattice(int(kind), top[3:])
    if cell is None:
        raise output.error(index, f"ibrav = {kind:g} is not known")
    species = {}
    for number in range(1, types + 1):
        if not (
            named := re.fullmatch(r"\s*\d+\s+'([^']*)'(.*)", output.line(index := next(lines)))
        ):
            raise output.error(index, "a species with its name in quotes belongs here")
        species[float(number)] = named[1], output.values(index, 1, named[2])[0] * _MASS
    table = rows(count, 5)
    if not set(table[:, 1]) <= species.keys():
        raise output.error(index + 1, "an atom in this list has no species")
    labels, masses = zip(*(species[kind] for kind in table[:, 1]), strict=True)
    atoms = new_atoms(
        output, index + 1, labels, table[:, 2:] * length * BOHR, masses, cell * length * BOHR
    )

    flag, *ewald = output.line(index := next(lines)).split() or [""]
    if flag.upper() not in ("T", "F"):
        raise output.error(index, "T or F belongs here, for whether Born charges follow")
    polar = None
    if flag.upper() == "T":
        alpha = output.values(index, None, " ".join(ewald))[:1] or [1.0]
        dielectric = rows(3, 3)
        charges = np.array([(rows(1, 1), rows(3, 3))[1] for _ in range(count)])
        polar = charges, dielectric, alpha[0] * (2 * np.pi / length / BOHR) ** 2
    index = next(lines)
    grid = [output.count(index, str(n)) for n in output.values(index, 3)]
    if 9 * count**2 * (math.prod(grid) + 1) > len(output.lines):
        raise output.error(
            len(output.lines), f"the file ends before its grid of {grid} is full; it is cut"
        )
    by_cell = np.empty((3, 3, count, count, *grid))
    for block in np.ndindex(3, 3, count, count):
        if output.values(index := next(lines), 4) != [n + 1 for n in block]:
            raise output.error(index, f"the block {[n + 1 for n in block]} belongs here")
        for point in np.ndindex(*grid[::-1]):
            *place, value = output.values(index := next(lines))[:4] or [0.0]
            if place != [n + 1 for n in point[::-1]]:
                raise output.error(
                    index,
                    f"the cell {[n + 1 for n in point[::-1]]} and its force constant belong here",
                )
            by_cell[(*block, *point[::-1])] = value
    output.require_whole(index)
    return _crystal(job, atoms, by_cell, polar, partial(output.error, index))


def _read_xml(job: Job) -> Material:
    root = read_xml(job.path)
    geometry, listed = root.first("GEOMETRY_INFO"), root.first("INTERATOMIC_FORCE_CONSTANTS")
    count = root.output.count(geometry.index, geometry.first("NUMBER_OF_ATOMS").text)
    length = geometry.first("CELL_DIMENSIONS").values(6)[0] * BOHR
    nodes = [geometry.first(f"ATOM.{n + 1}") for n in range(count)]
    masses = [geometry.first(f"MASS.{node.values(1, 'INDEX')[0]:g}").values(1)[0] for node in nodes]
    positions = np.array([node.values(3, "TAU") for node in nodes]) * length
    cell = np.reshape(geometry.first("AT").values(9), (3, 3)) * length
    # ph.x may leave a name empty, as it does with P1.
    names = [node.attributes.get("SPECIES", "").strip() for node in nodes]
    if not all(names):
        job.assumed.append(
            "Some species have no name; their elements were guessed from the masses."
        )
    labels = [
        name or guess for name, guess in zip(names, nearest_elements(np.array(masses)), strict=True)
    ]
    atoms = new_atoms(root.output, geometry.index, labels, positions, masses, cell)
    polar = None
    if root.all("ZSTAR"):
        charges = np.reshape(
            [root.first("ZSTAR").first(f"Z_AT_.{n + 1}").values(9) for n in range(count)],
            (-1, 3, 3),
        )
        alpha = [node.values(1)[0] for node in root.all("alpha_ewald")] or [1.0]
        polar = (
            charges.mT,
            np.reshape(root.first("EPSILON").values(9), (3, 3)),
            alpha[0] * (2 * np.pi / length) ** 2,
        )
    grid = [
        root.output.count(listed.index, str(n)) for n in listed.first("MESH_NQ1_NQ2_NQ3").values(3)
    ]
    entries = {node.tag: node for node in listed.children}
    if count**2 * math.prod(grid) > len(entries):
        raise listed.error(f"force constants are missing from the grid of {grid}")
    by_cell = np.empty((3, 3, count, count, *grid))
    for place in np.ndindex(count, count, *grid):
        tag = "s_s1_m1_m2_m3." + ".".join(str(n + 1) for n in place)
        if tag not in entries:
            raise listed.error(f"<{tag}> is missing")
        by_cell[(..., *place)] = np.reshape(entries[tag].first("IFC").values(9), (3, 3)).T
    return _crystal(job, atoms, by_cell, polar, listed.error)


def _crystal(
    job: Job,
    atoms: Any,
    by_cell: Array,
    polar: tuple[Array, Array, float] | None,
    error: Callable[[str], InputError],
) -> Crystal:
    """``by_cell[i, j, a, b, R]`` joins atom a in the cell R to atom b in the cell at the origin."""
    count, grid = len(atoms), by_cell.shape[4:]
    cells = np.array(list(np.ndindex(*grid)))
    rows = by_cell.reshape(3, 3, count, count, -1)[
        ..., np.ravel_multi_index(tuple((-cells % grid).T), grid)
    ]
    rows = rows.transpose(2, 4, 3, 0, 1) * RYDBERG_UNITS
    mirrored = by_cell.reshape(3, 3, count, count, -1).transpose(3, 4, 2, 1, 0) * RYDBERG_UNITS
    if largest(rows - mirrored) > WORST_ASYMMETRY * largest(rows):
        raise error("the force constants are far from symmetric; the file is damaged")
    rows = rows.reshape(count, -1, 3, 3)
    crystal = job.from_supercell(atoms, atoms.repeat(grid), atoms.positions, rows)
    if polar is None:
        return crystal
    charges, dielectric, ewald = polar
    whole = Born(charges, dielectric, job.path).added(crystal, ewald, np.diag(grid), grid)
    if whole.dipoles and 1 in grid:
        job.assumed.append(
            "The dipoles were summed as in a solid; the file does not say whether q2r.x had "
            "loto_2d, which is not supported."
        )
    return whole if job.takes_own_charges() else replace(whole, dipoles=None)


def _recognises(name: str, text: str) -> object:
    start = r"\s*\d+ +\d+ *-?\d+( *[-+]?\d*\.\d+([eEdD][-+]?\d+)?(?!\d)){6} *\n"
    return re.match(start, text) or "<GEOMETRY_INFO>" in text or re.search(_ONE_WAVE, text)


FORMAT = Format(
    "espresso", _read, _recognises, aliases=("qe", "q2r", "quantum-espresso"), sum_rule=True
)
