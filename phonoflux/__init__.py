"""Time-dependent phonon heat transport.

Names are imported on first use, so that the command starts without numba or matplotlib.
"""

import importlib
from typing import TYPE_CHECKING

from junction.version import VERSION

if TYPE_CHECKING:
    from analytic.probes import balance_probes as balance_probes
    from analytic.transport import conductance as conductance
    from analytic.transport import local_density_of_states as local_density_of_states
    from analytic.transport import self_energy as self_energy
    from analytic.transport import self_energy_in_time as self_energy_in_time
    from analytic.transport import spectral_function as spectral_function
    from analytic.transport import transmission as transmission
    from analytic.wide_band import shifted_times as shifted_times
    from comparison.diagnosis import check as check
    from comparison.further_studies import cost_study as cost_study
    from comparison.further_studies import error_map_study as error_map_study
    from comparison.further_studies import length_study as length_study
    from comparison.further_studies import pump_study as pump_study
    from comparison.further_studies import switching_study as switching_study
    from comparison.long_times import relaxation_time as relaxation_time
    from comparison.long_times import steady_state as steady_state
    from comparison.ribbon import graphene_ribbon as graphene_ribbon
    from comparison.side_by_side import Comparison as Comparison
    from comparison.side_by_side import compare as compare
    from comparison.steady_report import steady_report as steady_report
    from comparison.studies import cutoff_study as cutoff_study
    from comparison.studies import relaxation_study as relaxation_study
    from comparison.studies import time_shift_study as time_shift_study
    from comparison.studies import validity_study as validity_study
    from comparison.sweeps import sweep as sweep
    from comparison.transient import solve as solve
    from comparison.transient import two_time as two_time
    from figures.atom_plots import plot_currents as plot_currents
    from figures.catalogue import make_figures as make_figures
    from figures.plots import plot_comparison as plot_comparison
    from figures.plots import plot_result as plot_result
    from figures.plots import plot_steady as plot_steady
    from figures.plots import plot_sweep as plot_sweep
    from junction.cases.case import Case as Case
    from junction.cases.case import read_case as read_case
    from junction.chains import random_masses as random_masses
    from junction.chains import spring_chain as spring_chain
    from junction.chains import with_probes as with_probes
    from junction.errors import AccuracyError as AccuracyError
    from junction.errors import AccuracyWarning as AccuracyWarning
    from junction.errors import InputError as InputError
    from junction.errors import NoSteadyStateError as NoSteadyStateError
    from junction.errors import PhonofluxWarning as PhonofluxWarning
    from junction.errors import ValidityWarning as ValidityWarning
    from junction.leads import ChainLead as ChainLead
    from junction.limits import TooLargeError as TooLargeError
    from junction.materials.crystal import Crystal as Crystal
    from junction.materials.hessians import finite_difference_hessian as finite_difference_hessian
    from junction.materials.hessians import read_hessian as read_hessian
    from junction.materials.partition import Layers as Layers
    from junction.materials.partition import atomistic_junction as atomistic_junction
    from junction.materials.xyz import write_xyz as write_xyz
    from junction.periodic import PeriodicLead as PeriodicLead
    from junction.progress import progress_bars as progress_bars
    from junction.protocols import Drive as Drive
    from junction.protocols import Pulse as Pulse
    from junction.protocols import Ramp as Ramp
    from junction.protocols import Sine as Sine
    from junction.protocols import SmoothStep as SmoothStep
    from junction.protocols import Table as Table
    from junction.result import Result as Result
    from junction.result_file import load as load
    from junction.steady_result import SteadyState as SteadyState
    from junction.structure import Structure as Structure
    from junction.system import Junction as Junction
    from junction.two_time_result import TwoTimeResult as TwoTimeResult

__version__ = VERSION

_NAMES_BY_MODULE = {
    "analytic.probes": "balance_probes",
    "analytic.transport": (
        "conductance local_density_of_states self_energy self_energy_in_time "
        "spectral_function transmission"
    ),
    "analytic.wide_band": "shifted_times",
    "comparison.diagnosis": "check",
    "comparison.further_studies": (
        "cost_study error_map_study length_study pump_study switching_study"
    ),
    "comparison.long_times": "relaxation_time steady_state",
    "comparison.side_by_side": "Comparison compare",
    "comparison.steady_report": "steady_report",
    "comparison.ribbon": "graphene_ribbon",
    "comparison.studies": "cutoff_study relaxation_study time_shift_study validity_study",
    "comparison.sweeps": "sweep",
    "comparison.transient": "solve two_time",
    "figures.atom_plots": "plot_currents",
    "figures.catalogue": "make_figures",
    "figures.plots": "plot_comparison plot_result plot_steady plot_sweep",
    "junction.cases.case": "Case read_case",
    "junction.chains": "random_masses spring_chain with_probes",
    "junction.errors": (
        "AccuracyError AccuracyWarning InputError NoSteadyStateError "
        "PhonofluxWarning ValidityWarning"
    ),
    "junction.leads": "ChainLead",
    "junction.limits": "TooLargeError",
    "junction.materials.crystal": "Crystal",
    "junction.materials.hessians": "finite_difference_hessian read_hessian",
    "junction.materials.partition": "Layers atomistic_junction",
    "junction.materials.xyz": "write_xyz",
    "junction.periodic": "PeriodicLead",
    "junction.progress": "progress_bars",
    "junction.protocols": "Drive Pulse Ramp Sine SmoothStep Table",
    "junction.result": "Result",
    "junction.result_file": "load",
    "junction.steady_result": "SteadyState",
    "junction.structure": "Structure",
    "junction.system": "Junction",
    "junction.two_time_result": "TwoTimeResult",
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'phonoflux' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
