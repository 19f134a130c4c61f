"""All that ``phonoflux interface`` shows, beside the limits that people compare with."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atomistic.constants.source import in_unit
from atomistic.interfaces.four_probe import four_probe
from atomistic.interfaces.inelastic.result import InelasticReport
from atomistic.interfaces.interface import Interface, kelvins
from atomistic.interfaces.mixing import MixedInterface
from atomistic.interfaces.modes import along_normal, branch_transmissions
from atomistic.interfaces.slab import Slab
from atomistic.interfaces.sums import Weights, capacities
from atomistic.interfaces.waves import counted_wave
from junction.errors import InputError, warn_if_missed
from junction.numerics.arrays import Array, largest
from junction.runtime.display import Summarised, Summary
from junction.runtime.progress import track
from junction.runtime.threads import single_threaded_blas
from junction.units import PHYSICAL

_BINS = 120
_DRAWN = 300
_COUNTING_ERROR = 1.5e-3  # of a ballistic limit, from the phases and bins in which it is counted
_WHICH = "The conductance refers to the incoming phonons; compare four_probe with a measurement."


@dataclass(frozen=True, eq=False, repr=False)
class InterfaceReport(Summarised):
    """The conductance against temperature; and at ``temperature``, by frequency and by wave.

    Attributes
    ----------
    curves
        ``conductance``, the ``ballistic_left`` and ``ballistic_right`` limits of each bulk, and the
        ``diffuse_mismatch`` model, at ``temperatures``.
    spectra
        The mean transmissions behind those four in bins around ``frequencies`` (THz).
    cumulative
        The conductance of all waves up to the end of each bin.
    waves, wave_conductances
        All transverse waves that were used, in 1/Å, and the conductance if all were like each.
    branches
        The part of the conductance that each branch of the left crystal carries, and its standard
        error, from a sample of the states.
    modes
        The waves of both crystals that run along the normal, with their transmissions.
    four_probe
        The ``four_probe`` conductance from those curves, and its ``four_probe_error``. That may
        exceed ``tol``; ``Interface.four_probe_conductance`` goes on until it does not.
    """

    unit: str
    temperatures: Array
    curves: dict[str, Array]
    errors: Array
    temperature: float
    frequencies: Array
    spectra: dict[str, Array]
    cumulative: Array
    waves: Array
    wave_conductances: Array
    work: str
    notes: tuple[str, ...] = ()
    branches: dict[str, Array] = field(default_factory=dict)
    modes: dict[str, Array] = field(default_factory=dict)
    four_probe: dict[str, Array] = field(default_factory=dict)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return tidy tables by name: conductance, spectrum, waves, branches and modes."""
        unit = f" ({self.unit})"
        return {
            "conductance": {
                "temperature (K)": self.temperatures,
                **{name + unit: curve for name, curve in self.curves.items()},
                "error" + unit: self.errors,
                **{name + unit: values for name, values in self.four_probe.items()},
            },
            "spectrum": {
                "frequency (THz)": self.frequencies,
                **self.spectra,
                "cumulative" + unit: self.cumulative,
            },
            "waves": {
                **{f"k_{n} (1/Å)": k for n, k in enumerate(self.waves.T)},
                "conductance" + unit: self.wave_conductances,
            },
            **({"branches": self.branches, "modes": self.modes} if self.branches else {}),
        }

    def summary(self) -> Summary:
        error = largest(self.errors / (self.curves["conductance"] + 1e-300))
        lines = [f"Conductance in {self.unit}, to {error:.1e}; {self.work}", *self.notes]
        lines += [_WHICH] * bool(self.four_probe)
        curves = {"conductance": self.curves["conductance"], **self.four_probe, **self.curves}
        tables = [{"temperature (K)": self.temperatures, **curves}]
        return Summary(lines, tables + [self.branches] * bool(self.branches))


def report_temperatures(temperatures: ArrayLike | None) -> Array:
    usual = [20, 30, 50, 75, 100, 150, 200, 300, 400, 600, 1000]
    kelvin = np.unique(kelvins("temperatures", usual if temperatures is None else temperatures))
    if not kelvin.size:
        raise InputError("temperatures is empty; give at least one.")
    return kelvin


