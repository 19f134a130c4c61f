"""Every call that goes against the layers: released methods whose work lies in a higher one.

Nothing else imports by name, so the contracts of import-linter and this table are all the arrows.
"""

import importlib
from typing import Any

CALLS = {
    "Result.plot": "figures.plots.results:show_result",
    "Result.lead_heat": "comparison.methods.transient:solve",
    "Result.save as xyz": "atomistic.xyz:write_xyz",
    "Result.save": "junction.storage.netcdf:write_dataset",
    "Result.to_xarray": "junction.storage.netcdf:to_dataset",
    "TwoTimeResult.plot": "figures.plots.planes:show_plane",
    "TwoTimeResult.to_xarray": "junction.storage.netcdf:plane_dataset",
    "TimeResolvedSpectrum.plot": "figures.plots.planes:show_spectrum",
    "Comparison.plot": "figures.plots.bench:show_comparison",
    "Comparison.to_xarray": "comparison.bench.files:comparison_dataset",
    "load a comparison": "comparison.bench.files:comparison_in",
    "WorkPrecision.plot": "figures.plots.bench:show_work_precision",
    "HeatDistribution.plot": "figures.plots.heat:show_distribution",
    "CutoffStudy.plot": "figures.plots.bench:show_cutoff_study",
    "TimeShiftStudy.plot": "figures.plots.bench:show_time_shift_study",
    "SteadyState.to_xarray": "junction.storage.netcdf:steady_dataset",
    "SteadyParts.__setstate__": "junction.storage.steady_parts:from_stored",
    "Crystal.from_phonopy": "atomistic.formats.phonopy_files:load_phonopy",
    "Crystal.gruneisen": "atomistic.anharmonic.bulk:gruneisen",
    "Crystal.linewidths": "atomistic.anharmonic.bulk:linewidths",
    "Crystal.junction": "atomistic.cutting.halves:between_halves",
    "Molecule.junction": "atomistic.cutting.contacts:between_baths",
}


def call(caller: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Import and run the function that does the work of ``caller``."""
    module, function = CALLS[caller].split(":")
    return getattr(importlib.import_module(module), function)(*arguments, **keywords)
