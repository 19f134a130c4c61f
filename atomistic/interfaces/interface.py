"""Heat flow per area across the plane between two crystals."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import warn_if_implausible
from atomistic.constants.finite_differences import DISPLACEMENT
from atomistic.cutting.layers import Layers
from atomistic.interfaces.building import slab_of_structure
from atomistic.interfaces.crystals import slab_of_crystals
from atomistic.interfaces.four_probe import refined
from atomistic.interfaces.inelastic.region import Region
from atomistic.interfaces.inelastic.result import InelasticReport
from atomistic.interfaces.joining.joint import Joint, Relaxed, candidate_table, joined
from atomistic.interfaces.joining.layered import layered
from atomistic.interfaces.joining.search import SIDES, Choices, Search
from atomistic.interfaces.layered.sequence import checked_layers
from atomistic.interfaces.mixing import MixedInterface, by_masses, by_relaxing
from atomistic.interfaces.modes import mode_table
from atomistic.interfaces.slab import Slab
from atomistic.interfaces.sums import (
    SIZES,
    Estimate,
    Weights,
    ZoneSums,
    capacities,
    estimate_of,
)
from atomistic.interfaces.transient import InterfaceTransient
from atomistic.interfaces.waves import WaveRunner
from junction.console import printable
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array
from junction.numerics.quadrature.kronrod import Samples
from junction.numerics.quadrature.zone import ZoneMean
from junction.reading.quantities import frequencies_in, quantities, quantity
from junction.runtime import checks
from junction.runtime.threads import blas_threads_for
from junction.states.pair_form import is_pair_form
from junction.units import PHYSICAL


class Interface:
    """Two semi-infinite crystals that meet in a plane, in physical units.

    Results are per area for a solid, per width for a sheet, and whole for a wire.

    Parameters
    ----------
    left, right
        Crystals with the same lattice and sites, in any frame, origin and cell. Force constants
        across the plane are the mean of the two, and the diagonal restores the sum rule.
    axis
        The lattice vector that crosses the plane, or the plane's Miller indices in the left cell.
    mismatch
        By how much the two lattices may differ in the plane.
    sum_rule
        Enforce each crystal's acoustic sum rule, on its diagonal.
    termination
        In which gap between atomic planes the two meet, by its rank; the report describes it.
        ``"cell"`` joins the cells as they are written, at the left one's origin.
    layers
        Films between the two, from left to right: pairs of a crystal of the same lattice and a
        number of its cells. ``[(a, 1), (b, 2)] * 50`` is a superlattice.

    Attributes
    ----------
    error_estimate
        The relative error of what was last computed.
    structure
        From ``between``: the relaxed ASE ``Atoms``, with the flow along z. Their tags are 0 in the
        center, −1 and −2 in the left lead's layers, and 1 and 2 in the right one's. Of
        ``layers``, it holds only what does not repeat.
    joint
        From ``between`` without ``layers``: the strains, the adhesion energy and the other numbers
        of the report.
    scattering
        The ``InelasticReport`` of the last call with ``inelastic``.

    Each sum takes ``workers``, ``client``, ``scheduler`` and ``store``, as ``sweep`` does.
    """

    structure: Any = None
    joint: Joint | None = None
    scattering: InelasticReport | None = None
    _relaxed: Relaxed | None = None

    def __init__(
        self,
        left: Crystal,
        right: Crystal,
        axis: int | Sequence[int] = 0,
        mismatch: float = 0.01,
        sum_rule: bool = True,
        termination: int | str = 0,
        layers: Sequence[tuple[Crystal, int]] = (),
    ) -> None:
        sum_rule = checks.flag("sum_rule", sum_rule)
        self._start(slab_of_crystals(left, right, axis, mismatch, sum_rule, termination, layers))

    @classmethod
    def from_structure(
        cls,
        structure: Any,
        force_constants: Any,
        center: Sequence[int],
        leads: Sequence[Layers],
        masses: object = None,
        sum_rule: bool = True,
        hessian_units: str | None = None,
        supercell: Sequence[int] | None = None,
        displacement: float | None = DISPLACEMENT,
    ) -> "Interface":
        """Return the interface in a relaxed cell that is periodic across the flow.

        Parameters
        ----------
        structure
            ASE ``Atoms``, or a file that ASE reads.
        force_constants
            A Hessian, a ``Crystal`` or an ASE calculator. The crystal may be the bulk on whose
            sites the atoms stand, if only their masses differ.
        center
            The indices of the atoms in the center.
        leads
            The ``Layers`` of the left and of the right lead. Their temperatures are not used.
        masses
            In u: one for all atoms, one for each, or a mapping for some elements.
        sum_rule
            Whether to enforce the acoustic sum rule.
        hessian_units
            Such as "hartree/bohr^2". A file needs them; an array is in eV/Å² without.
        supercell
            For a calculator: how often the cell is repeated along each vector. By default it
            becomes 12 Å wide.
        displacement
            The step of the finite differences, in Å. By default it follows the noise of the forces.
        """
        interface = cls.__new__(cls)
        interface._start(
            slab_of_structure(
                structure,
                force_constants,
                center,
                leads,
                masses,
                checks.flag("sum_rule", sum_rule),
                hessian_units,
                supercell,
                displacement,
            )
        )
        return interface

    @classmethod
    def between(
        cls,
        left: Any,
        right: Any,
        calculator: Any,
        miller: ArrayLike = (1, 1, 1),
        strain: float = 0.03,
        **options: Any,
    ) -> "Interface":
        """Return the interface of the lowest energy between two bulk structures.

        Parameters
        ----------
        left, right
            Two solids or two sheets, as ASE ``Atoms`` or files. Both are relaxed first.
        calculator
            Any ASE calculator, or ``ForceCalls``.
        miller
            The plane's indices in each cell as it is given: three, or three for each side. In both
            crystals that direction points from left to right.
        strain
            The largest strain of either side.
        **options
            Those below.

        Other Parameters
        ----------------
        layers
            Films between the two, from left to right: pairs of a structure and a number of its
            cells, as it is given. A crystal has the left side's ``miller``, and a sheet lies in the
            plane. Each is strained to the common cell of the two sides.
        pressure
            Hydrostatic, in GPa or like "50 kbar".
        twist
            The angle in degrees by which the right side is turned about the normal.
        share
            The part of the mismatch that the left side takes. By default it is half; of two
            sheets, the narrower takes all.
        cell
            A row of ``candidates``, by default the smallest cell.
        orientation, termination, shift, gap
            Overrule the search: the way in which that cell is turned; the rank of each side's gap
            between atomic planes; the right side's lateral shift, in fractions of the cell; and
            the distance between the two faces, in Å.
        polarity
            1 keeps the right crystal as ``miller`` points it, and −1 turns it over. By default both
            are tried if both crystals are polar, and no stacking is named.
        depth
            To which each side is relaxed, in Å. By default it starts at the reach or at 6 Å, and
            grows while the atoms beyond it feel over 0.02 eV/Å.
        reach
            Of the force constants, in Å. By default it is measured in the bulks.
        fmax, displacement
            The force at which a relaxation ends, in eV/Å, and the step of finite differences.
        store, workers, client, scheduler, symmetry
            As in ``ForceCalls``.
        """
        interface, films = cls.__new__(cls), checked_layers(options.pop("layers", ()), "atoms")
        with _search(left, right, calculator, miller=miller, strain=strain, **options) as search:
            if films:
                slab, interface.structure = layered(search, (left, right), films)
            else:
                slab, interface.structure, interface.joint, interface._relaxed = joined(search)
        interface._start(slab)
        return interface

    @staticmethod
    def candidates(
        left: Any,
        right: Any,
        calculator: Any,
        miller: ArrayLike = (1, 1, 1),
        strain: float = 0.03,
        count: int = 10,
        **options: Any,
    ) -> Any:
        """Return a pandas table of the smallest common cells, with their strains and costs.

        The arguments are those of ``between``. Only the two bulks are relaxed.

        Parameters
        ----------
        left
            The first bulk structure, as ASE ``Atoms`` or a file.
        right
            The second one.
        calculator
            An ASE calculator, or ``ForceCalls``.
        miller
            The plane's indices: three, or three for each side.
        strain
            The largest strain of either side.
        count
            How many cells to list.
        **options
            As in ``between``.
        """
        import pandas as pd  # it is slow to import

        if checked_layers(options.pop("layers", ()), "atoms"):
            raise InputError("candidates lists the cells of two sides alone; leave out layers.")
        with _search(left, right, calculator, miller=miller, strain=strain, **options) as search:
            return pd.DataFrame(candidate_table(search, checks.integer("count", count, minimum=1)))

    @classmethod
    def of_slab(cls, slab: Slab, structure: Any = None) -> "Interface":
        """:meta private:"""
        interface = cls.__new__(cls)
        interface.structure = structure
        interface._start(slab)
        return interface

    def _start(self, slab: Slab) -> None:
        self.slab, self.error_estimate = slab, math.nan
        self._memory: dict[str, dict[str, Array]] = {}
        waves = (np.array(wave) / 4 for wave in np.ndindex(*[3] * len(slab.across)))
        with blas_threads_for(len(slab.leads[0][0][0])):
            warn_if_implausible(0.0, slab.top * PHYSICAL.frequency)
            lowest = min(float(bands.min()) for wave in waves for bands in slab.at(wave).bands)
        if lowest < -((0.01 * slab.top) ** 2):
            warn(
                "A crystal of this interface has an imaginary mode at "
                f"{PHYSICAL.show_frequency(math.sqrt(-lowest), True)}; only its real frequencies "
                "carry heat here. Relax it.",
                ValidityWarning,
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(slab=state.pop("stack", None))
        vars(self).update(state)

    @property
    def stack(self) -> Slab:
        """The former name of ``slab``."""
        return self.slab

    def __repr__(self) -> str:
        kind = ("wire", "sheet", "solid")[self.slab.dimensions]
        return printable(
            f"Interface in a {kind}, with {self.slab.size} atoms between the "
            f"leads; conductance in {self.unit}" + "".join(f"\n{line}" for line in self.report)
        )

    @property
    def report(self) -> tuple[str, ...]:
        """What was chosen when the two sides were joined: rotation, cell and termination."""
        films = f"The layers are {self.thickness:.5g} Å thick."
        return (*self.slab.report, *[films] * bool(self.thickness))

    @property
    def thickness(self) -> float:
        """That of all the ``layers`` in Å, between the middles of the two outer gaps."""
        return self.slab.thickness

    @property
    def unit(self) -> str:
        """The unit of the conductance."""
        return f"W/{SIZES[self.slab.dimensions]}K"

    @property
    def flux_unit(self) -> str:
        return f"W/{SIZES[self.slab.dimensions]}".removesuffix("/")

    @property
    def area(self) -> float:
        """That of the cell in m², or its width in m for a sheet.

        Times a conductance it gives W/K for each cell, and so for one molecule in it.
        """
        return self.slab.extent * 1e-10**self.slab.dimensions

    @property
    def per_area(self) -> float:
        """What turns a dimensionless current through one cell into ``flux_unit``."""
        return self.slab.per_area

    def transmission(
        self,
        frequencies: ArrayLike,
        unit: str = "THz",
        wave: ArrayLike | None = None,
        tol: float = 1e-2,
        **where: Any,
    ) -> Array:
        """Return the transmission of one transverse ``wave``, or the mean over all.

        ``wave`` is in reduced coordinates of the two other lattice vectors, in rising order. The
        transmission is that of the left cell as it was given, or of the common cell if that is
        wider. The mean is good to ``tol`` of its largest value among these frequencies.

        Parameters
        ----------
        frequencies
            One or many, in ``unit``.
        unit
            "THz", "meV", "cm-1" or "rad/fs".
        wave
            A transverse wave vector, or k-point, as two reduced coordinates. By default the mean
            over all is taken.
        tol
            The relative error to reach.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.
        """
        given = frequencies_in(frequencies, PHYSICAL.frequency_factor(unit), True)
        omega = np.maximum(np.abs(given.ravel()) * PHYSICAL.time, 1e-4 * self.slab.top)
        if wave is not None:
            folded = self.slab.unfolded(self._checked_wave(wave))
            parts = [self.slab.at(folded_wave).transmission(omega) for folded_wave in folded]
            return np.reshape(np.sum(parts, axis=0), given.shape)
        estimate = self._sums(where).transmission(omega, checks.tolerance(tol))
        return self._last(estimate).reshape(given.shape)

    def mode_transmission(
        self,
        frequency: float | str,
        wave: ArrayLike = (0, 0),
        unit: str = "THz",
        source: str = "left",
    ) -> Any:
        """Return a pandas table with one row for each Bloch wave that comes in from ``source``.

        ``wave`` is as in ``transmission``. The columns are:

        - ``branch``, counted upwards in the crystal's smallest cell;
        - ``wave_number`` along the flow and ``transverse`` across it, in 1/Å, in that cell's zone;
        - ``velocity`` along the flow, in m/s;
        - ``polarisation``, the longitudinal share: 1 along the wave vector, and 0 across it;
        - ``transmission`` and ``reflection``, which add up to 1;
        - ``transmitted_0``, ..., ``reflected_0``, ...: the share that goes into each outgoing wave.

        ``attrs["transmitted"]`` and ``attrs["reflected"]`` have the first five for those waves.

        Parameters
        ----------
        frequency
            One frequency, in ``unit``.
        wave
            The transverse wave vector, as two reduced coordinates.
        unit
            "THz", "meV", "cm-1" or "rad/fs".
        source
            "left" or "right".
        """
        given = frequencies_in(frequency, PHYSICAL.frequency_factor(unit), True)
        if given.size != 1 or given.item() <= 0:
            raise InputError(f"frequency is {frequency!r}; give one frequency above 0.")
        omega = max(given.item() * PHYSICAL.time, 1e-4 * self.slab.top)
        side = SIDES.index(choice("source", source, SIDES))
        return mode_table(self.slab, self.slab.unfolded(self._checked_wave(wave)), omega, side)

    def conductance(
        self,
        temperatures: ArrayLike,
        tol: float = 1e-2,
        *,
        inelastic: int = 0,
        cutoff: float | None = None,
        **where: Any,
    ) -> Array:
        """Return (1/A) ∫ dω/2π ω ⟨T⟩ ∂f/∂T in ``unit``, in the shape of ``temperatures``.

        Parameters
        ----------
        temperatures
            One or many, in K.
        tol
            The relative error to reach.
        inelastic
            So many cells on each side of the plane have three-phonon scattering. The attribute
            ``scattering`` then has both values, the spectra and the errors.
        cutoff
            Triplets of atoms within this distance (Å) scatter; by default up to second neighbours.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.

        Returns
        -------
        ndarray
            In W/m²K for a solid, W/mK for a sheet, and W/K for a wire.
        """
        kelvin = kelvins("temperatures", temperatures)
        region = self.region(inelastic, cutoff)
        estimate = self._sums(where).conductance(kelvin.ravel(), checks.tolerance(tol), region)
        return self._last(estimate).reshape(kelvin.shape)

    def four_probe_conductance(
        self, temperatures: ArrayLike, tol: float = 1e-2, **where: Any
    ) -> Array:
        """Return G/[1 − (G/G_L + G/G_R)/2], where G_L and G_R are the two ballistic limits.

        It is the flow per kelvin between the local temperatures, which experiments and molecular
        dynamics report. A perfect crystal has an infinite one.

        Parameters
        ----------
        temperatures
            One or many, in K.
        tol
            The relative error to reach.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.
        """
        kelvin, runner = kelvins("temperatures", temperatures), self.runner(**where)
        bulks = [WaveRunner(self.slab.bulk(side), self._memory, **where) for side in (0, 1)]

        def conductances(inner: float) -> tuple[list[Array], list[Array]]:
            weights, scale = capacities(kelvin.ravel()), self.per_area / PHYSICAL.temperature
            means = [ZoneSums(one).landauer(weights, inner) for one in (runner, *bulks)]
            return [scale * mean.value for mean in means], [scale * mean.error for mean in means]

        value, self.error_estimate = refined(conductances, checks.tolerance(tol))
        return value.reshape(kelvin.shape)

    def mixed(
        self, width: float | str, cells: Sequence[int] = (2, 2), samples: int = 8, seed: int = 0
    ) -> MixedInterface:
        """Return samples in which each atom near the plane has either side's species, at random.

        From ``between``, each is relaxed and has its own force constants. Otherwise only the
        masses change.

        Parameters
        ----------
        width
            Atoms up to this distance on each side of the plane are mixed, in Å.
        cells
            How often the interface's cell is repeated along its two vectors; a sheet has one.
        samples
            Their number, at least 2.
        seed
            Of the random numbers. More samples with the same seed begin with the same ones.
        """
        width = checks.non_negative("width", quantity("width", width, "length", True))
        if self.thickness:
            raise InputError("mixed is for one plane, and not for layers.")
        counts = [checks.integer("cells", count, minimum=1) for count in np.ravel(cells).tolist()]
        if len(counts) < len(self.slab.across) or len(counts) > 2:
            raise InputError(f"cells is {cells!r}; give two whole numbers, like (2, 2).")
        counts, first = counts[: len(self.slab.across)], checks.integer("seed", seed)
        seeds = [(first, n) for n in range(checks.integer("samples", samples, minimum=2))]
        if self._relaxed is None:
            made = [(slab, None) for slab in by_masses(self.slab, width, counts, seeds)]
            how = "Only the masses change; the force constants are those of the sharp interface."
        else:
            made = by_relaxing(*self._relaxed.state(), width, counts, seeds)
            how = "Each sample was relaxed, and has its own force constants."
        interfaces = [self.of_slab(*sample) for sample in made]
        size = "×".join(map(str, counts)) or "1"
        what = f"{len(made)} samples of {size} cells are mixed within {width:g} Å of the plane."
        return MixedInterface(interfaces, [*self.report, what, how])

    def _sums(self, where: dict[str, Any]) -> ZoneSums:
        return ZoneSums(self.runner(**where))

    def _last(self, estimate: Estimate) -> Array:
        """Show the error of the latest value in the attributes that were released for it."""
        self.error_estimate = estimate.error
        self.scattering = estimate.scattering or self.scattering
        return estimate.value

    def region(self, inelastic: int, cutoff: float | None) -> Region | None:
        """Return the cells that scatter, or None if there are none.

        :meta private:
        """
        if not (cells := checks.integer("inelastic", inelastic, minimum=0)):
            if cutoff is not None:
                raise InputError("cutoff is for the scattering cells; give inelastic too.")
            return None
        if self.thickness:
            raise InputError("inelastic is for one plane, and not for layers; leave one out.")
        cutoff = (
            None
            if cutoff is None
            else checks.positive("cutoff", quantity("cutoff", cutoff, "length", True))
        )
        if (cells, cutoff) not in (known := vars(self).setdefault("_regions", {})):
            known[cells, cutoff] = Region.of(self.slab, cells, cutoff)
        return cast(Region, known[cells, cutoff])

    def heat_flux(
        self,
        t_left: float | str,
        t_right: float | str,
        tol: float = 1e-2,
        *,
        inelastic: int = 0,
        cutoff: float | None = None,
        **where: Any,
    ) -> float:
        """Return the steady flow from left to right, in ``flux_unit``; see ``conductance``.

        Parameters
        ----------
        t_left
            The temperature on the left, in K.
        t_right
            That on the right.
        tol
            The relative error to reach.
        inelastic
            The number of cells on each side that have three-phonon scattering.
        cutoff
            The longest side of a triplet that scatters, in Å.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.

        Returns
        -------
        float
            In W/m² for a solid, W/m for a sheet, and W for a wire.
        """
        left, right = float(kelvins("t_left", t_left)), float(kelvins("t_right", t_right))
        region = self.region(inelastic, cutoff)
        estimate = self._sums(where).heat_flux(left, right, checks.tolerance(tol), region)
        return float(self._last(estimate)[0])

    def transient(
        self,
        times: ArrayLike,
        t_left: float | str,
        t_right: float | str,
        temperature: float | str | None = None,
        tol: float = 1e-2,
        form: str = "pair",
        **where: Any,
    ) -> InterfaceTransient:
        """Return the flux after the two sides step from ``temperature``, by default their mean.

        Parameters
        ----------
        times
            Increasing times, in fs.
        t_left
            The temperature on the left after the step, in K.
        t_right
            That on the right.
        temperature
            That of everything before t = 0. By default it is the mean of the two.
        tol
            The relative error to reach.
        form
            "pair" for the flux through a plane in each crystal, which does not depend on where
            u = 0 lies, or "paper" for the paper's current at each contact.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.
        """
        moments, tol = checks.times(quantities("times", times, "time", True)), checks.tolerance(tol)
        left, right = float(kelvins("t_left", t_left)), float(kelvins("t_right", t_right))
        before = (
            (left + right) / 2
            if temperature is None
            else float(kelvins("temperature", temperature))
        )
        transient = self._sums(where).transient(
            moments, (left, right, before), tol, is_pair_form(form)
        )
        self.error_estimate = transient.error_estimate
        return transient

    def runner(self, **where: Any) -> WaveRunner:
        """Return what runs the work on its waves.

        :meta private:
        """
        for name in where:
            choice("argument", name, ["workers", "client", "scheduler", "store"])
        return WaveRunner(self.slab, self._memory, **where)

    # These were released before there were ``ZoneSums``.

    def samples(self, waves: Array, tol: float, runner: WaveRunner) -> list[Samples]:
        """:meta private:"""
        return ZoneSums(runner).samples(waves, tol)

    def landauer(self, weights: Weights, tol: float, runner: WaveRunner) -> ZoneMean:
        """:meta private:"""
        return ZoneSums(runner).landauer(weights, checks.tolerance(tol))

    def validated(self, mean: ZoneMean, scale: Weights, tol: float) -> Array:
        """:meta private:"""
        return self._last(estimate_of(mean, scale, tol))

    vouched = validated  # its name in 71e4991

    def _checked_wave(self, wave: ArrayLike) -> Array:
        given, count = checks.array("wave", wave).ravel(), len(self.slab.across)
        if given.size not in (2, count):
            raise InputError(f"wave is {wave!r}; give two reduced coordinates, like (0.1, 0.25).")
        return given if given.size == count else given[list(self.slab.axes)]


@contextmanager
def _search(left: Any, right: Any, calculator: Any, **options: Any) -> Iterator[Search]:
    names = [item.name for item in fields(Choices)]
    for name in options:
        choice(
            "argument",
            name,
            [*names, "layers", "store", "workers", "client", "scheduler", "symmetry"],
        )
    choices = Choices(**{name: options.pop(name) for name in names if name in options})
    calls = ForceCalls.of(calculator, **options)
    with calls.one_run():
        yield Search.of((left, right), calls, choices)


def kelvins(field: str, temperatures: object) -> Array:
    values = quantities(field, temperatures, "temperature", True)
    checks.non_negative(field, values.min(initial=0.0))
    return values
