"""Leave one frequency out of real canneal traces: ten frequencies, one run each, three counters every 50 ms."""

import sys
import warnings

import pandas as pd
from accuracy_figures import figures, show
from inputs import SHARED

from genprof.errors import GenprofWarning
from genprof.formats.tables.table import read_table
from genprof.methods import METHODS, fit

INTERVAL = 0.05


def main() -> None:
    path = SHARED / "data/canneal-dvfs.csv"
    if not path.exists():
        print(f"skipping: {path} is missing; set GENPROF_SHARED", file=sys.stderr)
        return
    runs = read_table(path, ["frequency"])["canneal"]
    # Leaving out an end is extrapolation on purpose, and has its own rows.
    warnings.filterwarnings("ignore", ".*extrapolat", GenprofWarning)
    frequencies = list(runs.by_context())
    rows = [
        {
            "left out": "an end" if left_out in (frequencies[0], frequencies[-1]) else "an inner frequency",
            "method": method,
            **figures(
                fit(runs.select(set(frequencies) - {left_out}), method, interval=INTERVAL), runs.select([left_out])
            ),
        }
        for method in METHODS
        for left_out in frequencies
    ]
    show(pd.DataFrame(rows).groupby(["left out", "method"]).mean())


if __name__ == "__main__":
    main()
