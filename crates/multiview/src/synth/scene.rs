//! The synthetic scene of the multiview method: renders dressed people, and writes the capture
//! folder with its keypoints, its point clouds and its truth.

use std::path::{Path, PathBuf};

use nalgebra::{Translation3, Vector3};
use rayon::prelude::*;
use serde_json::json;

use embercap_core::random::{Random, mix_seeds};
use embercap_core::scene::keypoints::{
    BODY_KEYPOINT_COUNT, Detection, KEYPOINT_COUNT, KeypointLayout,
};
use embercap_core::scene::{Camera, Mesh, Method, Point};
use embercap_core::vision::GrayImage;
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Error, Observer, Result, Stage, files};
use embercap_io::images::{BitDepth, write_gray_jpeg, write_gray_png};
use embercap_io::keypoints::to_openpose_json;
use embercap_io::mhclo::read_garments;
use embercap_io::ply::write_cloud;
use embercap_io::take;
use embercap_synth::detector::SimulatedDetector;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::{PersonFrame, SyntheticPerson};
use embercap_synth::render::{Lighting, MeshView};
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::sensor::SensorModel;
use embercap_synth::texture::LayeredMesh;
use embercap_synth::truth::truth_manifest;
use embercap_synth::{camera_ring, clutter};

use super::Options;
use super::scanner::Scanner;

/// One frame in so many has true silhouettes and surfaces.
const TRUTH_INTERVAL: usize = 5;
/// The points that are sampled on each person for a cloud, before the hidden ones are dropped.
const CLOUD_SAMPLES: usize = 16_000;
/// The same for a true surface.
const TRUE_SURFACE_SAMPLES: usize = CLOUD_SAMPLES / 4;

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
            sensor: SensorModel {
                gamma: 0.6,
                ..SensorModel::studio(random)
            },
        }
    }
}

/// Dressed people who move inside a ring of cameras.
pub struct MultiviewScene<'a> {
    options: &'a Options,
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

impl<'a> MultiviewScene<'a> {
    pub fn new(options: &'a Options) -> Result<Self> {
        let common = &options.scene;
        let person_count = options.people;
        if person_count == 0 {
            return Err(Error::usage("a scene needs at least one person"));
        }
        let wardrobe = match &options.clothes {
            Some(folder) => read_garments(folder)?,
            None => Vec::new(),
        };
        let people = (0..person_count)
            .map(|index| SyntheticPerson::new(common, [index, person_count], &wardrobe))
            .collect::<Result<_>>()?;

        // The cameras move back to make room for the people.
        let random = &mut Random::new("cameras", &[common.seed]);
        let mut cameras = camera_ring::ring_of_cameras(common.cameras, common.size, random);
        let extra_distance = if person_count > 1 {
            1.0 + 0.3 * person_count as f64
        } else {
            0.5
        };
        for camera in &mut cameras {
            camera.camera_from_world =
                Translation3::new(0.0, 0.0, extra_distance) * camera.camera_from_world;
        }

        let image_setups = if common.points_only {
            Vec::new()
        } else {
            cameras
                .iter()
                .map(|_| ImageSetup::random(common.size, random))
                .collect()
        };
        let lighting = Lighting::random(random);

        let mut keypoints = options.layout.keypoints();
        if options.layout == KeypointLayout::Body25 {
            keypoints.extend(BODY_KEYPOINT_COUNT..KEYPOINT_COUNT);
        }
        keypoints.sort_unstable();
        Ok(Self {
            options,
            people,
            cameras,
            image_setups,
            lighting,
            keypoints,
        })
    }

    /// Writes the capture folder.
    pub fn write(&self, folder: &Path, observer: &dyn Observer) -> Result<()> {
        let SceneOptions {
            seed, frames, rate, ..
        } = self.options.scene;
        let stage = Stage::start(observer, "rendering", Some(frames * self.cameras.len()));
        remove_earlier_scene(folder)?;
        let mut manifest = truth_manifest(Method::Multiview, &self.options.scene)?;
        manifest.settings["people"] = json!(self.options.people);
        manifest.settings["keypoints"] = json!(self.options.layout);

        let mut random = Random::new("calibration", &[seed]);
        let calibrated = self
            .cameras
            .iter()
            .map(|camera| camera_ring::with_calibration_error(camera, &mut random))
            .collect();
        camera_ring::write_cameras(folder, calibrated, rate)?;

        let truths_by_frame: Vec<Vec<PersonFrame>> = (0..frames)
            .into_par_iter()
            .map(|frame| {
                let truths = self.render(folder, frame)?;
                stage.advance_by(self.cameras.len())?;
                Ok(truths)
            })
            .collect::<Result<_>>()?;

        for (index, (person, truth)) in self
            .people
            .iter()
            .zip(truth_folders(folder, self.people.len()))
            .enumerate()
        {
            let person_frames: Vec<&PersonFrame> = truths_by_frame
                .iter()
                .map(|truths| &truths[index])
                .collect();
            camera_ring::write_cameras(&truth, self.cameras.clone(), rate)?;
            person.write_truth(&truth, &person_frames, &self.keypoints, &manifest)?;
        }
        take::write_take(&folder.join("truth"), &manifest)
    }

