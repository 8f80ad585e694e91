"""A sensor's datasheet for each setting, and the choice between them."""

import json
from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, field, fields, replace
from typing import Any, Self, Unpack

from . import _campaign, _core
from ._call import DatasheetKeywords, Keys
from ._campaign import Brief, Outcome
from ._display import _Printed, after_cards
from ._doubts import Verdict, left_out
from ._frames import Frames
from .calibration import Calibration, Open
from .errors import _warn
from .report import _UNKNOWN_RUN, Scan, _Reported, _Run
from .results import Failure, Measurement, _flat, _flat_setting, _typed
from .stacking import NoiseBudget, _flat_noise


@dataclass(frozen=True)
class FlatPoint:
    """What one flat alone tells of the transfer, at the `level` of its last active column in e⁻.

    A `remark` says why it is left out.
    """

    name: str
    level: float
    serial_cti: Measurement | None
    stage_loss: tuple[Measurement | None, ...]
    remark: str | None


@dataclass(frozen=True)
class DarkPoint:
    """The e⁻ in an active pixel: of one dark by its level, or of two by their shot noise."""

    names: tuple[str, ...]
    seconds: float
    charge: Measurement
    is_used: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class Datasheet(_Printed, _Reported):
    """A sensor's figures under one setting. One that the frames cannot tell is `None`.

    It prints as text, and a notebook shows its report. Every error includes that of the gains.

    Attributes:
        setting: The cards that its frames share. Empty unless they were grouped.
        files, dates: Its readouts, and the earliest and the latest of their dates.
        calibration: The sensor's geometry, with this setting's gains.
        spurious_charge, gain_error: As in an `Estimate`.
        full_well: The e⁻ at which a pixel stops taking charge.
        full_well_at_least: The highest level that was seen to be sound, in e⁻.
        serial_cti: The share of a packet that is left behind in one transfer before stage 1.
        stage_loss: The share that is left behind from stage 1 to 2, and so on for each gap.
        dark_rate: In e⁻ per active pixel per day, without tracks and hot pixels.
        parallel_charge: The e⁻ in an active pixel at no exposure, without the serial register's.
        noise, noise_error: The stacked image's budget, and the standard error of its total.
        flats, darks: The points that the transfer and the dark figures rest on.
        open: The figures that the frames cannot tell, with the frames that would.
        warnings, doubts, sound, notes: As in a `Calibration`.
        passes, reasons: Whether it keeps every limit, and why not.
        best: Whether it has the least noise of the settings that pass.
        failures: The frames that could not be read.
    """

    setting: dict[str, float | str] = field(hash=False)
    files: tuple[str, ...]
    dates: tuple[str, str] | None
    calibration: Calibration
    spurious_charge: Measurement | None
    gain_error: float | None
    full_well: Measurement | None
    full_well_at_least: float | None
    serial_cti: Measurement | None
    stage_loss: tuple[Measurement | None, ...]
    dark_rate: Measurement | None
    parallel_charge: Measurement | None
    noise: NoiseBudget | None
    noise_error: float | None
    flats: tuple[FlatPoint, ...]
    darks: tuple[DarkPoint, ...]
    open: tuple[Open, ...]
    warnings: tuple[str, ...]
    doubts: tuple[dict[str, Any], ...] = field(hash=False)
    sound: bool
    notes: tuple[str, ...]
    passes: bool
    reasons: tuple[str, ...]
    best: bool
    failures: tuple[Failure, ...]
    _run: InitVar[_Run] = _UNKNOWN_RUN

    def __post_init__(self, _run: _Run) -> None:
        # It is kept beside the fields, which are those of the JSON.
        vars(self).update(_run=_run)

    def _for_report(self) -> dict[str, Any]:
        doubts, notes = self._without_failures(self.doubts), self.notes[len(self._run.notes) :]
        return asdict(self) | {"doubts": doubts, "notes": notes}

    @classmethod
    def _of(cls, found: dict[str, Any], failures: tuple[Failure, ...], run: _Run) -> Self:
        def each(kind: Any, name: str) -> tuple[Any, ...]:
            return tuple(kind(**{key: _typed(key, one[key]) for key in one}) for one in found[name])

        failed = [left_out(one.file, one.error) for one in failures]
        verdict = Verdict.of([*found["doubts"], *failed])
        own: dict[str, Any] = {
            "calibration": Calibration._of(found["calibration"]),
            "noise": found["noise"] and NoiseBudget(**found["noise"]),
            "flats": each(FlatPoint, "flats"),
            "darks": each(DarkPoint, "darks"),
            "open": each(Open, "open"),
            "warnings": verdict.warnings,
            "doubts": verdict.doubts,
            "sound": verdict.sound,
            "failures": failures,
        }
        plain = {one.name for one in fields(cls)} - own.keys()
        return cls(**{name: _typed(name, found[name]) for name in plain} | own, _run=run)

    def __str__(self) -> str:
        return _core.describe("Datasheet", json.dumps(asdict(self)))

    def __repr__(self) -> str:
        outcome = "best" if self.best else "passes" if self.passes else "fails"
        name = f"Datasheet{after_cards(self.setting) or ' of all frames'}"
        return f"<{name}: {outcome}, {len(self.warnings)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`, with a last column for each card of the setting."""
        row: dict[str, Any] = {"passes": self.passes, "best": self.best, "sound": self.sound}
        row["frames"] = len(self.files)
        for name in ("spurious_charge", "full_well", "serial_cti", "dark_rate", "parallel_charge"):
            row |= _flat(name, getattr(self, name))
        row |= {"gain_error": self.gain_error, "full_well_at_least": self.full_well_at_least}
        row |= _flat_noise(self.noise, self.noise_error)
        row |= {"reasons": "\n".join(self.reasons), "warnings": "\n".join(self.warnings)}
        for gap, loss in enumerate(self.stage_loss, start=1):
            row |= _flat(f"stage_loss_{gap}", loss)
        for image, gain in enumerate(self.calibration.gain or (), start=1):
            row |= _flat(f"gain_{image}", gain)
        return _flat_setting(row, self.setting)


