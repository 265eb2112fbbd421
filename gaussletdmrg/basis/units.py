"""One Hartree in the units of spectroscopy."""

from scipy.constants import physical_constants

ELECTRON_VOLTS = physical_constants["Hartree energy in eV"][0]
WAVENUMBERS = physical_constants["hartree-inverse meter relationship"][0] / 100  # in cm⁻¹