    /// Writes all the files of one frame, and returns the truth about each person.
    fn render(&self, folder: &Path, frame: usize) -> Result<Vec<PersonFrame>> {
        let SceneOptions { seed, size, .. } = self.options.scene;
        let PosedPeople {
            layers,
            meshes,
            truths,
        } = self.pose_people(frame);
        let depth_maps: Vec<DepthMap> = self
            .cameras
            .iter()
            .map(|camera| DepthMap::new(camera, size, 600, &meshes))
            .collect();
        let bystander = bystander_keypoints(&truths[0]);
        let subjects: Vec<&[Point]> = truths
            .iter()
            .map(|truth| &truth.biased_keypoints[..])
            .chain([&bystander[..]])
            .collect();
        let truth_folders = truth_folders(folder, truths.len());
        let has_clouds = self.options.clouds;
        let has_true_surfaces = has_clouds && frame.is_multiple_of(TRUTH_INTERVAL);

        let random = &mut Random::new("frame", &[seed, frame as u64]);
        for (index, camera) in self.cameras.iter().enumerate() {
            let mut detections = self.detect(index, &subjects, &depth_maps[index], frame);
            random.shuffle(&mut detections);
            let json = to_openpose_json(&detections, self.options.layout);
            files::write(&keypoints_path(folder, &camera.name, frame), json)?;

            if let Some(image) = self.render_image(index, &layers, frame) {
                write_gray_jpeg(&image_path(folder, &camera.name, frame), &image, 90)?;
            }
            if has_true_surfaces {
                for (mesh, truth) in meshes.iter().zip(&truth_folders) {
                    let silhouette =
                        DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(mesh))
                            .silhouette();
                    write_gray_png(
                        &silhouette_path(truth, &camera.name, frame),
                        &silhouette,
                        BitDepth::Eight,
                    )?;
                }
            }
        }

        let scanner = Scanner {
            cameras: &self.cameras,
            depth_maps: &depth_maps,
        };
        if has_clouds {
            write_cloud(
                &cloud_path(folder, frame),
                &scanner.noisy_cloud(&meshes, CLOUD_SAMPLES, random),
            )?;
        }
        if has_true_surfaces {
            for (mesh, truth) in meshes.iter().zip(&truth_folders) {
                write_cloud(
                    &surface_path(truth, frame),
                    &scanner.visible_points(mesh, TRUE_SURFACE_SAMPLES, random),
                )?;
            }
        }
        Ok(truths)
    }

    fn pose_people(&self, frame: usize) -> PosedPeople {
        let mut posed = PosedPeople::default();
        for person in &self.people {
            let first_triangle = posed.layers.mesh.triangles.len();
            posed
                .truths
                .push(person.animate(frame as f64 / self.options.scene.rate, &mut posed.layers));
            let Mesh {
                vertices,
                triangles,
            } = &posed.layers.mesh;
            posed.meshes.push(Mesh {
                vertices: vertices.clone(),
                triangles: triangles[first_triangle..].to_vec(),
            });
        }
        posed
    }

    /// Returns what one camera detects of some `subjects`, each of which is a person's keypoints.
    fn detect(
        &self,
        camera_index: usize,
        subjects: &[&[Point]],
        depths: &DepthMap,
        frame: usize,
    ) -> Vec<Detection> {
        let detect_person = |(person, positions): (usize, &&[Point])| {
            let seed = mix_seeds(&[self.options.scene.seed, camera_index as u64, person as u64]);
            let detector = SimulatedDetector {
                camera: &self.cameras[camera_index],
                keypoints: &self.keypoints,
                seed,
            };
            detector.detect(positions, depths, frame, self.options.scene.rate)
        };
        subjects
            .iter()
            .enumerate()
            .filter_map(detect_person)
            .collect()
    }

    /// Returns one camera's image, or `None` if the scene has no images.
    fn render_image(
        &self,
        camera_index: usize,
        layers: &LayeredMesh,
        frame: usize,
    ) -> Option<GrayImage> {
        let ImageSetup { background, sensor } = self.image_setups.get(camera_index)?;
        let mut radiance = background.clone();
        let view = MeshView::new(
            &self.cameras[camera_index],
            self.options.scene.size,
            &layers.mesh,
        );
        view.paint(&mut radiance, |hit| {
            layers.brightness(hit, &self.lighting, &Vector3::z())
        });

        let mut random = Random::new(
            "film",
            &[self.options.scene.seed, frame as u64, camera_index as u64],
        );
        Some(sensor.record(&radiance, &mut random))
    }
}

/// Returns the keypoints of someone who copies a `person`, well off the stage.
fn bystander_keypoints(person: &PersonFrame) -> Vec<Point> {
    person
        .biased_keypoints
        .iter()
        .map(|point| Point::new(point.y - 3.4, 2.6 - point.x, point.z) * 0.93)
        .collect()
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
    truth
        .join(take::MASKS)
        .join(format!("{camera}/{frame:06}.png"))
}

fn surface_path(truth: &Path, frame: usize) -> PathBuf {
    truth.join(take::SURFACES).join(format!("{frame:06}.ply"))
}

/// Returns the folder of each person's true take.
fn truth_folders(folder: &Path, people: usize) -> Vec<PathBuf> {
    take::folders_of_people(&folder.join("truth"), people)
}