def interface_report(
    interface: Interface | MixedInterface,
    temperatures: ArrayLike | None = None,
    tol: float = 1e-2,
    **where: Any,
) -> Any:
    """Return G(T) with its limits. The spectrum and the waves are those nearest to 300 K.

    Parameters
    ----------
    interface
        An ``Interface``. Of a mixed one, the report has only the curves against temperature.
    temperatures
        In K. By default there are eleven, from 20 to 1000.
    tol
        The relative error to reach.
    **where
        ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.
    """
    if isinstance(interface, MixedInterface):
        return mixed_report(interface, temperatures, tol, **where)
    kelvin = report_temperatures(temperatures)
    slab, runner, weights = interface.slab, interface.runner(**where), capacities(kelvin)
    unit, shown = interface.per_area / PHYSICAL.temperature, int(np.abs(kelvin - 300).argmin())
    mean = interface.landauer(weights, tol, runner)
    conductance = interface.validated(mean, np.abs, tol) * unit
    work = f"{len(mean.waves)} transverse waves, of which {runner.reused} were reused"

    bounds = np.linspace(0, 1.03 * slab.top, _BINS + 1)
    spectrum, cumulative, by_wave, states = np.zeros(_BINS), np.zeros(_BINS), [], []
    for share, one in zip(mean.weights, interface.samples(mean.waves, tol, runner), strict=True):
        density = one.values * weights(one.nodes)[..., shown] * unit / (2 * np.pi)
        spectrum += share * one.binned(bounds)
        cumulative += share * (replace(one, values=density).binned(bounds) * bounds[1]).cumsum()
        by_wave.append(np.vdot(one.weights, density))
        states.append((one.nodes.ravel(), share * (one.weights * density).ravel()))
    limits, counts, doubts = _limits(interface, weights, bounds, kelvin, tol)
    probed = four_probe(
        [conductance, limits["ballistic_left"] * unit, limits["ballistic_right"] * unit],
        [mean.error * unit, *doubts * unit],
    )
    waves, values = _unfolded(slab, mean.waves, np.array(by_wave))
    return InterfaceReport(
        interface.unit,
        kelvin,
        {"conductance": conductance, **{name: curve * unit for name, curve in limits.items()}},
        mean.error * unit,
        float(kelvin[shown]),
        in_unit(((bounds[1:] + bounds[:-1]) / 2) ** 2, "THz"),
        {"transmission": spectrum, **counts},
        cumulative,
        waves,
        values,
        work,
        interface.report,
        *_by_mode(slab, mean.waves, states, f"at {kelvin[shown]:g} K ({interface.unit})"),
        dict(zip(("four_probe", "four_probe_error"), probed, strict=True)),
    )


def inelastic_report(
    interface: Interface, kelvin: Array, cells: int, cutoff: float | None, **where: Any
) -> InelasticReport:
    """Return the report of so many scattering cells, and the conductance of each fewer."""
    by_cells = [
        interface.conductance(kelvin, inelastic=count, cutoff=cutoff, **where)
        for count in range(1, cells + 1)
    ]
    report = interface.scattering
    assert report is not None
    return replace(report, notes=(*interface.report, *report.notes), by_cells=tuple(by_cells))


@dataclass(frozen=True, eq=False, repr=False)
class MixedReport(Summarised):
    """The mean conductance of a mixed interface against temperature, and what goes with it."""

    unit: str
    temperatures: Array
    curves: dict[str, Array]
    notes: tuple[str, ...]

    def tables(self) -> dict[str, dict[str, Any]]:
        curves = {f"{name} ({self.unit})": curve for name, curve in self.curves.items()}
        return {"conductance": {"temperature (K)": self.temperatures, **curves}}

    def summary(self) -> Summary:
        lines = [f"Conductance in {self.unit}", *self.notes, _WHICH]
        return Summary(lines, [{"temperature (K)": self.temperatures, **self.curves}])


def mixed_report(
    mixed: MixedInterface, temperatures: ArrayLike | None, tol: float, **where: Any
) -> MixedReport:
    kelvin, first = report_temperatures(temperatures), mixed.samples[0]
    mean = mixed.conductance(kelvin, tol, **where)
    bounds, unit = (
        np.linspace(0, 1.03 * first.slab.top, _BINS + 1),
        first.per_area / PHYSICAL.temperature,
    )
    limits, _, doubts = _limits(first, capacities(kelvin), bounds, kelvin, tol)
    sides = {name: limits[name] * unit for name in ("ballistic_left", "ballistic_right")}
    errors = mixed.standard_error + mixed.error_estimate * mean
    probed = four_probe([mean, *sides.values()], [errors, *doubts * unit])
    curves = {"conductance": mean, "standard_error": mixed.standard_error}
    curves |= dict(zip(("four_probe", "four_probe_error"), probed, strict=True))
    return MixedReport(mixed.unit, kelvin, curves | sides, mixed.report)


