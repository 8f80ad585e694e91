//! The conditions that are tried.

use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Result, Sensor};

use crate::preset::resized;

const COLUMNS: usize = 900;
const ROWS: usize = 200;

const BASIC: [&str; 6] = ["sine", "delayed", "common", "drift", "transient", "hits"];
const FURTHER: [(&str, &str); 15] = [
    ("wander", "wander"),
    ("harmonics", "harmonics"),
    ("bursts", "bursts"),
    ("coloured", "coloured"),
    ("coloured, private", "coloured:source=private"),
    ("coupled", "coupled"),
    ("settling", "settling"),
    ("pattern", "pattern"),
    ("glitches", "glitches"),
    ("tracks", "tracks"),
    ("faint hits", "hits:rate=0.05,packets=200,from=0,to=4"),
    ("hump", "hump"),
    ("echo, two boards", "echo:boards=2,spread=0.5"),
    ("tail", "tail:charge=1.5"),
    ("glow", "glow"),
];

pub struct Case {
    pub name: String,
    pub noise: Vec<&'static str>,
    pub corrections: &'static [Correction],
    pub amplifiers: usize,
    pub rows: usize,
    pub read_noise: f64,
    pub spurious_charge: f64,
    /// If there is one, it is what the case measures.
    pub dark_current: Option<f64>,
    pub continuous: bool,
}

type Change = fn(&mut Case);

pub fn cases() -> Vec<Case> {
    let usual = |name: &str, noise: &[&'static str]| Case {
        name: name.to_owned(),
        noise: noise.to_vec(),
        corrections: &[Correction::Auto, Correction::None, Correction::NoisePhase],
        amplifiers: 16,
        rows: ROWS,
        read_noise: 4.0,
        spurious_charge: 1e-4,
        dark_current: None,
        continuous: false,
    };
    let mut cases = vec![usual("white", &[])];
    cases.extend(BASIC.map(|kind| usual(kind, &[kind])));
    cases.push(usual("all seven", &BASIC));
    cases.extend(FURTHER.map(|(name, noise)| usual(name, &[noise])));

    let elsewhere: [(&str, Change); 7] = [
        ("2 amplifiers", |case| case.amplifiers = 2),
        ("40 rows", |case| case.rows = 40),
        ("60 000 rows", |case| case.rows = 60_000),
        ("SC = 0", |case| case.spurious_charge = 0.0),
        ("SC = 0.01", |case| case.spurious_charge = 1e-2),
        ("σ = 0.2", |case| case.read_noise = 0.2),
        ("dark current with tracks", |case| {
            case.dark_current = Some(0.05);
            case.noise.push("tracks");
        }),
    ];
    for (place, change) in elsewhere {
        for (name, noise) in [("white", &[][..]), ("all seven", &BASIC)] {
            let mut case = usual(&format!("{place}: {name}"), noise);
            case.corrections = &[Correction::Auto];
            change(&mut case);
            cases.push(case);
        }
    }
    cases
}

impl Case {
    /// Long frames are few, so that they cost three times what the usual ones do.
    pub fn frames(&self, usual: usize) -> usize {
        (usual.saturating_mul(3 * ROWS) / self.rows).clamp(1, usual)
    }

    pub fn truth(&self) -> f64 {
        self.dark_current.unwrap_or(self.spurious_charge)
    }

    pub fn simulation(&self) -> Result<Simulation> {
        let white = Simulation::new(&self.sensor()?, self.rows, COLUMNS)
            .continuous(self.continuous)
            .read_noise(self.read_noise)
            .spurious_charge(self.spurious_charge)
            .dark_current(self.dark_current.unwrap_or(0.0));
        self.noise.iter().try_fold(white, |simulation, noise| Ok(simulation.noise(noise.parse()?)))
    }

    /// The least error that the read noise alone allows in the overscan. No plan covers dark current.
    pub fn optimum(&self) -> Result<Option<f64>> {
        let sensor = self.sensor()?;
        let model = PixelModel::new(&sensor, &[self.read_noise], self.spurious_charge)?;
        let error = Plan::new(&sensor, &model).precision_of_rows(self.rows, COLUMNS)?;
        Ok(self.dark_current.is_none().then_some(error))
    }

    fn sensor(&self) -> Result<Sensor> {
        resized(&Sensor::laboratory(), self.amplifiers).build()
    }
}
