"""PyMM's calc_abs: the absorption spectrum from run_pmm's results."""

from argparse import ArgumentParser, Namespace

from ...analysis.pymm.absorption import FREQUENCY, calc_abs
from ...units import EV
from ..options import flag_adder, line_width


def add_arguments(parser: ArgumentParser) -> None:
    add = flag_adder(parser)
    add("-dm", "--dip-matrix", required=True, help="the dipole matrix that run_pmm was given")
    add("-el", "--eigvals", default="pymm_eigvals.dat")
    add("-ev", "--eigvecs", default="pymm_eigvecs.npy")
    add("-sigma", type=line_width, default=0.034, help="a line's standard deviation in eV")
    add("-xtr", "--extra-range", type=float, default=0.005, help="margin of frequency, in a.u.")
    add("-ot", "--output", default="abs_spectrum", help="the start of the results' names")
    add("--overwrite", action="store_true", help="replace earlier results")


def run(args: Namespace) -> None:
    width, margin = args.sigma * EV, args.extra_range * FREQUENCY
    spectrum, paths = calc_abs(
        args.dip_matrix,
        args.eigvals,
        args.eigvecs,
        args.output,
        width=width,
        margin=margin,
        overwrite=args.overwrite,
    )
    print(f"{spectrum.summary()}\nWrote {', '.join(map(str, paths))}")
