//! Noise beyond the white read noise, and its text form.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::catalogue::KINDS;
use super::kind::{NoiseSetting, Scene, Source, wrong};
use crate::error::{Error, Result};

/// A noise to add to a [`Simulation`](super::Simulation), written `kind` or `kind:key=value,…`.
///
/// The kinds are pickup (`sine`, `delayed`, `wander`, `harmonics`, `bursts`), shared noise
/// (`common`, `coupled`, `coloured`, `hump`, `echo`), baselines (`drift`, `transient`, `settling`,
/// `pattern`), events (`hits`, `glitches`, `tracks`) and stray charge in every row (`tail`, `glow`).
/// [`Noise::kinds`] lists them with their settings. A noise displays with the settings that differ
/// from their defaults, and parses back from that.
///
/// ```
/// # use masccd_cov::simulate::Noise;
/// let noise: Noise = "sine:phase=frame,amplitude=2".parse()?;
/// assert_eq!(noise.to_string(), "sine:amplitude=2,phase=frame");
/// assert!(Noise::kinds().any(|noise| noise.kind() == "drift"));
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Noise {
    /// Its place in [`KINDS`].
    kind: usize,
    settings: Vec<NoiseSetting>,
}

impl Noise {
    /// Every kind, with its default settings.
    pub fn kinds() -> impl Iterator<Item = Self> {
        (0..KINDS.len()).map(|kind| Self { kind, settings: KINDS[kind].defaults.to_vec() })
    }

    /// The name of its kind.
    pub fn kind(&self) -> &'static str {
        KINDS[self.kind].name
    }

    /// What its kind is, in one line.
    pub fn help(&self) -> &'static str {
        KINDS[self.kind].help
    }

    /// All its settings.
    pub fn settings(&self) -> &[NoiseSetting] {
        &self.settings
    }

    pub(super) fn source(&self, scene: Scene<'_>) -> Result<Arc<dyn Source>> {
        self.settings.iter().try_for_each(|setting| setting.check_against(scene.sensor))?;
        let values: Vec<_> = self.settings.iter().map(NoiseSetting::value).collect();
        Ok((KINDS[self.kind].prepare)(&values, scene))
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        if let Some(setting) = self.settings.iter_mut().find(|setting| setting.key() == key) {
            return setting.set(value);
        }
        let keys: Vec<_> = self.settings.iter().map(NoiseSetting::key).collect();
        Err(wrong(format!("{} has no key {key:?}: it has {}", self.kind(), keys.join(", "))))
    }
}

impl FromStr for Noise {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let mut noise =
            Self::kinds().find(|noise| noise.kind() == name.trim()).ok_or_else(|| {
                let names: Vec<_> = KINDS.iter().map(|kind| kind.name).collect();
                wrong(format!("there is no kind {name:?}: the kinds are {}", names.join(", ")))
            })?;
        let mut given = Vec::new();
        for setting in settings.split_terminator(',') {
            let (key, value) = setting
                .split_once('=')
                .map(|(key, value)| (key.trim(), value.trim()))
                .ok_or_else(|| wrong(format!("{setting:?} is not key=value")))?;
            if given.contains(&key) {
                return Err(wrong(format!("{key} is given twice")));
            }
            noise.set(key, value)?;
            given.push(key);
        }
        Ok(noise)
    }
}

impl fmt::Display for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind())?;
        let changed = self.settings.iter().filter(|s| !KINDS[self.kind].defaults.contains(s));
        for (index, setting) in changed.enumerate() {
            write!(f, "{}{setting}", if index == 0 { ':' } else { ',' })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Noise({self})")
    }
}
