"""The cost of a hopping step of pHBI in water, and of the reporters alone, over a plain OpenMM step.

The plain step is OpenMM's cheapest, VerletIntegrator. All run through Simulation.step from the same start.
"""

import argparse
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import openmm
from openmm import app
from timing import interleaved, ratio

from openmm_pmm import (
    EigenstateReporter,
    Evaluator,
    PMMForce,
    SpectrumReporter,
    SurfaceHoppingIntegrator,
    load_model,
    solvate,
)

STEP = 0.0005


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=4.0, help="the box's edge in nm")
    parser.add_argument("--model", default="phbi")
    parser.add_argument("--openmm", default="CPU", help="OpenMM's platform, such as CUDA")
    parser.add_argument("--platforms", nargs="+", default=["cpu"], help="PMMForce's platforms")
    parser.add_argument("--steps", type=int, default=10, help="in a round")
    parser.add_argument("--rounds", type=int, default=30)
    args = parser.parse_args()

    box = solvate(load_model(args.model), args.size, seed=1)

    def simulation(system: openmm.System, integrator: openmm.Integrator) -> app.Simulation:
        made = app.Simulation(
            box.topology, system, integrator, openmm.Platform.getPlatformByName(args.openmm)
        )
        made.context.setPositions(box.positions)
        made.context.applyConstraints(1e-8)
        made.context.setVelocitiesToTemperature(300, 1)
        return made

    runs = {name: simulation(box.system, openmm.VerletIntegrator(STEP)) for name in ("plain", "reporters")}
    for platform in args.platforms:
        system, force = openmm.XmlSerializer.clone(box.system), PMMForce(box.center, 1, platform)
        force.addToSystem(system)
        runs[f"hopping, {platform}"] = simulation(system, SurfaceHoppingIntegrator(force, STEP, seed=1))
    with tempfile.TemporaryDirectory() as folder:
        runs["reporters"].reporters += [
            EigenstateReporter(Path(folder, "states.csv"), 10, box.center),
            SpectrumReporter(Path(folder, "spectrum.csv"), 10, box.center),
        ]
        times = interleaved({name: partial(run.step, args.steps) for name, run in runs.items()}, args.rounds)
        runs.clear()

    print(f"{box.system.getNumParticles()} atoms on {args.openmm}; ratios are medians, with quartiles")
    for name, values in times.items():
        print(f"{name:18} {1e3 * np.median(values) / args.steps:8.2f} ms   {ratio(values, times['plain'])}")
    positions = np.array(box.positions.value_in_unit(openmm.unit.nanometer))
    tracemalloc.start()
    Evaluator(box.center, box.system)(positions).correction(1)
    print(f"peak memory of setting up and evaluating: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
