"""The simulations of an ensemble: the shared equilibration, and one trajectory from its start to its end."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import openmm
from openmm import app

from ..core.center import QuantumCenter
from ..core.evaluator import Evaluator
from ..dynamics.hopping.electrons import HopRule
from ..dynamics.hopping.hops import Hop
from ..dynamics.simulator import STEPS_PER_UPDATE, Simulator
from ..errors import InputError, PMMWarning, SimulationError
from ..platforms import DEFAULT_BACKEND
from ..prepare.thermal import Start, seeds_from
from ..prepare.wigner import HarmonicSampler
from ..units import DALTON, EV
from .record import Recorder, TrajectoryRecord
from .settings import EnsembleSettings

_STEPS_PER_ENERGY = 100
_MOST_DRAWS = 200
# The Reference platform's random numbers are one stream for the whole process.
_REFERENCE_LOCK = threading.Lock()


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
        system = openmm.XmlSerializer.deserialize(self.system)
        masses = [system.getParticleMass(int(i)).value_in_unit(DALTON) for i in self.center.particles]
        # Runs of the first revision go on with the model's masses, with which they began.
        return HarmonicSampler(
            self.center.model, self.settings.temperature, masses=masses if self.system_revision > 1 else None
        )

    def check(self) -> None:
        """Refuse, before anything long begins, what no trajectory could run with."""
        self.center.model.check_state(self.settings.state)
        Evaluator(self.center, self.simulator(np.random.default_rng(0)).system)
        if self.settings.wigner:
            _ = self.sampler

    def simulator(self, rng: np.random.Generator, progress: bool = False) -> Simulator:
        """A simulator of the System, which takes its seeds from `rng`."""
        return Simulator(
            self.system,
            self.center,
            self.settings.temperature,
            seeds_from(rng),
            platform=self.platform,
            threads=self.threads,
            backend=self.backend,
            revision=self.system_revision,
            progress=progress,
        )

    def on_one_thread(self) -> "Study":
        """The study for workers, which share the cores among themselves."""
        return replace(self, threads=1)

    def equilibrate(self, start: Start, progress: bool = False) -> Start:
        """The start that all trajectories share."""
        if self.settings.equilibration == 0:
            return start
        with self._exclusive():
            return _Run(self, 0, progress).equilibrate(start)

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
            return _Run(self, 1 + index, progress).excite_and_run(start, reporters, on_hop)

    def _exclusive(self) -> AbstractContextManager[Any]:
        return _REFERENCE_LOCK if self.platform == "Reference" else nullcontext()


class _Run:
    """One stream of random numbers: stream 0 is the equilibration's, and each trajectory has a later one."""

    def __init__(self, study: Study, stream: int, progress: bool) -> None:
        self._study, self._settings = study, study.settings
        self._rng, self._bath_step = np.random.default_rng([study.seed, stream]), 2 * study.settings.step
        with warnings.catch_warnings(action="ignore", category=PMMWarning):  # `Study.check` has shown them
            self._simulator = study.simulator(self._rng, progress)
        self._force = self._simulator.force

    def _bath_steps(self, time: float) -> int:
        return max(1, self._settings.steps(time) // 2)

    def equilibrate(self, start: Start) -> Start:
        """Minimise, and run on the ground state."""
        steps = self._bath_steps(self._settings.equilibration)
        return self._simulator.equilibrate(start, self._bath_step, steps)

    def _draws(self, start: Start) -> Iterator[Start]:
        """Successive starts along this trajectory's own ground-state run."""
        simulator, time, bath = self._simulator, self._settings.decorrelation, None
        if time > 0:
            simulator.place(bath := simulator.bath(self._bath_step), start)
        for _ in range(_MOST_DRAWS):
            yield simulator.thermalize(bath, self._bath_steps(time), "drawing a start") if bath else start

    def _vibrate(self, context: openmm.Context) -> None:
        """Give the centre Wigner's vibrations where it lies."""
        start, states = Start.of(context), self._force.getEigenstates(context)
        atoms, middle = self._study.center.particles, states.hamiltonian.center_of_mass
        assert start.velocities is not None
        start.positions[atoms], start.velocities[atoms] = self._study.sampler.placed(
            self._rng, middle, states.rotation, start.velocities[atoms]
        )
        self._simulator.place(context, start)

    def _choose_start(self, context: openmm.Context, start: Start) -> None:
        settings, gaps = self._settings, []
        for draw in self._draws(start):
            self._simulator.place(context, draw)
            if settings.wigner:
                self._vibrate(context)
            gaps.append(self._force.getEigenstates(context).gaps[settings.state])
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
        settings, force = self._settings, self._force
        simulation = self._simulator.hopping(
            settings.step,
            method=settings.method,
            decoherence=settings.decoherence,
            decoherenceForm=settings.decoherence_form,
            landauZenerRevision=settings.landau_zener_revision or HopRule.landau_zener_revision,
        )
        context, integrator = simulation.context, simulation.integrator
        recorder = Recorder(settings.report_interval, force.center)
        self._choose_start(context, start)
        self._simulator.excite(context, settings.state)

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
        with self._simulator.bar(last, "hopping") as bar:
            while (step := simulation.currentStep) < last:
                if step >= next_check:
                    recorder.check_energy(context)
                    next_check += _STEPS_PER_ENERGY
                simulation.step(count := min(STEPS_PER_UPDATE, last - step))
                if (active := self._force.getActiveState(context)) > 0:
                    last = longest  # it may have hopped back up, and the averages need it to end on state 0
                elif settings.stop_after is not None:
                    last = min(last, step + count + settings.steps(settings.stop_after))
                bar.total = last
                bar.set_postfix(state=active, refresh=False)
                bar.update(count)
        recorder.check_energy(context)
