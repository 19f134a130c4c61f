"""A bare Hessian as text, ``.npy`` or ``.npz``, such as DFTB+'s ``hessian.out``."""

import glob

from atomistic.constants.hessians import read_hessian
from atomistic.formats.base import Format, Job, Material, plain_name
from junction.errors import InputError
from junction.numerics.matrices.sparse import dense
from junction.runtime.limits import require_center_fits
from junction.units import HESSIAN_UNITS


def _read(job: Job) -> Material:
    units = job.options.get("units")
    if units is None and plain_name(job.path) == "hessian.out":
        units = "hartree/bohr^2"
        job.assumed.append("The file names no units; DFTB+'s hartree/bohr² were assumed.")
    if units is None:
        raise InputError(
            f"{job.path} is in no format that is recognised. If it is a bare Hessian, give units= "
            f"as one of {', '.join(HESSIAN_UNITS)}; if LAMMPS wrote it, give format='lammps'."
        )
    matrix, job.units = read_hessian(job.path, units), units
    require_center_fits(matrix.shape[0], "Reading a Hessian as a molecule or a crystal")
    matrix = dense(matrix)
    atoms = job.atoms(
        f"{glob.escape(job.path.stem)}.xyz", "geo_end.gen", "*.gen", "*.xyz", "poscar"
    )
    if len(matrix) != 3 * len(atoms):
        raise InputError(
            f"{job.path} holds the Hessian of {len(matrix) // 3} atoms, but the structure has "
            f"{len(atoms)}; it is cut, or of another structure."
        )
    return job.from_matrix(atoms, matrix)


FORMAT = Format("plain", _read, lambda *_: True, ("units",), ("dftb+", "dftbplus", "text", "numpy"))
