"""What all plots share: a figure that needs no display, and writing it safely."""

import logging
from typing import TYPE_CHECKING, Any

from ..storage.files import PathLike, atomic_write
from ..units import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = Any  # for annotations here and in every module that plots, without loading matplotlib


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4), **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes; `options` go to matplotlib's `subplots`. pyplot is left alone."""
    # Under a read-only home, matplotlib takes a temporary folder as it loads, and says so in several lines.
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        from matplotlib.figure import Figure  # slow to import, and most runs draw nothing
    finally:
        log.setLevel(level)

    figure = Figure(figsize=size, dpi=130, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot_with_error(axis: Any, x: Array, values: Array, errors: Array, **style: Any) -> None:
    """Draw a curve, and shade its error in the same colour."""
    (line,) = axis.plot(x, values, **style)
    axis.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.2, linewidth=0)


def literal(text: str) -> str:
    """A user's text as a label that matplotlib does not read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike, overwrite: bool = False) -> None:
    """Write a figure in the format of the path's suffix."""
    with atomic_write(path, overwrite) as temporary:
        figure.savefig(temporary)
