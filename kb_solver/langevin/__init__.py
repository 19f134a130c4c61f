"""Classical orbits with the leads' memory and quantum noise."""
