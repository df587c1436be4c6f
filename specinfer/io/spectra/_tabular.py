"""Tables in FITS, ECSV, VOTable and text, among them ESO's phase 3, iSpec's and IRAF's."""

import re
from dataclasses import replace

import numpy as np

from specinfer.io._files import InputFile, card
from specinfer.io._table import Table
from specinfer.io._tables import TABLE_HDUS, fits_table, read_table, table_style
from specinfer.io.spectra._columns import (
    Chosen,
    find_layout,
    header_test,
    no_layout,
    table_observation,
)
from specinfer.io.spectra._headers import air_by_convention, merged, star_in, with_header
from specinfer.io.spectra._observation import Format, Observation, Request

# Their phase 3 tables hold vacuum wavelengths, whether or not they say so.
_ESO_VACUUM = ("ESPRESSO", "NIRPS", "CRIRES")
_POWER_IN_NOTES = re.compile(
    r"(?im)^\W*(?:resolving[ _]power|spec_res)\s*[=:]\s*(\d+\.?\d*)\s*(?:/.*)?$"
)


def _fits_tables(file: InputFile) -> list[Table]:
    hdus = file.hdus if file.kind == "fits" else ()
    return [
        fits_table(h, file.path) for h in hdus if isinstance(h, TABLE_HDUS) and h.header["NAXIS2"]
    ]


def _has_spectrum_table(file: InputFile) -> bool:
    return any(find_layout(table, {}) for table in _fits_tables(file))


def _read_fits(file: InputFile, request: Request) -> list[Observation]:
    """Each extension with the right columns is a segment, unless it repeats the wavelengths."""
    chosen, tables = request.options.columns, _fits_tables(file)
    if not tables:
        raise file.error("it holds no table; check 'format'")
    suitable = [table for table in tables if _has_columns(table, chosen)] or tables[:1]
    first, *others = (observe(table, chosen) for table in suitable)
    segments = list(first.segments)
    for other in others:
        if not any(np.array_equal(other.segments[0].wavelength, s.wavelength) for s in segments):
            segments += [replace(segment, number=None) for segment in other.segments]
    header = merged(suitable[0].meta, file.hdus[0].header)
    observation = replace(first, segments=segments)
    if observation.medium is None and card(header, "INSTRUME") in _ESO_VACUUM:
        observation = replace(observation, medium="vacuum")
    return [with_header(observation, header)]


def _has_columns(table: Table, chosen: Chosen) -> bool:
    return header_test(chosen)(table.names) or (not chosen and bool(find_layout(table, chosen)))


def observe(table: Table, chosen: Chosen) -> Observation:
    layout = find_layout(table, chosen)
    if layout is None:
        raise no_layout(table)
    return table_observation(table, layout, chosen)


def text_table(file: InputFile, chosen: Chosen) -> Table:
    if file.head.lstrip().upper().startswith(b"&SYNTH"):
        raise file.error("it is a FERRE grid of models; give it as the path of [grid]")
    return read_table(file, header_test(chosen), numeric=True)


def _read_text(file: InputFile, request: Request) -> list[Observation]:
    options = request.options
    table = text_table(file, options.columns)
    observation = replace(observe(table, options.columns), star=star_in(table.meta))
    if table.meta:
        observation = with_header(observation, table.meta)
    if match := _POWER_IN_NOTES.search(table.notes):
        segments = [replace(s, resolving_power=float(match[1])) for s in observation.segments]
        observation = replace(observation, segments=segments)
    if "waveobs" in table.names:
        return [air_by_convention(observation, options.medium, "iSpec's")]
    if re.search(r"(?m)^(BITPIX|NAXIS1) *=", table.notes):  # IRAF's wspectext keeps the header
        return [air_by_convention(observation, options.medium, "IRAF's")]
    return [observation]


def _is_phase3(file: InputFile) -> bool:
    return str(file.card("PRODCATG", "")).startswith("SCIENCE.SPECTRUM") and _has_spectrum_table(
        file
    )


def _is_styled(file: InputFile, style: str) -> bool:
    return file.kind == "text" and table_style(file) == style


ESO_PHASE3 = Format("eso-phase3", _is_phase3, _read_fits)
FITS_TABLE = Format("fits-table", _has_spectrum_table, _read_fits)
ECSV = Format("ecsv", lambda file: _is_styled(file, "ecsv"), _read_text)
VOTABLE = Format("votable", lambda file: _is_styled(file, "votable"), _read_text)
TEXT = Format("text", lambda file: file.kind == "text", _read_text)
