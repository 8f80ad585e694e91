//! From what the passes have found to the result: what is given is kept and checked, and what is not
//! known is left open.

mod frames;
mod gains;
mod geometry;
mod whole;
