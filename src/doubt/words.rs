//! Each doubt in words: its cause, and what to do.

use std::fmt;

use super::kinds::Doubt;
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
            Self::OutliersRemoved { pixels, rows, .. } => write!(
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
                    None => f.write_str("no other cabling fits better, so check the gains, and that the images are of one readout and flipped and mirrored alike"),
                }
            }
            Self::PeakElsewhere { spacing, stages, significance, may_be_mirrored: true, .. } => write!(
                f,
                "the charge peak lies at the reverse of the given order, with spacing {spacing} ({significance:.1} standard errors), so the value is wrong: either the images are all mirrored, or the stages are {}; a frame with light in its active area tells which",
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
            Self::InvalidPixels { pixels, .. } => write!(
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
                write!(f, "the columns of image {images} are mirrored against the readout order, so the value is wrong: have them mirrored as they are read, or no longer if they are")?;
                stages.iter().try_for_each(|stages| write!(f, "; and give the stages as {}", comma_separated(stages)))
            }
            Self::Aligned { images } => write!(
                f,
                "image {} has been aligned already, with each packet in the same column for every stage, so the value is wrong: measure the raw frame, as it was read",
                comma_separated(images)
            ),
            Self::Inverted { images } => write!(
                f,
                "the signal of image {} is inverted against that of the rest, so the value is too small: have it inverted as it is read, or no longer if it is",
                comma_separated(images)
            ),
            Self::Flipped { images } => write!(
                f,
                "the rows of image {} run against those of the rest, so the value is too small: have them flipped as they are read, or no longer if they are",
                comma_separated(images)
            ),
            Self::OffTheGrid { images, rows, columns } => write!(
                f,
                "image {} records each packet {} for its stage, as when a board starts out of step or a gap between two stages differs, so the value is too small: shift those images by that much, or exclude them",
                comma_separated(images),
                lateness(*rows, *columns)
            ),
            Self::SeveralRegisters { images, hdus } => {
                let registers = Vec::from_iter(images.iter().map(|images| format!("image {}", comma_separated(images))));
                write!(f, "the images are of {} registers, or of as many readouts, with no charge in common ({}), so no one cabling describes them: measure each on its own", images.len(), registers.join("; "))?;
                hdus.iter().try_for_each(|hdus| write!(f, ", with `hdus` {}", hdus.join(" and then with `hdus` ")))
            }
            Self::Slip { row, usable } => write!(
                f,
                "the images slip at row {row}, as when the controller loses samples, so the value is wrong: use only the rows {usable}, or take the frame again"
            ),
            Self::ChangesSteadily => f.write_str(
                "the charge changes steadily from the first row to the last, and the value is its mean",
            ),
            Self::CrosstalkRemoved { rows } => write!(
                f,
                "crosstalk from bright pixels was subtracted from the overscan of {rows} rows"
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
                "the prescan plus the active columns are given as {given}, and the pixels show {found}, so{} the value is {:.1} % too {}: correct the prescan or the active columns",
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
                "columns {start}:{end} of stage 1 hold a tail or glow that no single block of rows could cut, and that raises the value by {bias:.1} standard errors: use only the overscan's columns {keep}"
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
                    true => "; the inverse fits, so check whether the gains are in ADU per electron or in electrons per ADU",
                    false if found.value < *given => ", though those would raise it; a mean or a difference of frames lowers it, so measure raw frames, and find the gains with calibrate",
                    false => "; calibrate tells which from two flats",
                })
            }
            Self::Flushed { found } => write!(
                f,
                "no charge crosses from one row to the next ({found}), so the register is flushed between rows and not continuous, and the value is too small: do not measure it as continuous"
            ),
            Self::RowStartDiffers { found } => write!(
                f,
                "the rows are not one even stream ({found}), so the value mixes unlike charges: the parallel shift may make or lose charge, the register may be flushed in part, some columns may hold glow, or the prescan may be given too large; do not measure it as continuous"
            ),
            Self::UnevenActiveArea { columns: Some(columns), .. } => write!(
                f,
                "the charge is uneven, as with hot columns, and most of all in columns {columns} of stage 1, so the dark current is not that of a typical pixel: choose other columns, or combine darks of one exposure"
            ),
            Self::UnevenActiveArea { columns: None, may_be_the_gain } => write!(
                f,
                "the charge is uneven from pixel to pixel, as with a fixed pattern or clusters of electrons, whose variance makes the dark current too large: combine darks of one exposure, whose differences have no pattern{}",
                if *may_be_the_gain { "; these pixels cannot tell that from a gain that is given too small" } else { "" }
            ),
            Self::SaturatedActiveArea => f.write_str(
                "the pixels are saturated or blank, so they give no dark current: take a shorter exposure",
            ),
            Self::Wrapped { images } => write!(
                f,
                "the integers have wrapped round from one end of their range to the other in image {}, so the value is wrong: if unsigned pixels are stored as signed, mend BZERO or the array's type; if not, move the offset away from that end",
                comma_separated(images)
            ),

            Self::RepeatedFrame { name, twin } if name == twin => {
                write!(f, "{name} is given again, and counted once")
            }
            Self::RepeatedFrame { name, twin } => {
                write!(f, "{name} repeats the pixels of {twin}, which are counted once")
            }
            Self::CountedTwice { names } => write!(
                f,
                "two pools that were merged both held {}, so the error is too small: pool the frames anew",
                first_names(names)
            ),
            Self::FrameLeftOut { name, reason } => write!(f, "{name} is left out: {reason}"),

            Self::Saturated { readings, at_converters_top, past_stated_level, within_rows } => write!(
                f,
                "in the image, {readings} readings are saturated ({}) within the rows {within_rows}, and are left out: a pixel with no other reading is blank and masked",
                causes_of_saturation(at_converters_top, past_stated_level)
            ),
            Self::ImpossibleSaturation { images } => write!(
                f,
                "in the image, the SATURATE card of image {} is not above the offset, and is ignored: give the `saturation` in ADU",
                comma_separated(images)
            ),
            Self::LeftOutOfRows { stage, image, rows, within_rows } => write!(
                f,
                "in the image, image {image} (stage {stage}) is left out of {rows} rows within {within_rows}, where its overscan is blank or unlike the others'"
            ),
            Self::RowsMasked { rows, within_rows } => write!(
                f,
                "in the image, {rows} rows are masked within {within_rows}: neither they nor the rows beside them have a clean overscan to give their offsets"
            ),

            Self::RepeatedFrames { frames } => {
                write!(f, "{frames} of the frames repeat the pixels of others, which are counted once")
            }
            Self::ImagesLeftOut { images } => write!(
                f,
                "image {} is dead, sees no charge, or is over five times noisier than the rest, and is left out",
                comma_separated(images)
            ),
            Self::SettingContradicted { setting, given, found } => {
                write!(f, "{setting} is given as {given} and is kept, but the pixels show {found}")
            }
            Self::GainsContradicted { images, found, inverse_fits } => {
                let gains = found.iter().zip(images).map(|(gain, image)| format!("{gain} for image {image}"));
                write!(
                    f,
                    "the gains are given and are kept, but the pixels show {} in ADU/e⁻{}",
                    Vec::from_iter(gains).join(", "),
                    if *inverse_fits { "; the inverse fits, so check `gain_unit`" } else { "" }
                )
            }
            Self::ThirdCumulantsDiffer { ratio } => write!(
                f,
                "the third cumulant gives gains {ratio:.2} times larger in some frames or columns than in the rest, which are used: the charge there comes in clusters, or the gains differ between the frames; two flats would tell"
            ),
            Self::FlatsPastLinearRange { charge, ratio } => write!(
                f,
                "flats of about {charge:.0} e⁻ give gains {ratio:.3} times those of the fainter ones, and were left out with any that are brighter: they are past the linear range, or the gains differ between the frames"
            ),
            Self::GainScalesDiffer { ratio } => write!(
                f,
                "the third cumulant gives gains {ratio} times those from the flats, which are used: if it is the larger, the charge of the faint frames comes in clusters or from hot pixels, and their covariance overstates it; or the gains differ between the frames"
            ),
            Self::IncompleteSensorFile { settings } => {
                write!(f, "the sensor file has only commented lines for {}: complete them", settings.join(", "))?;
                // Two keys have a default, which would pass for a finding.
                if settings.iter().any(|setting| setting == "prescan") {
                    f.write_str("; until then the prescan is taken as 0")?;
                }
                if settings.iter().any(|setting| setting == "stages") {
                    f.write_str("; without stages the images are taken in file order")?;
                }
                Ok(())
            }

            Self::OddFrames { names, cause } => write!(
                f,
                "most frames disagree with {}, which the value still holds: {cause}; combine the rest alone",
                first_names(names)
            ),
            Self::FramesInGroups { figures, groups } => write!(
                f,
                "the {figures} differ between groups of frames, and none is a clear majority: {}; take each group on its own",
                named_groups(groups)
            ),
            Self::FlatsOfOtherNoise { ratio } => write!(
                f,
                "the flats have {ratio:.2} times the read noise of the other frames, in ADU, so they may have other gains or be means of frames: take flats raw, and in the readout mode of the rest"
            ),
            Self::GainsBorrowed { settings, drift } => write!(
                f,
                "the frames of this setting do not tell its gains well enough, so it borrows {}, and their error allows for a drift of {:.1} %: add two flats",
                if *settings == 1 { "those of another setting".to_owned() } else { format!("the mean of {settings} other settings") },
                100.0 * drift
            ),
            Self::FiguresScatter { figures, widening } => write!(
                f,
                "the frames that give {} differ by {widening:.1} times what chance explains, and the errors hold that",
                figures.join(" and ")
            ),
            Self::DoubtfulFigures { figures, cause } => {
                write!(f, "{} may be wrong: {cause}", figures.join(" and "))
            }
            Self::MasterFrame { card, frames } => write!(
                f,
                "{card} is {frames}, so this is a master and not a raw frame: a mean of frames holds less shot noise, which makes the value too small; give the raw frames"
            ),
            Self::TrailingBytes { bytes, packing: None } => {
                write!(f, "{bytes} bytes after the last HDU are ignored")
            }
            Self::TrailingBytes { bytes, packing: Some(packing) } => {
                write!(f, "{bytes} bytes after the {packing} data are ignored")
            }
            Self::MissingExtensions { stated, found } => {
                write!(f, "NEXTEND is {stated}, but {found} follow: is the file cut?")
            }
            Self::FailingDatasum { file, hdus } => write!(
                f,
                "DATASUM fails in HDU {} of {file}, so the pixels have changed since it was written: copy the file again, unless a program changed them on purpose",
                comma_separated(hdus)
            ),
            Self::LossyCompression => f.write_str(
                "the pixels are compressed with loss (HCOMPRESS_1 with a scale), which can bias covariances",
            ),
            Self::IdleBlank { blank } => {
                write!(f, "BLANK is {blank}, which no stored value can equal: it marks no pixel")
            }
            Self::OtherPlanes { hdus, names, amplifiers } => {
                write!(
                    f,
                    "{} are read as amplifiers, though their names say that they are not, which makes the value wrong: choose the amplifiers with `hdus`",
                    named_hdus(hdus.iter().copied().zip(names))
                )?;
                amplifiers.iter().try_for_each(|amplifiers| write!(f, " {amplifiers}"))
            }
            Self::SamplesAsAmplifiers { card, planes } => {
                write!(f, "the cube's planes are read as amplifiers, though {card} is {planes}")
            }
            Self::UnreadSamples { samples } => write!(
                f,
                "NDCMS is {samples}, but the columns are read as stored, which makes the value wrong if they are raw Skipper samples: set `samples` to {samples} if raw, or to 1 if averaged"
            ),
            Self::LostSamples { arrived, missing } => write!(
                f,
                "NPIX is {arrived}, which is {missing} short of a whole image, so samples were lost: all later ones have moved, and active pixels may pass for overscan; take the frame again, or keep only the `rows` before the loss"
            ),
            Self::RawSamplesClipped { images } => overflowing_samples(f, images, "are clipped"),
            Self::RawSamplesWrapped { images } => overflowing_samples(f, images, "have wrapped round"),
            Self::Binned { card, by } => write!(
                f,
                "the columns are binned by {by} ({card}): the spacing, the prescan and the active columns must then be counted in binned columns, and the value is per binned pixel and per binned transfer, which is {} times the charge per pixel per transfer",
                by.saturating_mul(*by)
            ),
            Self::GainOnElectrons { unit, gain, .. } => write!(
                f,
                "BUNIT is {unit:?}, but the gain is {gain} ADU/e⁻: if the pixels are in electrons already, the value is wrong by the square of that; set `gain` to 1"
            ),
            Self::InverseGain { card, comment } => write!(
                f,
                "the gain is read as ADU per electron, but the comment of {card} is {comment:?}: if that is right, the value is wrong by the gain's fourth power; set `gain_unit` to electrons-per-adu, or to adu-per-electron if the comment is wrong"
            ),
        }
    }
}

