//! Reads scans from PLY files, as depth cameras give them.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{Camera, Mesh, Point, SurfaceScan};
use embercap_core::statistics::median;
use embercap_core::{Error, Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::camera_matching::find_camera_by_name;
use embercap_io::ply::{Ply, read_ply};
use embercap_io::take::SCANS;

use super::numbered_files::NumberedFiles;
use super::source::{ScanSource, SensorFrame};
use crate::solve::{CaptureVolume, ScanSettings, estimate_normals};

/// The unit of a file is guessed from at most so many of its points.
const UNIT_SAMPLE_COUNT: usize = 2000;
/// A person's points lie some tenths of a metre apart, and a room's a few metres. Beyond this, they
/// are in millimetres.
const MAX_SPREAD_METRES: f64 = 20.0;

struct DepthSensor {
    name: String,
    camera: Option<Camera>,
    /// For each frame.
    files: Vec<Option<PathBuf>>,
}

/// The PLY files of some depth cameras.
pub struct ScanFiles {
    sensors: Vec<DepthSensor>,
    up: UpAxis,
    in_camera_axes: bool,
    /// Unless the settings state it, the first file with points decides it.
    metres_per_unit: OnceLock<f64>,
    next_frame: usize,
}

/// Returns the folders of PLY files in an `input`: itself, or one for each sensor, at the top or
/// under `scans/`.
pub fn find_scan_folders(input: &Path) -> Vec<PathBuf> {
    let parent = files::find(input, &[SCANS]).unwrap_or(input.to_owned());
    let mut folders = files::list(&parent).unwrap_or_default();
    folders.retain(|path| {
        path.is_dir() && files::name(path) != "truth" && !list_plys(path).is_empty()
    });
    if folders.is_empty() && !list_plys(&parent).is_empty() {
        vec![parent]
    } else {
        folders
    }
}

fn list_plys(folder: &Path) -> Vec<PathBuf> {
    files::list(folder)
        .into_iter()
        .flatten()
        .filter(|path| files::extension(path) == "ply")
        .collect()
}

impl ScanFiles {
    /// Opens a sensor for each of the `folders`. Its camera is the one that is named like its
    /// folder.
    pub fn open(
        folders: &[PathBuf],
        cameras: &[Camera],
        up: UpAxis,
        settings: &ScanSettings,
    ) -> Result<Self> {
        let numbered: Vec<NumberedFiles> = folders
            .iter()
            .map(|folder| NumberedFiles::new(list_plys(folder), 1))
            .collect::<Result<_>>()?;
        let camera_names: Vec<&str> = cameras.iter().map(|camera| camera.name.as_str()).collect();

        let mut sensors = Vec::new();
        for (folder, scans) in folders.iter().zip(&numbered) {
            let name = files::folder_name(folder);
            let camera =
                find_camera_by_name(&name, &camera_names).map(|index| cameras[index].clone());
            if camera.is_none() && settings.in_camera_axes {
                return Err(Error::at(
                    folder,
                    "has no calibration: no camera of a rig is named like it",
                ));
            }
            sensors.push(DepthSensor {
                name,
                camera,
                files: scans.timeline(numbered.iter())?,
            });
        }

        let metres_per_unit = settings.unit.map_or_else(OnceLock::new, OnceLock::from);
        Ok(Self {
            sensors,
            up,
            in_camera_axes: settings.in_camera_axes,
            metres_per_unit,
            next_frame: 0,
        })
    }

    fn cameras(&self) -> impl Iterator<Item = &Camera> {
        self.sensors
            .iter()
            .filter_map(|sensor| sensor.camera.as_ref())
    }

    fn read_scan(&self, path: &Path, camera: Option<&Camera>) -> Result<SurfaceScan> {
        let Ply {
            mut mesh,
            mut normals,
            colours,
            ..
        } = read_ply(path)?;
        self.move_into_world(&mut mesh.vertices, &mut normals, camera);

        let lacks_normals =
            !normals.is_empty() && !normals.iter().any(|normal| normal.amax() > 0.0);
        if lacks_normals {
            normals = compute_normals(&mesh, camera).ok_or_else(|| {
                Error::at(path, "has no normals and no faces, so nothing tells its outside")
                    .with_help("export it with normals, or give a rig with a camera that is named like its folder")
            })?;
        }

        let normals = normals
            .iter()
            .map(|normal| normal / normal.norm())
            .collect();
        let mut scan = SurfaceScan {
            mesh,
            normals,
            colours,
            delay: 0.0,
        };
        scan.retain(|position, normal| position.coords.norm() < 1e6 && normal.sum().is_finite());
        Ok(scan)
    }

    /// Converts a file's points to metres in the world's axes. Those that are no measurements
    /// become NaN.
    fn move_into_world(
        &self,
        positions: &mut [Point],
        normals: &mut [Vector3<f64>],
        camera: Option<&Camera>,
    ) {
        let unit = guess_metres_per_unit(positions)
            .map_or(1.0, |guess| *self.metres_per_unit.get_or_init(|| guess));
        let camera = camera.filter(|_| self.in_camera_axes);
        let sensor_origin = camera.map_or(Point::origin(), Camera::centre);
        let rotate = |vector: Vector3<f64>| match camera {
            Some(camera) => camera.camera_from_world.inverse_transform_vector(&vector),
            None => self.up.import_vector(vector),
        };

        for (position, normal) in positions.iter_mut().zip(normals) {
            let scaled = *position * unit;
            *position = if is_measurement(&scaled) {
                sensor_origin + rotate(scaled.coords)
            } else {
                Point::from([f64::NAN; 3])
            };
            *normal = rotate(*normal);
        }
    }
}

/// Decides between metres and millimetres, unless there are no measured `points`.
fn guess_metres_per_unit(points: &[Point]) -> Option<f64> {
    let measured = points
        .iter()
        .filter(|point| point.coords.norm() < 1e9 && point.coords.norm() > 0.0);
    let samples: Vec<&Point> = measured
        .step_by(points.len().div_ceil(UNIT_SAMPLE_COUNT).max(1))
        .collect();
    let distances = samples
        .iter()
        .zip(samples.iter().rev())
        .map(|(&first, &second)| (first - second).norm());
    let spread = median(distances.collect())?;
    Some(if spread > MAX_SPREAD_METRES {
        0.001
    } else {
        1.0
    })
}

/// Returns normals from a mesh's faces, or else from its points and the `camera` that they face.
fn compute_normals(mesh: &Mesh, camera: Option<&Camera>) -> Option<Vec<Vector3<f64>>> {
    if mesh.triangles.is_empty() {
        Some(estimate_normals(&mesh.vertices, &camera?.centre()))
    } else {
        Some(mesh.vertex_normals())
    }
}

impl ScanSource for ScanFiles {
    fn sensor_names(&self) -> Vec<String> {
        self.sensors
            .iter()
            .map(|sensor| sensor.name.clone())
            .collect()
    }

    fn devices(&self) -> Vec<Camera> {
        self.cameras().cloned().collect()
    }

    fn capture_volume(&self, settings: &ScanSettings) -> CaptureVolume {
        let cameras: Vec<&Camera> = self.cameras().collect();
        CaptureVolume::new(&cameras, settings)
    }

    fn frame_count(&self) -> Option<usize> {
        self.sensors.iter().map(|sensor| sensor.files.len()).max()
    }

    fn read_frame(&mut self, _: &CaptureVolume) -> Result<Option<SensorFrame>> {
        if self.next_frame >= self.frame_count().unwrap_or(0) {
            return Ok(None);
        }

        let read = |sensor: &DepthSensor| match sensor.files.get(self.next_frame) {
            Some(Some(path)) => self.read_scan(path, sensor.camera.as_ref()).map(Some),
            _ => Ok(None),
        };
        let scans = self.sensors.par_iter().map(read).collect::<Result<_>>()?;
        self.next_frame += 1;
        Ok(Some(SensorFrame {
            scans,
            colour_images: Vec::new(),
        }))
    }
}
