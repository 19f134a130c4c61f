"""A temperature step crosses a graphene ribbon with a vacancy."""

import numpy as np

import phonoflux as pf

# Relaxes the ribbon under ASE's Tersoff potential, and computes its force constants.
ribbon = pf.graphene_ribbon(chains=4, cells=7, vacancy=True, t_left=400, t_right=300)
ribbon = ribbon.replace(start="equilibrium", temperature=300)
result = pf.solve(ribbon, np.linspace(0, 1000, 51), "one-time", tol=1e-3, keep=["currents"])
print(f"{result.section_current()[-1]:.3e} W after 1 ps")
pf.plot_currents(result, times=[20, 100, 1000], path="ribbon.png")
