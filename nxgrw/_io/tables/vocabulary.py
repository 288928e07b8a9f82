"""The names that people give their columns. Nothing else in the readers knows any.

Names are in lower case, without units, spaces or punctuation. No list of them is ever complete. So
each physical quantity also has a loose pattern, and a column that fits it is never passed over in
silence.
"""

from typing import NamedTuple

from nxgrw._base.units import DIMENSIONS, size_of


class ColumnKind(NamedTuple):
    tables: tuple[str, ...]
    #: Its usual names.
    usual: str = ""
    #: A pattern for further names, less any word for the carrier. A usual name comes first.
    further: str = ""
    #: A pattern that is searched for in a header's words, which have a space between them.
    looks_like: str = ""
    in_words: str = ""


_SITES = ("sites",)
_PAIRS = ("pairs",)
_SITE_WORDS = ("site", "seg", "segment", "mol", "molecule", "node", "id", "index")
_LAMBDA = "(reorgani[sz]ation(energy)?|reorg|lambda|lam|λ)"
_J = "((electronic)?coupling|transferintegral|j|v)"
_K = "(rate|k|ω|omega)"
_FORWARD = "(ij|ab|12|f|fwd|forward)"
_BACKWARD = "(ji|ba|21|b|r|back|bwd|backward|rev|reverse)"
_OUTER = "(outer(sphere)?|out|o|ext|external|solv|solvent)"
# Parts of the loose patterns. A subscript may follow its symbol with no gap, as in Vel and Esolv.
_FUNCTION = r"^((abs|log|ln) ?(10 )?)?"
_OF_HOP = "(ij|ji|ab|ba|da|if|rp|ec|e[lt]|ct|hop|eff|raw|avg?|mean|rms|abs|[he]|hh|ll)"
_OF_ENERGY = (
    "([hnijab]|ij|ji|site|tot|orb|mo|pol(ar)?|e[ls]|stat|ind|disp|solv|env|int|ext|vac|corr|trap|"
    "ox|red|diff|act)"
)
_ANY_ENERGY = (
    r"energ|\b(eng|ener)\b|homo|lumo|"
    rf"^(d|δ|delta)? ?(e|eps|epsilon|ε|g|u(?! [xyz]$)){_OF_ENERGY}?\b"
)

#: Words that decide between two columns for one quantity.
EFFECTIVE = "eff"
INNER = "(inner(sphere)?|in|int|internal|intra|i)"
TOTAL = "(total|tot|sum)"
#: What the effective coupling of a dimer is made from, besides its raw one.
OVERLAP = "s(ij|ab|12)?|overlap.*"
DIMER_LEVEL = "(e|eps|ε|h)(1|2|a|b|i|j|11|22|aa|bb|ii|jj)"
#: Searched for in an unused header's words: an error or a width is no rival of its quantity.
ERROR = (
    r"err(or)?s?\b|\b(std(ev|dev)?|sd|sem?|unc(ert(ainty)?)?|var(iance)?|sigma|σ|rmse|mae|gap)\b"
)
#: Searched for in the header itself. Nor is a level beyond the frontier, such as HOMO-1.
NO_RIVAL = r"±|\+/?-|homo[ _]?(-|m|minus)[ _]?\d|lumo[ _]?(\+|p|plus)[ _]?\d"
#: An energy difference so labelled is ε_i − ε_j for some authors, and ε_j − ε_i for others.
EITHER_WAY = "ij|ji|ab|ba|12|21"


def _around(name: str, word: str) -> str:
    return f"{name}{word}|{word}{name}"


def _site(number: str, letter: str, other_letter: str) -> str:
    endings = (number, letter, other_letter, f"{number}id", f"id{number}")
    return " ".join(word + ending for word in _SITE_WORDS for ending in endings)


