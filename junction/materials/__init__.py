"""From atoms and their force constants to a junction: ``Crystal``, ``atomistic_junction``."""
