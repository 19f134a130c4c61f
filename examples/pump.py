"""A two-phase drive sends heat one way between leads of equal temperature."""

import numpy as np

import phonoflux as pf

study = pf.pump_study(phases=[-np.pi / 2, np.pi / 2], amplitude=0.2, frequency=0.9)
for phase, flow in zip(study.phases, study.mean_flows, strict=True):
    print(f"phase {phase:+.2f}: mean flow to the right {flow:+.2e}")
