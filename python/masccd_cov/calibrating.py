"""The passes of a calibration, here or on a cluster."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

from . import _core, _frames
from ._call import CalibrationKeywords, Call, call
from ._doubts import Doubt, left_out, once
from ._frames import Frame
from .calibration import Calibration
from .errors import DataError, DoubtWarning, Error, FrameError, _warn
from .results import Failure

# Calls a function with each tuple of arguments, and merges the results in their order.
Fold: TypeAlias = Callable[[Callable[..., Any], list[tuple[Any, ...]], Callable[..., Any]], Any]
# Why frames are left out, by their places.
_Errors: TypeAlias = dict[int, Error]
_Gathered: TypeAlias = tuple[_core.Evidence, _Errors]


def calibrate(frames: Iterable[Frame], **keywords: Unpack[CalibrationKeywords]) -> Calibration:
    """Finds the geometry, cabling and gains from any frames of one sensor: biases, darks and flats.

    Each frame is as for `estimate`, and is read several times, so an iterator's frames are all
    kept. The keywords are `rows`, `threads`, and those of the sensor and of reading. Settings that
    are given are kept, and checked. What the frames cannot tell is left open, with a warning.
    A frame that fails, or has another number of images than most, is left out with a warning.
    So is one whose gains a clear majority contradicts; `files` says what each was taken for.

    Raises:
        DataError: If no frame can be read.
    """
    checked, listed = call(keywords, CalibrationKeywords), list(_frames.each(frames, "calibrate"))
    return _Calibrating(listed, _names(listed), checked).report()


def _names(frames: Sequence[Frame]) -> list[str]:
    return [_frames.name(frame, number) for number, frame in enumerate(frames, start=1)]


def _in_turn(
    work: Callable[..., Any], jobs: list[tuple[Any, ...]], merge: Callable[..., Any]
) -> Any:
    merged = merge()
    for job in jobs:
        merged = merge(merged, work(*job))
    return merged


class _Calibrating:
    """The frames of a calibration, and what became of them."""

    def __init__(
        self, frames: Sequence[Frame], names: list[str], checked: Call, fold: Fold = _in_turn
    ) -> None:
        self.frames, self.names, self.call, self.fold = frames, names, checked, fold
        self.errors: _Errors = {}
        # The reader's.
        self.doubts: list[Doubt] = []
        self.notes: list[str] = []

    def report(self) -> Calibration:
        """The calibration as a result of its own."""
        found = self._run()
        failed = [left_out(one.file, one.error) for one in found.failures]
        found = found._with_doubts([*once(self.doubts), *failed])
        found._verdict.warn()
        for lacking in found.open:
            _warn(str(lacking), DoubtWarning)
        return replace(found, notes=(*dict.fromkeys(self.notes), *found.notes))

    def prepare(self) -> tuple[Calibration, Call]:
        """The calibration, and the call that measures with it."""
        found = self._run()
        checked = self.call.calibrated(found.settings)
        # A frame's own cards may hold what is open.
        if found.open and not any(_has_sensor(frame, checked) for frame in self.frames):
            reasons = "; ".join(map(str, found.open))
            raise DataError(f"nothing is measured, since {reasons}; or give what is open")
        return found, checked

    def failure(self, at: int) -> Failure | None:
        return Failure(self.names[at], str(self.errors[at])) if at in self.errors else None

    def _run(self) -> Calibration:
        passes = _core.Passes.start(self._survey(), self.call.json, self.names)
        while tasks := passes.tasks():
            jobs = [
                (places, [self.frames[at] for at in places], self.call, task)
                for places, task in tasks
                if self.errors.keys().isdisjoint(places)
            ]
            evidence, errors = self.fold(_measure, jobs, _merge)
            self._leave_out(errors)
            passes.learn(evidence, list(self.errors))
        found = Calibration._of(json.loads(passes.calibration()))
        return replace(found, failures=self._failures())

    def _survey(self) -> str:
        """Reads the headers, and gives what the user has stated of the first frame that is kept.

        The sensor is the stated one or else the commonest, so one stray file cannot oust the rest.
        """
        jobs = [(frame, self.call) for frame in self.frames]
        looks = list(enumerate(self.fold(_look, jobs, _join) if jobs else []))
        self._leave_out({at: look for at, look in looks if isinstance(look, Error)})
        seen = {at: look for at, look in looks if at not in self.errors}
        counts = Counter(look["images"] for look in seen.values())
        first = max(seen, key=lambda at: (seen[at]["is_as_stated"], counts[seen[at]["images"]]))
        for at, look in seen.items():
            if look["images"] == seen[first]["images"]:
                self.doubts += look["doubts"]
                self.notes += look["notes"]
            else:
                self.errors[at] = FrameError(
                    f"it has {look['images']} images and {self.names[first]} has"
                    f" {seen[first]['images']}, so they come from different sensors"
                )
        return json.dumps(seen[first]["stated"])

    def _leave_out(self, errors: _Errors) -> None:
        self.errors |= errors
        if len(self.errors) == len(self.frames):
            causes = "".join(f"\n{one.file}: {one.error}" for one in self._failures()[:5])
            raise DataError(
                f"there is no frame to calibrate with: {len(self.errors)} failed{causes}"
            )

    def _failures(self) -> tuple[Failure, ...]:
        return tuple(filter(None, map(self.failure, sorted(self.errors))))


def _look(frame: Frame, checked: Call) -> list[dict[str, Any] | Error]:
    try:
        found, reading = _core.stated(_frames.prepare(frame, checked), checked.json)
    except Error as error:
        return [error]
    images, amplifiers, stated = json.loads(found)
    look = {"images": images, "is_as_stated": images == amplifiers, "stated": stated}
    return [json.loads(reading) | look]


def _join(*parts: list[Any]) -> list[Any]:
    return [look for part in parts for look in part]


def _measure(places: list[int], frames: list[Frame], checked: Call, task: str) -> _Gathered:
    inputs = []
    try:
        for frame in frames:
            inputs.append(_frames.prepare(frame, checked))
        return _core.Evidence.measure(inputs, checked.json, task), {}
    except Error as error:
        which = min(len(inputs), len(frames) - 1)
        if len(inputs) == len(frames) > 1:
            with suppress(Error):
                which = _core.Evidence.at_fault(inputs, checked.json, task)
        return _core.Evidence(), {places[which]: error}


def _merge(*parts: _Gathered) -> _Gathered:
    evidence = _core.Evidence()
    for more, _ in parts:
        evidence = evidence.merge(more)
    return evidence, {at: error for _, errors in parts for at, error in errors.items()}


def _has_sensor(frame: Frame, checked: Call) -> bool:
    try:
        _core.check_frame(_frames.prepare(frame, checked), checked.json)
    except Error:
        return False
    return True
