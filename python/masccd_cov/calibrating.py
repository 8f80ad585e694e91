"""A sensor's settings, from its frames alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack, overload

from . import _campaign, _core, _frames
from ._call import Call, CampaignCalibrationKeywords, Keys
from ._campaign import Brief, Outcome
from ._doubts import left_out
from ._frames import Frame, Frames
from .calibration import Calibration
from .errors import DataError, Error, KindError, _warn


@overload
def calibrate(
    frames: Frames, *, group_by: None = None, **keywords: Unpack[CampaignCalibrationKeywords]
) -> Calibration: ...
@overload
def calibrate(
    frames: Frames, *, group_by: Keys, **keywords: Unpack[CampaignCalibrationKeywords]
) -> tuple[Calibration, ...]: ...
def calibrate(
    frames: Frames, *, group_by: Keys | None = None, **keywords: Unpack[CampaignCalibrationKeywords]
) -> Calibration | tuple[Calibration, ...]:
    """Finds the geometry, cabling and gains from any frames of one sensor: biases, darks and flats.

    The frames, `where` and `group_by` are as for `combine`. Each frame is read several times, so an
    iterator's frames are all kept. The other keywords are `rows`, `threads`, and those of the sensor
    and of reading. Settings that are given are kept, and checked. What the frames cannot tell is left
    open, with a warning. A frame that fails, or has another number of images than most, is left out
    with a warning. So is one whose gains a clear majority contradicts; `files` says what each was
    taken for.

    Raises:
        DataError: If no frame can be read.
    """
    brief = Brief.of("calibrate", keywords, CampaignCalibrationKeywords, group_by=group_by)
    return _calibrations(_campaign.run_here(frames, brief, "calibrate"), group_by)


def _calibrations(outcome: Outcome, group_by: Keys | None) -> Calibration | tuple[Calibration, ...]:
    outcome.require_results("calibrate with")
    results = []
    for found, group in zip(outcome.results, outcome.groups, strict=True):
        own, failures = Calibration._of(found), outcome.failures(group)
        own = own._with_doubts([left_out(one.file, one.error) for one in failures])
        own._verdict.warn()
        for lacking in own.open:
            _warn(str(lacking), "open")
        notes = (*outcome.notes, *own.notes)
        results.append(replace(own, setting=group["setting"], failures=failures, notes=notes))
    return results[0] if group_by is None else tuple(results)


def _of_one_frame(frame: Frame, keywords: Mapping[str, Any], allowed: Any) -> Call:
    """The call that measures a frame with its own calibration."""
    if _frames.is_dask(frame):
        raise KindError("calibrate: takes no Dask array: calibrate on a computed part of it")
    brief = Brief.of("calibrate", keywords, allowed, group_by=None)
    outcome = _campaign.run([frame], _campaign.names_of([frame]), brief, _campaign.in_turn)
    if not outcome.groups:
        # The only frame's own fault says more than that there is no frame left.
        raise outcome.errors.get(0) or DataError(outcome.messages[0])
    found = Calibration._of(outcome.groups[0]["calibration"])
    checked = brief.call.calibrated(found)
    try:
        # A frame's own cards may hold what is open.
        if found.open:
            _core.check_frame(_frames.prepare(frame, checked), checked.json)
    except Error:
        reasons = "; ".join(map(str, found.open))
        raise DataError(f"nothing is measured, since {reasons}; or give what is open") from None
    return checked
