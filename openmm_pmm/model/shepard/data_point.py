"""What quantum chemistry gives at one geometry, as data for an interpolation."""

from dataclasses import dataclass

from ...checks import checked_array, symmetrized
from ...errors import InputError
from ...storage.records import Record
from ...units import CHARGE, KJ_MOL, NM, Array


@dataclass(frozen=True, eq=False)
class DataPoint(Record, kind="data-point"):
    """A geometry with its diabatic matrix. The points of a surface share their states' order and signs.

    Attributes:
        geometry: (atoms, 3) in nm, in any orientation.
        matrix: (n, n) in kJ/mol.
        gradient, hessian: Cartesian derivatives (n, n, atoms, 3) and (n, n, atoms, 3, atoms, 3), if known.
        charges, charge_gradient: (atoms, n, n) in e, and (atoms, n, n, atoms, 3).
    """

    geometry: Array
    matrix: Array
    gradient: Array | None = None
    hessian: Array | None = None
    charges: Array | None = None
    charge_gradient: Array | None = None

    def __post_init__(self) -> None:
        geometry = checked_array(self.geometry, NM, "a data point's geometry", (-1, 3))
        atoms, n = len(geometry), len(checked_array(self.matrix, KJ_MOL, "a data point's matrix", (-1, -1)))
        self._set(geometry=geometry)
        for name, needs, target, shape in (
            ("matrix", "geometry", KJ_MOL, (n, n)),
            ("gradient", "matrix", KJ_MOL / NM, (n, n, atoms, 3)),
            ("hessian", "gradient", KJ_MOL / NM**2, (n, n, atoms, 3, atoms, 3)),
            ("charges", "matrix", CHARGE, (atoms, n, n)),
            ("charge_gradient", "charges", CHARGE / NM, (atoms, n, n, atoms, 3)),
        ):
            if (value := getattr(self, name)) is None:
                continue
            if getattr(self, needs) is None:
                raise InputError(f"a data point with a {name} also needs its {needs}")
            label = f"a data point's {name}"
            array = checked_array(value, target, label, shape)
            self._set(**{name: symmetrized(array, label, axis=int(name.startswith("charge")))})
