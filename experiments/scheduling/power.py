"""The simulator's power model: what a busy core draws above an idle one.

    watts = AWAKE_WATTS + SWITCHING_WATTS * x * (VOLTAGE_FLOOR + (1 - VOLTAGE_FLOOR) * x)²,   x = f / f_max

Switching power is C f V², with a voltage that is linear in the frequency. The constants are assumptions of the size
of a Haswell server core's, and are fitted to nothing. A stalled or throttled core counts as busy.
"""

from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError

AWAKE_WATTS = 1.5
SWITCHING_WATTS = 4.5
VOLTAGE_FLOOR = 0.5


def busy_watts(frequencies: Sequence[float], measured: Sequence[float] | None = None) -> Floats:
    """Watts at each frequency: the model's, or else the `measured` ones."""
    if measured is not None:
        if len(measured) != len(frequencies):
            raise InputError(
                f"watts has {len(measured)} values for {len(frequencies)} frequencies. Give one for each, lowest first."
            )
        return np.array(measured, float)
    speed = np.array(frequencies) / max(frequencies)
    return AWAKE_WATTS + SWITCHING_WATTS * speed * (VOLTAGE_FLOOR + (1 - VOLTAGE_FLOOR) * speed) ** 2
