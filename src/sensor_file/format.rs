//! What reading and writing agree on.

use crate::error::FileFault;

/// The `format_version` that is written, and the newest that is read.
pub(super) const FORMAT_VERSION: usize = 1;

/// The largest sensor file that is read, in bytes.
pub(super) const MAX_BYTES: usize = 256 << 10;

/// What is wrong with a file whose name is not at hand.
pub(super) type Fault = (FileFault, String);
