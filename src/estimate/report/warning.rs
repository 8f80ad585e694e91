//! Each doubt in words: its cause, and what to do.

use std::fmt;

use super::doubt::Doubt;
use crate::geometry::comma_separated;

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DeadAmplifier { stage, image } => write!(
                f,
                "image {image} (stage {stage}) is dead, being constant or without valid pixels, and was left out"
            ),
            Self::WildAmplifier { stage, image, rows } => write!(
                f,
                "image {image} (stage {stage}) is over five times noisier or quieter than the rest in {rows} rows, and was left out of them: check its gain, or exclude it"
            ),
            Self::HalfAreWild { amplifiers } => write!(
                f,
                "{amplifiers} amplifiers were left out as wild and no more were kept, so their noise cannot tell which are faulty: if the quiet ones are cut off, the value is wrong; exclude the faulty ones"
            ),
            Self::OutliersRemoved { pixels, rows } => write!(
                f,
                "{pixels} pixels were left out as tracks or glitches, {rows} whole rows among them"
            ),
            Self::OutliersKept => f.write_str(
                "some pixels are far too large for noise and spurious charge, and this estimator keeps them: tracks make the value too large; use the correction auto",
            ),
            Self::CorrelatedNoise => f.write_str(
                "the amplifiers share correlated noise that this estimator does not remove, so the value is biased: use the correction auto, and look at the lag scan",
            ),
            Self::CommonNoise => f.write_str(
                "the amplifiers share correlated noise at the same instant, so this estimator's error is too small: use the correction auto",
            ),
            Self::TooManyLines { rows } => write!(
                f,
                "{rows} rows hold more spectral lines than could be removed, so the value may be biased: read a wider overscan, and look at the lag scan"
            ),
            Self::PairsDisagree { chi_square, degrees_of_freedom, stage, image } => {
                write!(f, "the pairs do not show one common charge (χ² = {chi_square:.0} for {degrees_of_freedom} degrees of freedom): ")?;
                match stage.zip(*image) {
                    Some((stage, image)) => write!(f, "image {image} (stage {stage}) spoils it; check its gain and stage, or exclude it"),
                    None => f.write_str("no other cabling fits better, so check the gains, and that the images are of one readout and stored alike (--flip, --mirror)"),
                }
            }
            Self::PeakElsewhere { spacing, stages, significance, may_be_mirrored: true, .. } => write!(
                f,
                "the charge peak lies at the reverse of the given order, with spacing {spacing} ({significance:.1} standard errors), so the value is wrong: either the images are mirrored (--mirror all), or the stages are {}; a frame with light in its active area tells which",
                comma_separated(stages),
            ),
            Self::PeakElsewhere { spacing, stages, significance, ambiguous, .. } => write!(
                f,
                "the charge peak is not where the given spacing and cabling put it, so the value is wrong: spacing {spacing} with stages {} fits ({significance:.1} standard errors); {}",
                comma_separated(stages),
                if *ambiguous { "other orders fit nearly as well, so check the cabling, or run discover on a frame with more charge" } else { "use those" }
            ),
            Self::ChangesWithRow => f.write_str(
                "the charge changes with the row, and the value is its mean: choose rows that are alike (those read beyond the active area hold no dark charge; see the dark rows)",
            ),
            Self::NegativeCharge { significance } => write!(
                f,
                "the charge is negative by {significance:.1} standard errors, which only shared noise or an inverted amplifier can make: look at the lag scan"
            ),
            Self::NoWindow { stage, image } => write!(
                f,
                "image {image} (stage {stage}) has too few columns in the chosen region, and was left out: check the geometry and the cut on the columns"
            ),
            Self::InvalidPixels { pixels } => write!(
                f,
                "{pixels} pixels were left out as not finite, blank, saturated, masked, or constant as a readout leaves them when it stops"
            ),
            Self::NoEmpiricalWeights { rows, needed } => write!(
                f,
                "empirical weights need over {needed} rows that differ, and {rows} were used: fell back to optimal weights, with the error from the scatter between rows"
            ),
            Self::FewRows { rows } => write!(
                f,
                "{rows} rows are too few for a trustworthy error: use 20 or more, or combine frames"
            ),
            Self::FramesDisagree { chi_square, degrees_of_freedom } => write!(
                f,
                "the frames disagree with each other (χ² = {chi_square:.1} for {degrees_of_freedom} degrees of freedom), so the combined error is too small: look at them one by one"
            ),
            Self::InSomeFrames { frames, doubt } => write!(f, "in {frames} of the frames, {doubt}"),
            Self::InActiveArea { doubt } => write!(f, "in the active area, {doubt}"),
            Self::CleaningsDiffer { revisions } => write!(
                f,
                "these sums come from releases that clean differently (revisions {}), so noise that the older cleaning left in may bias the value: measure the older frames again with this release",
                comma_separated(revisions)
            ),
            Self::Clipped { images } => write!(
                f,
                "the noise is clipped at an end of the converter's range in image {}, which makes the value too small, whether or not those pixels are left out: move the offset away from that end, or exclude those images",
                comma_separated(images)
            ),
            Self::Mirrored { images, stages } => {
                let images = comma_separated(images);
                write!(f, "the columns of image {images} are mirrored against the readout order, so the value is wrong: give --mirror {images}, or take those off it if they are on it")?;
                stages.iter().try_for_each(|stages| write!(f, "; and give the stages as {}", comma_separated(stages)))
            }
            Self::Aligned { images } => write!(
                f,
                "image {} has been aligned already, with each packet in the same column for every stage, so the value is wrong: measure the raw frame, as it was read",
                comma_separated(images)
            ),
            Self::Inverted { images } => write!(
                f,
                "the signal of image {0} is inverted against that of the rest, so the value is too small: give --invert {0}, or take those off it if they are on it",
                comma_separated(images)
            ),
            Self::Duplicated { images } => write!(
                f,
                "image {} repeat the same pixels, so the value is wrong: give each amplifier once, or exclude the copies",
                comma_separated(images)
            ),
            Self::Smeared { share } => write!(
                f,
                "each reading holds {:+.1} % of the packet before it, as when an amplifier has not settled, so unless the gains are from photon transfer the value is off by about {:+.0} %: give each pixel more time",
                100.0 * share,
                -200.0 * share
            ),
            Self::WrongEdge { given, found } => write!(
                f,
                "the prescan plus the active columns are given as {given}, and the pixels show {found}, so{} the value is {:.1} % too {}: correct --prescan or --active-columns",
                if found > given { "" } else { " unless the columns between are shaded," },
                100.0 * found.abs_diff(*given) as f64 / (*given).max(1) as f64,
                if found > given { "large" } else { "small" }
            ),
            Self::ColumnsCut { start, end, rows, given, edge, before_next_row } => {
                write!(f, "columns {start}:{end} of stage 1, and their packets in the other stages, were left out of {rows} rows, as they hold ")?;
                match edge {
                    _ if *before_next_row => f.write_str("glow, or the next row's first active pixels if the prescan is given too large"),
                    _ if start > given => f.write_str("glow or other charge that the rest of the overscan lacks"),
                    Some(edge) if edge > given => write!(f, "active pixels: the pixels show {edge} for the prescan plus the active columns, and {given} are given"),
                    Some(edge) => write!(f, "deferred charge or a tail from the active area, which ends at column {edge}"),
                    None => write!(f, "a tail or glow; no lit active area confirms that the prescan plus the active columns are {given}"),
                }
            }
            Self::ExcessCharge { start, end, bias, keep } => write!(
                f,
                "columns {start}:{end} of stage 1 hold a tail or glow that no single block of rows could cut, and that raises the value by {bias:.1} standard errors: use the columns --overscan-columns {keep}"
            ),
            Self::SharedNoiseLeft { widening } => write!(
                f,
                "the amplifiers share noise that could not be removed, and the error was widened {widening:.1} times for it: the lag scan shows its period, so seek that pickup"
            ),
            Self::StageCharge { found, expected } => write!(
                f,
                "a packet gains {found:.3e} e⁻ between the stages, where as many transfers of the register make {expected:.3e}, so the value mixes the two: tune the register's clocks by the charge at the first stage, and the stages' own gates by the stage charge"
            ),
            Self::TransferLoss { share } => write!(
                f,
                "a transfer loss of {:.2} % from each stage to the next makes the value too small: go by the charge at the first stage, and look at the stages' own gates",
                100.0 * share
            ),
            Self::GainTrend { per_stage } => write!(
                f,
                "the true gains change by {:+.2} % a stage against those given, which biases the value and the register's figures: give each amplifier its own gain",
                100.0 * per_stage
            ),
            Self::WrongGain { given, found, inverse_fits } => {
                write!(f, "the pixels contradict the gain: either it is wrong, and a mean of {found} ADU/e⁻ fits in place of {given:.3}, or the charge comes in clusters")?;
                f.write_str(match inverse_fits {
                    true => "; the inverse fits, so if the gains are in electrons per ADU, give --gain-unit electrons-per-adu, or take that off if they are not",
                    false if found.value < *given => ", though those would raise it; a mean or a difference of frames lowers it, so measure raw frames, and find the gains with calibrate",
                    false => "; calibrate tells which from two flats",
                })
            }
            Self::Flushed { found } => write!(
                f,
                "no charge crosses from one row to the next ({found}), so the register is flushed between rows and not continuous, and the value is too small: measure without --continuous"
            ),
            Self::RowStartDiffers { found } => write!(
                f,
                "the rows are not one even stream ({found}), so the value mixes unlike charges: the parallel shift may make or lose charge, the register may be flushed in part, some columns may hold glow, or the prescan may be given too large; measure without --continuous"
            ),
            Self::Wrapped { images } => write!(
                f,
                "the integers have wrapped round from one end of their range to the other in image {}, so the value is wrong: if unsigned pixels are stored as signed, mend BZERO or the array's type; if not, move the offset away from that end",
                comma_separated(images)
            ),
        }
    }
}
