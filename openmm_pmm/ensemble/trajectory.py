"""The simulations of an ensemble: the shared equilibration, and one trajectory from its start to its end."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import openmm
from openmm import app
from tqdm import tqdm

from ..core.center import QuantumCenter
from ..core.evaluator import Evaluator
from ..dynamics.callback import find_callback
from ..dynamics.devices import fastest_platform
from ..dynamics.force import PMMForce
from ..dynamics.hopping.electrons import HopRule
from ..dynamics.hopping.hops import Hop
from ..dynamics.hopping.integrator import SurfaceHoppingIntegrator
from ..dynamics.state_arrays import box_of, positions_of, velocities_of
from ..errors import InputError, PMMWarning, SimulationError
from ..geometry.rigid_motions import rigid_motions
from ..platforms import DEFAULT_BACKEND
from ..prepare.wigner import HarmonicSampler
from ..units import EV, Array
from .record import Recorder, TrajectoryRecord
from .settings import EnsembleSettings

# In 1/ps: strong at first, to carry off the heat of a fresh box; then weak, so that the solvent moves freely.
_FIRST_FRICTION, _FRICTION = 10.0, 2.0
_MINIMIZER_STEPS = 50
_STEPS_PER_UPDATE, _STEPS_PER_ENERGY = 20, 100
_MOST_DRAWS = 200
# Below this many particles, threads and GPUs cost more time than they save.
_SMALL_SYSTEM = 100
# The Reference platform's random numbers are one stream for the whole process.
_REFERENCE_LOCK = threading.Lock()


@dataclass(frozen=True)
class Start:
    """Positions (particles, 3), with velocities and box vectors if they are known; in nm and nm/ps."""

    positions: Array
    velocities: Array | None = None
    box: Array | None = None

    @classmethod
    def of(cls, context: openmm.Context) -> "Start":
        """Where a Context is now."""
        state = context.getState(positions=True, velocities=True)
        return cls(positions_of(state), velocities_of(state), box_of(state))


def platform_name(name: str | None, system: openmm.System) -> str:
    """The proper name of one of OpenMM's platforms; by default the fastest for this System."""
    platforms = [openmm.Platform.getPlatform(i) for i in range(openmm.Platform.getNumPlatforms())]
    if name is None and system.getNumParticles() >= _SMALL_SYSTEM:
        return str(fastest_platform().getName())
    names = {platform.getName().lower(): platform.getName() for platform in platforms}
    if (key := (name or "Reference").lower()) not in names:
        raise InputError(f"OpenMM has no platform '{name}' here; choose from {', '.join(names.values())}")
    return str(names[key])


@dataclass(frozen=True)
class Study:
    """All that a worker needs to run any trajectory. It is pickled to them, so they need no files.

    Attributes:
        system: as XML, with or without the centre's PMMForce.
        system_revision: as for `PMMForce.addToSystem`.
        threads: of OpenMM's CPU platform; None leaves that to OpenMM.
        backend: of the force that is added to a System without one.
    """

    system: str
    center: QuantumCenter
    settings: EnsembleSettings
    seed: int
    platform: str
    threads: int | None = None
    system_revision: int = 2
    backend: str = DEFAULT_BACKEND

    @cached_property
    def sampler(self) -> HarmonicSampler:
        """The centre's Wigner distribution."""
        if self.center.caps:
            raise InputError("Wigner sampling needs a whole molecule, and this centre has caps")
        return HarmonicSampler(self.center.model, self.settings.temperature)

    def check(self) -> None:
        """Refuse, before anything long begins, what no trajectory could run with."""
        self.center.model.check_state(self.settings.state)
        if self.settings.wigner:
            _ = self.sampler
        Evaluator(self.center, self.new_system())

    def new_system(self) -> openmm.System:
        """A copy of the System, with the centre's force."""
        system = openmm.XmlSerializer.deserialize(self.system)
        if find_callback(system, self.center) is None:
            PMMForce(self.center, backend=self.backend).addToSystem(system, revision=self.system_revision)
        return system

    def on_one_thread(self) -> "Study":
        """The study for workers, which share the cores among themselves."""
        return replace(self, threads=1)

    def equilibrate(self, start: Start, progress: bool = False) -> Start:
        """The start that all trajectories share."""
        if self.settings.equilibration == 0:
            return start
        with self._exclusive():
            positions = self._minimized(start)
            simulations = _Simulations(self, 0, progress)
            bath = simulations.bath(start, _FIRST_FRICTION)
            bath.setPositions(positions)
            return simulations.thermalize(bath, self.settings.equilibration, "equilibrating")

    def _minimized(self, start: Start) -> Array:
        """The minimiser's trial steps leave a surface's range. On a copy, they use up no warning of that."""
        with warnings.catch_warnings(action="ignore", category=PMMWarning):
            copy = replace(self, center=deepcopy(self.center))
            context = _Simulations(copy, 0, False).bath(start, _FIRST_FRICTION)
            openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_MINIMIZER_STEPS)
            return Start.of(context).positions

    def run(
        self,
        index: int,
        start: Start,
        reporters: Sequence[Any] = (),
        on_hop: Callable[[Hop], None] | None = None,
        progress: bool = False,
    ) -> TrajectoryRecord:
        """Trajectory `index`, whose random numbers depend on that and the seed alone."""
        with self._exclusive():
            return _Simulations(self, 1 + index, progress).excite_and_run(start, reporters, on_hop)

    def _exclusive(self) -> AbstractContextManager[Any]:
        return _REFERENCE_LOCK if self.platform == "Reference" else nullcontext()


