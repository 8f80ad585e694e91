//! What a readout's headers say about its images, checked as each header arrives.

use std::ops::Range;

use memmap2::MmapMut;

use super::fault::{Outcome, fault};
use super::header::Header;
use super::pixels::{Bitpix, Scaling};
use super::scan::{Place, Stream, product, scan};
use super::source::Source;
use super::tiles::Tiles;
use super::{sensor_cards, skipper};
use crate::frame::{Extent, Intake};
use crate::geometry::{MAX_AMPLIFIERS, MAX_COLUMNS};

/// An HDU that holds one image, or a cube of them.
#[derive(Debug)]
pub(super) struct ImageHdu {
    pub file: usize,
    pub place: Place,
    /// Columns as stored, rows, planes.
    pub shape: [usize; 3],
    /// The Skipper samples of each pixel.
    pub samples: usize,
    pub layout: Layout,
}

#[derive(Debug)]
pub(super) enum Layout {
    Plain(Bitpix, Scaling),
    Tiled(Box<Tiles>),
    /// Tiles too large to cache, decoded once into big-endian doubles.
    Unpacked(MmapMut),
}

impl ImageHdu {
    /// Reads a rectangle, not empty, of the columns as they are stored.
    pub fn read(
        &self,
        file: &Source,
        plane: usize,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Outcome<()> {
        let [width, height, _] = self.shape;
        let (first, count) = ((plane * height + rows.start) * width + columns.start, rows.len());
        match &self.layout {
            Layout::Plain(bitpix, scaling) => {
                let start = self.place.data.start + first * bitpix.bytes();
                let run = start..start + columns.len() * bitpix.bytes();
                let mut outs = out.chunks_exact_mut(columns.len());
                file.runs(run, width * bitpix.bytes(), count, |bytes| {
                    outs.next().into_iter().for_each(|out| scaling.convert(*bitpix, bytes, out));
                })?;
            }
            Layout::Unpacked(data) => {
                for (first, out) in
                    (first..).step_by(width).zip(out.chunks_exact_mut(columns.len()))
                {
                    Scaling::NONE.convert(Bitpix::F64, &data[first * Bitpix::F64.bytes()..], out);
                }
            }
            Layout::Tiled(tiles) => {
                tiles.read(&file[self.place.data.clone()], plane, rows, columns, out)?
            }
        }
        Ok(())
    }

    /// The same without a copy, for plain pixels that lie close enough together.
    pub fn lend(
        &self,
        file: &Source,
        plane: usize,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Outcome<bool> {
        let (Layout::Plain(bitpix, scaling), 1) = (&self.layout, self.samples) else {
            return Ok(false);
        };
        let [width, height, _] = self.shape;
        let first = (plane * height + rows.start) * width + columns.start;
        let start = self.place.data.start + first * bitpix.bytes();
        let run = start..start + columns.len() * bitpix.bytes();
        Ok(file.all_runs(run, width * bitpix.bytes(), rows.len(), |bytes| {
            scaling.decode(*bitpix, bytes, (intake, width));
        })?)
    }
}

/// The images found so far, in all files.
#[derive(Debug, Default)]
pub(super) struct Contents {
    pub hdus: Vec<ImageHdu>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Contents {
    pub fn extent(&self) -> Extent {
        let images = self.hdus.iter().map(|hdu| hdu.shape[2]).sum();
        let first = self.hdus.first();
        let (rows, columns) = first.map_or((0, 0), |h| (h.shape[1], h.shape[0] / h.samples));
        Extent { images, rows, columns }
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Adds the images of one file, and returns where its primary header lies.
    pub fn add_file(
        &mut self,
        file: usize,
        stream: &mut dyn Stream,
        samples: Option<usize>,
    ) -> Outcome<Range<usize>> {
        let mut primary = Vec::new();
        let mut extensions = 0;
        let leftover = scan(stream, &mut |header, place| {
            extensions = place.hdu;
            if place.hdu == 0 {
                sensor_cards::check_version(header)?;
                primary = header.0.to_vec();
            }
            match image_in(header, &place)? {
                Some((shape, layout)) => {
                    let hdu = ImageHdu { file, place, shape, samples: 1, layout };
                    self.add(hdu, header, Header(&primary), samples)
                }
                None => Ok(()),
            }
        })?;
        if self.hdus.last().is_none_or(|last| last.file != file) {
            return Err(fault!(Unsupported, "the file holds no image"));
        }
        if leftover > 0 {
            self.warn(format!("{leftover} bytes after the last HDU are ignored"));
        }
        if let Ok(Some(stated)) = Header(&primary).count("NEXTEND")
            && stated > extensions
        {
            self.warn(format!("NEXTEND is {stated}, but {extensions} follow: is the file cut?"));
        }
        Ok(0..primary.len())
    }

    fn add(
        &mut self,
        hdu: ImageHdu,
        header: Header<'_>,
        primary: Header<'_>,
        samples: Option<usize>,
    ) -> Outcome<()> {
        let [width, rows, planes] = hdu.shape;
        let card = |name: &str| header.get(name).or_else(|| primary.get(name));
        let (samples, note) = skipper::samples(width, samples, card)?;
        let (columns, known) = (width / samples, self.extent());
        if columns > MAX_COLUMNS {
            return Err(fault!(TooLarge, "{columns} columns are past the limit of {MAX_COLUMNS}"));
        }
        if planes > MAX_AMPLIFIERS - known.images {
            return Err(fault!(
                TooLarge,
                "there are more images than the limit of {MAX_AMPLIFIERS}"
            ));
        }
        if let Some(last) = self.hdus.last() {
            if (rows, columns) != (known.rows, known.columns) {
                return Err(fault!(
                    Malformed,
                    "the images differ in shape: this one has {rows} rows × {columns} columns, those before it {} × {}",
                    known.rows,
                    known.columns
                ));
            }
            if last.file == hdu.file && planes.max(last.shape[2]) > 1 {
                return Err(fault!(
                    Unsupported,
                    "a cube is read as one plane for each amplifier, so it must be the file's only image"
                ));
            }
        }
        let mut warnings = Vec::new();
        if let Ok(Some((name, stated))) = skipper::stated_samples(card)
            && planes > 1
            && planes == stated
        {
            warnings.push(format!(
                "the cube's planes are read as amplifiers, though {name} is {planes}"
            ));
        }
        let (bitpix, scaling) = match &hdu.layout {
            Layout::Plain(bitpix, scaling) => (*bitpix, *scaling),
            Layout::Tiled(tiles) => {
                warnings.extend(tiles.note());
                tiles.encoding()
            }
            Layout::Unpacked(_) => (Bitpix::F64, Scaling::NONE),
        };
        if let Some(blank) = scaling.blank.filter(|&blank| !bitpix.holds(blank)) {
            warnings.push(format!(
                "BLANK is {blank}, which no stored value can equal: it marks no pixel"
            ));
        }
        note.into_iter().for_each(|note| self.note(note));
        warnings.into_iter().for_each(|warning| self.warn(warning));
        self.hdus.push(ImageHdu { samples, ..hdu });
        Ok(())
    }
}

/// The shape and layout of the HDU's image; `None` for a table or an empty HDU.
fn image_in(header: Header<'_>, place: &Place) -> Outcome<Option<([usize; 3], Layout)>> {
    let kind = if place.hdu == 0 { None } else { header.text("XTENSION")? };
    match kind.as_deref() {
        None | Some("IMAGE" | "IUEIMAGE") => {
            let axes = header.axes("NAXIS")?;
            let Some(shape) = shape(&axes)? else { return Ok(None) };
            let bitpix = Bitpix::read(header, "BITPIX")?;
            if product(&shape).and_then(|n| n.checked_mul(bitpix.bytes())) != Some(place.data.len())
            {
                return Err(fault!(Malformed, "an image must have PCOUNT = 0 and GCOUNT = 1"));
            }
            Ok(Some((shape, Layout::Plain(bitpix, Scaling::read(header, bitpix)?))))
        }
        Some("BINTABLE") if header.flag("ZIMAGE")? => {
            let axes = header.axes("ZNAXIS")?;
            let Some(shape) = shape(&axes)? else { return Ok(None) };
            let tiles = Tiles::new(header, &axes, shape, place.data.len())?;
            Ok(Some((shape, Layout::Tiled(Box::new(tiles)))))
        }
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
