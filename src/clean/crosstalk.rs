//! Subtracting the ghosts of bright pixels.
//!
//! While an amplifier reads its overscan, later stages still read the active area, and a share of their signal
//! reaches it. Stage i gets the ghost of a packet from stage i + m. Stage j gets it from stage j + m, just one charge
//! lag later. So the ghosts of tracks, and those of a flat's shot noise, pass for spurious charge.
//!
//! Any one image tells what each stage reads at each instant. A channel is fitted to that, with one share for each
//! other stage. Charge survives, since the overscan's owes nothing to the active area's. No pixel is lost, and a
//! block is left alone unless it has both bright pixels and ghosts.

use std::ops::Range;

use super::thresholds::{BRIGHT_ROW_RMS, GHOSTS_SHOW};
use crate::block::{Block, Layout};
use crate::error::Result;
use crate::frame::{Frame, Intake, LARGEST, RUN_ROWS};
use crate::geometry::{Amplifier, Sensor, overlap};
use crate::simd::{VECTOR, add_scaled, or_zero, vectorized};

/// The active packets that are read at the same instants as a block's windows. It is empty if none is bright.
#[derive(Debug, Default)]
pub(crate) struct BrightPackets {
    /// The stages of the sensor. Those that are left out make ghosts too.
    stages: usize,
    strips: Vec<Strip>,
}

/// Some active columns, in the rows of a block.
#[derive(Debug)]
struct Strip {
    /// As stage 1 records them.
    packets: Range<isize>,
    /// Row after row, in e⁻ from the mean of each column.
    charges: Vec<f32>,
    bright_rows: Vec<usize>,
}

/// The pixels of a channel that are read while another stage reads some packets of a strip.
struct Ghost<'a> {
    channel: usize,
    /// The stages from the channel's to that one.
    distance: isize,
    strip: &'a Strip,
    /// From the start of the window, and from that of the strip.
    pixels: Range<usize>,
    first_packet: usize,
}

impl BrightPackets {
    /// For these `rows` of an overscan. If the layout has a break, the frame's rows are joined.
    pub fn read(
        frame: &dyn Frame,
        sensor: &Sensor,
        layout: &Layout,
        rows: Range<usize>,
    ) -> Result<Self> {
        let (stages, edge) = (sensor.amplifiers().len(), layout.edge());
        let (lead, active) = ((stages - 1) * sensor.spacing(), sensor.prescan()..edge);
        let mut areas = vec![overlap(&active, &(edge.saturating_sub(lead)..edge))];
        if layout.row_break.is_some() {
            let width = frame.extent().columns / 2;
            areas.push(width + active.start..width + active.end.min(active.start + lead));
        }
        let mut strips = Vec::new();
        for packets in areas {
            // A dead image shows nothing, so the next is asked.
            for channel in &layout.channels {
                if let Some(strip) = Strip::read(frame, sensor, channel.amplifier, &packets, &rows)?
                {
                    strips.extend((!strip.bright_rows.is_empty()).then_some(strip));
                    break;
                }
            }
        }
        Ok(Self { stages, strips })
    }

    fn ghosts<'a>(&'a self, layout: &Layout) -> Vec<Ghost<'a>> {
        let mut ghosts = Vec::new();
        for (index, channel) in layout.channels.iter().enumerate() {
            let own = channel.amplifier.stage().index() as isize;
            for (strip, stage) in self
                .strips
                .iter()
                .flat_map(|strip| (0..self.stages as isize).map(move |stage| (strip, stage)))
            {
                // The pixel in which that stage reads the strip's first packet.
                let origin = strip.packets.start + stage * layout.spacing as isize
                    - channel.window.start as isize;
                let [start, end] = [origin, origin + strip.width() as isize]
                    .map(|at| at.clamp(0, channel.window.len() as isize));
                if start < end && stage != own {
                    let (pixels, first_packet) =
                        (start as usize..end as usize, (start - origin) as usize);
                    ghosts.push(Ghost {
                        channel: index,
                        distance: stage - own,
                        strip,
                        pixels,
                        first_packet,
                    });
                }
            }
        }
        ghosts
    }

    /// Whether a block shows their ghosts. Its channels have these `variances`, and its packets this `charge`.
    ///
    /// Only the ghosts from one distance meet at a charge lag, so those are tested together.
    pub(super) fn haunt(&self, block: &Block<'_>, variances: &[f32], charge: f64) -> bool {
        let mut by_distance = vec![Fit::default(); 2 * self.stages];
        let mut weights = vec![0.0; by_distance.len()];
        for ghost in self.ghosts(block.layout).iter().filter(|ghost| variances[ghost.channel] > 0.0)
        {
            let (at, fit) = (self.stages.wrapping_add_signed(ghost.distance), ghost.fit(block));
            let weight = f64::from(variances[ghost.channel]).recip();
            by_distance[at].products += weight * fit.products;
            by_distance[at].squares += weight * fit.squares;
            weights[at] += weight;
        }
        // The channels share their charge, which so adds up in the sum.
        let chi_square = |(fit, weight): (&Fit, &f64)| {
            fit.products.powi(2) / fit.squares / (1.0 + weight * charge)
        };
        let terms = Vec::from_iter(
            by_distance.iter().zip(&weights).map(chi_square).filter(|term| term.is_finite()),
        );
        !terms.is_empty() && GHOSTS_SHOW.rejects_chi_square(terms.iter().sum(), terms.len() as f64)
    }

    /// Fits each ghost in turn to what the others have left, and subtracts it (Gauss–Seidel).
    pub(super) fn subtract_ghosts(&self, block: &mut Block<'_>) {
        for ghost in self.ghosts(block.layout) {
            let Fit { products, squares } = ghost.fit(block);
            let share = (products / squares) as f32;
            for &row in ghost.strip.bright_rows.iter().filter(|_| share.is_finite()) {
                add_scaled(
                    &mut block.channel_mut(row, ghost.channel)[ghost.pixels.clone()],
                    -share,
                    ghost.source(row),
                );
            }
        }
    }
}

