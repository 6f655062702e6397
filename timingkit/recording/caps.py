"""Bounds how many channels a recorder can have. What comes after a cap is grouped, and never dropped."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from timingkit.model.labels import Labels
from timingkit.model.names import OVERFLOW_NAME, SHARED_NAMES
from timingkit.recording.channel import ChannelKey

# By judgement.
_VARIANTS_PER_NAME = 5
_FEWEST_VARIANTS = 1000


class CardinalityCaps:
    def __init__(self, max_names: int) -> None:
        self._most = max_names
        self._most_variants = max(_VARIANTS_PER_NAME * max_names, _FEWEST_VARIANTS)
        self._admitted: defaultdict[str, set[Hashable]] = defaultdict(set)
        self._values: defaultdict[str, set[str]] = defaultdict(set)

    def _admits(self, topic: str, item: Hashable, most: int) -> bool:
        if len(admitted := self._admitted[topic]) < most:
            admitted.add(item)
        return item in admitted

    def of_name_and_labels(self, key: ChannelKey) -> ChannelKey:
        if key.kind != "think" and key.name not in SHARED_NAMES and not self._admits("names", key.name, self._most):
            key = key._replace(name=OVERFLOW_NAME)
        return key._replace(labels=self._labels(key.name, key.labels)) if key.labels else key

    def _labels(self, name: str, labels: Labels) -> Labels:
        """The label with the most values gives way first, since it is likely an id, and the others are still of use."""
        if self._admits("labels", (name, labels), self._most):
            for label, value in labels:
                self._values[label].add(value)
            return labels
        widest = max(labels, key=lambda pair: len(self._values.get(pair[0], ())))[0]
        for topic, grouped in (("one label", {widest}), ("every label", dict(labels))):
            fewer = tuple((label, OVERFLOW_NAME if label in grouped else value) for label, value in labels)
            if self._admits(topic, (name, fewer), self._most):
                return fewer
        return ((OVERFLOW_NAME, OVERFLOW_NAME),)

    def of_callers_and_outcome(self, key: ChannelKey) -> ChannelKey:
        if key.callers and not self._admits("callers", key._replace(outcome=()), self._most_variants):
            key = key._replace(callers=(OVERFLOW_NAME, *{key.name} & {*key.callers}), folded=frozenset())
        if key.outcome and not self._admits("outcomes", key, self._most_variants):
            key = key._replace(outcome=tuple((label, OVERFLOW_NAME) for label, _ in key.outcome))
        return key
