//! Every option of `estimate`, `calibrate` and `stack` at once, on every kind of readout.
//!
//! Nothing here is hostile on its own: the faults lie in the combinations. A new option or effect of the
//! simulator is drawn here too. `MASCCD_COV_DRAWS` sets the number of draws.

use masccd_cov::calibrate::Calibrator;
use masccd_cov::campaign::{self, Campaign};
use masccd_cov::estimate::Status;
use masccd_cov::frame::Watch;
use masccd_cov::geometry::{Amplifier, Layers, SensorSettings, Span};
use masccd_cov::simulate::{Noise, Simulation};
use masccd_cov::stack::{Stacked, Stacker};
use masccd_cov::{Correction, Estimator, Frame, Sensor, Weighting};
use ndarray::{Array2, Array3, Axis, s};

use super::trial::{Trial, assert_finite, trials};

const QUICK_DRAWS: u64 = 1000;
/// Of fewer empty packets in a row the cleaning may leave none, and a reading with no offset is not valid.
const ENOUGH_TO_CLEAN: usize = 12;

#[derive(Debug, Clone, Copy)]
enum PixelType {
    U16,
    I16,
    I32,
    F32,
    F64,
}

/// What was drawn. It prints itself if its draw fails.
#[derive(Debug)]
struct Readout {
    simulation: Simulation,
    pixel_type: PixelType,
    /// Whole numbers with less noise than a step give constant rows, as a readout that has stopped does.
    /// Those are no valid readings.
    noise_is_digitised: bool,
    /// What the user says, which need not be what was simulated.
    sensor: Sensor,
    rows: usize,
    columns: usize,
    overscan_columns: Span,
}

impl Drop for Readout {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{self:?}\n");
        }
    }
}

fn draw_sensor(trial: &Trial) -> Sensor {
    let amplifiers = if trial.one_in(20) { 16 } else { trial.within(2..7) };
    let gain = trial.log_uniform(0.3..60.0);
    let mut stages = Vec::from_iter(1..=amplifiers);
    stages.rotate_left(trial.within(0..amplifiers));
    let sensor = Sensor::builder(amplifiers)
        .spacing(trial.within(1..16))
        .prescan(trial.within(0..10))
        .active_columns(trial.within(1..60))
        .gains((0..amplifiers).map(|_| gain * trial.log_uniform(0.9..1.1)))
        .stages(stages)
        .continuous(trial.one_in(3));
    sensor.build().unwrap()
}

/// Columns that leave some stage an overscan of none, one, a few or many.
fn draw_columns(trial: &Trial, sensor: &Sensor) -> usize {
    let amplifiers = sensor.amplifiers();
    let last = amplifiers[amplifiers.len() - 1];
    match trial.within(0..4) {
        0 => trial.pick(amplifiers).transfers() + trial.within(0..9),
        1 => trial.within(1..last.transfers() + 20),
        _ => last.transfers() + trial.within(6..90),
    }
}

/// Mostly all of `0..length`, and else a part that may be as short as one.
fn draw_span(trial: &Trial, length: usize) -> Span {
    let cut = trial.within(0..length + 1);
    match trial.within(0..12) {
        0 => (cut..).into(),
        1 => (..cut).into(),
        2 => (cut..cut + trial.within(1..12)).into(),
        _ => Span::default(),
    }
}

