"""The files of phonopy and phono3py: a YAML file, or forces or force constants beside one."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

from junction.errors import InputError
from junction.materials.crystal import Crystal
from junction.materials.formats.base import Format, Job, Material, head, plain_name
from junction.materials.lattice import blocks_of_supercell
from junction.materials.phonopy_files import load_phonopy, read_yaml
from junction.reading.program_output import Output

_DATA = {
    "force_sets": ("force_sets",),
    "force_constants": ("force_constants", "force_constants.hdf5", "fc2.hdf5"),
}
_YAMLS = ("phonopy_disp.yaml", "phonopy.yaml", "phono3py_disp.yaml", "phono3py.yaml")
_CELLS = ("poscar-unitcell", "poscar", "poscar*")


def _harmonic_part(
    job: Job, path: Path, data: dict[str, Any], files: dict[str, Any]
) -> dict[str, Any]:
    """Return phono3py's tables as phonopy's. The harmonic part may have a supercell of its own."""
    own = "phonon_supercell_matrix" in data
    tables: dict[str, Any] = {
        key: data[key]
        for key in ("physical_unit", "primitive_matrix", "unit_cell", "nac")
        if key in data
    }
    tables |= {
        "phonopy": data["phono3py"],
        "supercell_matrix": data["phonon_" * own + "supercell_matrix"],
    }
    if "phonon_" * own + "dataset" in data:
        return tables | {"dataset": data["phonon_" * own + "dataset"]}
    singles = (
        data.get("phonon_displacements" if own else "displacement_pairs")
        or data.get("displacements")
        or []
    )
    singles = [
        {key: one[key] for key in ("atom", "displacement", "forces") if key in one}
        for one in singles
    ]
    if not files and singles and "forces" not in singles[0]:
        if constants_file := job.beside("fc2.hdf5"):
            files["force_constants"] = constants_file
        elif forces_file := job.beside("forces_fc2" if own else "forces_fc3"):
            output, size = Output(forces_file), len(data["phonon_" * own + "supercell"]["points"])
            forces = output.numbers(
                0, len(output.lines), None, "the forces", lambda line: line.partition("#")[0]
            )
            if forces.size % (3 * size) or forces.size < 3 * size * len(singles):
                raise output.error(
                    len(output.lines), f"the forces do not fit the {size} atoms of {path.name}"
                )
            singles = [
                {**one, "forces": own.tolist()}
                for one, own in zip(singles, forces.reshape(-1, size, 3), strict=False)
            ]
    return tables | {"displacements": singles}


def _read(job: Job) -> Material:
    name, options, files = plain_name(job.path), dict(job.options), dict[str, Any]()
    path = (
        job.path
        if re.search(r"\.ya?ml$", name) or _is_yaml(head(job.path))
        else job.given_file("*.yaml", "*.yml")
    )
    if path != job.path:
        files["force_sets" if "force_sets" in name else "force_constants"] = job.path
        if path is None and job.structure is None:
            path = (
                job.beside(*_YAMLS[2 * name.startswith("fc2") :])
                or ("supercell" not in options and job.beside("phonopy_[!p]*.yaml"))
                or None
            )
    data = None
    if path is None:
        unit = job.structure or job.beside(*_CELLS)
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
        data = read_yaml(path)
        try:
            data = _harmonic_part(job, path, data, files) if "phono3py" in data else data
            holds = (
                "force_constants" in data
                or "forces" in (data.get("dataset") or {})
                or "forces" in (data.get("displacements") or [{}])[0]
            )
        except (KeyError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{path} is cut or damaged: {error!r}.") from None
        for key, names in _DATA.items():
            if not (files or holds) and (found := job.beside(*names, f"{names[0]}*")):
                files[key] = found
    try:
        atoms, large, origins, rows, lattice = load_phonopy(data, options | files)
    except InputError as error:
        raise InputError(f"{job.path}: {error}") from None
    job.units = "those of the calculator"
    return Crystal(atoms, *blocks_of_supercell(atoms, large, origins, rows)).in_cell(lattice)


def _is_yaml(text: str) -> bool:
    return bool(re.search(r"^(phono3?py|unit_cell|supercell_matrix):", text, re.MULTILINE))


FORMAT = Format(
    "phonopy",
    _read,
    lambda name, text: (
        _is_yaml(text)
        or (
            name.startswith(("force_sets", "force_constants", "fc2"))
            and not name.endswith((".npy", ".npz", ".txt", ".csv"))
        )
        or name.endswith(".hdf5")
    ),
    ("supercell", "primitive", "calculator", "symprec"),
    ("phono3py",),
)