# Of several patterns that fit a header, the first counts.
QUANTITIES = {
    "id": ColumnKind(
        _SITES,
        "id i n no site siteid node nodeid index idx seg segid segment mol molid molecule "
        "atomsitelabel",
    ),
    **{a: ColumnKind(_SITES, f"{a} pos{a} {a}pos position{a} r{a} com{a} {a}com") for a in "xyz"},
    "role": ColumnKind(_SITES, "role"),
    "species": ColumnKind(_SITES, "species type kind resname atomsitetypesymbol"),
    "i": ColumnKind(_PAIRS, "i from source tail " + _site("1", "i", "a")),
    "j": ColumnKind(_PAIRS, "j to target head " + _site("2", "j", "b")),
    **{f"d{a}": ColumnKind(_PAIRS, f"d{a} dr{a} delta{a} deltar{a} δ{a}") for a in "xyz"},
    **{f"n{a}": ColumnKind(_PAIRS, f"n{a} image{a} shift{a}") for a in "abc"},
    "outer_reorganization": ColumnKind(
        _SITES + _PAIRS,
        further=_around(_LAMBDA, _OUTER),
        looks_like=rf"(lambda|λ|reorg).*\b({_OUTER}|s|0|env|environment)\b|\bouter|\bsolvent",
        in_words="an outer-sphere λ",
    ),
    "reorganization": ColumnKind(
        _SITES + _PAIRS,
        "reorganization reorganisation reorganizationenergy reorganisationenergy reorg "
        "lambda lam λ lambdaij λij",
        further=_around(_LAMBDA, f"({INNER}|{TOTAL})?"),
        looks_like=r"lamb?da|lmb|λ|reorg|relax|\blam\b|^(l|e|re|reo) ?(in|out|o|r|s|ij)\b|^re$",
        in_words="a λ",
    ),
    "coupling_squared": ColumnKind(
        _PAIRS,
        "couplingsquared coupling2 j2 jij2 jeff2 jsq jsquared v2",
        further=f"{_J}(eff)?(2|sq|squared)",
    ),
    "coupling": ColumnKind(
        _PAIRS,
        "coupling jij jeff v vij transferintegral electroniccoupling",
        further=_around(_J, "(ij|ab|12)?(eff|effective|raw)?"),
        looks_like=r"coup|kopp|cpl|(transfer|hopping)(?! rate)|integral|overlap|matrix|splitting|"
        rf"fock|{_FUNCTION}(j(?!ob|oin)[a-z]{{0,4}}|[vts]|[vthf]{_OF_HOP}|h (ij|ab|da|\d+)|"
        r"s(ij|ji|ab|ba|da|eff|raw|[he])|h$|[ce]?ti)\b",
        in_words="a coupling",
    ),
    "reverse_rate": ColumnKind(
        _PAIRS,
        further=_around(_K, _BACKWARD),
        looks_like=rf"^(k|w|ω|omega) ?{_BACKWARD}\b|rate.*\b{_BACKWARD}\b",
        in_words="a rate for the way back",
    ),
    "rate": ColumnKind(
        _PAIRS,
        "rate k kij ω omega",
        further=_around(_K, f"{_FORWARD}?"),
        looks_like=rf"\brates?\b|omega|ω|{_FUNCTION}(k|w|nu|ν)({_FORWARD}|{_OF_HOP})?\b|marcus",
        in_words="a rate",
    ),
    "energy_difference": ColumnKind(
        _PAIRS,
        "energydifference",
        further="(d|δ|delta)(e|eps|ε|energy)(ij|ab|12)?|(site)?energydifference",
        looks_like=rf"{_ANY_ENERGY}|driving|barrier",
        in_words="an energy",
    ),
    "energy": ColumnKind(
        _SITES,
        "energy e eps epsilon ε siteenergy esite ei εi",
        further="(site)?(energy|e|eps|epsilon|ε)",
        looks_like=rf"{_ANY_ENERGY}|ioni[sz]|affinity|electrostat|polari[sz]ation|coul|el ?stat|"
        r"induction|solvation|potential|disorder|on ?site|eigenval|trap depth|madelung|redox|"
        r"^(pol|esp|env$|v ?(el|ext)|h ?ii|[vc]bm)\b|\b[va]?(ip|ie|ea|somo)\b|(^p|shift)$",
        in_words="an energy",
    ),
}

#: The kind of a table of measured mobilities, beside "sites" and "pairs".
MEASUREMENT = "measurement"
_MOBILITY = "(measured|drift|tof)?(mobility|mob|mu|μ)(measured|exp|tof)?"
_ERROR = "(standarderror|stderr|error|err|std|stdev|sd|sem?|unc|uncertainty|delta|d|δ)"
#: Its columns.
MEASURED = {
    "temperature": ColumnKind((MEASUREMENT,), "temperature temp t"),
    "field": ColumnKind(
        (MEASUREMENT,), "field f e efield electricfield fieldstrength appliedfield"
    ),
    "mobility": ColumnKind((MEASUREMENT,), "mobility mu μ", further=_MOBILITY),
    "mobility_error": ColumnKind(
        (MEASUREMENT,),
        "error err std stdev stderr standarderror sd se sem unc uncertainty ± +/",
        further=_around(_MOBILITY, _ERROR),
    ),
    "length": ColumnKind((MEASUREMENT,), "length l d thickness filmthickness samplethickness"),
}

