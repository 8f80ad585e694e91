"""Tables, reports, and how results show."""

import dataclasses
import html
import pickle
import re
import shutil
import signal
import sys
import time
import warnings

import astropy.units as u
import masccd_cov as mc
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from IPython.core.formatters import DisplayFormatter

pytestmark = pytest.mark.filterwarnings(
    "ignore::masccd_cov.DoubtWarning", "ignore:.*did not parse as fits unit"
)


@pytest.fixture(scope="module")
def sheets(scan):
    with warnings.catch_warnings(action="ignore"):
        return mc.characterize(scan, group_by="VH", min={"full_well": 25e3})


@pytest.fixture(scope="module")
def groups(scan):
    with warnings.catch_warnings(action="ignore"):
        return mc.combine(scan, calibrate=True, group_by="VH")


@pytest.fixture(scope="module")
def of_every_kind(sheets, groups):
    frame, device = mc.simulate(rows=300, dark_current=2), {"sensor": mc.Sensor.paper()}
    sheet, group = sheets[0], groups[0]
    with warnings.catch_warnings(action="ignore"):
        return [
            *(mc.estimate(frame, **device), mc.stack(frame, **device), mc.discover(frame)),
            *(mc.lag_scan(frame, **device), mc.mean_charge(frame, columns=":500", **device)),
            mc.plan(**device, read_noise=4, pixels=100),
            *(sheet, sheet.calibration, sheet.flats[0], sheet.darks[0], sheet.noise),
            *(sheet.calibration.files[0], sheet.calibration.curve[0]),
            *(group, group.each_frame[0], group.pairs[0], group.amplifiers[0], group.register),
            *(group.spurious_charge, group.diagnostics.profile[0], group.diagnostics.lag_scan[0]),
        ]


def shown(value):
    return DisplayFormatter().format(value)[0]


def test_datasheets_fill_a_table_with_units_and_their_cards(sheets):
    table = mc.table(sheets)
    frame, with_units = pd.DataFrame(table), Table(table)
    assert list(frame.VH) == [1, 2, 3] and frame.columns[-1] == "VH"
    assert list(frame.best) == [False, True, False] and frame.best.dtype == bool
    assert list(frame.full_well_error) == [sheet.full_well.standard_error for sheet in sheets]
    per_hour = with_units["dark_rate"].quantity.to(u.electron / u.pix / u.h)
    assert per_hour.value == pytest.approx(3, rel=0.1)
    assert with_units["gain_2_error"].unit == u.adu / u.electron
    assert with_units["serial_cti"].unit is None


@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv"])
def test_every_kind_of_result_is_written_by_astropy(of_every_kind, tmp_path, ending):
    for number, result in enumerate(of_every_kind):
        table, path = mc.table([result, result]), tmp_path / f"{number}.{ending}"
        assert all(column.dtype != object for column in table.values()), result
        Table(table).write(path)
        with u.add_enabled_units([u.electron]):
            read = Table.read(path)
        assert (read.colnames, len(read)) == (list(table), len(pd.DataFrame(table)))
        for name, column in table.items():
            if column.dtype.kind == "f" and not np.isnan(column).any():
                assert list(read[name]) == list(column), name
            if ending != "csv":
                unit = read[name].unit
                assert (unit and u.Unit(str(unit))) == table.units.get(name), name


def test_what_is_missing_is_nan_and_cards_come_from_the_files(
    scan, groups, pixels, sensor, tmp_path
):
    odd = shutil.copy(scan / "10.fits", tmp_path / "été.fits")
    fits.setval(odd, "ROWS", value=7)
    results = [
        mc.estimate(odd, sensor=sensor, rows=":8", dark_current=True),
        mc.estimate(pixels, sensor=sensor),
        groups[1],
        groups[2].each_frame[1],
    ]
    table = mc.table(results, cards=["vh", "IMAGETYP", "ROWS"])
    assert list(table)[-3:] == ["vh", "IMAGETYP", "setting_ROWS"]
    assert table["vh"] == pytest.approx([1, np.nan, 2, 3], nan_ok=True)
    assert list(table["IMAGETYP"]) == ["BIAS", "", "", "DARK"]
    assert list(np.isnan(table["dark_current"])) == [False, True, True, True]
    assert table["rows"] == pytest.approx([8, 700, groups[1].rows, np.nan], nan_ok=True)
    assert table["file"][0] == str(odd) and "too few" in table["warnings"][0]
    Table(table).write(tmp_path / "table.fits")
    assert Table.read(tmp_path / "table.fits")["file"][0].endswith(r"\xe9t\xe9.fits")
    assert len(pd.DataFrame(mc.table([]))) == 0


def test_a_table_refuses_what_is_no_result_or_mixes_quantities(groups):
    for wrong in ("night", [3], [{"a": 1}], None, [groups[0], groups[0].noise]):
        with pytest.raises(mc.KindError, match="results"):
            mc.table(wrong)
    with pytest.raises(mc.MissingFileError):
        mc.table([dataclasses.replace(groups[0].each_frame[0], file="gone.fits")], cards="VH")


