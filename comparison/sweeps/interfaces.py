"""The points of a sweep that are interfaces. Each runs here, and spreads its waves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from comparison.cases.case import Case
from junction.errors import InputError, collected_warnings, spelling


class InterfacePoints:
    """``met`` says whether a point was an interface, and ``computed`` how many have a value."""

    def __init__(
        self,
        quantities: Any,
        temperatures: Any,
        overrides: Mapping[str, Any],
        where: dict[str, Any],
    ) -> None:
        self._quantities, self._temperatures = quantities, temperatures
        self._overrides, self._where = overrides, where
        self.met, self.computed = False, 0

    def takes(self, subject: Any) -> bool:
        if isinstance(subject, Case):
            return "interface" in subject.top
        return hasattr(subject, "flux_unit")

    def evaluate(self, subject: Any) -> xr.Dataset:
        from atomistic.interfaces.report import report_temperatures  # atoms are an optional extra
        from comparison.cases.interfaces import KEYS, interface_of_case, mixed_as_in

        self.met, where, kelvin = True, self._where, self._temperatures
        names = [self._quantities] if isinstance(self._quantities, str) else self._quantities or []
        timed = self._overrides["times"] is not None or getattr(subject, "has_times", False)
        if (
            self._overrides["method"]
            or timed
            or any(spelling(str(n)) != "conductance" for n in names)
        ):
            raise InputError(
                "A sweep of interfaces gives their conductance; leave out the method, the times "
                "and other quantities."
            )
        tol, options = self._overrides["tol"], {}
        with collected_warnings() as caught:
            if isinstance(subject, Case):
                section = subject.top.table("interface", KEYS)
                tol = tol or (subject.tol if "tol" in subject.top else None)
                if "inelastic" in section:
                    options["inelastic"] = section.count("inelastic", minimum=0)
                    options["cutoff"] = section.number("cutoff", "length", default=None)
                forces = where["store"] and where["store"] / "forces"
                sharp, listed = interface_of_case(subject, **where | {"store": forces})
                subject, kelvin = mixed_as_in(subject, sharp), listed if kelvin is None else kelvin
            kelvin = report_temperatures([300] if kelvin is None else kelvin)
            values = subject.conductance(kelvin, tol or 1e-2, **options, **where)
        self.computed += 1
        spread = getattr(subject, "standard_error", np.zeros(kelvin.size))
        return xr.Dataset(
            {
                "conductance": ("kelvin", values, {"units": subject.unit}),
                "standard_error": ("kelvin", spread, {"units": subject.unit}),
                "thickness": ((), subject.thickness, {"units": "Å"}),
                "error_estimate": subject.error_estimate,
                "warning": " ".join(dict.fromkeys(map(str, caught))),
                "failure": "",
            },
            {"kelvin": ("kelvin", kelvin, {"units": "K"})},
        )
