"""Studies that go past the paper: cost, switching, pumping, length and range of validity."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analytic.transport import conductance
from comparison.methods import METHODS
from comparison.sweeps import sweep
from comparison.transient import solve
from junction import checks
from junction.arrays import Array, largest
from junction.chains import random_masses, spring_chain, with_probes
from junction.errors import AccuracyWarning
from junction.observables import dimensionless
from junction.progress import track
from junction.protocols import Drive, Sine, SmoothStep
from junction.result import Result
from junction.system import Junction


def cost_study(
    junction: Junction, times: ArrayLike, tolerances: Sequence[float] = (1e-3, 1e-5, 1e-7, 1e-9)
) -> dict[str, Array]:
    """Return for each method the rows (tol, run time, error of ρ against the exact solution).

    The error of a wide-band method is that of its model, so it is run at the first two only.
    Each method is measured against another one, which is good to about 1e-13.
    """
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        references = {
            name: dimensionless(solve(junction, times, name, 1e-11).rho, junction.frequency_scale)
            for name in ("one-time", "full")
        }
    table = {}
    for name, method in METHODS.items():
        rows, exact = [], references["full" if name == "one-time" else "one-time"]
        for tol in track(tolerances if method.exact else tolerances[:2], name):
            began = time.perf_counter()
            result = solve(junction, times, name, tol)
            seconds = time.perf_counter() - began
            gap = largest(dimensionless(result.rho, junction.frequency_scale) - exact)
            rows.append((tol, seconds, gap / largest(exact)))
        table[name] = np.array(rows)
    return table


def switching_study(
    durations: Sequence[float] = (0, 1, 2.5, 5, 10),
    end: float = 40.0,
    points: int = 801,
    **chain: Any,
) -> dict[float, Result]:
    """Switch both contacts by 1 − e^{−(t/duration)²}; a duration of 0 is the sudden coupling.

    The default chain is that of figure 6(a), with a small difference of temperature.
    """
    junction = spring_chain(**{"sites": 4, "t_left": 1.1, "t_right": 1.0, **chain})
    times = np.linspace(0, end, points)
    return {
        duration: solve(
            junction.with_leads(switch=SmoothStep(duration) if duration else None), times
        )
        for duration in durations
    }


@dataclass(frozen=True, eq=False)
class PumpStudy:
    """Half the difference of the two lead currents: the flow from left to right.

    ``flows`` has it for each phase at ``times``, and ``mean_flows`` over the last period.
    """

    phases: Array
    times: Array
    flows: Array
    mean_flows: Array


def pump_study(
    phases: ArrayLike = (-np.pi / 2, np.pi / 2),
    amplitude: float = 0.3,
    frequency: float = 0.7,
    periods: int = 10,
    temperature: float = 1.0,
    **chain: Any,
) -> PumpStudy:
    """Modulate the end sites of a chain between equally warm leads, the right one out of phase."""
    junction = spring_chain(t_left=temperature, t_right=temperature, **chain)
    left, right = (amplitude * np.diag(row) for row in np.eye(junction.size)[[0, -1]])
    samples, shifts = 48, checks.array("phases", phases).ravel()
    times = np.arange(samples * periods + 1) * 2 * np.pi / frequency / samples
    flows = []
    for phase in track(shifts, "phases"):
        drive = Drive((left, Sine(frequency)), (right, Sine(frequency, phase)))
        result = solve(junction.replace(drive=drive), times, tol=1e-5)
        flows.append((result.lead_current(0) - result.lead_current(1)) / 2)
    return PumpStudy(shifts, times, np.array(flows), np.mean(np.array(flows)[:, -samples:], axis=1))


@dataclass(frozen=True, eq=False)
class LengthStudy:
    """Conductance against length for ``"clean"``, ``"disordered"`` and ``"probes"``."""

    lengths: Array
    conductances: dict[str, Array]

    def exponent(self, kind: str) -> float:
        """Return α of G ∝ N^α, fitted to the three longest chains."""
        logarithms = np.log(self.lengths[-3:]), np.log(self.conductances[kind][-3:])
        return float(np.polyfit(*logarithms, 1)[0])


def length_study(
    lengths: Sequence[int] = (4, 8, 16, 32, 64, 128, 256),
    temperature: float = 2.0,
    spread: float = 0.8,
    samples: int = 12,
    probe_coupling: float = 2.0,
) -> LengthStudy:
    """Lengthen the perfect chain: as it is, with random masses (averaged), and with probes."""
    found: dict[str, list[float]] = {"clean": [], "disordered": [], "probes": []}
    for sites in track(lengths, "lengths"):
        clean = spring_chain(sites, 1.0, 1.0, t_left=temperature, t_right=temperature)
        chains = {
            "clean": [clean],
            "disordered": [
                clean.replace(masses=random_masses(sites, spread, seed)) for seed in range(samples)
            ],
            "probes": [with_probes(clean, probe_coupling)],
        }
        for kind, members in chains.items():
            found[kind].append(
                float(np.mean([conductance(c, temperature, tol=1e-3) for c in members]))
            )
    return LengthStudy(
        np.array(lengths), {kind: np.array(values) for kind, values in found.items()}
    )


def error_map_study(
    k_centers: ArrayLike,
    k_couplings: ArrayLike,
    methods: Sequence[str] = ("wb", "wb-1", "wb-2", "analytic"),
    sites: int = 2,
    end: float = 30.0,
    **options: Any,
) -> xr.Dataset:
    """Return each method's rms error of the middle current, relative to the exact rms.

    Unstable chains hold NaN. Further keywords go to ``sweep``.
    """
    grid: dict[str, Any] = {"k_center": k_centers, "k_coupling": k_couplings}
    times = np.linspace(0, end, 151)

    def currents(method: str) -> xr.DataArray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*The junction is unstable")
            chain = partial(spring_chain, sites)
            return sweep(chain, grid, ["current"], method=method, tol=1e-3, times=times, **options)[
                "current"
            ]

    exact = currents("multipole")
    size = (exact**2).mean("time", skipna=False)
    return xr.Dataset(
        {
            m: (((currents(m) - exact) ** 2).mean("time", skipna=False) / size) ** 0.5
            for m in methods
        }
    )
