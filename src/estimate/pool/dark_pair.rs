//! The dark charge of two frames, free of any fixed pattern.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::blemishes::{self, Patch};
use super::thresholds::HALO;
use super::two_frames::TwoFrames;
use crate::error::{Error, Result};
use crate::estimate::estimator::Estimator;
use crate::estimate::solve::{Quantity, System};
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, overlap};
use crate::options::Correction;
use crate::parallel;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals, measure};

/// The sums of the active area in the difference of two frames of one exposure, for a [`Pool`](super::Pool).
///
/// One frame's covariance is its mean charge plus the variance of any fixed pattern, so pixels that differ by a
/// fifth at 8 e⁻ add 2.6 e⁻. `(A − B)/√2` has the same charge and no pattern. Tracks, hot pixels and hot columns
/// are masked, and each row loses its own level.
///
/// ```
/// use masccd_cov::estimate::{DarkPair, Pool};
/// use masccd_cov::{Estimator, simulate::Simulation};
///
/// let simulation = Simulation::laboratory().rows(50).dark_current(2.0);
/// let frames = [simulation.frame(1)?, simulation.frame(2)?];
/// let (estimator, mut pool) = (Estimator::new(simulation.sensor()).dark_current(true), Pool::new());
/// for frame in &frames {
///     pool.add(&estimator.measure(frame)?)?;
/// }
/// for [a, b] in pool.dark_pairs() {
///     pool.add_pair(&DarkPair::measure((&estimator, &frames[a]), (&estimator, &frames[b]))?)?;
/// }
/// let both = pool.estimate()?;
/// assert!(both.dark_pairs == 1 && both.dark_current.unwrap().pull(2.0).abs() < 4.0);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct DarkPair {
    pub(crate) settings: Settings,
    /// With the weight that they have in a pool.
    pub(crate) active: RegionSums<Totals>,
}

impl DarkPair {
    /// Reads the active area of both frames twice. Each comes with its estimator, and these may differ in
    /// their gains.
    ///
    /// # Errors
    /// [`Error::Setting`] unless dark current is asked for, under [`Correction::Auto`]; [`Error::Incompatible`]
    /// for other shapes or settings; [`Error::TooLittleData`] if the frames are the same; and those of
    /// [`Estimator::measure`].
    pub fn measure(
        first: (&Estimator, &dyn Frame),
        second: (&Estimator, &dyn Frame),
    ) -> Result<Self> {
        let (settings, frames) = (&first.0.settings, [first.1, second.1]);
        settings.check_alike(&second.0.settings, true)?;
        let [extent, other] = frames.map(Frame::extent);
        if extent != other {
            return Err(Error::incompatible(format!("the frames are {extent}, and {other}")));
        }
        if settings.correction != Correction::Auto {
            return Err(Error::setting("correction", "must be auto for a pair of darks"));
        }
        // The level of saturation is that of a reading, and means nothing in a difference.
        let plain = Settings { sensor: settings.sensor.without_saturation(), ..settings.clone() };
        let not_asked = || Error::setting("dark_current", "must be asked for in a pair of darks");
        let region = plain.active().ok_or_else(not_asked)?;
        let (layout, rows) = (region.layout(extent)?, region.chosen_rows(extent.rows)?);

        let both = TwoFrames { frames, sensors: [&settings.sensor, &second.0.settings.sensor] };
        let blocks = Vec::from_iter(settings.grid().blocks(rows));
        let masked = |rows: Range<usize>| {
            Ok(Masked { patches: blemishes::find(&both, &region, rows.clone())?, rows })
        };
        let blocks = parallel::map(blocks, masked).into_iter().collect::<Result<_>>()?;
        let mut active = measure(&plain, &region, &Difference { both, blocks }, 0)?.close(&layout);
        System::new(&plain, &active, layout, Quantity::Uniform { spurious: 0.0 })?;

        // A difference has no third cumulant and no mean level, and its holes are what was masked.
        active.triples = Default::default();
        active.profile = Default::default();
        for channel in &mut active.findings.channels {
            channel.outliers += std::mem::take(&mut channel.invalid);
        }
        active.weigh();
        Ok(Self { settings: settings.clone(), active })
    }
}

/// The blemishes that were found in some rows.
struct Masked {
    rows: Range<usize>,
    patches: Vec<Patch>,
}

/// `(A − B)/√2` in the ADU of A, with holes for the blemishes.
struct Difference<'a> {
    both: TwoFrames<'a>,
    blocks: Vec<Masked>,
}

impl Frame for Difference<'_> {
    fn extent(&self) -> Extent {
        self.both.frames[0].extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        let amplifiers = self.both.sensors[0].amplifiers();
        let &amplifier = (amplifiers.iter().find(|amplifier| amplifier.image() == image))
            .ok_or_else(|| Error::shape(format!("the sensor has no image {image}")))?;
        let scale = FRAC_1_SQRT_2 * amplifier.gain();
        for (out, electrons) in
            out.iter_mut().zip(self.both.combine(amplifier, &rows, &columns, -1.0)?)
        {
            *out = scale * electrons;
        }
        let is_near = |block: &&Masked| {
            block.rows.start < rows.end + HALO && rows.start < block.rows.end + HALO
        };
        let first = amplifier.active().start;
        for patch in self.blocks.iter().filter(is_near).flat_map(|block| &block.patches) {
            let hit = overlap(&(first + patch.packets.start..first + patch.packets.end), &columns);
            for row in overlap(&patch.rows, &rows).filter(|_| !hit.is_empty()) {
                let start = (row - rows.start) * columns.len() + hit.start - columns.start;
                out[start..start + hit.len()].fill(f64::NAN);
            }
        }
        Ok(())
    }
}
