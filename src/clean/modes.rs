//! The modes: the shapes that are fitted to each row of each channel, and subtracted from it.

use std::f64::consts::TAU;

use ndarray::Array2;

use super::thresholds::{
    CLOSE_LINES_CYCLES, HIGHEST_DEGREE, HIGHEST_ENVELOPE_ORDER, MODES_OF_A_ROW,
    MOST_SETTLING_CURVES, PIXELS_PER_MODE, SLOW_PEAK_CYCLES, STRONG_LINE_EXCESS,
    WANDERING_LINE_CYCLES,
};
use crate::block::Layout;

/// A settling curve, so many pixels after the break.
pub(super) fn decay(pixels: usize, length: f64) -> f64 {
    /// The curve ends after so many lengths, where less than a millionth is left.
    const END: f64 = 14.0;
    let lengths = pixels as f64 / length;
    if lengths < END { (-lengths).exp() } else { 0.0 }
}

/// Power that stands out of a spectrum.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peak {
    /// In cycles per pixel.
    pub frequency: f64,
    /// Its height over its surroundings.
    pub excess: f64,
}

/// A sinusoid of any phase, whose envelope is a polynomial of this order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Wave {
    pub frequency: f64,
    order: usize,
}

impl Wave {
    /// A sine and a cosine for each term of the envelope.
    fn modes(&self) -> usize {
        2 * (self.order + 1)
    }

    /// By how many cycles another frequency differs from it, over a row of this width.
    fn cycles_from(&self, frequency: f64, width: f64) -> f64 {
        (self.frequency - frequency).abs() * width
    }

    /// Whether a peak is the remnant of this line, and a higher order of its envelope may take it in.
    fn may_widen_to(&self, frequency: f64, width: f64) -> bool {
        self.order < HIGHEST_ENVELOPE_ORDER
            && self.cycles_from(frequency, width) < WANDERING_LINE_CYCLES + self.order as f64 / 2.0
    }

    /// Its cosine and its sine over the `live` columns. Each column's phase is the last one's, turned.
    fn carriers(&self, live: &[f64]) -> [Vec<f64>; 2] {
        let (step_sin, step_cos) = (TAU * self.frequency).sin_cos();
        let (mut sin, mut cos) = (0.0, 1.0);
        let (mut cosines, mut sines) = (live.to_vec(), live.to_vec());
        for (cosine, sine) in cosines.iter_mut().zip(&mut sines) {
            *cosine *= cos;
            *sine *= sin;
            let turned_sin = sin * step_cos + cos * step_sin;
            cos = cos * step_cos - sin * step_sin;
            sin = turned_sin;
        }
        [cosines, sines]
    }
}

/// A polynomial and some waves, for each side of a channel.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Modes {
    degree: usize,
    pub waves: Vec<Wave>,
    /// The lengths of the [settling](super::settling) curves after the break.
    decays: Vec<f64>,
}

impl Default for Modes {
    /// Each row's offset and slope.
    fn default() -> Self {
        Self { degree: 1, waves: Vec::new(), decays: Vec::new() }
    }
}

impl Modes {
    fn count(&self) -> usize {
        self.degree + 1 + self.waves.iter().map(Wave::modes).sum::<usize>()
    }

    /// Whether the polynomial is an offset and a slope alone.
    pub fn is_straight(&self) -> bool {
        self.degree == 1
    }

    /// Adds modes for these peaks, as far as rows of this width can afford them. Tells whether it
    /// added any.
    pub fn admit(&mut self, peaks: &[Peak], width: f64) -> bool {
        let affordable = (width as usize / PIXELS_PER_MODE)
            .clamp(*MODES_OF_A_ROW.start(), *MODES_OF_A_ROW.end());
        let mut has_added = false;
        for &peak in peaks {
            // Whatever a peak is taken for, it needs two modes at least.
            if self.count() + 2 <= affordable {
                self.add(peak, width);
                has_added = true;
            }
        }
        has_added
    }

    /// Adds a settling curve if there is room, and tells whether it did.
    pub fn admit_decay(&mut self, length: f64) -> bool {
        let is_new = self.decays.len() < MOST_SETTLING_CURVES && !self.decays.contains(&length);
        self.decays.extend(is_new.then_some(length));
        is_new
    }

    /// A slow peak raises the degree of the polynomial. A peak beside a known line means that the
    /// line wanders, and raises the order of its envelope. Any other is a new line.
    fn add(&mut self, peak: Peak, width: f64) {
        let is_slow = peak.frequency * width < SLOW_PEAK_CYCLES + self.degree as f64 / 2.0;
        if is_slow && self.degree < HIGHEST_DEGREE {
            self.degree += 2;
            return;
        }
        match self.waves.iter_mut().find(|wave| wave.may_widen_to(peak.frequency, width)) {
            Some(wave) => wave.order += 1,
            None => self.add_line(peak, width),
        }
    }

