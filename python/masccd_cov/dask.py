"""Frames and campaigns on Dask's current scheduler: the active `Client`, if there is one.

Workers reduce pixels to sums, and merge those in a tree. It needs the extra `masccd-cov[dask]`.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, Unpack

try:
    import dask
    import dask.array
except ImportError as error:
    raise ImportError('masccd_cov.dask needs Dask: install "masccd-cov[dask]"') from error

from . import _checks, _core, _frames
from ._call import CalibrationKeywords, Call, Keywords, call
from ._checks import Path
from .calibrating import _Calibrating, _names
from .calibration import Calibration
from .campaign import Combined, _measure_one, _Measured, _Roll, _with_pair
from .errors import FrameError, KindError
from .results import Failure
from .sums import Pool, Sums

__all__ = ["calibrate", "combine"]

_FAN_IN = 8
_CHUNK_BYTES = 64 << 20


def calibrate(
    files: Iterable[Path | Sequence[Path]], **keywords: Unpack[CalibrationKeywords]
) -> Calibration:
    """`masccd_cov.calibrate` with a task for each readout in each pass. The files are as for `combine`."""
    checked = call(keywords, CalibrationKeywords, threads=1)
    return _Calibrating(*_readouts(files, "calibrate"), checked, _fold).report()


def combine(
    files: Iterable[Path | Sequence[Path]], *, calibrate: bool = False, **keywords: Unpack[Keywords]
) -> Combined:
    """`masccd_cov.combine` with a task for each readout, on one thread unless `threads` is given.

    Args:
        files: For each readout, its path or the list of its paths. Every worker must find them
            where this process does. A sensor file is read here alone.
        calibrate: First finds the settings that are not given, on the workers too.
    """
    checked, roll = call(keywords, threads=1), _Roll()
    paths, names = _readouts(files, "combine")
    if _checks.flag("calibrate", calibrate):
        checked = roll.calibrate(_Calibrating(paths, names, checked, _fold))
    task = dask.delayed(_measure_one)
    tasks = [task(paths[at], name, checked, roll.unfit.get(at)) for at, name in enumerate(names)]
    # The pools wait on the workers while the client sees which of them belong together.
    held = dask.persist(*tasks)
    outcomes = dict(enumerate(dask.compute(*[both[1] for both in held])))
    part = dask.delayed(_Part.of)
    while True:
        roll = roll.anew()
        admitted = [at for at, seen in outcomes.items() if roll.admits(seen)]
        parts = [part(at, held[at], outcomes[at]) for at in admitted]
        merged = _reduce(_Part.merge, parts) if parts else _Part()
        if not merged.changed:
            merged = _settle(roll, merged, parts, [paths[at] for at in admitted], checked)
        if not merged.changed:
            return roll.combined(merged.pool)
        # One frame's new outcome may change which of the others belong.
        outcomes |= merged.changed


def _settle(
    roll: _Roll, whole: "_Part", parts: list[Any], paths: list[list[str]], checked: Call
) -> "_Part":
    """Merges the parts of a whole anew, if it has odd frames or darks in pairs."""
    kept, pairs = roll.leave_out_odd_frames(whole.pool), whole.pool._core.dark_pairs()
    if len(kept) == len(parts) and not pairs:
        return whole
    task = dask.delayed(_Part.with_pair)
    paired = {b: task(parts[b], paths[a], paths[b], checked) for a, b in pairs}
    return _reduce(_Part.merge, [paired.get(place, parts[place]) for place in kept])


@dataclass(frozen=True)
class _Part:
    """The pool of some frames, or else those whose outcomes are no longer what the client saw.

    The tasks of a worker that dies run again, and may find their files gone or replaced.
    """

    pool: Pool = field(default_factory=Pool)
    changed: dict[int, _Measured | Failure] = field(default_factory=dict)

    @staticmethod
    def of(at: int, held: tuple[Pool, _Measured | Failure], seen: _Measured) -> "_Part":
        pool, outcome = held
        return _Part(pool) if outcome == seen else _Part(changed={at: outcome})

    def with_pair(self, first: list[str], second: list[str], checked: Call) -> "_Part":
        pool = _with_pair(self.pool, _frames.in_files(first), _frames.in_files(second), checked)
        return replace(self, pool=pool)

    def merge(self, *others: "_Part") -> "_Part":
        if changed := {at: new for part in (self, *others) for at, new in part.changed.items()}:
            return _Part(changed=changed)
        return _Part(self.pool.merge(*(other.pool for other in others)))


def _readouts(files: Iterable[Any], function: str) -> tuple[list[list[str]], list[str]]:
    """The paths of each readout, and their names."""
    listed = list(_frames.each(files, function))
    return [_absolute(readout, function) for readout in listed], _names(listed)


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


def _fold(work: Callable[..., Any], jobs: list[tuple[Any, ...]], merge: Callable[..., Any]) -> Any:
    task = dask.delayed(work)
    return _reduce(merge, [task(*job) for job in jobs])


def _reduce(merge: Callable[..., Any], parts: list[Any]) -> Any:
    """The tree is fixed, so the digits do not depend on which worker ends first."""
    task = dask.delayed(merge)
    while len(parts) > 1:
        parts = [task(*parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()
