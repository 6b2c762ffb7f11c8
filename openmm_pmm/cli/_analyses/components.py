"""Principal components of the perturbed eigenvectors."""

from argparse import ArgumentParser, Namespace

from ...analysis.frames import FrameAnalysis, Snapshot
from ...analysis.plotting import save_figure
from ...errors import InputError
from ...units import Array
from ..options import whole_number
from . import Setup


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("principal components of the eigenvectors")
    group.add_argument(
        "--components", type=whole_number, nargs="*", metavar="STATE", help="of these states (default: 0 1 2)"
    )
    group.add_argument(
        "--order",
        choices=("energy", "character"),
        default="energy",
        help="number the states by their energy in each frame (default), or follow them through crossings",
    )


class ComponentAnalysis:
    """Writes components.md and components.png."""

    def __init__(self, args: Namespace, setup: Setup) -> None:
        from ...analysis.eigenvectors.components import EigenvectorAnalysis

        self._analysis = EigenvectorAnalysis(setup.model.num_states, args.components or None, args.order)
        self._table = setup.output("components.md")
        self._picture = None if args.no_plot else setup.output("components.png")

    def measure(self, snapshot: Snapshot) -> tuple[Array, Array]:
        return snapshot.states[0].vectors, snapshot.states[0].hamiltonian.internal

    def collect(self, value: tuple[Array, Array], index: int, time: float) -> None:
        self._analysis.add(*value)

    def finish(self) -> str:
        from ...analysis.eigenvectors.components import components_table
        from ...analysis.eigenvectors.plots import plot_components

        results = self._analysis.result()
        self._table.write_text((table := components_table(results)) + "\n", encoding="utf-8")
        if self._picture:
            save_figure(plot_components(results), self._picture)
        return table


def analyses(args: Namespace, setup: Setup) -> list[FrameAnalysis]:
    if args.components is None:
        return []
    if len(setup.centers) > 1:
        raise InputError(f"--components follows one centre, but {len(setup.centers)} are chosen")
    return [ComponentAnalysis(args, setup)]
