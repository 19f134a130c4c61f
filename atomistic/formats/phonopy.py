"""The files of phonopy and phono3py: a YAML file, or forces or force constants beside one."""

import glob
import re
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from atomistic.formats.base import Format, Job, Material, head, plain_name
from atomistic.formats.phonopy_files import load_phonopy, read_yaml, with_displacements
from atomistic.structures.reading import read_structure
from junction.errors import InputError
from junction.reading.program_output import Output

_DATA = {
    "force_sets": ("force_sets",),
    "force_constants": ("force_constants", "force_constants.hdf5", "fc2.hdf5"),
}
_YAMLS = ("phonopy_disp.yaml", "phonopy.yaml", "phono3py_disp.yaml", "phono3py.yaml")
_CHARGES = ("nac", "born_effective_charge", "dielectric_constant")
_CELLS = ("poscar-unitcell", "poscar", "poscar*")
_USUAL_NAME = re.compile(
    r"^(phono3?py([-_](disp|params))?|force_sets|force_constants|forces_fc[23]|fc2)[-_.]*"
    r"|\.?(ya?ml|hdf5)$"
)


def _tag(path: Path) -> str:
    """Return what a user has added to a usual name: ``nacl`` for ``FORCE_SETS_NaCl``."""
    return _USUAL_NAME.sub("", plain_name(path))


def tagged(path: Path, *names: str) -> list[str]:
    """Return patterns for the names with the tag of ``path``, which tells a folder's runs apart."""
    tag = glob.escape(_tag(path))
    return [f"{Path(name).stem}[-_.]{tag}{Path(name).suffix}" for name in names if tag]


def _companion(job: Job, path: Path, *names: str) -> Path | None:
    return job.companion(*tagged(path, *names), *names)


def _holds_forces(data: dict[str, Any]) -> bool:
    first = (data.get("displacements") or [{}])[0]
    return (
        "force_constants" in data
        or "forces" in (data.get("dataset") or {})
        # Older versions list random displacements atom by atom, each with its force.
        or ("force" in first[0] if isinstance(first, list) else "forces" in first)
    )


