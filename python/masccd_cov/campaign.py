"""One result from many frames, or one for each setting."""

import json
from dataclasses import InitVar, dataclass, field, replace
from typing import Any, Unpack, overload

from . import _campaign
from ._call import CampaignKeywords, Keys
from ._campaign import Brief, Outcome
from ._doubts import Verdict, left_out
from ._frames import Frames
from .calibration import Calibration
from .report import _UNKNOWN_RUN, Scan, _Reported, _Run
from .results import (
    Estimate,
    Failure,
    Measurement,
    Register,
    _flat,
    _flat_register,
    _flat_setting,
    _typed,
)
from .stacking import NoiseBudget, _flat_noise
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

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"<{self.file}: {self.spurious_charge}, {len(self.warnings)} warnings>")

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


@dataclass(frozen=True)
class _Reading:
    """How a group's files were read."""

    sources: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()


_UNKNOWN_READING = _Reading()


@dataclass(frozen=True, kw_only=True, repr=False)
class Combined(Estimate, _Reported):
    """The estimate from many frames. A notebook shows its report.

    Attributes:
        each_frame: The frames that are in it, in the order given.
        failures: Those that could not be measured, or not combined with the first.
        pool: Their sums, to be saved or merged with others.
        setting: The cards that its frames share. Empty unless they were grouped.
        noise, noise_error: For a group, the budget of the stacked image and its total's error.
    """

    each_frame: tuple[Member, ...]
    failures: tuple[Failure, ...]
    pool: Pool = field(compare=False)
    setting: dict[str, float | str] = field(default_factory=dict, hash=False)
    noise: NoiseBudget | None = None
    noise_error: float | None = None
    _run: InitVar[_Run] = _UNKNOWN_RUN
    _reading: InitVar[_Reading] = _UNKNOWN_READING

    def __post_init__(self, _run: _Run, _reading: _Reading) -> None:  # type: ignore[override]
        # They are kept beside the fields, which are those of the JSON.
        vars(self).update(_run=_run, _reading=_reading)
        super().__post_init__()

    def _for_report(self) -> dict[str, Any]:
        reading: _Reading = vars(self)["_reading"]
        estimate = json.loads(self._json(Estimate))
        estimate["notes"] = self.notes[len(self._run.notes) + len(reading.notes) :]
        estimate["diagnostics"]["doubts"] = self._without_failures(self.diagnostics.doubts)
        names = ("setting", "calibration", "noise", "noise_error", "each_frame")
        return (
            {name: getattr(self, name) for name in names} | vars(reading) | {"estimate": estimate}
        )

    @property
    def files(self) -> tuple[str, ...]:
        """The first file of each frame that is in it."""
        return tuple(member.file for member in self.each_frame)

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`. A group's ends with its noise and its cards."""
        noise = _flat_noise(self.noise, self.noise_error) if self.setting else {}
        return _flat_setting(super().to_dict() | noise, self.setting)


@overload
def combine(
    frames: Frames,
    *,
    calibrate: bool = False,
    group_by: None = None,
    **keywords: Unpack[CampaignKeywords],
) -> Combined: ...
@overload
def combine(
    frames: Frames, *, calibrate: bool = False, group_by: Keys, **keywords: Unpack[CampaignKeywords]
) -> Scan[Combined]: ...
def combine(
    frames: Frames,
    *,
    calibrate: bool = False,
    group_by: Keys | None = None,
    **keywords: Unpack[CampaignKeywords],
) -> Combined | Scan[Combined]:
    """Pools frames into one estimate, one after another, and tests whether they agree.

    A frame that fails, or whose sensor is not the first one's, is left out with a warning. So is one
    that disagrees with a clear majority, though it is no failure. One that repeats another is counted
    once. The dark current of frames of one exposure comes from the differences of neighbours. An
    iterator's last frame is kept for that, so it must not use one array for all.

    Args:
        frames: A folder, or frames as for `estimate`. A list may hold folders too.
        calibrate: First finds the settings that are not given, as the function `calibrate` does. The
            combined error then includes the gains'; those of `each_frame` do not.
        group_by: A header card, or a list of them. The result is then a `Scan`, with one estimate
            for each combination of their values.
        where: Takes only frames with such cards, as in `{"IMAGETYP": ["BIAS", "DARK"], "VH": 2}`.
        files_per_readout: Takes so many paths in a row as one readout.
        sensor, rows, ...: As for `estimate`.

    Raises:
        DataError: If no frame gives a result, or the calibration leaves a setting open.
    """
    brief = Brief.of("combine", keywords, CampaignKeywords, group_by=group_by, calibrate=calibrate)
    return _combined(frames, brief, _campaign.run_here(frames, brief, "combine"), group_by)


def _combined(
    frames: Any, brief: Brief, outcome: Outcome, group_by: Keys | None
) -> Combined | Scan[Combined]:
    outcome.require_results("combine")
    run, results = brief.run_on(frames, outcome), []
    for found, pool in zip(outcome.results, outcome.pools, strict=True):
        result = _of_group(found, pool, outcome, run)
        result._verdict.warn()
        results.append(brief.call.calibration._finish(result) if brief.call.calibration else result)
    return results[0] if group_by is None else Scan(results)


def _of_group(found: dict[str, Any], pool: Pool, outcome: Outcome, run: _Run) -> Combined:
    group = outcome.groups[found["group"]]
    estimate, failures = found["estimate"], outcome.failures(group)
    estimate["notes"][:0] = [*outcome.notes, *found["notes"]]
    calibration = group["calibration"] and Calibration._of(group["calibration"])
    estimate["diagnostics"]["doubts"][:0] = [left_out(one.file, one.error) for one in failures]
    return Combined._of(
        estimate,
        each_frame=tuple(map(_member, found["each_frame"])),
        failures=failures,
        pool=pool,
        calibration=calibration and replace(calibration, failures=failures),
        setting=group["setting"],
        noise=found["noise"] and NoiseBudget(**found["noise"]),
        noise_error=found["noise_error"],
        _run=run,
        _reading=_Reading(tuple(found["sources"]), tuple(found["notes"])),
    )


def _member(found: dict[str, Any]) -> Member:
    verdict = Verdict.of(found.pop("doubts"))
    own = {name: _typed(name, value) for name, value in found.items()}
    return Member(warnings=verdict.warnings, doubts=verdict.doubts, **own)
