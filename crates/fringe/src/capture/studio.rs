//! The stations of a capture folder, with their recordings.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Camera, FringeSetup, Rig, StationNames};
use embercap_core::{Error, InFile, Result, files};
use embercap_io::camera_matching::{list_recordings, match_cameras};
use embercap_pipeline::footage::check_size;
use embercap_pipeline::fringe_photos::saturation_warning;
use embercap_pipeline::recording::Recording;

use super::reel::{Numbered, Reel};
use super::{Exposure, FringeStation, Source};
use crate::solve::{CaptureVolume, FringeSettings};

struct Station {
    scanner: FringeStation,
    reels: [Reel; 2],
    delay: f64,
}

pub struct Studio {
    stations: Vec<Station>,
    names: Vec<StationNames>,
    /// Of the stations in use: every camera and projector.
    devices: Vec<Camera>,
    colour: Vec<(Camera, Recording)>,
}

/// The recordings at some `paths`, each with its images to a frame.
fn open(paths: &[(PathBuf, u64)]) -> Result<Vec<Recording>> {
    let numbered =
        paths.iter().map(|(path, steps)| path.is_dir().then(|| Numbered::of_folder(path, *steps)).transpose());
    let numbered = numbered.collect::<Result<Vec<_>>>()?;
    let recording = |((path, _), own): (&(PathBuf, u64), &Option<Numbered>)| match own {
        Some(own) => Ok(Recording::of_frames(path, own.slots(numbered.iter().flatten())?)),
        None => Recording::open(path),
    };
    paths.iter().zip(&numbered).map(recording).collect()
}

impl Studio {
    /// Leaves out each station that has a projector or a geometry camera among those to do `without`, and those colour cameras.
    pub fn open(
        folder: &Path,
        setup: (&FringeSetup, &Path),
        (rig, rig_path): (&Rig, &Path),
        without: &[String],
        settings: &FringeSettings,
    ) -> Result<Self> {
        let (setup, setup_path) = setup;
        if let Some(name) =
            without.iter().find(|name| !setup.stations.iter().flat_map(StationNames::all).any(|own| own == *name))
        {
            return Err(Error::at(setup_path, format!("no station has \"{name}\", which `--without` names")));
        }
        let is_used = |own: &(usize, StationNames)| !own.1.all().take(3).any(|name| without.contains(name));
        let (turns, mut names): (Vec<_>, Vec<_>) = setup.stations.iter().cloned().enumerate().filter(is_used).unzip();
        names.iter_mut().for_each(|own| _ = own.colour.take_if(|name| without.contains(name)));
        if names.is_empty() {
            return Err(Error::at(setup_path, "leaves no station")
                .with_help("list each under [[stations]], with its `projector` and two `cameras`"));
        }
        let device = |station: &StationNames, name: &String| {
            rig.cameras.iter().find(|own| own.name == *name).ok_or_else(|| {
                Error::at(
                    rig_path,
                    format!("the station of \"{}\" has no calibration: \"{name}\" is not here", station.projector),
                )
                .with_help(format!("calibrate it with `embercap calibrate`, or pass `--without {name}`"))
            })
        };
        let devices = names
            .iter()
            .flat_map(|own| own.all().map(|name| device(own, name).cloned()))
            .collect::<Result<Vec<_>>>()?;
        let (geometry, colour) = (names.iter().flat_map(|own| &own.cameras), names.iter().flat_map(|own| &own.colour));
        let filming = Vec::from_iter(geometry.chain(colour).map(String::as_str));
        let paths = match_cameras(&filming, &list_recordings(folder)?).in_file(folder)?;
        let steps = (0..).map(|own| if own < 2 * names.len() && !setup.is_packed { 3 } else { 1 });
        let mut recordings = open(&Vec::from_iter(paths.into_iter().zip(steps)))?.into_iter();
        let (stage, mut stations) = (Self::stage_of(&devices, &names, settings), Vec::new());
        for (own, turn) in names.iter().zip(turns) {
            let cameras = [device(own, &own.cameras[0])?, device(own, &own.cameras[1])?];
            let scanner =
                FringeStation::on_stage(device(own, &own.projector)?, cameras, setup.period, &stage, settings)
                    .in_file(rig_path)?;
            let mut reel = || {
                let recording = recordings.next().ok_or_else(|| Error::at(folder, "lacks a recording"))?;
                Ok::<_, Error>(Reel {
                    recording: if setup.is_packed { recording.in_colour()? } else { recording },
                    is_packed: setup.is_packed,
                })
            };
            stations.push(Station { scanner, reels: [reel()?, reel()?], delay: setup.delay(turn) });
        }
        let colour = names.iter().filter_map(|own| Some(device(own, own.colour.as_ref()?))).zip(recordings);
        let colour =
            colour.map(|(camera, recording)| Ok((camera?.clone(), recording.in_colour()?))).collect::<Result<_>>()?;
        Ok(Self { stations, names, devices, colour })
    }

