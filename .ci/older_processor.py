"""Print the shell settings with which Numba and NumPy compute as on an older processor."""

from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

# NumPy's names for the features differ by version, so they are taken from its own list.
optional = [name for name in __cpu_dispatch__ if __cpu_features__.get(name)]
if __cpu_features__.get("AVX512F"):
    processor, features = "znver2", "+avx2,+fma"
    disabled = [name for name in optional if name.startswith(("AVX512", "X86_V4"))]
else:
    processor, features = "generic", ""
    disabled = optional
print(f"export NUMBA_CPU_NAME={processor} NUMBA_CPU_FEATURES={features}")
print(f"export NPY_DISABLE_CPU_FEATURES='{' '.join(disabled)}'")
