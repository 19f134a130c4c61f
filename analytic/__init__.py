"""The closed formulas, the steady state and relaxation times."""
