"""Times a campaign on a local cluster, and a Python call beside the same call in Rust.

Run it with the package and its extra `dask` installed, and cargo on the path.
"""

import os
import pickle
import subprocess
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import masccd_cov
import masccd_cov.dask
from distributed import Client, LocalCluster

FRAMES, ROWS = 100, 512
SENSOR = masccd_cov.Sensor.paper()


def on_cluster(files: list[Path], workers: int) -> float:
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
        masccd_cov.dask.combine(files[:4])  # The workers import the package.
        start = time.perf_counter()
        frames = masccd_cov.dask.combine(files).frames
        seconds = time.perf_counter() - start
    assert frames == len(files)
    return seconds


def time_campaign(folder: Path) -> None:
    files = [folder / f"{seed}.fz" for seed in range(FRAMES)]
    for seed, file in enumerate(files):
        masccd_cov.write_fits(
            file, masccd_cov.simulate(rows=ROWS, seed=seed), SENSOR, format="rice"
        )
    print(f"{FRAMES} Rice files of 16 × {ROWS} × 900, {files[0].stat().st_size} bytes each")
    for workers in (1, 2):
        print(f"  {workers} workers: {on_cluster(files, workers):.2f} s")
    pool = masccd_cov.combine(files[:1]).pool
    print(f"  a frame's sums, as they go to the client: {len(pickle.dumps(pool))} bytes")


def time_call(rows: int, tries: int) -> None:
    manifest = Path(__file__).parents[1] / "Cargo.toml"
    command = ["cargo", "run", "-q", "--release", "--manifest-path", str(manifest), "--example"]
    rust = float(subprocess.check_output([*command, "call", str(rows), str(tries)]))
    run = partial(masccd_cov.estimate, masccd_cov.simulate(rows=rows), sensor=SENSOR, threads=1)
    python = min(timeit.repeat(run, number=1, repeat=tries))
    print(f"estimate on {rows} rows: {python * 1e3:.1f} ms in Python, {rust * 1e3:.1f} ms in Rust")


if __name__ == "__main__":
    warnings.simplefilter("ignore", masccd_cov.DoubtWarning)
    time_call(32, 100)
    time_call(6000, 5)
    with tempfile.TemporaryDirectory() as name:
        time_campaign(Path(name))
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