impl Strip {
    /// As one amplifier sees it, unless that is constant. Saturated pixels count as they are.
    fn read(
        frame: &dyn Frame,
        sensor: &Sensor,
        amplifier: Amplifier,
        packets: &Range<usize>,
        rows: &Range<usize>,
    ) -> Result<Option<Self>> {
        let delay = amplifier.stage().index() * sensor.spacing();
        let columns =
            overlap(&(packets.start + delay..packets.end + delay), &(0..frame.extent().columns));
        let width = columns.len();
        if width == 0 {
            return Ok(None);
        }
        let (mut charges, mut raw) = (vec![0.0; rows.len() * width], Vec::new());
        let (image, per_adu, mut origin) = (amplifier.image(), amplifier.gain().recip(), None);
        for (first, out) in rows.clone().step_by(RUN_ROWS).zip(charges.chunks_mut(RUN_ROWS * width))
        {
            let run = first..first + out.len() / width;
            let mut intake = Intake {
                out,
                out_stride: width,
                rows: run.len(),
                columns: width,
                per_adu,
                saturation: f64::INFINITY,
                // The block itself is loaded next.
                is_last: false,
                found: Default::default(),
            };
            if !frame.lend(image, run.clone(), columns.clone(), &mut intake)? {
                raw.resize(run.len() * width, 0.0);
                frame.read(image, run, columns.clone(), &mut raw)?;
                intake.take(&raw, width, |pixel| pixel);
            }
            // Each run has come from a centre of its own.
            let Intake { out, found, .. } = intake;
            if found.holes.iter().sum::<usize>() < out.len() {
                let step = ((found.centre - *origin.get_or_insert(found.centre)) * per_adu) as f32;
                out.iter_mut().for_each(|charge| *charge += step);
            }
        }
        let powers = vectorized(
            #[inline(always)]
            || centre_columns(&mut charges, width),
        );
        let bright_rows =
            (0..rows.len()).filter(|&row| powers[row] > BRIGHT_ROW_RMS.powi(2)).collect();
        let packets = packets.start as isize..(packets.start + width) as isize;
        Ok(powers.iter().any(|&power| power > 0.0).then_some(Self {
            packets,
            charges,
            bright_rows,
        }))
    }

    fn width(&self) -> usize {
        self.packets.len()
    }
}

/// Takes each column's mean off some rows of this `width`, and gives each row's mean square.
#[inline(always)]
fn centre_columns(charges: &mut [f32], width: usize) -> Vec<f64> {
    let (mut sums, mut counts) = (vec![0.0f32; width], vec![0.0f32; width]);
    for row in charges.chunks_exact(width) {
        for ((sum, count), &charge) in sums.iter_mut().zip(&mut counts).zip(row) {
            *sum += if charge.abs() < LARGEST { charge } else { 0.0 };
            *count += f32::from(charge.abs() < LARGEST);
        }
    }
    let means = Vec::from_iter(sums.iter().zip(&counts).map(|(sum, count)| sum / count));
    let mut powers = Vec::new();
    for row in charges.chunks_exact_mut(width) {
        for (charge, mean) in row.iter_mut().zip(&means) {
            *charge = if charge.abs() < LARGEST { *charge - mean } else { 0.0 };
        }
        powers.push(Fit::of(row, row).squares / width as f64);
    }
    powers
}

impl Ghost<'_> {
    fn source(&self, row: usize) -> &[f32] {
        &self.strip.charges[row * self.strip.width() + self.first_packet..][..self.pixels.len()]
    }

    fn fit(&self, block: &Block<'_>) -> Fit {
        let mut all = Fit::default();
        for &row in &self.strip.bright_rows {
            let own =
                Fit::of(&block.channel(row, self.channel)[self.pixels.clone()], self.source(row));
            all.products += own.products;
            all.squares += own.squares;
        }
        all
    }
}

/// The sums for the least-squares share of a source, over the valid pixels.
#[derive(Debug, Clone, Copy, Default)]
struct Fit {
    products: f64,
    /// Of the source.
    squares: f64,
}

impl Fit {
    #[inline(always)]
    fn of(pixels: &[f32], source: &[f32]) -> Self {
        // A sum for each lane lets the compiler use vectors.
        let (mut products, mut squares) = ([0.0f32; VECTOR], [0.0f32; VECTOR]);
        let mut add = |pixels: &[f32], source: &[f32]| {
            for (lane, (&pixel, &source)) in pixels.iter().zip(source).enumerate().take(VECTOR) {
                products[lane] += or_zero(pixel) * source;
                squares[lane] += if pixel.is_nan() { 0.0 } else { source * source };
            }
        };
        let ((pixels, last_pixels), (source, last_source)) =
            (pixels.as_chunks::<VECTOR>(), source.as_chunks::<VECTOR>());
        pixels.iter().zip(source).for_each(|(pixels, source)| add(pixels, source));
        add(last_pixels, last_source);
        Self {
            products: products.iter().sum::<f32>().into(),
            squares: squares.iter().sum::<f32>().into(),
        }
    }
}
