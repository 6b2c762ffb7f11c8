"""What the three examples share: options, sampling, and the report beside the paper's classes."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import openmm
from tqdm import trange

from openmm_pmm import Evaluator, QuantumCenter
from openmm_pmm.analysis.correlation import standard_error
from openmm_pmm.analysis.eigenvectors import EigenvectorAnalysis, components_table
from openmm_pmm.analysis.eigenvectors.plots import plot_components
from openmm_pmm.analysis.plotting import save_figure
from openmm_pmm.core.environment import Environment
from openmm_pmm.storage.files import atomic_write
from openmm_pmm.units import EV, NM

# Kelvin and ps. Such a long step is possible because the centre is frozen or rigid.
TEMPERATURE, STEP, INTERVAL, SEED = 300.0, 0.004, 0.04, 2009


def options(description: str, time: float, equilibration: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--time", type=float, default=time, help="ps of sampling (default: %(default)s)")
    parser.add_argument(
        "--equilibration", type=float, default=equilibration, help="ps (default: %(default)s)"
    )
    parser.add_argument("--work", type=Path, default=Path("work"), help="keeps finished steps for a rerun")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    return parser


def sample(name: str, system: openmm.System, positions: np.ndarray, args: argparse.Namespace) -> np.ndarray:
    """Frames (frames, particles, 3) of classical ground-state dynamics at constant volume."""
    path = args.work / f"{name}-{args.equilibration:g}+{args.time:g}ps.npy"
    if not path.exists():
        args.work.mkdir(parents=True, exist_ok=True)
        integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 2.0, STEP)
        integrator.setRandomNumberSeed(SEED)
        context = openmm.Context(system, integrator)
        context.setPositions(positions)
        openmm.LocalEnergyMinimizer.minimize(context, 100, 100)
        context.setVelocitiesToTemperature(TEMPERATURE, SEED)
        frames = []
        for index in trange(-round(args.equilibration / INTERVAL), round(args.time / INTERVAL), desc=name):
            integrator.step(round(INTERVAL / STEP))
            if index >= 0:
                frames.append(context.getState(positions=True).getPositions(asNumpy=True).value_in_unit(NM))
        with atomic_write(path) as temporary:
            np.save(temporary, np.array(frames, np.float32))
    return np.load(path)


def report(
    name: str,
    variants: Mapping[str, Sequence[QuantumCenter]],
    system: openmm.System,
    frames: np.ndarray,
    paper: Sequence[str],
    args: argparse.Namespace,
) -> None:
    """Write a table for each variant, whose centres are pooled, and the plot of the first.

    Args:
        paper: what the paper finds for each of the three lowest states.
    """
    args.out.mkdir(parents=True, exist_ok=True)
    environment = Environment.from_system(system)
    sections = [f"# {name}\n\n{len(frames)} frames in {args.time:g} ps, after {args.equilibration:g} ps."]
    for title, centers in variants.items():
        analysis, energies = EigenvectorAnalysis(centers[0].model.num_states), []
        for evaluate in (Evaluator(center, environment) for center in centers):
            for states in map(evaluate, frames):
                analysis.add(states)
                energies.append(states.gaps[:3] / EV)
        if len(sections) == 1:
            save_figure(plot_components(analysis.result()), args.out / f"{name}.png", overwrite=True)
        alone = np.linalg.eigvalsh(centers[0].model.hamiltonian) / EV
        columns = ["unperturbed (eV) | perturbed (eV) | paper |", "---|---|---|"] + [
            f"{alone[i] - alone[0]:.3f} | {gaps.mean():.3f} +- {standard_error(gaps):.3f} | {paper[i]} |"
            for i, gaps in enumerate(np.transpose(energies))
        ]
        rows = zip(components_table(analysis.result()).splitlines(), columns, strict=True)
        sections.append(f"## {title}\n\n" + "\n".join(" ".join(row) for row in rows))
    with atomic_write(args.out / f"{name}.md", overwrite=True) as temporary:
        temporary.write_text(text := "\n\n".join(sections) + "\n")
    print(text)