    fn stage_of(devices: &[Camera], names: &[StationNames], settings: &FringeSettings) -> CaptureVolume {
        let is_geometry = |own: &&Camera| names.iter().any(|station| station.cameras.contains(&own.name));
        CaptureVolume::new(&Vec::from_iter(devices.iter().filter(is_geometry)), &settings.scans)
    }

    fn reels(&self) -> impl Iterator<Item = &Reel> {
        self.stations.iter().flat_map(|own| &own.reels)
    }

    /// Frames a second, if the recordings are videos.
    pub fn rate(&self) -> Result<Option<f64>> {
        let of_images = Recording::shared_rate(self.reels().map(|own| &own.recording))?;
        let rate = of_images.map(|own| own / self.stations[0].reels[0].steps() as f64);
        for (_, recording) in &self.colour {
            if let Some((own, rate)) = recording.rate().zip(rate).filter(|(own, rate)| (own / rate - 1.0).abs() > 0.01)
            {
                return Err(Error::at(
                    &recording.path,
                    format!("has {own:.2} frames a second, but the phase images make {rate:.2}"),
                )
                .with_help("keep one colour image for each frame; or pass `--rate`, if the files state wrong rates"));
            }
        }
        Ok(rate)
    }
}

impl Source for Studio {
    fn sensors(&self) -> Vec<String> {
        self.names.iter().flat_map(|own| own.cameras.clone()).collect()
    }

    fn devices(&self) -> (Vec<Camera>, Vec<Camera>) {
        (self.devices.clone(), self.colour.iter().map(|own| own.0.clone()).collect())
    }

    fn stage(&self, settings: &FringeSettings) -> CaptureVolume {
        Self::stage_of(&self.devices, &self.names, settings)
    }

    fn frames(&self) -> Option<usize> {
        self.reels().filter_map(|own| Some(own.recording.frame_count()? / own.steps())).max()
    }

    fn next(&mut self, stage: &CaptureVolume) -> Result<Option<Exposure>> {
        let scan = |Station { scanner, reels: [first, second], delay }: &mut Station| {
            let (first, second) = rayon::join(|| first.next(), || second.next());
            let triples = [first?, second?];
            let scans = scanner
                .scan_some(triples.each_ref().map(|own| own.as_ref().map(|own| (&own.images, &own.paths))), stage)?;
            let scans = scans.into_iter().zip(triples).map(|(mut scan, triple)| {
                scan.delay = *delay;
                triple.map(|_| scan)
            });
            Ok(Vec::from_iter(scans))
        };
        let scans: Vec<Result<_>> = self.stations.par_iter_mut().map(scan).collect();
        let scans = scans.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let picture = |(camera, recording): &mut (Camera, Recording)| {
            let image = recording.advance_in_colour(true)?;
            image.iter().try_for_each(|own| check_size(camera, own.size(), recording.source())).map(|()| image)
        };
        let colours = self.colour.par_iter_mut().map(picture).collect::<Result<_>>()?;
        Ok(self.reels().any(|own| !own.recording.has_ended).then_some(Exposure { scans, colours }))
    }

    fn describe(&self, figures: &mut Value) -> Vec<String> {
        let (mut warnings, exposures) = (Vec::new(), self.stations.iter().flat_map(|own| &own.scanner.exposures));
        for ((name, reel), (gamma, clipped)) in self.sensors().iter().zip(self.reels()).zip(exposures) {
            figures[name]["gamma"] = json!(gamma.value());
            warnings.extend(saturation_warning(&files::name(&reel.recording.path), *clipped));
            let Recording { path, given, .. } = &reel.recording;
            warnings.extend(
                (!given.is_multiple_of(reel.steps()))
                    .then(|| format!("{} ends within a frame, whose phase images are missing", path.display())),
            );
        }
        warnings
    }

    fn station_of(&self, sensor: usize) -> Option<(String, usize)> {
        Some((self.names[sensor / 2].projector.clone(), 2))
    }
}
