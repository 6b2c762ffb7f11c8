"""Energy drift of surface hopping in rigid water, beside plain OpenMM at the same step from the same starts.

Each start is pHBI equilibrated on its ground state. The drift is the slope of the total energy.
"""

import argparse

import numpy as np
import openmm
from tqdm import trange

from openmm_pmm import PMMForce, SurfaceHoppingIntegrator, load_model, solvate
from openmm_pmm.units import KJ_MOL

STEP, STRIDE = 0.0005, 10


def drift(system: openmm.System, integrator: openmm.Integrator, start: openmm.State, time: float) -> float:
    """In kJ/mol/ps."""
    context, energies = openmm.Context(system, integrator), []
    context.setState(start)
    for _ in range(round(time / STEP / STRIDE)):
        integrator.step(STRIDE)
        state = context.getState(energy=True)
        energies.append((state.getPotentialEnergy() + state.getKineticEnergy()).value_in_unit(KJ_MOL))
    return np.polyfit(np.arange(len(energies)) * STRIDE * STEP, energies, 1)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=4)
    parser.add_argument("--time", type=float, default=1.0, help="in ps")
    args = parser.parse_args()
    box, drifts, hops = solvate(load_model("phbi-published"), 2.0, seed=1), [], []
    excited, force = openmm.XmlSerializer.clone(box.system), PMMForce(box.center, 1)
    force.addToSystem(excited)
    bath = openmm.LangevinMiddleIntegrator(300, 10, 2 * STEP)
    bath.setRandomNumberSeed(1)
    ground = openmm.Context(excited, bath)
    force.setActiveState(ground, 0)
    ground.setPositions(box.positions)
    bath.step(500)
    for seed in trange(args.starts, disable=None):
        bath.step(300)
        start, hopping = (
            ground.getState(positions=True, velocities=True),
            SurfaceHoppingIntegrator(force, STEP, decoherence="edc_legacy", seed=seed),
        )
        hopping.addHopListener(hops.append)
        runs = (box.system, openmm.VerletIntegrator(STEP)), (excited, hopping)
        drifts.append([drift(*run, start, args.time) for run in runs])
        print(f"start {seed}: plain {drifts[-1][0]:+.2f}, hopping {drifts[-1][1]:+.2f} kJ/mol/ps", flush=True)
    plain_rms, hopping_rms = np.sqrt(np.mean(np.square(drifts), axis=0))
    print(
        f"RMS drift: plain {plain_rms:.2f}, hopping {hopping_rms:.2f} kJ/mol/ps; ratio {hopping_rms / plain_rms:.2f}"
    )
    jump = max((abs(hop.energy_after - hop.energy_before) for hop in hops), default=np.nan)
    print(f"{len(hops)} hops; the largest jump is {jump:.1e} kJ/mol")


if __name__ == "__main__":
    main()
