"""The paper's claims, each checked against the numbers of a study.

A claim in words needs a criterion. It is stated with the claim: "about" allows a factor of 1.5
either way, and "close" means within 10% of the steady current. Nothing is tuned to make one hold.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from comparison.methods.long_times import steady_state
from comparison.side_by_side import Comparison, Distance
from comparison.studies.paper.cutoff import CutoffStudy
from comparison.studies.paper.time_shift import TimeShiftStudy
from junction.numerics.arrays import Array, largest
from junction.response.markovian import damped_generator
from junction.results.result import Result


@dataclass(frozen=True)
class Claim:
    statement: str
    found: str
    holds: bool


def _listed(values: Iterable[float], style: str = ".3g") -> str:
    return ", ".join(f"{value:{style}}" for value in values)


def self_energy_claims(frequencies: Array, exact: Array, wide: Array) -> list[Claim]:
    near = np.abs(frequencies) <= 0.2
    gap = largest((exact - wide)[near] / exact[near])
    statement = "The exact and wide-band self-energies agree near ω = 0 (within 5% for |ω| ≤ 0.2)."
    return [Claim(statement, f"largest difference {gap:.1%}", gap < 0.05)]


def _settling_time(times: Array, curve: Array) -> float:
    """The last time at which a curve is more than 5% from its late mean."""
    late = curve[-curve.size // 5 :].mean()
    return float(times[np.abs(curve / late - 1) > 0.05][-1])


def dimer_current_claims(strong: Comparison, weak: Comparison) -> list[Claim]:
    studies = (strong, weak)
    steady = [steady_state(study["full"].junction).current(0, 1) for study in studies]
    peaks = [study.curves["wb"].max() / study.curves["full"].max() - 1 for study in studies]
    finals = [study.curves["wb"][-1] / study.curves["full"][-1] - 1 for study in studies]
    settled = [_settling_time(strong["full"].times, strong.curves[name]) for name in ("wb", "full")]
    between = [Distance.of(s.curves["wb-1"] - s.curves["wb"]).rms for s in studies]
    rms = {name: [s.distances[name].rms for s in studies] for name in strong if name != "full"}
    return [
        Claim(
            "WB overestimates the current, early and late.",
            f"peak by {_listed(peaks, '.1%')}; at the end by {_listed(finals, '.1%')} in (a), (b)",
            min(*peaks, *finals) > 0,
        ),
        Claim(
            "WB saturates sooner than Full in (a).",
            f"within 5% of its late value after t = {settled[0]:.1f}; Full after {settled[1]:.1f}",
            settled[0] < settled[1],
        ),
        Claim(
            "WB-1 resembles WB (it is nearer to WB than to Full).",
            f"rms distance to WB {_listed(between)}; to Full {_listed(rms['wb-1'])}",
            all(np.less(between, rms["wb-1"])),
        ),
        Claim(
            "WB-2 is close to Full (rms within 10% of the steady current).",
            f"{_listed(np.divide(rms['wb-2'], steady), '.1%')} in (a), (b)",
            all(np.divide(rms["wb-2"], steady) < 0.1),
        ),
        Claim(
            "Every approximation is better in (b) than in (a).",
            "rms distance to Full: "
            + "; ".join(f"{name} {a:.3f} → {b:.4f}" for name, (a, b) in rms.items()),
            all(b < a for a, b in rms.values()),
        ),
    ]


def commutator_claims(strong: Comparison, weak: Comparison) -> list[Claim]:
    a, b = ({name: largest(r.commutator(0) - 1j) for name, r in s.items()} for s in (strong, weak))
    exact = max(errors[name] for errors in (a, b) for name in ("full", "wb"))
    others = ["wb-1", "wb-2", "analytic"]
    return [
        Claim(
            "The commutator is exact in Full and WB only.",
            f"off by {exact:.0e} there; in (a) by {_listed((a[n] for n in others), '.0%')} "
            "in WB-1, WB-2, analytic",
            exact < 1e-6 and min(a[name] for name in others) > 1e-3,
        ),
        Claim(
            "In (b) it is off by a few percent (under 10%).",
            f"{_listed((b[n] for n in others), '.1%')} in WB-1, WB-2, analytic",
            max(b[name] for name in others) < 0.1,
        ),
    ]


def _dominant_frequency(times: Array, curve: Array) -> float:
    """The peak above ω = 0.5 in the spectrum of the slope, which the slow drift hardly enters."""
    trial = np.linspace(0.5, 4, 701)
    return float(trial[np.abs(np.exp(1j * np.outer(trial, times)) @ np.gradient(curve)).argmax()])


def cutoff_claims(
    strong: CutoffStudy, weak: CutoffStudy, far: Mapping[float, float]
) -> list[Claim]:
    studies = (strong, weak)
    junction = strong.junction
    hot, cold = (float(lead.temperature or 0) for lead in junction.leads)
    starts, ends = [s.full[0] for s in studies], [s.steady_full for s in studies]
    seen = [_dominant_frequency(s.times, s.analytic[max(s.analytic)]) for s in studies]
    expected = [
        float(np.ptp(np.linalg.eigvals(damped_generator(s.junction.model)).imag)) for s in studies
    ]
    gaps = np.abs(np.array(list(strong.steady_analytic.values())) - strong.steady_full)
    rises = np.diff([*far.values()]) / np.diff(np.log([*far]))
    return [
        Claim(
            "The energy starts at T_C (within 5%) and settles between T_R and T_L.",
            f"from {_listed(starts, '.3f')} to {_listed(ends, '.3f')} in (a), (b)",
            all(abs(e / junction.temperature - 1) < 0.05 for e in starts)
            and all(cold < e < hot for e in ends),
        ),
        Claim(
            "It oscillates at the difference of Re eig Ω_eff (within 10%), more slowly in (b).",
            f"ω = {_listed(seen)} at the highest cut-off, against {_listed(expected)}",
            np.allclose(seen, expected, rtol=0.1) and seen[1] < seen[0],
        ),
        Claim(
            "Higher cut-offs come closer to Full.",
            f"steady energy in (a): Full {strong.steady_full:.3f}; analytic "
            + _listed(strong.steady_analytic.values(), ".3f"),
            bool((np.diff(gaps) < 0).all()),
        ),
        Claim(
            "Without a cut-off it grows without bound (as the logarithm of ω_c).",
            f"{_listed(far.values(), '.3f')} at {_listed(far, 'g')} bandwidths",
            rises.min() > 0.9 * rises.max() > 0,
        ),
    ]


def four_site_claims(studies: Iterable[Comparison]) -> list[Claim]:
    excess, gaps = [], []
    for study in studies:
        junction = study["full"].junction
        wide, exact = (steady_state(junction, m).current(1, 2) for m in ("analytic", "full"))
        excess.append(wide / exact - 1)
        gaps.append(study.rho_distances["multipole"])
    return [
        Claim(
            "The analytic steady current is about 10% too high (7% to 15%).",
            f"{_listed(excess, '.1%')} in (a), (b), (c)",
            all(0.1 / 1.5 < value < 0.15 for value in excess),
        ),
        Claim(
            "Not in the paper: the multipole formula equals Full (to tol = 1e-6).",
            f"largest difference in ρ {_listed(gaps, '.0e')}",
            max(gaps) < 1e-6,
        ),
    ]


def time_shift_claims(study: TimeShiftStudy, starts: Array, memory_errors: Array) -> list[Claim]:
    plain, rule, slip = (study.distance(name).rms for name in ("analytic", "rule", "analytic-slip"))
    first, second, net = (study.lead_time("analytic", term) for term in (0, 1, None))
    spurious, left = largest(study.terms["analytic"].imag), largest(study.net("analytic").imag)
    power = float(np.polyfit(np.log(starts), np.log(memory_errors), 1)[0])
    return [
        Claim(
            "The two terms are shifted in time, but their net is not (a third as much at most).",
            f"the terms run ahead of Full by {first:.2f} and {second:.2f}, the net by {net:.2f}",
            abs(net) < min(first, second) / 3,
        ),
        Claim(
            "The terms' spurious imaginary parts cancel in the net (to 1% of them).",
            f"up to {spurious:.1e} in a term, {left:.1e} in the net",
            left < spurious / 100,
        ),
        Claim(
            "The time-shift rule restores the phase (it lowers the error).",
            f"rms error {plain:.4f} plain, {rule:.4f} with the rule, {slip:.4f} with the slip",
            rule < plain,
        ),
        Claim(
            "The error of the local memory term fades as 1/(ω_c t) (exponent within 0.2 of −1).",
            f"exponent {power:.2f}, on a harmonic motion, "
            f"for t from {starts[0]:g} to {2 * starts[-1]:g}",
            abs(power + 1) < 0.2,
        ),
    ]


def relaxation_claims(cold: xr.DataArray, warm: xr.DataArray) -> list[Claim]:
    """The maps are in ps, over sites and coupling ratio."""
    maps = (cold, warm)

    def extreme(times: xr.DataArray, sign: int) -> tuple[int, float, float]:
        row, column = np.unravel_index((sign * times.to_numpy()).argmax(), times.shape)
        point = times[row, column]
        return int(point["sites"]), float(point["coupling_ratio"]), float(point)

    def described(points: list[tuple[int, float, float]]) -> str:
        return (
            "; ".join(f"({n}, {ratio:g}): {tau:.3g} ps" for n, ratio, tau in points)
            + " in (a); (b)"
        )

    fastest, slowest = ([extreme(times, sign) for times in maps] for sign in (-1, 1))
    likeness = float(np.corrcoef(*(np.log(times.to_numpy()).ravel() for times in maps))[0, 1])
    middle = [float(times.sel(sites=8, coupling_ratio=0.2) / times.max()) for times in maps]
    return [
        Claim(
            "Relaxation is fastest at N = 2 and k_λC = 0.9 k_C.",
            described(fastest),
            all(point[:2] == (2, 0.9) for point in fastest),
        ),
        Claim(
            "It is slowest at N = 16 and k_λC = 0.2 k_C.",
            described(slowest),
            all(point[:2] == (16, 0.2) for point in slowest),
        ),
        Claim(
            "It takes up to picoseconds (under 15 ps).",
            f"up to {_listed(point[2] for point in slowest)} ps in (a), (b)",
            all(point[2] < 15 for point in slowest),
        ),
        Claim(
            "Both maps are roughly alike (log τ correlates above 0.7).",
            f"correlation {likeness:.2f}",
            likeness > 0.7,
        ),
        Claim(
            "In (b), weakly coupled chains of middle length are slow too (over half the slowest).",
            f"τ at (8, 0.2) is {_listed(middle, '.0%')} of the slowest in (a), (b)",
            middle[1] > 0.5,
        ),
    ]


def switching_claims(results: Mapping[float, Result]) -> list[Claim]:
    dips = {duration: float(result.current(0, 1).min()) for duration, result in results.items()}
    sudden, slowest = results[0], max(results)
    steady = steady_state(sudden.junction).current(0, 1)
    return [
        Claim(
            "At a small ΔT, heat flows briefly from cold to hot.",
            f"the first bond dips to {dips[0]:.3f} (steady {steady:+.3f}); the middle bond's "
            f"lowest value is {sudden.current(1, 2).min():.0e}",
            dips[0] < -steady / 10,
        ),
        Claim(
            "Slow switching removes this (the dip falls tenfold).",
            f"dips of {_listed(dips.values(), '.4f')} for durations {_listed(dips, 'g')}",
            abs(dips[slowest]) < abs(dips[0]) / 10,
        ),
    ]
