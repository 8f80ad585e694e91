"""One image from all amplifiers, and what its noise is made of."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from . import _checks, _core, _frames
from ._call import StackKeywords, call, printable
from ._checks import Path
from ._display import _Printed
from ._doubts import Verdict
from ._frames import Frame
from .calibrating import _of_one_frame
from .calibration import Calibration
from .results import Measurement, _flat


@dataclass(frozen=True, kw_only=True)
class NoiseBudget(_Printed):
    """The noise of a faint active pixel of the stacked image, in e⁻ rms.

    Attributes:
        read: The read noise that is left.
        independent: What the amplifiers' own noise alone would give.
        shared: The rest of the read noise, in quadrature: shared noise and the rows' offsets.
        spurious_charge: The shot noise of the spurious charge.
        total: The read noise and that shot noise together.
        transfers: The square of that shot noise for a spurious charge of 1.
    """

    read: float
    independent: float
    shared: float
    spurious_charge: float
    total: float
    transfers: float

    def __str__(self) -> str:
        return _core.describe("NoiseBudget", json.dumps(asdict(self)))


def _flat_noise(noise: NoiseBudget | None, error: float | None) -> dict[str, float | None]:
    parts = ("read", "independent", "shared", "spurious_charge")
    columns = {"noise": noise.total if noise else None, "noise_error": error}
    return columns | {f"noise_{part}": getattr(noise, part, None) for part in parts}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stacked(_Printed):
    """A stacked readout. The other attributes are the fields of the program's JSON.

    Attributes:
        image: In e⁻ above the overscan. Column n holds the packet that stage 1 records in
            column n. A packet with no valid reading is NaN, and `blank` counts those.
        uncertainty: Each pixel's read noise and the error of its row's offset, in e⁻ rms. The
            shot noise of the pixel's own charge is not in it.
        mask: True for the pixels not to use, which `masked` counts: those that are NaN, such as
            saturated ones, and rows whose offset is not known.
        calibration: The one that `calibrate=True` made or `sensor=` gave, or `None`.
    """

    image: NDArray[np.float32]
    uncertainty: NDArray[np.float32]
    noise: NoiseBudget
    spurious_charge: Measurement
    blank: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    file: str | None
    sources: dict[str, Any]
    mask: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((0, 0), np.bool_))
    masked: int = 0
    doubts: tuple[dict[str, Any], ...] = ()
    calibration: Calibration | None = None
    sound: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sound", Verdict(self.doubts, self.warnings).sound)

    def __str__(self) -> str:
        names = ("noise", "spurious_charge", "blank", "masked", "warnings", "doubts", "notes")
        report = {name: getattr(self, name) for name in names}
        return _core.describe("StackReport", json.dumps(report, default=asdict))

    def __repr__(self) -> str:
        size, noise = "{} × {}".format(*self.image.shape), self.noise.total
        return f"<Stacked {size} pixels: {noise:.3f} e⁻ rms, {len(self.warnings)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """Its figures as one flat row for `pandas.DataFrame`."""
        return {
            "file": self.file,
            **_flat("spurious_charge", self.spurious_charge),
            **_flat_noise(self.noise, None),
            "masked": self.masked,
            "warnings": "\n".join(self.warnings),
            "sound": self.sound,
        }


def stack(
    frame: Frame,
    out: Path | None = None,
    *,
    overwrite: bool = False,
    calibrate: bool = False,
    **keywords: Unpack[StackKeywords],
) -> Stacked:
    """Combines the amplifiers of one readout into one aligned image in electrons.

    The frame, the sensor, `calibrate` and `overscan_columns` are given as for `estimate`, without
    Dask.

    Args:
        out: A FITS file to write as the program does, whole or not at all, which astropy's
            `CCDData.read` takes. It keeps the readout's cards only if that is given by its path.
        overwrite: Replaces that file if it exists, but never an input.
    """
    path = _checks.optional(_checks.path, "out", out)
    overwrite, checked = _checks.flag("overwrite", overwrite), call(keywords, StackKeywords)
    if path is not None:
        _frames.refuse_input(
            path, filter(None, [*_frames.files_behind(frame), checked.sensor_file])
        )
    if _checks.flag("calibrate", calibrate):
        checked = _of_one_frame(frame, keywords, StackKeywords)
    prepared, found = _frames.prepare(frame, checked), checked.calibration
    gains = found._json() if found else None
    (planes, text), read = _core.stack(prepared, checked.json, gains, path, overwrite)
    image, uncertainty, mask = planes
    report, reading = json.loads(text), json.loads(read)
    verdict = Verdict.of([*report["doubts"], *reading["doubts"], *(found.doubts if found else ())])
    verdict.warn()
    return Stacked(
        image=image,
        uncertainty=uncertainty,
        mask=mask,
        noise=NoiseBudget(**report["noise"]),
        spurious_charge=Measurement(**report["spurious_charge"]),
        blank=report["blank"],
        masked=report["masked"],
        warnings=verdict.warnings,
        doubts=verdict.doubts,
        notes=(*reading["notes"], *report["notes"]),
        file=printable(prepared[0][0]) if prepared[0] else None,
        sources=reading["sources"],
        calibration=found,
    )
