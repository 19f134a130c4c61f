from .methods import solve as solve
from .steady.conductance import conductance as conductance
from .steady.transport import local_density_of_states as local_density_of_states
from .steady.transport import self_energy as self_energy
from .steady.transport import self_energy_in_time as self_energy_in_time
from .steady.transport import spectral_function as spectral_function
from .steady.transport import transmission as transmission
from .wide_band.formula import shifted_times as shifted_times
