//! The entries that take no pixels: geometry, the model, weights and precision.

use masccd_cov::geometry::{
    Image, Layers, MAX_AMPLIFIERS, Pair, PairIndex, Pairs, SensorSettings, Span, Stage,
};
use masccd_cov::model::PixelModel;
use masccd_cov::ndarray::{Array1, Array2, arr0};
use masccd_cov::precision::Plan;
use masccd_cov::weights::Weights;
use masccd_cov::{Correction, Estimator, Sensor, Weighting};

use super::trial::{Trial, assert_finite, columns_for, trials};
use crate::cases::small;

pub fn pair(t: &Trial) -> Option<Pair> {
    Pair::new(Stage::new(t.whole(1..5)).ok()?, Stage::from_index(t.whole(1..5))).ok()
}

#[test]
fn numbers_pairs_spans_and_names() {
    trials(2000, |t| {
        t.show("stage", Stage::new(t.whole(0..9)));
        t.show("image", Image::new(t.whole(0..9)));
        t.show("correction", t.text(t.pick(Correction::ALL).name()).parse::<Correction>());
        t.show("weighting", t.text(t.pick(Weighting::ALL).name()).parse::<Weighting>());
        let (span, length) = (t.span(50), t.whole(0..50));
        t.show("span", t.text(&span.to_string()).parse::<Span>());
        let within = span.within(length);
        assert!(within.start <= within.end && within.end <= length);

        let pairs = t.judge("pairs", Pairs::new(t.whole(0..MAX_AMPLIFIERS + 2)))?;
        let index = t.show("index", PairIndex::new(t.whole(0..200)))?;
        assert_eq!(pairs.pair(index).is_some(), index.number() <= pairs.count());
        let pair = t.show("pair", Ok(pair(t)?))?;
        assert_eq!(pairs.pair(pairs.index(pair)?), Some(pair));
        Some(())
    });
}

#[test]
fn sensors() {
    trials(1500, |t| {
        let sensor = t.judge("sensor", t.builder(t.whole(0..8)).build())?;
        assert_finite(&sensor.distances());
        assert_eq!(sensor.to_builder().build().unwrap(), sensor);
        let overscan = t.pick(sensor.amplifiers()).overscan(t.whole(0..200));
        assert!(overscan.start <= overscan.end);
        Some(())
    });
}

pub fn sensor_settings(t: &Trial, images: usize) -> SensorSettings {
    let (mut all, often) = (SensorSettings::default(), || !t.one_in(4));
    all.amplifiers = often().then(|| t.whole(images..images + 1));
    all.spacing = often().then(|| t.whole(1..20));
    all.prescan = often().then(|| t.whole(0..20));
    all.active_columns = often().then(|| t.whole(1..20));
    all.gain = often().then(|| t.reals(images, 50.0));
    all.stages = often().then(|| (1..=t.length(images)).collect());
    all.exclude = t.one_in(3).then(|| vec![t.whole(1..4); t.pick(&[0, 1, 2])]);
    all.saturation = t.one_in(3).then(|| t.real(6e4));
    all.gain_keyword = t.one_in(8).then(|| t.text("MASGAIN"));
    all.spacing_keyword = t.one_in(8).then(|| t.text("HIERARCH \"A\\B\""));
    all
}

#[test]
fn layers_of_settings() {
    trials(1500, |t| {
        let [given, file] = [(); 2].map(|()| sensor_settings(t, 4));
        t.judge("check", given.check());
        t.judge("apply", given.apply(Sensor::builder(given.amplifier_count()?)).build());
        let layers = Layers::new(given).file(t.text("sensor.toml"), file);
        t.show("layers", layers.sensor(t.whole(4..5)).map(|(_, sources)| sources)).map(drop)
    });
}

fn model(t: &Trial, sensor: &Sensor) -> Option<PixelModel> {
    let images = sensor.amplifiers().len();
    match t.one_in(2) {
        true => t.judge("model", PixelModel::new(sensor, &t.reals(images, 4.0), t.real(1e-3))),
        false => t.judge(
            "moments",
            PixelModel::from_moments(&t.reals(images, 4.0), &t.reals(images, 0.5)),
        ),
    }
}

