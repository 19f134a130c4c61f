"""Runs code in a process of its own, to measure its memory."""

import subprocess
import sys

import pytest

from tests.oracles import ROOT


def in_a_new_process(code):
    """Return what the code prints, and the peak memory of its process in MiB."""
    peak = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    script = f"import numpy as np, phonoflux as pf\n{code}\n{peak}"
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    *printed, kibibytes = map(float, run.stdout.split())
    return printed, kibibytes / 1024


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
