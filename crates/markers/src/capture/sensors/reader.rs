//! Reads the infrared and depth recordings of all sensors in step.

use std::path::{Path, PathBuf};

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Camera, Point};
use embercap_core::{Error, Result, files};
use embercap_pipeline::RigFile;
use embercap_pipeline::camera_log::Still;
use embercap_pipeline::footage::{CameraFeed, Footage};
use embercap_pipeline::sharding::Shardable;

use super::blobs::{SensorView, detect_next};
use super::{FrameBlobs, shard_record};
use crate::{Options, SensorSettings};

const INFRARED_FOLDERS: [&str; 2] = ["infrared", "ir"];
const DEPTH_FOLDER: &str = "depth";
/// Metres along each axis from where the sensors look to the sides of the default capture box.
const BOX_HALF_SIDE: f64 = 2.0;

/// The open recordings of a capture folder's depth sensors.
pub struct DepthSensors {
    infrared: Footage,
    depth: Footage,
    /// The settings as they were given, which shards must agree on.
    given_settings: SensorSettings,
    /// The same with a capture box.
    settings: SensorSettings,
}

/// What all sensors see in one frame.
pub(super) struct SensorFrame {
    pub blobs: FrameBlobs,
    pub stills: Vec<Option<Still>>,
}

impl DepthSensors {
    /// Returns the folder of infrared frames in a capture folder, if it has one.
    pub fn find_infrared(folder: &Path) -> Option<PathBuf> {
        files::find(folder, &INFRARED_FOLDERS).filter(|path| path.is_dir())
    }

    /// Opens every sensor of the rig that the options do not leave out.
    pub fn open(folder: &Path, rig: &RigFile, options: &Options) -> Result<Self> {
        let (Some(infrared), Some(depth)) = (
            Self::find_infrared(folder),
            files::find(folder, &[DEPTH_FOLDER]),
        ) else {
            let folders = format!("{} and {DEPTH_FOLDER}", INFRARED_FOLDERS[0]);
            let cause = format!(
                "needs the folders {folders}, each with a folder of images for each sensor"
            );
            return Err(Error::at(folder, cause));
        };
        let infrared = Footage::open(&infrared, &rig.rig, &rig.path, &options.capture.without)?;
        let depth = Footage::open(&depth, &rig.rig, &rig.path, &options.capture.without)?;
        if let (Some(infrared_count), Some(depth_count)) =
            (infrared.frame_count(), depth.frame_count())
            && infrared_count != depth_count
        {
            return Err(Error::at(
                folder,
                format!("has {infrared_count} infrared frames, but {depth_count} of depth"),
            ));
        }

        let given_settings = options.settings.sensors.clone();
        let capture_box = given_settings
            .capture_box
            .unwrap_or_else(|| default_capture_box(&infrared.cameras()));
        let settings = SensorSettings {
            capture_box: Some(capture_box),
            ..given_settings
        };
        Ok(Self {
            infrared,
            depth,
            given_settings,
            settings,
        })
    }

    pub(super) fn cameras(&self) -> Vec<Camera> {
        self.infrared.cameras()
    }

    /// Returns the doubts that came up while the recordings were opened.
    pub(super) fn warnings(&self) -> Vec<String> {
        self.infrared
            .warnings
            .iter()
            .chain(&self.depth.warnings)
            .cloned()
            .collect()
    }

    pub(super) fn frame_count(&self) -> Option<usize> {
        self.depth.frame_count()
    }

    pub(super) fn rate(&self) -> Result<Option<f64>> {
        self.infrared.rate()
    }

    /// Returns the next frame, or `None` after the last. One that is not wanted is skipped unread,
    /// and is empty.
    pub(super) fn next_frame(
        &mut self,
        is_wanted: bool,
        wants_stills: bool,
    ) -> Result<Option<SensorFrame>> {
        let next_view = |(infrared, depth): (&mut CameraFeed, &mut CameraFeed)| {
            if is_wanted {
                return detect_next(infrared, depth, &self.settings, wants_stills);
            }
            infrared.recording.advance(false)?;
            depth.recording.advance(false)?;
            Ok(SensorView::default())
        };
        let feeds = self
            .infrared
            .feeds
            .par_iter_mut()
            .zip(&mut self.depth.feeds);
        let views: Vec<SensorView> = feeds.map(next_view).collect::<Result<_>>()?;
        if self.depth.has_ended() {
            return Ok(None);
        }

        let (blobs, stills) = views
            .into_iter()
            .map(|view| (view.blobs, view.still))
            .unzip();
        Ok(Some(SensorFrame { blobs, stills }))
    }
}

impl Shardable for DepthSensors {
    fn footage(&self) -> &Footage {
        &self.depth
    }

    fn provenance(&self) -> Value {
        let infrared: Vec<String> = self
            .infrared
            .feeds
            .iter()
            .map(|feed| files::sha256(&feed.recording.first_bytes()))
            .collect();
        json!({ "method": "markers", "settings": { "sensors": self.given_settings }, "infrared recordings": infrared })
    }

    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>> {
        Ok(self
            .next_frame(is_wanted, false)?
            .map(|frame| shard_record::encode(&frame.blobs)))
    }
}

fn default_capture_box(cameras: &[Camera]) -> [[f64; 3]; 2] {
    let centre = point_of_convergence(cameras);
    [-BOX_HALF_SIDE, BOX_HALF_SIDE].map(|offset| centre.coords.add_scalar(offset).into())
}

/// Returns the point nearest to all optical axes, drawn a little towards 2 m ahead of each in case
/// they are parallel.
fn point_of_convergence(cameras: &[Camera]) -> Point {
    let mut normal_matrix = Matrix3::zeros();
    let mut right_side = Vector3::zeros();
    for camera in cameras {
        let axis = camera
            .camera_from_world
            .inverse_transform_vector(&Vector3::z());
        let weight = Matrix3::identity() - axis * axis.transpose() * 0.95;
        normal_matrix += weight;
        right_side += weight * (camera.centre().coords + axis * 2.0);
    }
    normal_matrix
        .try_inverse()
        .map_or_else(Point::origin, |inverse| (inverse * right_side).into())
}
