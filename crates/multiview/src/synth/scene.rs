//! The synthetic scene of the multiview method: renders dressed people, and writes the capture folder with its
//! keypoints, its point clouds and its truth.

use std::path::{Path, PathBuf};

use nalgebra::{Translation3, Vector3};
use rayon::prelude::*;
use serde_json::json;

use embercap_core::random::{Random, mix_seeds};
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, Detection, KEYPOINT_COUNT, KeypointLayout};
use embercap_core::scene::{Camera, Garment, Mesh, Method, Point};
use embercap_core::vision::GrayImage;
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Result, files};
use embercap_io::images::{write_gray_jpeg, write_gray_png};
use embercap_io::keypoints::to_openpose_json;
use embercap_io::ply::write_cloud;
use embercap_io::take;
use embercap_synth::detector::SimulatedDetector;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::{PersonFrame, SyntheticPerson};
use embercap_synth::render::{Lighting, MeshView};
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::sensor::SensorModel;
use embercap_synth::texture::LayeredMesh;
use embercap_synth::truth::account;
use embercap_synth::{camera_ring, clutter};

use super::scanner::Scanner;

/// One frame in so many has true silhouettes and surfaces.
const TRUTH_INTERVAL: usize = 5;
/// The points that are sampled on each person for a cloud, before the hidden ones are dropped.
const CLOUD_SAMPLES: usize = 16_000;
/// The same for a true surface.
const TRUE_SURFACE_SAMPLES: usize = CLOUD_SAMPLES / 4;

/// The options that only the multiview scene has.
pub struct MultiviewSceneOptions {
    pub people: usize,
    /// The keypoints that are detected. `body25` comes with hands and a face.
    pub layout: KeypointLayout,
    /// The garments to choose from. Without any, they are made up.
    pub wardrobe: Vec<Garment>,
    /// Whether point clouds are written, and with them the true silhouettes and surfaces.
    pub has_clouds: bool,
}

/// What one camera's images depend on, besides the people and the lighting.
struct ImageSetup {
    background: GrayImage,
    sensor: SensorModel,
}

impl ImageSetup {
    fn random(size: [usize; 2], random: &mut Random) -> Self {
        let height = size[1] as f32;
        Self {
            background: clutter::background(size, 60, 0.01 * height..0.5 * height, random),
            sensor: SensorModel { gamma: 0.6, ..SensorModel::studio(random) },
        }
    }
}

/// Dressed people who move inside a ring of cameras.
pub struct MultiviewScene {
    options: SceneOptions,
    multiview_options: MultiviewSceneOptions,
    people: Vec<SyntheticPerson>,
    cameras: Vec<Camera>,
    /// One for each camera, or none if no images are written.
    image_setups: Vec<ImageSetup>,
    lighting: Lighting,
    /// The keypoints that are detected, in ascending order.
    keypoints: Vec<usize>,
}

/// All the people in one frame.
#[derive(Default)]
struct PosedPeople {
    layers: LayeredMesh,
    /// The surface of each person.
    meshes: Vec<Mesh>,
    truths: Vec<PersonFrame>,
}

impl MultiviewScene {
    pub fn new(options: SceneOptions, multiview_options: MultiviewSceneOptions) -> Result<Self> {
        let person_count = multiview_options.people;
        let people = (0..person_count)
            .map(|index| SyntheticPerson::new(&options, [index, person_count], &multiview_options.wardrobe))
            .collect::<Result<_>>()?;

        // The cameras move back to make room for the people.
        let random = &mut Random::new("cameras", &[options.seed]);
        let mut cameras = camera_ring::ring_of_cameras(options.cameras, options.size, random);
        let extra_distance = if person_count > 1 { 1.0 + 0.3 * person_count as f64 } else { 0.5 };
        for camera in &mut cameras {
            camera.camera_from_world = Translation3::new(0.0, 0.0, extra_distance) * camera.camera_from_world;
        }

        let image_setups = if options.points_only {
            Vec::new()
        } else {
            cameras.iter().map(|_| ImageSetup::random(options.size, random)).collect()
        };
        let lighting = Lighting::random(random);

        let mut keypoints = multiview_options.layout.keypoints();
        if multiview_options.layout == KeypointLayout::Body25 {
            keypoints.extend(BODY_KEYPOINT_COUNT..KEYPOINT_COUNT);
        }
        keypoints.sort_unstable();
        Ok(Self { options, multiview_options, people, cameras, image_setups, lighting, keypoints })
    }

    /// Writes the capture folder. Calls `on_frame` for each frame, from any thread.
    pub fn write(&self, folder: &Path, on_frame: impl Fn() + Sync) -> Result<()> {
        let SceneOptions { seed, frames, rate, .. } = self.options;
        remove_earlier_scene(folder)?;
        let mut manifest = account(Method::Multiview, &self.options)?;
        manifest.settings["people"] = json!(self.multiview_options.people);
        manifest.settings["keypoints"] = json!(self.multiview_options.layout);

        let mut random = Random::new("calibration", &[seed]);
        let calibrated =
            self.cameras.iter().map(|camera| camera_ring::with_calibration_error(camera, &mut random)).collect();
        camera_ring::write_cameras(folder, calibrated, rate)?;

        let truths_by_frame: Vec<Vec<PersonFrame>> = (0..frames)
            .into_par_iter()
            .map(|frame| self.render(folder, frame).inspect(|_| on_frame()))
            .collect::<Result<_>>()?;

        for (index, (person, truth)) in self.people.iter().zip(truth_folders(folder, self.people.len())).enumerate() {
            let person_frames: Vec<&PersonFrame> = truths_by_frame.iter().map(|truths| &truths[index]).collect();
            camera_ring::write_cameras(&truth, self.cameras.clone(), rate)?;
            person.write_truth(&truth, &person_frames, &self.keypoints, &manifest)?;
        }
        take::write_take(&folder.join("truth"), &manifest)
    }