#[test]
fn models_and_plans() {
    trials(2000, |t| {
        let sensor = t.sensor();
        let model = model(t, &sensor)?;
        assert_finite(&(model.pixel_covariance(), model.covariances(), model.sigma()));
        let sensor = if t.one_in(10) { t.sensor() } else { sensor };
        t.judge("sinusoid", model.sigma_with_sinusoid(&sensor, t.real(1.0), t.real(0.1)));

        let columns = columns_for(&sensor, 100);
        let (rows, columns) = (t.whole(1..500), t.whole(columns / 3..columns));
        let correction = t.pick(Correction::ALL);
        let estimator = Estimator::new(&sensor).correction(correction);
        let estimator = estimator.rows(t.span(rows)).columns(t.span(columns));
        t.judge("sigma", estimator.sigma(&model, rows, columns));

        let plan =
            Plan::new(&sensor, &model).correction(correction).weights(t.pick(Weighting::ALL));
        let (pixels, precision) = (t.whole(1..1000) as u64, t.real(1e-3));
        t.judge("precision of pixels", plan.precision_of_pixels(pixels));
        t.judge("precision of rows", plan.precision_of_rows(rows, columns));
        t.judge("pixels", plan.pixels_for(precision));
        t.judge("rows", plan.rows_for(precision, columns));
        t.judge("paper's precision", plan.paper_precision(pixels));
        t.judge("paper's pixels", plan.paper_pixels(precision)).map(drop)
    });
}

#[test]
fn weights() {
    trials(3000, |t| {
        let pairs = t.within(1..5);
        let (scale, shared) = (t.real(1.0), t.pick(&[0.0, 0.3, 1.0 - 1e-15, 1.0]));
        let element = |(u, v)| scale * if u == v { 1.0 } else { shared };
        let mut sigma = Array2::from_shape_fn((t.length(pairs), t.length(pairs)), element);
        sigma.iter_mut().take(t.within(0..3)).for_each(|element| *element = t.real(*element));
        let sigma = t.pick(&[sigma.view(), sigma.t()]);
        let list = |sane| Array1::from(t.reals(pairs, sane));
        let weights = match t.one_in(3) {
            true => t.judge("simple", Weights::simple(list(500.0).view())),
            false => t.judge("optimal", Weights::optimal(sigma, list(500.0).view())),
        }?;
        t.judge("variance", weights.variance(sigma));
        t.judge("combine", weights.combine(list(0.1).view())).map(drop)
    });
}

#[test]
fn a_broadcast_array_of_more_pairs_than_any_sensor_has_is_refused() {
    let (one, huge) = (arr0(1.0), 1 << 30);
    assert!(Weights::simple(one.broadcast(huge << 20).unwrap()).is_err());
    let (sigma, distances) = (one.broadcast((huge, huge)).unwrap(), one.broadcast(huge).unwrap());
    assert!(Weights::optimal(sigma, distances).is_err());
}

#[test]
fn results_print_whatever_their_fields_are_set_to() {
    let frame = small(3, 30, 40).frame(0).unwrap();
    let sound = Estimator::new(frame.sensor()).estimate(&frame).unwrap();
    trials(1000, |t| {
        let mut estimate = sound.clone();
        let charge = &mut estimate.spurious_charge;
        (charge.value, charge.standard_error) = (t.hostile_real(), t.hostile_real());
        let (charge, text) = (*charge, charge.to_string());
        if charge.value.is_finite() && charge.standard_error.is_finite() {
            assert_finite(&text);
        }
        estimate.amplifiers.truncate(t.within(0..4));
        for amplifier in &mut estimate.amplifiers {
            [amplifier.pixels, amplifier.invalid, amplifier.outliers] = [t.whole(0..9) as u64; 3];
        }
        assert!(t.count("print", Ok(estimate.to_string()))?.contains(&text));
        Some(())
    });
}
