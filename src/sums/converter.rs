//! The images whose noise reaches an end of the converter, as a sum.

use super::sum::{MeasuredBlock, Sum};
use crate::block::Converter;

impl Sum for Converter {
    fn of(block: &MeasuredBlock<'_>) -> Self {
        block.converter.clone()
    }
}
