"""The flags that drop and shift states, and the states' names on any terminal."""

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from ..errors import InputError
from ..limits import MAX_STATES
from ..units import EV, PHOTON, WAVENUMBER

# Far above the ultraviolet, and below a wavelength that is given without its unit.
_HIGHEST_ENERGY = 50 * EV
_SPELLINGS = str.maketrans({"π": "pi", "σ": "sigma", "α": "alpha", "β": "beta", "→": "->"})


def state_list(text: str) -> list[int]:
    """States counted from 0.

    >>> state_list("0-2,5")
    [0, 1, 2, 5]
    """
    states: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*S?(\d+)\s*(?:-\s*S?(\d+)\s*)?", part, re.IGNORECASE)
        if match is None or not int(match[1]) <= int(match[2] or match[1]) < MAX_STATES:
            raise ArgumentTypeError(f"expected states such as 0-2,5, found '{text}'")
        states += range(int(match[1]), int(match[2] or match[1]) + 1)
    return states


def state_energy(text: str) -> tuple[int, float]:
    """A state and its energy in kJ/mol, from STATE=VALUE in eV, nm or cm-1.

    >>> round(state_energy("1=277nm")[1] / EV, 3)
    4.476
    """
    match = re.fullmatch(r"s?(\d+)=(\d+\.?\d*|\.\d+)(ev|nm|cm-1)?", "".join(text.lower().split()))
    if match is None or not (value := float(match[2])):
        raise ArgumentTypeError(f"expected STATE=ENERGY such as 1=4.48 (in eV) or 1=277nm, found '{text}'")
    energy = {"nm": PHOTON / value, "cm-1": value * WAVENUMBER}.get(match[3], value * EV)
    if energy > _HIGHEST_ENERGY:
        raise ArgumentTypeError(
            f"'{text}' is {energy / EV:.0f} eV; give another unit as in 1=277nm or 1=36100cm-1"
        )
    return int(match[1]), energy


def add_state_arguments(parser: ArgumentParser) -> None:
    """`--keep-states`, and the flag that `shifts_from` reads."""
    add = parser.add_argument_group(
        "states", "They count from 0, the ground state, as computed."
    ).add_argument
    add("--keep-states", type=state_list, metavar="LIST", help="drop all others, as in 0-2,5")
    add(
        "--shift-state",
        type=state_energy,
        action="append",
        metavar="STATE=EV",
        help="move a state to a gas-phase vertical energy, as in 1=4.48 or 1=277nm; may be repeated",
    )


def shifts_from(args: Namespace) -> dict[int, float]:
    """The argument of `shift_states` on a command line."""
    shifts = dict(args.shift_state or ())
    if len(shifts) < len(args.shift_state or ()):
        raise InputError("--shift-state names a state twice")
    return shifts


def printable(text: str) -> str:
    """The text as standard output can show it. Where that has no Greek, nπ* becomes n-pi*."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if text.encode(encoding, "replace").decode(encoding) != text:
        text = re.sub(r"\b([nπσd])([πσ])|\b([πσ])([nd])\b", _hyphenated, text).translate(_SPELLINGS)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _hyphenated(match: re.Match[str]) -> str:
    return "-".join(filter(None, match.groups()))
