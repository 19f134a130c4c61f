"""Heat crosses a graphene ribbon with and without a vacancy. Takes about a minute."""

import numpy as np

import phonoflux as pf

for name in ("pristine", "vacancy"):
    # Relaxes the ribbon under ASE's Tersoff potential, and computes its force constants.
    ribbon = pf.graphene_ribbon(chains=4, cells=7, vacancy=name == "vacancy")
    result = pf.solve(ribbon, np.linspace(0, 1000, 201), "one-time", tol=1e-3, keep=["currents"])
    print(f"{name}: {result.section_current()[100:].mean():.3e} W between 0.5 and 1 ps")
    pf.plot_currents(result, times=[20, 100, 1000], path=f"ribbon_{name}.png")
