//! The last check of a result. Pixels are bounded, but saved sums may hold any number.

use super::results::Estimate;
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::measurement::Measurement;

impl Estimate {
    /// Itself, if every number in it is finite.
    pub(crate) fn finite(self) -> Result<Self> {
        let diagnostics = &self.diagnostics;
        let measurements = [Some(self.spurious_charge), self.dark_current]
            .into_iter()
            .chain(self.pairs.iter().map(|pair| pair.spurious_charge))
            .flatten()
            .flat_map(|Measurement { value, standard_error }| [value, standard_error]);
        let of_pairs = self.pairs.iter().flat_map(|pair| {
            [pair.covariance, pair.noise_phase, Some(pair.weight), Some(pair.transfers)]
        });
        let of_frames = diagnostics.frame_agreement.map(|frames| frames.chi_square);
        let others = [Some(diagnostics.significance), diagnostics.chi_square, of_frames]
            .into_iter()
            .chain([diagnostics.shared_noise, diagnostics.widening].map(Some))
            .chain(self.amplifiers.iter().map(|amplifier| amplifier.read_noise))
            .chain(diagnostics.lines.iter().map(|line| Some(line.frequency)))
            .chain(diagnostics.doubts.iter().map(figure));
        if of_pairs.chain(others).flatten().chain(measurements).all(f64::is_finite) {
            return Ok(self);
        }
        Err(Error::numerical(
            "the sums overflow: check the gain, or whether saved sums are damaged",
        ))
    }
}

fn figure(doubt: &Doubt) -> Option<f64> {
    match doubt {
        Doubt::PairsDisagree { chi_square, .. } | Doubt::FramesDisagree { chi_square, .. } => {
            Some(*chi_square)
        }
        Doubt::PeakElsewhere { significance, .. } | Doubt::NegativeCharge { significance } => {
            Some(*significance)
        }
        Doubt::ExcessCharge { bias: figure, .. }
        | Doubt::SharedNoiseLeft { widening: figure }
        | Doubt::Smeared { share: figure }
        | Doubt::TransferLoss { share: figure }
        | Doubt::GainTrend { per_stage: figure } => Some(*figure),
        Doubt::WrongGain { given, .. } => Some(*given),
        Doubt::StageCharge { found, expected } => Some(found + expected),
        Doubt::InActiveArea { doubt } | Doubt::InSomeFrames { doubt, .. } => figure(doubt),
        _ => None,
    }
}
