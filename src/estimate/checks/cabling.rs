//! A charge peak that the [search](crate::estimate::cabling_search) has found at another place.

use crate::discover::MisplacedPeak;
use crate::doubt::Doubt;
use crate::geometry::Sensor;

pub(super) fn doubts(found: &MisplacedPeak, sensor: &Sensor) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    if !found.mirrored.is_empty() {
        doubts.push(Doubt::Mirrored { images: found.mirrored.clone(), stages: None });
    }
    if !found.aligned.is_empty() {
        doubts.push(Doubt::Aligned { images: found.aligned.clone() });
    }
    if found.is_recabled(sensor) {
        doubts.push(Doubt::PeakElsewhere {
            spacing: found.spacing,
            stages: found.stages.clone(),
            significance: found.significance,
            ambiguous: found.ambiguous,
            may_be_mirrored: found.may_be_mirrored,
        });
    }
    doubts
}
