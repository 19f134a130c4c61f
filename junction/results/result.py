"""What users get from a solver: the observables, and the ways to show and store them."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from junction import upward
from junction.errors import InputError, PhonofluxWarning, ignoring, warn
from junction.results.steady import Steady
from junction.results.tables import long_form, method_lines, result_columns, steady_tables
from junction.results.transient import Transient
from junction.runtime.display import Summarised, Summary
from junction.runtime.files import Location, csv_text, write_text

if TYPE_CHECKING:
    import pandas
    import xarray


class Result(Transient, Summarised):
    """ρ(t) of a junction, and the observables that follow from it, in the junction's units.

    Attributes
    ----------
    junction
        The one that was solved.
    method
        The one that was run; never ``"auto"``.
    times
        In fs in physical units; shape (times,).
    tol
        The error that was asked for.
    error_estimate
        Of the dimensionless ρ, relative to its largest entry; comparable with ``tol``.
    details
        How the method got there, such as its ``step``; and the absolute ``flow_error``,
        ``energy_error`` and ``momentum_error`` (of <p²>) in the last quarter of the run.
    series
        The stored arrays by name, time first. Read them through the methods. After a coupled start
        they are the changes since before t = 0, and without a drive the error refers to those.
    relative
        Whether this is the ``change`` of another result.
    past
        The stationary state before t = 0, where it is carried along instead of computed again.
    rerun
        How the method is run again for the heat and the work.

    See Also
    --------
    solve, load, State

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> result = pf.solve(dimer, [0, 10])
    >>> gained = result.change.energy()[-1]
    >>> bool(np.isclose(gained, result.energy()[-1] - result.energy()[0]))
    True
    """

    def to_xarray(self) -> "xarray.Dataset":
        """Return everything as a labelled dataset, the junction included."""
        dataset: xarray.Dataset = upward.call("Result.to_xarray", self)
        return dataset

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the columns of the CSV file, with one row for each time."""
        return _dataframe(result_columns(self))

    def save(self, path: Location) -> None:
        """Write a ``.csv`` table or ``.xyz`` frames; any other name gets NetCDF, for ``load``.

        NetCDF holds the whole result, also of ``change``; read ``load(path).change`` for that.

        Parameters
        ----------
        path
            The file to write.
        """
        if Path(path).suffix.lower() == ".xyz":
            upward.call("Result.save as xyz", self, path)
        else:
            _save(self, path, result_columns)
        if self.relative and Path(path).suffix.lower() not in (".csv", ".xyz"):
            warn(f"{path} holds the whole result; read load(path).change for the changes.")

    def plot(self, ax: Any = None) -> Any:
        """Draw the energy and the currents, and return the figure.

        Given matplotlib axes, draw the currents into them, and return them. A list of axes gets
        one panel each.

        Parameters
        ----------
        ax
            Matplotlib axes, or a list of them. By default a new figure is made.
        """
        return upward.call("Result.plot", self, ax)

    def summary(self) -> Summary:
        with ignoring(PhonofluxWarning):
            columns = list(result_columns(self).items())[1:]
            values = {
                "quantity": [name for name, _ in columns],
                **{f"t = {self.times[n]:g}": [column[n] for _, column in columns] for n in (0, -1)},
            }
        title = f"Result at {self.times.size} times, for {self.junction.size} coordinates"
        return Summary([title, *method_lines(self)], [values])


class SteadyState(Steady, Summarised):
    """The observables of a ``Result`` at t → ∞, without the time axis.

    One that does not exist raises ``NoSteadyStateError``. Lead currents always exist.

    Parameters
    ----------
    junction
        The one that was solved.
    method
        The one that was run.
    parts
        The dimensionless integrals from which the observables follow.
    """

    def to_xarray(self) -> "xarray.Dataset":
        """Return everything as a labelled dataset, the junction included."""
        dataset: xarray.Dataset = upward.call("SteadyState.to_xarray", self)
        return dataset

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return one row for each number: its quantity, its place, its value and its unit."""
        return _dataframe(long_form(steady_tables(self)))

    def save(self, path: Location) -> None:
        """Write ``to_dataframe`` as ``.csv``; any other name gets NetCDF, for ``load``.

        Parameters
        ----------
        path
            The file to write.
        """
        if Path(path).suffix.lower() == ".xyz":
            raise InputError(
                f"Cannot write {path}: a steady state has no frames; write .csv or .nc."
            )
        _save(self, path, lambda state: long_form(steady_tables(state)))

    def summary(self) -> Summary:
        title = (
            f"Steady state by {self.method!r}, with an error estimate of {self.error_estimate:.1e}"
        )
        with ignoring(PhonofluxWarning):
            return Summary([title], list(steady_tables(self).values())[:2])


def _dataframe(columns: dict[str, Any]) -> Any:
    import pandas

    return pandas.DataFrame(columns)


def _save(result: Result | SteadyState, path: Location, columns: Callable[[Any], Any]) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_text(path, csv_text(columns(result)))
    else:
        upward.call("Result.save", result.to_xarray(), path)
