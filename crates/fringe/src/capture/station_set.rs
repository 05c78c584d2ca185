//! The stations of a capture folder, with their recordings.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{Camera, FringeSetup, StationNames, SurfaceScan};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Result, files};
use embercap_io::camera_matching::{list_recordings, match_cameras};
use embercap_pipeline::RigFile;
use embercap_pipeline::footage::{check_image_size, list_images};
use embercap_pipeline::fringe_photos::saturation_warning;
use embercap_pipeline::recording::Recording;

use super::numbered_files::NumberedFiles;
use super::phase_images::{PhaseImageReader, PhaseImages};
use super::source::{ScanSource, SensorFrame, StationMembership};
use super::station::FringeStation;
use crate::Options;
use crate::solve::{CaptureVolume, ScanSettings};

/// The fraction by which a colour video's frame rate may differ from that of the phase images.
const MAX_RATE_MISMATCH: f64 = 0.01;

/// The stations that are in use. Sensors 0 and 1 are the cameras of the first, and so on.
pub struct StationSet {
    stations: Vec<RecordedStation>,
    colour_cameras: Vec<ColourCamera>,
    /// All their cameras and projectors.
    devices: Vec<Camera>,
}

/// A station as the setup describes it.
struct StationPlan {
    names: StationNames,
    /// The fraction of a frame by which it projects after the frame's instant.
    delay: f64,
}

struct RecordedStation {
    plan: StationPlan,
    scanner: FringeStation,
    readers: [PhaseImageReader; 2],
}

struct ColourCamera {
    camera: Camera,
    recording: Recording,
}

impl StationSet {
    /// Opens the recordings in a `folder` of those stations of a `setup` that the options do not
    /// leave out.
    pub fn open(
        folder: &Path,
        setup: &FringeSetup,
        setup_path: &Path,
        rig: &RigFile,
        options: &Options,
    ) -> Result<Self> {
        let plans = select_stations(setup, &options.capture.without).in_file(setup_path)?;
        let mut devices = Vec::new();
        for StationPlan { names, .. } in &plans {
            for name in names.all() {
                devices.push(find_device(rig, names, name)?.clone());
            }
        }

        let mut recordings = open_recordings(folder, &plans, setup.is_packed)?.into_iter();
        let mut next_recording = || {
            recordings
                .next()
                .ok_or_else(|| Error::at(folder, "lacks a recording"))
        };
        let volume = volume_of_stations(&devices, plans.iter(), &options.settings.scans);

        let mut stations = Vec::new();
        for plan in plans {
            let device = |name: &str| find_device(rig, &plan.names, name);
            let projector = device(&plan.names.projector)?;
            let cameras = [
                device(&plan.names.cameras[0])?,
                device(&plan.names.cameras[1])?,
            ];
            let scanner = FringeStation::in_volume(
                projector,
                cameras,
                setup.period,
                &volume,
                &options.settings,
            )
            .in_file(&rig.path)?;

            let mut next_reader = || PhaseImageReader::new(next_recording()?, setup.is_packed);
            stations.push(RecordedStation {
                plan,
                scanner,
                readers: [next_reader()?, next_reader()?],
            });
        }

        let mut colour_cameras = Vec::new();
        for RecordedStation { plan, .. } in &stations {
            if let Some(name) = &plan.names.colour {
                let camera = find_device(rig, &plan.names, name)?.clone();
                colour_cameras.push(ColourCamera {
                    camera,
                    recording: next_recording()?.in_colour()?,
                });
            }
        }
        Ok(Self {
            stations,
            colour_cameras,
            devices,
        })
    }

