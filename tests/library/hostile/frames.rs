//! Frames with hostile pixels, shapes and layouts, and reading from them.

use std::ops::Range;

use masccd_cov::frame::{Extent, Images, Masked};
use masccd_cov::geometry::Image;
use masccd_cov::ndarray::{Array2, Array3, Axis, ShapeBuilder, Slice};
use masccd_cov::simulate::{Noise, Simulation};
use masccd_cov::{Error, Frame, Result, Sensor};

use super::trial::{Trial, assert_finite, columns_for, trials};

/// Pixels that hold charge, and then up to two kinds of damage.
pub fn pixels(t: &Trial, sensor: &Sensor) -> Array3<f64> {
    let rows = t.pick(&[1, 2, 3, 4, 25, 25, 25, 40, 40, 40, 40, 257]);
    let columns = columns_for(sensor, t.pick(&[0, 1, 2, 6, 40, 40, 40, 70]));
    let simulation =
        Simulation::new(sensor, rows, columns).read_noise(t.pick(&[0.0, 0.3, 1.0, 1.0]));
    // Thousands of electrons in each packet of a very wide sensor would only be slow to draw.
    let charge = t.pick(&[0.0, 0.02, 0.02]) * f64::min(1.0, 400.0 / columns as f64);
    let simulation = simulation.spurious_charge(charge).dark_current(3.0);
    let mut pixels = simulation.frame(t.within(0..1000) as u64).unwrap().to_array().unwrap();
    for _ in 0..t.within(0..3) {
        damage(t, &mut pixels);
    }
    if t.one_in(15) {
        pixels.slice_axis_inplace(Axis(t.within(0..3)), Slice::from(..t.within(0..2)));
    }
    pixels
}

fn damage(t: &Trial, pixels: &mut Array3<f64>) {
    let mut part = pixels.view_mut();
    for axis in (0..3).map(Axis).filter(|_| t.one_in(2)) {
        let (start, step) = (t.within(0..part.len_of(axis)), t.pick(&[1, 2, 1000, 1000]));
        part.slice_axis_inplace(axis, Slice::from(start..).step_by(step));
    }
    let (value, first) = (t.hostile_real(), part.index_axis(Axis(0), 0).to_owned());
    match t.within(0..6) {
        0 => part.fill(value),
        1 => part += value,
        2 => part.assign(&first),
        3 => part.mapv_inplace(|_| t.pick(&[value, -value])),
        4 => part.mapv_inplace(|_| t.hostile_real()),
        _ => part.mapv_inplace(|pixel| (pixel - 20_000.0) * value),
    }
}

/// A source of any size that delivers nothing.
pub struct Failing(pub Extent);

impl Frame for Failing {
    fn extent(&self) -> Extent {
        self.0
    }

    fn read(&self, _: Image, _: Range<usize>, _: Range<usize>, _: &mut [f64]) -> Result<()> {
        Err(Error::from_source("the controller does not answer"))
    }
}

/// Shows `visit` a hostile frame for this sensor, in one of the forms that a frame may take.
pub fn with_frame<T>(t: &Trial, sensor: &Sensor, visit: impl FnOnce(&dyn Frame) -> T) -> T {
    let mut pixels = pixels(t, sensor);
    let (shape, axis) = (pixels.dim(), Axis(t.within(0..3)));
    match t.within(0..14) {
        0 => visit(&pixels.mapv(|pixel| pixel as f32)),
        1 => visit(&pixels.mapv(|pixel| pixel as i64)),
        2 => visit(&Array3::from_shape_fn(shape.f(), |at| pixels[at])),
        3 => visit(&Images::new(pixels.outer_iter()).unwrap()),
        4 => {
            pixels.invert_axis(axis);
            visit(&pixels)
        }
        5 if !pixels.is_empty() => {
            pixels.collapse_axis(axis, 0);
            visit(&pixels.broadcast(shape).unwrap())
        }
        6 => {
            let odds = t.pick(&[1, 2, 50]);
            visit(&Masked::new(&pixels, pixels.mapv(|_| t.one_in(odds)).view()).unwrap())
        }
        7 => {
            let [images, rows, columns] = [shape.0, shape.1, shape.2]
                .map(|sane| if t.one_in(2) { sane } else { t.pick(&[1 << 16, usize::MAX]) });
            visit(&Failing(Extent { images, rows, columns }))
        }
        _ => visit(&pixels),
    }
}

