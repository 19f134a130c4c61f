from .methods import solve as solve
from .two_time.method import solve_plane as solve_plane
