"""One result from many frames."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Unpack

from . import _checks, _core, _frames
from ._call import Call, Keywords, call
from ._doubts import Doubt, Verdict, left_out, once
from ._frames import Frame
from .calibrating import _Calibrating, _names
from .calibration import Calibration
from .errors import DataError, Error
from .results import Estimate, Failure, Measurement, Register, _flat, _flat_register, _typed
from .sums import Pool


@dataclass(frozen=True)
class Member:
    """One frame's own result. A frame in memory has `frame N` as its `file`, from 1."""

    file: str
    spurious_charge: Measurement
    dark_current: Measurement | None
    warnings: tuple[str, ...]
    register: Register | None = None
    doubts: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    sound: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sound", Verdict(self.doubts, self.warnings).sound)

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`."""
        return {
            "file": self.file,
            **_flat("spurious_charge", self.spurious_charge),
            **_flat("dark_current", self.dark_current),
            "warnings": "\n".join(self.warnings),
            **_flat_register(self.register),
            "sound": self.sound,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Combined(Estimate):
    """The estimate from many frames.

    Attributes:
        each_frame: The frames that are in it, in the order given.
        failures: Those that could not be measured, or not combined with the first.
        pool: Their sums, to be saved or merged with others.
    """

    each_frame: tuple[Member, ...]
    failures: tuple[Failure, ...]
    pool: Pool = field(compare=False)

    @property
    def files(self) -> tuple[str, ...]:
        """The first file of each frame that is in it."""
        return tuple(member.file for member in self.each_frame)


def combine(
    frames: Iterable[Frame], *, calibrate: bool = False, **keywords: Unpack[Keywords]
) -> Combined:
    """Pools frames into one estimate, one after another, and tests whether they agree.

    Each frame and the keywords are as for `estimate`. A frame that fails, or whose sensor is not
    the first one's, is left out with a warning. So is one that disagrees with a clear majority,
    though it is no failure. One that repeats another is counted once.

    The dark current of frames of one exposure comes from the differences of neighbours. An
    iterator's last frame is kept for that, so it must not use one array for all.

    With `calibrate`, the settings that are not given are first found from all the frames, as by
    the function `calibrate`. The combined error then includes the gains'; those of `each_frame` do not.

    Raises:
        DataError: If no frame gives a result, or the calibration leaves a setting open.
    """
    checked, roll, frames = call(keywords), _Roll(), _frames.each(frames)
    if _checks.flag("calibrate", calibrate):
        frames = list(frames)
        checked = roll.calibrate(_Calibrating(frames, _names(frames), checked))
    pool = empty = Pool(gains_may_differ=checked.gains_from_headers)
    # An iterator gives each frame once, so its sums are kept until the odd ones are known.
    alone: list[Pool] = []
    differences = _Differences(checked)
    for at, frame in enumerate(frames):
        own, outcome = _measure_one(frame, _frames.name(frame, at + 1), checked, roll.unfit.get(at))
        if roll.admits(outcome):
            pool = pool.merge(own)
            differences.offer(len(alone), frame, own)
            alone.append(own)
    kept = roll.leave_out_odd_frames(pool)
    for _, second in pool._core.dark_pairs():
        alone[second] = differences.with_pair[second]
    return roll.combined(empty.merge(*(alone[place] for place in kept)))


class _Differences:
    """Takes the difference of each two neighbours that make a pair, while both are at hand."""

    def __init__(self, checked: Call) -> None:
        self.checked = checked
        self.waiting: tuple[_frames.Input, Pool] | None = None
        # By the place of a pair's second frame: that frame's pool, with the pair.
        self.with_pair: dict[int, Pool] = {}

    def offer(self, place: int, frame: Frame, own: Pool) -> None:
        if not self.checked.wants_dark_current:
            return
        paths = _frames.files(frame)
        pixels = _frames.in_files(paths) if paths else _frames.prepare(frame, self.checked)
        if self.waiting and self.waiting[1].merge(own)._core.dark_pairs():
            self.with_pair[place] = _with_pair(own, self.waiting[0], pixels, self.checked)
            self.waiting = None
        else:
            self.waiting = pixels, own


def _with_pair(pool: Pool, first: _frames.Input, second: _frames.Input, checked: Call) -> Pool:
    """Two frames that give no difference add nothing, and the result's `dark_pairs` shows that."""
    try:
        return Pool._of(_core.add_pair(pool._core, first, second, checked.json))
    except Error:
        return pool


@dataclass(frozen=True)
class _OtherGains(Failure):
    """A frame that the calibration has left out, and names in its own doubts."""


@dataclass(frozen=True)
class _Measured:
    member: Member
    # Without the gains, which may differ if headers hold them, and cannot otherwise.
    sensor: dict[str, Any]
    # The reader's alone: what one frame's pixels lack, the pool's may have.
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]


def _measure_one(
    frame: Frame, name: str, checked: Call, unfit: Failure | None = None
) -> tuple[Pool, _Measured | Failure]:
    empty = Pool(gains_may_differ=checked.gains_from_headers)
    if unfit:
        return empty, unfit
    try:
        sums, text = _core.measure(_frames.prepare(frame, checked), checked.json)
        reading = json.loads(text)
        pool, alone = empty._core.add(sums, name, json.dumps(reading["doubts"]))
    except Error as error:
        return empty, Failure(name, str(error))
    found = json.loads(alone)
    own = {key: _typed(key, found[key]) for key in ("spurious_charge", "dark_current", "register")}
    verdict = Verdict.of(found["diagnostics"]["doubts"] + reading["doubts"])
    member = Member(name, warnings=verdict.warnings, doubts=verdict.doubts, **own)
    sensor = reading["sensor"] | {"gain": None}
    remarks = tuple(reading["doubts"]), tuple(reading["notes"])
    return Pool._of(pool), _Measured(member, sensor, *remarks)


class _Roll:
    """Decides, in the order given, which frames are pooled."""

    def __init__(self) -> None:
        self.kept: list[_Measured] = []
        self.repeats = _core.Repeats.empty()
        self.failures: list[Failure] = []
        # Of the frames that are not kept.
        self.doubts: list[Doubt] = []
        self.notes: list[str] = []
        self.calibration: Calibration | None = None
        # The frames that the calibration has left out, by their places.
        self.unfit: dict[int, Failure | None] = {}

    def calibrate(self, frames: _Calibrating) -> Call:
        """Runs the calibration, and gives the call that measures with it."""
        self.calibration, checked = frames.prepare()
        self.unfit = {at: frames.failure(at) for at in frames.errors}
        for one in self.calibration.files:
            if one.has_other_gains:
                self.unfit[one.index] = _OtherGains(one.name, one.remark or "")
        return checked

    def anew(self) -> "_Roll":
        """A roll with this calibration, which has seen no frame yet."""
        roll = _Roll()
        roll.calibration, roll.unfit = self.calibration, self.unfit
        return roll

    def admits(self, outcome: _Measured | Failure) -> bool:
        if isinstance(outcome, _OtherGains):
            return False
        if isinstance(outcome, Failure):
            self.failures.append(outcome)
            self.doubts.append(left_out(outcome.file, outcome.error))
            return False
        member, first = outcome.member, self.kept[0] if self.kept else outcome
        charge = json.dumps(vars(member.spurious_charge))
        if repeated := json.loads(self.repeats.doubt(member.file, charge)):
            self.doubts.append(repeated)
            return False
        if outcome.sensor != first.sensor:
            differences = ", and ".join(
                f"{name} ({value} and {outcome.sensor[name]})"
                for name, value in first.sensor.items()
                if value != outcome.sensor[name]
            )
            reason = f"it cannot be combined with {first.member.file}: their sensors differ"
            reason += f" in {differences}"
            return self.admits(Failure(member.file, reason))
        self.kept.append(outcome)
        self.repeats.add(member.file, charge)
        self.notes += outcome.notes
        return True

    def leave_out_odd_frames(self, admitted: Pool) -> list[int]:
        """Names those that the pool of all admitted frames finds. Gives the places of the rest."""
        odd = {one["place"]: one["doubt"] for one in json.loads(admitted._core.odd_frames())}
        places = [place for place in range(len(self.kept)) if place not in odd]
        self.kept = [self.kept[place] for place in places]
        self.doubts += odd.values()
        return places

    def combined(self, pool: Pool) -> Combined:
        if not self.kept:
            causes = "".join(f"\n{warning}" for warning in Verdict.of(self.doubts[:5]).warnings)
            raise DataError(f"there is no frame to combine: {len(self.failures)} failed{causes}")
        found = json.loads(pool._core.estimate())
        found["notes"] = [*dict.fromkeys(self.notes), *found["notes"]]
        combined = Combined._of(
            found,
            once([*self.doubts, *(doubt for one in self.kept for doubt in one.doubts)]),
            each_frame=tuple(one.member for one in self.kept),
            failures=tuple(self.failures),
            pool=pool,
        )
        if self.calibration:
            combined = self.calibration._finish(combined)
        combined._verdict.warn()
        return combined
