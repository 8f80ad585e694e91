"""A table as astropy can write it in every format. Only astropy's own call imports this."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.units import CompositeUnit, Unit  # type: ignore[import-untyped]
from numpy.typing import NDArray

# FITS holds only ASCII. These are the other letters of the library's own words.
_IN_ASCII = str.maketrans(
    {"⁻": "-", "−": "-", "–": "-", "±": "+/-", "×": "x", "²": "2", "σ": "sigma", "χ": "chi"}
    | {"≥": ">=", "≤": "<=", "…": "...", "\n": " | "}
)


class _KeptUnit(CompositeUnit):
    """The FITS standard has no electron, and astropy would leave such a unit out of the file."""

    def to_string(self, format: Any = "generic", **keywords: Any) -> str:
        return str(super().to_string("generic" if format == "fits" else format, **keywords))


def table_of(
    cls: Any, columns: Mapping[str, NDArray[Any]], units: Mapping[str, str], **keywords: Any
) -> Any:
    kept = {
        name: _KeptUnit(1, [Unit(unit)], [1]) for name, unit in units.items() if name in columns
    }
    written = {_ascii(name): _for_fits(column) for name, column in columns.items()}
    return cls(written, units=kept, **keywords)


def _for_fits(column: NDArray[Any]) -> NDArray[Any]:
    is_text = column.dtype.kind == "U"
    return np.array([_ascii(text) for text in column], dtype=np.str_) if is_text else column


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text.translate(_IN_ASCII))
