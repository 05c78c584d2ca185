//! From infrared and depth frames to clouds (Chatzitofis et al. 2021, section 3.4).

use std::path::{Path, PathBuf};

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::body::nearest_index;
use embercap_core::scene::cloud::merge_close_points;
use embercap_core::scene::{Camera, Point, Rig};
use embercap_core::statistics::{Mean, median};
use embercap_core::vision::GrayImage;
use embercap_core::vision::blobs::{Blob, find_blobs, neighbourhood};
use embercap_core::{Error, Result, files};
use embercap_pipeline::camera_log::{CameraLog, Contribution, Still};
use embercap_pipeline::footage::{Feed, Footage};
use embercap_pipeline::offsets::Offsets;
use embercap_pipeline::sharding::{MergedFrames, Shardable};
use embercap_solve::synchronisation;

use super::settings::SensorSettings;
use crate::solve::MarkerPositions;
use crate::solve::alignment::BlobObservation;

const INFRARED: [&str; 2] = ["infrared", "ir"];
const DEPTH: &str = "depth";
/// A blob of more than this share of an image is a lamp or a window.
const LARGEST_BLOB: f64 = 0.002;
/// More blobs in an image are no markers.
const MOST_BLOBS: usize = 500;
/// Metres along each axis from where the sensors look to the sides of the usual capture box.
const BOX_REACH: f64 = 2.0;

/// By sensor.
pub type Sightings = Vec<Vec<BlobObservation>>;

pub struct Sensors {
    infrared: Footage,
    depth: Footage,
    settings: SensorSettings,
    /// The same before the usual capture box is put in.
    stated: SensorSettings,
    pub log: CameraLog,
    pub warnings: Vec<String>,
}

/// The point nearest to all optical axes, drawn a little towards 2 m ahead of each in case they are parallel.
fn focus(cameras: &[Camera]) -> Point {
    let (mut stiffness, mut pull) = (Matrix3::zeros(), Vector3::zeros());
    for camera in cameras {
        let axis = camera.camera_from_world.inverse_transform_vector(&Vector3::z());
        let own = Matrix3::identity() - axis * axis.transpose() * 0.95;
        (stiffness, pull) = (stiffness + own, pull + own * (camera.centre().coords + axis * 2.0));
    }
    stiffness.try_inverse().map_or_else(Point::origin, |inverse| (inverse * pull).into())
}

impl Sensors {
    /// The folder of infrared frames in a capture folder, if it has one.
    pub fn infrared_in(folder: &Path) -> Option<PathBuf> {
        files::find(folder, &INFRARED).filter(|path| path.is_dir())
    }

    /// Opens every sensor of the rig but those named in `without`.
    pub fn open(
        folder: &Path,
        rig: &Rig,
        rig_path: &Path,
        without: &[String],
        settings: &SensorSettings,
    ) -> Result<Self> {
        let Some((infrared, depth)) = Self::infrared_in(folder).zip(files::find(folder, &[DEPTH])) else {
            return Err(Error::at(
                folder,
                format!("needs the folders {} and {DEPTH}, each with a folder of images for each sensor", INFRARED[0]),
            ));
        };
        let (mut infrared, mut depth) =
            (Footage::open(&infrared, rig, rig_path, without)?, Footage::open(&depth, rig, rig_path, without)?);
        if let (Some(own), Some(depths)) = (infrared.frame_count(), depth.frame_count())
            && own != depths
        {
            return Err(Error::at(folder, format!("has {own} infrared frames, but {depths} of depth")));
        }
        let log = CameraLog::new(infrared.cameras());
        let around_focus = [-BOX_REACH, BOX_REACH].map(|reach| focus(&log.cameras).coords.add_scalar(reach).into());
        let stated = settings.clone();
        let settings = SensorSettings { capture_box: stated.capture_box.or(Some(around_focus)), ..stated };
        let warnings = infrared.warnings.drain(..).chain(depth.warnings.drain(..)).collect();
        Ok(Self { infrared, depth, settings, stated, log, warnings })
    }

    pub fn frame_count(&self) -> Option<usize> {
        self.depth.frame_count()
    }

    pub fn rate(&self) -> Result<Option<f64>> {
        self.infrared.rate()
    }