/// Such as "1 row late and 2 columns early".
fn lateness(rows: isize, columns: isize) -> String {
    Vec::from_iter(late_by(rows, "row").into_iter().chain(late_by(columns, "column"))).join(" and ")
}

fn late_by(count: isize, unit: &str) -> Option<String> {
    let plural = if count.unsigned_abs() == 1 { "" } else { "s" };
    let when = if count > 0 { "late" } else { "early" };
    (count != 0).then(|| format!("{} {unit}{plural} {when}", count.unsigned_abs()))
}

fn causes_of_saturation(at_converters_top: &[usize], past_stated_level: &[usize]) -> String {
    let mut causes = Vec::new();
    if !at_converters_top.is_empty() {
        causes.push(format!(
            "at the converter's top in image {}",
            comma_separated(at_converters_top)
        ));
    }
    if !past_stated_level.is_empty() {
        causes.push(format!(
            "past the SATURATE card in image {}",
            comma_separated(past_stated_level)
        ));
    }
    causes.join("; ")
}

fn overflowing_samples(f: &mut fmt::Formatter<'_>, images: &[usize], how: &str) -> fmt::Result {
    write!(
        f,
        "the raw samples of image {} {how} at an end of the converter's range, so the value is wrong: move the offset away from that end, or exclude those images",
        comma_separated(images)
    )
}

/// The first few HDUs, each by its number and its name.
pub(crate) fn named_hdus<'a>(hdus: impl Iterator<Item = (usize, &'a String)>) -> String {
    const MOST_NAMED: usize = 8;
    let named = hdus.map(|(number, name)| format!("{number} {name}").trim_end().to_owned());
    let mut names = Vec::from_iter(named.take(MOST_NAMED + 1));
    names.iter_mut().skip(MOST_NAMED).for_each(|name| *name = "…".into());
    if names.is_empty() { "none".into() } else { format!("HDU {}", names.join(", ")) }
}

/// The first few of some frames' names.
pub(crate) fn first_names(names: &[String]) -> String {
    const MOST_NAMED: usize = 8;
    let (named, rest) = names.split_at(names.len().min(MOST_NAMED));
    match rest.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// Groups of frames, each in brackets.
pub(crate) fn named_groups(groups: &[Vec<String>]) -> String {
    let named = groups.iter().map(|names| format!("({})", first_names(names)));
    Vec::from_iter(named).join(" against ")
}