class _Simulations:
    """A private copy of the System, and one stream of random numbers."""

    def __init__(self, study: Study, stream: int, progress: bool) -> None:
        self._study, self._settings, self._progress = study, study.settings, progress
        self._rng = np.random.default_rng([study.seed, stream])
        with warnings.catch_warnings(action="ignore", category=PMMWarning):  # `Study.check` has shown them
            self._system = study.new_system()
        self.force = PMMForce.fromSystem(self._system, center=study.center)
        for force in self._system.getForces():
            if hasattr(force, "setRandomNumberSeed"):
                force.setRandomNumberSeed(self._seed())

    def _seed(self) -> int:
        return int(self._rng.integers(1, 2**31))

    def _simulation(self, integrator: openmm.Integrator) -> app.Simulation:
        study = self._study
        properties = {"Threads": str(study.threads)} if study.platform == "CPU" and study.threads else {}
        platform = openmm.Platform.getPlatformByName(study.platform)
        return app.Simulation(app.Topology(), self._system, integrator, platform, properties)

    def _place(self, context: openmm.Context, start: Start) -> None:
        if start.box is not None:
            context.setPeriodicBoxVectors(*start.box)
        context.setPositions(start.positions)
        context.applyConstraints(1e-8)
        if start.velocities is None:
            context.setVelocitiesToTemperature(self._settings.temperature, self._seed())
        else:
            context.setVelocities(start.velocities)
        context.applyVelocityConstraints(1e-8)

    def _bar(self, steps: int, description: str) -> tqdm:
        return tqdm(total=steps, desc=description, unit="step", disable=None if self._progress else True)

    def bath(self, start: Start, friction: float) -> openmm.Context:
        """A Context of Langevin dynamics on the ground state."""
        integrator = openmm.LangevinMiddleIntegrator(
            self._settings.temperature, friction, 2 * self._settings.step
        )
        integrator.setRandomNumberSeed(self._seed())
        context = self._simulation(integrator).context
        self.force.setActiveState(context, 0)
        self._place(context, start)
        return context

    def thermalize(self, bath: openmm.Context, time: float, description: str) -> Start:
        """Run a bath for a time, from fresh velocities."""
        bath.setVelocitiesToTemperature(self._settings.temperature, self._seed())
        steps = max(1, self._settings.steps(time) // 2)
        with self._bar(steps, description) as bar:
            for done in range(0, steps, _STEPS_PER_UPDATE):
                bath.getIntegrator().step(count := min(_STEPS_PER_UPDATE, steps - done))
                bar.update(count)
        return Start.of(bath)

    def _draws(self, start: Start) -> Iterator[Start]:
        """Ever further starts along this trajectory's own ground-state run."""
        time = self._settings.decorrelation
        bath = self.bath(start, _FRICTION) if time > 0 else None
        for _ in range(_MOST_DRAWS):
            yield start if bath is None else self.thermalize(bath, time, "drawing a start")

    def _vibrate(self, context: openmm.Context) -> None:
        """Give the centre Wigner's vibrations where it lies. It keeps its translation and rotation."""
        start, states = Start.of(context), self.force.getEigenstates(context)
        atoms = self._study.center.particles
        assert start.velocities is not None
        model, middle = self._study.center.model, states.hamiltonian.center_of_mass
        shape, motion = self._study.sampler(self._rng)
        arms, roots = (shape - model.center_of_mass) @ states.rotation.T, np.sqrt(model.masses)[:, None]
        rigid = rigid_motions(arms, model.masses).T
        kept = rigid @ np.linalg.lstsq(rigid, (roots * start.velocities[atoms]).ravel(), rcond=1e-8)[0]
        start.positions[atoms] = middle + arms
        start.velocities[atoms] = kept.reshape(-1, 3) / roots + motion @ states.rotation.T
        self._place(context, start)

    def _choose_start(self, context: openmm.Context, start: Start) -> None:
        settings, gaps = self._settings, []
        for draw in self._draws(start):
            self._place(context, draw)
            if settings.wigner:
                self._vibrate(context)
            gaps.append(self.force.getEigenstates(context).gaps[settings.state])
            if settings.window is None or settings.window[0] <= gaps[-1] <= settings.window[1]:
                return
        raise SimulationError(
            f"none of {len(gaps)} starts lay in the excitation window; "
            f"their energies ran from {min(gaps) / EV:.3f} to {max(gaps) / EV:.3f} eV"
        )

    def excite_and_run(
        self, start: Start, reporters: Sequence[Any], on_hop: Callable[[Hop], None] | None
    ) -> TrajectoryRecord:
        """Draw a start, excite it, and follow it at constant energy."""
        settings, force = self._settings, self.force
        integrator = SurfaceHoppingIntegrator(
            force,
            settings.step,
            settings.method,
            settings.decoherence,
            self._seed(),
            decoherenceForm=settings.decoherence_form,
            landauZenerRevision=settings.landau_zener_revision or HopRule.landau_zener_revision,
        )
        simulation, recorder = self._simulation(integrator), Recorder(settings.report_interval, force.center)
        context = simulation.context
        self._choose_start(context, start)
        _switch_off_baths(context)
        force.setActiveState(context, settings.state)

        integrator.addHopListener(lambda hop: recorder.add_hop(hop, force.getEigenstates(context).positions))
        if on_hop is not None:
            integrator.addHopListener(on_hop)
        simulation.reporters = [recorder, *reporters]
        for reporter in simulation.reporters:
            reporter.report(simulation, context.getState(positions=True))

        self._follow(simulation, recorder)
        return recorder.record()

    def _follow(self, simulation: app.Simulation, recorder: Recorder) -> None:
        """Step to the end of the time, or until the ground state has held for `stop_after`."""
        settings, context = self._settings, simulation.context
        last = longest = settings.steps(settings.time)
        next_check = 0
        with self._bar(last, "hopping") as bar:
            while (step := simulation.currentStep) < last:
                if step >= next_check:
                    recorder.check_energy(context)
                    next_check += _STEPS_PER_ENERGY
                simulation.step(count := min(_STEPS_PER_UPDATE, last - step))
                if (active := self.force.getActiveState(context)) > 0:
                    last = longest  # it may have hopped back up, and the averages need it to end on state 0
                elif settings.stop_after is not None:
                    last = min(last, step + count + settings.steps(settings.stop_after))
                bar.total = last
                bar.set_postfix(state=active, refresh=False)
                bar.update(count)
        recorder.check_energy(context)


def _switch_off_baths(context: openmm.Context) -> None:
    """Stop a System's barostat and thermostat, which have done their part on the ground state."""
    for force in context.getSystem().getForces():
        if "Barostat" in type(force).__name__:
            force.setFrequency(0)
        elif isinstance(force, openmm.AndersenThermostat):
            context.setParameter(force.CollisionFrequency(), 0)
