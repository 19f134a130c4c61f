"""Finds and recognises the file of third-order constants that goes with a harmonic one."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.deferred import Deferred
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.third_order import on_cell
from atomistic.formats import alamode, phono3py, shengbte, tdep
from atomistic.formats.base import Job, head, plain_name
from atomistic.formats.phonopy import tagged
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import largest
from junction.reading.quantities import quantity
from junction.reading.text import existing_file, read_lines
from junction.runtime import checks

_HARMONIC_FILES = {
    r"force_constants_3rd": ("force_constants_2nd*", "espresso.ifc2", "force_constants"),
    r"fc3.*\.hdf5": ("fc2.hdf5", "fc2*.hdf5"),
    r".*forceconstant_thirdorder": ("infile.forceconstant", "outfile.forceconstant"),
}


def harmonic_file(path: Path) -> Path | None:
    """If ``path`` holds third order alone, return the harmonic file beside it."""
    for pattern, names in _HARMONIC_FILES.items():
        if re.match(pattern, plain_name(path)):
            twin = path.with_name(path.name.replace("_thirdorder", ""))
            if (
                companion := twin
                if twin != path and twin.is_file()
                else Job(path).companion(*names)
            ):
                return companion
            raise InputError(
                f"{path} holds third order alone, and no {names[0].strip('*')} lies beside it; "
                "give the harmonic file, and this one as third_order=."
            )
    return None


def with_third_order(crystal: Any, job: Job, kind: str, given: Any, cutoff: object) -> Any:
    """A file that was ``given`` is read now, and one that was only found when it is needed."""
    reach = None
    if cutoff is not None:
        name = "third_order_cutoff"
        reach = checks.positive(name, quantity(name, cutoff, "length", True))
        if given is False or not (given := given or _companion(job, kind)):
            raise InputError(phono3py.NEEDS_RANDOM_DISPLACEMENTS)
    if given is False or not (given or isinstance(crystal, Crystal)):
        return crystal
    if not isinstance(crystal, Crystal):
        raise InputError(f"third_order is given, but {job.path} holds a molecule; leave it out.")
    if given:
        read = _reading(existing_file(given), job, crystal, reach)
        job.using(given)
        return replace(crystal, cubic=Deferred.known(_checked(read.value, crystal, given)))
    with suppress(InputError):  # an unclear folder is no obstacle to harmonic work
        if path := _companion(replace(job, files=list(job.files)), kind):
            return replace(
                crystal, cubic=Deferred(_checked, _reading(path, job, crystal), crystal, path)
            )
    return crystal


def _companion(job: Job, kind: str) -> Path | None:
    def holds(path: Path, text: str) -> bool:
        return any(text in line for line in read_lines(path))

    if kind == "alamode":
        return job.path if holds(job.path, "<ANHARM3>") else None
    if kind == "tdep":
        return job.companion(f"{plain_name(job.path)}_thirdorder")
    if description := _description(job):
        names = "fc3.hdf5", "forces_fc3"
        if plain_name(job.path).startswith("forces_fc3"):
            return job.path
        with_forces = re.search(
            r"^(displacement_pairs|dataset|displacements):\n(?:[ -].*\n)*? .*forces?:",
            "\n".join(read_lines(description)),
            re.MULTILINE,
        )
        tagged_file = tagged(description, *names)
        return job.companion(*tagged_file, *names[: 2 - bool(with_forces)]) or (
            description if with_forces else None
        )
    return (
        job.companion("force_constants_3rd")
        if kind in ("shengbte", "espresso", "phonopy")
        else None
    )


def _description(job: Job) -> Path | None:
    """Return phono3py's YAML file, if one was read."""
    return next((file for file in job.files if re.match(r"\s*phono3py:", head(file))), None)


def _reading(path: Path, job: Job, crystal: Crystal, cutoff: float | None = None) -> Deferred:
    path, search = path.absolute(), Job(path.absolute())
    name, text = plain_name(path), head(path)

    def used(*patterns: str) -> Path | None:
        known = (file for file in job.files for p in patterns if Path(plain_name(file)).match(p))
        return (
            companion := next(known, None) or search.companion(*patterns)
        ) and companion.absolute()

    if re.match(r"\s*phono3py:", text):
        return Deferred(phono3py.read_third_order, path, path, cutoff)
    if name.endswith(".hdf5") or name.startswith("forces_fc3") or text.startswith("# File"):
        description = _description(job) or used(
            "phono3py_disp.yaml", "phono3py.yaml", "phono3py*.yaml"
        )
        return Deferred(
            phono3py.read_third_order,
            path,
            _needed(path, description, "phono3py's YAML file").absolute(),
            cutoff,
        )
    if cutoff is not None:
        raise InputError(phono3py.NEEDS_RANDOM_DISPLACEMENTS)
    if alamode.FORMAT.recognises(name, text):
        return Deferred(alamode.read_third_order, path)
    if "thirdorder" in name or "How many triplets" in text:
        return Deferred(
            tdep.read_third_order, path, _needed(path, used("*ucposcar*"), "infile.ucposcar")
        )
    if re.match(r"\s*\d+\s+\d+\s*\n", text):
        return Deferred(shengbte.read_third_order, path, used("control", "poscar"), crystal.atoms)
    raise InputError(
        f"third_order is {path}, which is no third-order file of phono3py, ShengBTE, ALAMODE or "
        "TDEP."
    )


def _needed(path: Path, companion: Path | None, name: str) -> Path:
    if companion is None:
        raise InputError(f"{path} does not say which cell it is for; put {name} beside it.")
    return companion


def _checked(constants: ForceConstants, crystal: Crystal, path: Path) -> ForceConstants:
    """Warn of what suggests damage, wrong units, or atoms in other cells than in the file's run."""
    try:
        cubic, harmonic = on_cell(constants, crystal.atoms), crystal.constants
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    reaches, strongest = [], []
    for tensor, share in ((cubic, 0.5), (harmonic, 0.1)):
        norms = np.linalg.norm(tensor.values.reshape(len(tensor.values), -1), axis=1)
        strongest.append(largest(norms[tensor.spans > 0]))
        reaches.append(largest(tensor.spans[norms >= share * strongest[-1]]))
    if reaches[0] > 1.2 * reaches[1]:
        raise InputError(
            f"{path}: its strongest constants span {reaches[0]:.3g} Å, and the harmonic ones only "
            f"{reaches[1]:.3g} Å. Its atoms were in other cells; give the unit cell of its run."
        )
    remarks = [
        f"its {name} by {error / (largest(cubic.values) or 1):.0%} of the largest constant"
        for name, error in (
            ("sum rule is off", largest(cubic.drift())),
            ("symmetry is off", cubic.asymmetry()),
        )
        if error > 0.05 * largest(cubic.values)
    ]
    if not 0.5 < (ratio := strongest[0] / strongest[1]) < 40:
        remarks.append(
            f"its bonds change by {ratio:.2g} times their stiffness per Å, where 2 to 10 is usual"
        )
    for remark in remarks:
        warn(f"{path}: {remark}; check the file and its units.", ValidityWarning)
    return cubic
