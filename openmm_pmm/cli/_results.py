"""The results folder of one trajectory, which `demo` and `hop` share."""

from pathlib import Path

from ..analysis.plotting import save_figure
from ..analysis.trajectory_plot import plot_trajectory
from ..dynamics.trajectory import Trajectory
from ..formats.tables import read_table
from ..units import EV, FEMTOSECOND

RESULTS = ("states.csv", "hops.csv", "trajectory.png")


def run_into(trajectory: Trajectory, folder: Path) -> None:
    """Run a prepared trajectory, plot it, and say what happened."""
    folder.mkdir(parents=True, exist_ok=True)
    trajectory.run(folder)
    states, hops = read_table(folder / "states.csv"), read_table(folder / "hops.csv")
    save_figure(plot_trajectory(states, hops), folder / "trajectory.png")
    columns = ("time (ps)", "from state", "to state", "gap (kJ/mol)", "outcome")
    for time, source, target, gap, outcome in zip(*(hops[name] for name in columns), strict=True):
        print(
            f"{time / FEMTOSECOND:8.1f} fs  {source:.0f} -> {target:.0f}  gap {abs(gap) / EV:.3f} eV  {outcome}"
        )
    end, active = states["time (ps)"][-1] / FEMTOSECOND, states["active state"][-1]
    print(f"On state {active:.0f} after {end:.0f} fs. Wrote {', '.join(RESULTS)} to {folder}")
