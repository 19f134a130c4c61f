"""ALAMODE's XML. Its values are already shared among the images; masses are in anphon's input."""

import re
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import WORST_ASYMMETRY
from atomistic.constants.force_constants import ForceConstants
from atomistic.formats.base import (
    RYDBERG_UNITS,
    Format,
    Job,
    Material,
    new_atoms,
    plain_name,
)
from atomistic.formats.born import Born
from atomistic.structures.cells import primitive_lattice, smaller_cell
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.reading.xml_tree import Node, read_xml
from junction.units import BOHR

_IMAGES = np.array([(0, 0, 0), *(shift for shift in product((-1, 0, 1), repeat=3) if any(shift))])


def _anphon(job: Job) -> tuple[Array | None, dict[str, float], list[str]]:
    """Return the primitive cell, the masses by element and the BORNINFO of an input file."""
    path = job.given_file("*.in")
    stem = re.escape(plain_name(job.path))
    for holding in (rf"FC(S|2)?(XML|FILE)\s*=\s*\S*{stem}", r"FC(S|2)?(XML|FILE)\s*="):
        with suppress(InputError):  # several inputs of one crystal are usual, and agree
            path = path or job.companion("*phband*.in", "*band*.in", "*.in", holding=holding)
    if path is None:
        return None, {}, []
    output = Output(path)
    output.lines = [line.partition("#")[0] for line in output.lines]
    cell, masses = None, {}
    for start in output.find_all(r"^\s*&cell"):
        stop = next((n for n in output.find_all(r"^\s*/") if n > start), len(output.lines))
        numbers = output.numbers(start + 1, stop, 10, "&cell")
        cell = numbers[0] * BOHR * numbers[1:].reshape(3, 3)
    text = "\n".join(output.lines)
    names, weights = (
        re.search(rf"\b{key}\s*=([^;\n/]*)", text, re.IGNORECASE) for key in ("KD", "MASS")
    )
    if names and weights:
        index = output.find(r"\bMASS\s*=", "MASS")
        masses = dict(
            zip(
                names[1].split(),
                output.values(index, len(names[1].split()), weights[1]),
                strict=True,
            )
        )
    return cell, masses, re.findall(r"\bBORNINFO\s*=\s*([^;\s]+)", text, re.IGNORECASE)


def _index(node: Node, value: float, count: int) -> int:
    if value not in range(1, count + 1):
        raise node.error(f"the index {value:g} is not one from 1 to {count}")
    return int(value) - 1


def _read(job: Job) -> Material:
    constants, homes, supercell, named = _constants(job, 2)
    crystal = Crystal(constants.atoms, constants.blocks)
    if named and job.born is None and (job.path.parent / named[0]).is_file():
        job.born = job.path.parent / named[0]
    if (path := job.born_file("borninfo", "*.born")) is None:
        if named and not (job.path.parent / named[0]).is_file():
            job.assumed.append(f"anphon's {named[0]} is missing, so there is no LO–TO splitting.")
        return crystal
    output = Output(path)
    tensors = output.numbers(0, len(output.lines), 9 + 9 * len(homes), "the Born charges")
    dielectric, *charges = tensors.reshape(-1, 3, 3)
    return Born(np.array(charges)[np.argsort(homes)], dielectric, path).split_off(
        crystal, supercell
    )


def read_third_order(path: Path) -> ForceConstants:
    return _constants(Job(path), 3)[0]


def _constants(job: Job, order: int) -> tuple[ForceConstants, Array, Array, list[str]]:
    """Return also which atom each of ALAMODE's is, the supercell, and the BORNINFO it names."""
    tags = ("HARMONIC", *(f"ANHARM{n}" for n in range(3, 7)))
    tag = tags[order - 2]
    root = read_xml(job.path, {"HarmonicUnique", "CubicUnique", *tags} - {tag})
    structure = root.first("Structure")
    cell, listed = structure.first("LatticeVector").rows(3, 3) * BOHR, structure.first("Position")
    scaled = listed.rows(
        root.output.count(structure.index, structure.first("NumberOfAtoms").text), 3
    )
    labels = [node.attributes.get("element", "") for node in listed.children]
    lattice, masses, named = _anphon(job)
    known = set(labels) <= masses.keys()
    if not known:
        job.assume_standard_masses()
    large = new_atoms(
        root.output,
        listed.index,
        labels,
        scaled @ cell,
        [masses[label] for label in labels] if known else None,
        cell,
    )
    kinds, homes = np.full(len(large), -1), {}
    for node in root.first("Translations").children:
        atom, kind = (_index(node, node.values(1, key)[0], len(large)) for key in (None, "atom"))
        kinds[atom] = kind
        if node.values(1, "tran") == [1]:
            homes[kind] = atom
    if set(kinds) != set(range(len(homes))) or set(kinds) != homes.keys():
        raise root.first("Translations").error("the translations do not reach every atom")
    smallest = primitive_lattice(large, 1e-3, kinds)
    if job.structure is not None:
        lattice = np.array(job.atoms().cell)
    if lattice is None or not np.isclose(
        abs(np.linalg.det(lattice) / np.linalg.det(smallest)), 1, 1e-3
    ):
        lattice = smallest
    # The input's cell has fewer digits than the supercell, which it must divide exactly.
    atoms, owner = smaller_cell(
        large, np.linalg.solve((cell @ np.linalg.inv(lattice)).round(), cell)
    )

    listed, first, vectors, values, keys = root.first(tag), [], [], [], []
    for node in listed.children:
        home_atom, axis = node.values(2, "pair1")
        home = homes[_index(node, home_atom, len(homes))]
        ends = [
            [
                _index(node, *given)
                for given in zip(node.values(3, f"pair{n}"), (len(large), 3, 27), strict=True)
            ]
            for n in range(2, order + 1)
        ]
        first.append(owner[home])
        keys.append([3 * atom + j for atom, j, _ in ends])
        vectors.append([scaled[atom] + _IMAGES[image] - scaled[home] for atom, _, image in ends])
        values.append(np.zeros((3,) * order))
        values[-1][_index(node, axis, 3), *(j for _, j, _ in ends)] = node.values(1)[0]
    if not first:
        raise listed.error("there are no force constants")
    job.units, blocks = "rydberg/bohr²", np.array(values) * RYDBERG_UNITS / BOHR ** (order - 2)
    # Of two orders of the last two coordinates, ALM writes the rising one.
    if halved := order == 3 and np.diff(keys).min() >= 0:
        blocks[np.diff(keys)[:, 0] == 0] /= 2
    constants = ForceConstants.from_vectors(
        atoms, np.array(first), np.array(vectors) @ cell, blocks
    )
    if halved:
        constants = constants.merged(constants.permuted((0, 2, 1)))
    if order == 2 and constants.asymmetry() > WORST_ASYMMETRY * largest(constants.values):
        raise listed.error("the force constants are far from symmetric; the file is damaged")
    return constants, owner[[homes[kind] for kind in sorted(homes)]], cell, named


FORMAT = Format(
    "alamode",
    _read,
    lambda _, text: re.search(r"<Data>.*<(ALM_version|ANPHON_version|Structure)>", text, re.DOTALL),
)
