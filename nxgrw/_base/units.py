"""Units of the physical quantities, and the one parser of a number with its unit.

It imports only the standard library until a unit is looked up, so that `nxgrw --help` is instant.
"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

ANGSTROMS_PER_NM = 10.0
NM_PER_ANGSTROM = 1 / ANGSTROMS_PER_NM
ANGSTROMS_PER_METRE = ANGSTROMS_PER_NM * 1e9


class Dimension(NamedTuple):
    our_unit: str
    #: What a refusal asks for.
    expected: str


DIMENSIONS = {
    "length": Dimension("nm", "a length, such as 0.5 (nm), '0.5nm' or '5A'"),
    "energy": Dimension("eV", "an energy, such as 0.2 (eV) or '200meV'"),
    "field": Dimension("V/m", "a field, such as 5e7 (V/m), '500kV/cm' or '0.5MV/cm'"),
    "share": Dimension("", "a share, such as 0.01 or '1%'"),
    "rate": Dimension("1/s", "a rate, such as 1e12 (1/s) or '1THz'"),
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# In a table's header: V/cm, V_per_cm or V cm^-1.
_PER_LENGTH = re.compile(r"(\w?[Vv])[\s_·⋅*.]*(?:/|per|(?=.*1$))[\s_]*([^\W\d]+)(?:\^?[-−]1)?")
# Letter case counts in these, since mV is not MV.
_VOLTS = {"V": 1.0, "v": 1.0, "kV": 1e3, "KV": 1e3, "kv": 1e3, "MV": 1e6}
# Only after a number: in a table's header, MM means molecular mechanics and cm a centre of mass.
_LONG_LENGTHS = {"mm": 1e6, "cm": 1e7}
_PER_VOLT_SECOND = ("/vs", "/v/s", "/vsec", "/v-s", "v-1s-1", "pervs", "vs")
# Some people type an ordinal's º, which folds to an o.
_CELSIUS = ("°c", "oc", "c", "degc", "celsius")


@cache
def units_of(dimension: str) -> dict[str, float]:
    """From each unit of the dimension, in lower case, to its size in our unit."""
    from scipy import constants

    electronvolt = constants.electron_volt
    hartree = constants.value("Hartree energy in eV")
    sizes = {
        "length": {
            "nm nanometer nanometre": 1.0,
            "å a aa ang angstrom angstroem ångström": NM_PER_ANGSTROM,
            "bohr a0 au a.u. a.u": constants.value("Bohr radius") / constants.nano,
            "μm um": 1e3,
            "pm": 1e-3,
            "m": 1e9,
        },
        "energy": {
            "ev": 1.0,
            "mev": 1e-3,
            "μev uev": 1e-6,
            "hartree ha eh au a.u. a.u": hartree,
            "ry rydberg": hartree / 2,
            "cm-1 1/cm": 100 * constants.h * constants.c / electronvolt,
            "kj/mol": 1e3 / constants.N_A / electronvolt,
            "kcal/mol": 1e3 * constants.calorie / constants.N_A / electronvolt,
        },
        "rate": {
            "1/s s-1 /s hz": 1.0,
            "1/ns ns-1 ghz": 1e9,
            "1/ps ps-1 thz": 1e12,
            "1/fs fs-1": 1e15,
        },
        "mobility": {
            " ".join(area + per for per in _PER_VOLT_SECOND): size
            for area, size in (("cm2", 1.0), ("m2", 1e4))
        },
        "temperature": {"k kelvin": 1.0, " ".join(_CELSIUS): 1.0},
    }
    return {name: size for names, size in sizes[dimension].items() for name in names.split()}


def fold(text: str) -> str:
    """The text in lower case, with one form for characters that look alike."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    return re.sub("[\u200b\ufeff]", "", folded).strip()


def _as_one_word(unit: str) -> str:
    return re.sub(r"[\s^*·⋅{}()\[\]_]", "", fold(unit))


def zero_of(temperature_unit: str) -> float:
    """The zero of a scale of temperature, in K."""
    return 273.15 if _as_one_word(temperature_unit) in _CELSIUS else 0.0


def size_of(unit: str, dimension: str, power: int = 1) -> float | None:
    """The size of a unit in ours, or None if there is no such unit.

    >>> size_of("m² V⁻¹ s⁻¹", "mobility"), size_of("kV cm^-1", "field")
    (10000.0, 100000.0)
    """
    if dimension == "field":
        written = _PER_LENGTH.fullmatch(unicodedata.normalize("NFKC", unit).strip())
        return written and _size_after_a_number(f"{written[1]}/{written[2].lower()}", dimension)
    word = _as_one_word(unit)
    if power != 1:
        word = word.removesuffix(str(power))
    units = units_of(dimension)
    # A plural, unless the word is so short that its s may mean seconds.
    if word not in units and len(word) > 4:
        word = word.removesuffix("s")
    return units[word] ** power if word in units else None


def number_and_unit(text: str) -> tuple[str, str] | None:
    """The number with which the text starts, and the rest of it. None if it starts with none."""
    match = _QUANTITY.fullmatch(text)
    return (match[1], match[2]) if match else None


def value_of(text: str, dimension: str) -> float | None:
    """The value in our unit of a number with or without a unit, or None if the text is not one.

    >>> value_of("5A", "length"), value_of("500 kV/cm", "field"), value_of("5A", "energy")
    (0.5, 50000000.0, None)
    """
    number, unit = number_and_unit(text) or ("", "")
    if number and not unit:
        return float(number)
    size = _size_after_a_number(unit, dimension) if number else None
    # Rounded, so that 0.3um and 300 are one length.
    return None if size is None else float(f"{float(number) * size:.15g}")


def _size_after_a_number(unit: str, dimension: str) -> float | None:
    if dimension == "share":
        return 0.01 if unit == "%" else None
    if dimension == "field":
        volts, _, length = (word.strip() for word in unit.partition("/"))
        nanometres = _size_after_a_number(length, "length")
        return _VOLTS[volts] * 1e9 / nanometres if volts in _VOLTS and nanometres else None
    if dimension == "length" and unit in _LONG_LENGTHS:
        return _LONG_LENGTHS[unit]
    return size_of(unit, dimension)
