"""Frames and campaigns on Dask's current scheduler: the active `Client`, if there is one.

Workers reduce pixels to sums, and only those travel. It needs the extra `masccd-cov[dask]`.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, TypeAlias, Unpack, overload

try:
    import dask
    import dask.array
except ImportError as error:
    raise ImportError('masccd_cov.dask needs Dask: install "masccd-cov[dask]"') from error

from . import _campaign, _core, _frames
from ._call import (
    Call,
    CampaignCalibrationKeywords,
    CampaignKeywords,
    DatasheetKeywords,
    Keys,
    call,
)
from ._campaign import Brief, Outcome, Performed
from ._checks import Path
from .calibrating import _calibrations
from .calibration import Calibration
from .campaign import Combined, _combined
from .datasheet import Datasheet, _brief, _datasheets
from .errors import FrameError, KindError
from .report import Scan
from .sums import Sums

__all__ = ["calibrate", "characterize", "combine"]

_Files: TypeAlias = Path | Iterable[Path | Sequence[Path]]

_FAN_IN = 8
_CHUNK_BYTES = 64 << 20
# The jobs that are computed at once, which bounds the sums that wait in the client.
_JOBS_AT_ONCE = 1024


@overload
def calibrate(
    files: _Files, *, group_by: None = None, **keywords: Unpack[CampaignCalibrationKeywords]
) -> Calibration: ...
@overload
def calibrate(
    files: _Files, *, group_by: Keys, **keywords: Unpack[CampaignCalibrationKeywords]
) -> tuple[Calibration, ...]: ...
def calibrate(
    files: _Files, *, group_by: Keys | None = None, **keywords: Unpack[CampaignCalibrationKeywords]
) -> Calibration | tuple[Calibration, ...]:
    """`masccd_cov.calibrate` on the workers. The files are as for `combine`."""
    allowed = CampaignCalibrationKeywords
    brief = Brief.of("calibrate", keywords, allowed, group_by=group_by, threads=1)
    return _calibrations(_run(files, brief, "calibrate"), group_by)


@overload
def combine(
    files: _Files,
    *,
    calibrate: bool = False,
    group_by: None = None,
    **keywords: Unpack[CampaignKeywords],
) -> Combined: ...
@overload
def combine(
    files: _Files, *, calibrate: bool = False, group_by: Keys, **keywords: Unpack[CampaignKeywords]
) -> Scan[Combined]: ...
def combine(
    files: _Files,
    *,
    calibrate: bool = False,
    group_by: Keys | None = None,
    **keywords: Unpack[CampaignKeywords],
) -> Combined | Scan[Combined]:
    """`masccd_cov.combine` with a task for each readout, on one thread unless `threads` is given.

    Args:
        files: A folder; or for each readout, its path or the list of its paths. Every worker must
            find them where this process does. A sensor file is read here alone.
        calibrate: First finds the settings that are not given, on the workers too.
    """
    brief = Brief.of(
        "combine", keywords, CampaignKeywords, group_by=group_by, calibrate=calibrate, threads=1
    )
    return _combined(files, brief, _run(files, brief, "combine"), group_by)


def characterize(
    files: _Files, *, group_by: Keys | None = None, **keywords: Unpack[DatasheetKeywords]
) -> Scan[Datasheet]:
    """`masccd_cov.characterize` on the workers. The files are as for `combine`."""
    brief = _brief(keywords, group_by, threads=1)
    return _datasheets(files, brief, _run(files, brief, "characterize"))


def _run(files: _Files, brief: Brief, function: str) -> Outcome:
    readouts, notes = _campaign.listed(files, brief, function)
    paths = [_absolute(readout, function) for readout in readouts]
    return _campaign.run(paths, _campaign.names_of(readouts), brief, _on_the_workers, notes)


def _on_the_workers(jobs: list[tuple[Any, ...]]) -> Iterator[Performed]:
    """Each answer comes to the client once, so a task that runs again cannot change a result."""
    task = dask.delayed(_campaign.perform)
    for first in range(0, len(jobs), _JOBS_AT_ONCE):
        yield from dask.compute(*[task(*job) for job in jobs[first : first + _JOBS_AT_ONCE]])


def _absolute(readout: Any, function: str) -> list[str]:
    """A worker has a working folder of its own."""
    if not (paths := _frames.files(readout)):
        raise KindError(f"masccd_cov.dask.{function} takes paths, not a {type(readout).__name__}")
    return [os.path.join(os.getcwd(), path) for path in paths]


def _measure(frame: Any, keywords: Mapping[str, Any]) -> Sums:
    checked = call(keywords, threads=1)
    if isinstance(frame, list | tuple):
        if len({getattr(image, "shape", None) for image in frame}) > 1:
            raise FrameError("the images differ in shape")
        frame = dask.array.stack(frame)
    elif frame.ndim == 2 and checked.split != (1, 1):
        frame = frame[None]
    if frame.ndim != 3 or not all(length > 0 for length in frame.shape):
        raise FrameError(
            f"a frame is (amplifiers, rows, columns), all known and above 0, not {frame.shape}"
        )
    frame, checked = _arranged(frame, checked)
    first_dark_row = call({"rows": keywords.get("dark_rows")}).first_row
    if max(checked.first_row, first_dark_row) >= frame.shape[1]:
        raise FrameError(f"the chosen rows lie outside the frame, which has {frame.shape[1]} rows")
    edges = _row_edges(frame, checked.first_row)
    heights = tuple(end - start for start, end in pairwise(edges))
    # Rows stay whole, as the library looks for the active area's edge in the first chosen ones.
    chunks = frame.rechunk((-1, heights, -1), method="tasks").to_delayed().ravel()
    task = dask.delayed(_measure_chunk)
    parts = [task(chunk, first, checked) for chunk, first in zip(chunks, edges[:-1], strict=True)]
    return _reduce(Sums.join, parts)


def _arranged(frame: Any, checked: Call) -> tuple[Any, Call]:
    """Dask must split and flip before it cuts the rows, so that a chunk holds the same rows of all."""
    _core.check_arrangement(checked.json, frame.shape)
    if not checked.sensor.keys() & {"split", "mirror", "flip"}:
        return frame, checked
    (across, down), (images, rows, columns) = checked.split, frame.shape
    rows, columns, parts = rows // down, columns // across, []
    for number, (image, y, x) in enumerate(product(*map(range, (images, down, across))), start=1):
        part = frame[image, y * rows : (y + 1) * rows, x * columns : (x + 1) * columns]
        flip, mirror = checked.reverses("flip", number), checked.reverses("mirror", number)
        parts.append(part[:: -1 if flip else 1, :: -1 if mirror else 1])
    text = json.dumps(json.loads(checked.json) | {"is_arranged": True})
    return dask.array.stack(parts), replace(checked, json=text)


def _row_edges(frame: Any, first_row: int) -> list[int]:
    """Cuts on the library's grid of blocks, about as far apart as the array's own."""
    images, rows, columns = frame.shape
    height = min(max(frame.chunks[1]), _CHUNK_BYTES // (images * columns * frame.dtype.itemsize))
    height = max(1, height // _core.BLOCK_ROWS) * _core.BLOCK_ROWS
    return sorted({0, *range(first_row % height, rows, height), rows})


def _measure_chunk(chunk: Any, first_row: int, checked: Call) -> Sums:
    return Sums._of(_core.measure_part(_frames.prepare(chunk, checked), checked.json, first_row)[0])


def _reduce(merge: Callable[..., Any], parts: list[Any]) -> Any:
    """The tree is fixed, so the digits do not depend on which worker ends first."""
    task = dask.delayed(merge)
    while len(parts) > 1:
        parts = [task(*parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()
