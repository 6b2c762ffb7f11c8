"""The cost of a frame of CO in water beyond its electrostatics: python benchmarks/vibronic.py

Times are CPU times, the median over frames, with all ten states of the shipped model.
"""

import statistics
import time
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from openmm_pmm import Evaluator, load_model, solvate
from openmm_pmm.units import NM, as_array
from openmm_pmm.vibronic import Vibronic, perturbed_curves
from openmm_pmm.vibronic.summary import well_row

FRAMES, TARGET = 100, 5e-3


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def main():
    warnings.simplefilter("ignore")
    model = load_model("co")
    box = solvate(model, 1.98, seed=1)
    evaluator, positions = Evaluator(box.center, box.system), as_array(box.positions, NM, "positions")
    vibronic, infrared = Vibronic().source(model), Vibronic(infrared=True).source(model)

    def wells(states):
        return well_row(perturbed_curves(states))

    tasks = {
        "curves and wells": wells,
        "infrared band": infrared,
        "vibronic spectrum, A state": Vibronic(states=(1, 2)).source(model),
        "vibronic spectrum, harmonic": Vibronic(harmonic=True).source(model),
        "vibronic spectrum": vibronic,
        "wells, infrared and vibronic": lambda states: (wells(states), infrared(states), vibronic(states)),
    }
    times = {name: [] for name in ("electrostatics", *tasks)}
    middle = positions[:2].mean(axis=0)
    for turn in Rotation.random(FRAMES, np.random.default_rng(1)):
        positions[:2] = turn.apply(positions[:2] - middle) + middle
        for name, task in tasks.items():
            spent, states = timed(evaluator, positions)
            times["electrostatics"].append(spent)
            times[name].append(timed(task, states)[0])
    base = statistics.median(times.pop("electrostatics"))
    print(f"{len(positions)} atoms; electrostatics and eigenstates: {base * 1e3:.2f} ms a frame")
    for name, spent in times.items():
        median = statistics.median(spent)
        verdict = "within" if median <= TARGET else "OVER"
        print(
            f"{name:30}{median * 1e3:6.2f} ms more ({median / base:4.1f} times), {verdict} {TARGET * 1e3:g} ms"
        )


if __name__ == "__main__":
    main()
