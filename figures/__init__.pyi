from .catalogue import make_figures as make_figures
from .plots.atoms import plot_currents as plot_currents
from .plots.materials import plot_energies as plot_energies
from .plots.materials import plot_inspection as plot_inspection
from .plots.results import plot_comparison as plot_comparison
from .plots.results import plot_result as plot_result
from .plots.results import plot_steady as plot_steady
from .plots.sweeps import plot_sweep as plot_sweep
