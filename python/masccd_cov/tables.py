"""Results as one table, for pandas and astropy."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _campaign, _core
from ._call import Keys
from ._units import unit_of
from .calibration import Calibration
from .errors import KindError
from .results import LagScan, Measurement, _flat

_Row = dict[str, Any]


class Table(dict[str, NDArray[Any]]):
    """Columns by their names. `pandas.DataFrame(table)` and `astropy.table.Table(table)` take it.

    astropy also gets the `units`, and texts in ASCII, so that it can write FITS.

    Attributes:
        units: Those of the columns that have one, as astropy spells them. Spurious charge is per
            transfer too.
    """

    units: dict[str, str]

    def __repr__(self) -> str:
        rows = len(next(iter(self.values()), ()))
        return f"<Table of {rows} rows: {', '.join(self)}>"

    def __astropy_table__(self, cls: Any, copy: bool, **keywords: Any) -> Any:
        from ._astropy import table_of

        return table_of(cls, self, self.units, copy=copy, **keywords)


def table(results: Iterable[Any], cards: Keys | None = None) -> Table:
    """A row for each result, with a column for each figure and for its `_error`.

    A number that a result lacks is NaN, and a text that it lacks is empty. The cards that results
    were grouped by come last.

    Args:
        results: Any of this package's, or their parts, such as `each_frame` or `pairs`. A lag scan
            gives a row for each offset.
        cards: More header cards to add, which are read from the results' files now. A result of
            several frames has a card only if all agree on it, and one of an array has none.
    """
    if is_dataclass(results):
        results = [results]
    if isinstance(results, str | bytes | Mapping) or not np.iterable(results):
        raise KindError(f"results: must be a list of results, not {results!r:.60}")
    keys = _campaign.keys_of("cards", cards)
    rows: list[_Row] = []
    settings: list[_Row] = []
    units: dict[str, str | None] = {}
    for result in results:
        own = list(_rows(result))
        rows += own
        settings += [_cards(result, keys)] * len(own)
        for name in own[0]:
            if units.setdefault(name, unit_of(result, name)) != unit_of(result, name):
                raise KindError(f"results: their {name} is not one quantity: tabulate them apart")

    made = Table({name: _column(name, [row.get(name) for row in rows]) for name in units})
    made.units = {name: unit for name, unit in units.items() if unit}
    # Cards and the columns of FITS are the same in any case.
    taken, spellings = {name.lower() for name in made}, dict[str, str]()
    for key in (key for setting in settings for key in setting):
        spellings.setdefault(key.lower(), key)
    lowered = [{key.lower(): value for key, value in setting.items()} for setting in settings]
    for lower, key in spellings.items():
        name = f"setting_{key}" if lower in taken else key
        made[name] = _column(name, [setting.get(lower) for setting in lowered])
    return made


def _rows(result: Any) -> Iterator[_Row]:
    if not (is_dataclass(result) and type(result).__module__.startswith(f"{__package__}.")):
        raise KindError(f"results: {result!r:.60} is no result of {__package__}")
    own: Any = result
    if isinstance(result, LagScan):
        columns = result.to_dict()
        for values in zip(*(column.tolist() for column in columns.values()), strict=True):
            yield dict(zip(columns, values, strict=True))
    elif hasattr(result, "to_dict"):
        # Such a row ends with the cards of its setting, which get columns of their own.
        cells = list(own.to_dict().items())
        yield dict(cells[: len(cells) - len(getattr(result, "setting", ()))])
    else:
        yield dict(cell for one in fields(own) for cell in _cells(one.name, getattr(own, one.name)))


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Measurement):
        yield from _flat(name, value).items()
    elif name == "stage_loss":
        for gap, loss in enumerate(value, start=1):
            yield from _flat(f"{name}_{gap}", loss).items()
    elif isinstance(value, np.ndarray):
        raise KindError(f"results: their {name} is an array, which fits no cell")
    else:
        yield name, value


def _cards(result: Any, keys: Sequence[str]) -> _Row:
    setting = dict(getattr(result, "setting", {}))
    known = {key.lower() for key in setting}
    if wanted := [key for key in keys if key.lower() not in known]:
        of_files = [_cards_of_file(name, wanted) for name in _files(result)]
        for at, key in enumerate(wanted):
            values = {cards[at] for cards in of_files}
            setting[key] = values.pop() if len(values) == 1 else None
    return setting


def _files(result: Any) -> list[str]:
    if isinstance(result, Calibration):
        return [one.name for one in result.files]
    name = getattr(result, "file", None) or getattr(result, "name", None)
    return list(getattr(result, "files", [name] if name else []))


def _cards_of_file(name: str, keys: list[str]) -> list[float | str | None]:
    if re.fullmatch(r"frame \d+", name) and not os.path.exists(name):
        return [None] * len(keys)
    return _core.cards(name, keys)


def _column(name: str, values: list[Any]) -> NDArray[Any]:
    known = [value for value in values if value is not None]
    is_text = name in ("file", "remark", "paired_with")
    if is_text or not all(isinstance(value, int | float) for value in known):
        return np.array([_text(value) for value in values], dtype=np.str_)
    # NumPy makes NaN of None.
    return np.array(values, dtype=None if len(known) == len(values) else np.float64)


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    return "" if value is None else str(value)