    /// A slight error of frequency leaves a little of a line, which an envelope takes in. A strong line
    /// gets one at once, and so do close lines, which shift each other's peaks.
    fn add_line(&mut self, Peak { frequency, excess }: Peak, width: f64) {
        let mut needs_envelope = excess > STRONG_LINE_EXCESS;
        for wave in &mut self.waves {
            if wave.cycles_from(frequency, width) < CLOSE_LINES_CYCLES {
                wave.order = wave.order.max(1);
                needs_envelope = true;
            }
        }
        self.waves.push(Wave { frequency, order: needs_envelope.into() });
    }

    /// About how much the lines take from each two channels' covariance at lag 0, if a packet holds
    /// this mean `charge`. Removing a line spreads a little of the charge over all lags, and at lag 0
    /// that would pass for a common mode.
    pub fn taken_at_lag_zero(&self, layout: &Layout, charge: f64) -> Array2<f64> {
        let width = |channel: usize| {
            let channel = &layout.channels[channel];
            layout.pixels(channel).max(1) as f64 / layout.sides(channel).count().max(1) as f64
        };
        Array2::from_shape_fn([layout.channels.len(); 2], |(a, b)| {
            if a == b {
                return 0.0;
            }
            // Each mode takes one pixel's worth of the charge, and leaves a ripple of that size about
            // the charge phase, from which lag 0 lies this far.
            let lag = (layout.delay(b) - layout.delay(a)) as f64;
            let ripple = |wave: &Wave| wave.modes() as f64 * (TAU * wave.frequency * lag).cos();
            let pixels: f64 = self.waves.iter().map(ripple).sum();
            charge * pixels * 2.0 / (width(a) + width(b))
        })
    }

    /// Every mode over a side, with 0 in the columns that are not live. A side that follows the break
    /// begins some pixels `after_break`, and only such a side has settling curves.
    pub fn shapes(&self, live: &[f32], after_break: Option<usize>) -> Vec<Vec<f64>> {
        let live = Vec::from_iter(live.iter().map(|&live| f64::from(live)));
        let mut shapes = times_powers(live.clone(), self.degree);
        if let Some(first) = after_break {
            for &length in &self.decays {
                shapes.push(
                    live.iter().zip(first..).map(|(live, n)| live * decay(n, length)).collect(),
                );
            }
        }
        for wave in &self.waves {
            for carrier in wave.carriers(&live) {
                shapes.extend(times_powers(carrier, wave.order));
            }
        }
        shapes
    }
}

/// A shape times 1, x, x² and so on to the `highest` power, where x runs from −1 to 1 along it.
fn times_powers(shape: Vec<f64>, highest: usize) -> Vec<Vec<f64>> {
    let columns = shape.len() as f64;
    let x = |column: usize| (2 * column + 1) as f64 / columns - 1.0;
    let mut shapes = vec![shape];
    for power in 0..highest {
        shapes.push(shapes[power].iter().enumerate().map(|(n, value)| value * x(n)).collect());
    }
    shapes
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: f64 = 300.0;

    /// The modes after peaks that each have so many cycles in a row, and an excess.
    fn after(peaks: &[(f64, f64)]) -> Modes {
        let mut modes = Modes::default();
        for &(cycles, excess) in peaks {
            assert!(modes.admit(&[Peak { frequency: cycles / WIDTH, excess }], WIDTH));
        }
        assert_eq!(modes.shapes(&[1.0; WIDTH as usize], None).len(), modes.count());
        modes
    }

    fn orders(peaks: &[(f64, f64)]) -> Vec<usize> {
        after(peaks).waves.iter().map(|wave| wave.order).collect()
    }

    #[test]
    fn slow_peaks_raise_the_degree_until_it_is_the_highest() {
        assert_eq!((after(&[(2.4, 1.0)]).degree, after(&[(2.6, 1.0)]).degree), (3, 1));
        let modes = after(&[(1.0, 1.0); 4]);
        assert_eq!((modes.degree, modes.waves.len()), (7, 1));
    }

    #[test]
    fn strong_wandering_and_close_lines_get_envelopes() {
        assert_eq!(orders(&[(50.0, 29.0), (60.0, 31.0)]), [0, 1]);
        assert_eq!(orders(&[(50.0, 1.0), (51.4, 1.0), (48.1, 1.0)]), [2]);
        assert_eq!(orders(&[(50.0, 1.0), (53.0, 1.0), (58.0, 1.0)]), [1, 1, 0]);
    }

    #[test]
    fn a_narrow_row_affords_two_lines() {
        let peaks = [0.2, 0.3, 0.4].map(|frequency| Peak { frequency, excess: 1.0 });
        let mut modes = Modes::default();
        assert!(modes.admit(&peaks, 20.0) && !modes.admit(&peaks, 20.0));
        assert_eq!(modes.waves.len(), 2);
    }
}