/// Reads any rectangle of up to a few thousand pixels, into room that may not fit it.
pub fn read(t: &Trial, frame: &dyn Frame) -> Result<Vec<f64>> {
    let extent = frame.extent();
    let image = Image::from_index(t.whole(0..extent.images.max(1)));
    let [rows, columns] = [(extent.rows, 4), (extent.columns, 200)].map(|(length, most)| {
        let Range { start, end } = t.range(length);
        if t.one_in(10) { start..end } else { start.max(end.saturating_sub(most))..end }
    });
    let mut out = vec![0.0; t.length(rows.len().saturating_mul(columns.len()).min(5000))];
    frame.read(image, rows, columns, &mut out).map(|()| out)
}

#[test]
fn arrays_and_masks() {
    trials(300, |t| {
        let sensor = t.sensor();
        let (one, other) = (pixels(t, &sensor), pixels(t, &sensor));
        let other = t.pick(&[&one, &other]);
        t.count("images", Images::new(one.outer_iter().chain(other.outer_iter())));
        t.count("mask", Masked::new(&one, other.mapv(f64::is_nan).view()));
        t.count("read", with_frame(t, &sensor, |frame| read(t, frame))).map(drop)
    });
}

fn noise(t: &Trial) -> Option<Noise> {
    let kind = t.pick(&Vec::from_iter(Noise::kinds()));
    let settings = kind.settings().iter().map(|setting| {
        let sane = setting.to_string();
        let key = sane.split('=').next().unwrap();
        match t.within(0..8) {
            0 | 1 => format!("{key}={:?}", t.hostile_real().abs()),
            2 => format!(
                "{key}={}",
                t.pick(&["0", "1", "100", "65536", "-1e15", "99999999999999999999"])
            ),
            _ if key == "rate" => "rate=1".to_owned(),
            _ => sane,
        }
    });
    let text = format!("{}:{}", kind.kind(), Vec::from_iter(settings).join(","));
    let noise: Noise = t.show("noise", t.text(&text).parse())?;
    assert_eq!(noise.to_string().parse::<Noise>().unwrap(), noise);
    Some(noise)
}

#[test]
fn simulations() {
    trials(3000, |t| {
        let sensor = t.sensor();
        let (images, columns) = (sensor.amplifiers().len(), columns_for(&sensor, 30));
        let simulation = Simulation::new(&sensor, t.whole(1..4), t.whole(1..columns))
            .spurious_charge(t.real(0.01))
            .dark_current(t.real(1.0))
            .active_rows(t.whole(0..4))
            .read_noises(t.reals(images, 4.0))
            .offsets(t.reals(images, 100.0));
        let simulation = match t.within(0..3) {
            0 => simulation.stage_charge(t.real(0.1)).transfer_loss(t.real(0.3)),
            _ => simulation,
        };
        let active = sensor.amplifiers()[0].active().len();
        let map = (t.within(0..4), t.length(active));
        let simulation = match t.within(0..8) {
            0 => simulation.light(Array2::from_elem(map, t.real(1e4))).serial_cti(t.real(1e-5)),
            1 => simulation.counted_charge(Array2::from_elem(map, t.pick(&[0, 7, u32::MAX]))),
            2 => simulation.transfer_losses(t.reals(images - 1, 0.1)).converter_top(t.real(90.0)),
            _ => simulation,
        };
        let simulation = match t.within(0..8) {
            0 => simulation.brighter_fatter(t.real(1e-5)),
            1 => simulation.brighter_fatter(t.real(1e-5)).full_well(t.real(1e4)),
            _ => simulation,
        };
        let simulation = noise(t).into_iter().fold(simulation, Simulation::noise);
        let frame = t.judge("frame", simulation.frame(t.whole(0..9) as u64))?;
        assert_finite(&t.count("read", read(t, &frame)));
        // Between these sizes an array fits the address space, and only takes long.
        let Extent { rows, columns, .. } = frame.extent();
        if rows.saturating_mul(columns) < 1000 || rows >= usize::MAX / 2 {
            let finite = |pixels: Array3<f32>| assert!(pixels.iter().all(|x| x.is_finite()));
            t.count("floats", frame.to_array().map(finite));
            t.count("integers", frame.to_array::<i16>());
        }
        Some(())
    });
}
