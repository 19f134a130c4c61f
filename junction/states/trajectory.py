"""What a solver returns, in the dimensionless units of the model."""

from dataclasses import dataclass, field, replace

import numpy as np

from junction.anharmonic import TermValues
from junction.model import Model
from junction.numerics.arrays import Array, largest, spread_indices
from junction.response.steady_parts import SteadyParts
from junction.states import formulas


@dataclass(frozen=True)
class Trajectory:
    """ρ and the correlations of the leads' forces with the center, at each time.

    The force of the leads on the center is F = V g f, with one f for each channel.
    """

    rho: Array
    """Complex, shape (times, 2N, 2N)."""
    force: Array
    """Re<f φ>, shape (times, channels, 2N). A method that gives only ρ has no channels."""
    force_rate: Array | None
    """Re<(df/dt) φ>, from the methods with exact leads."""
    error: float = 0.0
    details: dict[str, float | str] = field(default_factory=dict)
    """How the solver got there: its step, its number of exponentials."""
    observable_errors: Array | None = None
    """The absolute errors of the flows, the energies and <p²> in the last quarter of the run."""
    terms: TermValues | None = None
    batches: tuple["Trajectory", ...] = ()
    """From a method that samples: the means of equal, independent parts."""
    start: "Trajectory | None" = None
    """If the values are whole although the start is coupled: those just before t = 0."""
    model: Model | None = None
    """The one that was stepped, if its leads are not the junction's own."""
    mean: Array | None = None
    """<φ> of a junction without anharmonic ``terms``, if it is displaced. ρ includes its square."""

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.rho).all() and np.isfinite(self.force).all())

    def distance(self, other: "Trajectory") -> float:
        """Return the largest difference to another solution, relative to the largest of ρ."""
        return (
            self.gap(other) / (largest(self.rho) or 1.0) if np.isfinite(self.rho).all() else np.inf
        )

    def gap(self, other: "Trajectory") -> float:
        """Return the largest difference to another solution."""
        gaps = [largest(self.rho - other.rho), largest(self.force - other.force)]
        if self.terms is not None and other.terms is not None:
            gaps += map(largest, self.terms.less(other.terms))
        if self.force_rate is not None and other.force_rate is not None:
            gaps.append(largest(self.force_rate - other.force_rate) / 2)
        return float(np.max(gaps)) if np.isfinite(gaps).all() else np.inf

    def select(self, which: Array) -> "Trajectory":
        """Return the trajectory at some of its times."""
        rate = None if self.force_rate is None else self.force_rate[which]
        terms = None if self.terms is None else self.terms.at(which)
        mean = None if self.mean is None else self.mean[which]
        return replace(
            self,
            rho=self.rho[which],
            force=self.force[which],
            force_rate=rate,
            terms=terms,
            mean=mean,
        )

    def plus(self, added: Array, gap: float) -> "Trajectory":
        """Add rows for ρ, the forces and their rates, whose absolute error is ``gap``."""
        size = self.rho.shape[1]
        rho, force, rate = np.split(added, [size, size + self.force.shape[1]], axis=1)
        total, errors = self.rho + rho, self.observable_errors
        return replace(
            self,
            rho=total,
            force=self.force + force,
            force_rate=None if self.force_rate is None else self.force_rate + rate,
            error=(self.error * largest(self.rho) + gap) / (largest(total) or 1.0),
            observable_errors=None if errors is None else errors + gap,
        )

    def observable_errors_from(
        self, other: "Trajectory", model: Model, times: Array, floor: float
    ) -> Array:
        """Return ``observable_errors`` from the difference to another solution at ``times``.

        ``floor`` is the relative error that the two may share.
        """
        late = np.flatnonzero(last_quarter(times))
        late = late[spread_indices(late.size, 24)]
        mine, theirs = (one.select(late).observed(model, times[late]) for one in (self, other))
        gaps = [largest(a - b) for a, b in zip(mine, theirs, strict=True)]
        return np.array([gap + floor * largest(mine[2]) for gap in gaps])

    def observed(self, model: Model, times: Array) -> tuple[Array, Array, Array]:
        """Return all flows, the energies with the contacts' share, and <p²>."""
        power, current, contact = lead_flows(model, times, self.force, self.force_rate)
        j, k = np.nonzero(np.triu(model.stiffness, 1))
        flows = [power, formulas.bond_currents(self.rho, model.stiffness, j, k)]
        return (
            np.hstack(flows if current is None else [*flows, current]),
            formulas.site_energies(self.rho, model.stiffness) + contact,
            formulas.momentum_squares(self.rho),
        )


@dataclass(frozen=True)
class LocalTrajectory:
    """What a solver gives in place of ρ: the ``series`` of a result, without their units."""

    series: dict[str, Array]
    error: float
    details: dict[str, float | str]
    observable_errors: Array


def lead_flows(
    model: Model, times: Array, force: Array, force_rate: Array | None
) -> tuple[Array, Array | None, Array]:
    """Return <p·F> and ½(<p·F> − <u·dF/dt>) for each lead, and −½<u_j F_j> for each site."""
    size = model.size
    contacts = model.switches(times)[:, :, None] * model.contacts.T
    starts = [channels.start for channels in model.channels]

    def by_lead(correlation: Array) -> Array:
        return np.add.reduceat((contacts * correlation).sum(axis=2), starts, axis=1)

    power = by_lead(force[..., size:])
    current = None if force_rate is None else (power - by_lead(force_rate[..., :size])) / 2
    return power, current, -(contacts * force[..., :size]).sum(axis=1) / 2


def bare_contact_energies(model: Model, times: Array, force: Array) -> tuple[Array, Array]:
    """Return −<u·V f> and the switch g of each lead. Their product is the contact's energy."""
    starts = [channels.start for channels in model.channels]
    energies = -np.einsum("jc,tcj->tc", model.contacts, force[..., : model.size])
    return np.add.reduceat(energies, starts, axis=1), model.switches(times)[:, starts]


def tested_times(count: int, most: int) -> Array:
    """Return which of ``count`` times an error check looks at: spread evenly, and early."""
    early = np.geomspace(1, count, most // 2).astype(int) - 1
    return np.union1d(spread_indices(count, most), early)


def last_quarter(times: Array) -> Array:
    """Return which of the times are late; there the ringing of the start no longer hides errors."""
    late: Array = times >= 0.75 * times[-1]
    return late


def past_and_change(model: Model, whole: Trajectory) -> tuple[SteadyParts, Trajectory]:
    """Part an anharmonic coupled start, whose stationary state no other method knows."""
    start, size = whole.start, model.size
    assert start is not None and start.force_rate is not None and start.terms and whole.terms
    _, current, (contact,) = lead_flows(model, np.zeros(1), start.force, start.force_rate)
    assert current is not None
    (rho,), terms = start.rho, start.terms.at(0)
    squares = formulas.momentum_squares(rho)
    past = SteadyParts(
        rho,
        squares,
        current[0],
        np.zeros((size, 0)),
        "",
        False,
        whole.error,
        finite_uu=rho.real[:size, :size],
        terms=terms,
        virial=2 * (formulas.site_energies(rho, model.stiffness) + contact - squares),
    )
    return past, replace(
        whole,
        rho=whole.rho - rho,
        force=whole.force - start.force,
        force_rate=whole.force_rate - start.force_rate,
        terms=whole.terms.less(terms),
        start=None,
    )
