"""Atoms' elements and masses, from the file or, failing that, from their names."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import periodictable
from periodictable.core import Element, Isotope

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._base.units import NM_PER_ANGSTROM
from nxgrw._io.atoms.records import Topology

_Element = Element | Isotope
_ELEMENTS: dict[str, _Element] = {
    element.symbol: element for element in periodictable.elements if element.number
}
_ELEMENTS |= {"D": periodictable.D}
# A name that begins with one of these is mostly that element and a label: CA is a carbon.
_COMMON = set("HBCNOFPSI")
# Except for these, which force fields write in capitals too and organic semiconductors contain.
_IN_CAPITALS = {"BR", "CL", "CU", "FE", "IR", "PD", "PT", "SE", "SI", "SN"}
# Ligands are lettered in a row, so Cb makes carbons of Ca and Cd too.
_NEAR_LETTERS = 2
# In u. A mass this near to an element's is taken for that element's size.
_SAME_MASS = 0.1
# In u, and as a share. So much do tables of atomic weights differ. CH₂ is 0.02 u heavier than N.
_TABLES_DIFFER = (0.012, 5e-4)
# Force fields may round the masses of these to whole numbers, or to one decimal.
_ROUNDED = {"H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl"}


class Masses(NamedTuple):
    """By atom. An unknown mass is 0, and an unknown covalent radius (nm) NaN."""

    values: Floats
    radii: Floats
    #: For each atom, how its mass was guessed from an ambiguous name, in words; otherwise None.
    guesses: np.ndarray
    #: The element's; empty if it is unknown.
    symbols: np.ndarray
    #: The atom's name where its element is unknown or only a guess; otherwise None.
    unsure_names: np.ndarray


def element_in_name(name: str) -> str | None:
    """The symbol that an atom's name begins with, after any digits.

    >>> [element_in_name(name) for name in ("Ir1", "IR", "CA", "Ca", "1HB", "AL2", "MW")]
    ['Ir', 'Ir', 'C', 'Ca', 'H', 'Al', None]
    """
    letters = re.sub(r"^\d*([A-Za-z]*).*", r"\1", name.strip())
    first = letters[:1].upper()
    both = letters[:2]
    # Written as a symbol is, like Ca; or one of those that are usual in capitals.
    spelled_out = letters == both == both.capitalize() or letters.upper() in _IN_CAPITALS
    if len(both) == 2 and both.capitalize() in _ELEMENTS and (spelled_out or first not in _COMMON):
        return both.capitalize()
    if first in _COMMON or (letters == first and first in _ELEMENTS):
        return first
    return None


def lettered_names(names: Collection[str]) -> set[str]:
    """Among one molecule's names, those that spell an element but are an atom and a letter.

    Ligands are often lettered. Cb and Oa are no elements, and show that Ca and Nb are none either.

    >>> sorted(lettered_names(["Al", "Na", "Nb", "Ca1", "Cb1", "Oa", "Cl"]))
    ['Ca1', 'Na', 'Nb']
    """
    # The names that could be a common atom and a letter; and those of them that can only be that.
    spelled = {name: re.fullmatch(r"\d*([A-Z][a-z])([^A-Za-z].*)?", name) for name in names}
    symbols = {name: match[1] for name, match in spelled.items() if match}
    symbols = {name: symbol for name, symbol in symbols.items() if symbol[0] in _COMMON}
    evidence = {symbol for symbol in symbols.values() if symbol not in _ELEMENTS}
    atoms = {symbol[0] for symbol in evidence}
    letters = {symbol[1] for symbol in evidence}

    def has_letter(symbol: str) -> bool:
        atom = symbol[0]
        letter = symbol[1]
        if symbol.upper() in _IN_CAPITALS:
            return atom in atoms and letter in letters
        is_next_letter = any(abs(ord(letter) - ord(other)) <= _NEAR_LETTERS for other in letters)
        return letter in letters or (atom in atoms and is_next_letter)

    return {name for name, symbol in symbols.items() if symbol in _ELEMENTS and has_letter(symbol)}


def is_lettered(topology: Topology) -> Mask:
    """By atom, judged within each kind of residue, so that a sodium ion beside it stays one."""
    result = np.zeros(topology.size, bool)
    if topology.names is None:
        return result
    names = topology.names.astype(str)
    kinds = np.zeros(topology.size) if topology.residue_names is None else topology.residue_names
    for kind in set(kinds.tolist()):
        members = kinds == kind
        result[members] = np.isin(names[members], list(lettered_names(set(names[members]))))
    return result


def _stated(name: str, value: float | str) -> tuple[float, Any]:
    """The mass and the element that the user gives for a name."""
    if not isinstance(value, str):
        return checks.non_negative(f"the mass of {name}", value), None
    element = _ELEMENTS.get(value.capitalize())
    if element is None:
        raise InputError(f"the mass of {name} must be a number or an element, not {value!r}")
    return element.mass, element


class _Kind(NamedTuple):
    """Of the atoms that have one name."""

    mass: float
    element: _Element | None
    guess: str | None = None
    #: The name under which the user has stated the mass.
    stated_as: str | None = None
    is_from_name: bool = False


def _kind_of(name: str, symbol: str, has_letter: bool, stated: Mapping[str, Any]) -> _Kind:
    """By what the user states, or else the file's element `symbol`, or else the name."""
    stem = name.strip("0123456789") or name
    for key in (name, stem):
        if key in stated:
            mass, element = _stated(key, stated[key])
            return _Kind(mass, element, stated_as=key)
    element = _ELEMENTS.get(symbol.capitalize())
    if element is not None:
        return _Kind(element.mass, element)
    guessed_symbol = stem[0] if has_letter else element_in_name(name)
    element = _ELEMENTS.get(guessed_symbol or "")
    if element is None:
        return _Kind(0.0, None, guess=f"{stem} as massless")
    # CA may be calcium or a carbon, and Ca a carbon beside Cb. But C1, HB and Cl have one reading.
    readings = {stem[:1].upper(), stem[:2].capitalize()} & set(_ELEMENTS)
    is_plain = len(readings) == 1 or (stem == element.symbol and len(stem) == 2)
    return _Kind(
        element.mass, element, None if is_plain else f"{stem} as {element.symbol}", None, True
    )


