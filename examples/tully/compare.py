"""Transmission and reflection in Tully's models, beside mudslide's. Takes about four minutes.

Needs the test extra. Prints a Markdown table.
"""

import numpy as np
import tully
from tqdm import tqdm

OURS, THEIRS = 600, 150
# Momentum and time step, in atomic units.
RUNS = {
    "single crossing": [(8, 40), (15, 20), (25, 15)],
    "dual crossing": [(18, 20), (30, 15), (45, 10)],
    "extended coupling": [(10, 40), (20, 25), (32, 20)],
}


def main() -> None:
    rows = []
    for name, momentum, dt in tqdm(
        [(name, *run) for name, runs in RUNS.items() for run in runs], disable=None
    ):
        ours, theirs = tully.ours(name, momentum, OURS, dt), tully.mudslides(name, momentum, THEIRS, dt)
        error = tully.standard_error(ours, OURS, theirs, THEIRS)
        worst = (np.abs(ours - theirs)[error > 0] / error[error > 0]).max(initial=0)
        rows.append(
            [
                name,
                momentum,
                *(f"{a:.2f} / {b:.2f}" for a, b in zip(ours, theirs, strict=True)),
                f"{worst:.1f}",
            ]
        )
    header = ["model", "k", *tully.CHANNELS, "largest difference / standard error"]
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
