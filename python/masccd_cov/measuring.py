"""The functions that read one frame."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeVar, Unpack

import numpy as np

from . import _checks, _core, _frames
from ._call import (
    Call,
    Keywords,
    MethodKeywords,
    OverscanKeywords,
    ReadingKeywords,
    SensorKeywords,
    call,
    printable,
)
from ._checks import Path
from ._doubts import Verdict
from ._frames import Frame
from .calibrating import _of_one_frame
from .calibration import SensorLike
from .errors import KindError, SettingError
from .results import _PHASES, Curves, Discovery, Estimate, LagScan, MeanCharge
from .sensor import Sensor
from .sums import Sums

_Report = TypeVar("_Report", Estimate, MeanCharge)


def estimate(frame: Frame, *, calibrate: bool = False, **keywords: Unpack[Keywords]) -> Estimate:
    """Measures the spurious charge of one readout.

    Arrays are read in place, and other Python threads run meanwhile: they must not change them.
    Each doubt about the result is a `DoubtWarning`, and a suspect one a `SuspectWarning`.

    Args:
        frame: A FITS path, or a list of the paths of one readout; an astropy `HDUList`; a list of
            2-D images; or a NumPy or Dask array of (amplifiers, rows, columns). Pixels are in
            ADU, and masked or NaN ones are left out.
        calibrate: First finds the settings that are not given, as the function `calibrate` does.
            The error then includes the gains'. Not for a Dask array.
        sensor: A `Sensor`, the path of its file, or a `Calibration`. The result then has the error
            of that one's gains, and its doubts.
        spacing, active_columns, gain, prescan, stages, exclude, saturation, gain_keyword, ...:
            As in `Sensor`, which they override. The first three are never assumed.
        hdus, split, mirror, flip, invert, gain_unit: Likewise. With `split`, one 2-D array is
            a frame too.
        continuous: Likewise. It uses the empty packets that open the next row too, and warns if
            the frame shows that the register is flushed.
        rows, columns: A cut, from 0 and half-open: `"5:"`, `slice(5, None)` or `(5, None)`.
        overscan_columns: A cut on the overscan's packets, by the columns in which stage 1
            records them. It leaves out a tail or glow in all stages alike.
        correction: `"auto"` (the default), `"none"`, `"noise-phase"` or `"decorrelate"`.
        weights: `"optimal"` (the default), `"simple"` or `"empirical"`.
        dark_current: Also estimates the charge per pixel of the active columns.
        dark_rows: The rows for that, in place of `rows`. Implies `dark_current`.
        samples, skip_samples: A raw Skipper file's samples for each pixel, whatever its header
            says, and how many of the first to leave out.
        threads: All cores unless given, or 1 for each Dask task. The digits do not depend on it.

    Raises:
        Error: One of its subclasses, with the cause and what to change.
    """
    calibrates = _checks.flag("calibrate", calibrate)
    checked = _of_one_frame(frame, keywords, Keywords) if calibrates else call(keywords)
    if _frames.is_dask(frame):
        result = measure(frame, **keywords).estimate()
    else:
        result = _report(Estimate, _core.estimate, frame, checked)
    return checked.calibration._finish(result) if checked.calibration else result


def mean_charge(frame: Frame, **keywords: Unpack[MethodKeywords]) -> MeanCharge:
    """The charge per pixel in `rows` and `columns`, the columns being as stage 1 records them.

    The frame and the keywords are those of `estimate`, without `overscan_columns`, dark current
    or Dask.
    """
    checked = call(keywords, MethodKeywords)
    result = _report(MeanCharge, _core.mean_charge, frame, checked)
    if (found := checked.calibration) is None:
        return result
    found._verdict.warn()
    doubts, warnings = result.doubts + found.doubts, result.warnings + found.warnings
    charge = found._scaled(result.mean_charge)
    return replace(result, mean_charge=charge, doubts=doubts, warnings=warnings)


def measure(frame: Frame, *, first_row: int | None = None, **keywords: Unpack[Keywords]) -> Sums:
    """Reduces a frame to sums that can be saved, joined, pooled and solved later.

    The frame and the keywords are those of `estimate`. With `first_row`, it is a part of a larger
    frame that starts at that row there. Parts that are cut at multiples of `BLOCK_ROWS` from the
    first chosen row join to the whole frame's result. Sums take the gains as exact: see
    `Calibration.widen`.
    """
    first_row = _checks.optional(_checks.whole, "first_row", first_row)
    if _frames.is_dask(frame):
        if first_row is not None:
            raise KindError("first_row: a Dask array is always a whole frame")
        from .dask import _measure

        return _measure(frame, keywords)
    checked = call(keywords)
    if first_row is None:
        return Sums._of(_read(_core.measure, frame, checked))
    if checked.split[1] > 1 or checked.sensor.get("flip"):
        raise SettingError(
            "first_row: a part cannot be flipped or split down: give the whole frame"
        )
    return Sums._of(_read(_core.measure_part, frame, checked, first_row))


def lag_scan(frame: Frame, *, reach: int = 20, **keywords: Unpack[OverscanKeywords]) -> LagScan:
    """The overscan's covariances, uncleaned, for `reach` pixels on each side of the charge's lag.

    The frame, the sensor and the cuts are given as for `estimate`.
    """
    reach = _checks.whole("reach", reach)
    found = json.loads(_read(_core.lag_scan, frame, call(keywords, OverscanKeywords), reach))
    curves = (Curves._of(found[phase]) for phase in _PHASES)
    return LagScan(np.array(found["offsets"]), np.array(found["pairs"]), *curves)


def discover(frame: Frame, **keywords: Unpack[ReadingKeywords]) -> Discovery:
    """Finds the spacing and the cabling of a frame that holds some charge, with no sensor.

    It takes `rows`, `columns`, `exclude`, `threads`, and the keywords from `hdus` to `skip_samples`
    as `estimate` does. Where the pixels cannot tell, it raises `DataError` with what is known.
    """
    checked = call(keywords, ReadingKeywords)
    found = json.loads(_read(_core.discover, frame, checked))
    read_as = Sensor(**{name: value for name, value in checked.sensor.items() if name != "exclude"})
    return Discovery(**found | {"stages": tuple(found["stages"])}, _read_as=read_as)


def write_fits(
    path: Path,
    frame: Frame,
    sensor: SensorLike,
    *,
    format: Literal["float32", "int32", "rice"] = "float32",
    overwrite: bool = False,
) -> None:
    """Writes a frame, whole or not at all, with its sensor in the headers.

    The file has one image for each amplifier, in readout order, however the frame was stored.
    """
    path, overwrite = _checks.path("path", path), _checks.flag("overwrite", overwrite)
    name = _checks.text("format", format)
    _read(_core.write_fits, frame, call({"sensor": sensor}, SensorKeywords), path, name, overwrite)


def _read(task: Callable[..., Any], frame: Frame, checked: Call, *more: Any) -> Any:
    found, reading = task(_frames.prepare(frame, checked), checked.json, *more)
    Verdict.of(json.loads(reading)["doubts"]).warn()
    return found


def _report(kind: type[_Report], task: Callable[..., Any], frame: Frame, checked: Call) -> _Report:
    files, *rest = _frames.prepare(frame, checked)
    found, reading = map(json.loads, task((files, *rest), checked.json))
    found["notes"] = reading["notes"] + found.get("notes", [])
    file = printable(files[0]) if files else None
    report = kind._of(found, reading["doubts"], file=file, sources=reading["sources"])
    report._verdict.warn()
    return report
