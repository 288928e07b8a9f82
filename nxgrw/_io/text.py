"""Single values as text: numbers, ids, and what a spreadsheet must not run."""

import re
from typing import Any

import numpy as np

#: With either decimal mark. Fortran may write D for E, or no letter before three digits.
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+|[+-]\d{3})?")
_WHOLE = re.compile(r"([+-]?\d{1,18})(?:[.,]0*)?")
# Crystallographers put that of the last digits in brackets: 0.2531(4).
_UNCERTAINTY = re.compile(r"([.,]\d+)\(\d+\)$")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
PADDING = " \t\xa0\u200b\u202f\u3000\ufeff"


def guard_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def unguard_text(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def is_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(tidy_number(text)))


def tidy_number(text: str) -> str:
    plain = text.strip(PADDING).removeprefix("'").replace("−", "-")
    return _UNCERTAINTY.sub(r"\1", plain) if plain.endswith(")") else plain


def loose_id(value: object) -> Any:
    """What two spellings of one id, such as 7, "7" and "7.0", have in common."""
    text = str(value).strip(PADDING)
    match = _WHOLE.fullmatch(text)
    return int(match[1]) if match else text


def native(value: object) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def plain_value(text: str) -> Any:
    """The bool, int or float that would be written as `text`, or else the text."""
    if text in ("True", "False"):
        return text == "True"
    if re.fullmatch(r"-?(0|[1-9]\d{0,30})", text):
        return int(text)
    if re.fullmatch(r"-?((0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|inf)", text):
        return float(text)
    return text