def _with_forces(tables: dict[str, Any], path: Path, size: int) -> dict[str, Any]:
    """Add FORCES_FC2 or FORCES_FC3, whose first supercells are those with one displaced atom."""
    output = Output(path)
    headings = len(output.find_all(r"^\s*#\s*File"))  # one for each supercell, if there are any
    output.lines = [line.partition("#")[0] for line in output.lines]
    numbers = output.numbers(0, len(output.lines), None, "the forces")
    width = len(output.values(output.find(r"\S", "forces")))
    singles = [one for one in tables.get("displacements", []) if isinstance(one, dict)]
    if (
        width not in (3, 6)
        or numbers.size % (width * size)
        or headings not in (0, numbers.size // (width * size))
        or (width == 3 and not 0 < len(singles) <= numbers.size // (3 * size))
    ):
        raise output.error(
            len(output.lines),
            f"these forces do not fit the displacements or the {size} atoms of the YAML file; "
            "give that of their run as structure=",
        )
    table = numbers.reshape(-1, size, width)
    if width == 6:  # all atoms are displaced at once, and each line says by how much
        dataset = {"displacements": table[..., :3].tolist(), "forces": table[..., 3:].tolist()}
        return {key: tables[key] for key in tables if key != "displacements"} | {"dataset": dataset}
    return tables | {
        "displacements": [
            {**one, "forces": forces.tolist()} for one, forces in zip(singles, table, strict=False)
        ]
    }


def _harmonic_part(
    job: Job, path: Path, data: dict[str, Any], files: dict[str, Any]
) -> dict[str, Any]:
    """Return phono3py's tables as phonopy's. The harmonic part may have a supercell of its own."""
    forces, data = files.pop("forces", None), with_displacements(data, path)
    has_phonon_cell = "phonon_supercell_matrix" in data and not (
        forces and "fc3" in plain_name(forces)
    )
    prefix = "phonon_" * has_phonon_cell
    tables: dict[str, Any] = {
        key: data[key]
        for key in ("physical_unit", "primitive_matrix", "unit_cell", *_CHARGES)
        if key in data
    }
    tables |= {"phonopy": data["phono3py"], "supercell_matrix": data[f"{prefix}supercell_matrix"]}
    # Beside the pairs, older versions list the harmonic supercell's displacements without a prefix.
    pairs, others = data.get("displacement_pairs"), data.get("displacements")
    listed = (
        (data.get("phonon_displacements") or (pairs and others))
        if has_phonon_cell
        else pairs or others
    )
    if f"{prefix}dataset" in data:
        tables["dataset"] = data[f"{prefix}dataset"]
    elif listed:
        tables["displacements"] = [
            {key: one[key] for key in ("atom", "displacement", "forces") if key in one}
            if isinstance(one, dict)
            else one
            for one in listed
        ]
    if not (forces or files or _holds_forces(tables)):
        if constants_file := _companion(job, path, "fc2.hdf5"):
            files["force_constants"] = constants_file
        else:
            forces = _companion(job, path, "forces_fc2" if has_phonon_cell else "forces_fc3")
    if not forces:
        return tables
    return _with_forces(tables, forces, len(data[f"{prefix}supercell"]["points"]))


def _yaml_beside(job: Job, third_order: bool) -> Path | None:
    program = "phono3py" if third_order else "phono*py"
    kinds = [f"{program}{kind}.yaml" for kind in ("_disp", "", "_params")]
    names = [*tagged(job.path, *kinds), *_YAMLS[2 * third_order :]]
    if plain_name(job.path).startswith("forces_fc2"):  # only a run with two supercells writes it
        return job.companion(
            *names, "phono3py*.yaml", holding="^phonon_supercell_matrix|dim_fc2"
        ) or job.companion(*names)
    path = job.companion(*names)
    if path or "supercell" in job.options:
        return path
    if path := job.companion("phono3py*.yaml" if third_order else "phonopy_[!p]*.yaml"):
        job.assumed.append(
            f"The cell was taken from {path.name}. If that is of another run, give structure=."
        )
    return path


def _data_beside(job: Job, path: Path) -> dict[str, Any]:
    for key, names in _DATA.items():
        if companion := _companion(job, path, *names):
            return {key: companion}
    for key, names in _DATA.items():
        # Two different tags are two different runs.
        if not _tag(path) and (companion := job.companion(f"{names[0]}*")):
            job.assumed.append(
                f"The forces were taken from {companion.name}. If they are of another run, "
                "give the "
                "right file, and this one as structure=."
            )
            return {key: companion}
    raise InputError(
        f"{path} holds neither forces nor force constants, and none of its run were found beside "
        "it; give their file, and this one as structure=."
    )


def _read(job: Job) -> Material:
    name, options, files = plain_name(job.path), dict(job.options), dict[str, Any]()
    path = (
        job.path
        if re.search(r"\.ya?ml$", name) or _is_yaml(head(job.path))
        else job.given_file("*.yaml", "*.yml")
    )
    if path != job.path:
        kind = "force_sets" if "force_sets" in name else "force_constants"
        files["forces" if name.startswith("forces_fc") else kind] = job.path
        if path is None and job.structure is None:
            path = _yaml_beside(job, name.startswith(("fc2", "forces_fc")))
    data = None if path is None else read_yaml(path)
    if "forces" in files and "phono3py" not in (data or {}):
        raise InputError(
            f"{job.path} does not say which cell it is for; give phono3py's YAML file as "
            "structure=."
        )
    if path is None or data is None:
        if "supercell" not in options and (large := job.companion("sposcar")):
            small = job.structure or job.companion(*tagged(job.path, "poscar"), *_CELLS)
            cells = [read_structure(cell).cell for cell in (small or large, large)]
            options["supercell"] = np.linalg.solve(cells[0].T, cells[1].T).round().astype(int)
        unit = job.structure or (
            "supercell" in options and job.companion(*tagged(job.path, "poscar"), *_CELLS)
        )
        if not isinstance(unit, str | PathLike) or "supercell" not in options:
            raise InputError(
                f"{job.path} does not say which cell it is for; give phonopy's YAML file as "
                "structure=, or the file of the unit cell and supercell=."
            )
        files["unitcell"], job.structure = job.using(unit), None
        if "calculator" not in options:
            job.assumed.append(
                "No file names the calculator; VASP's units were assumed. If not, give calculator=."
            )
    else:
        try:
            data = _harmonic_part(job, path, data, files) if "phono3py" in data else data
            holds = _holds_forces(data)
        except (KeyError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{path} is cut or damaged: {error!r}.") from None
        if not (files or holds):
            files = _data_beside(job, path)
    try:
        crystal, lattice = load_phonopy(data, options | files | {"born": _born(job, data)})
    except InputError as error:
        raise InputError(f"{job.path}: {error}") from None
    job.units = "those of the calculator"
    return crystal.in_cell(lattice)


def _born(job: Job, data: dict[str, Any] | None) -> Path | Literal[False] | None:
    """Return their file, None for those in the YAML file, or False. The order is phonopy's."""
    if job.born is None and (data or {}).keys() & set(_CHARGES) and job.takes_own_charges():
        return None
    given, path = job.born, job.born_file(*tagged(job.path, "born"), "born")
    if path and not given and _tag(job.path) and plain_name(path) == "born":
        job.assumed.append(
            f"The Born charges were taken from {path.name}. If they are of another run, give born=."
        )
    return path or False


def _is_yaml(text: str) -> bool:
    return bool(re.search(r"^(phono3?py|unit_cell|supercell_matrix):", text, re.MULTILINE))


FORMAT = Format(
    "phonopy",
    _read,
    lambda name, text: (
        _is_yaml(text)
        or (
            name.startswith(("force_sets", "force_constants", "fc2", "forces_fc"))
            and not name.endswith((".npy", ".npz", ".txt", ".csv"))
        )
        or name.endswith(".hdf5")
    ),
    ("supercell", "primitive", "calculator", "symprec"),
    ("phono3py",),
)
