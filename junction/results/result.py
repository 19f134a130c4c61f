"""The result of every transient method: its observables, and the ways to store them."""

from typing import TYPE_CHECKING

from junction.results.transient import Transient
from junction.runtime.files import Location

if TYPE_CHECKING:
    import xarray


class Result(Transient):
    __doc__ = Transient.__doc__

    def to_xarray(self) -> "xarray.Dataset":
        """Return everything as a labelled dataset, the junction included."""
        from junction.results.netcdf import to_dataset

        return to_dataset(self)

    def save(self, path: Location) -> None:
        """Write a NetCDF file that ``load`` and xarray open. The write is atomic."""
        from junction.results.netcdf import write_dataset

        write_dataset(self.to_xarray(), path)
