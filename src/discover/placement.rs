//! What one survey tells of where each image belongs.

use std::collections::BTreeMap;

use super::cabling::Cabling;
use super::grid::{lateness, most_common};
use super::groups::{self, Group};
use super::regular::Regular;
use super::survey::Survey;
use super::thresholds::{FAINTEST_PEAK, SHARES, TURNED_SHARES, TYPICAL};
use super::way::Way;
use crate::clean::median;
use crate::doubt::Doubt;
use crate::frame::Frame;
use crate::geometry::{Image, comma_separated};

/// It would hold as well if all images were mirrored and their order reversed, or if all were inverted.
#[derive(Debug, Clone)]
pub(crate) struct Placement {
    /// How each image must be taken to fit the largest register.
    pub ways: Vec<Way>,
    /// The images of each register, from 0, with the largest first.
    registers: Vec<Vec<usize>>,
    /// The images that have pixels, and are not in the largest register.
    pub(super) strays: Vec<usize>,
    /// Of the images in those ways, and without the blind ones.
    pub(super) survey: Survey,
    /// The cabling that fits that survey best.
    pub(super) regular: Regular,
}

impl Placement {
    /// The images were `laid` in these ways for the survey. A `given` cabling is a further place to start from.
    pub fn of(mut survey: Survey, laid: &[Way], given: Option<&Cabling>) -> Self {
        let mut regular = Regular::of(&survey);
        let mut groups = groups::find(&survey, &regular.best, given);
        // An image with no charge at all may stay in a faint group. So one that was turned must earn its place.
        for group in &mut groups {
            let all = group.clone();
            group.members.retain(|one| {
                laid[one.image] == Way::AS_STORED
                    || all.significance_of(&survey, *one) > TURNED_SHARES
            });
        }
        groups.retain(|group| group.members.len() > 1);
        // A few images alone may have met by chance, since noise is not quite Gaussian.
        let grouped: usize = groups.iter().map(|group| group.members.len()).sum();
        if 2 * grouped <= survey.living().count() || groups.iter().any(|group| group.is_tangled) {
            groups.clear();
        }
        let images =
            |group: &Group| Vec::from_iter(group.members.iter().map(|member| member.image));
        let registers = Vec::from_iter(groups.iter().map(images));
        let is_stray = |image: &usize| !registers.first().is_some_and(|main| main.contains(image));
        let strays = Vec::from_iter(survey.living().filter(is_stray));

        let mut ways = laid.to_vec();
        if let Some(main) = groups.first() {
            ways = ways_of(main, laid, given);
            if ways.iter().any(|way| *way != way.turn()) {
                survey = survey.straightened(&ways);
                regular = Regular::of(&survey);
            }
        }
        let mut placement = Self { ways, registers, strays, survey, regular };
        placement.leave_out_the_blind();
        placement
    }

    fn leave_out_the_blind(&mut self) {
        let Some(typical) = self.typical().filter(|&typical| typical > TYPICAL) else { return };
        let own = self.survey.significances(&self.regular.best);
        let is_blind = |image: &usize| own[*image] < SHARES.max(FAINTEST_PEAK * typical);
        let blind = Vec::from_iter(self.strays.iter().copied().filter(is_blind));
        if !blind.is_empty() {
            blind.into_iter().for_each(|image| self.survey.leave_out(image));
            self.regular = Regular::of(&self.survey);
        }
    }

    /// The significance with which a typical image of the largest register shares its charge.
    fn typical(&self) -> Option<f64> {
        let own = self.survey.significances(&self.regular.best);
        Some(median(self.registers.first()?.iter().map(|&image| own[image] as f32)).into())
    }

    /// Whether more rows would tell nothing new.
    pub fn is_clear(&self) -> bool {
        let (survey, best) = (&self.survey, &self.regular.best);
        let own = survey.significances(best);
        let is_whole = || {
            survey.living().all(|image| own[image] > SHARES)
                && survey.is_even(best)
                && self.verdict().is_ok()
        };
        self.typical().is_some_and(|typical| typical > TYPICAL) || is_whole()
    }

    pub fn has_a_register(&self) -> bool {
        !self.registers.is_empty()
    }

