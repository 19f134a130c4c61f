"""The conductance with and without scattering."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from atomistic.constants.source import in_unit
from atomistic.interfaces.inelastic.convergence import Task, converged, usual_cost
from atomistic.interfaces.inelastic.region import Region
from atomistic.interfaces.waves import WaveRunner
from junction.errors import warn_if_missed
from junction.leads import bose
from junction.numerics.arrays import Array, largest
from junction.runtime.display import Summarised, Summary
from junction.runtime.limits import Cost
from junction.units import PHYSICAL

LINEAR = 0.01
"""A conductance is the current between temperatures that differ by this share."""


@dataclass(frozen=True, eq=False, repr=False)
class InelasticReport(Summarised):
    """An interface with three-phonon scattering near its plane; conductances are in ``unit``.

    Attributes
    ----------
    temperatures
        In K. For a heat flux it is the mean of the two, and the values are flux per difference.
    elastic, inelastic
        The conductance without and with scattering. The latter includes the resistance of the
        scattering cells themselves, and so depends on their number.
    errors
        Of ``inelastic``, from the sum over waves, the grids and the iteration.
    mismatch
        The difference of the two leads' currents, relative to their mean.
    spectra
        For each temperature: the frequencies in THz; then the conductance per THz without
        scattering, out of the left lead, and into the right one. What scattering
        changes in them is from the last grid, and only its sum is converged.
    meshes
        The transverse waves of that grid.
    by_cells
        From the command: the conductance with 1, 2, ... cells on each side.
    """

    unit: str
    temperatures: Array
    elastic: Array
    inelastic: Array
    errors: Array
    mismatch: Array
    spectra: tuple[Array, ...]
    meshes: tuple[str, ...]
    notes: tuple[str, ...] = ()
    by_cells: tuple[Array, ...] = ()

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return tidy tables by name: conductance and spectrum."""
        unit, spectra = f" ({self.unit})", np.hstack(self.spectra)
        names = (f"{name} ({self.unit} per THz)" for name in ("elastic", "left", "right"))
        return {
            "conductance": {
                "temperature (K)": self.temperatures,
                "elastic" + unit: self.elastic,
                "inelastic" + unit: self.inelastic,
                "error" + unit: self.errors,
                "mismatch": self.mismatch,
            },
            "spectrum": {
                "temperature (K)": self.temperatures.repeat(
                    [spectrum.shape[1] for spectrum in self.spectra]
                ),
                **dict(zip(["frequency (THz)", *names], spectra, strict=True)),
            },
        }

    def summary(self) -> Summary:
        grids = {
            "waves": self.meshes,
            "frequencies": [spectrum.shape[1] for spectrum in self.spectra],
        }
        caveat = "The result includes those cells' own resistance, and depends on their number."
        caveat += " Quote it with that number, where more cells no longer raise it."
        by_cells = {
            "cells": range(len(self.by_cells) + 1),
            **{
                f"at {kelvin:g} K ({self.unit})": values
                for kelvin, *values in zip(
                    self.temperatures, self.elastic, *self.by_cells, strict=True
                )
            },
        }
        tables = [self.tables()["conductance"] | grids, *[by_cells] * bool(self.by_cells)]
        return Summary([*self.notes, caveat], tables)


def with_scattering(
    region: Region,
    runner: WaveRunner,
    kelvin: Array,
    elastic: tuple[Array, Array],
    transmission: Callable[[Array], Array],
    scale: tuple[float, str],
    tol: float,
) -> InelasticReport:
    """Add to the ``elastic`` conductances and their errors what scattering changes on one grid.

    ``kelvin`` has the left and right temperatures as rows. ``scale`` is the conductance of one cell
    per unit of the model, and its name. ``transmission`` gives the elastic one between bounds.
    """
    (values, errors), (factor, unit), tasks = elastic, scale, {}
    for number, (left, right) in enumerate((kelvin / PHYSICAL.temperature).tolist()):
        if values[number] > 0:
            key = runner.key("inelastic", region.fingerprint, left, right, tol)
            allowed = max(tol * values[number] - errors[number], tol * values[number] / 4)
            limit = allowed * abs(left - right) / factor
            tasks[key] = Task(
                region, left, right, limit, runner.threads, runner.store, f"{key}.unfinished"
            )
    if tasks:
        each = usual_cost(region)
        Cost(len(tasks) * each.seconds, each.memory).announce(
            f"Scattering among {len(region.constants.atoms)} atoms, on its first three grids,",
            "Fewer cells or temperatures cost less. Each further grid doubles the memory.",
        )
    answers = iter(runner.stored(converged, tasks, "temperatures"))
    gains, further, mismatch = np.zeros((3, len(values)))
    spectra, meshes = [np.zeros((4, 0))] * len(values), ["none"] * len(values)
    for number in np.flatnonzero(values > 0).tolist():
        answer, per = (
            next(answers),
            factor * PHYSICAL.temperature / (kelvin[number, 0] - kelvin[number, 1]),
        )
        gains[number], further[number] = per * answer["gain"], abs(per * answer["error"])
        mismatch[number] = abs(per * answer["mismatch"] / (values[number] + gains[number]))
        omega, ends = answer["omega"], kelvin[number] / PHYSICAL.temperature
        # As for the totals, the grid gives only the change; its own elastic part is rough.
        smooth = transmission(np.append(omega - omega[0] / 2, omega[-1] + omega[0] / 2))
        flows = smooth * omega * bose.occupation_difference(omega, *ends) / (2 * np.pi)
        flows, terahertz = (
            flows + answer["spectra"] - answer["spectra"][0],
            in_unit(omega**2, "THz"),
        )
        spectra[number] = np.vstack([terahertz, per * flows * omega / terahertz])
        meshes[number] = "×".join(map(str, answer["mesh"][: len(region.slab.across)])) or "1"
    report = InelasticReport(
        unit,
        kelvin.mean(axis=1),
        values,
        values + gains,
        errors + further,
        mismatch,
        tuple(spectra),
        tuple(meshes),
        region.report,
    )
    error = largest(report.errors / (values + 1e-300))
    cause = "Finer grids would exceed the limits of memory or time."
    warn_if_missed("The inelastic conductance", error, tol, cause)
    return report
