"""Brute-force answers that share no code with the product, and the reference values."""

import json
import os
from pathlib import Path

import numpy as np
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import block_diag, expm
from scipy.special import roots_legendre

import phonoflux as pf

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
TRANSIENTS = json.loads((DATA / "transients.json").read_text())
RELAXATION = json.loads((DATA / "relaxation.json").read_text())
EXTENSIONS = json.loads((DATA / "extensions.json").read_text())
BENCH = json.loads((DATA / "bench.json").read_text(encoding="utf-8"))
ATOMS = json.loads((DATA / "atoms.json").read_text(encoding="utf-8"))
PUBLIC = Path(os.environ.get("PHONOFLUX_PUBLIC_DATA", ROOT.parent / "shared" / "data")).resolve()
EXACT = ["full", "multipole", "one-time"]
STEPPED = ["full", "wb", "wb-1", "wb-2"]
METHODS = [*STEPPED, "analytic", "analytic-slip", "multipole", "one-time"]


def reference_junction(name):
    case = next(case for case in TRANSIENTS if case["name"] == name)
    leads = [
        pf.ChainLead(
            {int(site): c for site, c in lead["coupling"].items()},
            lead["spring"],
            lead["temperature"],
            lead["cutoff"],
        )
        for lead in case["leads"]
    ]
    return pf.Junction(case["force_constants"], leads, case["temperature"])


def extension_dimer(**changes):
    case = EXTENSIONS["dimer"]
    leads = [
        pf.ChainLead({int(j): c for j, c in x["coupling"].items()}, x["spring"], x["temperature"])
        for x in case["leads"]
    ]
    return pf.Junction(case["force_constants"], leads, case["temperature"], **changes)


def reference_rho(entry, key="rho"):
    return np.array(entry[key]["real"]) + 1j * np.array(entry[key]["imag"])


def free_pair():
    """K + Λ₀ = 0 up to rounding errors: two zero modes."""
    leads = [pf.ChainLead({0: 0.7}, 1, 5.0), pf.ChainLead({0: 0.3, 1: -0.9}, 2, 1.0)]
    return pf.Junction([[0.535, -0.135], [-0.135, 0.405]], leads)