    /// By how many `frames`, up to `reach`, each sensor is out of step: its blobs then lie nearest to its neighbours'.
    pub fn offsets(&self, frames: &[Sightings], reach: usize) -> Offsets {
        /// Metres beyond which two blobs are not of one marker.
        const APART: f64 = 0.06;
        let sensors = &self.log.cameras;
        let discord_of = |pair: [usize; 2]| {
            let places =
                |sensor: usize| {
                    Vec::from_iter(frames.iter().map(|frame| {
                        Vec::from_iter(frame[sensor].iter().map(|own| own.world_position(&sensors[sensor])))
                    }))
                };
            let [own, theirs] = pair.map(places);
            let shared = move |lag: isize| {
                let mut shared = Mean::default();
                for [early, late] in
                    synchronisation::frame_pairs_at_lag(own.len(), lag).step_by(own.len().div_ceil(40).clamp(1, 4))
                {
                    let gap =
                        |place: &Point| theirs[late].iter().map(|other| (place - other).norm()).fold(APART, f64::min);
                    shared.add(own[early].iter().map(|place| 1.0 - gap(place) / APART).sum());
                }
                shared.value().filter(|_| shared.count >= synchronisation::MIN_SHARED_FRAMES)
            };
            // Sensors share only some markers, so a lag is judged against those at which nothing is in step.
            let by_chance = median(Vec::from_iter(
                [-4, -3, -2, 2, 3, 4].map(|part| shared(part * frames.len() as isize / 11)).into_iter().flatten(),
            ));
            move |lag: isize| Some(0.7 * (by_chance? + 0.5) / (shared(lag)? + 0.5))
        };
        Offsets(synchronisation::offsets_from_mismatches(
            sensors.len(),
            &synchronisation::neighbouring_pairs(sensors),
            [frames.len(), reach],
            discord_of,
        ))
    }

    /// For each sensor; `None` after the last frame. Nothing is read of a frame that is not wanted.
    fn next_views(&mut self, is_wanted: bool, wants_stills: bool) -> Result<Option<(Sightings, Vec<Option<Still>>)>> {
        let view = |(infrared, depth): (&mut Feed, &mut Feed)| match is_wanted {
            true => look(infrared, depth, &self.settings, wants_stills),
            false => infrared.recording.advance(false).and(depth.recording.advance(false)).map(|_| Default::default()),
        };
        let views =
            self.infrared.feeds.par_iter_mut().zip(&mut self.depth.feeds).map(view).collect::<Result<Vec<_>>>()?;
        Ok((!self.depth.has_ended()).then(|| views.into_iter().unzip()))
    }

    /// What lies in the capture box in each of at most `limit` frames. Those that are `merged` from shards are not measured again.
    pub fn watch(&mut self, limit: usize, mut merged: MergedFrames, stepped: impl Fn()) -> Result<Vec<Sightings>> {
        let mut frames = Vec::new();
        while frames.len() < limit {
            let earlier = merged.next().transpose()?.map(|record| sightings_in(&record, self.log.cameras.len()));
            let wants_stills = self.log.wants_stills();
            let Some((sightings, stills)) = self.next_views(earlier.is_none() || wants_stills, wants_stills)? else {
                break;
            };
            let sightings = earlier.unwrap_or(sightings);
            self.log.push(
                sightings.iter().map(|own| Contribution { labelled: own.len(), ..Contribution::default() }).collect(),
                stills,
            );
            frames.push(sightings);
            stepped();
        }
        let is_blind = |sensor: &usize| frames.iter().all(|frame: &Sightings| frame[*sensor].is_empty());
        let blind: Vec<&str> =
            (0..self.log.cameras.len()).filter(is_blind).map(|sensor| &self.log.cameras[sensor].name[..]).collect();
        if blind.len() == self.log.cameras.len() {
            return Err(Error::new("no sensor sees a bright blob with a depth in the capture box")
                .with_help("check `threshold`, `depth_unit` and `capture_box` under [sensors] in `--config`"));
        }
        self.warnings.extend((!blind.is_empty()).then(|| format!("no marker is ever seen by {}", blind.join(", "))));
        Ok(frames)
    }

    /// The points of all sensors, with close ones merged.
    pub fn cloud(&self, sightings: &Sightings) -> Vec<Point> {
        let places = sightings
            .iter()
            .zip(&self.log.cameras)
            .flat_map(|(own, camera)| own.iter().map(|sighting| sighting.world_position(camera)));
        merge_close_points(&Vec::from_iter(places), self.settings.merge_within)
            .into_iter()
            .map(|group| group.0)
            .collect()
    }
}

/// A shard's record has six 64-bit floats for each blob: its sensor, its pixel and its place.
fn sightings_in(record: &[u8], sensors: usize) -> Sightings {
    let numbers = Vec::from_iter(record.as_chunks().0.iter().map(|own| f64::from_le_bytes(*own)));
    let of_sensor = |sensor: usize| {
        let own = numbers.as_chunks::<6>().0.iter().filter(|own| own[0] == sensor as f64);
        own.map(|&[_, u, v, x, y, z]| BlobObservation { pixel: [u, v].into(), position_in_sensor: Point::new(x, y, z) })
            .collect()
    };
    (0..sensors).map(of_sensor).collect()
}

impl Shardable for Sensors {
    fn footage(&self) -> &Footage {
        &self.depth
    }

