"""Whatever holds a frame, as files or as views of bytes that Rust reads in place."""

import json
import math
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._call import Call, printable
from ._checks import Path
from .errors import FileError, FrameError, KindError, SettingError

Frame: TypeAlias = Path | Sequence[Path] | ArrayLike | Sequence[ArrayLike]
# A folder, or frames among which folders may stand.
Frames: TypeAlias = Path | Iterable[Frame]
Image: TypeAlias = tuple[NDArray[np.uint8], str, NDArray[np.uint8] | None]
Input: TypeAlias = tuple[list[str], list[Image], str]

_WANTED = (
    "a path, an HDUList, a list of 2-D images, an array of (amplifiers, rows, columns),"
    " or one image with `split`"
)


def is_instance(value: object, module: str, name: str) -> bool:
    """Asks without importing: what is not loaded has no instances."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_dask(frame: object) -> bool:
    parts = frame if type(frame) in (list, tuple) else [frame]
    return any(is_instance(part, "dask.array", "Array") for part in parts)  # type: ignore[attr-defined]


def files(frame: object) -> list[str]:
    """The paths of a readout that is in files, and none for one in memory."""
    parts = frame if isinstance(frame, list | tuple) else [frame]
    if is_instance(frame, "astropy.io.fits", "HDUList"):
        return []
    named = [os.fsdecode(part) for part in parts if isinstance(part, str | os.PathLike)]
    if named and len(named) < len(parts):
        raise KindError("a readout is either paths or arrays, not both")
    return named


def each(frames: Iterable[Frame], function: str = "combine") -> Iterable[Frame]:
    single = isinstance(frames, str | bytes | os.PathLike) or getattr(frames, "ndim", 0) == 3
    if single or not np.iterable(frames):
        advice = "use estimate" if function == "combine" else "give a list of one"
        raise KindError(f"{function} takes a folder or a list of frames; for one frame, {advice}")
    return frames


def name(frame: Frame, number: int) -> str:
    paths = files(frame)
    return printable(paths[0]) if paths else f"frame {number}"


def files_behind(frame: Any) -> list[str]:
    """Its paths, or those of the files that its HDUs or its arrays were opened from."""
    if is_instance(frame, "astropy.io.fits", "HDUList"):
        names = [frame.filename()]
    else:
        parts = frame if isinstance(frame, list | tuple) else [frame]
        names = [part.filename for part in parts if isinstance(part, np.memmap)]
    return files(frame) or [os.fsdecode(name) for name in names if name]


def refuse_input(path: str, inputs: Iterable[str]) -> None:
    """No output may replace a file that was read."""
    if os.path.exists(path) and any(
        os.path.exists(one) and os.path.samefile(path, one) for one in inputs
    ):
        raise FileError(f"{printable(path)}: it is an input, which is never replaced")


def cards(frame: Any, keywords: Sequence[str]) -> list[tuple[str, str]]:
    """Those of these cards that an `HDUList` has: in its first image, or else in its primary."""
    if not is_instance(frame, "astropy.io.fits", "HDUList"):
        return []
    images = [hdu for hdu in frame if hdu.is_image and getattr(hdu, "shape", ())]
    headers = [hdu.header for hdu in (*images[:1], *frame[:1])]
    return [(keyword, text) for keyword in keywords if (text := _card(keyword, headers))]


def card_text(value: object) -> str:
    """As a header spells it."""
    return "FT"[bool(value)] if isinstance(value, bool | np.bool_) else str(value)


def prepare(frame: Any, call: Call) -> Input:
    if paths := files(frame):
        _core.refuse_stacked(paths)
        return paths, [], "[]"
    if is_dask(frame):
        raise KindError("only estimate and measure take a Dask array: compute a part of it first")
    if call.averages_samples:
        raise SettingError("samples: only files are averaged: give the path, or average the array")
    entries: list[dict[str, Any]] = []
    if is_instance(frame, "astropy.io.fits", "HDUList"):
        entries = _chosen_hdus(frame, call)
        images = [one for entry in entries for one in _of_hdu(frame[entry["hdu"]], entry, call)]
    elif isinstance(frame, list | tuple):
        images = [_image(*_pixels(image, 2)) for image in frame]
    else:
        is_one_image = getattr(frame, "ndim", None) == 2 and call.split != (1, 1)
        images = _planes(*_pixels(frame, 2 if is_one_image else 3))
    if not images:
        raise FrameError("the frame has no images")
    return [], images, json.dumps(entries)


def _pixels(value: Any, axes: int) -> tuple[NDArray[Any], NDArray[Any] | None]:
    if not hasattr(value, "__array__"):
        raise KindError(f"a frame is {_WANTED}: a {type(value).__name__} is no array")
    pixels = np.asarray(value)
    if pixels.ndim != axes:
        raise FrameError(f"a frame is {_WANTED}: an array of shape {pixels.shape} does not fit")
    mask = getattr(value, "mask", None)
    if mask is np.ma.nomask or not isinstance(mask, np.ndarray | np.bool_ | bool):
        return pixels, None
    return pixels, np.broadcast_to(np.asarray(mask, dtype=bool), pixels.shape)


def _planes(pixels: NDArray[Any], mask: NDArray[Any] | None) -> list[Image]:
    if pixels.ndim == 2:
        return [_image(pixels, mask)]
    masks = [None] * len(pixels) if mask is None else mask
    return [image for part in zip(pixels, masks, strict=True) for image in _planes(*part)]


def _image(pixels: NDArray[Any], mask: NDArray[Any] | None) -> Image:
    if pixels.dtype.kind not in "iuf":
        raise KindError(f"pixels must be integers or floats, not {pixels.dtype}")
    if pixels.size == 0:
        raise FrameError(f"an image of shape {pixels.shape} has no pixels")
    if pixels.dtype.kind == "f" and pixels.itemsize not in (4, 8):
        pixels = pixels.astype(np.float32 if pixels.itemsize < 4 else np.float64)
    flags = None if mask is None else mask.view(np.uint8)
    return pixels[..., np.newaxis].view(np.uint8), pixels.dtype.str, flags


def _chosen_hdus(hdus: Any, call: Call) -> list[dict[str, Any]]:
    """What the library needs to know of each HDU that is read. No pixel is decoded for it."""
    # fpack moves a primary image and its cards into HDU 1.
    primary = [hdu.header for hdu in hdus[:2] if "SIMPLE" in hdu.header][::-1]
    if any(_core.STACKED_CARD in header for header in primary):
        raise FileError(_core.STACKED_REASON)
    entries = []
    for number, hdu in enumerate(hdus):
        shape = getattr(hdu, "shape", ()) if hdu.is_image else ()
        if shape and all(shape):
            cards = {name: _card(name, [hdu.header, *primary]) for name in _core.header_cards()}
            entry = {
                "hdu": number,
                "name": _card("EXTNAME", [hdu.header]),
                "shape": (shape[-1], math.prod(shape[-2:-1]), math.prod(shape[:-2])),
                "cards": {name: text for name, text in cards.items() if text},
                "samples_are_known": call.states_samples,
            }
            entries.append(entry)
    return [entries[at] for at in _core.choose_hdus(call.json, json.dumps(entries))]


def _card(name: str, headers: list[Any]) -> str:
    """The text of the first header that has the card, and none if astropy cannot parse it."""
    try:
        value = next((header[name] for header in headers if name in header), None)
    except sys.modules["astropy.io.fits"].VerifyError:
        return ""
    return "" if value is None else card_text(value)


def _of_hdu(hdu: Any, entry: dict[str, Any], call: Call) -> list[Image]:
    try:
        pixels = hdu.data
    except (OSError, TypeError, ValueError) as error:
        raise FileError(f"astropy cannot read the HDU {hdu.name!r}: {error}") from error
    if pixels is None or pixels.size == 0:
        return []
    if pixels.ndim < 2:
        raise FrameError(f"the HDU {hdu.name!r} has one axis, and an image has two")
    if not call.states_samples:
        _refuse_raw_skipper(pixels.shape[-1], entry["cards"])
    mask = np.ma.getmask(pixels) if np.ma.is_masked(pixels) else None
    pixels, scaling = np.asarray(pixels), _Scaling.of(hdu)
    if (blank := scaling.blank_pixels(pixels)) is not None:
        mask = blank if mask is None else mask | blank
    return _planes(scaling.in_adu(pixels), mask)


@dataclass(frozen=True)
class _Scaling:
    """The cards that astropy has left in a header once it has read the pixels.

    Where it scales to floats, it takes BSCALE and BZERO out. Under `do_not_scale_image_data` it
    leaves the cards, and the pixels as they are stored.
    """

    scale: float
    zero: float
    blank: float | None

    @classmethod
    def of(cls, hdu: Any) -> Self:
        def number(name: str, default: float) -> float:
            value = hdu.header.get(name, default)
            try:
                # As a float, a BLANK of 64 bits would lose digits.
                found = value if isinstance(value, int) else float(value)
            except (TypeError, ValueError):
                found = math.nan
            if not math.isfinite(found) or (name, found) == ("BSCALE", 0):
                raise FrameError(f"{name} of the HDU {hdu.name!r} cannot be {value!r}")
            return found

        has_blank = "BLANK" in hdu.header and hdu.data.dtype.kind in "iu"
        return cls(
            number("BSCALE", 1), number("BZERO", 0), number("BLANK", 0) if has_blank else None
        )

    def blank_pixels(self, pixels: NDArray[Any]) -> NDArray[np.bool_] | None:
        """astropy makes them NaN only where it gives floats."""
        if self.blank is None:
            return None
        return np.asarray(pixels == self.blank + (int(self.zero) if _is_shifted(pixels) else 0))

    def in_adu(self, pixels: NDArray[Any]) -> NDArray[Any]:
        """A copy if they must be scaled, since the HDU is the caller's."""
        if _is_shifted(pixels) or (self.scale, self.zero) == (1, 0):
            return pixels
        sign_bit = 1 << (8 * pixels.itemsize - 1)
        if pixels.dtype.kind == "i" and (self.scale, self.zero) == (1, sign_bit):
            # The usual unsigned pixels, which as floats would take up to four times the memory.
            unsigned = pixels.astype(f"u{pixels.itemsize}")
            unsigned ^= unsigned.dtype.type(sign_bit)
            return unsigned
        scaled = np.multiply(pixels, self.scale, dtype=np.float64)
        scaled += self.zero
        return scaled


def _is_shifted(pixels: NDArray[Any]) -> bool:
    """Whether FITS has no such integers, so that astropy has made them by adding BZERO."""
    return pixels.dtype.kind == ("u" if pixels.itemsize > 1 else "i")


def _refuse_raw_skipper(width: int, cards: dict[str, str]) -> None:
    """Samples side by side would pass for pixels, and give a wrong number."""

    def card(name: str) -> float:
        try:
            return float(cards.get(name, 0))
        except ValueError:
            return 0

    for name in ("NSAMP", "NDCM"):
        if card(name) > 1 and width % card(name) == 0 and card("NCOL") != width:
            raise FrameError(
                f"{name} is {card(name):g}, so this may be a raw Skipper frame: give its path to"
                " have the samples averaged, or samples=1 if they already are"
            )