fn draw_readout(trial: &Trial) -> Readout {
    let truth = draw_sensor(trial);
    let (images, columns) = (truth.amplifiers().len(), draw_columns(trial, &truth));
    let rows = match trial.within(0..20) {
        0 => trial.within(1..6),
        1 => trial.within(250..330),
        _ => trial.within(6..70),
    };
    let maybe = |range| if trial.one_in(4) { 0.0 } else { trial.log_uniform(range) };
    let noise = trial.log_uniform(0.05..10.0);
    let mut simulation = Simulation::new(&truth, rows, columns)
        .read_noises((0..images).map(|_| noise * trial.log_uniform(0.8..1.25)))
        .spurious_charge(maybe(1e-5..3e-2))
        .dark_current(maybe(1e-2..1e5))
        .active_rows(trial.within(rows / 2..rows + 1))
        .offsets((0..images).map(|_| trial.within(3000..5000) as f64));
    if trial.one_in(5) {
        simulation = simulation.transfer_loss(maybe(1e-4..2e-2)).stage_charge(maybe(1e-4..0.3));
    }
    if trial.one_in(6) {
        let level = maybe(1e-2..1e5);
        let map = (trial.within(1..rows + 1), truth.amplifiers()[0].active().len());
        simulation = simulation
            .light(Array2::from_shape_simple_fn(map, || level * trial.log_uniform(0.8..1.25)))
            .brighter_fatter(maybe(1e-7..1e-5))
            .full_well(trial.log_uniform(1e3..1e5))
            .serial_cti(maybe(1e-6..1e-4));
    }
    for _ in 0..trial.pick(&[0, 0, 1, 2]) {
        simulation = simulation.noise(trial.pick(&Vec::from_iter(Noise::kinds())));
    }

    let mut told = truth.to_builder().continuous(truth.is_continuous() != trial.one_in(8));
    if images > 2 && trial.one_in(5) {
        told = told.exclude([trial.within(1..images + 1)]);
    }
    if trial.one_in(6) {
        told = told.saturation(trial.log_uniform(6000.0..60_000.0));
    }
    use PixelType::{F32, F64, I16, I32, U16};
    let pixel_type = trial.pick(&[U16, I16, I32, F32, F64]);
    Readout {
        simulation,
        pixel_type,
        noise_is_digitised: matches!(pixel_type, F32 | F64)
            || noise * truth.amplifiers()[0].gain() >= 1.0,
        sensor: told.build().unwrap(),
        rows,
        columns,
        overscan_columns: draw_span(trial, columns),
    }
}

/// Crosstalk, a late image, or samples that are lost.
fn add_fault_of_acquisition(trial: &Trial, pixels: &mut Array3<f64>) {
    let (images, rows, columns) = pixels.dim();
    match trial.within(0..3) {
        0 => *pixels += &(trial.log_uniform(1e-4..1e-2) * pixels.sum_axis(Axis(0))),
        1 => {
            let mut image = pixels.index_axis_mut(Axis(0), trial.within(0..images));
            image
                .as_slice_mut()
                .unwrap()
                .rotate_right(trial.pick(&[1, 3, columns]) % (rows * columns));
        }
        _ => {
            let mut stream = pixels.view_mut().permuted_axes([1, 2, 0]);
            let mut samples = Vec::from_iter(stream.iter().copied());
            let slipped = &mut samples[trial.within(0..stream.len())..];
            slipped.rotate_left(trial.within(0..slipped.len()).min(trial.within(1..200)));
            stream.iter_mut().zip(samples).for_each(|(pixel, sample)| *pixel = sample);
        }
    }
}

impl Readout {
    /// The readings as the converter gives them. Floats may have blank patches.
    fn pixels(&self, trial: &Trial) -> Option<Array3<f64>> {
        let simulated = self.simulation.frame(trial.within(0..usize::MAX) as u64);
        let mut pixels = trial.count("simulate", simulated.and_then(|it| it.to_array::<f64>()))?;
        if trial.one_in(3) {
            self.add_scene(trial, &mut pixels);
        }
        if trial.one_in(4) {
            add_fault_of_acquisition(trial, &mut pixels);
        }
        match self.pixel_type {
            PixelType::F32 | PixelType::F64 if trial.one_in(4) => {
                let (images, rows, columns) = pixels.dim();
                let [images, rows, columns] = [images, rows, columns].map(|length| {
                    let start = trial.within(0..length);
                    if trial.one_in(3) { 0..length } else { start..trial.within(start..length) + 1 }
                });
                pixels.slice_mut(s![images, rows, columns]).fill(f64::NAN);
            }
            PixelType::F32 | PixelType::F64 => {}
            _ => pixels.mapv_inplace(|adu| adu.round().min(self.converters_top())),
        }
        Some(pixels)
    }

    /// Makes the active area uneven: a level that rises down the rows, a pattern, or a hot column, of any size.
    fn add_scene(&self, trial: &Trial, pixels: &mut Array3<f64>) {
        let (kind, most) = (trial.within(0..3), trial.log_uniform(0.3..1e5));
        let sensor = self.simulation.sensor();
        let hot_column = trial.within(0..sensor.active_columns());
        for row in 0..self.rows {
            for column in 0..sensor.active_columns() {
                let share = match kind {
                    0 => row as f64 / self.rows as f64,
                    1 => trial.log_uniform(0.1..1.0),
                    _ => f64::from(column == hot_column) * trial.log_uniform(0.5..1.0),
                };
                for amplifier in sensor.amplifiers() {
                    let place = [amplifier.image().index(), row, amplifier.active().start + column];
                    if let Some(adu) = pixels.get_mut(place) {
                        *adu += share * most * amplifier.gain();
                    }
                }
            }
        }
    }

