"""Check a junction before choosing a method: this one has a mode above the band."""

import numpy as np

import phonoflux as pf

print(pf.check(pf.spring_chain(sites=3, k_center=1.3, k_coupling=0.4), np.linspace(0, 500, 1001)))
