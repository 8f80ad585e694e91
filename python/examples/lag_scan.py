"""From a FITS file to a plot of its charge peak: python lag_scan.py FRAME PLOT [SENSOR.toml]

A frame that `masccd-cov simulate` wrote needs no sensor file.
"""

import sys

import masccd_cov
import matplotlib.pyplot as plt


def main(frame: str, plot: str, sensor: str | None = None) -> None:
    result = masccd_cov.estimate(frame, sensor=sensor)
    print(result)

    scan = masccd_cov.lag_scan(frame, sensor=sensor)
    figure, axes = plt.subplots(layout="constrained")
    for label, curves in [("charge phase", scan.charge_phase), ("noise phase", scan.noise_phase)]:
        axes.errorbar(scan.offsets, curves.mean, curves.standard_error, fmt=".-", label=label)
    axes.set_title(f"{result.spurious_charge} e⁻/pixel/transfer")
    axes.set(xlabel="τ′ (pixels)", ylabel="mean covariance of the pairs (e⁻²)")
    axes.legend()
    figure.savefig(plot)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