    fn converters_top(&self) -> f64 {
        match self.pixel_type {
            PixelType::U16 => u16::MAX.into(),
            PixelType::I16 => i16::MAX.into(),
            // A converter of 18 bits.
            PixelType::I32 => 262_143.0,
            PixelType::F32 | PixelType::F64 => f64::INFINITY,
        }
    }

    fn stored(&self, pixels: &Array3<f64>) -> Box<dyn Frame> {
        match self.pixel_type {
            PixelType::U16 => Box::new(pixels.mapv(|adu| adu as u16)),
            PixelType::I16 => Box::new(pixels.mapv(|adu| adu as i16)),
            PixelType::I32 => Box::new(pixels.mapv(|adu| adu as i32)),
            PixelType::F32 => Box::new(pixels.mapv(|adu| adu as f32)),
            PixelType::F64 => Box::new(pixels.clone()),
        }
    }

    /// Those of stage 1 that are chosen, before the row's end.
    fn empty_packets(&self) -> usize {
        let region = Estimator::new(&self.sensor).overscan_columns(self.overscan_columns).region();
        region.window(self.sensor.amplifiers()[0], self.columns).len()
    }

    /// Whether an amplifier has a valid reading of the packet that stage 1 records at this pixel.
    fn reads(&self, pixels: &Array3<f64>, amplifier: Amplifier, pixel: (usize, usize)) -> bool {
        let (mut row, mut column) = pixel;
        column += amplifier.stage().index() * self.sensor.spacing();
        if self.sensor.is_continuous() && column >= self.columns {
            (row, column) = (row + 1, column - self.columns);
        }
        let limit = self.sensor.saturation().unwrap_or(f64::INFINITY).min(self.converters_top());
        let reading = pixels.get([amplifier.image().index(), row, column]);
        reading.is_some_and(|adu| adu.abs() < limit)
    }
}

fn estimate(trial: &Trial, readout: &Readout, frame: &dyn Frame) {
    let corrections =
        [Correction::Auto, Correction::None, Correction::NoisePhase, Correction::Decorrelate];
    let mut estimator = Estimator::new(&readout.sensor)
        .rows(draw_span(trial, readout.rows))
        .columns(draw_span(trial, readout.columns))
        .overscan_columns(readout.overscan_columns)
        .correction(trial.pick(&corrections))
        .weights(trial.pick(&[Weighting::Optimal, Weighting::Simple, Weighting::Empirical]))
        .dark_current(trial.one_in(3));
    if trial.one_in(8) {
        estimator = estimator.dark_rows(draw_span(trial, readout.rows));
    }
    if trial.one_in(8) {
        // A cut at the edge of the active area leaves the first stage no overscan.
        let edge = readout.sensor.amplifiers()[0].transfers();
        estimator = estimator.columns(..edge + trial.within(0..3));
    }
    if let Some(found) =
        trial.show("estimate", estimator.clone().dark_current(true).estimate(frame))
    {
        let is_saturated =
            found.warnings.iter().any(|words| words.contains("give no dark current"));
        assert_eq!(found.dark_current.is_none(), is_saturated, "{found}");
    }
    trial.show("estimate", estimator.estimate(frame));
    if trial.one_in(8) {
        trial.show("mean_charge", estimator.mean_charge(frame));
    }
}

fn calibrate(trial: &Trial, readout: &Readout, first: Box<dyn Frame>) -> Option<()> {
    let sensor = &readout.sensor;
    let mut by_image = sensor.amplifiers().to_vec();
    by_image.sort_by_key(|amplifier| amplifier.image());
    let excluded = by_image.iter().filter(|amplifier| amplifier.is_excluded());
    let is_given = || trial.one_in(2);

    let mut given = SensorSettings::default();
    given.spacing = is_given().then_some(sensor.spacing());
    given.prescan = is_given().then_some(sensor.prescan());
    given.active_columns = is_given().then_some(sensor.active_columns());
    given.stages = is_given().then(|| by_image.iter().map(|one| one.stage().number()).collect());
    given.gain = trial.one_in(4).then(|| by_image.iter().map(|one| one.gain()).collect());
    given.exclude = Some(excluded.map(|one| one.image().number()).collect());
    given.saturation = sensor.saturation();
    given.continuous = Some(sensor.is_continuous());

    if trial.one_in(2) {
        characterize(trial, readout, given.clone());
    }
    let mut frames = vec![first];
    if trial.one_in(2) {
        frames.push(readout.stored(&readout.pixels(trial)?));
    }
    let calibrator = Calibrator::new().given(&given).rows(draw_span(trial, readout.rows));
    let calibration = trial.show("calibrate", calibrator.calibrate(&frames))?;
    // Most of these frames are too small to tell every setting.
    calibration.sensor().ok()?;
    let watched = Watch::default().frame(&frames[0]);
    trial.judge("its stack", calibration.stack(&watched).map(|stacked| stacked.report.noise));
    trial.show("its estimate", calibration.estimate(&watched)).map(drop)
}