def error(rho, exact, junction=None):
    """The largest difference of the dimensionless ρ, relative to its largest entry."""
    w = 1.0 if junction is None else max(lead.band_top for lead in junction.leads) / 2
    scale = np.repeat([w**0.5, w**-0.5], exact.shape[-1] // 2)
    scale = np.outer(scale, scale)
    return np.abs((rho - exact) * scale).max() / np.abs(exact * scale).max()


def half_coth(frequency, temperature):
    """f + ½."""
    return 0.5 / np.tanh(frequency / (2 * max(temperature, 1e-200)))


def thermal(stiffness, temperature):
    """<uu> and <pp> in equilibrium."""
    values, vectors = np.linalg.eigh(stiffness)
    w = np.sqrt(values)
    quanta = half_coth(w, temperature)
    return (vectors * quanta / w) @ vectors.T, (vectors * quanta * w) @ vectors.T


def chain_modes(lead, size, count):
    """A chain as modes on Gauss nodes of the wave number, graded if it is cold but not at 0."""
    points, weights = roots_legendre(count)
    q, dq = np.pi * (points + 1) / 2, np.pi * weights / 2
    if 0 < lead.temperature < 0.3 * np.sqrt(lead.spring):
        q, dq = q**2 / np.pi, 2 * q * dq / np.pi
    contact = np.zeros(size)
    contact[list(lead.coupling)] = list(lead.coupling.values())
    squares = 4 * lead.spring * np.sin(q / 2) ** 2
    return np.diag(squares), -np.outer(contact, np.sqrt(2 / np.pi * dq) * np.sin(q))


def finite_lead(lead, cells):
    """A periodic lead, cut after some cells."""
    ahead = np.kron(np.eye(cells, k=1), lead.hopping)
    stiffness = np.kron(np.eye(cells), lead.onsite) + ahead + ahead.T
    return stiffness, np.kron(np.eye(1, cells), lead.coupling)


class ClosedSystem:
    """The center and finite leads as one Hamiltonian system. All masses are 1."""

    def __init__(self, junction, baths):
        self.junction, self.size = junction, junction.size
        blocks = [junction.force_constants, *(stiffness for stiffness, _ in baths)]
        temperatures = [junction.temperature, *(lead.temperature for lead in junction.leads)]
        uu, pp = zip(*map(thermal, blocks, temperatures), strict=True)
        self.uncoupled = block_diag(*blocks)
        self.total = total = len(self.uncoupled)
        self.initial = block_diag(*uu, *pp) + 0.5j * (
            np.eye(2 * total, k=-total) - np.eye(2 * total, k=total)
        )
        self.couplings, start = [], self.size
        for stiffness, coupling in baths:
            self.couplings.append(np.zeros((self.size, total)))
            self.couplings[-1][:, start : start + len(stiffness)] = coupling
            start += len(stiffness)
        self.centre = np.r_[: self.size, total : total + self.size]

    @classmethod
    def of_chains(cls, junction, end, count=None):
        baths = [
            chain_modes(lead, junction.size, count or int(4 * np.sqrt(lead.spring) * end) + 70)
            for lead in junction.leads
        ]
        return cls(junction, baths)

    def coupling(self, lead, time):
        switch = self.junction.leads[lead].switch
        return self.couplings[lead] * (switch(time) if switch else 1)

    def stiffness(self, time):
        matrix = self.uncoupled.copy()
        coupling = sum(self.coupling(lead, time) for lead in range(len(self.couplings)))
        matrix[: self.size] += coupling
        matrix[:, : self.size] += coupling.T
        if self.junction.drive:
            matrix[: self.size, : self.size] += self.junction.drive(time)
        return matrix

    def propagators(self, times, rows=slice(None), kinks=()):
        if self.junction.drive or any(lead.switch for lead in self.junction.leads):
            return self._integrated(times, kinks)[:, rows]
        values, vectors = np.linalg.eigh(self.stiffness(0.0))
        w = np.sqrt(np.maximum(values, 1e-300))
        left = block_diag(vectors, vectors)[rows]
        u, p = left[:, : self.total], left[:, self.total :]
        found = []
        for time in times:
            cosine, sine = np.cos(w * time), np.sin(w * time)
            blocks = (u * cosine - p * sine * w, u * sine / w + p * cosine)
            found.append(np.hstack([block @ vectors.T for block in blocks]))
        return np.array(found)

    def _integrated(self, times, kinks):
        def slope(time, flat):
            u, p = flat.reshape(2, self.total, -1)
            return np.concatenate([p, -self.stiffness(time) @ u]).ravel()

        state, now, found = np.eye(2 * self.total).ravel(), 0.0, []
        for stop in np.union1d(times, kinks):
            span = (now + 1e-13, stop - 1e-13)
            state = solve_ivp(slope, span, state, "DOP853", [span[1]], rtol=1e-11, atol=1e-12).y[
                :, 0
            ]
            now = stop
            if stop in times:
                found.append(state.reshape(2 * self.total, -1))
        return np.array(found)

    def rho(self, times, kinks=()):
        rows = self.propagators(times, self.centre, kinks)
        flat = rows.reshape(-1, 2 * self.total)
        moved = flat @ self.initial.real + 1j * (flat @ self.initial.imag)
        return moved.reshape(rows.shape) @ rows.mT

    def plane(self, times):
        rows = self.propagators(times, self.centre)
        return np.einsum("tab,scb->tsac", rows @ self.initial, rows)

    def lead_flows(self, times):
        """The powers and the currents of the leads, each of shape (times, leads)."""
        whole = self.propagators(times)
        pu = (whole @ self.initial.real @ whole.mT)[:, self.total :, : self.total]
        flows = np.zeros((2, len(times), len(self.couplings)))
        for number, lead in np.ndindex(flows.shape[1:]):
            force = -self.coupling(lead, times[number])
            power = np.sum(force * pu[number, : self.size])
            flows[:, number, lead] = power, (power - np.sum(force * pu[number].T[: self.size])) / 2
        return flows


def normal_modes(junction, times):
    return ClosedSystem.of_chains(junction, times[-1]).rho(times)


def wide_band_formula(junction, time):
    """The paper's formula, with Y from a matrix exponential and an adaptive integral."""
    size = junction.size
    contacts = []
    for lead in junction.leads:
        contacts.append(np.zeros(size))
        contacts[-1][list(lead.coupling)] = list(lead.coupling.values())
    pairs = list(zip(junction.leads, contacts, strict=True))
    softened = junction.force_constants - sum(np.outer(c, c) / lead.spring for lead, c in pairs)
    friction = sum(np.outer(c, c) / lead.spring**1.5 for lead, c in pairs)
    rate = np.block([[np.zeros((size, size)), np.eye(size)], [-softened, -friction]])
    initial = block_diag(*thermal(junction.force_constants, junction.temperature))
    initial = initial + 0.5j * (np.eye(2 * size, k=-size) - np.eye(2 * size, k=size))
    rho = expm(rate * time) @ initial @ expm(rate * time).T
    for lead, contact in pairs:

        def integrand(w, lead=lead, contact=contact):
            joint = np.zeros((2 * size + 1,) * 2, complex)
            joint[:-1, :-1], joint[size:-1, -1] = rate + 1j * w * np.eye(2 * size), contact
            y = expm(joint * time)[:-1, -1]
            weight = w * (half_coth(w, lead.temperature) - 0.5)
            return weight * np.outer(y, y.conj()) / (np.pi * lead.spring**1.5)

        cutoff = lead.cutoff or 2 * np.sqrt(lead.spring)
        near = [0.0, *(np.array([-30, 30]) * min(lead.temperature, cutoff / 60))]
        rho = rho + quad_vec(integrand, -cutoff, cutoff, epsrel=1e-12, points=sorted(set(near)))[0]
    return rho


def landauer(transmission, t_left, t_right, top=2.0):
    def integrand(w):
        return w * transmission(w) * (half_coth(w, t_left) - half_coth(w, t_right)) / (2 * np.pi)

    return quad_vec(integrand, 0, top, epsrel=1e-12)[0]


def as_periodic(junction, cell=1):
    """The same junction with its chains written as periodic leads of ``cell`` sites."""
    leads = []
    for lead in junction.leads:
        onsite = lead.spring * (2 * np.eye(cell) - np.eye(cell, k=1) - np.eye(cell, k=-1))
        coupling = np.zeros((junction.size, cell))
        coupling[list(lead.coupling), 0] = [-c for c in lead.coupling.values()]
        hopping = -lead.spring * np.eye(cell, k=1 - cell)
        leads.append(
            pf.PeriodicLead(
                onsite, hopping, coupling, lead.temperature, lead.cutoff, lead.mass, lead.switch
            )
        )
    return junction.replace(leads=leads)
