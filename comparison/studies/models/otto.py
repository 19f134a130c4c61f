"""An Otto engine of one oscillator."""

import numpy as np

from junction.leads.bath import Bath
from junction.leads.densities import Debye
from junction.protocols import Drive, Table
from junction.runtime import checks
from junction.system import Junction


def otto_engine(
    period: float = 80.0,
    ratio: float = 1.5,
    t_hot: float = 3.0,
    t_cold: float = 0.3,
    friction: float = 0.2,
) -> Junction:
    """Return an oscillator that is heated, softened, cooled and stiffened in turn (figure 30).

    Each bath is switched on and off within its stroke, which takes 0.4 of the period. Run slowly,
    the efficiency tends to 1 − 1/``ratio``, less the work of the switches.

    Parameters
    ----------
    period
        That of the four strokes.
    ratio
        The frequency while hot. While cold it is 1.
    t_hot, t_cold
        The temperatures of the two baths.
    friction
        Their damping rate.
    """
    period, ratio = checks.positive("period", period), checks.positive("ratio", ratio)

    def table(shares: list[float], values: list[float], delay: float = 0.0) -> Table:
        return Table((period * (delay + np.array(shares))).tolist(), values, period=period)

    leads = [
        Bath(
            {0: 1.0}, Debye(friction, 2 * max(ratio, 1.0)), temperature, "switched", name=name,
            switch=table([0, 0.08, 0.32, 0.4], [0, 1, 1, 0], delay),
        )
        for name, temperature, delay in (("hot", t_hot, 0.0), ("cold", t_cold, 0.5))
    ]  # fmt: skip
    spring = table([0, 0.4, 0.5, 0.9, 1], [1, 1, 0, 0, 1])
    return Junction([[1.0]], leads, drive=Drive(([[ratio**2 - 1]], spring)))