/// A few such frames under one or two settings, with any times of exposure.
fn characterize(trial: &Trial, readout: &Readout, given: SensorSettings) -> Option<()> {
    let mut readouts = Vec::new();
    for _ in 0..4 {
        let frame = campaign::Readout::of_frame("frame", readout.stored(&readout.pixels(trial)?));
        let [volts, seconds] = [trial.one_in(4), trial.one_in(2)].map(f64::from);
        readouts.push(frame.card("V", volts).card("EXPTIME", 100.0 * seconds));
    }
    let rows = draw_span(trial, readout.rows);
    let campaign =
        Campaign::new(readouts).layers(Layers::new(given)).group_by(["V"]).calibrate(true);
    let campaign = campaign.estimator(|estimator| estimator.rows(rows));
    let limits = ["stage_loss <= 0.1".parse().unwrap()];
    let sheets = campaign.roster().and_then(|mut roster| roster.characterize(&limits));
    for sheet in trial.count("characterize", sheets)? {
        trial.show("its datasheet", Ok(sheet));
    }
    Some(())
}

fn stack(trial: &Trial, readout: &Readout, pixels: &Array3<f64>, frame: &dyn Frame) -> Option<()> {
    let (sensor, columns) = (&readout.sensor, readout.overscan_columns);
    let stacked = Stacker::new(sensor).overscan_columns(columns).stack(frame);
    let Stacked { image, uncertainty, mask, report, .. } = trial.count("stack", stacked)?;
    assert_finite(&report);
    assert!(report.noise.read > 0.0, "{report}");
    assert_eq!(report.masked, mask.iter().filter(|&&is_masked| is_masked).count() as u64);

    // An amplifier that is dead, wild or has no overscan has no valid readings, and a warning names it.
    let estimate = Estimator::new(sensor).overscan_columns(columns).estimate(frame).unwrap();
    let is_used = |amplifier: &Amplifier| {
        let left_out = format!("(stage {}) is left out of", amplifier.stage());
        estimate.amplifiers[amplifier.stage().index()].status == Status::Used
            && !report.warnings.iter().any(|warning| warning.contains(&left_out))
    };
    let used = Vec::from_iter(sensor.amplifiers().iter().copied().filter(is_used));
    let is_strict = readout.noise_is_digitised && readout.empty_packets() >= ENOUGH_TO_CLEAN;
    for (pixel, &electrons) in image.indexed_iter() {
        if electrons.is_nan() {
            let mut readers = used.iter().filter(|_| is_strict);
            let reader = readers.find(|one| readout.reads(pixels, **one, pixel));
            assert!(reader.is_none(), "{pixel:?} is NaN, though read by {reader:?}\n{report}");
            assert!(mask[pixel] && uncertainty[pixel].is_nan(), "{pixel:?}");
        } else {
            let error = uncertainty[pixel];
            assert!(electrons.is_finite() && error.is_normal(), "{pixel:?}: {electrons} ± {error}");
            let mut in_use = sensor.amplifiers_in_use().into_iter();
            assert!(
                in_use.any(|amplifier| readout.reads(pixels, amplifier, pixel)),
                "{pixel:?} is {electrons}, though it has no valid reading\n{report}"
            );
        }
    }
    Some(())
}

#[test]
fn all_options_together_give_a_finite_result_or_an_error() {
    let parse = |text: String| text.parse().expect("MASCCD_COV_DRAWS is a whole number");
    trials(std::env::var("MASCCD_COV_DRAWS").map_or(QUICK_DRAWS, parse), |trial| {
        let readout = draw_readout(trial);
        let pixels = readout.pixels(trial)?;
        let frame = readout.stored(&pixels);
        estimate(trial, &readout, &frame);
        stack(trial, &readout, &pixels, &frame);
        trial.one_in(3).then(|| calibrate(trial, &readout, frame))?
    });
}
