"""Constants in the package's units: nm, eV, s, K and V/m."""

from scipy import constants

# Older SciPy's own values in eV are cut to ten digits.
BOLTZMANN = constants.k / constants.e
HBAR = constants.hbar / constants.e
METRES_PER_NM = constants.nano
#: Turns nm/s per V/m into cm²/(V s).
MOBILITY_UNIT = constants.nano / constants.centi**2
#: e²/(4πε₀), in eV·nm.
COULOMB = constants.e / (4 * constants.pi * constants.epsilon_0 * constants.nano)
CHARGES = {"hole": 1, "electron": -1}
AXES = ("x", "y", "z")
