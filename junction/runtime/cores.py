"""How many cores this process may keep busy."""

import os
import re
import sys
from functools import cache

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "NUMBA_NUM_THREADS", "LOKY_MAX_CPU_COUNT")
# Slurm, PBS, Torque, LSF, Grid Engine and HTCondor do not always bind a job to its cores.
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "PBS_NP",
    "LSB_DJOB_NUMPROC", "NSLOTS", "PYTHON_CPU_COUNT",
)  # fmt: skip


def cores() -> int:
    """Return the least of the affinity, the cgroup's quota, the allocation and any limit."""
    counts = [_machine_cores()]
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    for name in (*_THREAD_LIMITS, *_ALLOCATIONS):
        # OpenMP takes a list, whose first entry is for the outermost level.
        if digits := re.match(r"\s*0*([1-9]\d*)", os.environ.get(name, "")):
            counts.append(int(digits[1]))
    if threads := getattr(sys.modules.get("numba"), "get_num_threads", None):
        counts.append(int(threads()))
    return min(counts)


@cache
def _machine_cores() -> int:
    import loky  # it knows the quotas of cgroups

    return int(loky.cpu_count())
