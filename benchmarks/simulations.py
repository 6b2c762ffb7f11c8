"""Simulations of a chromophore's box of water, which all begin at the same point."""

from typing import Any

import openmm
from openmm import app

from openmm_pmm import PMMForce, SurfaceHoppingIntegrator

STEP = 0.0005


def _started(box: Any, system: openmm.System, integrator: openmm.Integrator, device: str) -> app.Simulation:
    simulation = app.Simulation(box.topology, system, integrator, openmm.Platform.getPlatformByName(device))
    simulation.context.setPositions(box.positions)
    simulation.context.applyConstraints(1e-8)
    simulation.context.setVelocitiesToTemperature(300, 1)
    return simulation


def plain(box: Any, device: str = "CPU") -> app.Simulation:
    """With OpenMM's cheapest integrator."""
    return _started(box, box.system, openmm.VerletIntegrator(STEP), device)


def hopping(box: Any, device: str = "CPU", backend: str = "cpu") -> app.Simulation:
    """On the first excited state."""
    system, force = openmm.XmlSerializer.clone(box.system), PMMForce(box.center, 1, backend=backend)
    force.addToSystem(system)
    return _started(box, system, SurfaceHoppingIntegrator(force, STEP, seed=1), device)