    /// Writes all the files of one frame, and returns the truth about each person.
    fn render(&self, folder: &Path, frame: usize) -> Result<Vec<PersonFrame>> {
        let SceneOptions { seed, size, .. } = self.options;
        let PosedPeople { layers, meshes, truths } = self.pose_people(frame);
        let depth_maps: Vec<DepthMap> =
            self.cameras.iter().map(|camera| DepthMap::new(camera, size, 600, &meshes)).collect();
        let bystander = bystander_keypoints(&truths[0]);
        let subjects: Vec<&[Point]> =
            truths.iter().map(|truth| &truth.biased_keypoints[..]).chain([&bystander[..]]).collect();
        let truth_folders = truth_folders(folder, truths.len());
        let has_clouds = self.multiview_options.has_clouds;
        let has_true_surfaces = has_clouds && frame.is_multiple_of(TRUTH_INTERVAL);

        let random = &mut Random::new("frame", &[seed, frame as u64]);
        for (index, camera) in self.cameras.iter().enumerate() {
            let mut detections = self.detect(index, &subjects, &depth_maps[index], frame);
            random.shuffle(&mut detections);
            let json = to_openpose_json(&detections, self.multiview_options.layout);
            files::write(&keypoints_path(folder, &camera.name, frame), json)?;

            if let Some(image) = self.render_image(index, &layers, frame) {
                write_gray_jpeg(&image_path(folder, &camera.name, frame), &image, 90)?;
            }
            if has_true_surfaces {
                for (mesh, truth) in meshes.iter().zip(&truth_folders) {
                    let silhouette = DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(mesh)).silhouette();
                    write_gray_png(&silhouette_path(truth, &camera.name, frame), &silhouette, false)?;
                }
            }
        }

        let scanner = Scanner { cameras: &self.cameras, depth_maps: &depth_maps };
        if has_clouds {
            write_cloud(&cloud_path(folder, frame), &scanner.noisy_cloud(&meshes, CLOUD_SAMPLES, random))?;
        }
        if has_true_surfaces {
            for (mesh, truth) in meshes.iter().zip(&truth_folders) {
                write_cloud(&surface_path(truth, frame), &scanner.visible_points(mesh, TRUE_SURFACE_SAMPLES, random))?;
            }
        }
        Ok(truths)
    }

    fn pose_people(&self, frame: usize) -> PosedPeople {
        let mut posed = PosedPeople::default();
        for person in &self.people {
            let first_triangle = posed.layers.mesh.triangles.len();
            posed.truths.push(person.animate(frame as f64 / self.options.rate, &mut posed.layers));
            let Mesh { vertices, triangles } = &posed.layers.mesh;
            posed.meshes.push(Mesh { vertices: vertices.clone(), triangles: triangles[first_triangle..].to_vec() });
        }
        posed
    }

    /// Returns what one camera detects of some `subjects`, each of which is a person's keypoints.
    fn detect(&self, camera_index: usize, subjects: &[&[Point]], depths: &DepthMap, frame: usize) -> Vec<Detection> {
        let detect_person = |(person, positions): (usize, &&[Point])| {
            let seed = mix_seeds(&[self.options.seed, camera_index as u64, person as u64]);
            let detector = SimulatedDetector { camera: &self.cameras[camera_index], keypoints: &self.keypoints, seed };
            detector.detect(positions, depths, frame, self.options.rate)
        };
        subjects.iter().enumerate().filter_map(detect_person).collect()
    }

    /// Returns one camera's image, or `None` if the scene has no images.
    fn render_image(&self, camera_index: usize, layers: &LayeredMesh, frame: usize) -> Option<GrayImage> {
        let ImageSetup { background, sensor } = self.image_setups.get(camera_index)?;
        let mut radiance = background.clone();
        let view = MeshView::new(&self.cameras[camera_index], self.options.size, &layers.mesh);
        view.paint(&mut radiance, |hit| layers.brightness(hit, &self.lighting, &Vector3::z()));

        let mut random = Random::new("film", &[self.options.seed, frame as u64, camera_index as u64]);
        Some(sensor.record(&radiance, &mut random))
    }
}

/// Returns the keypoints of someone who copies a `person`, well off the stage.
fn bystander_keypoints(person: &PersonFrame) -> Vec<Point> {
    person.biased_keypoints.iter().map(|point| Point::new(point.y - 3.4, 2.6 - point.x, point.z) * 0.93).collect()
}

fn image_path(folder: &Path, camera: &str, frame: usize) -> PathBuf {
    folder.join(format!("videos/{camera}/{frame:06}.jpg"))
}

fn keypoints_path(folder: &Path, camera: &str, frame: usize) -> PathBuf {
    folder.join(format!("pose/{camera}_json/{frame:06}_keypoints.json"))
}

fn cloud_path(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("clouds/{frame:06}.ply"))
}

fn silhouette_path(truth: &Path, camera: &str, frame: usize) -> PathBuf {
    truth.join(take::MASKS).join(format!("{camera}/{frame:06}.png"))
}

fn surface_path(truth: &Path, frame: usize) -> PathBuf {
    truth.join(take::SURFACES).join(format!("{frame:06}.ply"))
}

/// Returns the folder of each person's true take.
fn truth_folders(folder: &Path, people: usize) -> Vec<PathBuf> {
    take::folders_of_people(&folder.join("truth"), people)
}
