"""The ångström, in which other programs' files have their lengths. Ours are in nm."""

ANGSTROMS_PER_NM = 10.0
NM_PER_ANGSTROM = 1 / ANGSTROMS_PER_NM
ANGSTROMS_PER_METRE = ANGSTROMS_PER_NM * 1e9
