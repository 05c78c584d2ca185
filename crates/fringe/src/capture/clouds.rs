//! Scans that come as PLY files, as depth cameras give them.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{Camera, Point, SurfaceScan};
use embercap_core::statistics::median;
use embercap_core::{Error, Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::camera_matching::find_camera_by_name;
use embercap_io::ply::{Ply, read_ply};
use embercap_io::take::SCANS;

use super::reel::Numbered;
use super::{Exposure, Source};
use crate::solve::{CaptureVolume, FringeSettings, estimate_normals};

struct Sensor {
    name: String,
    camera: Option<Camera>,
    /// By frame.
    files: Vec<Option<PathBuf>>,
}

pub struct ScanFiles {
    sensors: Vec<Sensor>,
    up: UpAxis,
    in_camera_axes: bool,
    /// Metres to a unit, which the first file with points settles.
    unit: OnceLock<f64>,
    frame: usize,
}

fn plys(folder: &Path) -> Vec<PathBuf> {
    files::list(folder).into_iter().flatten().filter(|own| files::extension(own) == "ply").collect()
}

/// Of metres and millimetres. A person's points lie some tenths of a metre apart, and a room's a few metres.
fn metres_per_unit(points: &[Point]) -> Option<f64> {
    let sound = points.iter().filter(|own| own.coords.norm() < 1e9 && own.coords.norm() > 0.0);
    let some = Vec::from_iter(sound.step_by(points.len().div_ceil(2000).max(1)));
    median(some.iter().zip(some.iter().rev()).map(|(a, b)| (*a - *b).norm()).collect())
        .map(|own| if own > 20.0 { 0.001 } else { 1.0 })
}

impl ScanFiles {
    /// The folders of PLY files in an `input`: itself, or one for each sensor, at the top or under `scans/`.
    pub fn folders_in(input: &Path) -> Vec<PathBuf> {
        let place = files::find(input, &[SCANS]).unwrap_or(input.to_owned());
        let inside =
            files::list(&place).into_iter().flatten().filter(|own| own.is_dir() && files::name(own) != "truth");
        let inside = Vec::from_iter(inside.filter(|own| !plys(own).is_empty()));
        if inside.is_empty() && !plys(&place).is_empty() { vec![place] } else { inside }
    }

    /// A sensor is the one of the `cameras` that is named like its folder.
    pub fn open(folders: &[PathBuf], cameras: &[Camera], up: UpAxis, settings: &FringeSettings) -> Result<Self> {
        let numbered = folders.iter().map(|own| Numbered::new(plys(own), 1)).collect::<Result<Vec<_>>>()?;
        let names = Vec::from_iter(cameras.iter().map(|own| own.name.as_str()));
        let sensor = |(folder, own): (&PathBuf, &Numbered)| {
            let name = files::folder_name(folder);
            let camera = find_camera_by_name(&name, &names).map(|own| cameras[own].clone());
            if camera.is_none() && settings.scans.in_camera_axes {
                return Err(Error::at(folder, "has no calibration: no camera of a rig is named like it"));
            }
            Ok(Sensor { name, camera, files: own.slots(numbered.iter())? })
        };
        let sensors = folders.iter().zip(&numbered).map(sensor).collect::<Result<_>>()?;
        Ok(Self {
            sensors,
            up,
            in_camera_axes: settings.scans.in_camera_axes,
            unit: settings.scans.unit.map_or_else(OnceLock::new, OnceLock::from),
            frame: 0,
        })
    }

    fn read(&self, path: &Path, camera: Option<&Camera>) -> Result<SurfaceScan> {
        let Ply { mut mesh, mut normals, colours, .. } = read_ply(path)?;
        let unit = metres_per_unit(&mesh.vertices).map_or(1.0, |own| *self.unit.get_or_init(|| own));
        let own_axes = camera.filter(|_| self.in_camera_axes);
        let turned = |own: Vector3<f64>| {
            own_axes
                .map_or(self.up.import_vector(own), |camera| camera.camera_from_world.inverse_transform_vector(&own))
        };
        for (place, normal) in mesh.vertices.iter_mut().zip(&mut normals) {
            let origin = if is_measurement(&(*place * unit)) {
                own_axes.map_or(Point::origin(), Camera::centre)
            } else {
                Point::from([f64::NAN; 3])
            };
            (*place, *normal) = (origin + turned(place.coords * unit), turned(*normal));
        }
        if !normals.iter().any(|own| own.amax() > 0.0) && !normals.is_empty() {
            normals = match camera {
                _ if !mesh.triangles.is_empty() => mesh.vertex_normals(),
                Some(camera) => estimate_normals(&mesh.vertices, &camera.centre()),
                None => {
                    return Err(Error::at(path, "has no normals and no faces, so nothing tells its outside")
                        .with_help(
                            "export it with normals, or give a rig with a camera that is named like its folder",
                        ));
                }
            };
        }
        let normals = normals.iter().map(|own| own / own.norm()).collect();
        let mut scan = SurfaceScan { mesh, normals, colours, delay: 0.0 };
        scan.retain(|place, normal| place.coords.norm() < 1e6 && normal.sum().is_finite());
        Ok(scan)
    }

    fn cameras(&self) -> impl Iterator<Item = &Camera> {
        self.sensors.iter().filter_map(|own| own.camera.as_ref())
    }
}

impl Source for ScanFiles {
    fn sensors(&self) -> Vec<String> {
        self.sensors.iter().map(|own| own.name.clone()).collect()
    }

    fn devices(&self) -> (Vec<Camera>, Vec<Camera>) {
        (self.cameras().cloned().collect(), Vec::new())
    }

    fn stage(&self, settings: &FringeSettings) -> CaptureVolume {
        CaptureVolume::new(&Vec::from_iter(self.cameras()), &settings.scans)
    }

    fn frames(&self) -> Option<usize> {
        self.sensors.iter().map(|own| own.files.len()).max()
    }

    fn next(&mut self, _: &CaptureVolume) -> Result<Option<Exposure>> {
        let scan = |own: &Sensor| {
            own.files
                .get(self.frame)
                .and_then(Option::as_ref)
                .map(|path| self.read(path, own.camera.as_ref()))
                .transpose()
        };
        let scans = self.sensors.par_iter().map(scan).collect::<Result<_>>()?;
        self.frame += 1;
        Ok((Some(self.frame) <= self.frames()).then_some(Exposure { scans, colours: Vec::new() }))
    }
}
