"""Energies in readable units."""

import math

_UNITS = {-12: "pJ", -9: "nJ", -6: "µJ", -3: "mJ", 0: "J", 3: "kJ", 6: "MJ"}


def energy_unit(joules: float) -> tuple[float, str]:
    """The unit that suits this energy: its size in joules, and its symbol."""
    rounded = float(f"{joules:.4g}")
    exponent = 3 * math.floor(math.log10(rounded) / 3) if 0 < rounded < math.inf else 0
    return (10.0**exponent, _UNITS[exponent]) if exponent in _UNITS else (1.0, "J")


def energy_text(joules: float) -> str:
    size_j, symbol = energy_unit(joules)
    return f"{joules / size_j:.4g} {symbol}"


def power_text(watts: float) -> str:
    return energy_text(watts).replace("J", "W")
