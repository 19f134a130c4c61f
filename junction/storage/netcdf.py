"""Results as xarray datasets and NetCDF files. ``docs/reference/files.md`` describes the format."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from junction.errors import InputError, NoSteadyStateError, PhonofluxWarning, ignoring
from junction.leads.kinds import LEAD_KINDS
from junction.leads.sampled import SampledSpectrum
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import is_sparse, upper_pairs
from junction.protocols import Pulse, Ramp, SmoothStep, Table
from junction.results.plane import TwoTimeResult
from junction.results.steady import Steady
from junction.results.tables import steady_tables
from junction.results.transient import Transient
from junction.runtime.files import Location, atomic
from junction.runtime.limits import require_unpacked_fits
from junction.states.series import KEEPABLE, STANDARD_ERROR, WHOLE_STANDARD_ERROR, Series
from junction.states.starts import StationaryStart
from junction.storage.description import can_be_rebuilt, describe
from junction.storage.steady_parts import add_parts
from junction.system import Junction
from junction.version import VERSION

FORMAT_VERSION = 7
"""The latest. Only a file that needs it is stamped with it, so older releases open the others."""

PLANE, COMPARISON = "two-time plane", "comparison"

# For each series: its name in the file, its axes after time, its unit, and what it is.
SERIES = {
    "rho": ("rho", ("row", "column"), None, "<phi_column phi_row> with phi = (u, p)"),
    "energies": ("site_energy", ("site",), "energy", "energy of each coordinate"),
    "modes": ("mode_energy", ("mode",), "energy", "energy of each normal mode of the center"),
    "currents": ("current", ("bond",), "power", "heat flow from bond_source to bond_target"),
    "atom_currents": ("atom_current", ("atom_pair",), "power", "the paper's flow between atoms"),
    "temperatures": ("momentum_square", ("site",), None, "<p^2> of each coordinate"),
    "commutators": ("commutator", ("site",), None, "<[u, p]> of each coordinate"),
    "lead_power": ("lead_power", ("lead",), "power", "work of each lead on the center per time"),
    "lead_current": ("lead_current", ("lead",), "power", "heat flow across each contact"),
    "contact_energy": ("contact_energy", ("site",), "energy", "share of the contacts' energy"),
    "contact_by_lead": ("lead_contact_energy", ("lead",), "energy", "energy of each contact"),
    "bare_contact": ("bare_contact_energy", ("lead",), "energy", "the same without its switch"),
    "lead_heat": ("lead_heat", ("lead",), "energy", "heat that has left each lead"),
    "work": ("work", (), "energy", "work of the kick, the drive, the force and the switches"),
    "entropy_flow": ("entropy_flow", ("lead",), None, "integral of dQ/T, in units of k_B"),
    "atom_uu": ("atom_uu", ("atom", "xyz", "other_xyz"), None, "each atom's block of <uu>"),
    "atom_pu": ("atom_pu", ("atom", "xyz", "other_xyz"), None, "each atom's block of <pu>"),
    "drive": ("drive", ("site", "other_site"), None, "change of the force constants"),
    "drive_power": ("drive_power", (), "power", "work of the drive per time"),
    "mean": ("mean", ("row",), None, "<phi>"),
    "potential": ("anharmonic_energy", ("term",), "energy", "<V> of each anharmonic term"),
    "stiffening": ("hartree_spring", ("term",), None, "<V''> of each anharmonic term"),
    "term_current": ("anharmonic_current", ("pair",), "power", "the terms' part of the current"),
    "energy": ("energy", (), "energy", "energy of the center"),
    "middle_current": ("current_middle", (), "power", "heat flow through the middle"),
}
FURTHER_SERIES = "contact_by_lead", "bare_contact", "lead_heat", "work", "entropy_flow"
"""A file lists these apart from the others, so that earlier releases still open it."""
SERIES |= {
    prefix + key: (f"{name}_standard_error", axes, unit, f"standard error of {name}")
    for key, (name, axes, unit, _) in SERIES.items()
    for prefix in (STANDARD_ERROR, WHOLE_STANDARD_ERROR)
}


def stamp(
    content: str, junction: Junction | None = None, series: Collection[str] = ()
) -> dict[str, Any]:
    """Return the attributes of every file of phonoflux, with the lowest format that serves."""
    version = 1 if junction is None else _lowest_version(junction, series)
    return {"content": content, "format_version": version, "phonoflux_version": VERSION}


def _lowest_version(junction: Junction, series: Collection[str]) -> int:
    later = (
        getattr(shape, "period", None) or (shape.amplitude, shape.offset) != (1, 0)
        for shape in junction.shapes
        if isinstance(shape, Ramp | SmoothStep | Pulse)
    )
    repeats = any(isinstance(shape, Table) and shape.period for shape in junction.shapes)
    if (
        junction.model.heated
        or any(lead.occupation for lead in junction.leads)
        or any(later)
        or repeats
    ):
        return 7
    spectra = [getattr(r.spectrum, "original", r.spectrum) for r in junction.model.reservoirs]
    if (
        junction.prepared
        or junction.force
        or any(isinstance(own, SampledSpectrum) for own in spectra)
    ):
        return 6
    only_rho = bool(series) and "lead_power" not in series
    if only_rho or not all(
        type(lead) in LEAD_KINDS.values() and can_be_rebuilt(lead) for lead in junction.leads
    ):
        return 5
    structure, coupled = junction.structure, junction.model.coupled
    matrices = (
        junction.force_constants,
        *(getattr(lead, "coupling", None) for lead in junction.leads),
    )
    found_leads = structure is not None and structure.layers is not None
    if any(map(is_sparse, matrices)) or found_leads or (coupled and "mean" in series):
        return 4
    if (structure and structure.cell is not None) or {"atom_uu", "atom_pu"} & set(series):
        return 3
    return 2 if coupled or junction.kick or junction.anharmonic or "mean" in series else 1


def to_dataset(result: Transient) -> xr.Dataset:
    """Return the result with its energies and currents spelled out, and its whole junction."""
    units = result.units
    physical = units.name == "physical"
    weighted = "mass-weighted, hbar = 1" + (", K in eV/(angstrom^2 u)" if physical else "")
    variables: dict[str, Any] = {}
    result = replace(
        result, relative=False, series=Series(result.series | result.known_integrals())
    )
    for key, suffix, values in _arrays(result):
        name, axes, unit, meaning = SERIES[key]
        name, meaning = name + suffix, meaning + ", less its value before t = 0" * bool(suffix)
        attributes = {"units": units.label(unit) if unit else weighted, "long_name": meaning}
        parts = {name: values}
        if np.iscomplexobj(values):  # NetCDF has no complex numbers
            parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
        variables.update({n: (("time", *axes), v, attributes) for n, v in parts.items() if v.size})
    if "site_energy" in variables:
        attributes = {"units": units.label("energy"), "long_name": "energy of the center"}
        variables["energy"] = ("time", result.energy(), attributes)

    case = _add_junction(result.junction, variables)
    # The state before t = 0 is slow to compute again, and that needs the leads' code.
    rebuilt = all(can_be_rebuilt(lead) and not lead.occupation for lead in result.junction.leads)
    kept = result.past is not None or (result.junction.sparse and result.exact) or not rebuilt
    if kept and isinstance(result.before, StationaryStart):
        case["before"] = add_parts(result.before.steady.parts, variables)
    coordinates: dict[str, Any] = {
        "time": ("time", result.times, {"units": units.label("time")}),
        "site": np.arange(result.junction.size, dtype=np.int32),
        "lead": np.arange(len(result.junction.leads), dtype=np.int32),
    }
    if {"current", "current_change"} & variables.keys():
        sources, targets = np.array(result.bonds, np.int32).T
        coordinates.update(bond_source=("bond", sources), bond_target=("bond", targets))
    if result.series.atom_currents is not None:
        sources, targets = upper_pairs(result.junction.model.matrix, 3).T.astype(np.int32)
        coordinates.update(atom_source=("atom_pair", sources), atom_target=("atom_pair", targets))
    facts = {
        **stamp("transient", result.junction, result.series),
        "unit_system": units.name,
        "method": result.method,
        "tol": result.tol,
        "error_estimate": result.error_estimate,
        "details": json.dumps(result.details),
        "series": " ".join(key for key in result.series if key not in FURTHER_SERIES),
        "further_series": " ".join(key for key in result.series if key in FURTHER_SERIES),
        **case,
    }
    return xr.Dataset(variables, coordinates, facts)


def stored_suffix(key: str, junction: Junction) -> str:
    """After a coupled start the series are changes, and their names in the file say so."""
    whole = key.startswith(("drive", "work", WHOLE_STANDARD_ERROR))
    return "_change" if junction.model.coupled and not whole else ""


def _arrays(result: Transient) -> list[tuple[str, str, Array]]:
    """Return what ``load`` needs and, as far as they exist, the whole observables."""
    derived = {
        name: result.stored(name)
        for name in ("energies", "currents")
        if result.series.rho is not None and result.holds(name)
    }
    arrays = []
    for key, values in {**derived, **result.series}.items():
        arrays.append((key, suffix := stored_suffix(key, result.junction), values))
        with ignoring(PhonofluxWarning), suppress(NoSteadyStateError):
            if suffix and key in KEEPABLE:
                arrays.append((key, "", result.group(key)))
            elif suffix and key.startswith("lead"):
                flows = map(getattr(result, key), range(values.shape[1]))
                arrays.append((key, "", np.column_stack(list(flows))))
    return arrays


def plane_dataset(plane: TwoTimeResult) -> xr.Dataset:
    """Return the dataset of the diagonal, with the plane beside it."""
    dataset = to_dataset(plane.diagonal)
    axes = "time", "second_time", "plane_row", "plane_column"
    meaning = "<phi_column(second_time) phi_row(time)>, less the means, with phi = (u, p)"
    attributes = {"units": "mass-weighted, hbar = 1", "long_name": meaning}
    dataset["correlation_real"] = axes, plane.correlation.real, attributes
    dataset["correlation_imag"] = axes, plane.correlation.imag, attributes
    return dataset.assign_coords(
        second_time=("second_time", plane.second_times, dataset["time"].attrs),
        coordinate=plane.coordinates.astype(np.int32),
    ).assign_attrs(content=PLANE)


def steady_dataset(state: Steady) -> xr.Dataset:
    """Return the tables of a steady state, the integrals behind them, and its whole junction."""
    variables: dict[str, Any] = {}
    for table, columns in steady_tables(state).items():
        for heading, values in columns.items():
            name, _, unit = heading.removesuffix(")").partition(" (")
            name = name if name == table[:-1] else f"{table[:-1]}_{name}"
            if len(values):
                variables[name] = (table[:-1], np.array(values), {"units": unit} if unit else {})
    facts = {
        **stamp("steady state", state.junction),
        "unit_system": state.units.name,
        "method": state.method,
        "error_estimate": state.error_estimate,
    }
    facts |= {
        "details": add_parts(state.parts, variables),
        **_add_junction(state.junction, variables),
    }
    return xr.Dataset(variables, attrs=facts)


def _add_junction(junction: Junction, variables: dict[str, Any]) -> dict[str, str]:
    """Put the junction's arrays among the variables, and return the attributes for the rest."""
    case, arrays = describe(junction)
    for name, values in arrays.items():
        axes = tuple(f"case_{name}_axis{axis}" for axis in range(values.ndim))
        variables[f"case_{name}"] = (
            axes,
            values,
            {"units": f"as given, in {junction.units} units"},
        )
    return {"case": case, "case_defaults": json.dumps(junction.derived)}