def characterize(
    frames: Frames, *, group_by: Keys | None = None, **keywords: Unpack[DatasheetKeywords]
) -> Scan[Datasheet]:
    """A datasheet for each setting, from its biases, darks and flats, with nothing else given.

    A frame that cannot be read is left out with a warning, and so is one that does not belong.

    Args:
        frames, where, group_by, files_per_readout: As for `combine`. Without `group_by` there is
            one datasheet.
        min, max: Limits on figures, as in `min={"full_well": 3e4}, max={"serial_cti": 1e-5}`. A
            figure that is open or suspect does not pass, but a lower bound on the full well counts.
        exposure_keyword: The card with the seconds of exposure, in place of EXPTIME or EXPOSURE.
            An array has no cards, and so gives no dark figures.
        rows, overscan_columns, sensor, ...: As for `estimate`. A `Calibration` gives all but its
            gains, since each setting has its own.

    Raises:
        DataError: If no frame can be read.
    """
    brief = _brief(keywords, group_by)
    return _datasheets(frames, brief, _campaign.run_here(frames, brief, "characterize"))


def _brief(keywords: Mapping[str, Any], group_by: Keys | None, threads: int | None = None) -> Brief:
    if isinstance(found := keywords.get("sensor"), Calibration):
        keywords = {**keywords, "sensor": replace(found.settings, gain=None)}
    return Brief.of("characterize", keywords, DatasheetKeywords, group_by=group_by, threads=threads)


def _datasheets(frames: Any, brief: Brief, outcome: Outcome) -> Scan[Datasheet]:
    outcome.require_results("characterize")
    run, sheets = brief.run_on(frames, outcome), []
    for found, group in zip(outcome.results, outcome.groups, strict=True):
        found["notes"][:0] = outcome.notes
        sheets.append(Datasheet._of(found, outcome.failures(group), run))
        Verdict(sheets[-1].doubts, sheets[-1].warnings).warn()
        for lacking in sheets[-1].calibration.open:
            _warn(str(lacking), "open")
    return Scan(sheets)
