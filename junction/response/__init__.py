"""G(ω) of the center, and integrals over its states: the thermometer, the balance of probes."""
