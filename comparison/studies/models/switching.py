"""Slow switching of the contacts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from comparison.methods.transient import solve
from junction.chains import spring_chain
from junction.protocols import SmoothStep
from junction.results.result import Result


def switching_study(
    durations: Sequence[float] = (0, 1, 2.5, 5, 10),
    end: float = 40.0,
    points: int = 801,
    **chain: Any,
) -> dict[float, Result]:
    """Switch both contacts by 1 − e^{−(t/duration)²}; a duration of 0 is the sudden coupling.

    The default chain is that of figure 6(a), with a small difference of temperature.

    Parameters
    ----------
    durations
        Those of the switch.
    end
        The last time.
    points
        The number of evenly spaced times.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction = spring_chain(**{"sites": 4, "t_left": 1.1, "t_right": 1.0, **chain})
    times = np.linspace(0, end, points)
    return {
        duration: solve(
            junction.with_leads(switch=SmoothStep(duration) if duration else None), times
        )
        for duration in durations
    }