def _radius(element: _Element | None) -> float:
    return NM_PER_ANGSTROM * (getattr(element, "covalent_radius", None) or np.nan)


def _symbol(element: _Element | None) -> str:
    """That of the element, for an isotope too."""
    return "" if element is None else str(periodictable.elements[element.number].symbol)


def masses_of(topology: Topology, stated: Mapping[str, Any] | None) -> Masses:
    """`stated` is by atom name, or by that without its digits, and overrides the file."""
    stated = {str(name): value for name, value in (stated or {}).items()}
    blank = np.full(topology.size, "")
    names = blank if topology.names is None else topology.names.astype(str)
    symbols = blank if topology.elements is None else topology.elements.astype(str)
    marks = np.where(is_lettered(topology), "lettered", "")
    # Each distinct name is looked up once.
    distinct, which = np.unique(
        np.column_stack((names, symbols, marks)), axis=0, return_inverse=True
    )
    kinds = [_kind_of(name, symbol, bool(mark), stated) for name, symbol, mark in distinct.tolist()]
    unused = stated.keys() - {kind.stated_as for kind in kinds}
    if unused:
        raise InputError(f"masses= (--mass) names {min(unused)!r}, but no atom is called so")

    def by_atom(by_kind: list[Any]) -> np.ndarray:
        return np.array(by_kind)[which.ravel()]

    values = by_atom([kind.mass for kind in kinds])
    named = by_atom([_symbol(kind.element) for kind in kinds])
    guesses = by_atom([kind.guess for kind in kinds])
    is_stated = by_atom([kind.stated_as is not None for kind in kinds])
    has_masses = topology.masses is not None and not np.isnan(topology.masses).any()
    own = np.where(is_stated, values, np.asarray(topology.masses)) if has_masses else values

    # A file that has masses often has only numbers for names.
    distinct, of_atoms = np.unique(own, return_inverse=True)
    elements = list(map(_element_of_mass, distinct))
    by_mass = np.array(list(map(_symbol, elements)))[of_atoms]
    is_exact = np.array(list(map(_has_mass, elements, distinct)))[of_atoms]
    if has_masses:
        radii = np.array(list(map(_radius, elements)))[of_atoms]
        is_given = by_atom([not kind.is_from_name for kind in kinds]) & (named != "")
        # Where every mass is 1, none was set.
        is_exact &= not (own == 1).all()
        symbols = np.where(is_given | (~is_exact & (named != "")), named, by_mass)
        is_sure = (is_exact & (symbols == by_mass)) | (is_stated & (named != ""))
        # Mass may have been moved to hydrogens. United atoms, which lack those, are heavier in all.
        is_odd = ~is_sure & (named != "") & (own > 0)
        is_sure |= is_odd & (abs((own - values)[is_odd].sum()) < _SAME_MASS * is_odd.sum())
        is_sure &= ~(_is_united(np.asarray(topology.masses) - values) & ~np.isin(named, ("", "H")))
        guesses = np.full(topology.size, None)
    else:
        radii = by_atom([_radius(kind.element) for kind in kinds])
        symbols = np.where((named == "") & is_exact, by_mass, named)
        is_sure = (symbols != "") & ~guesses.astype(bool)
    return Masses(own, radii, guesses, symbols, np.where(is_sure, None, names))  # type: ignore[call-overload]


def _element_of_mass(mass: float) -> Any:
    known = [e for e in _ELEMENTS.values() if getattr(e, "covalent_radius", None)]
    nearest = min(known, key=lambda element: abs(element.mass - mass))
    return nearest if abs(nearest.mass - mass) < _SAME_MASS else None


def _is_united(excess: Floats) -> Mask:
    """Whether each atom is heavier than its element by one to four hydrogens."""
    hydrogens = np.clip(np.rint(excess), 1, 4) * _ELEMENTS["H"].mass
    return np.abs(excess - hydrogens) <= _TABLES_DIFFER[0]  # type: ignore[no-any-return]


def _has_mass(element: _Element | None, mass: float) -> bool:
    """Whether this is the element's own, and not merely near it."""
    if element is None:
        return False
    least, share = _TABLES_DIFFER
    rounded = [round(element.mass, digits) for digits in (0, 1) if element.symbol in _ROUNDED]
    return abs(mass - element.mass) <= max(least, share * mass) or round(mass, 4) in rounded


def listing(guesses: np.ndarray) -> str:
    """Every guess. Those that are neither hydrogen nor carbon are likeliest wrong, and lead."""
    distinct = {guess for guess in guesses.tolist() if guess is not None}
    return ", ".join(sorted(distinct, key=lambda guess: (guess.endswith((" H", " C")), guess)))
