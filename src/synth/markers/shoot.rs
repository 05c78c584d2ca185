//! Records a person in markers with depth sensors, and writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use nalgebra::Translation3;
use rayon::prelude::*;

use super::depth_sensor::{DepthView, sensor_at};
use super::faults::{CALIBRATION_ERROR, ring_of_eyes, through_sensors};
use super::placement::Placement;
use crate::base::random::Random;
use crate::base::{Result, files};
use crate::body::{Body, Bones, MarkerSet, Skinning, Spot};
use crate::formats::c3d::write_frames;
use crate::formats::clouds::write_clouds;
use crate::formats::picture::write_gray_png;
use crate::formats::take;
use crate::scene::{Camera, Mesh, Point, Pose, Tracks};
use crate::synth::flesh::{Flesh, random_shape};
use crate::synth::performance::Performance;
use crate::synth::script::Script;
use crate::synth::studio::{camera_name, write_cameras};
use crate::synth::truth::{account, finish_truth, remove_earlier_shoot};

pub struct MarkerShoot {
    script: Script,
    set: MarkerSet,
    flesh: Flesh,
    spots: Vec<Spot>,
    performance: Performance,
    sensors: Vec<Camera>,
}

/// The infrared image and the depth image.
pub(in crate::synth) fn frame_paths(folder: &Path, sensor: &str, frame: usize) -> [PathBuf; 2] {
    ["infrared", "depth"].map(|kind| folder.join(format!("{kind}/{sensor}/{frame:06}.png")))
}

impl MarkerShoot {
    pub fn new(script: Script, set: MarkerSet) -> Result<Self> {
        let (random, body) = (&mut Random::new("marked actor", &[script.seed]), Body::built_in());
        let shape = random_shape(random);
        let flesh = Flesh::random(&body.figure(&shape, &[]), random);
        let seconds = script.frames as f64 / script.rate;
        let performance = Performance::new(script.motion.as_deref(), &flesh.skeleton, seconds, script.seed)?
            .pronated(&flesh.skeleton);
        let eyes = ring_of_eyes(script.cameras, random);
        let sensors =
            eyes.iter().enumerate().map(|(index, eye)| sensor_at(eye, camera_name(index), script.size)).collect();
        Ok(Self { spots: Placement::new(&set).draw(1.0, random), script, set, flesh, performance, sensors })
    }

    /// Writes a frame's images, or else gives the cloud that stands for them; and gives the true markers.
    fn record(&self, folder: &Path, frame: usize, pose: &Pose) -> Result<(Vec<Point>, Vec<Option<Point>>)> {
        let (Script { seed, rate, size, points_only, .. }, body) = (&self.script, Body::built_in());
        let vertices = self.flesh.posed(|seconds| self.performance.pose(seconds), frame as f64 / rate).vertices;
        let bones = Bones::new(&self.flesh.skeleton, pose, Skinning::Linear);
        let marker = |spot: &Spot| vertices[spot.vertex] + bones.blend(&body.influences[spot.vertex]).0 * spot.offset();
        let markers: Vec<Point> = self.spots.iter().map(marker).collect();
        let (skin, random) =
            (Mesh { vertices, triangles: body.skin.clone() }, &mut Random::new("sensing", &[*seed, frame as u64]));
        let (views, mut cloud) =
            (Vec::from_iter(self.sensors.iter().map(|sensor| DepthView::new(sensor, *size, &skin))), Vec::new());
        if *points_only {
            let eyes: Vec<Point> = self.sensors.iter().map(Camera::centre).collect();
            let seen = through_sensors(
                &markers,
                &eyes,
                |marker, sensor| views[sensor].find(&markers[marker]).is_some(),
                1.0,
                random,
            );
            cloud.extend(seen.into_iter().map(|point| point.0));
            random.shuffle(&mut cloud);
        }
        for (view, sensor) in views.iter().zip(&self.sensors).filter(|_| !points_only) {
            let ([light, depths], [light_path, depth_path]) =
                (view.record(&skin, &markers, random), frame_paths(folder, &sensor.name, frame));
            write_gray_png(&light_path, &light, false)?;
            write_gray_png(&depth_path, &depths, true)?;
        }
        Ok((cloud, markers.into_iter().map(Some).collect()))
    }

    /// Calls `wrote_frame` for each frame, from any thread.
    pub fn write(&self, folder: &Path, wrote_frame: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let (&Script { seed, frames, rate, points_only, .. }, skeleton) = (&self.script, &self.flesh.skeleton);
        let random = &mut Random::new("calibration", &[seed]);
        let calibrated = |sensor: &Camera| Camera {
            camera_from_world: sensor.camera_from_world
                * Translation3::from(random.normal_vector(1.0) * CALIBRATION_ERROR),
            ..sensor.clone()
        };
        write_cameras(folder, self.sensors.iter().map(calibrated).collect(), rate)?;
        files::write(&folder.join(take::MARKER_SET), self.set.to_toml())?;
        let poses = self.performance.poses(frames, rate);
        let recorded = poses
            .par_iter()
            .enumerate()
            .map(|(frame, pose)| self.record(folder, frame, pose).inspect(|_| wrote_frame()));
        let (clouds, markers): (Vec<_>, Vec<_>) = recorded.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let (truth, header) = (folder.join("truth"), Tracks::new(self.set.labels(), rate, frames));
        if points_only {
            write_clouds(&folder.join(take::POINTS), &clouds, &header)?;
        }
        write_frames(&truth.join(take::POINTS), header, &markers)?;
        finish_truth(&truth, skeleton, poses, &account("markers", &self.script)?)
    }
}
