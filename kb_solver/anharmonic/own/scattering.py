"""The scattering kernel from the user's functions."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.solving.workload import Workload
from kb_solver.anharmonic.own.functions import OwnFunctions
from kb_solver.anharmonic.scattering import NEGLIGIBLE, Scattering, Times
from kb_solver.two_time.panel import NODES

_CONTINUING_POINTS = 8
_OUTLOOK_TIMES = 400


class OwnScattering(Scattering):
    """On the user's vectors it is a lead, which acts on <x> too. On the junction's terms it is an
    approximation to them, whose energy follows from the virial theorem."""

    def __init__(self, functions: OwnFunctions, workload: Workload) -> None:
        self._own, self._kink = functions, functions.has_kink(workload.end)
        terms = workload.model.all_terms
        self._count = len(terms)
        # The virial beyond Hartree is g3 M/2 + g4 Q/6. It is put down to Q unless g4 is zero.
        cubic, quartic = (
            np.divide(factor, constant, out=np.zeros(len(terms)), where=constant != 0)
            for factor, constant in ((2.0, terms.cubic), (6.0, terms.quartic))
        )
        shares = [cubic * (quartic == 0), quartic, 0 * cubic]
        if not functions.on_terms:
            shares = [0 * cubic, 0 * cubic, 1 + 0 * cubic]
        self._shares = np.repeat(shares, NODES, axis=1)

    def vertices(self, mean: Array) -> Array:
        return np.array([mean, 0 * mean])

    def kernel(
        self, values: Array, now: Times, then: Times, factor: Array, weights: Array
    ) -> tuple[Array, Array]:
        own, layout = self._own, (self._own.places, self._count, then.per_panel)
        given = _gathered(values, *layout, own.lengths)  # (t, s, r, r)
        t, s = now.times[:NODES, None], self._distinct(then)[None]
        if self._kink and then is now:
            given /= np.outer(own.lengths, own.lengths)
            continued = own.continued(t, s, given, _CONTINUING_POINTS)
            found = np.where((t < s)[..., None, None], continued, own.correlation(t, s, given))
            units = np.ones(own.lengths.size)
        else:
            times = (own.time * part[..., None, None] for part in (t, s))
            found, units = own.in_own_units("correlation", *times, given), own.lengths / own.energy
        means, factor, weights = (
            np.ascontiguousarray(a, float) for a in (then.vertices[0], factor, weights)
        )
        kernel, integrals = _spread(
            np.ascontiguousarray(found), values, *layout, units, means, factor, weights, NEGLIGIBLE
        )
        return kernel, self._shares * integrals[[0, 0, 1]]

    def spring(self, values: Array, now: Times) -> tuple[Array, Array] | None:
        own, nodes = self._own, np.arange(NODES)
        if not own.has_spring:
            return None
        rows = (own.places * NODES + nodes[:, None])[..., None]  # (nodes, r, 1)
        equal = values[0, rows, rows.mT]
        local = np.zeros(values.shape[1:])
        np.add.at(
            local, (rows, rows.mT), own.spring(now.times[:NODES], (equal + equal.mT) / 2).real
        )
        return local, self._shares[2] * (local @ now.vertices[0])

    def outlook(self, values: Array, then: Times, stretches: Array) -> Array:
        own, s, count = self._own, self._distinct(then), stretches.size - 1
        layout = own.places, self._count, then.per_panel
        latest = _gathered(np.ascontiguousarray(values), *layout, np.ones(own.lengths.size))[-1]
        # Each s has its own few t in every stretch, so that together they cover all lags.
        each = max(1, min(_OUTLOOK_TIMES // count, 100))
        offsets = (np.arange(each * count)[:, None] + 0.618034 * np.arange(s.size) % 1) / each
        t = np.interp(offsets, np.arange(count + 1), stretches)
        sizes = np.abs(own.correlation(t, s[None], latest))
        return np.asarray(sizes.reshape(count, -1).max(axis=1))

    def _distinct(self, then: Times) -> Array:
        return then.times.reshape(-1, self._count, then.per_panel)[:, 0].ravel()


@compiled
def _gathered(values: Array, places: Array, terms: int, per_panel: int, lengths: Array) -> Array:
    """Turn F and S, by (term, node) and (panel, term, node), into P of the shape (t, s, r, r)."""
    nodes, panels = values.shape[1] // terms, values.shape[2] // (terms * per_panel)
    count = len(places)
    whole = np.empty((nodes, panels * per_panel, count, count), np.complex128)
    for i in range(nodes):
        for panel in range(panels):
            for b in range(count):
                even, odd = values[0, places[b] * nodes + i], values[1, places[b] * nodes + i]
                for c in range(count):
                    first, area = (panel * terms + places[c]) * per_panel, lengths[b] * lengths[c]
                    for k in range(per_panel):
                        value = complex(area * even[first + k], -0.5 * area * odd[first + k])
                        whole[i, panel * per_panel + k, b, c] = value
    return whole


@compiled
def _spread(
    correlation: Array,
    values: Array,
    places: Array,
    terms: int,
    per_panel: int,
    units: Array,
    means: Array,
    factor: Array,
    weights: Array,
    negligible: float,
) -> tuple[Array, Array]:
    """Return (Π^R, Re C) like ``values``, and the integrals of −2 Im (C P) and of Π^R <x>."""
    nodes, panels = values.shape[1] // terms, values.shape[2] // (terms * per_panel)
    kernel, integrals = np.zeros_like(values), np.zeros((2, values.shape[1]))
    for i in range(nodes):
        fading, measure = factor[i % len(factor)], weights[i % len(weights)]
        for panel in range(panels):
            for b in range(len(places)):
                row, virial, pull = places[b] * nodes + i, 0.0, 0.0
                for c in range(len(places)):
                    first, unit = (panel * terms + places[c]) * per_panel, units[b] * units[c]
                    for k in range(per_panel):
                        s, value = first + k, correlation[i, panel * per_panel + k, b, c]
                        memory = -2 * unit * fading[s] * value.imag
                        noise = unit * fading[s] * value.real
                        kernel[0, row, s] += memory if abs(memory) > negligible else 0.0
                        kernel[1, row, s] += noise if abs(noise) > negligible else 0.0
                        virial += measure[s] * (
                            memory * values[0, row, s] + noise * values[1, row, s]
                        )
                        pull += measure[s] * memory * means[s]
                integrals[0, row] += virial
                integrals[1, row] += pull
    return kernel, integrals
