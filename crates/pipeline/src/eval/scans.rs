//! Scores the scans of a take of structured light against the true surface.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{Camera, Mesh, Pixel, PixelWithDepth, Point};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Error, Result, files};
use embercap_io::fringe::{FRINGE_TOML, read_fringe_setup};
use embercap_io::ply::read_ply;
use embercap_io::rig::read_rig;
use embercap_io::take::{RIG, SCANS};

use super::ScanMetrics;
use super::surface::distances_to_mesh_mm;

/// A point this many metres behind what a projector lights is in shadow.
const SHADOW_DEPTH: f64 = 0.01;
/// A pixel and its four neighbours. On the outline, a pixel's centre can miss the actor whose light
/// it holds.
const NEIGHBOURHOOD: [[f64; 2]; 5] = [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]];

/// The scan of one camera in one frame, and the true mesh.
struct ScanView<'a> {
    scan_path: PathBuf,
    mesh_path: PathBuf,
    camera: &'a Camera,
    projector: &'a Camera,
}

struct ViewScores {
    /// The distance of each point from the true surface.
    distances_mm: Vec<f64>,
    points_in_right_period: usize,
    /// The number of pixels in which the camera sees the actor in the projector's light.
    lit_pixels: usize,
}

/// Scores the scans of the take in `folder`, or returns `None` unless the `truth` has meshes of
/// their frames.
pub fn score_scans(folder: &Path, truth: &Path) -> Result<Option<ScanMetrics>> {
    if !folder.join(SCANS).is_dir() || !truth.join(SCANS).is_dir() {
        return Ok(None);
    }
    let setup = read_fringe_setup(&truth.join(FRINGE_TOML))?;
    let rig_path = truth.join(RIG);
    let rig = read_rig(&rig_path)?;
    let find_device = |name: &str| {
        let device = rig.cameras.iter().find(|camera| camera.name == name);
        device.ok_or_else(|| Error::at(&rig_path, format!("has no \"{name}\"")))
    };

    let mut views = Vec::new();
    for station in &setup.stations {
        for mesh_path in files::list(&truth.join(SCANS).join(&station.projector))? {
            for camera_name in &station.cameras {
                let camera = find_device(camera_name)?;
                let projector = find_device(&station.projector)?;
                let scan_path = folder
                    .join(SCANS)
                    .join(camera_name)
                    .join(files::name(&mesh_path));
                if scan_path.exists() {
                    views.push(ScanView {
                        scan_path,
                        mesh_path: mesh_path.clone(),
                        camera,
                        projector,
                    });
                }
            }
        }
    }
    if views.is_empty() {
        return Ok(None);
    }

    let scores: Vec<ViewScores> = views
        .par_iter()
        .map(|view| view.score(setup.period))
        .collect::<Result<_>>()?;
    let distances: Histogram = scores
        .iter()
        .flat_map(|view| &view.distances_mm)
        .copied()
        .collect();
    let points_in_right_period = scores.iter().map(|view| view.points_in_right_period).sum();
    let lit_pixels = scores.iter().map(|view| view.lit_pixels).sum();
    Ok(Some(ScanMetrics {
        views: views.len(),
        points: distances.count(),
        right_period: fraction_of(points_in_right_period, distances.count()),
        coverage: fraction_of(points_in_right_period, lit_pixels),
        distance_mm: distances.summary(),
    }))
}

impl ScanView<'_> {
    /// Scores the scan. The `period` of the fringes is in the projector's pixels.
    fn score(&self, period: f64) -> Result<ViewScores> {
        let (mesh, _) = read_ply(&self.mesh_path)?.mesh.without_unused_vertices();
        let scan = read_ply(&self.scan_path)?.point_cloud();
        if mesh.triangles.is_empty() {
            return Err(Error::at(&self.mesh_path, "has no faces"));
        }

        let camera_depths = render_depths(self.camera, &mesh);
        let column_errors = scan
            .iter()
            .filter_map(|point| self.column_error(&point.position, &camera_depths));
        Ok(ViewScores {
            distances_mm: distances_to_mesh_mm(&scan, &mesh),
            points_in_right_period: column_errors.filter(|&error| error < 0.5 * period).count(),
            lit_pixels: self.count_lit_pixels(&mesh, &camera_depths),
        })
    }

    /// Returns the point of the true surface that the camera sees in a `pixel`.
    fn true_point(&self, pixel: Pixel, camera_depths: &DepthMap) -> Option<Point> {
        let in_camera =
            Point::from(self.camera.unproject(&pixel)?.push(1.0) * camera_depths.depth(&pixel)?);
        Some(
            self.camera
                .camera_from_world
                .inverse_transform_point(&in_camera),
        )
    }

    /// Returns how many of the projector's columns lie between a scanned point and the true one of
    /// its pixel.
    fn column_error(&self, scanned: &Point, camera_depths: &DepthMap) -> Option<f64> {
        let pixel = self.camera.project(scanned)?.map(f64::round);
        let column = self.projector.project(scanned)?.x;
        let true_column = NEIGHBOURHOOD.into_iter().find_map(|step| {
            let true_point = self.true_point(pixel + Pixel::from(step).coords, camera_depths)?;
            Some(self.projector.project(&true_point)?.x)
        })?;
        Some((true_column - column).abs())
    }

    fn count_lit_pixels(&self, mesh: &Mesh, camera_depths: &DepthMap) -> usize {
        let projector_depths = render_depths(self.projector, mesh);
        let is_lit = |point: &Point| {
            let projection = self.projector.project_for_drawing(point);
            projection.is_some_and(|PixelWithDepth { pixel, depth }| {
                projector_depths.is_visible(&pixel, depth - SHADOW_DEPTH)
            })
        };

        let [width, height] = image_size(self.camera);
        let pixels = (0..width * height)
            .map(|index| Pixel::new((index % width) as f64, (index / width) as f64));
        pixels
            .filter_map(|pixel| self.true_point(pixel, camera_depths))
            .filter(is_lit)
            .count()
    }
}

fn image_size(device: &Camera) -> [usize; 2] {
    device.size.unwrap_or([1; 2])
}

fn render_depths(device: &Camera, mesh: &Mesh) -> DepthMap {
    DepthMap::new(
        device,
        image_size(device),
        usize::MAX,
        std::slice::from_ref(mesh),
    )
}
