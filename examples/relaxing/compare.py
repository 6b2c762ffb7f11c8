"""Relaxed surfaces in the gas phase against direct calculations; writes results.json beside this file.

python compare.py [acetone] [phenol]
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import geometric
import numpy as np
import openmm
from openmm import unit

from openmm_pmm import Evaluator, PMMForce, isolate
from openmm_pmm.builder import Level, build_model, solve_states, work_folder
from openmm_pmm.units import BOHR, EV, HARTREE, oscillator_strengths

RESULTS = Path(__file__).with_name("results.json")
# None is the default level.
MOLECULES = {
    "acetone": ("CC(C)=O", None),
    "phenol": ("Oc1ccccc1", Level("cis", "STO-3G", 4, density_fitting=True)),
}
FRAMES, DIRECT_FRAMES = 720, {0: 12, 1: 8}


def simulate(model, state):
    """The surface's own minimum, and the eigenstates every 50 fs at 300 K."""
    gas = isolate(model)
    PMMForce(gas.center, state=state).addToSystem(gas.system)
    integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.001)
    integrator.setRandomNumberSeed(1 + state)
    context = openmm.Context(gas.system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(model.geometry + np.random.default_rng(0).normal(0, 0.003, model.geometry.shape))
    evaluator = Evaluator(gas.center, gas.system)

    def after(steps):
        integrator.step(steps)
        return evaluator(context.getState(getPositions=True).getPositions(asNumpy=True) / unit.nanometer)

    after(2000)
    openmm.LocalEnergyMinimizer.minimize(context, 0.1)
    lowest = after(0)
    after(2000)
    return lowest, [after(50) for _ in range(FRAMES)]


def direct(symbols, positions, level, cache, gradients=()):
    """The two lowest energies, S1's oscillator strength, and the gradients that are asked for."""

    def compute():
        states = solve_states(symbols, positions, level, gradients=gradients, relaxed=False)
        strength = oscillator_strengths(states.energies[1] - states.energies[0], states.dipoles()[0, 1])
        return {"energies": states.energies[:2], "f": strength, "gradients": [*states.gradients.values()]}

    return cache.for_inputs(positions, level, gradients).get("direct", compute)


def optimize(symbols, start, level, state, cache):
    """The gap at a state's minimum, which geomeTRIC finds with its default criteria."""
    gaps = []
    molecule = geometric.molecule.Molecule()
    molecule.elem, molecule.xyzs = list(symbols), [10 * start]

    def evaluate(coordinates, _):
        found = direct(symbols, coordinates.reshape(-1, 3) * BOHR, level, cache, [state])
        gaps.append(np.diff(found["energies"])[0])
        gradient = np.ravel(found["gradients"]) * BOHR / HARTREE
        return {"energy": found["energies"][state] / HARTREE, "gradient": gradient}

    engine = geometric.engine.Engine(molecule)
    engine.calc_new = evaluate
    internal = geometric.internal.DelocalizedInternalCoordinates(molecule, build=True)
    settings = geometric.params.OptParams(subfrctor=2)
    with tempfile.TemporaryDirectory() as folder:
        geometric.optimize.Optimize(start.ravel() / BOHR, molecule, internal, engine, folder, settings)
    return gaps[-1]


def compare(name, cache):
    """Add one molecule to the results."""
    model = build_model(*MOLECULES[name], surface="relaxed", cache=cache)
    level = replace(Level.from_json(model.provenance["settings"]), states=2, density_fitting=True, grid=2)
    result = {"level": str(level)}
    for state in (0, 1):
        lowest, frames = simulate(model, state)
        chosen = frames[:: FRAMES // DIRECT_FRAMES[state]]
        fresh = [direct(model.symbols, frame.positions, replace(level, grid=1), cache) for frame in chosen]
        errors = [frame.gaps[1] - np.diff(d["energies"])[0] for frame, d in zip(chosen, fresh, strict=True)]
        minimum = optimize(model.symbols, lowest.positions, level, state, cache)
        values = {
            "gap at the surface's minimum (eV)": lowest.gaps[1] / EV,
            "gap at the direct minimum (eV)": minimum / EV,
            "mean gap at 300 K (eV)": np.mean([frame.gaps[1] for frame in frames]) / EV,
            "mean f at 300 K": np.mean([frame.oscillator_strengths[1] for frame in frames]),
            "fresh geometries": len(chosen),
            "their gaps' mean error (eV)": np.mean(errors) / EV,
            "their gaps' RMS error (eV)": np.sqrt(np.mean(np.square(errors))) / EV,
            "their mean f, by the model": np.mean([frame.oscillator_strengths[1] for frame in chosen]),
            "their mean f, direct": np.mean([d["f"] for d in fresh]),
        }
        result[f"S{state}"] = {key: float(f"{value:.4g}") for key, value in values.items()}
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    RESULTS.write_text(json.dumps(results | {name: result}, indent=2) + "\n")
    print(name, json.dumps(result, indent=2))


if __name__ == "__main__":
    for name in sys.argv[1:] or MOLECULES:
        with work_folder(f"{name}.work") as cache:
            compare(name, cache)
