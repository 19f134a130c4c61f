"""``sparse`` as a method: its tiles, its error check and its cost."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from junction.numerics.arrays import Array, batches, largest
from junction.numerics.matrices.sparse import entries, upper_pairs
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.progress import track
from junction.runtime.threads import in_threads, single_threaded_blas, usable_threads
from junction.solving.method import NamedMethod, Request, Style
from junction.solving.palette import PURPLE
from junction.solving.workload import Workload
from junction.states.pair_form import pair_form_of
from junction.states.series import LOCAL_GROUPS
from junction.states.trajectory import LocalTrajectory, last_quarter
from junction.storage.checkpoint import SPARSE_FORMAT, CheckpointFile
from junction.storage.description import fingerprint
from kb_solver.sparse import scheme
from kb_solver.sparse.center import LANES, Center
from kb_solver.sparse.forces import excited_columns, moment_count
from kb_solver.sparse.heating import (
    LeadHeating,
    first_past,
    heated_leads,
    heating_cost,
    longest_past,
)
from kb_solver.sparse.stepper import Sums, TileStepper, no_sums

_HIGHEST_DEGREE = 7
_UPPER = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def _accuracy(workload: Workload) -> float:
    """An error of the forces excites the closed center, where it adds up in time."""
    return max(workload.tol / (100 * (10 + workload.end)), 1e-14)


class _Run:
    def __init__(self, request: Request) -> None:
        self._request, self._junction, self._model = (
            request,
            request.junction,
            request.junction.model,
        )
        keep, junction = request.workload.keep, request.junction
        self._kept = LOCAL_GROUPS if "rho" in keep else keep
        self._form = junction.structure and pair_form_of(junction)
        self._size = 3 if junction.sparse and self._form else 1
        self._pairs = upper_pairs(self._model.matrix, self._size)
        self._rigid = self._form.free_motions if self._form else np.zeros((junction.size, 0))

    @cached_property
    def _stepper(self) -> TileStepper:
        request = self._request
        return TileStepper(
            self._model,
            request.times,
            self._pairs,
            self._size,
            self._rigid,
            _accuracy(request.workload),
        )

    def solve(self) -> LocalTrajectory:
        request, excited, tol = (
            self._request,
            excited_columns(self._model),
            self._request.workload.tol,
        )
        kicks = 0 if self._model.impulses is None else self._model.impulses.shape[1]
        unit = np.eye(self._model.shape[1] + kicks)[:, excited]
        tiles = [unit[:, part] for part in batches(excited.size, 1, LANES)]
        checkpoint = None
        if request.checkpoint is not None:
            identity = f"{fingerprint(self._junction)} sparse {tol!r} {request.times.tolist()}"
            inputs = "junction, method, tol or list of times"
            checkpoint = CheckpointFile(request.checkpoint, identity, inputs)
        # It holds the sums of the tiles that are finished.
        saved: dict[str, Array] = (checkpoint and checkpoint.read(dict, [SPARSE_FORMAT])) or {}
        resumed = int(saved.get("tiles", 0))
        sums = {name[4:]: values for name, values in saved.items() if name.startswith("sum.")}
        degree, errors = (
            (int(saved["degree"]), saved["errors"]) if saved else self._tested_degree(unit)
        )
        missed = float(saved.get("missed", 0.0))

        stepper = self._stepper if tiles[resumed:] else None
        finished = in_threads(
            lambda tile: self._stepper.tile(tile, degree, self._quadrature(degree)),
            tiles[resumed:],
            ahead=1,
        )
        for done, (part, miss) in enumerate(
            track(finished, "motions", len(tiles) - resumed), resumed + 1
        ):
            for name, values in part.items():
                if resumed and name not in sums:
                    continue
                sums[name] = np.add(sums[name], values, out=sums[name]) if name in sums else values
            del part, values
            missed = max(missed, miss)
            if checkpoint and (done == len(tiles) or checkpoint.due()):
                facts = {"tiles": done, "degree": degree, "errors": errors, "missed": missed}
                arrays = {f"sum.{name}": total for name, total in sums.items()}
                checkpoint.write(SPARSE_FORMAT, {**facts, **arrays})

        center = stepper.center if stepper else Center(self._model)
        for lead in heated_leads(self._model):
            added, gaps = self._heating(lead, center)
            sums = {name: sums[name] + added[name] for name in sums} or added
            errors = errors + gaps
        series = self._series(sums, center, True)
        sizes = np.array([max(map(largest, group)) for group in self._observed(series)])
        error = max(missed, largest(errors[0] / (sizes + 1e-300)))
        step = scheme.PHASE / self._model.top_frequency
        details: dict[str, float | str] = {
            "step": step,
            "degree": degree,
            "motions": 2 * excited.size,
        }
        details |= {"resumed_tiles": resumed} if resumed else {}
        needed = {"energies": "atom_uu", "currents": "atom_pu", "temperatures": ""}
        dropped = [
            (name, f"atom_{name}", needed[name]) for name in needed if name not in self._kept
        ]
        series = {name: values for name, values in series.items() if name not in np.ravel(dropped)}
        return LocalTrajectory(series, error, details, errors[1] + 1e-13 * sizes)

    def _heating(self, lead: int, center: Center) -> tuple[Sums, Array]:
        """Return the sums of a changing temperature, and their errors from the cut of the past."""
        times, tol, model = self._request.times, self._request.workload.tol, self._model
        past, tested = first_past(model, tol), np.unique([times.size // 2, times.size - 1])

        def observed(values: Sums) -> list[list[Array]]:
            return self._observed(self._series(_increments(values), center, False))

        while True:
            heating = LeadHeating(
                model, lead, times[-1], past, tol, self._pairs, self._size, self._rigid
            )
            fine, rough = heating.sums(times, past), heating.sums(times[tested], past / 4)
            gaps = observed({name: fine[name][tested] - rough[name] for name in fine})
            errors, sizes = (
                np.array([max(map(largest, group)) for group in own])
                for own in (gaps, observed(fine))
            )
            # What a cut leaves out falls as 1/t² in a chain, but as 1/√t at a tube's flat bands.
            errors = 1.5 * errors + tol / 10 * sizes
            excess = largest(errors / (sizes + 1e-300)) / tol
            if excess <= 1 or 1.9 * past > longest_past(model):
                return _increments(fine), errors
            past = min(past * max(2.0, 1.5 * math.sqrt(excess)), longest_past(model))

    def _quadrature(self, degree: int) -> float:
        """The integration is refined with the stepping, so that one comparison tests both."""
        first = scheme.degree_for(self._steps, self._request.workload.tol)
        wanted = self._request.workload.tol / 100 / 30.0 ** (degree - first)
        return max(wanted, _accuracy(self._request.workload))

    @property
    def _steps(self) -> float:
        return self._request.workload.end * self._model.top_frequency / scheme.PHASE + 20

    def _tested_degree(self, unit: Array) -> tuple[int, Array]:
        """Return the degree, and the absolute errors of flows, energies and <p²>: always, and late.

        Random mixtures of all motions have the same products on average, and so the same errors.
        """
        tol = self._request.workload.tol
        degree, late = scheme.degree_for(self._steps, tol), last_quarter(self._request.times)
        if not unit.size:
            return degree, np.zeros((2, 3))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (unit.shape[1], LANES))
        stepper, mixtures = (
            self._stepper,
            unit if unit.shape[1] <= LANES else unit @ signs / LANES**0.5,
        )

        def observed(order: int) -> list[list[Array]]:
            sums = stepper.tile(mixtures, order, self._quadrature(order))[0]
            return self._observed(self._series(sums, stepper.center, unit.shape[1] <= LANES))

        rough, fine = track(in_threads(observed, [degree, degree + 1]), "error check", 2)
        while True:
            gaps = [
                [a - b for a, b in zip(*groups, strict=True)]
                for groups in zip(rough, fine, strict=True)
            ]
            errors = 2 * np.array(
                [
                    [max(largest(values[when]) for values in group) for group in gaps]
                    for when in (slice(None), late)
                ]
            )
            sizes = np.array([max(map(largest, group)) for group in fine])
            if (errors[0] <= tol / 3 * sizes).all() or degree == _HIGHEST_DEGREE:
                return degree, errors
            degree, rough, fine = degree + 1, fine, observed(degree + 2)

    def _series(self, sums: Sums, center: Center, kicked: bool) -> dict[str, Array]:
        """Turn the sums, in place, into the series of a result."""
        model, count = self._model, len(sums.get("odd", self._request.times))
        if not sums:  # nothing changes
            sums = no_sums(center, count, len(self._pairs), self._rigid.shape[1])
        for values in sums.values():
            for number in range(1, count):
                values[number] += values[number - 1]
        atoms = center.place[::3] // 3
        momenta, potential = (
            sums["odd"][..., n : n + 3].reshape(count, -1)[:, center.place] for n in (0, 3)
        )
        momenta += (center.impulses**2).sum(axis=1)[center.place] * kicked
        contact = np.zeros((count, 3 * center.atoms))
        contact[:, center.touched] = -sums["contact"] / 2
        starts = [channels.start for channels in model.channels]
        power, rate = (
            np.add.reduceat(sums[name], starts, axis=1) for name in ("power", "force_rate")
        )
        series = {
            "lead_power": power,
            "contact_energy": contact[:, center.place],
            "lead_current": (power - rate) / 2,
            "energies": (momenta + potential) / 2,
            "temperatures": momenta,
            "atom_currents" if self._size == 3 else "currents": sums["flows"],
        }
        if "channel_energy" in sums:  # an earlier release's checkpoint lacks it
            series["contact_by_lead"] = -np.add.reduceat(sums["channel_energy"], starts, axis=1)
        if self._form:
            for name, upper in (("uu", sums.pop("odd")[..., 6:]), ("pu", sums.pop("even"))):
                series[f"atom_{name}"] = blocks = np.empty((count, center.atoms, 3, 3))
                for n in range(count):
                    blocks[n] = self._form.internal(
                        upper[n, atoms][:, _UPPER], sums[f"rigid_{name}"][n]
                    )
        return series

    def _observed(self, series: dict[str, Array]) -> list[list[Array]]:
        """Return the flows, the energies and <p²>, each in all forms in which they are read."""
        flows = [series[name] for name in series if "current" in name]
        energies = [series["energies"] + series["contact_energy"]]
        if self._form and self._size == 3:
            matrix = self._model.matrix
            flows[1] = flows[1] - 2 * self._form.transfers(matrix, series["atom_pu"])
            by_atom = energies[0].reshape(len(energies[0]), -1, 3).sum(axis=2)
            energies = [by_atom + self._form.energies(matrix, series["atom_uu"])]
        return [flows, energies, [series["temperatures"]]]


def _increments(values: Sums) -> Sums:
    return {name: np.diff(own, axis=0, prepend=0.0) for name, own in values.items()}


def _solve(request: Request) -> list[LocalTrajectory]:
    with single_threaded_blas():
        return [_Run(request).solve()]


def _cost(workload: Workload) -> Cost:
    model, end = workload.model, workload.end
    (size, channels), excited = model.shape, excited_columns(model).size
    accuracy, top = _accuracy(workload), model.top_frequency
    steps = end * top / scheme.PHASE + scheme.half_width(workload.tol / 100)
    blocks = np.count_nonzero(entries(model.matrix)) / 8 + size / 3
    tiles, degree = math.ceil(excited / LANES) + 2.3, scheme.degree_for(steps, workload.tol)
    moments = moment_count(model, end + 40 / top)
    frequencies = end * top / 3 - 5 * math.log(accuracy)

    def reached(time: float) -> float:
        """The mean share of the center behind a front that crosses a level in three radians."""
        depth = (time * top / 3 + 20) / (model.center.slices.levels.max() + 1)
        return float(depth / 2 if depth < 1 else 1 - 0.5 / depth)

    sweep = 18 * 32 * blocks
    operations = (
        tiles * steps * (0.8 * sweep * (degree + 2.5) * reached(end) + 4e6 + 3e4 * channels)
    )
    operations += (
        math.ceil(channels / 32) * moments * (sweep * reached(1.4 * end) + 64 * channels**2)
    )
    operations += frequencies * channels**2 * (3 * moments + 12 * channels + 300 * tiles)
    held = 8 * channels**2 * moments + 16 * frequencies * channels * (excited + channels)
    # Each thread has its own sums, and the error check holds two sets of observables.
    threads = usable_threads()
    held += workload.points * (8 * 8.0 * size + 4 * blocks) * (3 + threads)
    held += threads * (2e3 * size + 1500 * channels * steps)
    return (
        Cost(operations / OPERATIONS_PER_SECOND, held + 400 * blocks + 24 * size * channels)
        + Cost(workload.lead_samples(frequencies + 600).seconds, 0.0)
        + heating_cost(model, end, workload.points, workload.tol, reached(end))
    )


class Sparse(NamedMethod):
    name, label, style = "sparse", "Sparse", Style(PURPLE, (0, (3, 1, 1, 1)), 1.3, "d")
    options, local, automatic = ("checkpoint",), True, True
    chosen_starts, own_noise = False, True

    def run(self, request: Request) -> Iterable[LocalTrajectory]:
        return _solve(request)

    def work(self, workload: Workload) -> Cost:
        return _cost(workload)


SPARSE = Sparse()
