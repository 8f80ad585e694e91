//! The result's gains: which way gives them, and whether the other way and the given ones agree.

use crate::calibrate::calibration::Calibration;
use crate::calibrate::findings::Findings;
use crate::calibrate::gains::ImageGains;
use crate::calibrate::thresholds::{
    FLATS_ARE_VAGUE, GAIN_CONTRADICTED, INVERSE_FITS, LARGEST_ERROR, NOISE_IS_NOT_GAIN, WAYS_DIFFER,
};
use crate::doubt::{Doubt, first_names};
use crate::measurement::Measurement;

impl Calibration {
    pub(super) fn add_gains(&mut self, found: &Findings) {
        let of_darks = found.counted.vote.tie.as_ref().filter(|_| found.by_flats.is_none());
        if let Some(tie) = found.flats.vote.tie.as_ref().or(of_darks) {
            return self.leave_open_for(&["gain"], tie);
        }
        let known = |gains: &Option<ImageGains>| {
            let mean = gains.as_ref()?.mean;
            (mean.standard_error < LARGEST_ERROR * mean.value).then_some(mean)
        };
        (self.photon_transfer, self.third_cumulant) =
            (known(&found.by_flats), known(&found.by_cumulant));
        let chosen = match &found.by_flats {
            Some(flats) => Some(self.check_flats(flats.clone(), found)),
            None => {
                found.counted.fit.iter().for_each(|fit| self.add_doubts(&fit.doubts));
                found.by_cumulant.clone()
            }
        };
        let Some((gains, chosen)) =
            chosen.and_then(|chosen| Some((chosen.measurements()?, chosen)))
        else {
            (self.photon_transfer, self.third_cumulant) = (None, None);
            if self.gain.is_some() {
                self.notes
                    .push("the frames hold too little charge to check the given gains".into());
            }
            return self.leave_open(&["gain"], &self.why_no_gains(found));
        };
        if let Some(given) = &self.gain {
            return self.add_doubts(contradiction(given, &gains).as_slice());
        }
        (self.gain, self.gain_covariance) = (Some(gains), chosen.covariance);
        if self.photon_transfer.is_none() {
            self.notes.push("the gains' scale rests on the third cumulant alone, which assumes that electrons are made one at a time".into());
        }
    }

    /// The flats' gains, after the third cumulant has checked them. It adds to them only where they are vague,
    /// since it rests on more assumptions.
    fn check_flats(&mut self, flats: ImageGains, found: &Findings) -> ImageGains {
        self.add_doubts(&found.flats.doubts);
        if let Some(scatter) =
            found.flats.gains.as_ref().map(|gains| gains.scatter).filter(|&scatter| scatter > 0.0)
        {
            self.notes.push(format!(
                "the gains differ by {:.1} % rms between the pairs of flats, and their error holds that",
                100.0 * scatter
            ));
        }
        let ratio = self.third_cumulant.map(|third| {
            let apart = third.less(flats.mean).times(flats.mean.value.recip());
            apart.over(-1.0)
        });
        if let Some(ratio) = ratio.filter(|ratio| WAYS_DIFFER.is_off(ratio.over(1.0))) {
            self.add_doubts(&[Doubt::GainScalesDiffer { ratio }]);
            return flats;
        }
        // The cumulant comes from the longest darks. It speaks for the others only if they have the same noise.
        let of_all_darks = ratio.filter(|_| {
            found.folder.darks_are_alike(|frame| !found.flats.vote.has_outvoted(frame))
        });
        if let Some(noise) = found.flats_noise_over_darks()
            && !of_all_darks
                .is_some_and(|ratio| NOISE_IS_NOT_GAIN.is_off(ratio.over(noise.recip())))
        {
            self.add_doubts(&[Doubt::FlatsOfOtherNoise { ratio: noise }]);
        }
        let is_vague = flats.mean.standard_error > FLATS_ARE_VAGUE * flats.mean.value;
        match self.third_cumulant.filter(|_| is_vague) {
            Some(third) => flats.refined_by(third),
            None => flats,
        }
    }

    /// It says what is amiss with the flats that are there, and which frames would do.
    fn why_no_gains(&self, found: &Findings) -> String {
        let (of_darks, add) = match self.amplifiers - self.exclude.len() {
            ..3 => ("two amplifiers have no third cumulant", "add"),
            _ => (
                "the frames hold too few single electrons to show their size",
                "add a long dark exposure, or",
            ),
        };
        let lit = Vec::from_iter(
            found.folder.looks.iter().filter(|look| look.is_lit()).map(|look| look.frame),
        );
        let names = first_names(&found.folder.names(&lit));
        let (of_flats, flats) =
            match found.flats.pairs.iter().find_map(|(frames, why)| Some((frames, (*why)?))) {
                _ if lit.is_empty() => (String::new(), "two flats of one shape and like level"),
                Some((frames, why)) => (
                    format!(
                        ", and {} give no gain, since {why}",
                        found.folder.names(frames).join(" and ")
                    ),
                    "two raw flats of one scene, well below saturation",
                ),
                None if !found.flats.pairs.is_empty() => (
                    ", and the flats are too small or too faint".into(),
                    "larger or brighter flats",
                ),
                None if !found.folder.pairs().is_empty() => {
                    (", and the flats show no overscan".into(), "flats with one")
                }
                None => (
                    format!(
                        ", and no second flat has the shape, the level and the noise of {names}"
                    ),
                    "such a flat",
                ),
            };
        format!("{of_darks}{of_flats}: {add} {flats}")
    }
}

/// The doubt about `given` gains that are not those `found`.
fn contradiction(given: &[Option<Measurement>], found: &[Option<Measurement>]) -> Option<Doubt> {
    let (mut images, mut shown, mut log_products) = (Vec::new(), Vec::new(), Vec::new());
    for (number, (given, found)) in (1..).zip(given.iter().zip(found)) {
        let Some((given, found)) = given.zip(*found) else { continue };
        log_products.push((given.value * found.value).ln());
        if GAIN_CONTRADICTED.relative_to(given.value).is_off(found.over(given.value)) {
            images.push(number);
            shown.push(found);
        }
    }
    let log_product = log_products.iter().sum::<f64>() / log_products.len() as f64;
    let inverse_fits = log_product.abs() < INVERSE_FITS && images.len() == log_products.len();
    (!images.is_empty()).then_some(Doubt::GainsContradicted { images, found: shown, inverse_fits })
}
