"""Finding the numbers that surveys store in place of a missing value, such as -99."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats

_REPEATED = [int(digit * length) for digit in "6789" for length in range(3, 10)]
_NINETIES = [10**length - below for length in range(2, 10) for below in (2, 3)]
_LARGE = np.array([77, 88, 99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, *_REPEATED, *_NINETIES])
_SMALL = -np.arange(1.0, 10)
_CODES = np.unique(np.concatenate([_LARGE, -_LARGE, _SMALL, [-55, -66, -1000, -10000]]))
_NO_ANSWER = re.compile(
    r"\bmissing|\brefus|\b(do ?n.?t|do not|does ?n.?t|not|un) ?know|\bno (answer|response|data|opinion)\b"
    r"|\bnot (applicable|answered|asked|stated|reported|ascertained)|\binapplicable|\bprefer not|\bskipped"
    r"|\bnon.?response|^\W*(n/?a|dk|dk/\w+|niu)\W*$|\bkeine angabe|\bwei(ss|ß) nicht|\bne sai[st] pas|\bno sabe",
    re.IGNORECASE,
)


def likely_codes(values: Floats, labels: Mapping[str, str]) -> Floats:
    """The values of a column that look like codes for a missing value.

    `labels` are a Stata or SPSS file's value labels. A value counts if its label says that there was no
    answer, or if it is a customary code and stands far outside the other values.
    """
    labelled = [_number(value) for value, label in labels.items() if _NO_ANSWER.search(label)]
    found = [value for value in labelled if (values == value).any()]
    values = values[~np.isnan(values) & ~np.isin(values, found)] if found else values
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if high == 9 or low in _CODES or high in _CODES:
        distinct = np.sort(pd.unique(values[~np.isnan(values)]))
        found += _below(distinct) + _above(distinct)
    return np.array(sorted(found), dtype=float)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _run_of_codes(ordered: Floats) -> int:
    """How many of the first values are customary codes."""
    return int(np.argmin(np.append(np.isin(ordered, _CODES), False)))


def _below(distinct: Floats) -> list[float]:
    """Negative codes, under a column that is otherwise never negative or is far above them."""
    for count in range(min(_run_of_codes(distinct), int((distinct < 0).sum())), 0, -1):
        codes, rest = distinct[:count], distinct[count:]
        rest = rest[: len(rest) - len(_above(rest))]
        if len(rest) < 2 or -codes[0] == rest[-1]:  # levels such as -1, 0, 1
            continue
        small = codes[-1] >= _SMALL.min()
        if rest[0] < 0:
            apart = not small and codes[-1] < 2 * rest[0] and rest[0] - codes[-1] > np.ptp(rest)
        elif small and rest[0] == 0:
            # -1, 0, 1, 2 is a scale, and so is a run of negative numbers that leads up to 0.
            distant = codes[-1] <= -7
            apart = (distant and -codes[-1] > rest[-1]) or (len(rest) > 10 and (distant or count == 1))
        elif small:
            contrast = len(rest) < 3 and rest.tolist() != [1, 2] and codes[-1] > -7
            apart = not contrast
        else:
            apart = True
        if apart:
            return list(codes)
    return []


def _above(distinct: Floats) -> list[float]:
    """Positive codes, at least twice the largest other value and further from it than the rest are spread."""
    positive = distinct[_run_of_codes(distinct) :] if distinct.size and distinct[0] < 0 else distinct
    if len(positive) > 2 and positive[-1] == 9 and positive[-2] <= 5 and positive[0] in (0, 1):
        return [9.0] if (np.diff(positive[:-1]) == 1).all() else []  # a short scale, or no and yes
    for count in range(_run_of_codes(distinct[distinct > 0][::-1]), 0, -1):
        codes, rest = distinct[-count:], positive[:-count]
        if len(rest) < 2 or (rest[rest != 0] % 10 == 9).all():  # prices such as 199, 299 and 999
            continue
        if codes[0] >= 2 * rest[-1] and codes[0] - rest[-1] > np.ptp(rest):
            return list(codes)
    return []
