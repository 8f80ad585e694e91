//! A frame whose pixels are generated as they are read.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::Array3;
use num_traits::NumCast;
use rayon::prelude::*;

use super::kind::{RowPart, Scene, Source};
use super::random::{Branch, Stream};
use super::register::Register;
use super::settings::Simulation;
use crate::error::{Error, Result, finite, not_negative};
use crate::frame::{Extent, Frame};
use crate::geometry::{Amplifier, Image, MAX_COLUMNS, Sensor, for_each_image};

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
    noise: Vec<Arc<dyn Source>>,
}

impl Simulation {
    /// The frame of a seed. Its pixels are generated when they are read, and are the same within
    /// one release of this crate.
    ///
    /// # Errors
    /// [`Error::Setting`] for an impossible value, or a noise that does not fit the sensor;
    /// [`Error::Shape`] for a list that does not fit the number of images.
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
        pixels.par_chunks_mut(columns).enumerate().try_for_each_init(
            || vec![0.0; columns],
            |adu, (index, out)| {
                self.generate(self.channels[index / rows], index % rows, 0..columns, adu);
                convert(adu, out)
            },
        )?;
        Array3::from_shape_vec((images, rows, columns), pixels).map_err(|_| too_large())
    }

    fn generate(&self, channel: Channel, row: usize, columns: Range<usize>, out: &mut [f64]) {
        let Channel { amplifier, read_noise, offset } = channel;
        let stage = amplifier.stage().index();
        let skip = self.extent.columns - columns.end;
        let part = RowPart { row, stage, columns };
        self.register.read(&part, out);
        let white = self.stream.branch(Branch::ReadNoise as usize).branch(row).branch(stage);
        white.add_white(read_noise, skip, out);
        for source in &self.noise {
            match source.is_in_packets() {
                true => self.register.by_origin(&part, out, |part, out| source.add(part, out)),
                false => source.add(&part, out),
            }
        }
        for pixel in out {
            *pixel = offset + amplifier.gain() * *pixel;
        }
    }
}

fn channels(simulation: &Simulation) -> Result<Vec<Channel>> {
    let mut amplifiers = simulation.sensor.amplifiers().to_vec();
    amplifiers.sort_by_key(|amplifier| amplifier.image());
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

fn convert<T: NumCast + Copy>(adu: &[f64], out: &mut [T]) -> Result<()> {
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
        for (row, out) in rows.zip(out.chunks_exact_mut(columns.len().max(1))) {
            self.generate(self.channels[image.index()], row, columns.clone(), out);
        }
        Ok(())
    }
}

impl fmt::Debug for SimulatedFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SimulatedFrame").field("extent", &self.extent).finish_non_exhaustive()
    }
}
