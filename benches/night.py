"""Times `calibrate` and `characterize` on a night of Rice files, beside CFITSIO only reading them.

The night is 3 biases, 4 darks and 4 flats of the laboratory sensor, with no settings in their
headers. It needs NumPy, astropy, fitsio and Linux. It exits with 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fitsio
from speed import GAIN, PROGRAM, Command, check, header, medians, missed, peak_megabytes, row, run

# The electrons in an active pixel of each frame.
LEVELS = [0.1] * 3 + [0.6, 0.6, 2.1, 2.1] + [1000, 1000, 15000, 15000]
GEOMETRY = {"spacing": 15, "prescan": 27, "active_columns": 512}
MOST_MEMORY_GROWTH = 1.25
MOST_FOR_A_DATASHEET = 1.5


def write_night(program: Path, folder: Path, rows: int, times: int) -> Path:
    """The night with so many `times` its frames, all of other seeds."""
    folder.mkdir()
    flags = ["--preset", "laboratory", "--format", "rice", "--bare", "--rows", str(rows)]
    for seed, level in enumerate(sorted(LEVELS * times)):
        own = ["--seed", str(seed), "--dark-current", str(level), "--serial-cti", "1e-5"]
        own += ["--card", f"EXPTIME={1800 * (level - LEVELS[0]) if level < 100 else 1}"]
        run([program, "simulate", folder / f"{seed:02}.fz", *flags, *own])
    return folder


def is_right(calibrate: Command) -> bool:
    """A calibration that gives up early would be fast too."""
    found = json.loads(run(calibrate))
    return all(found[name] == truth for name, truth in GEOMETRY.items()) and all(
        abs(gain["value"] - GAIN) < 5 * gain["standard_error"] for gain in found["gain"]
    )


def read_with_cfitsio(night: Path) -> None:
    """Decodes every pixel once, on one thread."""
    for path in night.iterdir():
        with fitsio.FITS(path) as hdus:
            for hdu in hdus[1:]:
                hdu.read()


def main(program: Path, rows: int, rounds: int, folder: Path) -> None:
    night = write_night(program, folder / "night", rows, 1)
    longer = write_night(program, folder / "longer", rows, 3)
    run(["sync"])
    ours: Command = [program, "calibrate", night, "--json"]
    ours_longer: Command = [program, "calibrate", longer, "--json"]
    characterize: Command = [program, "characterize", night, "--json"]
    estimate: Command = [program, "estimate", night, "--calibrate", "--combine", "--json"]
    check(all(map(is_right, [ours, ours_longer])), "the right settings")
    lacking = [name for one in json.loads(run(characterize))["open"] for name in one["settings"]]
    check(lacking == ["full_well"], "every figure that these frames tell")

    commands = {"calibrate": ours, "estimate --calibrate": estimate, "characterize": characterize}
    jobs: list[Callable[[], object]] = [partial(run, command) for command in commands.values()]
    *own, reading = medians([*jobs, partial(read_with_cfitsio, night)], rounds)
    times = dict(zip(commands, own, strict=True))
    header("Command", "ms", "CFITSIO, ms", "Over CFITSIO", "Peak MB")
    for name, time in times.items():
        memory = peak_megabytes(commands[name])
        row(name, f"{time:.0f}", f"{reading:.0f}", f"{time / reading:.2f}", f"{memory:.0f}")
    of_datasheet = times["characterize"] / times["estimate --calibrate"]
    check(of_datasheet <= MOST_FOR_A_DATASHEET, "the datasheet's time")

    once, thrice = peak_megabytes(ours), peak_megabytes(ours_longer)
    header("Peak MB", "3 × frames", "Ratio", "Target")
    growth = f"{thrice / once:.2f}" + check(thrice / once <= MOST_MEMORY_GROWTH, "the memory")
    row(f"{once:.0f}", f"{thrice:.0f}", growth, MOST_MEMORY_GROWTH)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, help="time this one, and build none")
    parser.add_argument("--rows", type=int, default=1100, help="of each frame")
    parser.add_argument("--rounds", type=int, default=5, help="the runs of each median")
    given = parser.parse_args()
    if not given.program:
        run(["cargo", "build", "--release", "--bins"])
    with tempfile.TemporaryDirectory() as scratch:
        main((given.program or PROGRAM).resolve(), given.rows, given.rounds, Path(scratch))
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target holds.")
    sys.exit(1 if missed else 0)
