//! The survey of a frame that was too faint to decide on, kept so that a pool of many can.

use super::instant::Instant;
use super::survey::Survey;
use crate::geometry::Pairs;
use crate::merge::merge_fields;

/// The lags that are kept on each side, for each image. That is every pair at a spacing of 40.
const REACH: usize = 40;
/// The steps in one standard error. Whole numbers are short to store, and add up in any order.
const STEPS: f64 = 4.0;

/// It is empty if no frame gave one. Pairs are those of the images in file order.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct KeptSurvey {
    pub frames: u64,
    pub rows: u64,
    /// For each pair, at the lags 0, −1, 1, −2, …: each frame's pull times the root of its rows, in
    /// [`STEPS`]. It is `None` where a frame measured nothing.
    pub pulls: Vec<Vec<Option<i64>>>,
    /// For each pair, each frame's correlation at lag 0 times its rows.
    pub same_instant: Vec<f64>,
    pub instant: Instant,
}

merge_fields!(KeptSurvey: frames, rows, pulls, same_instant, instant);

fn lag(place: usize) -> isize {
    if place.is_multiple_of(2) { place as isize / 2 } else { -(place as isize + 1) / 2 }
}

impl KeptSurvey {
    pub fn of(survey: &Survey) -> Self {
        Self::within(REACH * survey.images, survey)
    }

    /// With every lag, which is too much to store.
    pub fn whole(survey: &Survey) -> Self {
        Self::within(survey.reach, survey)
    }

    fn within(reach: usize, survey: &Survey) -> Self {
        let Survey { rows, instant, .. } = *survey;
        let (scale, lags) = (STEPS * (rows as f64).sqrt(), 2 * survey.reach.min(reach) + 1);
        let of_pair = |(a, b): (usize, usize)| {
            let pull =
                |place| Some((scale * f64::from(survey.pull(a, b, lag(place))?)).round() as i64);
            (0..lags).filter(|_| survey.alive[a] && survey.alive[b]).map(pull).collect()
        };
        let pairs = || Pairs::indices(survey.images);
        let correlation =
            |(a, b)| Some(survey.same_instant[[a, b]]).filter(|one: &f64| one.is_finite());
        let same_instant =
            pairs().map(|pair| rows as f64 * correlation(pair).unwrap_or(0.0)).collect();
        Self {
            frames: 1,
            rows: rows as u64,
            pulls: pairs().map(of_pair).collect(),
            same_instant,
            instant,
        }
    }

    /// Whether one that was read could have come from so many images.
    #[cfg(feature = "serde")]
    pub fn fits(&self, images: usize) -> bool {
        let fits = |lags: usize| lags == 0 || lags % 2 == 1 && lags <= 2 * REACH * images + 1;
        self.pulls.iter().all(|pulls| fits(pulls.len()))
    }

    /// As if one frame had all the rows.
    pub fn survey(&self, images: usize) -> Survey {
        let reach = self.pulls.iter().map(|pulls| pulls.len() / 2).max().unwrap_or(0);
        let mut survey = Survey {
            rows: self.rows as usize,
            instant: self.instant,
            ..Survey::empty(images, reach)
        };
        let rows = self.rows.max(1) as f64;
        let kept = self.pulls.iter().zip(&self.same_instant);
        for ((a, b), (kept, correlation)) in
            Pairs::indices(images).zip(kept).filter(|(_, (kept, _))| !kept.is_empty())
        {
            let mut pulls = vec![f32::NAN; 2 * reach + 1];
            for (place, sum) in
                kept.iter().enumerate().filter_map(|(place, sum)| Some((place, (*sum)?)))
            {
                pulls[reach.wrapping_add_signed(lag(place))] =
                    (sum as f64 / STEPS / rows.sqrt()) as f32;
            }
            (survey.pulls[[a, b]], survey.alive[a], survey.alive[b]) = (pulls, true, true);
            survey.same_instant[[a, b]] = (correlation / rows).clamp(-1.0, 1.0);
            survey.same_instant[[b, a]] = survey.same_instant[[a, b]];
        }
        survey.remove_what_adds_up();
        survey
    }
}