def test_no_result_fills_the_screen(of_every_kind, sheets, groups):
    sigma = mc.sigma(mc.Sensor.paper(), read_noise=4, rows=100, columns=900)
    for result in [*of_every_kind, sigma, sheets, groups, mc.table(sheets), groups[0].pool]:
        text = shown(result)["text/plain"]
        assert len(text.splitlines()) <= 45 and len(text) < 5000, text
    estimate = of_every_kind[0]
    assert shown(estimate)["text/plain"] == str(estimate)
    assert len(shown([estimate] * 3 + list(sheets))["text/plain"].splitlines()) == 6


def without_the_call(page):
    return re.sub(r"<li>masccd[-_]cov[ .][^\n]*", "", page)


def test_the_report_is_the_programs(scan, sheets, groups, program, tmp_path):
    ours, theirs = tmp_path / "ours.html", tmp_path / "theirs.html"
    flags = ("--group-by", "VH", "--report", theirs, "--force")
    for results, command in (
        (sheets, ("characterize", scan, "--min", "full_well=25e3")),
        (groups, ("estimate", scan, "--calibrate")),
    ):
        program(*command, *flags)
        pickle.loads(pickle.dumps(results)).save_report(ours, overwrite=True)
        page = ours.read_text()
        assert without_the_call(page) == without_the_call(theirs.read_text())
        assert f"({str(scan)!r}, " in page and "group_by='VH'" in page
        (in_frame,) = re.findall(
            r'<iframe sandbox [^>]*srcdoc="([^"]*)"', shown(results)["text/html"]
        )
        assert html.unescape(in_frame) == page
    assert "The sensor FAILS." in shown(sheets[0])["text/html"]
    assert str(groups[1].spurious_charge) in shown(groups[1])["text/html"]


def test_a_report_names_a_failure_once_as_text_and_replaces_no_input(files, tmp_path):
    bad, page = tmp_path / "<b>.fits", tmp_path / "page.html"
    bad.write_text("no frame")
    combined = mc.combine([*files[:2], bad])
    combined.save_report(page)
    assert page.read_text().count("&lt;b&gt;.fits failed") == 1 and "<b>" not in page.read_text()
    assert "fits is left out" not in page.read_text()
    with pytest.raises(mc.ExistingFileError):
        combined.save_report(page)
    with pytest.raises(mc.FileError, match="an input"):
        combined.save_report(bad, overwrite=True)


def test_a_measurement_is_a_number_and_takes_formats():
    charge = mc.Measurement(1.0204e-4, 2.13e-6)
    assert (float(charge), f"{charge}") == (1.0204e-4, str(charge))
    assert f"{charge:+.2e}" == "+1.02e-04 ± 2.13e-06"
    assert f"{charge:>20}" == "  (1.020 ± 0.021)e-4"
    assert f"{mc.Measurement(0.5, 0.02):6.1%}" == " 50.0% ± 2.0%"


def test_a_warning_has_its_kind_and_severity(pixels, sensor):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = mc.combine([pixels, pixels], sensor=sensor, rows=":8")
    told = [pickle.loads(pickle.dumps(one.message)) for one in caught]
    expected = [(doubt["kind"], doubt["severity"]) for doubt in result.diagnostics.doubts]
    assert [(one.kind, one.severity) for one in told] == expected
    assert {("few_rows", "suspect"), ("repeated_frame", "handled")} <= set(expected)


@pytest.mark.parametrize("value", [3 * u.electron, [3, 4] * u.electron])
def test_a_quantity_is_refused_by_name_everywhere(pixels, sensor, value):
    calls = [
        (mc.estimate, {"frame": pixels}, mc._call.Keywords.__optional_keys__),
        (mc.characterize, {"frames": [pixels]}, ["group_by", "where", "min", "files_per_readout"]),
        (mc.simulate, {}, ["read_noise", "offset", "spurious_charge", "rows", "noise"]),
        (mc.plan, {"read_noise": 1, "pixels": 9}, ["read_noise", "precision"]),
    ]
    for function, usual, names in calls:
        for name in names:
            with pytest.raises(mc.KindError, match=name):
                function(**{"sensor": sensor} | usual | {name: value})
    for name in ("where", "max"):
        with pytest.raises(mc.KindError, match="no unit"):
            mc.characterize([pixels], **{name: {"noise": value}})
    with pytest.raises(mc.Error):
        mc.combine(value, sensor=sensor)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no timer signal")
@pytest.mark.parametrize("function", ["estimate", "stack", "combine"])
def test_ctrl_c_ends_a_call_within_one_frame(pixels, sensor, function):
    # Each row begins one pixel after the one before, so 10⁷ of them take 0.1 GB. They would take minutes.
    stream = np.random.default_rng(1).normal(1000, 10, (4, 10**7 + 3000)).astype("i2")
    endless = np.lib.stride_tricks.sliding_window_view(stream, 3000, axis=1)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    start = time.monotonic()
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        with pytest.raises(KeyboardInterrupt):
            getattr(mc, function)([endless] if function == "combine" else endless, sensor=sensor)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert time.monotonic() - start < 20
    assert mc.estimate(pixels, sensor=sensor).sound
