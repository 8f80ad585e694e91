//! Ordinary things that happen to a night. To add one, write its function and list it in [`TROUBLES`].

use ndarray::{Array2, s};
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::Gamma;

use super::night::{Exposure, Night, OFFSET, log_uniform};

pub struct Trouble {
    pub name: &'static str,
    pub change: fn(&mut Night),
    /// Whether it brings frames of another kind, so that a refusal or a doubt will do in place of the truth.
    pub is_foreign: bool,
}

macro_rules! troubles {
    ($($change:ident $(: $is_foreign:ident)?,)*) => {
        &[$(Trouble { name: stringify!($change), change: $change, is_foreign: false $(|| $is_foreign)? }),*]
    };
}

const FOREIGN: bool = true;

/// They are applied in this order: frames are taken away, then added, and then changed.
pub const TROUBLES: &[Trouble] = troubles![
    no_flats,
    bright_flats_alone,
    past_the_full_well,
    past_the_converter,
    stars,
    short_biases,
    master_flat: FOREIGN,
    master_bias: FOREIGN,
    second_readout_mode: FOREIGN,
    drifting_gains: FOREIGN,
    drifting_lamp,
    files_out_of_order,
    brighter_fatter,
    saturated_column,
    blocked_columns,
    striped_target,
    uneven_dark_current,
    hot_pixels_and_columns,
    charge_rises_down_the_rows,
    rows_past_the_active_area,
    tracks,
    pickup_and_common_noise,
    glitches,
    poor_transfer,
    noisy_amplifier,
    dead_amplifier,
];

/// The darks must then tell every setting, so they are longer and are read quietly.
fn no_flats(night: &mut Night) {
    night.exposures.retain(|exposure| exposure.light == 0.0);
    night.exposures.iter_mut().for_each(|exposure| exposure.hours *= 2.0);
    let first = night.read_noise[0];
    night.read_noise.iter_mut().for_each(|noise| *noise *= 1.2 / first);
}

fn bright_flats_alone(night: &mut Night) {
    night.exposures = vec![Exposure::flat(night.rng.random_range(5e3..15e3)); 2];
}

/// Pairs of flats from half of `top` electrons to well past it, under light that falls off to the corners.
fn add_ladder(night: &mut Night, top: f64) {
    let (rows, columns) = night.response.dim();
    let from_centre = |place: usize, size: usize| (2.0 * place as f64 / size as f64 - 1.0).powi(2);
    for ((row, column), response) in night.response.indexed_iter_mut() {
        *response *= 1.0 - 0.1 * (from_centre(row, rows) + from_centre(column, columns));
    }
    for shares in [0.5..0.8, 0.95..1.15, 1.3..1.6] {
        let flat = Exposure::flat(top * night.rng.random_range(shares));
        night.exposures.extend([flat.clone(), flat]);
    }
}

fn past_the_full_well(night: &mut Night) {
    add_ladder(night, night.full_well);
}

fn past_the_converter(night: &mut Night) {
    let top = night.full_well * night.rng.random_range(0.5..0.8);
    let adu = (night.gains()[0] * (top + OFFSET)).floor();
    night.change_readout(|readout| readout.converter_top(adu));
    night.has_a_top = true;
    add_ladder(night, top);
}

/// Two exposures of the sky, between which the telescope moved.
fn stars(night: &mut Night) {
    let (rng, (rows, columns)) = (&mut night.rng, night.response.dim());
    let mut sky = Array2::from_elem((rows + 3, columns), rng.random_range(20.0..200.0));
    for _ in 0..10 {
        let [y, x] = [rows, columns].map(|size| rng.random_range(0.0..size as f64));
        let peak = log_uniform(rng, 1e2..1e5);
        for ((row, column), light) in sky.indexed_iter_mut() {
            *light +=
                peak * (-((row as f64 - y).powi(2) + (column as f64 - x).powi(2)) / 8.0).exp();
        }
    }
    for shift in [0, 3] {
        let scene = Some(sky.slice(s![shift..shift + rows, ..]).to_owned());
        night.exposures.push(Exposure { scene, ..Exposure::dark(0.1) });
    }
}

/// The night opens with two quick looks at the noise.
fn short_biases(night: &mut Night) {
    for _ in 0..2 {
        let rows = Some(night.rng.random_range(5..30));
        night.exposures.insert(0, Exposure { rows, ..Exposure::dark(0.0) });
    }
}

fn master_flat(night: &mut Night) {
    let mean_of = night.rng.random_range(2..6);
    night.exposures.push(Exposure { mean_of, ..Exposure::flat(0.3 * night.full_well) });
}

fn master_bias(night: &mut Night) {
    night.exposures.push(Exposure { mean_of: night.rng.random_range(3..9), ..Exposure::dark(0.0) });
}

