"""The folder of finished points, from which a sweep resumes."""

import hashlib
from pathlib import Path

import xarray as xr

from comparison.sweeps.points import Point
from junction.errors import InputError
from junction.storage.code import code_digest
from junction.storage.description import fingerprint, holds_python_function
from junction.storage.netcdf import read_dataset

_REVISION = "0.1.0"
"""Part of every key. It changes only when stored points must no longer be used."""


def place_of(folder: Path | None, point: Point) -> Path | None:
    """A point is filed under everything that it depends on, so a changed case never finds it."""
    if folder is None or holds_python_function(point.junction):
        return None
    try:
        method = (
            point.method
            if isinstance(point.method, str)
            else point.method.fingerprint(point.junction)
        )
    except InputError:  # the point will fail for the same reason
        return None
    if method is None:
        return None
    settings = (
        point.quantities,
        method,
        point.tol,
        point.step,
        _REVISION,
        *filter(None, [point.period, point.options]),
    )
    if point.own:
        if (code := code_digest(point.own)) is None:
            return None
        settings += (code,)
    if point.junction.structure and {"current", "current_change"} & set(point.quantities):
        settings += ("pair form",)  # points without this mark hold the paper's form
    digest = hashlib.sha256(f"{fingerprint(point.junction)} {settings!r}".encode())
    digest.update(b"" if point.times is None else point.times.tobytes())
    return folder / f"{digest.hexdigest()[:32]}.nc"


def stored_at(path: Path) -> xr.Dataset | None:
    try:
        dataset = read_dataset(path)
    except InputError:  # missing or damaged: compute it again
        return None
    return dataset.drop_attrs(deep=False)