    /// Returns the frames a second, if the recordings are videos.
    pub fn rate(&self) -> Result<Option<f64>> {
        let Some(image_rate) =
            Recording::shared_rate(self.readers().map(|reader| &reader.recording))?
        else {
            return Ok(None);
        };
        let rate = image_rate / self.stations[0].readers[0].images_per_frame() as f64;

        for ColourCamera { recording, .. } in &self.colour_cameras {
            if let Some(colour_rate) = recording.rate()
                && (colour_rate / rate - 1.0).abs() > MAX_RATE_MISMATCH
            {
                let cause = format!(
                    "has {colour_rate:.2} frames a second, but the phase images make {rate:.2}"
                );
                let help = "keep one colour image for each frame; or pass `--rate`, if the files state wrong rates";
                return Err(Error::at(&recording.path, cause).with_help(help));
            }
        }
        Ok(Some(rate))
    }

    fn readers(&self) -> impl Iterator<Item = &PhaseImageReader> {
        self.stations.iter().flat_map(|station| &station.readers)
    }
}

/// Leaves out each colour camera that is to be done `without`, and each station with such a
/// projector or other camera.
fn select_stations(setup: &FringeSetup, without: &[String]) -> Result<Vec<StationPlan>> {
    for name in without {
        if !setup
            .stations
            .iter()
            .flat_map(StationNames::all)
            .any(|device| device == name)
        {
            return Err(Error::new(format!(
                "no station has \"{name}\", which `--without` names"
            )));
        }
    }

    let mut plans = Vec::new();
    for (index, names) in setup.stations.iter().enumerate() {
        if without.contains(&names.projector)
            || names.cameras.iter().any(|name| without.contains(name))
        {
            continue;
        }
        let mut names = names.clone();
        names.colour = names.colour.filter(|name| !without.contains(name));
        plans.push(StationPlan {
            names,
            delay: setup.delay(index),
        });
    }

    if plans.is_empty() {
        return Err(Error::new("leaves no station")
            .with_help("list each under [[stations]], with its `projector` and two `cameras`"));
    }
    Ok(plans)
}

/// Returns the calibration of the camera or projector of a `station` that has this `name`.
fn find_device<'a>(rig: &'a RigFile, station: &StationNames, name: &str) -> Result<&'a Camera> {
    rig.rig
        .cameras
        .iter()
        .find(|camera| camera.name == name)
        .ok_or_else(|| {
            let cause = format!(
                "the station of \"{}\" has no calibration: \"{name}\" is not here",
                station.projector
            );
            Error::at(&rig.path, cause).with_help(format!(
                "calibrate it with `embercap calibrate`, or pass `--without {name}`"
            ))
        })
}

/// Opens the recordings of all cameras for phase images, and then those of the colour cameras.
fn open_recordings(
    folder: &Path,
    plans: &[StationPlan],
    is_packed: bool,
) -> Result<Vec<Recording>> {
    let phase_cameras = plans.iter().flat_map(|plan| &plan.names.cameras);
    let colour_cameras = plans.iter().flat_map(|plan| &plan.names.colour);
    let names: Vec<&str> = phase_cameras
        .chain(colour_cameras)
        .map(String::as_str)
        .collect();
    let paths: Vec<PathBuf> = match_cameras(&names, &list_recordings(folder)?).in_file(folder)?;

    let mut image_folders = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        let images_per_frame = if index < 2 * plans.len() && !is_packed {
            3
        } else {
            1
        };
        let images = if path.is_dir() {
            Some(NumberedFiles::new(list_images(path)?, images_per_frame)?)
        } else {
            None
        };
        image_folders.push(images);
    }

    let open = |(path, images): (&PathBuf, &Option<NumberedFiles>)| match images {
        Some(images) => Ok(Recording::from_frames(
            path,
            images.timeline(image_folders.iter().flatten())?,
        )),
        None => Recording::open(path),
    };
    paths.iter().zip(&image_folders).map(open).collect()
}

/// Returns the volume at which the stations' cameras for phase images look.
fn volume_of_stations<'a>(
    devices: &[Camera],
    plans: impl Iterator<Item = &'a StationPlan>,
    settings: &ScanSettings,
) -> CaptureVolume {
    let names: Vec<&String> = plans.flat_map(|plan| &plan.names.cameras).collect();
    let cameras: Vec<&Camera> = devices
        .iter()
        .filter(|device| names.contains(&&device.name))
        .collect();
    CaptureVolume::new(&cameras, settings)
}

