"""The fluctuations of heat, and its response to a temperature that oscillates."""
