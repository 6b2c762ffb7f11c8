"""Each frame's energies, oscillator strengths and fit, as states.csv."""

from ...storage.row_buffer import RowBuffer
from ..diagnostics import FitRecord, fit_rmsd
from ..frames import Snapshot
from .setup import Setup


class StateTable:
    """Writes a row for each frame and centre, with the names of `EigenstateReporter`'s columns."""

    def begin(self, setup: Setup) -> None:
        self._fit = FitRecord(setup.model)
        states = range(setup.model.num_states)
        values = [
            *(f"energy {i} (kJ/mol)" for i in states),
            *(f"gap 0-{i} (kJ/mol)" for i in states[1:]),
            *(f"oscillator strength {i}" for i in states[1:]),
            "fit RMSD (nm)",
        ]
        self._layout = ",".join(["%.6f"] * (2 * len(states) - 1) + ["%.7g"] * len(states))
        self._rows = RowBuffer(
            setup.output("states.csv"), ",".join(["frame", "time (ps)", "center", *values])
        )

    def measure(self, snapshot: Snapshot) -> list[tuple[str, float]]:
        rows = []
        for states in snapshot.states:
            gaps, strengths = states.gaps.tolist()[1:], states.oscillator_strengths.tolist()[1:]
            rmsd = fit_rmsd(states)
            rows.append((self._layout % (*states.energies.tolist(), *gaps, *strengths, rmsd), rmsd))
        return rows

    def collect(self, value: list[tuple[str, float]], index: int, time: float) -> None:
        for center, (text, _) in enumerate(value, 1):
            self._rows.add(f"{index},{time:.7g},{center},{text}")
        self._fit.add(max(rmsd for _, rmsd in value), index)

    def finish(self) -> str:
        self._rows.flush()
        return self._fit.conclude()
