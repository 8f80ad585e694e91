//! A frame whose pixels are generated as they are read.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array3, ArrayViewMut1, ArrayViewMut2, Axis};
use num_traits::NumCast;
use rayon::prelude::*;

use super::kind::{RowPart, Scene, Source};
use super::random::{Branch, Stream};
use super::register::Register;
use super::settings::Simulation;
use crate::error::{Error, Result, finite, not_negative};
use crate::frame::{Extent, Frame};
use crate::geometry::{Amplifier, Image, MAX_COLUMNS, Sensor, for_each_image};
use crate::sorting::Order;

#[derive(Clone, Copy)]
struct Channel {
    amplifier: Amplifier,
    read_noise: f64,
    offset: f64,
}

/// One readout of a [`Simulation`], with an image for every amplifier, excluded ones too.
///
/// It holds no pixels. A pixel is the same whichever rectangle, order or thread it is read in, and
/// however many rows the frame has.
#[derive(Clone)]
pub struct SimulatedFrame {
    sensor: Sensor,
    extent: Extent,
    stream: Stream,
    /// In file order.
    channels: Vec<Channel>,
    register: Register,
    converter_top: Option<f64>,
    noise: Vec<Arc<dyn Source>>,
}

impl Simulation {
    /// The frame of a seed. Its pixels are generated when they are read, and are the same within
    /// one release of this crate.
    ///
    /// # Errors
    /// [`Error::Setting`] for an impossible value, or a noise that does not fit the sensor;
    /// [`Error::Shape`] for a list or a map that does not fit the sensor.
    pub fn frame(&self, seed: u64) -> Result<SimulatedFrame> {
        SimulatedFrame::new(self, seed)
    }
}

impl SimulatedFrame {
    fn new(simulation: &Simulation, seed: u64) -> Result<Self> {
        let Simulation { ref sensor, rows, columns, .. } = *simulation;
        if rows == 0 {
            return Err(Error::setting("rows", "must be 1 or more, not 0"));
        }
        if !(1..=MAX_COLUMNS).contains(&columns) {
            let reason = format!("must be 1 to {MAX_COLUMNS}, not {columns}");
            return Err(Error::setting("columns", reason));
        }
        let stream = Stream::new(seed);
        let noise = simulation.noise.iter().enumerate().map(|(index, noise)| {
            let stream = stream.branch(Branch::Noise as usize).branch(index);
            noise.source(Scene { sensor, columns, stream })
        });
        let noise = noise.collect::<Result<Vec<_>>>()?;
        let (stray, noise) = noise.into_iter().partition(|source| source.is_charge());
        Ok(Self {
            sensor: sensor.clone(),
            extent: Extent { images: sensor.amplifiers().len(), rows, columns },
            stream,
            register: Register::new(simulation, stream, stray)?,
            converter_top: simulation
                .converter_top
                .map(|top| finite("converter_top", top))
                .transpose()?,
            channels: channels(simulation)?,
            noise,
        })
    }

    /// The sensor that it was read with.
    pub fn sensor(&self) -> &Sensor {
        &self.sensor
    }

    /// All its pixels, as (images, rows, columns) in ADU. They are rounded for an integer type.
    ///
    /// For a flat this is several times faster than reading each image, which draws the charge anew.
    ///
    /// # Errors
    /// [`Error::Setting`] if a pixel does not fit the type; [`Error::Shape`] if the array does not
    /// fit in memory.
    pub fn to_array<T: NumCast + Copy + Default + Send>(&self) -> Result<Array3<T>> {
        let Extent { images, rows, columns } = self.extent;
        let too_large = || Error::shape(format!("{} do not fit in memory", self.extent));
        let length = rows.checked_mul(images * columns).ok_or_else(too_large)?;
        let mut pixels = Vec::new();
        pixels.try_reserve_exact(length).map_err(|_| too_large())?;
        pixels.resize(length, T::default());
        let mut pixels =
            Array3::from_shape_vec((images, rows, columns), pixels).map_err(|_| too_large())?;
        let by_row = Vec::from_iter(pixels.axis_iter_mut(Axis(1)));
        by_row.into_par_iter().enumerate().try_for_each(|(row, out)| self.fill_row(row, out))?;
        Ok(pixels)
    }

