"""An unchanged rerun beside the first, and the CPU time of one core, on a simulated study."""

import tempfile
from pathlib import Path

from benchmarks.measure import Row, command, duration, longer


def measure():
    with tempfile.TemporaryDirectory() as folder:
        bids, out = Path(folder, "bids"), Path(folder, "out")
        command("simulate", bids, "--participants", 2)
        chosen = ("--nprocs", 1, "--method", "xmcc", "glm", "--set", "xmcc.frequency=10")
        for level in ("participant", "group"):
            first, again = (command(bids, out, level, *chosen) for _ in range(2))
            yield longer(
                f"The {level} stage again; 2 participants, xMCC and GLM",
                again.seconds,
                "The first time",
                first.seconds,
            )
            yield Row(
                f"CPU time of the {level} stage with `--nprocs 1`",
                duration(first.cpu_seconds),
                f"Wall time, {duration(first.seconds)}",
                f"{first.cpu_seconds / first.seconds:.2f}",
            )
