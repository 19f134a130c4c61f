"""From atoms and their force constants to a junction."""
