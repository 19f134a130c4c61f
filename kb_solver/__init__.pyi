from .methods import solve as solve
from .methods import solve_plane as solve_plane
