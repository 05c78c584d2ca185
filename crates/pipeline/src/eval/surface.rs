//! Scores a take's mesh against true silhouettes (Joo et al. 2018, section 6.1) and true points of
//! the surface.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{Camera, Mesh, OrientedPoint};
use embercap_core::statistics::{Histogram, Mean, Summary, fraction_of};
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Error, InFile, Result, files, names};
use embercap_io::axes::UpAxis;
use embercap_io::camera_matching::match_cameras;
use embercap_io::images::{is_image, read_image};
use embercap_io::ply::read_ply;
use embercap_io::rig::read_rig;
use embercap_io::take::TakeBody;
use embercap_solve::nearest::SurfaceIndex;

use super::{SilhouetteMetrics, TruthMasks};
use crate::OrderedMap;

/// The number of frames whose meshes are in memory at once.
const FRAMES_PER_BATCH: usize = 16;
/// A mask must be less than this many pixels off its camera's size, as calibrations may state a
/// padded size.
const SIZE_TOLERANCE: usize = 16;

/// A file that is numbered for a frame of the take.
struct FrameFile {
    frame: usize,
    path: PathBuf,
}

/// Scores each wanted file of a `folder` against the mesh of the frame that it is numbered for, and
/// joins the scores.
///
/// The mesh is empty where the take has nobody.
pub fn score_frame_files(
    body: &mut TakeBody,
    folder: &Path,
    is_wanted: fn(&Path) -> bool,
    score: impl Fn(&Path, Mesh) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<f64>> {
    let frame_files = list_frame_files(folder, is_wanted, body.frames.frame_count)?;

    let mut scores = Vec::new();
    for batch in frame_files.chunks(FRAMES_PER_BATCH) {
        let body_frames: Vec<_> = batch
            .iter()
            .map(|file| body.frames.read(file.frame))
            .collect::<Result<_>>()?;
        let batch_scores = batch.par_iter().zip(body_frames).map(|(file, body_frame)| {
            let mesh = if body.empty_frames.contains(&file.frame) {
                Mesh::default()
            } else {
                Mesh {
                    vertices: body.model.posed_vertices(&body_frame),
                    triangles: body.model.mesh.triangles.clone(),
                }
            };
            score(&file.path, mesh)
        });
        scores.extend(batch_scores.collect::<Result<Vec<_>>>()?.concat());
    }
    Ok(scores)
}

fn list_frame_files(
    folder: &Path,
    is_wanted: fn(&Path) -> bool,
    frame_count: usize,
) -> Result<Vec<FrameFile>> {
    let mut frame_files = Vec::new();
    for path in files::list(folder)?
        .into_iter()
        .filter(|path| is_wanted(path))
    {
        let number = names::last_number(&files::stem(&path));
        if let Some(frame) = number.filter(|&frame| frame < frame_count as u64) {
            frame_files.push(FrameFile {
                frame: frame as usize,
                path,
            });
        }
    }
    if frame_files.is_empty() {
        return Err(Error::at(
            folder,
            "has no file that is numbered for a frame of the take",
        ));
    }
    Ok(frame_files)
}

pub fn is_ply(path: &Path) -> bool {
    files::extension(path) == "ply"
}

/// Scores the body against the masks of some cameras of a rig, whose up axis is `up`.
pub fn score_silhouettes(
    body: &mut TakeBody,
    masks: &TruthMasks,
    up: UpAxis,
) -> Result<SilhouetteMetrics> {
    let mut cameras = read_rig(&masks.rig)?.cameras;
    for camera in &mut cameras {
        up.import_camera(camera);
    }

    let mut overlaps = Vec::new();
    let mut by_camera = OrderedMap::default();
    for (camera, folder) in match_mask_folders(&cameras, &masks.folder)? {
        let score = |path: &Path, mesh| {
            Ok(intersection_over_union(camera, path, mesh)?
                .into_iter()
                .collect())
        };
        let camera_overlaps = score_frame_files(body, &folder, is_image, score)?;
        by_camera.insert(
            &camera.name,
            camera_overlaps.iter().copied().collect::<Mean>().value(),
        );
        overlaps.extend(camera_overlaps);
    }

    let count = overlaps.len() as f64;
    let mean = overlaps.iter().sum::<f64>() / count;
    let variance = overlaps
        .iter()
        .map(|overlap| (overlap - mean).powi(2))
        .sum::<f64>()
        / count;
    Ok(SilhouetteMetrics {
        overlap: mean,
        deviation: variance.sqrt(),
        images: overlaps.len(),
        by_camera,
    })
}

/// Pairs the cameras with their folders in `masks`. Not every camera needs one.
fn match_mask_folders<'a>(
    cameras: &'a [Camera],
    masks: &Path,
) -> Result<Vec<(&'a Camera, PathBuf)>> {
    let folders: Vec<PathBuf> = files::list(masks)?
        .into_iter()
        .filter(|path| path.is_dir())
        .collect();
    let names: Vec<&str> = cameras.iter().map(|camera| camera.name.as_str()).collect();
    let error = match match_cameras(&names, &folders) {
        Ok(matched) => return Ok(cameras.iter().zip(matched).collect()),
        Err(error) => error,
    };

    let folder_of = |camera: &Camera| match_cameras(&[&camera.name], &folders).ok()?.pop();
    let pairs: Vec<_> = cameras
        .iter()
        .filter_map(|camera| Some((camera, folder_of(camera)?)))
        .collect();
    if pairs.is_empty() {
        return Err(error).in_file(masks);
    }
    Ok(pairs)
}