_LARGEST_FIXED = 2**30


def write_dataset(dataset: xr.Dataset, path: Location) -> None:
    """Write atomically, in the classic format that every NetCDF reader opens."""
    dataset, records = _without_long_integers(dataset), []
    if dataset.nbytes > _LARGEST_FIXED:
        # Only along a record axis may a variable exceed 2 GiB, and that axis must be its first.
        largest = max(dataset.data_vars.values(), key=lambda values: values.nbytes)
        fits = largest.nbytes / largest.shape[0] <= _LARGEST_FIXED
        records = [largest.dims[0 if fits else int(np.argmax(largest.shape))]]
        if any(records[0] in values.dims[1:] for values in dataset.variables.values()):
            dataset = dataset.transpose(*records, ...)
    with atomic(path) as draft:
        dataset.to_netcdf(draft, engine="scipy", format="NETCDF3_64BIT", unlimited_dims=records)


def _without_long_integers(dataset: xr.Dataset) -> xr.Dataset:
    """The format has no 64-bit integers. They become floats, or text if that would round them."""
    dataset = dataset.copy()
    for name, values in list(dataset.variables.items()):
        if (
            values.dtype.kind in "iu"
            and (size := np.abs(values.to_numpy().astype(float)).max(initial=0)) >= 2**31
        ):
            converted = values.to_numpy().astype(float if size < 2**53 else str)
            dataset[name] = (values.dims, converted, values.attrs)
    return dataset


def read_dataset(path: Location) -> xr.Dataset:
    """Read a file that phonoflux wrote, of any content."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}; check the name.")
    try:
        with Path(path).open("rb") as stream:
            classic = stream.read(3) == b"CDF"
            stream.seek(0)
            with xr.open_dataset(stream if classic else path, decode_times=False) as dataset:
                if not classic:  # the later formats can be packed
                    require_unpacked_fits(path, dataset.nbytes - Path(path).stat().st_size)
                dataset.load()
    except InputError:
        raise
    except Exception as error:  # the readers raise every kind of error on a damaged file
        raise InputError(
            f"{path} cannot be read as NetCDF; it is another kind of file, or it is damaged "
            f"({type(error).__name__}). Give a file written by 'phonoflux run -o FILE.nc'."
        ) from None
    if not isinstance(dataset.attrs.get("format_version"), int | np.integer):
        raise InputError(f"{path} was not written by phonoflux: it has no format_version.")
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {dataset.attrs['format_version']}, but this phonoflux reads up to "
            f"{FORMAT_VERSION}; upgrade it."
        )
    return dataset
