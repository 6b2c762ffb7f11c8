"""PyMM's free_en: a free-energy difference from run_pmm's energies.

Give the energies of both end states along a trajectory of the initial state (-eii, -efi), of the final state
(-eif, -eff), or of each.
"""

from argparse import ArgumentParser, Namespace

from ...analysis.free_energy import free_energy_difference
from ...errors import InputError
from ...formats.pymm import read_eigenvalues
from ...storage.files import check_output, write_text
from ...units import JOULE_PER_MOLE, Array
from ..options import flag_adder, positive_number, whole_number


def add_arguments(parser: ArgumentParser) -> None:
    add = flag_adder(parser)
    add("-T", "--temperature", type=positive_number, default=298.0, help="in K")
    add("-eii", "--en_in_in", help="the initial state's energies in the initial ensemble")
    add("-efi", "--en_fin_in", help="the final state's energies in the initial ensemble")
    add("-eif", "--en_in_fin", help="the initial state's energies in the final ensemble")
    add("-eff", "--en_fin_fin", help="the final state's energies in the final ensemble")
    add("-col", type=whole_number, default=0, help="the column of each file; 0 is the ground state")
    add("-o", "--output", default="dA_mean.dat")
    add("--overwrite", action="store_true", help="replace an earlier result")


def _column(path: str, column: int) -> Array:
    energies = read_eigenvalues(path)
    if column >= energies.shape[1]:
        raise InputError.at(
            path, None, f"it has the columns 0 to {energies.shape[1] - 1}, so no column {column}"
        )
    return energies[:, column]


def _gaps(initial: str | None, final: str | None, column: int, flags: str) -> Array | None:
    if initial is None and final is None:
        return None
    if initial is None or final is None:
        raise InputError(f"give both of {flags}: the two states along the same trajectory")
    before, after = _column(initial, column), _column(final, column)
    if len(before) != len(after):
        raise InputError.at(final, None, f"it has {len(after)} frames, but {initial} has {len(before)}")
    return after - before


def run(args: Namespace) -> None:
    initial = _gaps(args.en_in_in, args.en_fin_in, args.col, "-eii and -efi")
    final = _gaps(args.en_in_fin, args.en_fin_fin, args.col, "-eif and -eff")
    if initial is None and final is None:
        raise InputError("give -eii and -efi, or -eif and -eff, or all four")
    check_output(
        args.output, args.overwrite, (args.en_in_in, args.en_fin_in, args.en_in_fin, args.en_fin_fin)
    )
    result = free_energy_difference(initial, final, args.temperature)
    value = (result.mean or result.best).value / JOULE_PER_MOLE
    lines = [*str(result).splitlines(), "free energy change (J/mol), by exponential averaging:"]
    write_text(args.output, "".join(f"# {line}\n" for line in lines) + f"{value:.6f}\n", args.overwrite)
    print(f"Calculated Free Energy Change: {value:.3f} J/mol\n\n{result}")
