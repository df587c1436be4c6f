"""A FITS image whose header gives the wavelengths, with errors and flags in other extensions."""

from dataclasses import replace

import numpy as np

from specinfer.io._files import InputFile, card
from specinfer.io._limits import check_size
from specinfer.io._options import ErrorKind
from specinfer.io._wcs import Axis, has_axis, spectral_axis
from specinfer.io.spectra._headers import air_by_convention, merged, with_header
from specinfer.io.spectra._observation import Format, Observation, Request, Segment, image
from specinfer.io.spectra._roles import ERROR_NAMES, FLUX_NAMES, MASK_NAMES, WAVELENGTH_NAMES

# The quality classes of ESO's DICD, and what IRAF calls its bands.
_ESO_ERRORS: dict[str, ErrorKind] = {"MSE": "variance", "RMSE": "sigma", "INVMSE": "ivar"}
_MOST_ROWS = 200  # more orders than any echelle has: a two-dimensional spectrum or a picture


def _images(file: InputFile) -> dict[str, int]:
    """The index of each image, by its lower-case name or else its number."""
    found: dict[str, int] = {}
    for index, hdu in enumerate(file.hdus if file.kind == "fits" else ()):
        if hdu.is_image and hdu.shape and all(hdu.shape):
            found.setdefault(hdu.name.lower() or str(index), index)
    return found


def _find(file: InputFile, request: Request | None, role: str, names: object) -> int | None:
    images = _images(file)
    wanted = request.options.columns.get(role) if request else None  # type: ignore[call-overload]
    if wanted is None:
        return next((images[name] for name in names if name in images), None)  # type: ignore[attr-defined]
    if wanted in images.values() or str(wanted).lower() in images:
        return wanted if isinstance(wanted, int) else images[wanted.lower()]
    raise file.error(
        f"it has no image '{wanted}', only {', '.join(images)}; correct columns.{role}"
    )


def _flux_hdu(file: InputFile, request: Request | None) -> int | None:
    named = _find(file, request, "flux", ("scidata", "sci", *FLUX_NAMES))
    return next(iter(_images(file).values()), None) if named is None else named


def _wavelength_hdu(file: InputFile, request: Request | None) -> int | None:
    return _find(file, request, "wavelength", ("wavedata_vac_bary", *WAVELENGTH_NAMES))


def _header(file: InputFile, hdu: int):  # type: ignore[no-untyped-def]
    return merged(file.hdus[hdu].header, file.hdus[0].header)


def _recognise(file: InputFile) -> bool:
    hdu = _flux_hdu(file, None)
    return hdu is not None and (has_axis(_header(file, hdu)) or bool(_wavelength_hdu(file, None)))


def _read(file: InputFile, request: Request) -> list[Observation]:
    hdu = _flux_hdu(file, request)
    if hdu is None:
        raise file.error("it holds no image; check 'format'")
    header, flux = _header(file, hdu), image(file, hdu)
    shape = flux.shape
    medium = None
    if (own := _wavelength_hdu(file, request)) is not None:
        unit = card(file.hdus[own].header, "BUNIT", "")
        axis = Axis(image(file, own), request.options.wavelength_unit or unit)
        medium = "vacuum" if "VAC" in file.hdus[own].name.upper() else None
    else:
        axis = spectral_axis(header, shape[-1], file.path)

    error_hdu = _find(file, request, "error", ("errdata", *ERROR_NAMES))
    error, kind = None, ERROR_NAMES["error"]
    if error_hdu is not None:
        extension = file.hdus[error_hdu]
        error = image(file, error_hdu)
        kind = ERROR_NAMES.get(extension.name.lower(), kind)
        if kind == "sigma" and card(extension.header, "UTYPE") == "VarianceUncertainty":
            kind = "variance"
        if card(extension.header, "UTYPE") == "InverseVariance":
            kind = "ivar"
        if card(extension.header, "HDUCLAS2") == "ERROR":
            kind = _ESO_ERRORS.get(card(extension.header, "HDUCLAS3"), kind)
    mask_hdu = _find(file, request, "mask", ("qualdata", *MASK_NAMES))
    flags = None if mask_hdu is None else image(file, mask_hdu)
    if (good := _find(file, request, "good", ())) is not None:
        flags = image(file, good) == 0
    if flux.ndim == 3 and card(header, "BANDID1"):
        flux, error = iraf_bands(header, flux)

    rows = flux.reshape(-1, shape[-1])
    check_size(file.path, rows.size, len(rows))
    # Rows that share their wavelengths are no echelle orders.
    if len(rows) > 1 and axis.values.ndim == 1 and not request.options.segments:
        remedy = "choose rows with 'segments'" if len(rows) <= _MOST_ROWS else "extract it first"
        raise file.error(
            f"it is an image of {len(rows)} rows with the same wavelengths, not one spectrum; {remedy}"
        )
    wavelength, error, flags = (
        None if values is None else np.broadcast_to(values, flux.shape).reshape(rows.shape)
        for values in (axis.values, error, flags)
    )
    segments = [
        Segment(wavelength[i], row, *(None if v is None else v[i] for v in (error, flags)))  # type: ignore[index]
        for i, row in enumerate(rows)
    ]
    observation = Observation(
        segments,
        medium,  # type: ignore[arg-type]
        axis.unit,
        str(card(header, "BUNIT", "")),
        kind,
        notices=axis.notices,
    )
    observation = with_header(observation, header)
    if observation.medium is None and str(card(header, "CTYPE1", "")).upper()[:5] in (
        "WAVE",
        "WAVE-",
    ):
        notice = "vacuum wavelengths assumed, which is what CTYPE1 = 'WAVE' means (set medium)"
        notices = observation.notices if request.options.medium else (*observation.notices, notice)
        observation = replace(observation, medium="vacuum", notices=notices)
    if own is not None:
        return [observation]
    return [air_by_convention(observation, request.options.medium, "the usual optical")]


def iraf_bands(header: object, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The spectra and, if one band is 'sigma', their errors."""
    for band in range(1, len(cube)):
        if str(card(header, f"BANDID{band + 1}", "")).lower().startswith(("sigma", "err")):
            return cube[0], cube[band]
    return cube[0], None


IMAGE = Format("wcs", _recognise, _read)
