//! An HDU that holds one image or a cube of them, and the way to its stored pixels.

use std::ops::Range;

use super::fault::{Outcome, fault};
use super::header::Header;
use super::inventory::Entry;
use super::pixels::{Bitpix, Scaling};
use super::scan::{Place, product};
use super::source::{PIECE, Source};
use super::tiles::Tiles;
use crate::doubt::Doubt;
use crate::frame::Intake;

#[derive(Debug)]
pub(super) struct ImageHdu {
    pub file: usize,
    pub entry: Entry,
    pub header: Vec<u8>,
    /// Where its data lie in the file.
    pub data: Range<usize>,
    /// The stored columns and the rows of each amplifier in it.
    pub part: [usize; 2],
    /// The Skipper samples of each pixel.
    pub samples: usize,
    pub layout: Layout,
}

#[derive(Debug)]
pub(super) enum Layout {
    Plain(Bitpix, Scaling),
    Tiled(Box<Tiles>),
}

impl ImageHdu {
    /// Reads a rectangle, not empty, of the columns as they are stored.
    pub fn read(
        &self,
        file: &Source,
        plane: usize,
        [rows, columns]: [Range<usize>; 2],
        out: &mut [f64],
    ) -> Outcome<()> {
        let (bitpix, scaling) = match &self.layout {
            Layout::Tiled(tiles) => return tiles.read(file, plane, rows, columns, out),
            Layout::Plain(bitpix, scaling) => (*bitpix, scaling),
        };
        let together = (PIECE / (self.entry.shape[0] * bitpix.bytes())).max(1);
        for (top, out) in rows.step_by(together).zip(out.chunks_mut(together * columns.len())) {
            let piece = [top..top + out.len() / columns.len(), columns.clone()];
            self.plain(file, bitpix, plane, piece, |bytes, stride| {
                let rows = bytes.chunks(stride).zip(out.chunks_exact_mut(columns.len()));
                rows.for_each(|(bytes, out)| scaling.convert(bitpix, bytes, out));
            })?;
        }
        Ok(())
    }

    /// The same with one copy fewer, where that can be done.
    pub fn lend(
        &self,
        file: &Source,
        plane: usize,
        rectangle: [Range<usize>; 2],
        intake: &mut Intake<'_>,
    ) -> Outcome<bool> {
        let (bitpix, scaling) = match &self.layout {
            _ if self.samples > 1 => return Ok(false),
            Layout::Tiled(tiles) => return Ok(tiles.lend(file, plane, rectangle, intake)),
            Layout::Plain(bitpix, scaling) => (*bitpix, scaling),
        };
        self.plain(file, bitpix, plane, rectangle, |bytes, stride| {
            scaling.decode(bitpix, bytes, (intake, stride / bitpix.bytes()));
        })?;
        Ok(true)
    }

    /// Visits the bytes of a rectangle, with the distance from one row to the next.
    fn plain(
        &self,
        file: &Source,
        bitpix: Bitpix,
        plane: usize,
        [rows, columns]: [Range<usize>; 2],
        visit: impl FnOnce(&[u8], usize),
    ) -> Outcome<()> {
        let ([width, height, _], bytes) = (self.entry.shape, bitpix.bytes());
        let start =
            self.data.start + ((plane * height + rows.start) * width + columns.start) * bytes;
        Ok(file.runs(start..start + columns.len() * bytes, width * bytes, rows.len(), visit)?)
    }
}

impl Layout {
    /// That of an HDU whose [`image_shape`] is `shape`.
    pub fn read(header: Header<'_>, place: &Place, shape: [usize; 3]) -> Outcome<Self> {
        if place.hdu > 0 && header.text("XTENSION")?.as_deref() == Some("BINTABLE") {
            let tiles = Tiles::new(header, &header.axes("ZNAXIS")?, shape, place.data.clone())?;
            return Ok(Self::Tiled(Box::new(tiles)));
        }
        let bitpix = Bitpix::read(header, "BITPIX")?;
        if product(&shape).and_then(|n| n.checked_mul(bitpix.bytes())) != Some(place.data.len()) {
            return Err(fault!(Malformed, "an image must have PCOUNT = 0 and GCOUNT = 1"));
        }
        Ok(Self::Plain(bitpix, Scaling::read(header, bitpix)?))
    }

    /// What is doubtful about the way in which the pixels are stored.
    pub fn doubts(&self) -> Vec<Doubt> {
        let (lossy, (bitpix, scaling)) = match self {
            Self::Plain(bitpix, scaling) => (None, (*bitpix, *scaling)),
            Self::Tiled(tiles) => {
                (tiles.is_lossy().then_some(Doubt::LossyCompression), tiles.encoding())
            }
        };
        let idle_blank = scaling.blank.filter(|&blank| !bitpix.holds(blank));
        let idle_blank = idle_blank.map(|blank| Doubt::IdleBlank { blank });
        lossy.into_iter().chain(idle_blank).collect()
    }
}

/// The columns, rows and planes of an HDU's image; `None` for a table or an empty HDU.
pub(super) fn image_shape(header: Header<'_>, hdu: usize) -> Outcome<Option<[usize; 3]>> {
    let kind = if hdu == 0 { None } else { header.text("XTENSION")? };
    match kind.as_deref() {
        None | Some("IMAGE" | "IUEIMAGE") => shape(&header.axes("NAXIS")?),
        Some("BINTABLE") if header.flag("ZIMAGE")? => shape(&header.axes("ZNAXIS")?),
        Some("BINTABLE") if header.get("ZCMPTYPE").is_some() && header.get("ZNAXIS").is_some() => {
            Err(fault!(Malformed, "the table describes a compressed image, but ZIMAGE is not T"))
        }
        Some("BINTABLE" | "TABLE" | "A3DTABLE" | "FOREIGN" | "DUMP") => Ok(None),
        Some(kind) => Err(fault!(Unsupported, "the extension is of the unknown type {kind:?}")),
    }
}

fn shape(axes: &[usize]) -> Outcome<Option<[usize; 3]>> {
    if axes.is_empty() || axes.contains(&0) {
        return Ok(None);
    }
    let mut further = axes.iter().skip(2).copied().filter(|&length| length > 1);
    let shape = [axes[0], axes.get(1).copied().unwrap_or(1), further.next().unwrap_or(1)];
    if further.next().is_some() {
        return Err(fault!(
            Unsupported,
            "the axes {axes:?} are more than columns, rows and amplifiers"
        ));
    }
    product(&shape).ok_or_else(|| fault!(Malformed, "the product of the dimensions overflows"))?;
    Ok(Some(shape))
}
