//! Films dressed people, and writes the capture folder with its keypoints, its clouds and its truth.

use std::path::{Path, PathBuf};

use nalgebra::{Translation3, Vector3};
use rayon::prelude::*;
use serde_json::json;

use super::detector::Detector;
use super::player::{Moment, Player};
use crate::base::random::{Random, mix};
use crate::base::{Result, files};
use crate::formats::keypoints::openpose_json;
use crate::formats::picture::{write_gray_png, write_jpeg};
use crate::formats::ply::write_cloud;
use crate::formats::take;
use crate::scene::keypoints::{BODY, COUNT, Layout};
use crate::scene::{Camera, Garment, Mesh, Oriented, Point};
use crate::synth::fabric::Layers;
use crate::synth::render::{Lighting, Sight};
use crate::synth::script::Script;
use crate::synth::sensor::Sensor;
use crate::synth::truth::{account, remove_earlier_shoot};
use crate::synth::{clutter, studio};
use crate::vision::GrayImage;
use crate::vision::raster::DepthMap;

/// Every so many frames have true silhouettes and surfaces.
const TRUTH_STEP: usize = 5;
/// Points that a scanner tries on each person.
const SCANNED: usize = 16_000;

pub struct Cast {
    pub people: usize,
    /// `body25` comes with hands and a face.
    pub layout: Layout,
    pub wardrobe: Vec<Garment>,
    pub has_clouds: bool,
}

pub struct MultiviewShoot {
    script: Script,
    cast: Cast,
    players: Vec<Player>,
    cameras: Vec<Camera>,
    /// For each camera that films.
    sets: Vec<(GrayImage, Sensor)>,
    lighting: Lighting,
    keypoints: Vec<usize>,
}

/// The image, the keypoints and the cloud.
fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 3] {
    [
        format!("videos/{camera}/{frame:06}.jpg"),
        format!("pose/{camera}_json/{frame:06}_keypoints.json"),
        format!("clouds/{frame:06}.ply"),
    ]
    .map(|name| folder.join(name))
}

/// The silhouette and the surface, in a true take.
fn truth_paths(truth: &Path, camera: &str, frame: usize) -> [PathBuf; 2] {
    [
        truth.join(take::MASKS).join(format!("{camera}/{frame:06}.png")),
        truth.join(take::SURFACES).join(format!("{frame:06}.ply")),
    ]
}

fn truths(folder: &Path, people: usize) -> Vec<PathBuf> {
    take::folders_of_people(&folder.join("truth"), people)
}

/// All that a shoot of so many `people` writes for one camera and frame.
pub(in crate::synth) fn paths_of(folder: &Path, people: usize, camera: &str, frame: usize) -> Vec<PathBuf> {
    truths(folder, people)
        .iter()
        .flat_map(|truth| truth_paths(truth, camera, frame))
        .chain(frame_paths(folder, camera, frame))
        .collect()
}

impl MultiviewShoot {
    pub fn new(script: Script, cast: Cast) -> Result<Self> {
        let random = &mut Random::new("cameras", &[script.seed]);
        let players = (0..cast.people)
            .map(|index| Player::new(&script, [index, cast.people], &cast.wardrobe))
            .collect::<Result<_>>()?;
        let (mut cameras, room) = (
            studio::ring_of_cameras(script.cameras, script.size, random),
            if cast.people > 1 { 1.0 + 0.3 * cast.people as f64 } else { 0.5 },
        );
        cameras
            .iter_mut()
            .for_each(|camera| camera.camera_from_world = Translation3::new(0.0, 0.0, room) * camera.camera_from_world);
        let lines = script.size[1] as f32;
        let set = |_| {
            (
                clutter::background(script.size, 60, 0.01 * lines..0.5 * lines, random),
                Sensor { gamma: 0.6, ..Sensor::studio(random) },
            )
        };
        let sets = (0..if script.points_only { 0 } else { cameras.len() }).map(set).collect();
        let mut keypoints = cast.layout.keypoints();
        keypoints.extend((BODY..COUNT).filter(|_| cast.layout == Layout::Body25));
        keypoints.sort_unstable();
        Ok(Self { lighting: Lighting::random(random), script, cast, players, cameras, sets, keypoints })
    }

    /// Points of a `mesh`, evenly spread, that a camera sees.
    fn scan(&self, mesh: &Mesh, depths: &[DepthMap], count: usize, random: &mut Random) -> Vec<Oriented> {
        let normals = Vec::from_iter(
            mesh.triangles
                .iter()
                .map(|own| own.map(|vertex| mesh.vertices[vertex]))
                .map(|[a, b, c]| (b - a).cross(&(c - a))),
        );
        let (each, mut due, mut points) =
            (normals.iter().map(Vector3::norm).sum::<f64>() / count as f64, 0.0, Vec::new());
        for (triangle, normal) in normals.iter().enumerate() {
            due += normal.norm() / each;
            for _ in 0..due as usize {
                let [root, share] = [f64::from(random.uniform(0.0..1.0)).sqrt(), random.uniform(0.0..1.0).into()];
                points.push(Oriented {
                    place: mesh.point_in(triangle, [1.0 - root, root * share, root * (1.0 - share)]),
                    normal: normal.normalize(),
                });
            }
            due = due.fract();
        }
        let sees = |own: &Oriented, (camera, depths): (&Camera, &DepthMap)| {
            own.normal.dot(&(camera.centre() - own.place).normalize()) > 0.2
                && camera
                    .project_for_drawing(&own.place)
                    .is_some_and(|(pixel, depth)| depths.shows(&pixel, depth - 0.006))
        };
        points.retain(|own| self.cameras.iter().zip(depths).any(|view| sees(own, view)));
        points
    }

