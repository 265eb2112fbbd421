"""The masses of light nuclei."""

from scipy.constants import physical_constants

from gaussletdmrg.basis.elements import element_symbol
from gaussletdmrg.errors import InputError, checked_integer

ELECTRON_MASS = physical_constants["electron mass in u"][0]
# Of neutral atoms (u), by Z and mass number: M. Wang and others, Chin. Phys. C 45, 030003 (2021), rounded.
_ATOMIC_MASSES = {
    1: {1: 1.0078250, 2: 2.0141018, 3: 3.0160493},
    2: {3: 3.0160293, 4: 4.0026033, 6: 6.018886, 8: 8.033934},
    3: {6: 6.0151229, 7: 7.0160034, 8: 8.022486, 9: 9.026790, 11: 11.043724},
    4: {7: 7.016929, 9: 9.012183, 10: 10.013535, 11: 11.021661},
    5: {10: 10.012937, 11: 11.009305},
    6: {12: 12.0, 13: 13.003355, 14: 14.003242},
    7: {14: 14.003074, 15: 15.000109},
    8: {16: 15.994915, 17: 16.999132, 18: 17.999160},
    9: {19: 18.998403},
    10: {20: 19.992440, 21: 20.993847, 22: 21.991385},
}


def nuclear_mass(Z: int, mass_number: int) -> float:
    """The mass (u) of a bare nucleus. The binding of the electrons, at most 2e-7 of it, is left out."""
    known = _ATOMIC_MASSES.get(Z, {})
    if checked_integer("isotope", mass_number) not in known:
        others = f"only of {', '.join(map(str, known))}" if known else "nor of any other"
        raise InputError(
            f"the mass of {element_symbol(Z)}-{mass_number} is not listed, {others}; give the nuclear mass"
        )
    return known[mass_number] - Z * ELECTRON_MASS
