"""Anharmonic junctions: against exact values, rectifying, and against their length."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from comparison.methods.long_times import steady_state
from comparison.methods.transient import solve
from junction.anharmonic import Anharmonic
from junction.chains import spring_chain
from junction.errors import NoSteadyStateError, ValidityWarning, ignoring
from junction.leads.chain import ChainLead
from junction.numerics.arrays import Array, standard_error
from junction.system import Junction

EXACT_SQUARES = {
    0.15: (0.5894, 0.6116, 0.8234, 0.8245, 0.6944, 0.8034, 0.8324,
          0.7678, 0.7971, 0.8304, 0.7993, 0.8032, 0.8237),
    0.3: (0.5894, 0.5944, 0.7932, 0.781, 0.6661, 0.7851, 0.783,
          0.7288, 0.7761, 0.7858, 0.7556, 0.7765, 0.7833),
    0.6: (0.5894, 0.563, 0.7484, 0.7169, 0.627, 0.752, 0.7044,
          0.6842, 0.7365, 0.7111, 0.7059, 0.7301, 0.7144),
    1.2: (0.5894, 0.5106, 0.6973, 0.6264, 0.5862, 0.6927, 0.602,
          0.6475, 0.6535, 0.6253, 0.6545, 0.6423, 0.6396),
}  # fmt: skip
"""<u²> of ``one_site`` at t = 0, 1, … 12 for each quartic constant, good to 4e-4.

They come from the hierarchical equations of motion in QuTiP 5.3.1, which do not expand in it.
"""


def one_site(cubic: float, quartic: float) -> Junction:
    leads = [ChainLead({0: 0.35}, 1.0, temperature) for temperature in (0.8, 0.2)]
    return Junction(
        [[1.0]], leads, 0.4, anharmonic=[Anharmonic(site=0, cubic=cubic, quartic=quartic)]
    )


def exact_study() -> dict[float, dict[str, Array]]:
    """Return <u²> by each method at t = 0, 0.25, … 12, for each quartic constant."""
    times, by_quartic = np.linspace(0, 12, 49), {}
    with ignoring(ValidityWarning):  # how far the methods go is what is studied
        for quartic in EXACT_SQUARES:
            results = {"harmonic": solve(one_site(0, 0), times)} | {
                name: solve(one_site(0, quartic), times, name, 1e-5)
                for name in ("hartree", "second-born")
            }
            results["langevin"] = solve(one_site(0, quartic), times, "langevin", samples=50_000)
            by_quartic[quartic] = {
                name: result.rho[:, 0, 0].real for name, result in results.items()
            }
    return by_quartic


def rectification_study(times: Array, samples: int = 20_000) -> dict[str, Array]:
    """Return the current in each direction, shape (2, times), by method.

    Of two soft sites only the left is anharmonic. Heat stiffens it, and detunes it from the right.
    """
    curves: dict[str, list[Array]] = defaultdict(list)
    for sign, temperatures in ((1, (2.0, 0.2)), (-1, (0.2, 2.0))):
        leads = [ChainLead({site: 0.4}, 1.0, t) for site, t in enumerate(temperatures)]
        harmonic = Junction([[0.8, -0.15], [-0.15, 0.8]], leads, 0.5)
        junction = harmonic.replace(anharmonic=[Anharmonic(site=0, quartic=0.4)])
        with ignoring(ValidityWarning):
            results = {"harmonic": solve(harmonic, times, "multipole")} | {
                name: solve(junction, times, name, 1e-3) for name in ("hartree", "second-born")
            }
        results["langevin"] = solve(junction, times, "langevin", samples=samples)
        for name, result in results.items():
            curves[name].append(sign * result.current(0, 1))
    return {name: np.array(currents) for name, currents in curves.items()}


def anharmonic_length_study(
    lengths: Sequence[int] = (2, 4, 8, 16), quartic: float = 0.4
) -> dict[str, Array]:
    """Return the steady current of a warm φ⁴ chain by method, and the error of ``langevin``."""
    curves: dict[str, list[float]] = defaultdict(list)
    for sites in lengths:
        chain = spring_chain(sites, 0.6, 0.6, t_left=3.0, t_right=1.0, phi4=quartic)
        pinned = chain.replace(force_constants=chain.force_constants + 0.3 * np.eye(sites))
        curves["harmonic"].append(steady_state(pinned.replace(anharmonic=())).lead_current(0))
        curves["second-born"].append(math.nan)
        with ignoring(ValidityWarning), suppress(NoSteadyStateError):
            curves["second-born"][-1] = steady_state(pinned, "second-born", 3e-2).lead_current(0)
        late = solve(pinned, np.linspace(150, 300, 16), "langevin", samples=2048)
        flows = np.mean([late.current(*bond) for bond in late.bonds], axis=0)
        curves["langevin"].append(flows.mean())
        curves["langevin_error"].append(float(standard_error(flows)))
    return {"sites": np.array(lengths)} | {
        name: np.array(values) for name, values in curves.items()
    }
