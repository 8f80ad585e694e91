"""The sensor and its file."""

import json
from dataclasses import dataclass, fields
from typing import Any, Self

from . import _checks, _core
from ._checks import GainUnit, Hdus, Numbers, Path, Selection, Split, Wholes


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensor:
    """A MAS-CCD as it is cabled and calibrated: what a sensor file holds.

    Anything may be missing until a frame is measured, when keywords and headers complete it.
    Lists are kept as tuples. `dataclasses.replace` makes a changed copy.

    Attributes:
        amplifiers: The images that a readout must have.
        spacing: The pixels between two stages.
        prescan: The columns that stage 1 records before the active area; 0 unless given.
        active_columns: The columns of the active area.
        gain: In the `gain_unit`: one for all, or one for each image in file order.
        stages: The stage, from 1, of each image in file order; file order unless given.
        exclude: The images to leave out, from 1 in file order.
        saturation: The magnitude, in ADU, from which a pixel is left out.
        gain_keyword: The FITS keyword that holds each image's gain; likewise the other four.
        gain_unit: `"adu-per-electron"` unless given, or `"electrons-per-adu"`.
        hdus: The HDUs of each file that are amplifiers, in this order: numbers from 0, or EXTNAMEs.
        split: The amplifiers across and down each stored image: `"4x1"` or `(4, 1)`.
        mirror, flip: The images whose columns, or rows, are stored against the readout order:
            `"all"`, or numbers from 1, after splitting.
        invert: Likewise, the images whose pixels fall as the charge grows.
        continuous: Whether the register is not flushed between rows. Estimates, plans, stacks and
            simulations then take the rows as one stream, and an estimate checks that on the frame.
    """

    amplifiers: int | None = None
    spacing: int | None = None
    prescan: int | None = None
    active_columns: int | None = None
    gain: Numbers | None = None
    stages: Wholes | None = None
    exclude: Wholes | None = None
    saturation: float | None = None
    spacing_keyword: str | None = None
    prescan_keyword: str | None = None
    active_columns_keyword: str | None = None
    gain_keyword: str | None = None
    saturation_keyword: str | None = None
    gain_unit: GainUnit | None = None
    hdus: Hdus | None = None
    split: Split | None = None
    mirror: Selection | None = None
    flip: Selection | None = None
    invert: Selection | None = None
    continuous: bool | None = None

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            check = _checks.text if name.endswith("_keyword") else _CHECKS.get(name, _checks.whole)
            object.__setattr__(self, name, check(name, value))
        _core.check_sensor(json.dumps(self.to_dict()))

    def __repr__(self) -> str:
        return f"Sensor({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"

    @classmethod
    def paper(cls) -> Self:
        """The paper's device: 16 stages 15 pixels apart, 512 active columns, 50 ADU/e⁻."""
        return cls(**json.loads(_core.preset(False)))

    @classmethod
    def laboratory(cls) -> Self:
        """The paper's device with the 27 pixels of prescan that the real one has."""
        return cls(**json.loads(_core.preset(True)))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Reads a sensor file, as the program's `--sensor` does."""
        return cls(**json.loads(_core.read_sensor(_checks.path("sensor", path))))

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Writes a sensor file, whole or not at all."""
        overwrite = _checks.flag("overwrite", overwrite)
        _core.write_sensor(_checks.path("path", path), json.dumps(self.to_dict()), overwrite)

    def to_dict(self) -> dict[str, Any]:
        """The settings that it has."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


_CHECKS: dict[str, Any] = {
    "gain": _checks.several(_checks.number),
    "stages": _checks.several(_checks.whole),
    "exclude": _checks.several(_checks.whole),
    "saturation": _checks.number,
    "gain_unit": _checks.gain_unit,
    "hdus": _checks.hdus,
    "split": _checks.split,
    "mirror": _checks.selection,
    "flip": _checks.selection,
    "invert": _checks.selection,
    "continuous": _checks.flag,
}
