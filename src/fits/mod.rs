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

#[cfg(doctest)]
#[doc = include_str!("../../docs/files.md")]
struct Manual;
