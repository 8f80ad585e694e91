//! Every way from pixels to a result.

use masccd_cov::covariance::{Lag, Region};
use masccd_cov::discover::Finder;
use masccd_cov::estimate::{DarkPair, Pool};
use masccd_cov::frame::Extent;
use masccd_cov::histogram::{Histogram, Method};
use masccd_cov::ndarray::{Array3, Axis};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimator, Frame, Sensor, Weighting};

use super::frames::{pixels, with_frame};
use super::settings::pair;
use super::trial::{Trial, assert_finite, columns_for, trials};

fn estimator(t: &Trial, sensor: &Sensor) -> Estimator {
    let estimator = Estimator::new(sensor)
        .correction(t.pick(Correction::ALL))
        .weights(t.pick(Weighting::ALL))
        .rows(t.span(40))
        .columns(t.span(columns_for(sensor, 70)));
    if t.one_in(8) { estimator.dark_rows(t.span(40)) } else { estimator.dark_current(t.one_in(4)) }
}

#[test]
fn estimates() {
    trials(1500, |t| {
        let sensor = t.sensor();
        let estimator = estimator(t, &sensor);
        with_frame(t, &sensor, |frame| {
            t.show("mean charge", estimator.mean_charge(&frame));
            t.show("estimate", estimator.estimate(&frame)).map(drop)
        })
    });
}

#[test]
fn sums_and_pools() {
    trials(600, |t| {
        let sensor = t.sensor();
        let (usual, mut pool) = (estimator(t, &sensor), Pool::new().gains_may_differ(t.one_in(2)));
        let mut parts = Vec::new();
        for part in 0..3 {
            let estimator = if t.one_in(10) { estimator(t, &t.sensor()) } else { usual.clone() };
            let first_row = t.whole(part * 300..part * 300 + 1);
            let sums = with_frame(t, &sensor, |frame| estimator.measure_part(&frame, first_row));
            let Some(sums) = t.judge("part", sums) else { continue };
            #[cfg(feature = "serde")]
            assert_eq!(masccd_cov::estimate::Sums::from_json(&sums.to_json()).unwrap(), sums);
            t.show("other weights", sums.estimate_with(t.pick(Weighting::ALL)));
            t.judge("sigma of sums", sums.sigma());
            t.show("add", pool.add(&sums));
            parts.push(sums);
        }
        let frames = pool.frames() as usize;
        assert!(pool.odd_frames().iter().all(|odd| odd.place < frames));
        assert!(pool.dark_pairs().concat().iter().all(|&place| place < frames));
        #[cfg(feature = "serde")]
        assert_eq!(Pool::from_json(&pool.to_json()).unwrap(), pool);
        t.judge("merge", pool.merge(&pool.clone()))?;
        t.show("pool", pool.estimate());
        let joined = t.count("parts", parts.pop()?.join(parts.first()?))?;
        t.show("joined", joined.estimate()).map(drop)
    });
}

#[test]
fn dark_pairs() {
    trials(200, |t| {
        let sensor = t.sensor();
        let usual = if t.one_in(3) { estimator(t, &sensor) } else { Estimator::new(&sensor) };
        let (dark, first) = (usual.dark_current(true), pixels(t, &sensor));
        let mut second = first.clone();
        second.invert_axis(Axis(t.pick(&[0, 1, 2])));
        let pair = t.judge("pair", DarkPair::measure((&dark, &first), (&dark, &second)))?;
        let mut pool = Pool::new();
        t.show("add", dark.measure(&first).and_then(|sums| pool.add(&sums)))?;
        t.count("add a pair", pool.add_pair(&pair))?;
        t.show("pool", pool.estimate()).map(drop)
    });
}

#[test]
fn feeds() {
    trials(500, |t| {
        let sensor = t.sensor();
        let pixels = pixels(t, &sensor);
        let columns = t.whole(pixels.dim().2..pixels.dim().2 + 1);
        let mut feed = t.count("feed", estimator(t, &sensor).feed(columns))?;
        for rows in pixels.axis_chunks_iter(Axis(1), t.pick(&[1, 7, 300])) {
            t.count("push", feed.push(&rows));
        }
        let _ = with_frame(t, &sensor, |frame| feed.push(&frame));
        t.judge("sums", feed.sums());
        t.show("estimate", feed.estimate()).map(drop)
    });
}

fn region(t: &Trial, sensor: &Sensor) -> Region {
    let region = if t.one_in(5) { Region::active(sensor) } else { Region::overscan(sensor) };
    region.rows(t.span(40)).columns(t.span(columns_for(sensor, 70)))
}

