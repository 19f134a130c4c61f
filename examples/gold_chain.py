"""Heat flow along a gold chain with one silver atom, with force constants from ASE's EMT."""

import numpy as np
from ase import Atoms
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import BFGS

import phonoflux as pf

# EMT reaches four atoms, so that is a layer. The chain is stable only near this spacing.
chain = Atoms("Au13AgAu13", np.outer(np.arange(27), [2.5, 0, 0]), cell=[67.5, 0, 0], pbc=[1, 0, 0])
chain.calc = EMT()
chain.set_constraint(FixAtoms([atom for atom in range(27) if atom not in (12, 14)]))
BFGS(chain, logfile=None).run(fmax=1e-6)

leads = [
    pf.Layers(first=range(4, 8), second=range(4), temperature=330, name="left"),
    pf.Layers(first=range(19, 23), second=range(23, 27), temperature=270, name="right"),
]
junction = pf.atomistic_junction(chain, EMT(), center=range(8, 19), leads=leads, sum_rule=True)
print(*junction.structure.report, sep="\n")
print("transmission at 0.5, 2 and 4 THz:", pf.transmission(junction, [0.5, 2, 4], unit="THz"))

result = pf.solve(junction, np.linspace(0, 20_000, 401), method="auto", tol=1e-4)
print(f"current over the last 5 ps: {result.section_current()[-100:].mean():.3e} W")
print(f"Landauer's value: {pf.steady_state(junction, tol=1e-4).lead_current(0):.3e} W")
pf.plot_result(result, "gold_chain.png")
pf.write_xyz(result, "gold_chain.xyz", times=[5000, 10_000, 20_000])
