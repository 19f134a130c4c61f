from .anharmonic.method import SelfEnergy as SelfEnergy
from .methods import solve as solve
from .methods import solve_plane as solve_plane
from .two_time.variants import Variant as Variant
