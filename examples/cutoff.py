"""Which cut-off brings the closed formula closest to the exact steady energy?"""

import phonoflux as pf

study = pf.cutoff_study(k_coupling=0.4, k_center=0.6, bandwidths=[1, 2, 4, 8, 16, 32])
print(f"exact: {study.steady_full:.4f}")
for bandwidths, energy in study.steady_analytic.items():
    print(f"{bandwidths:2} bandwidths: {energy:.4f}")
