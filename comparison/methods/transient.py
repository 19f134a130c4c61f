"""The transient by any method."""

from collections.abc import Collection

from numpy.typing import ArrayLike

from comparison.methods.table import METHODS
from junction.results.plane import TwoTimeResult
from junction.results.result import Result
from junction.runtime.files import Location
from junction.solving.method import Method
from junction.solving.running import plane_with, solve_with
from junction.solving.workload import SAMPLES
from junction.system import Junction


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str | Method = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    keep: Collection[str] = ("rho",),
    checkpoint: Location | None = None,
    evaluation: str = "auto",
    memory: float | str | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Result:
    """Return ρ(t) of a junction from its start at t = 0.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Any increasing times of 0 or more. They are not the solver's grid.
    method
        Exact: ``"full"``, ``"multipole"``, ``"one-time"``, ``"sparse"``, or ``"auto"`` for the
        cheapest of them. ``"sparse"`` needs a coupled start, and gives no ρ.
        Wide-band: ``"wb"``, ``"wb-1"``, ``"wb-2"``, ``"analytic"``, ``"analytic-slip"``.
        Anharmonic: ``"hartree"``, ``"second-born"``, ``"langevin"``.
        Your own: a ``Variant``, a ``SelfEnergy``, any other ``Method``, or a function of the
        junction and the times that returns ρ or a ``Result``.
    tol
        The error of ρ relative to its largest entry. A miss gives an ``AccuracyWarning``.
    step
        Fixes the step of a two-time method, in place of ``tol``.
    keep
        What to hold in place of all of ρ: ``"energies"``, ``"currents"``, ``"temperatures"``,
        ``"commutators"``, ``"modes"``. ``"heat"`` adds the heats and the work, as in
        ``["rho", "heat"]``.
    checkpoint
        A file in which a two-time or sparse run saves itself, and from which it continues.
    evaluation
        For ``"analytic"``: ``"closed-form"``, ``"quadrature"`` or ``"auto"``.
    memory
        For ``"second-born"`` or a ``SelfEnergy``: the time after which its kernel is cut.
    samples, seed
        For ``"langevin"``: how many orbits, and which random numbers.

    Returns
    -------
    Result
        The observables at each time, in the junction's units.

    See Also
    --------
    compare, two_time, steady_state, Result, Method

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> result = pf.solve(dimer, np.linspace(0, 30, 301))
    >>> result.converged, result.current(0, 1).shape
    (True, (301,))
    """
    return solve_with(
        METHODS,
        junction,
        times,
        method,
        tol,
        step,
        keep,
        checkpoint,
        evaluation,
        memory=memory,
        samples=samples,
        seed=seed,
    )


def two_time(
    junction: Junction,
    times: ArrayLike,
    method: str | Method = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    memory: float | str | None = None,
    second_times: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
) -> TwoTimeResult:
    """Return D^<, D^> and D^R at every pair of ``times``. The arguments are those of ``solve``.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    method
        "full", a wide-band variant, "hartree", "second-born", or your own ``Variant`` or
        ``SelfEnergy``.
    tol
        The relative error to reach.
    step
        Fixes the time step of a two-time method. By default it is chosen to meet ``tol``.
    memory
        The time after which the kernel of "second-born" or of a ``SelfEnergy`` is cut.
    second_times
        The values of t', if they are not the ``times``.
    coordinates
        The n coordinates whose displacements and momenta are wanted. By default all are.

    Returns
    -------
    TwoTimeResult
        Each Green's function has the shape (times, second times, 2n, 2n), and is mass-weighted
        with ħ = 1.

    See Also
    --------
    solve, TwoTimeResult

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> pf.two_time(dimer, [0, 1, 2]).lesser.shape
    (3, 3, 4, 4)
    >>> pf.two_time(dimer, [0, 1, 2], second_times=[0.5], coordinates=[0]).lesser.shape
    (3, 1, 2, 2)
    """
    return plane_with(
        METHODS, junction, times, method, tol, step, memory, second_times, coordinates
    )
