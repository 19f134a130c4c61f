"""GULP at Γ: ``FORCE_CONSTANTS_2ND``, or the matrix in its output, which also has the atoms."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from atomistic.formats.base import Format, Job, Material, new_atoms, unweighted
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.runtime.extras import optional

_BANNER = "GENERAL UTILITY LATTICE"
_MATRIX = r"^\s*Real Dynamical matrix"  # not the "Uncompressed" one, which has the shells
_OUTPUTS = ("*.gout", "*.got", "*.out", "*.log")


def _table(output: Output, start: int) -> list[int]:
    """Return the lines between the second and the third rule of dashes."""
    rules = [n for n in output.find_all(r"^-{30}") if n > start][:3]
    if len(rules) < 3:
        raise output.error(start, "this table is cut")
    return [n for n in range(rules[1] + 1, rules[2]) if not output.lines[n].startswith(">")]


def _cell(output: Output, index: int) -> Array:
    return output.numbers(index + 1, index + 5, 9, "the cell").reshape(3, 3)


def _centring(output: Output) -> Array:
    """Return the cell of the fractional coordinates, in units of the printed, primitive one."""
    begin = max(output.find_all("Input for Configuration"), default=0)
    both = [n for n in output.find_all("Primitive cell parameters.*Full cell") if n > begin]
    vectors = [n for n in output.find_all("Cartesian lattice vectors") if both and n < both[0]]
    if not vectors:
        return np.eye(3)
    sizes = np.array(
        [
            output.values(n, 4, re.sub(r"[a-z]+\s*=", " ", output.line(n)))[2:]
            for n in range(both[0] + 2, both[0] + 5)
        ]
    )
    with np.errstate(all="ignore"), suppress(AssertionError, ValueError):
        full = optional("ase.geometry", "atoms").cellpar_to_cell(sizes.T.ravel())
        steps: Array = full @ np.linalg.inv(_cell(output, vectors[-1]))
        if largest(steps - steps.round()) < 0.01:
            return steps.round()
    raise output.error(
        both[0], "the full cell does not fit the lattice vectors; give the atoms as structure="
    )


def _atoms(output: Output) -> Any:
    weights = {}
    for index in _table(output, output.find("Species output for all", "a table of species")):
        words = output.lines[index].split()
        if len(words) > 3 and words[1].lower() in ("core", "bcor", "bcore"):
            weights[words[0]] = output.values(index, 1, words[3])[0]
    start = output.find(
        r"^\s*(Final )?(fractional|cartesian|asymmetric unit|Mixed "
        r"fractional/Cartesian|fractional/Cartesian) coordinates",
        "coordinates",
    )
    cartesian = "cartesian" in output.lines[start].lower()
    # The keyword cartesian adds such a table to a crystal's output, so the table does not tell.
    stated = [
        re.findall(r"\d", output.lines[n])[0] for n in output.find_all(r"^\s*Dimensionality = \d")
    ]
    dimensions = int(stated[-1]) if stated else 3 * (not cartesian)
    if "/" in output.lines[start] or dimensions in (1, 2):
        raise output.error(
            start,
            "a surface or a polymer is not read from the output; give its atoms as structure=",
        )
    labels, positions = [], []
    for index in _table(output, start):
        words = output.lines[index].replace("*", " ").split()
        if len(words) < 6 or (words[2] in ("c", "bc") and words[1] not in weights):
            raise output.error(index, "an atom of a known species belongs here")
        if words[2] in ("c", "bc"):  # shells have no mass, and GULP has eliminated them
            labels.append(words[1])
            positions.append(output.values(index, 3, " ".join(words[3:6])))
    cell, places = None, np.reshape(positions, (-1, 3))
    if dimensions:
        cell = _cell(output, output.find("Cartesian lattice vectors", "lattice vectors"))
        places = places if cartesian else places @ _centring(output) @ cell
    return new_atoms(output, start, labels, places, [weights[label] for label in labels], cell)


def _read(job: Job) -> Material:
    output = Output(job.path)
    is_output = bool(output.find_all(_BANNER))
    companion = job.given_file(*_OUTPUTS)
    if companion is None and not is_output and job.structure is None:
        companion = job.companion(*_OUTPUTS, holding=_BANNER)
    atoms = (
        _atoms(Output(companion) if companion else output)
        if companion or (is_output and job.structure is None)
        else job.atoms()
    )
    count = len(atoms)
    if (
        is_output
        and not output.find_all(_MATRIX)
        and (other := job.companion("force_constants_2nd"))
    ):
        output, is_output = Output(other), False
    if is_output:
        start = output.find(_MATRIX, "a dynamical matrix; add the keyword dynamical_matrix")
        points = output.find_all(r"K point\s+\d+\s*=")
        gamma = [n for n in points if re.search(r"=(\s*-?0?\.0+){3}\s", output.lines[n])]
        if points and not gamma:
            raise output.error(points[0], "the matrix is not that at Γ")
        start = min(
            (n for n in output.find_all(_MATRIX) if gamma and n > gamma[-1]),
            default=start,
        )
        stop = next(
            (n for n in output.find_all(r"[a-df-z]{2}|^-{30}") if n > start), len(output.lines)
        )
        numbers = output.numbers(
            start + 1, stop, 9 * count**2, f"the matrix of {count} atoms (run GULP with nosymmetry)"
        )
        job.units = "eV/(Å² u), mass-weighted"
        matrix = unweighted(numbers.reshape(3 * count, -1), atoms.get_masses())
        return job.from_matrix(
            atoms, matrix, output, lambda row: start + 2 + row * (stop - start) // (3 * count)
        )
    if set(output.values(0)) != {count}:
        raise output.error(
            0,
            f"the structure has {count} atoms; run GULP with nosymmetry, or give the whole cell "
            "as structure=",
        )
    numbers = output.numbers(1, len(output.lines), 11 * count**2, "the list of pairs").reshape(
        -1, 11
    )
    wrong = np.flatnonzero(
        (numbers[:, :2] != 1 + np.indices((count, count)).reshape(2, -1).T).any(axis=1)
    )
    if wrong.size:
        raise output.error(1 + 4 * wrong[0], "another pair of atoms belongs here")
    matrix = numbers[:, 2:].reshape(count, count, 3, 3).swapaxes(1, 2).reshape(3 * count, -1)
    return job.from_matrix(atoms, matrix, output, lambda row: 1 + 4 * count * (row // 3))


FORMAT = Format(
    "gulp",
    _read,
    lambda name, text: (
        _BANNER in text
        or (name == "force_constants_2nd" and text.partition("\n")[0].strip().isdecimal())
    ),
)
