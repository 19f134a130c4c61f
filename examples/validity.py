"""How good are the approximations for three sites, with a cold right lead?"""

import phonoflux as pf

study = pf.validity_study(k_coupling=0.3, k_center=0.5, sites=3, end=40, t_right=0.1)
print(study)
pf.plot_comparison(study, "validity.png")