    /// Generates one row of every image, in the order of the stages.
    fn fill_row<T: NumCast + Copy>(&self, row: usize, mut out: ArrayViewMut2<T>) -> Result<()> {
        let (mut journeys, mut adu) = (Vec::new(), vec![0.0; self.extent.columns]);
        for amplifier in self.sensor.amplifiers() {
            let image = amplifier.image().index();
            let part = RowPart { row, stage: amplifier.stage().index(), columns: 0..adu.len() };
            self.register.read_in_turn(&part, &mut journeys, &mut adu);
            self.amplify(self.channels[image], &part, &mut adu);
            convert(&adu, out.row_mut(image))?;
        }
        Ok(())
    }

    /// Turns the electrons of the packets into readings.
    fn amplify(&self, channel: Channel, part: &RowPart, out: &mut [f64]) {
        let Channel { amplifier, read_noise, offset } = channel;
        let RowPart { row, stage, .. } = *part;
        let skip = self.extent.columns - part.columns.end;
        let white = self.stream.branch(Branch::ReadNoise as usize).branch(row).branch(stage);
        white.add_white(read_noise, skip, out);
        for source in &self.noise {
            match source.is_in_packets() {
                true => self.register.by_origin(part, out, |part, out| source.add(part, out)),
                false => source.add(part, out),
            }
        }
        for pixel in out.iter_mut() {
            *pixel = offset + amplifier.gain() * *pixel;
        }
        if let Some(top) = self.converter_top {
            out.iter_mut().for_each(|pixel| *pixel = pixel.min(top));
        }
    }
}

fn channels(simulation: &Simulation) -> Result<Vec<Channel>> {
    let mut amplifiers = simulation.sensor.amplifiers().to_vec();
    amplifiers.order_by_key(|amplifier| amplifier.image());
    let read_noise = for_each_image("read_noise", &simulation.read_noise, amplifiers.len())?;
    let offset = for_each_image("offset", &simulation.offset, amplifiers.len())?;
    let channel = |&amplifier: &Amplifier| {
        let image = amplifier.image().index();
        Ok(Channel {
            amplifier,
            read_noise: not_negative("read_noise", read_noise[image])?,
            offset: finite("offset", offset[image])?,
        })
    };
    amplifiers.iter().map(channel).collect()
}

fn convert<T: NumCast + Copy>(adu: &[f64], mut out: ArrayViewMut1<T>) -> Result<()> {
    let is_integer = T::from(0.5).and_then(|half| half.to_f64()) != Some(0.5);
    for (out, &adu) in out.iter_mut().zip(adu) {
        *out = T::from(if is_integer { adu.round() } else { adu })
            .filter(|pixel| pixel.to_f64().is_some_and(f64::is_finite))
            .ok_or_else(|| does_not_fit(adu, std::any::type_name::<T>()))?;
    }
    Ok(())
}

#[cold]
fn does_not_fit(adu: f64, pixel_type: &str) -> Error {
    let advice = "change the offset or the gain, or take a wider type";
    Error::setting("offset", format!("a pixel of {adu:.0} ADU does not fit {pixel_type}: {advice}"))
}

impl Frame for SimulatedFrame {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent.check(image, &rows, &columns, out.len())?;
        let channel = self.channels[image.index()];
        let stage = channel.amplifier.stage().index();
        for (row, out) in rows.zip(out.chunks_exact_mut(columns.len().max(1))) {
            let part = RowPart { row, stage, columns: columns.clone() };
            self.register.read(&part, out);
            self.amplify(channel, &part, out);
        }
        Ok(())
    }
}

impl fmt::Debug for SimulatedFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SimulatedFrame").field("extent", &self.extent).finish_non_exhaustive()
    }
}
