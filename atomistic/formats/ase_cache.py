"""The folder that ASE's ``Vibrations`` or ``Phonons`` fills. It holds forces, and nothing else."""

import glob
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import whole_numbers
from atomistic.formats.base import Format, Job, Material
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.text import read_lines
from junction.runtime import checks

_KEY = re.compile(r"(\d+)([xyz])(\+\+?|--?)")


def _forces(path: Path, entry: Any) -> Array:
    try:
        shape, _, values = entry["forces"]["__ndarray__"]
        return checks.array(str(path), values).reshape(shape).reshape(-1, 3)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}, line 1: it holds no forces; the file is damaged.") from None


def _entries(job: Job, folder: Path) -> dict[str, Array]:
    entries: dict[str, Array] = {}
    for path in sorted([*folder.glob("cache.*.json"), *folder.glob("combined.json")]):
        try:
            data = json.loads("\n".join(read_lines(path)))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}, line {getattr(error, 'lineno', 1)}: it is empty or cut, as after an "
                "interrupted run; delete it, and run again."
            ) from None
        listed = (
            data
            if path.name == "combined.json" and isinstance(data, dict)
            else {path.name[6:-5]: data}
        )
        entries |= {
            key: _forces(path, entry) for key, entry in listed.items() if _KEY.fullmatch(key)
        }
    if not entries:
        raise InputError(
            f"{folder} holds no cache.*.json of ASE's; old .pckl files are never loaded."
        )
    return entries


def _read(job: Job) -> Material:
    folder = job.path = job.path if job.path.is_dir() else job.path.parent
    entries = _entries(job, folder)
    atoms = job.atoms(f"{glob.escape(folder.name)}.xyz", "*.xyz", "*.extxyz", "contcar", "poscar")
    repeats = whole_numbers("supercell", job.options.get("supercell", (1, 1, 1)), 3)
    large = atoms.repeat(repeats)
    step = checks.positive("displacement", job.options.get("displacement", 0.01))
    if "displacement" not in job.options:
        job.assumed.append(
            "The cache does not hold its displacement; ASE's default of 0.01 Å was assumed. If "
            "not, give displacement=."
        )
    displaced = np.unique([int(re.split("[xyz]", key)[0]) for key in entries])
    if {len(forces) for forces in entries.values()} != {len(large)} or displaced[-1] >= len(atoms):
        raise InputError(
            f"The forces in {folder} are not those of {len(large)} atoms; give the structure of "
            "that run, and supercell= if it had one."
        )
    weights = {"-": 0.5, "+": -0.5}
    if any(key.endswith("++") for key in entries):
        weights = {"-": 8 / 12, "+": -8 / 12, "--": -1 / 12, "++": 1 / 12}
    try:
        rows: Any = [
            sum(w * entries[f"{a}{axis}{sign}"] for sign, w in weights.items())
            for a in displaced
            for axis in "xyz"
        ]
    except KeyError as error:
        raise InputError(f"{folder} lacks the displacement {error}; finish the run.") from None
    matrix = np.reshape(rows, (3 * displaced.size, -1)) / step
    if len(large) == len(atoms):
        return job.from_matrix(atoms, matrix, displaced=displaced)
    rows = matrix.reshape(displaced.size, 3, -1, 3).swapaxes(1, 2)
    if displaced.size < len(atoms):
        raise InputError(
            f"In {folder} only {displaced.size} of the cell's {len(atoms)} atoms were displaced; "
            "a crystal needs them all."
        )
    # The cache does not say in which cell the atoms were displaced, but only there are they
    # pulled back: center_refcell=True takes the middle one.
    home_cell = np.einsum("acaii->c", rows.reshape(len(atoms), -1, len(atoms), 3, 3)).argmax()
    origins = large.positions[home_cell * len(atoms) :][: len(atoms)]
    return job.from_supercell(atoms, large, origins, rows)


FORMAT = Format(
    "ase",
    _read,
    lambda name, _: re.fullmatch(r"cache\..*\.json|combined\.json", name),
    ("displacement", "supercell"),
    ("ase-vibrations",),
)
