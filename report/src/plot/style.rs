//! What all pictures share.

use plotters::style::RGBColor;

// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub const BLACK: RGBColor = RGBColor(0, 0, 0);
pub const GREY: RGBColor = RGBColor(170, 170, 170);
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
pub const ORANGE: RGBColor = RGBColor(230, 159, 0);
pub const RED: RGBColor = RGBColor(213, 94, 0);

/// The unit of spurious charge.
pub const PER_TRANSFER: &str = "e⁻/pixel/transfer";
