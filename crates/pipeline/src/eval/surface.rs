//! A take's mesh against true silhouettes (Joo et al. 2018, section 6.1) and true points of the surface.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Camera, Mesh, OrientedPoint};
use embercap_core::statistics::{Histogram, Mean, fraction_of};
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Error, InFile, Result, files, names};
use embercap_io::axes::UpAxis;
use embercap_io::camera_matching::match_cameras;
use embercap_io::images::{is_image, read_image};
use embercap_io::ply::read_ply;
use embercap_io::rig::read_rig;
use embercap_io::take::TakeBody;
use embercap_solve::nearest::SurfaceIndex;

/// The files of a `folder` that are `wanted`, with the mesh of the frame that each is numbered for. It is empty
/// where the take has nobody.
pub fn with_meshes(
    body: &mut TakeBody,
    folder: &Path,
    wanted: fn(&Path) -> bool,
    score: impl Fn(&Path, Mesh) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<f64>> {
    let frame = |path: PathBuf| {
        Some((
            names::last_number(&files::stem(&path)).filter(|&frame| frame < body.frames.frame_count as u64)? as usize,
            path,
        ))
    };
    let numbered = Vec::from_iter(files::list(folder)?.into_iter().filter(|path| wanted(path)).filter_map(frame));
    if numbered.is_empty() {
        return Err(Error::at(folder, "has no file that is numbered for a frame of the take"));
    }
    let mut scores = Vec::new();
    for some in numbered.chunks(16) {
        let frames = some.iter().map(|own| body.frames.read(own.0)).collect::<Result<Vec<_>>>()?;
        let scored = some.par_iter().zip(frames).map(|((number, path), frame)| {
            let mesh =
                || Mesh { vertices: body.model.posed_vertices(&frame), triangles: body.model.mesh.triangles.clone() };
            score(path, if body.empty_frames.contains(number) { Mesh::default() } else { mesh() })
        });
        scores.extend(scored.collect::<Result<Vec<_>>>()?.concat());
    }
    Ok(scores)
}

/// Intersection over union; `None` if both are empty.
fn overlap(camera: &Camera, path: &Path, mesh: Mesh) -> Result<Option<f64>> {
    let mask = read_image(path)?;
    // Calibrations may state a padded size.
    if camera.size.is_some_and(|size| (0..2).any(|axis| size[axis].abs_diff(mask.size()[axis]) >= 16)) {
        return Err(Error::at(
            path,
            format!("is {}×{}, which is not the size of camera \"{}\"", mask.width(), mask.height(), camera.name),
        ));
    }
    let (drawn, brightest) = (
        DepthMap::new(camera, mask.size(), usize::MAX, &[mesh]).silhouette(),
        mask.pixels().iter().copied().fold(0.0, f32::max),
    );
    let pairs = || mask.pixels().iter().zip(drawn.pixels()).map(|(truth, own)| (*truth > 0.5 * brightest, *own > 0.5));
    Ok(fraction_of(pairs().filter(|own| own.0 && own.1).count(), pairs().filter(|own| own.0 || own.1).count()))
}

/// `masks` has a folder of images for some cameras of the `rig`, in which the person is white.
pub fn silhouettes(body: &mut TakeBody, masks: &Path, rig: &Path, up: UpAxis) -> Result<Value> {
    let (mut cameras, folders) =
        (read_rig(rig)?.cameras, Vec::from_iter(files::list(masks)?.into_iter().filter(|path| path.is_dir())));
    cameras.iter_mut().for_each(|camera| up.import_camera(camera));
    let names = Vec::from_iter(cameras.iter().map(|camera| camera.name.as_str()));
    let matched = match match_cameras(&names, &folders) {
        Ok(all) => cameras.iter().zip(all).collect(),
        Err(error) => {
            let some = cameras
                .iter()
                .filter_map(|camera| Some((camera, match_cameras(&[&camera.name], &folders).ok()?.pop()?)));
            Some(Vec::from_iter(some)).filter(|some| !some.is_empty()).ok_or(error).in_file(masks)?
        }
    };
    let (mut all, mut by_camera) = (Vec::new(), json!({}));
    for (camera, folder) in matched {
        let own = with_meshes(body, &folder, is_image, |path, mesh| Ok(Vec::from_iter(overlap(camera, path, mesh)?)))?;
        by_camera[&camera.name] = json!(Mean::from_iter(own.iter().copied()).value());
        all.extend(own);
    }
    let mean = all.iter().sum::<f64>() / all.len() as f64;
    let deviation = (all.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / all.len() as f64).sqrt();
    Ok(json!({ "overlap": mean, "deviation": deviation, "images": all.len(), "by_camera": by_camera }))
}

/// Millimetres from the points of some PLY files to the mesh.
pub fn distances(body: &mut TakeBody, folder: &Path) -> Result<Value> {
    let score = |path: &Path, mesh: Mesh| {
        let mesh = mesh.without_unused_vertices().0;
        let surface = SurfaceIndex::new(&mesh);
        let distance = |point: OrientedPoint| {
            1000.0 * (surface.point_at(&surface.closest_anchor(&point)).position - point.position).norm()
        };
        Ok(read_ply(path)?.point_cloud().into_iter().filter(|_| !mesh.vertices.is_empty()).map(distance).collect())
    };
    let errors = with_meshes(body, folder, |path| files::extension(path) == "ply", score)?;
    Ok(json!(Histogram::from_iter(errors).summary()))
}