/// Returns the overlap of the mask at `path` with the silhouette of the `mesh`, or `None` if both
/// are empty.
fn intersection_over_union(camera: &Camera, path: &Path, mesh: Mesh) -> Result<Option<f64>> {
    let mask = read_image(path)?;
    let differs_from_mask = |size: [usize; 2]| {
        (0..2).any(|axis| size[axis].abs_diff(mask.size()[axis]) >= SIZE_TOLERANCE)
    };
    if camera.size.is_some_and(differs_from_mask) {
        let [width, height] = mask.size();
        let cause = format!(
            "is {width}×{height}, which is not the size of camera \"{}\"",
            camera.name
        );
        return Err(Error::at(path, cause));
    }

    let silhouette = DepthMap::new(camera, mask.size(), usize::MAX, &[mesh]).silhouette();
    let threshold = 0.5 * mask.pixels().iter().copied().fold(0.0, f32::max);
    let mut intersection = 0;
    let mut union = 0;
    for (&mask_value, &drawn_value) in mask.pixels().iter().zip(silhouette.pixels()) {
        let is_in_mask = mask_value > threshold;
        let is_drawn = drawn_value > 0.5;
        intersection += usize::from(is_in_mask && is_drawn);
        union += usize::from(is_in_mask || is_drawn);
    }
    Ok(fraction_of(intersection, union))
}

/// Returns the distances in millimetres from the points of the PLY files in `folder` to the body's
/// mesh.
pub fn surface_distances(body: &mut TakeBody, folder: &Path) -> Result<Option<Summary>> {
    let score = |path: &Path, mesh: Mesh| {
        let (mesh, _) = mesh.without_unused_vertices();
        let points = read_ply(path)?.point_cloud();
        if mesh.vertices.is_empty() {
            return Ok(Vec::new());
        }
        Ok(distances_to_mesh_mm(&points, &mesh))
    };
    let distances: Histogram = score_frame_files(body, folder, is_ply, score)?
        .into_iter()
        .collect();
    Ok(distances.summary())
}

pub fn distances_to_mesh_mm(points: &[OrientedPoint], mesh: &Mesh) -> Vec<f64> {
    let surface = SurfaceIndex::new(mesh);
    let distance = |point: &OrientedPoint| {
        let closest = surface.point_at(&surface.closest_anchor(point));
        1000.0 * (closest.position - point.position).norm()
    };
    points.iter().map(distance).collect()
}
