"""Time and memory of screened couplings beside cppe, and of a frame of excitons beside its diagonalisation.

    python benchmarks/excitons.py screening|frames [SCALE]

SCALE 1 is 3,000 polarizable sites, or 256 waters as centres. Times are CPU times; use one thread.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from openmm import app

from openmm_pmm import QuantumCenter, load_model
from openmm_pmm.excitons import ExcitonEvaluator, screened_coupling
from openmm_pmm.excitons.polarization.parameters import WATER_SETS
from openmm_pmm.units import COULOMB

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from polarizable import cppe_dipoles, field, water_cluster, write_potential


def timed(function, repeats=1):
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return np.median(times), result


def traced(function):
    """The time, the peak of allocated memory in MB, and the result."""
    tracemalloc.start()
    seconds, result = timed(function)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak, result


def screening(scale):
    model, count = load_model("pdi"), 1000 * scale
    donor, acceptor = ((model.geometry + [0, 0, z], model.charges[:, 0, 1]) for z in (-0.35, 0.35))
    sites = water_cluster(count, np.vstack([donor[0], acceptor[0]]))
    volumes = np.tile([WATER_SETS["b3lyp"].polarizabilities[symbol] for symbol in "OHH"], count)
    labels = np.arange(len(sites)) // 3

    def solve(size=None, **options):
        return screened_coupling(donor, acceptor, sites[:size], volumes[:size], labels[:size], **options)

    solve(30)
    seconds, peak, result = traced(solve)
    if scale == 1:
        seconds = timed(solve, 9)[0]
    print(
        f"{len(sites)} sites, both chromophores: {seconds:.3f} s, {peak:.1f} MB; s = {result.screening:.4f}"
    )
    print(f"the full matrix would take {8e-6 * sites.size**2:.0f} MB")
    print(f"with a cutoff of 1.2 nm: {timed(lambda: solve(cutoff=1.2))[0]:.3f} s")
    if scale > 1:
        return
    import cppe

    print(f"with damping: {timed(lambda: solve(damping=True))[0]:.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        potentials = cppe.PotfileReader(
            write_potential(Path(folder) / "w.pot", sites, volumes, labels)
        ).read()
    for summation in ("direct", "fmm"):
        options = {"induced_thresh": 1e-6, "summation_induced_fields": summation}
        other, dipoles = timed(lambda options=options: cppe_dipoles(potentials, field(donor, sites), options))
        difference = -COULOMB * np.vdot(field(acceptor, sites), dipoles) / result.explicit - 1
        print(
            f"cppe ({summation}), the donor alone: {other:.2f} s, {other / seconds:.0f} times; off by {difference:.0e}"
        )


def frames(scale):
    force_field, modeller, count = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), []), 256 * scale
    modeller.addSolvent(force_field, numAdded=count)
    system, model = force_field.createSystem(modeller.topology, app.PME, 0.9), load_model("water")
    centers = [QuantumCenter(model, range(first, first + 3)) for first in range(0, 3 * count, 3)]
    setup, evaluator = timed(lambda: ExcitonEvaluator(centers, system, states=2))
    positions = np.array(modeller.positions._value)
    evaluator(positions)
    _, peak, matrix = traced(lambda: evaluator(positions).matrix)
    print(
        f"{count} centres of {model.num_states} states: set-up {setup:.1f} s; the matrix needs {peak:.0f} MB"
    )
    if scale > 1:
        print(f"building the matrix: {timed(lambda: evaluator(positions).matrix)[0]:.2f} s", flush=True)
        print(f"its diagonalisation: {timed(lambda: np.linalg.eigh(matrix))[0]:.1f} s")
        return

    def whole():
        excitons = evaluator(positions)
        return excitons.energies, excitons.oscillator_strengths, excitons.participation_ratios

    pairs = np.array([(timed(whole)[0], timed(lambda: np.linalg.eigh(matrix))[0]) for _ in range(11)])
    frame, diagonalisation = np.median(pairs, axis=0)
    print(
        f"a frame {frame:.3f} s, numpy.linalg.eigh {diagonalisation:.3f} s: ratio {np.median(np.divide(*pairs.T)):.2f}"
    )


if __name__ == "__main__":
    if sys.argv[1:2] not in (["screening"], ["frames"]):
        sys.exit(__doc__)
    {"screening": screening, "frames": frames}[sys.argv[1]](int([*sys.argv, 1][2]))
