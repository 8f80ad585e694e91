"""The paper's estimate and a stack, as a careful user of NumPy and astropy would write them."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def covariances(
    path: Path, transfers: NDArray[np.int64], gain: float, chunk_rows: int
) -> tuple[Array, Array]:
    """The covariance of every two stages in charge phase, in e⁻², and its count."""
    with fits.open(path, memmap=True) as hdus:
        overscans = [hdu.data[:, first:] for hdu, first in zip(hdus[1:], transfers, strict=True)]
        stages, (rows, widest) = len(overscans), overscans[0].shape
        widths = np.array([overscan.shape[1] for overscan in overscans])
        centres = [np.float32(overscan[:8].mean()) for overscan in overscans]
        # Each overscan starts with the same packet. Zeros past its end drop out of the products.
        aligned = np.zeros((stages, chunk_rows, widest), np.float32)
        ones = np.ones(chunk_rows, np.float32)
        products, column_sums = np.zeros((stages, stages)), np.zeros((stages, widest))
        for first in range(0, rows, chunk_rows):
            count = min(chunk_rows, rows - first)
            aligned[:, count:] = 0
            for stage, overscan in enumerate(overscans):
                out = aligned[stage, :count, : widths[stage]]
                np.subtract(overscan[first : first + count], centres[stage], out, dtype=np.float32)
            flat = aligned.reshape(stages, -1)
            products += flat @ flat.T
            column_sums += ones @ aligned
    shared = np.minimum.outer(widths, widths)
    sums = np.take_along_axis(column_sums.cumsum(axis=1), shared - 1, axis=1)
    counts = (rows * shared).astype(np.float64)
    return (products - sums * sums.T / counts) / (counts - 1) / gain**2, counts


def estimate(
    path: Path, transfers: NDArray[np.int64], gain: float, chunk_rows: int
) -> tuple[float, float]:
    """The spurious charge under optimal weights, and its error, from so many rows at a time."""
    covariance, counts = covariances(path, transfers, gain, chunk_rows)
    i, j = np.triu_indices(len(transfers), 1)
    pairs, distances, count = covariance[i, j], transfers[i], counts[i, j]
    charge = max(float(np.mean(pairs / distances)), 0.0) * transfers
    variance = np.diag(covariance)
    k = np.minimum.outer(charge, charge) + np.diag(np.maximum(variance - charge, 1e-3 * variance))
    sigma = k[np.ix_(i, i)] * k[np.ix_(j, j)] + k[np.ix_(i, j)] * k[np.ix_(j, i)]
    sigma = (sigma + charge[np.minimum.outer(i, i)]) / np.maximum.outer(count, count)
    weights = np.linalg.solve(sigma, distances)
    information = weights @ distances
    return float(weights @ pairs / information), float(information**-0.5)


def stack(path: Path, out: Path, transfers: NDArray[np.int64], gain: float) -> None:
    """Writes the inverse-variance weighted mean of the aligned images, less each row's offset."""
    with fits.open(path, memmap=True) as hdus:
        rows, columns = hdus[1].shape
        total, weights = np.zeros((rows, columns), np.float32), np.zeros(columns, np.float32)
        for hdu, first in zip(hdus[1:], transfers, strict=True):
            image = hdu.data.astype(np.float32)
            image -= image[:, first:].mean(axis=1, keepdims=True)
            weight, delay = 1 / image[:, first:].var(), first - transfers[0]
            total[:, : columns - delay] += weight * image[:, delay:]
            weights[: columns - delay] += weight
        total /= weights * np.float32(gain)
        fits.PrimaryHDU(total, hdus[0].header).writeto(out, overwrite=True)