    fn provenance(&self) -> Value {
        let infrared =
            Vec::from_iter(self.infrared.feeds.iter().map(|feed| files::sha256(&feed.recording.first_bytes())));
        json!({ "method": "markers", "settings": { "sensors": self.stated }, "infrared recordings": infrared })
    }

    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>> {
        let record = |(sightings, _): (Sightings, _)| {
            let blobs = sightings
                .into_iter()
                .enumerate()
                .flat_map(|(sensor, own)| own.into_iter().map(move |own| (sensor, own)));
            let numbers = blobs.flat_map(|(sensor, BlobObservation { pixel, position_in_sensor: local })| {
                [sensor as f64, pixel.x, pixel.y, local.x, local.y, local.z]
            });
            numbers.flat_map(f64::to_le_bytes).collect()
        };
        Ok(self.next_views(is_wanted, false)?.map(record))
    }
}

fn look(
    infrared: &mut Feed,
    depth: &mut Feed,
    settings: &SensorSettings,
    wants_still: bool,
) -> Result<(Vec<BlobObservation>, Option<Still>)> {
    let (Some(light), Some(depths)) = (infrared.next_image()?, depth.next_image()?) else {
        return Ok((Vec::new(), None));
    };
    if light.size() != depths.size() {
        return Err(Error::at(
            &depth.recording.path,
            format!("its images have another size than those of {}", infrared.recording.path.display()),
        ));
    }
    let steps = || depths.pixels().iter().map(|&value| (value * 65535.0).round() as u16).filter(|&steps| steps > 0);
    if steps().all(|steps| steps % 257 == 0) && steps().any(|steps| steps < u16::MAX) {
        return Err(Error::at(&depth.recording.path, "its images have 8 bits, which cannot hold depth")
            .with_help("export them as 16-bit PNG, TIFF or PGM"));
    }
    let (camera, mut blobs) = (&infrared.camera, find_blobs(&light, settings.threshold as f32));
    blobs.retain(|blob| (blob.pixels.len() as f64) < (LARGEST_BLOB * light.pixels().len() as f64).max(100.0));
    if blobs.len() > MOST_BLOBS {
        return Err(Error::at(
            &infrared.recording.path,
            format!("image {} has {} bright blobs, too many for markers", infrared.recording.given, blobs.len()),
        )
        .with_help("raise `threshold` under [sensors] in `--config`"));
    }
    let sighting = |blob: &Blob| {
        let ray = camera.unproject(&blob.centre)?.push(1.0);
        let surface = ray * depth_of(blob, &depths)? * settings.depth_unit;
        Some(BlobObservation {
            pixel: blob.centre,
            position_in_sensor: (surface + ray.normalize() * settings.marker_radius).into(),
        })
    };
    let is_inside = |sighting: &BlobObservation| {
        let place = sighting.world_position(camera);
        settings
            .capture_box
            .is_none_or(|[low, high]| (0..3).all(|axis| (low[axis]..=high[axis]).contains(&place[axis])))
    };
    let sightings: Vec<BlobObservation> = blobs.iter().filter_map(sighting).filter(is_inside).collect();
    let still =
        wants_still.then(|| Still::new(&light, &Vec::from_iter(sightings.iter().map(|own| own.pixel)))).transpose()?;
    Ok((sightings, still))
}

/// In steps: the median under a blob or, where glare has blinded the sensor there, that close about it.
fn depth_of(blob: &Blob, depths: &GrayImage) -> Option<f64> {
    [0, 2].into_iter().find_map(|reach| {
        let pixels = blob.pixels.iter().flat_map(|&pixel| neighbourhood(pixel, reach, depths.size()));
        let known = pixels.map(|[x, y]| depths.at(x, y)).filter(|&depth| depth > 0.0 && depth < 1.0);
        median(known.map(|depth| f64::from(depth * 65535.0).round()).collect())
    })
}

/// Notes in the log how far each sensor's blobs lie from the markers that they became.
pub fn credit_sensors(log: &mut CameraLog, sightings: &[Sightings], measured: &[MarkerPositions]) {
    /// Metres.
    const SAME_MARKER: f64 = 0.05;
    for ((contributions, sightings), measured) in log.frames.iter_mut().zip(sightings).zip(measured) {
        let markers: Vec<Point> = measured.iter().flatten().copied().collect();
        for ((contribution, own), camera) in contributions.iter_mut().zip(sightings).zip(&log.cameras) {
            let error = |sighting: &BlobObservation| {
                let place = sighting.world_position(camera);
                let marker = markers
                    .get(nearest_index(&markers, &place))
                    .filter(|marker| (*marker - place).norm() < SAME_MARKER)?;
                Some((camera.project(marker)? - sighting.pixel).norm())
            };
            contribution.errors = Mean::default();
            own.iter().filter_map(error).for_each(|error| contribution.errors.add(error));
        }
    }
}
