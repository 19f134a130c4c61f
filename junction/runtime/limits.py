"""What a run may cost before it is refused."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from junction.errors import InputError, warn

_DEFAULT_HOURS = 24.0
_NOTABLE_SECONDS, _NOTABLE_BYTES = 180.0, 3 * 2**30
OPERATIONS_PER_SECOND = 2e10
"""A typical rate of floating-point operations of one core."""


class TooLargeError(InputError):
    """The run would not fit the memory, or would take too long."""


@dataclass(frozen=True)
class Cost:
    """An estimate of run time in seconds, and of peak memory in bytes."""

    seconds: float
    memory: float

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)

    def __str__(self) -> str:
        return f"{duration(self.seconds)} and {_bytes(self.memory)}"

    @property
    def fits(self) -> bool:
        return self.memory <= memory_limit() and self.seconds <= time_limit()

    def require(self, work: str, remedy: str) -> None:
        """Raise ``TooLargeError`` unless the work fits."""
        if not self.fits:
            raise TooLargeError(
                f"{work} would need about {self}, but the limits are {duration(time_limit())} "
                f"(PHONOFLUX_MAX_HOURS) and {_bytes(memory_limit())} of memory "
                f"(PHONOFLUX_MAX_GIB). {remedy}"
            )

    def announce(self, work: str, remedy: str) -> None:
        """Do ``require``, and say what the work costs if a user would wonder at it."""
        self.require(work, remedy)
        if self.seconds > _NOTABLE_SECONDS or self.memory > _NOTABLE_BYTES:
            warn(f"{work} will need about {self}. {remedy}")


def memory_limit() -> float:
    """Return the bytes that the machine, its cgroups and ulimit allow, unless the user set them."""
    available = min([psutil.virtual_memory().total, *cgroup_limits(), *_resource_limits()])
    return _setting("PHONOFLUX_MAX_GIB", available / 2**30) * 2**30


@cache
def cgroup_limits(root: Path = Path("/")) -> list[int]:
    """Return the memory limits of this process's cgroups and all above them, of either version."""
    groups = ["0::/"]
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in groups if line.count(":") > 1):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (
            relative,
            *relative.parents,
        ):  # a container sees its own group as the top one
            with suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return limits


def _resource_limits() -> list[int]:
    """ulimit -v and -d count address space, of which libraries and stacks hold a part unused."""
    if sys.platform == "win32":
        return []
    import resource

    limits = {"vms": resource.RLIMIT_AS, "data": resource.RLIMIT_DATA}
    allowances = []
    for kind, limit in limits.items():
        if (size := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            used = psutil.Process().memory_info()
            allowances.append(max(1, size - max(0, getattr(used, kind, 0) - used.rss)))
    return allowances


def time_limit() -> float:
    """Return the longest run that is started, in seconds."""
    return 3600 * _setting("PHONOFLUX_MAX_HOURS", _DEFAULT_HOURS)


def require_center_fits(size: int, work: str = "") -> None:
    """Refuse a center whose matrices cannot be held, before they are built."""
    largest_size = int((memory_limit() / 160) ** 0.5)
    Cost(
        20 * float(min(size, 1e90)) ** 3 / OPERATIONS_PER_SECOND, 160 * float(min(size, 1e90)) ** 2
    ).require(
        f"{work} in a center of {size:,} coordinates"
        if work
        else f"A center of {size:,} coordinates",
        f"Use at most about {largest_size:,} coordinates. A sparse junction may be larger, but "
        "then has no ρ and no normal modes.",
    )


def unpacked_limit() -> int:
    """Return the bytes that a file may hold; as numbers and lines they take many times that."""
    return int(memory_limit() / 20)


def require_unpacked_fits(path: object, size: float) -> None:
    """Refuse a file by the bytes that it holds once it is unpacked."""
    if size > (limit := unpacked_limit()):
        raise TooLargeError(
            f"{path} holds over {_bytes(limit)}, which is too much to read here: that is a "
            "twentieth of the memory (PHONOFLUX_MAX_GIB)."
        )


def require_times_fit(count: int) -> None:
    """Refuse a list of times before it is built or copied."""
    Cost(0.0, 300.0 * count).require(f"A list of {count:,} times", "Ask for fewer points.")


def require_sweep_fits(count: int) -> None:
    """Refuse a grid of parameters before it is built."""
    Cost(0.02 * count, 3e4 * count).require(f"A sweep of {count:,} points", "Use a coarser grid.")


def _setting(name: str, default: float) -> float:
    text = os.environ.get(name)
    if not text:
        return default
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"The environment variable {name} is {text!r}; give a positive number.")


def duration(seconds: float) -> str:
    for unit, size in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def _bytes(count: float) -> str:
    for unit, size in (("TiB", 2**40), ("GiB", 2**30)):
        if count >= size:
            return f"{count / size:.3g} {unit}"
    return f"{max(count / 2**20, 1):.0f} MiB"