_ENERGY = "(e|eps|epsilon|ε|energy)?"
_SIGN = "(minus|neg|negative|abs)?"
_PROCESS = "(v|a|vert|ad|vertical|adiabatic)?"
#: The levels of a molecule, each of which can give a carrier's energy.
LEVELS = {
    "HOMO": f"{_SIGN}{_ENERGY}homo(energy|level)?",
    "LUMO": f"{_SIGN}{_ENERGY}lumo(energy|level)?",
    "IP": f"{_SIGN}{_ENERGY}{_PROCESS}(ip|ie|ioni[sz]ation(energy|potential)?){_PROCESS}",
    "EA": f"{_SIGN}{_ENERGY}{_PROCESS}(ea|(electron)?affinity){_PROCESS}",
}
#: The key of `columns` for the carrier's own energy, to be taken as it stands.
OWN_ENERGY = "own_energy"
#: Each of these keys names the column of energies, and says what it holds.
KINDS_OF_ENERGY = (OWN_ENERGY, *map(str.lower, LEVELS))
#: The key of `units` for that column alone. "energy" is for J and λ too.
SITE_ENERGY = "site_energy"
#: Searched for in a header's words. The E of "delta E" or "site E" is no electron.
CARRIERS = {
    "hole": r"(?<!w)holes?\b|homo\b|\b(hh|cation)\b|h?\+|(?<=.) h$|(?<=^[jv])h$",
    "electron": r"electrons?\b|lumo\b|\b(ll|anion|elec)\b|\be-|(?<=^[jv])e$|"
    r"(?<=.)(?<!delta)(?<!site)(?<!^[dδ]) e$",
}
#: What the cells of a column such as "orbital" or "carrier" say.
CARRIER_CELLS = {
    "hole": ("hole", "holes", "h", "h+", "homo", "homo-homo", "cation"),
    "electron": ("electron", "electrons", "e", "e-", "lumo", "lumo-lumo", "anion"),
}
#: Searched for in titles and remarks.
OTHER_UNITS = r"Å|\b(angstroe?ms?|ångström|bohr|hartrees?|mev)\b|\ba\.u\.|cm-1|k(j|cal)/mol"
#: Brackets hold a unit, or words that say which quantity is meant, as in J(AB,eff). Only these are
#: taken for such words, so that a misspelt unit is still refused. A lone "h" may be hartree.
LABELS = {
    *("hole", "holes", "h+", "homo", "hh", "cation", "+", "ip", "ie"),
    *("electron", "electrons", "e-", "lumo", "ll", "anion", "ea"),
    *("ab", "ba", "ij", "ji", "12", "21", "i", "j", "mn", "da", "site", "pair", "dimer", "com"),
    *("eff", "effective", "abs", "tot", "total", "inner", "outer"),
    *("calc", "dft", "dftb", "zindo", "dipro"),
}
#: Stands in for the unit of a coordinate that is a fraction of its cell vector.
FRACTIONAL = "fractional"
FRACTION = "frac|fract|fraction|fractional|scaled"
#: Names that imply a unit, as a CIF's do. Each pattern captures the axis.
IMPLIED_UNITS = {
    f"(?:atomsite)?(?:{FRACTION})([xyz])": FRACTIONAL,
    f"([xyz])(?:{FRACTION})": FRACTIONAL,
    "(?:atomsite)?cartn([xyz])": "Å",
}

#: By our name for a column, what its unit measures.
DIMENSION_OF = {
    **dict.fromkeys(("x", "y", "z", "dx", "dy", "dz"), "length"),
    **dict.fromkeys(("energy", "energy_difference", "coupling", "coupling_squared"), "energy"),
    **dict.fromkeys(("reorganization", "outer_reorganization"), "energy"),
    **dict.fromkeys(("rate", "reverse_rate"), "rate"),
    **{name: name.removesuffix("_error") for name in MEASURED},
}


def unit_factor(unit: str, name: str) -> float | None:
    """What turns column `name`, given in `unit`, into our unit; None for no such unit."""
    if (name, unit) == ("mobility_error", "%"):
        return 0.01
    return size_of(unit, DIMENSION_OF[name], power=2 if name == "coupling_squared" else 1)


def our_unit_for(name: str) -> str | None:
    return DIMENSIONS[DIMENSION_OF[name]].our_unit if name in DIMENSION_OF else None


def is_unit(text: str, table: str = "sites") -> bool:
    names = MEASURED if table == MEASUREMENT else ("x", "coupling_squared", "rate")
    return any(unit_factor(text, name) for name in names)
