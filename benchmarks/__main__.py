"""Every benchmark, or those that are named, as one table. All data are simulated."""

import sys

from benchmarks.measure import alone, rows_of

NAMES = ("whole_run", "rerun", "group_size", "raw_bold", "gradient", "max_statistic", "finding")
NAMES += ("fss", "npls", "mic", "scca")

if __name__ == "__main__":
    print("| Name | Task | Ours | Beside | Ratio |\n|---|---|---|---|---|", flush=True)
    for name in sys.argv[1:] or NAMES:
        for row in alone(rows_of, name):
            print(f"| `{name}` | {' | '.join(row)} |", flush=True)
