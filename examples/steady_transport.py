"""Transmission, conductance and local temperatures of a chain with one heavy atom."""

import phonoflux as pf

chain = pf.spring_chain(sites=5, k_center=1, k_coupling=1, masses=[1, 1, 3, 1, 1])
print("transmission:", pf.transmission(chain, [0.2, 1.0, 1.8]))
print("conductance:", pf.conductance(chain, [0.1, 1.0, 10.0]))
print("local temperatures:", pf.steady_state(chain).local_temperatures())
