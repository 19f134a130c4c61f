"""The packages on their own: the two-time integrator against the closed formula."""

import numpy as np

import analytic
import comparison
import figures
import junction
import kb_solver

chain = junction.spring_chain(sites=2, k_center=1 / 3, k_coupling=1 / 4)
times = np.linspace(0, 50, 501)

stepped = kb_solver.solve(chain, times, method="full")
closed = analytic.solve(chain, times)
print("largest difference:", np.abs(stepped.current(0, 1) - closed.current(0, 1)).max())

table = comparison.compare(chain, times, methods=["full", "wb", "wb-1", "wb-2"])
print(table)
figures.plot_comparison(table, "methods.png")
