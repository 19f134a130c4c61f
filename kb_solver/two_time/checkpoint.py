"""A file from which a two-time run continues after a kill, or to a later end time.

It is a NumPy archive without pickles. For each pass it holds the mesh, the fitted kernels, the
state of the stepper and the diagonal of every panel so far, from which any times can be read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from junction.errors import warn
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.files import Location
from junction.storage.checkpoint import CheckpointFile
from kb_solver.two_time.mesh import Changes, Mesh, Stretch
from kb_solver.two_time.panel import FINE

_HARMONIC_FORMAT, _ANHARMONIC_FORMAT = 5, 6
_EARLIER_FORMATS = 1, 2, 3
_SECONDS_BETWEEN_SAVES = 1.0
_INPUTS = "junction, method, tol or step"


@dataclass(frozen=True)
class SavedPass:
    """One pass, as far as it got."""

    stretches: Array
    horizon: Array
    rates: Array
    residues: Array
    rho: Array
    states: Array
    weights: Array
    """Only format 1 has any, since its ``states`` are single columns and not their sums."""
    response_moments: Array
    panel_rho: Array
    panel_collisions: Array
    further: dict[str, Array] = field(default_factory=dict)

    @property
    def mesh(self) -> Mesh:
        return Mesh(tuple(Stretch(start, length, int(n)) for start, length, n in self.stretches))

    @property
    def kernels(self) -> ExponentialSum:
        return ExponentialSum(self.rates, self.residues)


def belongs_to(path: Location, identity: str) -> bool:
    return CheckpointFile(path, identity, _INPUTS).is_ours()


class Checkpoint:
    """Keeps the passes of one run in one file.

    ``identity`` names the junction, method, tolerance and step; a file of another run is refused,
    unless it is that of the ``earlier_identity``.
    """

    def __init__(
        self,
        path: Location,
        identity: str,
        changes: Changes,
        end: float,
        earlier_identity: str = "",
    ) -> None:
        self._file = CheckpointFile(
            path, identity, _INPUTS, _SECONDS_BETWEEN_SAVES, earlier_identity
        )
        self._changes, self._end = changes, end
        self._sampled: tuple[Mesh, Array] | None = None
        self.passes: dict[int, SavedPass] = {}
        formats = *_EARLIER_FORMATS, _HARMONIC_FORMAT, _ANHARMONIC_FORMAT
        if (saved := self._file.read(_unpacked, formats)) is not None:
            self._resume(*saved)

    def due(self) -> bool:
        return self._file.due()

    def save(self, number: int, state: SavedPass) -> None:
        self.passes[number] = state
        arrays: dict[str, Any] = {
            f"pass{n}.{name}": values
            for n, saved in self.passes.items()
            for name, values in (
                vars(saved) | {f"further.{key}": values for key, values in saved.further.items()}
            ).items()
            if name != "further"
        }
        arrays |= {"end": self._end, "time_dependence": self._time_dependence(self.passes)}
        self._file.write(
            _ANHARMONIC_FORMAT if "mean" in state.further else _HARMONIC_FORMAT, arrays
        )

    def _resume(self, end: float, recorded: Array, passes: dict[int, SavedPass]) -> None:
        present = self._time_dependence(passes)
        if present.shape != recorded.shape or not np.allclose(recorded, present, 1e-11, 1e-12):
            self._file.refuse_as_foreign()
        if all(self._end <= saved.horizon for saved in passes.values()):
            self.passes, self._end = passes, max(end, self._end)
            return
        warn(
            f"The new end is {self._end / end:.3g} times that of the checkpoint, beyond the reach "
            "of its fit of the leads. The run starts again, at 1/16 more work or less."
        )

    def _time_dependence(self, passes: dict[int, SavedPass]) -> Array:
        """Switches, drives and self-energies may be any function: sample them on the first mesh."""
        mesh = passes[min(passes)].mesh
        if self._sampled is None or self._sampled[0] != mesh:
            self._sampled = mesh, np.array([self._panel_samples(*panel) for panel in mesh])
        return self._sampled[1]

    def _panel_samples(self, start: float, length: float) -> Array:
        times, model = start + length * FINE.nodes, self._changes.model
        samples = [model.switches(times)]
        if model.drive is not None:
            samples.append(model.drive(times) @ np.sqrt(np.arange(2, model.size + 2)))
        if self._changes.signals is not None:
            samples.append(self._changes.signals(times))
        summed: Array = np.sqrt(FINE.nodes) @ np.hstack(samples)
        return summed


def _saved_pass(archive: Any, prefix: str) -> SavedPass:
    arrays = {item.name: archive[prefix + item.name] for item in fields(SavedPass)[:-1]}
    prefix += "further."
    further = {
        name.removeprefix(prefix): archive[name] for name in archive if name.startswith(prefix)
    }
    return SavedPass(**arrays, further=further)


def _unpacked(archive: Mapping[str, Array]) -> tuple[float, Array, dict[int, SavedPass]]:
    numbers = {int(name[4:].split(".")[0]) for name in archive if name.startswith("pass")}
    passes = {n: _saved_pass(archive, f"pass{n}.") for n in numbers}
    return float(archive["end"]), archive["time_dependence"], passes
