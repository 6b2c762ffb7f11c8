"""One excited-state trajectory from start to end: prepare, excite, hop, log."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app
from tqdm import tqdm

from ..core.center import QuantumCenter
from ..errors import InputError
from ..units import FEMTOSECOND, Array
from .force import PMMForce
from .integrator import SurfaceHoppingIntegrator
from .reporters import EigenstateReporter, HopReporter

_FRICTION = 10.0  # 1/ps: strong, to carry off the heat of a fresh box quickly
_MINIMIZER_STEPS = 50
_STEPS_PER_UPDATE = 20


@dataclass(frozen=True)
class TrajectorySettings:
    """What to run, in ps and K.

    Attributes:
        state: the state that is excited to.
        time: the longest time after the excitation.
        step, method, decoherence: as for `SurfaceHoppingIntegrator`.
        equilibration: the time on the ground state before, after a short minimisation; zero for neither.
        temperature: of the equilibration, and of the first velocities where none are given.
        report_interval: the steps between rows of the log of states.
        stop_after: end this long after reaching the ground state; None runs the whole time.
    """

    state: int = 1
    time: float = 1.0
    step: float = 0.5 * FEMTOSECOND
    method: str = "fssh"
    decoherence: bool = True
    equilibration: float = 0.0
    temperature: float = 300.0
    report_interval: int = 2
    stop_after: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.step <= self.time:
            raise InputError(
                f"the time ({self.time:g} ps) must be at least one step ({self.step:g} ps), above zero"
            )


def openmm_platform(name: str | None, system: openmm.System) -> openmm.Platform | None:
    """OpenMM's Platform of that name. By default the fastest, or Reference where threads would only cost time."""
    names = [openmm.Platform.getPlatform(i).getName() for i in range(openmm.Platform.getNumPlatforms())]
    if name is None:
        return openmm.Platform.getPlatformByName("Reference") if system.getNumParticles() < 100 else None
    for known in names:
        if known.lower() == name.lower():
            return openmm.Platform.getPlatformByName(known)
    raise InputError(f"OpenMM has no platform '{name}' here; choose from {', '.join(names)}")


class Trajectory:
    """A trajectory that is checked and ready to run. The System gets the centre's PMMForce."""

    def __init__(
        self,
        topology: app.Topology,
        system: openmm.System,
        center: QuantumCenter,
        settings: TrajectorySettings,
        seed: int | None = None,
        platform: str | None = None,
    ) -> None:
        center.model.check_state(settings.state)
        self._settings = settings
        self._platform = openmm_platform(platform, system)
        self.force = PMMForce(center)
        self.force.addToSystem(system)
        self._velocity_seed, self._bath_seed, hop_seed = (
            np.random.default_rng(seed).integers(1, 2**31, 3).tolist()
        )
        integrator = SurfaceHoppingIntegrator(
            self.force, settings.step, settings.method, settings.decoherence, hop_seed
        )
        self.simulation = app.Simulation(topology, system, integrator, self._platform)

    def prepare(self, positions: Any, velocities: Array | None = None) -> None:
        """Take the start, and equilibrate it on the ground state if the settings ask for that."""
        settings, context = self._settings, self.simulation.context
        context.setPositions(positions)
        context.applyConstraints(1e-8)
        if settings.equilibration > 0:
            self._equilibrate()
        elif velocities is None:
            context.setVelocitiesToTemperature(settings.temperature, self._velocity_seed)
        else:
            context.setVelocities(velocities)
        context.applyVelocityConstraints(1e-8)

    def _equilibrate(self) -> None:
        settings, step = self._settings, 2 * self._settings.step
        bath = openmm.LangevinMiddleIntegrator(settings.temperature, _FRICTION, step)
        bath.setRandomNumberSeed(self._bath_seed)
        context = openmm.Context(self.simulation.system, bath, self.simulation.context.getPlatform())
        context.setState(self.simulation.context.getState(positions=True))
        steps = max(1, round(settings.equilibration / step))
        with tqdm(total=steps, desc="equilibrating", unit="step", disable=None) as bar:
            openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_MINIMIZER_STEPS)
            context.setVelocitiesToTemperature(settings.temperature, self._velocity_seed)
            for start in range(0, steps, _STEPS_PER_UPDATE):
                bath.step(count := min(_STEPS_PER_UPDATE, steps - start))
                bar.update(count)
        context.setTime(0)
        context.setStepCount(0)
        self.simulation.context.setState(context.getState(positions=True, velocities=True))

    def run(self, folder: Path) -> None:
        """Excite and run, writing states.csv and hops.csv."""
        settings, simulation = self._settings, self.simulation
        self.force.setActiveState(simulation.context, settings.state)
        states = EigenstateReporter(folder / "states.csv", settings.report_interval, self.force.center)
        simulation.reporters += [states, HopReporter(folder / "hops.csv")]
        states.report(simulation, simulation.context.getState(positions=True))
        last = round(settings.time / settings.step)
        with tqdm(total=last, desc="hopping", unit="step", disable=None) as bar:
            while (left := last - simulation.currentStep) > 0:
                simulation.step(count := min(_STEPS_PER_UPDATE, left))
                active = self.force.getActiveState(simulation.context)
                if active == 0 and settings.stop_after is not None:
                    bar.total = last = min(
                        last, simulation.currentStep + round(settings.stop_after / settings.step)
                    )
                bar.set_postfix(state=active, refresh=False)
                bar.update(count)
