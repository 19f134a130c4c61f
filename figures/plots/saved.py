"""Draws whatever a NetCDF file of phonoflux holds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from figures.plots import style
from figures.plots.atoms import plot_currents
from figures.plots.film import FILM_SUFFIXES, write_film
from figures.plots.materials import plot_energies
from figures.plots.planes import show_plane
from figures.plots.results import plot_comparison, plot_result
from figures.plots.sweeps import plot_sweep
from junction.runtime.files import Location
from junction.storage.loading import load, plane_in, result_in
from junction.storage.netcdf import COMPARISON, PLANE, read_dataset


def plot_saved(
    source: Location, picture: Location, times: Sequence[float | str] = (), energies: bool = False
) -> None:
    """Draw what a file holds, or with ``times`` a result's atoms; a GIF or MP4 gets a film."""
    dataset = read_dataset(source)
    if Path(picture).suffix.lower() in FILM_SUFFIXES and not (times or energies):
        write_film(result_in(dataset, source), picture)
    elif energies:
        plot_energies(result_in(dataset, source), picture)
    elif dataset.attrs.get("content") == "sweep" and not times:
        plot_sweep(dataset, picture)
    elif dataset.attrs.get("content") == PLANE and not times:
        style.save(show_plane(plane_in(dataset, source), (0, 0), None, window=False), picture)
    elif dataset.attrs.get("content") == COMPARISON and not times:
        plot_comparison(load(source), picture)
    elif times:
        result = result_in(dataset, source)
        moments = np.unique(result.junction.quantities("--at", times, "time"))
        plot_currents(result, moments, picture)
    else:
        plot_result(result_in(dataset, source), picture)
