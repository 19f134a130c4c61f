"""A slower switch removes the early flow from cold to hot."""

import numpy as np

import phonoflux as pf

chain = pf.spring_chain(sites=4, t_left=1.1, t_right=1.0)
for duration in (0.5, 2, 8):
    result = pf.solve(chain.with_leads(switch=pf.SmoothStep(duration)), np.linspace(0, 40, 401))
    print(f"duration {duration}: lowest current {result.current(0, 1).min():.4f}")
