"""pHBI's lifetimes and dynamic Stokes shift, beside Table 4 and Figure 6 of Park and Rhee 2014.

`run FOLDER [STUDY ...]` can be resumed and extended; `compare FOLDER` writes two tables and the figure.
The runs use the paper's fixed charges, and name the forms of the hop rules that gave the stored results.
"""

import argparse
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path

import numpy as np
import openmm
from scipy.linalg import block_diag
from scipy.stats import sem
from tqdm import trange

from openmm_pmm import Model, isolate, load_model, solvate
from openmm_pmm.analysis.plotting import new_figure, save_figure
from openmm_pmm.dynamics.simulator import Simulator
from openmm_pmm.ensemble import EnsembleSettings, Start, run_ensemble
from openmm_pmm.ensemble.folder import RunFolder
from openmm_pmm.ensemble.report.writing import read_statistics
from openmm_pmm.storage.files import atomic_write
from openmm_pmm.storage.tables import write_csv

HERE = Path(__file__).parent
TORSIONS = {"P": (2, 3, 11, 12), "I": (3, 11, 12, 13)}
BOX, CUTOFF, EQUILIBRATION, SPACING = 2.5, 0.8, 3.0, 0.2  # nm, nm, ps, ps
EARLY, LATE = (0.4, 0.6), (2.5, 3.0)  # ps, the windows in which the Stokes shift is averaged
# Table 3's eigenvectors in the basis P, I, B: S0 where the molecule is planar, and S1 where it is P-twisted.
PLANAR_S0, TWISTED_S1 = np.array([1, -1, 0]), np.array([0, 0.75, -0.66])


@dataclass(frozen=True)
class Study:
    model: str
    water: bool
    method: str
    time: float
    step: float
    trajectories: int
    paper: float | None = None
    adiabatic_charges: bool = False
    wigner: bool = False


STUDIES = {
    "casscf-gas": Study("phbi", False, "fssh", 3.0, 0.0005, 100, 1.03),
    "casscf-water": Study("phbi", True, "fssh", 1.0, 0.0005, 100, 0.29),
    "casscf-water-lz": Study("phbi", True, "landau-zener", 1.0, 0.0005, 100, 0.43),
    "pt2-gas": Study("phbi-pt2", False, "fssh", 5.0, 0.0005, 40, 3.04),
    "pt2-water": Study("phbi-pt2", True, "fssh", 2.5, 0.001, 40, 2.00),
    "pt2-water-lz": Study("phbi-pt2", True, "landau-zener", 2.5, 0.001, 40, 2.70),
    # No row of the table: it tests whether pt2-gas is slow for want of energy.
    "pt2-gas-wigner": Study("phbi-pt2", False, "fssh", 5.0, 0.0005, 40, wigner=True),
    "stokes-diabatic": Study("phbi", True, "none", 3.0, 0.001, 20),
    "stokes-adiabatic": Study("phbi", True, "none", 3.0, 0.001, 20, adiabatic_charges=True),
    "stokes-diabatic-pt2": Study("phbi-pt2", True, "none", 3.0, 0.001, 40),
    "stokes-adiabatic-pt2": Study("phbi-pt2", True, "none", 3.0, 0.001, 40, adiabatic_charges=True),
}


@dataclass(frozen=True)
class AdiabaticSurface:
    """The isolated molecule's S0 and S1, uncoupled. S1 is lifted so that no solvent takes it below S0."""

    model: Model

    def __call__(self, positions):
        matrix, gradient = self.model.surface(positions)
        energies, vectors = np.linalg.eigh(matrix)
        slopes = np.einsum("ik,jk,ijax->kax", vectors[:, :2], vectors[:, :2], gradient)
        return np.diag(energies[:2] + [0, 1000]), np.eye(2)[..., None, None] * slopes


def with_adiabatic_charges(model):
    """The paper's comparison: each state keeps the charges of its own most stable geometry."""
    states = [vector / np.linalg.norm(vector) for vector in (PLANAR_S0, TWISTED_S1)]
    charges = [block_diag(*(vector @ atom @ vector for vector in states)) for atom in model.charges]
    return Model(
        model.symbols, model.geometry, AdiabaticSurface(model), charges, force_field=model.force_field
    )


def with_published_charges(name):
    """A shipped model with the paper's fixed diabatic charges."""
    return load_model(f"{name}-published")


def in_water(model):
    """The model's box. A short real-space cutoff halves the cost of a step, at the same accuracy of PME."""
    box = solvate(model, BOX, seed=1)
    for force in box.system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setCutoffDistance(CUTOFF)
    return box


def solvated_starts(folder, model, count):
    """Snapshots of one ground-state run of a shipped model, which all its studies in water share."""
    box = in_water(with_published_charges(model))
    paths = [folder / f"starts-{model}" / f"{index:03d}.npy" for index in range(count)]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for index in trange(count, desc="starts", disable=None):
        if not paths[index].exists():
            simulator = Simulator(box.system, box.center, 300, repeat(index + 1))
            bath = simulator.bath(0.001, friction=2 if index else 10)
            bath.setPositions(np.load(paths[index - 1]) if index else box.positions)
            start = simulator.thermalize(bath, round((SPACING if index else EQUILIBRATION) / 0.001))
            with atomic_write(paths[index]) as temporary:
                np.save(temporary, start.positions)
    return [Start(np.load(path)) for path in paths]


