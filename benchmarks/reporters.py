"""A plain run with both reporters every 10 steps, over the time of that same run's integrator.

Two runs would differ by more than the reporters cost. The spectrum is saved at the end of each call of step.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import openmm
from simulations import plain
from timing import interleaved, ratio, stopwatch

from openmm_pmm import EigenstateReporter, SpectrumReporter, load_model, solvate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=4.0, help="the box's edge in nm")
    parser.add_argument("--steps", type=int, default=500, help="in a call")
    parser.add_argument("--rounds", type=int, default=6)
    args = parser.parse_args()

    box = solvate(load_model("phbi"), args.size, seed=1)
    simulation, integrating = plain(box), stopwatch(openmm.VerletIntegrator, "step")
    with tempfile.TemporaryDirectory() as folder:
        simulation.reporters += [
            EigenstateReporter(Path(folder, "states.csv"), 10, box.center),
            SpectrumReporter(Path(folder, "spectrum.csv"), 10, box.center),
        ]
        simulation.step(10)  # with the warming up, this draws the two plots that a script gets at once
        integrating.clear()
        whole = interleaved({"run": lambda: simulation.step(args.steps)}, args.rounds)["run"]
    inner = np.reshape(integrating, (args.rounds + 1, -1)).sum(axis=1)[1:]
    print(f"{box.system.getNumParticles()} atoms, {args.steps} steps a call: {ratio(whole, inner)}")


if __name__ == "__main__":
    main()