def _by_mode(
    slab: Slab, waves: Array, states: list[tuple[Array, Array]], label: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """States are drawn in proportion to the heat that they carry, so that a few hundred suffice."""
    nodes, flows = map(np.concatenate, zip(*states, strict=True))
    if not (slab.layers and flows.any()):
        return {}, {}
    order, waves = np.argsort(nodes), waves.repeat([len(weight) for weight, _ in states], axis=0)
    drawn = order[
        np.searchsorted(flows[order].cumsum() / flows.sum(), (np.arange(_DRAWN) + 0.5) / _DRAWN)
    ]
    with single_threaded_blas():
        shares = np.array(
            [branch_transmissions(slab, waves[n], nodes[n]) for n in track(drawn, "branches")]
        )
        modes = along_normal(slab, (np.arange(60) + 0.5) / 60 * slab.top)
    shares = (
        flows.sum()
        * shares[shares.any(axis=1)]
        / shares.sum(axis=1, keepdims=True)[shares.any(axis=1)]
    )
    # The states are in order of frequency, so neighbours show what is left to chance.
    errors = np.sqrt((np.diff(shares, axis=0) ** 2).sum(axis=0) / 2) / len(shares)
    branches = {"branch": np.arange(errors.size), f"conductance {label}": shares.mean(axis=0)}
    return branches | {"standard error": errors}, modes


def _limits(
    interface: Interface, weights: Weights, shown: Array, kelvin: Array, tol: float
) -> tuple[dict[str, Array], dict[str, Array], Array]:
    """A bulk transmits its number of waves M, and the diffuse model M_L M_R/(M_L + M_R)."""
    coldest = min(shown[1], kelvin[kelvin > 0].min(initial=1e9) / PHYSICAL.temperature)
    bounds = np.union1d(shown, np.geomspace(coldest / 30, shown[12], 100)[:-1])
    measure = np.diff(bounds)[:, None] * weights((bounds[1:] + bounds[:-1]) / 2) / (2 * np.pi)
    runner = interface.runner()

    def counts(waves: Array) -> Array:
        return np.array([one["values"] for one in runner.run(counted_wave, waves, (bounds,))])

    def conductances(waves: Array) -> tuple[Array, Array]:
        values = (counts(waves) @ measure).reshape(len(waves), -1)
        return values, 0 * values

    mean = runner.mean(conductances, lambda value: tol / 2 * value)
    warn_if_missed("The ballistic limits", largest(mean.error / (mean.value + 1e-300)), tol)
    left, right = np.tensordot(mean.weights, counts(mean.waves), 1)
    spectra = {
        "ballistic_left": left,
        "ballistic_right": right,
        "diffuse_mismatch": left * right / (left + right + 1e-300),
    }
    doubts = (mean.error + _COUNTING_ERROR * mean.value).reshape(2, -1)
    starts = np.searchsorted(bounds, shown[:-1])
    binned = {
        name: np.add.reduceat(values * np.diff(bounds), starts) / shown[1]
        for name, values in spectra.items()
    }
    return {name: values @ measure for name, values in spectra.items()}, binned, doubts


def _unfolded(slab: Slab, waves: Array, values: Array) -> tuple[Array, Array]:
    """Return every image of the waves that is nearest to the origin, in Cartesian coordinates."""
    count = len(slab.across)
    if not count:
        return waves, values
    images = np.einsum("gij,wj->gwi", slab.symmetries, waves).reshape(-1, 1, count)
    images = images + np.array(list(product(range(-2, 3), repeat=count)))
    cartesian = 2 * np.pi * images @ np.linalg.cholesky(slab.metric)
    lengths = np.linalg.norm(cartesian, axis=2)
    inside = lengths < lengths.min(axis=1, keepdims=True) + 1e-9
    points, first = np.unique(cartesian[inside].round(9) + 0.0, axis=0, return_index=True)
    return points, np.tile(values, len(slab.symmetries))[np.nonzero(inside)[0][first]]
