"""PyMM's eig: plots of run_pmm's eigenvectors, and their principal components."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from ...analysis.eigenvectors.components import EigenvectorAnalysis, components_table
from ...analysis.eigenvectors.plots import plot_coefficients, plot_composition
from ...errors import InputError
from ...formats.pymm import read_eigenvectors
from ...storage.files import atomic_write, check_writable
from ..options import flag_adder, positive_integer, whole_number

_FORMATS = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff")
# The plot of all pairs shows at most this many unperturbed states, those with the largest shares.
_MOST_PAIRED = 8
_LEAST_DPI, _MOST_DPI, _MOST_BINS = 10, 1200, 2000


def add_arguments(parser: ArgumentParser) -> None:
    add = flag_adder(parser)
    add("-i", "--input", default="pymm_eigvecs.npy")
    add("-first", type=whole_number, default=0, help="one unperturbed state for -oc")
    add("-last", type=whole_number, help="the other")
    add("-state", type=whole_number, help="the perturbed state; for -oh, how many are shown")
    add("-dpi", type=positive_integer, default=300)
    add("-bins", type=positive_integer, default=20)
    add("-oc", "--output_corr", nargs="?", const="eig_corr.png", help="plot -state on -first and -last")
    add("-ot", "--output_tot", nargs="?", const="eig_corr_tot.png", help="plot -state on all pairs of states")
    add("-oh", "--output_hist", nargs="?", const="eig_hist.png", help="plot each state's mean composition")
    add("--overwrite", action="store_true", help="replace earlier plots")


def _picture(name: str | None, overwrite: bool) -> Path | None:
    if name is None:
        return None
    return check_writable(name if name.lower().endswith(_FORMATS) else f"{name}.png", overwrite)


def run(args: Namespace) -> None:
    pair, pairs, shares = (
        _picture(name, args.overwrite) for name in (args.output_corr, args.output_tot, args.output_hist)
    )
    chosen = [path for path in (pair, pairs, shares) if path]
    if (pair or pairs) and args.state is None:
        raise InputError("-oc and -ot need -state, the perturbed state to plot")
    if pair and args.last is None:
        raise InputError("-oc needs -last, the second unperturbed state")
    if len({path.resolve() for path in chosen}) < len(chosen):
        raise InputError("two plots have the same name; give each its own")
    if not _LEAST_DPI <= args.dpi <= _MOST_DPI or args.bins > _MOST_BINS:
        raise InputError(f"-dpi can be from {_LEAST_DPI} to {_MOST_DPI}, and -bins at most {_MOST_BINS}")
    vectors = read_eigenvectors(args.input)
    n = vectors.shape[1]
    if args.state is not None and args.state > n - (bool(pair or pairs) or not shares):
        raise InputError.at(
            args.input, None, f"it has {n} states, 0 to {n - 1}, so -state {args.state} is too high"
        )
    shown = range(args.state or n) if shares else range(0)
    wanted = {*shown, args.state} & set(range(n)) or set(range(min(n, 3)))
    analysis = EigenvectorAnalysis(
        n, sorted(wanted), max_samples=min(len(vectors), 10**7 // (n * len(wanted)))
    )
    try:
        for start in range(0, len(vectors), 256):
            analysis.add(vectors[start : start + 256])
    except InputError as error:
        raise InputError.at(args.input, None, str(error)) from None
    results = {result.state: result for result in analysis.result()}

    figures = {}
    if pair:
        figures[pair] = plot_coefficients(results[args.state], [args.first, args.last], args.bins)
    if pairs:
        largest = np.sort(np.argsort(-results[args.state].composition)[:_MOST_PAIRED]).tolist()
        figures[pairs] = plot_coefficients(results[args.state], largest, args.bins)
    if shares:
        figures[shares] = plot_composition([results[state] for state in shown])
    for path, figure in figures.items():
        with atomic_write(path, args.overwrite) as temporary:
            figure.savefig(temporary, dpi=args.dpi)
    print(components_table(list(results.values())))
    if figures:
        print("Wrote", ", ".join(map(str, figures)))
