"""Probes give a chain the linear temperature profile of Fourier's law."""

import phonoflux as pf

chain = pf.with_probes(pf.spring_chain(sites=12, k_center=1, k_coupling=1), coupling=2.0)
steady = pf.steady_state(chain)
print("current:", steady.lead_current(0))
print("probe temperatures:", [round(lead.temperature, 2) for lead in steady.junction.leads[2:]])
