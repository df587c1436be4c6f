"""Counts stars' messages by what they say, whichever file they say it of."""

from collections import Counter
from collections.abc import Iterable

from specinfer.survey._progress import count_of

_KINDS = 1000  # more would only be messages that each hold their own number


class Messages:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, messages: Iterable[tuple[str, str]]) -> None:
        """Each comes after the source of its star."""
        for source, message in messages:
            kind = message.replace(source, "") if source else message
            if message and (kind in self._counts or len(self._counts) < _KINDS):
                self._counts[kind] += 1
                self._examples.setdefault(kind, message if kind != message else f"{source}: {kind}")

    def commonest(self, number: int) -> list[str]:
        """An example of each."""
        return [
            self._examples[kind] + (f" (and {count_of(n - 1, 'more star')})" if n > 1 else "")
            for kind, n in self._counts.most_common(number)
        ]
