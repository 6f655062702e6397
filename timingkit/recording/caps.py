"""Bounds how many channels a recorder can have. What comes after a cap is grouped, and never dropped."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from timingkit.model.labels import Labels
from timingkit.model.names import OVERFLOW_NAME, SHARED_NAMES
from timingkit.recording.channel import ChannelKey

# A name has a variant for each chain of callers and each outcome. These bound them, by judgement.
_VARIANTS_PER_NAME = 5
_FEWEST_VARIANTS = 1000


class CardinalityCaps:
    """Admits the first names, labels, callers and outcomes, and puts the overflow name in place of later ones."""

    def __init__(self, max_names: int) -> None:
        self._max_names = max_names
        self._max_variants = max(_VARIANTS_PER_NAME * max_names, _FEWEST_VARIANTS)
        self._admitted: defaultdict[str, set[Hashable]] = defaultdict(set)
        self._values_by_label: defaultdict[str, set[str]] = defaultdict(set)

    def _admits(self, topic: str, item: Hashable, cap: int) -> bool:
        admitted = self._admitted[topic]
        if len(admitted) < cap:
            admitted.add(item)
        return item in admitted

    def cap_name_and_labels(self, key: ChannelKey) -> ChannelKey:
        is_exempt = key.kind == "think" or key.name in SHARED_NAMES
        if not is_exempt and not self._admits("names", key.name, self._max_names):
            key = key._replace(name=OVERFLOW_NAME)
        if key.labels:
            key = key._replace(labels=self._cap_labels(key.name, key.labels))
        return key

    def _cap_labels(self, name: str, labels: Labels) -> Labels:
        """The label with the most values gives way first, since it is likely an id, and the others are still of use."""
        if self._admits("labels", (name, labels), self._max_names):
            for label, value in labels:
                self._values_by_label[label].add(value)
            return labels
        widest, _ = max(labels, key=lambda pair: len(self._values_by_label.get(pair[0], ())))
        one_grouped = tuple((label, OVERFLOW_NAME if label == widest else value) for label, value in labels)
        if self._admits("one label", (name, one_grouped), self._max_names):
            return one_grouped
        all_grouped = _with_values_grouped(labels)
        if self._admits("every label", (name, all_grouped), self._max_names):
            return all_grouped
        return ((OVERFLOW_NAME, OVERFLOW_NAME),)

    def cap_callers_and_outcome(self, key: ChannelKey) -> ChannelKey:
        if key.callers and not self._admits("callers", key._replace(outcome=()), self._max_variants):
            is_recursive = key.name in key.callers
            callers = (OVERFLOW_NAME, key.name) if is_recursive else (OVERFLOW_NAME,)
            key = key._replace(callers=callers, folded=frozenset())
        if key.outcome and not self._admits("outcomes", key, self._max_variants):
            key = key._replace(outcome=_with_values_grouped(key.outcome))
        return key


def _with_values_grouped(labels: Labels) -> Labels:
    return tuple((label, OVERFLOW_NAME) for label, _ in labels)
