"""Work on columns of repeated texts, done once for each distinct text and not for each row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def relabelled(codes: NDArray[Any], labels: Sequence[str | None]) -> pd.Categorical:
    """Makes a categorical from codes into labels that may repeat. None is a missing value, as the code -1 is."""
    merged, distinct = pd.factorize(np.array([*labels, None], object))
    if len(distinct) != len(labels):
        codes = merged.take(codes)
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def reworded(labels: pd.Categorical, function: Callable[[str], str | None]) -> pd.Categorical:
    return relabelled(labels.codes, list(map(function, labels.categories)))


def blanked(labels: pd.Categorical, mask: NDArray[np.bool_]) -> pd.Categorical:
    """Makes the values of these rows missing."""
    return relabelled(np.where(mask, -1, labels.codes), list(labels.categories))


def combined(first: pd.Categorical, second: pd.Categorical, function: Callable[[str, str], str]) -> pd.Categorical:
    """Applies a function to each row's two texts."""
    firsts = list(first.categories)
    seconds = list(second.categories)
    width = len(seconds)
    if width == 1:
        return reworded(first, lambda text: function(text, seconds[0]))
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * width + second.codes)
    return relabelled(codes, [function(firsts[pair // width], seconds[pair % width]) for pair in pairs.tolist()])


def each_label(labels: pd.Categorical, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
    """Applies a function to each row's text."""
    return np.array([function(label) for label in labels.categories], dtype).take(labels.codes)


def counts_of(labels: pd.Categorical) -> dict[str, int]:
    """Counts the rows that have each text, leaving out texts that none has."""
    shifted = np.add(labels.codes, 1, dtype=np.intp)  # so that the code of a missing value is 0
    counts = np.bincount(shifted, minlength=len(labels.categories) + 1)[1:]
    return {text: count for text, count in zip(labels.categories, counts.tolist(), strict=True) if count}
