"""The cost of a hopping step of pHBI in water over a plain OpenMM step, in alternating calls of Simulation.step."""

import argparse
from functools import partial

from simulations import hopping, plain
from timing import interleaved, ratio

from openmm_pmm import load_model, solvate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=4.0, help="the box's edge in nm")
    parser.add_argument("--model", default="phbi")
    parser.add_argument("--openmm", default="CPU", help="OpenMM's platform, such as CUDA")
    parser.add_argument("--backends", nargs="+", default=["cpu"], help="PMMForce's back ends")
    parser.add_argument("--steps", type=int, default=100, help="in a round")
    parser.add_argument("--rounds", type=int, default=40)
    args = parser.parse_args()

    box = solvate(load_model(args.model), args.size, seed=1)
    runs = {"plain": plain(box, args.openmm)}
    runs |= {f"hopping, {backend}": hopping(box, args.openmm, backend) for backend in args.backends}
    times = interleaved({name: partial(run.step, args.steps) for name, run in runs.items()}, args.rounds)
    print(f"{box.system.getNumParticles()} atoms on {args.openmm}")
    for name, values in times.items():
        print(f"{name:18} {1e3 * values.mean() / args.steps:8.2f} ms   {ratio(values, times['plain'])}")


if __name__ == "__main__":
    main()