    /// Whether some images clearly share charge, but not as the images of one register do as they are stored.
    pub fn is_irregular(&self) -> bool {
        self.has_a_register()
            && (!self.strays.is_empty() || self.ways.iter().any(|&way| way != Way::AS_STORED))
    }

    /// Whether an image has pixels that share the charge, or may do so.
    pub fn has(&self, image: usize) -> bool {
        self.survey.alive[image]
    }

    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// That of the best cabling.
    pub fn significance(&self) -> f64 {
        self.regular.significance
    }

    /// The doubt that names the registers, if there are several. `hdus` is empty, or has the HDU of each image.
    pub fn several_registers(&self, hdus: &[usize]) -> Option<Doubt> {
        let mut registers = Some(self.registers.clone()).filter(|registers| registers.len() > 1)?;
        registers.sort();
        let hdus_of = |register: &Vec<usize>| {
            let mut own = register
                .iter()
                .map(|&image| hdus.get(image).copied())
                .collect::<Option<Vec<_>>>()?;
            own.dedup();
            let images_in_them = hdus.iter().filter(|hdu| own.contains(hdu)).count();
            (images_in_them == register.len()).then(|| comma_separated(&own))
        };
        let hdus = registers.iter().map(hdus_of).collect();
        let numbers = |register: Vec<usize>| register.into_iter().map(|image| image + 1).collect();
        Some(Doubt::SeveralRegisters { images: registers.into_iter().map(numbers).collect(), hdus })
    }
}

/// The HDU of each image, or none unless all are in one FITS file.
pub(crate) fn hdus_of(frame: &dyn Frame) -> Vec<usize> {
    let hdus = (0..frame.extent().images).map(|image| frame.storage(Image::from_index(image)).hdu);
    hdus.collect::<Option<_>>().unwrap_or_default()
}

/// The way of each image, where most are taken as they are stored. Of two halves, the later one is called late.
fn ways_of(main: &Group, laid: &[Way], given: Option<&Cabling>) -> Vec<Way> {
    let late = lateness(&main.members, laid.len(), given);
    let delays =
        main.members.iter().zip(late).map(|(member, late)| (laid[member.image].rows_late, late));
    let delays = Vec::from_iter(delays);
    let (usual_rows, usual_columns) = most_common(&delays).unwrap_or_default();
    let unlike_first = |inverted: bool| inverted != main.members[0].inverted;
    let signs = Vec::from_iter(main.members.iter().map(|member| unlike_first(member.inverted)));
    let usual_sign = most_common(&signs).unwrap_or_default();

    let mut ways = vec![Way::AS_STORED; laid.len()];
    for ((member, (rows, columns)), sign) in main.members.iter().zip(delays).zip(signs) {
        ways[member.image] = Way {
            inverted: sign != usual_sign,
            rows_late: rows - usual_rows,
            columns_late: columns - usual_columns,
            ..laid[member.image]
        };
    }
    ways
}

impl Cabling {
    /// What is wrong with images that have this cabling once they are taken in these `ways`.
    pub fn doubts(&self, ways: &[Way]) -> Vec<Doubt> {
        let (mut aligned, mut late) = (Vec::new(), BTreeMap::<_, Vec<usize>>::new());
        for (image, way) in ways.iter().enumerate().filter(|(_, way)| way.is_late()) {
            match way.rows_late == 0 && self.delay(image) + way.columns_late == 0 {
                true => aligned.push(image + 1),
                false => late.entry((way.rows_late, way.columns_late)).or_default().push(image + 1),
            }
        }
        let any = |images: Vec<usize>| (!images.is_empty()).then_some(images);
        let taken = |is: fn(&Way) -> bool| any(Way::numbers(ways, is));
        let doubts = [
            taken(|way| way.mirrored).map(|images| Doubt::Mirrored { images, stages: None }),
            taken(|way| way.flipped).map(|images| Doubt::Flipped { images }),
            taken(|way| way.inverted).map(|images| Doubt::Inverted { images }),
            any(aligned).map(|images| Doubt::Aligned { images }),
        ];
        let late = late.into_iter().map(|((rows, columns), images)| Doubt::OffTheGrid {
            images,
            rows,
            columns,
        });
        doubts.into_iter().flatten().chain(late).collect()
    }
}
