//! Frames in FITS files.
//!
//! [`FitsFrame`] reads a readout by rows, plain or compressed, and [`FitsWriter`]
//! writes any [`Frame`](crate::Frame) together with its sensor.
//!
//! ```
//! use masccd_cov::fits::{FitsFrame, FitsWriter, Format};
//! use masccd_cov::{Frame, Sensor, ndarray::Array3};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("frame.fz");
//! let sensor = Sensor::laboratory();
//! let pixels = Array3::from_elem((16, 10, 900), 1000);
//! FitsWriter::new().sensor(&sensor).format(Format::Rice).card("VH", 1.5)?.write(&path, &pixels)?;
//!
//! let frame = FitsFrame::open(&path)?;
//! assert_eq!(frame.extent(), pixels.extent());
//! assert_eq!(frame.sensor_builder()?.build()?, sensor);
//! assert_eq!(frame.keyword("VH").map(|card| card.number()).transpose()?, Some(1.5));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # What is read
//!
//! | Subject | Forms |
//! | --- | --- |
//! | Places | the primary HDU, image extensions, one cube, or several files |
//! | Numbers | every BITPIX, with BSCALE, BZERO and BLANK |
//! | Tiles of any shape | `RICE_1`, `GZIP_1`, `GZIP_2`, `HCOMPRESS_1`, `PLIO_1`, `NOCOMPRESS` |
//! | Compressed floats | lossless, or quantised with any dither |
//! | Whole files | gzip and bzip2, which are inflated into `TMPDIR` |
//! | Cards | HIERARCH, CONTINUE, quoted numbers, any case |
//!
//! Not supported are xz, zip, .Z, zstd, pipes, `RICE_1` of 8 bytes, `NULL_PIXEL_MASK`, and `PLIO_1` with BZERO.
//!
//! A DATASUM is verified. CHECKSUM is not, since editing a card leaves it stale. A Rice tile may end in one spare
//! byte. Bytes after the last HDU get a warning, and so does a BLANK that no value can equal. A network file system may
//! report a change of the file late, and a small edit that restores the file's time can be missed.
//!
//! Clipping gets a warning from 1 % of the pixels, or from 3 % under 3 ADU of noise. Noise under 0.3 ADU may get a
//! false one. A window that is constant for 256 rows counts as a stopped readout, even in a simulation.
//!
//! # Limits
//!
//! | Quantity | Limit |
//! | --- | --- |
//! | Amplifiers | 64 |
//! | Columns, after averaging | 65 536 |
//! | Amplifiers × columns | 524 288 |
//! | Samples of a pixel | 1 048 576 |
//! | HDUs | 1024 |
//! | Cards in a header | 12 960 |
//! | Pixels in a tile | 8 388 608 |
//! | Inflated or unpacked size | 16 GiB |
//!
//! Tiles of several rows or amplifiers share a cache of 64 MiB. Those that are too tall for it are unpacked into
//! `TMPDIR`, at 8 bytes a pixel.
//!
//! # What is written
//!
//! An empty primary HDU is followed by `AMP1`, `AMP2`, … NaN becomes BLANK among integers. A value that does not fit is
//! an error, and so is a name such as `x.fits.gz`.
//!
//! | Card | HDU | Meaning |
//! | --- | --- | --- |
//! | `MASFORMT`, `MASNAMPS` | primary | the version of these cards, and the images |
//! | `MASSPACE`, `MASPRESC`, `MASACTIV`, `MASSATUR` | primary | spacing, prescan, active columns and any saturation |
//! | `MASSTAGE`, `MASGAIN`, `MASEXCL` | image | stage, ADU per electron, and whether it is left out |
//!
//! A replaced file keeps its permissions and symbolic links, and other hard links keep the old contents. Outside
//! Linux's local disks, as on NFS, a killed run may leave a hidden `.masccd-cov-*`. Old versions of CFITSIO double the
//! last character of a long text that ends in `&`.

mod card;
mod carried;
mod contents;
mod datasum;
mod fault;
mod header;
mod image;
#[doc(hidden)]
pub mod inventory;
mod keyword;
mod limits;
mod named_cards;
mod options;
mod packing;
mod pixels;
mod reader;
mod rice;
mod scan;
mod sensor_cards;
mod skipper;
mod source;
mod stacked;
mod tiles;
mod writer;

pub use card::CardValue;
pub use keyword::Keyword;
pub use options::FitsOptions;
pub use reader::FitsFrame;
pub use writer::{FitsWriter, Format};
pub(crate) use writer::{Note, Origin, Planes, Rows};
