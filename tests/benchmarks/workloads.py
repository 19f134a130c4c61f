"""The workloads of the two-time integrator. They use only names that release 737b19e has.

As a script, this times them in turn in that release and in the checkout, on one core:

    python tests/benchmarks/workloads.py [NAME ...]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import phonoflux as pf

RELEASE = "737b19e"
A = pf.spring_chain(4, 1 / 3, 1 / 8)
B = pf.spring_chain(4, 1, 0.5, t_left=1, t_right=0.2, phi4=(0.1, 0.4))
C = pf.spring_chain(4, 1 / 3, 1 / 8, t_left=0.5, t_right=0.1, phi4=0.05)


def transient(junction, end, method="second-born", tol=1e-4):
    return partial(pf.solve, junction, np.linspace(0, end, 201), method, tol)


COMPARED = {
    **{f"A-4000-{name}": transient(A, 4000, name, 1e-6) for name in ("full", "wb", "wb-1", "wb-2")},
    "A-steps": partial(pf.solve, A, np.linspace(0, 100, 1001), "full", step=0.1),
    "A-plane": partial(pf.two_time, A, np.linspace(0, 100, 1001)),
    **{f"B-{end}": transient(B, end) for end in (100, 800)},
    **{f"C-{end}": transient(C, end) for end in (400, 1600)},
}
OUT_OF_REACH = {
    "A-40000-full": transient(A, 40_000, "full", 1e-6),
    "B-10000": transient(B, 10_000),
    "C-3200": transient(C, 3200),
}
WORKLOADS = COMPARED | OUT_OF_REACH


def least_seconds(name):
    warnings.simplefilter("ignore")
    transient(A, 1, "full")(), transient(B, 1)(), pf.two_time(A, [0, 1])  # loads the kernels
    seconds = []
    while sum(seconds) < 8 and len(seconds) < 15:
        began = time.perf_counter()
        WORKLOADS[name]()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def timed_in(folder, name):
    settings = {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    code = f"import runpy; print(runpy.run_path({__file__!r})['least_seconds']({name!r}))"
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command, env=os.environ | settings, cwd=folder))


if __name__ == "__main__":
    root = Path(__file__).resolve().parents[2]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release)
        for name in sys.argv[1:] or WORKLOADS:
            line = f"{name:<13} {(now := timed_in(root, name)):8.3f} s"
            if name in COMPARED:
                then = timed_in(release, name)
                line += f"   {RELEASE}: {then:8.3f} s   {then / now:5.1f} times faster"
            print(line, flush=True)
