"""Draws whatever a NetCDF file of phonoflux holds."""

from collections.abc import Sequence

from figures.atom_plots import plot_currents
from figures.plots import plot_result, plot_sweep
from junction.files import Location
from junction.result_file import read_dataset, result_in


def plot_saved(source: Location, picture: Location, times: Sequence[float] = ()) -> None:
    """Draw a sweep or a result; with ``times``, the result's atoms and their currents."""
    dataset = read_dataset(source)
    if dataset.attrs.get("content") == "sweep" and not times:
        plot_sweep(dataset, picture)
    elif times:
        plot_currents(result_in(dataset, source), times, picture)
    else:
        plot_result(result_in(dataset, source), picture)
