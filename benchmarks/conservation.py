"""Energy drift of surface hopping in rigid water, beside plain OpenMM at the same step from the same starts.

Each start is pHBI equilibrated on its ground state. The drift is the slope of a line through the total energy.
"""

import argparse

import numpy as np
import openmm
from tqdm import trange

from openmm_pmm import load_model, solvate
from openmm_pmm.dynamics.trajectory import Trajectory, TrajectorySettings

STRIDE = 10


def drift(context: openmm.Context, settings: TrajectorySettings) -> float:
    """In kJ/mol/ps."""
    energies = []
    for _ in range(round(settings.time / settings.step / STRIDE)):
        context.getIntegrator().step(STRIDE)
        state = context.getState(energy=True)
        energies.append(
            (state.getPotentialEnergy() + state.getKineticEnergy()).value_in_unit(
                openmm.unit.kilojoule_per_mole
            )
        )
    return np.polyfit(np.arange(len(energies)) * STRIDE * settings.step, energies, 1)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=4)
    parser.add_argument("--time", type=float, default=1.0, help="in ps")
    args = parser.parse_args()
    settings, drifts, hops = TrajectorySettings(time=args.time, equilibration=0.5), [], []
    for seed in trange(args.starts, disable=None):
        box = solvate(load_model("phbi"), 2.0, seed)
        plain = openmm.Context(openmm.XmlSerializer.clone(box.system), openmm.VerletIntegrator(settings.step))
        trajectory = Trajectory(box.topology, box.system, box.center, settings, seed)
        trajectory.prepare(box.positions)
        hopping = trajectory.simulation.context
        plain.setState(hopping.getState(positions=True, velocities=True))
        trajectory.force.setActiveState(hopping, 1)
        trajectory.simulation.integrator.addHopListener(hops.append)
        drifts.append([drift(context, settings) for context in (plain, hopping)])
        print(f"start {seed}: plain {drifts[-1][0]:+.2f}, hopping {drifts[-1][1]:+.2f} kJ/mol/ps", flush=True)
    plain_rms, hopping_rms = np.sqrt(np.mean(np.square(drifts), axis=0))
    print(
        f"RMS drift: plain {plain_rms:.2f}, hopping {hopping_rms:.2f} kJ/mol/ps; ratio {hopping_rms / plain_rms:.2f}"
    )
    jump = max((abs(hop.energy_after - hop.energy_before) for hop in hops), default=np.nan)
    print(f"{len(hops)} hops; the largest jump is {jump:.1e} kJ/mol")


if __name__ == "__main__":
    main()