#[test]
fn covariances_and_scans() {
    trials(800, |t| {
        let sensor = t.sensor();
        let region = region(t, &sensor);
        let window = region.window(t.pick(t.sensor().amplifiers()), t.whole(0..200));
        assert!(window.start <= window.end);
        let pair = if t.one_in(5) { pair(t)? } else { t.pick(&sensor.pairs()) };
        let phases = [Lag::charge_phase, Lag::noise_phase].map(|phase| phase(&sensor, pair));
        let lags = [Lag::new(pair, t.signed(0..90)), t.pick(&phases).shifted(t.signed(0..3))];
        // A reach that is allowed but huge only takes long.
        let reach = t.pick(&[0, 1, 3, 3, 200, 1 << 19, usize::MAX]);
        with_frame(t, &sensor, |frame| {
            t.judge("covariances", region.covariances(&frame, &lags[t.within(0..3)..]));
            t.judge("scan", region.lag_scan(&frame, reach)).map(drop)
        })
    });
}

#[test]
fn histograms() {
    trials(600, |t| {
        let (sensor, method) = (t.sensor(), t.pick(Method::ALL));
        let (region, bins) = (region(t, &sensor), t.whole(10..40));
        let histogram = with_frame(t, &sensor, |frame| Histogram::measure(&region, &frame, bins));
        let histogram = t.judge("histogram", histogram)?;
        assert_finite(&histogram.edges(method));
        assert_eq!(histogram.counts(method).iter().sum::<u64>(), histogram.packets());
        t.show("fit", histogram.fit(method)).map(drop)
    });
}

#[test]
fn discoveries() {
    trials(500, |t| {
        let sensor = t.sensor();
        let finder = Finder::new().rows(t.span(40)).columns(t.span(columns_for(&sensor, 70)));
        let finder = finder.exclude(t.one_in(6).then(|| t.whole(0..8)));
        let found = t.show("discover", with_frame(t, &sensor, |frame| finder.discover(&frame)))?;
        found.settings().check().unwrap();
        Some(())
    });
}

#[test]
fn the_last_rows_and_columns_that_can_be_counted() {
    let sensor =
        Sensor::builder(3).spacing(4).prescan(0).active_columns(20).gain(1.0).build().unwrap();
    let frame = Simulation::new(&sensor, usize::MAX, 90).dark_current(50.0).frame(0).unwrap();
    let last = usize::MAX - 300..;
    for &correction in Correction::ALL {
        let estimator = Estimator::new(&sensor).correction(correction).rows(last.clone());
        assert_eq!(estimator.dark_current(true).estimate(&frame).unwrap().rows, 300);
    }
    let region = Region::overscan(&sensor).rows(last.clone());
    assert_finite(&region.lag_scan(&frame, 2).unwrap());
    assert_finite(&Histogram::measure(&region, &frame, 20).unwrap());
    assert_eq!(Finder::new().rows(last).discover(&frame).unwrap().spacing, 4);

    struct Wide;
    impl Frame for Wide {
        fn extent(&self) -> Extent {
            Extent { images: 2, rows: 4, columns: usize::MAX }
        }

        fn read(
            &self,
            _: masccd_cov::geometry::Image,
            _: std::ops::Range<usize>,
            _: std::ops::Range<usize>,
            out: &mut [f64],
        ) -> masccd_cov::Result<()> {
            (0..).zip(out).for_each(|(n, pixel)| *pixel = f64::from(n).powi(2).sin());
            Ok(())
        }
    }
    assert!(Finder::new().discover(&Wide).is_err());
}

#[test]
fn a_row_too_large_to_work_on_is_refused_before_anything_is_allocated() {
    let sensor = Sensor::laboratory();
    let pixel = Array3::from_elem((1, 1, 1), 1.0);
    let too_large = |result: Result<(), Error>| match result {
        Err(error @ Error::Shape { .. }) => {
            assert!(error.to_string().contains("524288"), "{error}")
        }
        other => panic!("{other:?}"),
    };
    let (estimator, frame) = (Estimator::new(&sensor), pixel.broadcast((16, 256, 32_769)).unwrap());
    too_large(estimator.feed(32_769).map(drop));
    too_large(estimator.measure(&frame).map(drop));
    too_large(estimator.mean_charge(&frame).map(drop));
    too_large(Histogram::measure(&estimator.region(), &frame, 100).map(drop));
    assert!(estimator.measure(&pixel.broadcast((16, 3, 32_768)).unwrap()).is_ok());
}