impl RecordedStation {
    /// Scans the next frame. A camera that lacks the frame has no scan.
    fn scan_next(&mut self, volume: &CaptureVolume) -> Result<[Option<SurfaceScan>; 2]> {
        let [first_reader, second_reader] = &mut self.readers;
        let (first, second) =
            rayon::join(|| first_reader.read_frame(), || second_reader.read_frame());
        let frames = [first?, second?];

        let inputs = frames
            .each_ref()
            .map(|images| images.as_ref().map(PhaseImages::as_named));
        let mut scans = self.scanner.reconstruct(inputs, volume)?;
        for scan in &mut scans {
            scan.delay = self.plan.delay;
        }
        let [first_scan, second_scan] = scans;
        Ok([
            frames[0].is_some().then_some(first_scan),
            frames[1].is_some().then_some(second_scan),
        ])
    }
}

impl ColourCamera {
    fn read_next(&mut self) -> Result<Option<ColourImage>> {
        let image = self.recording.advance_in_colour(true)?;
        if let Some(image) = &image {
            check_image_size(&self.camera, image.size(), self.recording.current_file())?;
        }
        Ok(image)
    }
}

impl ScanSource for StationSet {
    fn sensor_names(&self) -> Vec<String> {
        self.stations
            .iter()
            .flat_map(|station| station.plan.names.cameras.clone())
            .collect()
    }

    fn devices(&self) -> Vec<Camera> {
        self.devices.clone()
    }

    fn capture_volume(&self, settings: &ScanSettings) -> CaptureVolume {
        volume_of_stations(
            &self.devices,
            self.stations.iter().map(|station| &station.plan),
            settings,
        )
    }

    fn frame_count(&self) -> Option<usize> {
        self.readers()
            .filter_map(|reader| Some(reader.recording.frame_count()? / reader.images_per_frame()))
            .max()
    }

    fn read_frame(&mut self, volume: &CaptureVolume) -> Result<Option<SensorFrame>> {
        // All stations finish, so that the error is the first station's whichever fails first.
        let results: Vec<_> = self
            .stations
            .par_iter_mut()
            .map(|station| station.scan_next(volume))
            .collect();
        let mut scans = Vec::new();
        for result in results {
            scans.extend(result?);
        }

        let colour_images = self
            .colour_cameras
            .par_iter_mut()
            .map(ColourCamera::read_next)
            .collect::<Result<_>>()?;
        let has_ended = self.readers().all(|reader| reader.recording.has_ended);
        Ok((!has_ended).then_some(SensorFrame {
            scans,
            colour_images,
        }))
    }

    fn colour_cameras(&self) -> Vec<Camera> {
        self.colour_cameras
            .iter()
            .map(|colour| colour.camera.clone())
            .collect()
    }

    fn station_of(&self, sensor: usize) -> Option<StationMembership<'_>> {
        let station = &self.stations[sensor / 2];
        Some(StationMembership {
            projector: &station.plan.names.projector,
            partner: if sensor.is_multiple_of(2) {
                sensor + 1
            } else {
                sensor - 1
            },
            gamma: station.scanner.exposures[sensor % 2].gamma.value(),
        })
    }

    fn warnings(&self) -> Vec<String> {
        let exposures = self
            .stations
            .iter()
            .flat_map(|station| &station.scanner.exposures);
        let mut warnings = Vec::new();
        for (reader, exposure) in self.readers().zip(exposures) {
            let path = &reader.recording.path;
            warnings.extend(saturation_warning(
                &files::name(path),
                exposure.max_saturated_fraction,
            ));
            if !reader
                .recording
                .frames_read
                .is_multiple_of(reader.images_per_frame())
            {
                warnings.push(format!(
                    "{} ends within a frame, whose phase images are missing",
                    path.display()
                ));
            }
        }
        warnings
    }
}