def run(folder, name, trajectories, workers):
    study = STUDIES[name]
    model, count = with_published_charges(study.model), trajectories or study.trajectories
    settings = EnsembleSettings(
        time=study.time,
        step=study.step,
        method=study.method,
        decoherence_form="edc_legacy",
        landau_zener_revision=1,
        stop_after=0,
        report_interval=10,
        wigner=study.wigner,
    )
    if study.water:
        prepared = in_water(with_adiabatic_charges(model) if study.adiabatic_charges else model)
        start = solvated_starts(folder, study.model, study.trajectories)
        settings = replace(settings, decorrelation=0)
    else:
        prepared = isolate(model)
        start = prepared.positions
    arguments = prepared.system, prepared.center, start, folder / name, count, settings
    run_ensemble(*arguments, seed=1, workers=workers, resume=True)


def write_table(name, header, rows):
    write_csv(HERE / name, header, rows, overwrite=True)
    print((HERE / name).read_text())


def write_lifetimes(found):
    rows = []
    for name, statistics in found.items():
        study = STUDIES[name]
        for decayed, estimates in statistics.lifetimes().values():
            limits = [round(value, 3) for estimate in estimates.values() for value in vars(estimate).values()]
            channels = [sum(decay.channel == channel for decay in statistics.decays) for channel in TORSIONS]
            rows.append([name, study.paper, statistics.size, study.time, decayed, *channels, *limits])
    header = ["study", "paper (ps)", "trajectories", "followed for (ps)", "decayed"]
    header += [f"by {name}" for name in TORSIONS]
    for kind in ("maximum likelihood", "least squares"):
        header += [f"{kind}{limit} (ps)" for limit in ("", " low", " high")]
    write_table("lifetimes.csv", header, rows)


def shifts(record):
    """One trajectory's Coulomb part in the early and the late window, their difference, and its late internal part."""
    early, late = ((low <= record.times) & (record.times <= high) for low, high in (EARLY, LATE))
    internal, coulomb = record.internal_gaps[:, 1], (record.gaps - record.internal_gaps)[:, 1]
    first, second = coulomb[early].mean() - coulomb[0], coulomb[late].mean() - coulomb[0]
    return first, second, second - first, internal[late].mean() - internal[0]


def write_stokes_shifts(folder, names):
    rows = []
    for name in names:
        results = RunFolder(folder / name)
        values = [shifts(results.record(index)) for index in results.finished()]
        rows.append([name, len(values), *np.ravel([np.mean(values, axis=0), sem(values)], "F").round(1)])
    parts = ["Coulomb early", "Coulomb late", "Coulomb late less early", "internal late"]
    header = [f"{kind}{part} (kJ/mol)" for part in parts for kind in ("", "error of ")]
    write_table("stokes-shift.csv", ["study", "trajectories", *header], rows)


def draw(decays, stokes):
    figure, (left, *right) = new_figure(1, 3, size=(13, 3.8))
    for name, statistics in decays.items():
        left.plot(statistics.times, statistics.counts[:, 1:].sum(axis=1) / statistics.size, label=name)
    left.set(xlabel="time (ps)", ylabel="excited fraction", ylim=(0, 1.02), xlim=(0, 9.5))
    for axis, model in zip(right, ("phbi", "phbi-pt2"), strict=True):
        for name, statistics in stokes.items():
            if STUDIES[name].model == model:
                _, mean, error = (array[..., -1] for array in statistics.stokes_shift())
                label = "fixed adiabatic charges" if STUDIES[name].adiabatic_charges else "diabatic charges"
                axis.plot(statistics.times, mean, linewidth=1, label=label)
                axis.fill_between(statistics.times, mean - error, mean + error, alpha=0.2, linewidth=0)
        axis.set(title=model, xlabel="time (ps)", ylabel="Coulomb part of the Stokes shift (kJ/mol)")
    for axis in figure.axes:
        axis.legend(frameon=False, loc="upper right") if axis.lines else axis.remove()
    save_figure(figure, HERE / "lifetimes.png", overwrite=True)


def compare(folder):
    decays, stokes = {}, {}
    for name, study in STUDIES.items():
        if any(folder.glob(f"{name}/*/*.npz")):
            (stokes if study.method == "none" else decays)[name] = read_statistics(folder / name, TORSIONS)
    write_lifetimes(decays)
    write_stokes_shifts(folder, stokes)
    draw(decays, stokes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["run", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--trajectories", type=int, help="in place of each study's own number")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    for study_name in args.studies or STUDIES if args.action == "run" else []:
        run(args.folder, study_name, args.trajectories, args.workers)
    if args.action == "compare":
        compare(args.folder)
