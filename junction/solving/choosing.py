"""Picks the method for a workload, or refuses it and says what would work."""

from dataclasses import replace

import numpy as np

from junction.errors import InputError
from junction.protocols import Shape
from junction.solving.method import Method, Methods
from junction.solving.workload import Workload
from junction.states.series import LOCAL_GROUPS
from junction.system import Junction

_CAREFUL_SECONDS = 3.0


def choose_methods(
    methods: Methods,
    junction: Junction,
    workload: Workload,
    method: Method | None,
    saved: bool = False,
) -> list[Method]:
    """Return the methods to try in turn, after checking that the first applies and fits.

    Without a ``method``, they are the cheapest that may be chosen automatically.
    """
    options = {"checkpoint"} if saved else set()
    options |= {"step"} if workload.step is not None else set()
    exact = [
        m for m in methods.values() if m.automatic and not (m.anharmonic or m.obstacle(junction))
    ]
    if method is None and junction.model.anharmonic:
        method = default_method(methods, junction)
    chosen = [method] if method else _cheapest(exact, junction, workload, options)
    first = next(iter(chosen), None) or default_method(methods, junction)
    first.require_applicable(junction)
    for option in set(workload.options) - set(first.options):
        takers = " and ".join(repr(m.name) for m in methods.values() if option in m.options)
        raise InputError(f"{option} applies to {takers}, not to {first.name!r}; leave it out.")
    if first.local and (beyond := set(workload.keep) - {"rho", *LOCAL_GROUPS}):
        raise InputError(
            f"The method {first.name!r} has no {' and no '.join(sorted(beyond))}; leave that "
            "out of keep, or use 'one-time'."
        )
    if first.local and workload.step is not None:
        raise InputError(f"The method {first.name!r} chooses its own step; leave step out.")
    for option in sorted(options - set(first.options)):
        other = "second-born" if junction.model.anharmonic else "full"
        raise InputError(
            f"The method {first.name!r} takes no {option}; leave that out, or use {other!r}."
        )
    if not first.cost(workload).fits:
        _refuse(workload, first, exact, junction.scale.time)
    return chosen or [first]


def default_method(methods: Methods, junction: Junction) -> Method:
    """Return the first automatic one that suits the junction's terms; it is the usual reference."""
    automatic = [method for method in methods.values() if method.automatic]
    return min(automatic, key=lambda method: method.anharmonic != junction.model.anharmonic)


def _cheapest(
    exact: list[Method], junction: Junction, workload: Workload, options: set[str]
) -> list[Method]:
    exact = [method for method in exact if options <= set(method.options)]
    able = [method for method in exact if not method.local]
    # A method without ρ is chosen only if ρ was not asked for, or would not fit.
    fits = junction.model.large and any(method.cost(workload).fits for method in able)
    kept = set(workload.keep) - ({"rho"} if junction.sparse or not fits else set())
    if junction.model.large and kept <= set(LOCAL_GROUPS):
        able += [method for method in exact if method.local]
    costs = {method: method.cost(workload) for method in able}
    # A plain function may hide a brief pulse, and the two-time mesh looks for one more closely.
    head_start = _CAREFUL_SECONDS * any(not isinstance(f, Shape) for f in junction.shapes)
    able.sort(key=lambda m: (not costs[m].fits, costs[m].seconds - head_start * m.two_time))
    return able[:1] + [method for method in able[1:] if costs[method].fits]


def _refuse(workload: Workload, method: Method, exact: list[Method], time_unit: float) -> None:
    others = [m for m in exact if m.cost(workload).fits]
    others.sort(key=lambda other: other.cost(workload).seconds)
    remedies = [f"the method {m.name!r} ({m.cost(workload)})" for m in others[:1]]
    for share in 0.8 ** np.arange(1, 200) if "memory" in method.options else ():
        cut = float(f"{share * (workload.memory or workload.end) * time_unit:.2g}")
        if cut > 5 * time_unit and method.cost(replace(workload, memory=cut / time_unit)).fits:
            remedies.append(f"memory={cut:g}")
            break
    for power in range(1, 300):
        shorter = replace(workload, end=workload.end / 10**power)
        if method.cost(shorter).fits:
            remedies.append(f"an end time of {shorter.end * time_unit:.3g}")
            break
    for power in range(1, len(str(workload.points))):
        fewer = replace(workload, points=workload.points // 10**power)
        if method.cost(fewer).fits:
            remedies.append(f"{fewer.points:,} points")
            break
    for tol in 10.0 ** np.arange(-9, -1):
        if tol > workload.tol and method.cost(replace(workload, tol=tol)).fits:
            remedies.append(f"tol={tol:g}")
            break
    without_rho = [m for m in exact if m.cost(replace(workload, keep=["energies"])).fits]
    if without_rho and not others:
        remedies.append(f"{without_rho[0].name!r} with keep=['energies']")
    if workload.model.large and not workload.model.coupled:
        remedies.insert(0, "the coupled start='equilibrium', whose cost is linear in the atoms")
    remedies = remedies or ["a smaller center, fewer points and an earlier end"]
    method.cost(workload).require(
        f"{method.name!r} for {workload.model.size:,} coordinates, {workload.points:,} points and "
        f"times up to {workload.end * time_unit:.3g}",
        f"What would work: {', or '.join(remedies)}.",
    )
