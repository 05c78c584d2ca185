//! Looks for the board in all that each camera recorded.

use std::path::PathBuf;

use embercap_core::{Error, Result, files};

use super::sightings::Sightings;
use super::{Calibrator, Floor, sources};
use crate::recording::Recording;
use crate::timeline;

/// The frames of a board on the floor that are looked at.
const FLOOR_FRAMES: usize = 5;

/// All that one camera saw.
pub struct Watch {
    pub name: String,
    pub offset: isize,
    pub together: Sightings,
    pub alone: Sightings,
    pub floor: Sightings,
}

impl Watch {
    pub fn all(&self) -> [&Sightings; 3] {
        [&self.together, &self.alone, &self.floor]
    }
}

impl Calibrator<'_> {
    /// With the frame rate and warnings.
    pub(super) fn watch(&self, inputs: &[PathBuf]) -> Result<(Vec<Watch>, Option<f64>, Vec<String>)> {
        if let Some(stations) = &self.stations {
            return Ok((self.watch_stations(&inputs[0], stations)?, None, Vec::new()));
        }
        let inside = |names: &[&str]| files::find(&inputs[0], names).filter(|own| inputs.len() == 1 && own.is_dir());
        let (mut together, lenses) = (sources::together(inputs)?, inside(&sources::LENSES));
        let floor = match &self.floor {
            Some(Floor::Folder(folder)) => Some(folder.clone()),
            Some(Floor::Frame(_)) => None,
            None => inside(&sources::FLOOR).filter(|_| !self.lenses_only),
        };
        if let Some(lenses) = lenses.as_ref().filter(|_| together.is_empty()) {
            together = sources::in_folder(lenses)?
                .into_iter()
                .map(|own| (own.0, Recording::of_images(&own.1.path, Vec::new())))
                .collect();
        }
        if together.is_empty() {
            return Err(Error::at(&inputs[0], "holds no videos or images")
                .with_help("give it a video or a folder of images for each camera"));
        }
        let (names, mut recordings): (Vec<String>, Vec<Recording>) = together.into_iter().unzip();
        let known = Vec::from_iter(names.iter().map(String::as_str));
        let (mut warnings, rate) = match self.lenses_only {
            true => (Vec::new(), None),
            false => (Recording::align(&mut recordings)?, Recording::shared_rate(recordings.iter())?),
        };
        // Views of a board need not follow each other.
        warnings.retain(|warning| !warning.contains(timeline::SKIP));
        let [alone, floor] = [lenses, floor].map(|folder| {
            folder.map_or(Ok(known.iter().map(|_| None).collect()), |own| sources::of_cameras(&own, &known))
        });
        let look = |recording: Option<Recording>, pace| {
            recording.map_or(Ok(Sightings::default()), |own| Sightings::of(own, &self.board, pace, self.stepped))
        };
        let watch = |((((name, offset), mut together), alone), floor): ((((&String, isize), Recording), _), _)| {
            together.offset = offset;
            let [together, alone] = [Some(together), alone].map(|own| look(own, [self.every, usize::MAX]));
            Ok(Watch {
                name: name.clone(),
                offset,
                together: together?,
                alone: alone?,
                floor: look(floor, [1, FLOOR_FRAMES])?,
            })
        };
        let watches = names.iter().zip((self.offsets)(&known)?).zip(recordings).zip(alone?).zip(floor?).map(watch);
        Ok((watches.collect::<Result<_>>()?, rate, warnings))
    }
}
