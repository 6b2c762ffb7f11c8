"""The spectrum of 256 SPC waters at 300 K and 55.32 mol/l, each a centre, with and without coupling.

python liquid.py SCRATCH [FRAMES]
"""

import sys
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

from openmm_pmm import ExcitonReporter, QuantumCenter, load_model
from openmm_pmm.analysis.plotting import save_figure
from openmm_pmm.units import EV, WAVENUMBER

COUNT, STATES, WIDTH = 256, 3, 0.1 * EV
SCRATCH, FRAMES = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 6
RESULTS = Path(__file__).with_name("results")

force_field, modeller = app.ForceField("spce.xml"), app.Modeller(app.Topology(), [])
modeller.addSolvent(force_field, "spce", numAdded=COUNT)
volume = COUNT / unit.AVOGADRO_CONSTANT_NA / (55.32 * unit.molar)
edge = volume.value_in_unit(unit.nanometer**3) ** (1 / 3)
waters = np.array(modeller.positions.value_in_unit(unit.nanometer)).reshape(-1, 3, 3)
waters += waters[:, :1] * (
    edge / modeller.topology.getUnitCellDimensions()[0].value_in_unit(unit.nanometer) - 1
)
modeller.topology.setUnitCellDimensions([edge] * 3)
system = force_field.createSystem(modeller.topology, app.PME, 0.9, rigidWater=True)
nonbonded = next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
for particle in range(3 * COUNT):  # SPC differs from SPC/E in its charges alone
    nonbonded.setParticleParameters(
        particle, 0.41 if particle % 3 else -0.82, *nonbonded.getParticleParameters(particle)[1:]
    )

integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.004)
integrator.setRandomNumberSeed(2009)
simulation = app.Simulation(modeller.topology, system, integrator)
simulation.context.setPositions(waters.reshape(-1, 3))
simulation.minimizeEnergy(maxIterations=20)
simulation.context.setVelocitiesToTemperature(300, 2009)
simulation.step(1000)
integrator.setFriction(1)

model = load_model("water")
centers = [QuantumCenter(model, range(first, first + 3)) for first in range(0, 3 * COUNT, 3)]
reporter = ExcitonReporter(SCRATCH / "water.csv", 100, centers, states=STATES, width=WIDTH)
simulation.reporters.append(reporter)
simulation.step(100 * FRAMES)

averages = reporter.getAverages()
RESULTS.mkdir(exist_ok=True)
save_figure(averages.plot(width=WIDTH), RESULTS / "liquid.png", overwrite=True)
sites = np.diag(averages.mean("matrix")).reshape(COUNT, STATES).mean(axis=0)
gas = np.linalg.eigvalsh(model.hamiltonian)
first_states = np.sqrt(averages.mean("squares"))[::STATES, ::STATES] * (1 - np.eye(COUNT))
strongest = first_states.max(axis=1).mean() / WAVENUMBER
participation = averages.mean("participation_ratios")[:COUNT].mean()
lines = [
    f"{averages.frames} frames, 0.4 ps apart. {model.provenance['level']}, {STATES} excited states a molecule.",
    "",
    f"- Mean site energies: {(sites / EV).round(3)} eV; in the gas, {((gas[1 : STATES + 1] - gas[0]) / EV).round(3)}.",
    f"- Strongest RMS coupling of a molecule's S1 to another's: {strongest:.0f} 1/cm.",
    f"- Mean participation ratio of the lowest {COUNT} excitons: {participation:.1f}.",
    "",
    "| | first maximum (eV) | its height (1/(M cm)) | mean energy (eV) | oscillator strength |",
    "| --- | --- | --- | --- | --- |",
]
for kind, name in ("uncoupled", "without coupling"), ("absorption", "with coupling"):
    spectrum = averages.spectrum(kind, WIDTH)
    peak = np.where(spectrum.energies < (sites[0] + sites[1]) / 2, spectrum.total, 0).argmax()
    lines.append(
        f"| {name} | {spectrum.energies[peak] / EV:.2f} | {spectrum.total[peak]:.0f} ± {spectrum.errors[-1, peak]:.0f} "
        f"| {spectrum.centers[-1] / EV:.3f} | {spectrum.strengths[-1]:.4f} ± {spectrum.strength_errors[-1]:.4f} |"
    )
(RESULTS / "liquid.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
print(*lines, sep="\n")
