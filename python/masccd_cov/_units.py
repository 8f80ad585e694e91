"""The units of a table's columns, as astropy spells them."""

import re

_ELECTRONS = "electron"
_PER_PIXEL = "electron / pix"
_SQUARED = "electron2"
_GAIN = "adu / electron"

_BY_NAME = {
    name: unit
    for unit, names in {
        _PER_PIXEL: "spurious_charge gain_error dark_current mean_charge parallel_charge precision"
        " paper_precision overscan across row_start",
        _ELECTRONS: "first_stage_charge stage_charge full_well full_well_at_least read_noise level"
        " charge cut_charge noise noise_read noise_independent noise_shared noise_spurious_charge"
        " noise_total read independent shared total",
        _SQUARED: "covariance variance charge_phase noise_phase corrected",
        _GAIN: "gain third_cumulant photon_transfer",
        "electron / (d pix)": "dark_rate",
        "pix": "spacing prescan active_columns offset",
        "1 / pix": "frequency",
        "s": "seconds",
    }.items()
    for name in names.split()
}
# Where a class gives a name another meaning.
_BY_CLASS = {
    ("NoiseBudget", "spurious_charge"): _ELECTRONS,
    ("FrameUse", "level"): "adu",
    ("FrameUse", "noise"): "adu",
    # Its unit is in another column.
    ("Sensor", "gain"): None,
}


def unit_of(result: object, column: str) -> str | None:
    """An error has the unit of its figure, and `gain_3` that of `gain`."""
    name = column if column in _BY_NAME else re.sub(r"(_\d+)?(_error)?$", "", column)
    return _BY_CLASS.get((type(result).__name__, name), _BY_NAME.get(name))