fn second_readout_mode(night: &mut Night) {
    let gain_factor =
        log_uniform(&mut night.rng, 1.12..2.0).powi(if night.rng.random() { 1 } else { -1 });
    // As the majority it would be the night's own mode, and the truth would be another.
    for share in [0.02, 0.02, 0.3, 0.3].into_iter().take(night.exposures.len()) {
        night.exposures.push(Exposure { gain_factor, ..Exposure::flat(share * night.full_well) });
    }
}

/// A scan of a voltage moves the gains from frame to frame. The truth is the first frame's.
fn drifting_gains(night: &mut Night) {
    let step = night.rng.random_range(0.2..0.4) / night.exposures.len() as f64;
    for (index, exposure) in night.exposures.iter_mut().enumerate() {
        exposure.gain_factor *= 1.0 + step * index as f64;
    }
}

fn drifting_lamp(night: &mut Night) {
    for exposure in &mut night.exposures {
        exposure.light *= night.rng.random_range(0.93..1.07);
    }
}

fn files_out_of_order(night: &mut Night) {
    night.exposures.shuffle(&mut night.rng);
}

fn brighter_fatter(night: &mut Night) {
    let per_electron = night.rng.random_range(1e-6..3e-6);
    night.change_readout(|readout| readout.brighter_fatter(per_electron));
}

fn inner_column(night: &mut Night) -> usize {
    night.rng.random_range(8..night.response.ncols() - 8)
}

fn saturated_column(night: &mut Night) {
    let column = inner_column(night);
    night.response.column_mut(column).fill(1e3);
}

/// A defect lets no charge of three neighbouring columns pass, from some row on.
fn blocked_columns(night: &mut Night) {
    let (row, column) = (night.rng.random_range(0..night.rows / 2), inner_column(night));
    for map in [&mut night.response, &mut night.dark_per_hour, &mut night.parallel_charge] {
        map.slice_mut(s![row.., column..column + 3]).fill(0.0);
    }
}

/// The lamp shines through a slanted grating.
fn striped_target(night: &mut Night) {
    let period = night.rng.random_range(6..40);
    for ((row, column), response) in night.response.indexed_iter_mut() {
        *response *= if (column + row / 4) % period < period / 2 { 0.4 } else { 1.0 };
    }
}

fn uneven_dark_current(night: &mut Night) {
    let by_a_fifth = Gamma::new(25.0, 1.0 / 25.0).unwrap();
    night.dark_per_hour.mapv_inplace(|rate| rate * night.rng.sample::<f64, _>(by_a_fifth));
}

fn hot_pixels_and_columns(night: &mut Night) {
    night
        .dark_per_hour
        .mapv_inplace(|rate| if night.rng.random_bool(5e-4) { 300.0 * rate } else { rate });
    for (first_row, charge) in [(0, 30.0), (night.rows / 3, 10.0)] {
        let column = inner_column(night);
        night.parallel_charge.slice_mut(s![first_row.., column]).fill(charge);
    }
}

/// Later rows wait longer to be read.
fn charge_rises_down_the_rows(night: &mut Night) {
    let step = night.rng.random_range(0.3..2.0) / night.rows as f64;
    for ((row, _), charge) in night.parallel_charge.indexed_iter_mut() {
        *charge += step * row as f64;
    }
}

fn rows_past_the_active_area(night: &mut Night) {
    night.active_rows = (night.rows as f64 * night.rng.random_range(0.6..0.95)) as usize;
}

fn tracks(night: &mut Night) {
    night.tracks = 1;
}

fn add_noise(night: &mut Night, noise: &str) {
    night.change_readout(|readout| readout.noise(noise.parse().unwrap()));
}

fn pickup_and_common_noise(night: &mut Night) {
    let (size, frequency) = (0.4 * night.read_noise[0], night.rng.random_range(0.03..0.45));
    add_noise(night, &format!("delayed:amplitude={size},frequency={frequency}"));
    add_noise(night, &format!("coupled:rms={size},spread=0.5"));
    add_noise(night, "transient:amplitude=10,step=2,length=40");
    add_noise(night, "drift:rms=0.5");
}

fn glitches(night: &mut Night) {
    add_noise(night, "glitches:stage=0,rate=0.1,size=150");
}

fn poor_transfer(night: &mut Night) {
    let mut losses = vec![1e-4; night.read_noise.len() - 1];
    losses[0] = 3e-3;
    losses.shuffle(&mut night.rng);
    night.losses = losses;
    night.serial_cti = night.rng.random_range(3e-5..1e-4);
}

fn noisy_amplifier(night: &mut Night) {
    let image = night.rng.random_range(0..night.read_noise.len());
    night.read_noise[image] *= night.rng.random_range(2.0..4.0);
}

/// Its stage lies between two others, which leaves it only one place in the cabling.
fn dead_amplifier(night: &mut Night) {
    let stage = night.rng.random_range(1..night.read_noise.len() - 1);
    night.dead = Some(night.sensor().amplifiers()[stage].image().index());
}