    /// With 3 mm of noise, a few outliers, and the floor.
    fn cloud(&self, meshes: &[Mesh], depths: &[DepthMap], random: &mut Random) -> Vec<Oriented> {
        let mut points = Vec::from_iter(meshes.iter().flat_map(|mesh| self.scan(mesh, depths, SCANNED, random)));
        points.extend((0..2000).map(|_| Oriented {
            place: Point::new(random.around(1.5).into(), random.around(1.5).into(), 0.0),
            normal: Vector3::z(),
        }));
        for point in &mut points {
            let noise = if random.chance(0.01) { 0.05 } else { 0.003 };
            point.place += point.normal * f64::from(random.normal(noise));
            point.normal = (point.normal + random.normal_vector(0.15)).normalize();
        }
        points
    }

    fn record(&self, folder: &Path, frame: usize) -> Result<Vec<Moment>> {
        let (&Script { seed, rate, size, .. }, mut layers, mut meshes) = (&self.script, Layers::default(), Vec::new());
        let play = |player: &Player| {
            let first = layers.mesh.triangles.len();
            let moment = player.at(frame as f64 / rate, &mut layers);
            meshes.push(Mesh {
                vertices: layers.mesh.vertices.clone(),
                triangles: layers.mesh.triangles[first..].to_vec(),
            });
            moment
        };
        let (moments, random): (Vec<Moment>, _) =
            (self.players.iter().map(play).collect(), &mut Random::new("frame", &[seed, frame as u64]));
        let (depths, truths) = (
            Vec::from_iter(self.cameras.iter().map(|camera| DepthMap::new(camera, size, 600, &meshes))),
            truths(folder, moments.len()),
        );
        // Someone who copies the first person, well off the stage.
        let bystander =
            Vec::from_iter(moments[0].perceived.iter().map(|own| Point::new(own.y - 3.4, 2.6 - own.x, own.z) * 0.93));
        for (index, (camera, depths)) in self.cameras.iter().zip(&depths).enumerate() {
            let detect = |(person, places): (usize, &Vec<Point>)| {
                Detector { camera, keypoints: &self.keypoints, seed: mix(&[seed, index as u64, person as u64]) }
                    .detect(places, depths, frame, rate)
            };
            let mut people = Vec::from_iter(
                moments.iter().map(|own| &own.perceived).chain([&bystander]).enumerate().filter_map(detect),
            );
            let [image_path, keypoints_path, _] = frame_paths(folder, &camera.name, frame);
            random.shuffle(&mut people);
            files::write(&keypoints_path, openpose_json(&people, self.cast.layout))?;
            if let Some((background, sensor)) = self.sets.get(index) {
                let mut light = background.clone();
                Sight::new(camera, size, &layers.mesh)
                    .paint(&mut light, |hit| layers.brightness(hit, &self.lighting, &Vector3::z()));
                write_jpeg(
                    &image_path,
                    &sensor.record(&light, &mut Random::new("film", &[seed, frame as u64, index as u64])),
                    90,
                )?;
            }
            for (mesh, truth) in
                meshes.iter().zip(&truths).filter(|_| frame.is_multiple_of(TRUTH_STEP) && self.cast.has_clouds)
            {
                let silhouette = DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(mesh)).silhouette();
                write_gray_png(&truth_paths(truth, &camera.name, frame)[0], &silhouette, false)?;
            }
        }
        if self.cast.has_clouds {
            write_cloud(&frame_paths(folder, "", frame)[2], &self.cloud(&meshes, &depths, random))?;
            for (mesh, truth) in meshes.iter().zip(&truths).filter(|_| frame.is_multiple_of(TRUTH_STEP)) {
                write_cloud(&truth_paths(truth, "", frame)[1], &self.scan(mesh, &depths, SCANNED / 4, random))?;
            }
        }
        Ok(moments)
    }

    /// Calls `wrote_frame` for each frame, from any thread.
    pub fn write(&self, folder: &Path, wrote_frame: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let (&Script { seed, frames, rate, .. }, mut account) = (&self.script, account("multiview", &self.script)?);
        let random = &mut Random::new("calibration", &[seed]);
        let calibrated = self.cameras.iter().map(|camera| studio::as_calibrated(camera, random));
        studio::write_cameras(folder, calibrated.collect(), rate)?;
        let moments: Vec<Vec<Moment>> = (0..frames)
            .into_par_iter()
            .map(|frame| self.record(folder, frame).inspect(|_| wrote_frame()))
            .collect::<Result<_>>()?;
        account.settings["people"] = json!(self.cast.people);
        account.settings["keypoints"] = json!(self.cast.layout);
        for (person, (player, truth)) in self.players.iter().zip(truths(folder, self.players.len())).enumerate() {
            studio::write_cameras(&truth, self.cameras.clone(), rate)?;
            player.write_truth(
                &truth,
                &Vec::from_iter(moments.iter().map(|own| &own[person])),
                &self.keypoints,
                &account,
            )?;
        }
        take::write_take(&folder.join("truth"), &account)
    }
}
