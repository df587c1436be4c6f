"""Readers that users write."""

from specinfer.io._options import ReadingOptions
from specinfer.io.spectra._observation import Format, Observation

REGISTERED: dict[str, Format] = {}


def read_with(reader: str, path: str, options: ReadingOptions) -> list[Observation]:
    raise NotImplementedError
