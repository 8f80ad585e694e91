"""Python's values as those that Rust takes. The library checks what they mean."""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from .errors import KindError, SettingError

Path: TypeAlias = str | os.PathLike[str]
Span: TypeAlias = str | slice | range | tuple[int | None, int | None]
Numbers: TypeAlias = float | Sequence[float] | NDArray[Any]
Wholes: TypeAlias = int | Sequence[int] | NDArray[Any]
Hdus: TypeAlias = int | str | Sequence[int | str]
Split: TypeAlias = str | tuple[int, int]
Selection: TypeAlias = Literal["all"] | Wholes
GainUnit: TypeAlias = Literal["adu-per-electron", "electrons-per-adu"]
T = TypeVar("T")

MOST_THREADS = 1024


def _wrong_kind(name: str, wanted: str, value: object) -> KindError:
    return KindError(f"{name}: must be {wanted}, not {value!r:.60}")


def plain(name: str, value: Any) -> Any:
    """An array of no axes as its number. A `Quantity` is refused, as its unit would be lost."""
    if getattr(value, "unit", None) is not None:
        raise _wrong_kind(name, "a plain number with no unit, as `to_value` gives", value)
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def whole(name: str, value: Any, least: int = 0, most: int = 2**63 - 1) -> int:
    value = plain(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _wrong_kind(name, "a whole number", value)
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise SettingError(f"{name}: must be {bound}, not {value}")
    return int(value)


def threads(name: str, value: Any) -> int:
    return whole(name, value, 1, MOST_THREADS)


def number(name: str, value: Any) -> float:
    value = plain(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _wrong_kind(name, "a number", value)
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise SettingError(f"{name}: must be a finite number, not {value!s:.60}")


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong_kind(name, "a string", value)
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _wrong_kind(name, "True or False", value)
    return bool(value)


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise _wrong_kind(name, "a path", value)
    return os.fsdecode(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise _wrong_kind(name, f"a {kind.__name__}", value)
    return value


def several(check: Callable[[str, Any], T]) -> Callable[[str, Any], tuple[T, ...]]:
    """The check for one value or a list of them."""

    def checked(name: str, value: Any) -> tuple[T, ...]:
        value = plain(name, value)
        if isinstance(value, dict | set | frozenset | bytes):
            raise _wrong_kind(name, "one value or a list", value)
        many = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(check(name, one) for one in (value if many else [value]))

    return checked


def optional(check: Callable[[str, Any], T], name: str, value: Any) -> T | None:
    return None if value is None else check(name, value)


def span(name: str, value: Any) -> str:
    """A cut as the text `A:B`."""
    if isinstance(value, str):
        return value
    if isinstance(value, slice | range):
        if value.step not in (None, 1):
            raise SettingError(f"{name}: takes no step, but {value.step!r} is given")
        value = (value.start, value.stop)
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise _wrong_kind(name, '"A:B", a slice or a pair', value)
    return ":".join("" if end is None else str(whole(name, end)) for end in value)


def hdus(name: str, value: Any) -> tuple[int | str, ...]:
    def one(name: str, hdu: Any) -> int | str:
        if not isinstance(hdu, str):
            return whole(name, hdu)
        return whole(name, int(hdu)) if hdu.strip().isdecimal() else hdu.strip()

    return several(one)(name, value.split(",") if isinstance(value, str) else value)


def split(name: str, value: Any) -> str:
    """The amplifiers across and down, as the text `AxD`."""
    if isinstance(value, str):
        return "x".join(part.strip() for part in value.lower().replace("×", "x").split("x"))
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise _wrong_kind(name, '"AxD" or a pair', value)
    return "x".join(str(whole(name, count)) for count in value)


def selection(name: str, value: Any) -> str | tuple[int, ...]:
    if not isinstance(value, str):
        return several(whole)(name, value)
    words = [word.strip() for word in value.lower().split(",")]
    if words in (["all"], ["none"]):
        return "all" if words == ["all"] else ()
    if not all(word.isdecimal() for word in words):
        raise SettingError(f'{name}: must be "all" or images from 1, not {value!r:.60}')
    return tuple(whole(name, int(word)) for word in words)


def gain_unit(name: str, value: Any) -> str:
    if text(name, value) not in get_args(GainUnit):
        raise SettingError(f"{name}: {value!r:.60} is none of {', '.join(get_args(GainUnit))}")
    return str(value)
