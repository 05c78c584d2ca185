//! The scans of a take of structured light against the true surface.

use std::path::Path;

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Camera, Mesh, OrientedPoint, Pixel, Point};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Error, Result, files};
use embercap_io::fringe::{FRINGE_TOML, read_fringe_setup};
use embercap_io::ply::read_ply;
use embercap_io::rig::read_rig;
use embercap_io::take::{RIG, SCANS};
use embercap_solve::nearest::SurfaceIndex;

/// Metres behind what a projector lights at which a point is in shadow.
const SHADOW_FROM: f64 = 0.01;

#[derive(Default)]
struct Scores {
    /// Millimetres, of each point.
    distances: Vec<f64>,
    /// The points in the right period.
    right: usize,
    /// The pixels in which the camera sees the actor in the projector's light.
    lit: usize,
}

fn score(scan: &[OrientedPoint], truth: &Mesh, [camera, projector]: [&Camera; 2], period: f64) -> Scores {
    let [seen, lit] = [camera, projector]
        .map(|own| DepthMap::new(own, own.size.unwrap_or([1; 2]), usize::MAX, std::slice::from_ref(truth)));
    let true_point = |pixel: Pixel| {
        let local = Point::from(camera.unproject(&pixel)?.push(1.0) * seen.depth(&pixel)?);
        Some(camera.camera_from_world.inverse_transform_point(&local))
    };
    let is_right = |own: &&OrientedPoint| {
        let Some((pixel, found)) = camera.project(&own.position).zip(projector.project(&own.position)) else {
            return false;
        };
        let column =
            |step: [f64; 2]| Some(projector.project(&true_point(pixel.map(f64::round) + Pixel::from(step).coords)?)?.x);
        // On the outline a pixel's middle can miss the actor whose light it holds.
        let truth = [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]].into_iter().find_map(column);
        truth.is_some_and(|own| (own - found.x).abs() < 0.5 * period)
    };
    let is_lit = |own: &Point| {
        projector.project_for_drawing(own).is_some_and(|(pixel, depth)| lit.is_visible(&pixel, depth - SHADOW_FROM))
    };
    let ([width, height], surface) = (camera.size.unwrap_or([1; 2]), SurfaceIndex::new(truth));
    let pixels = (0..width * height).map(|own| Pixel::new((own % width) as f64, (own / width) as f64));
    Scores {
        distances: scan
            .iter()
            .map(|own| 1000.0 * (surface.point_at(&surface.closest_anchor(own)).position - own.position).norm())
            .collect(),
        right: scan.iter().filter(is_right).count(),
        lit: pixels.filter_map(true_point).filter(is_lit).count(),
    }
}

/// `None` unless a take's `folder` has scans of frames for which the `truth` has meshes.
pub fn errors(folder: &Path, truth: &Path) -> Result<Option<Value>> {
    if ![folder, truth].iter().all(|own| own.join(SCANS).is_dir()) {
        return Ok(None);
    }
    let (setup, rig, mut views) =
        (read_fringe_setup(&truth.join(FRINGE_TOML))?, read_rig(&truth.join(RIG))?, Vec::new());
    let device = |name: &String| {
        rig.cameras
            .iter()
            .find(|own| own.name == *name)
            .ok_or_else(|| Error::at(&truth.join(RIG), format!("has no \"{name}\"")))
    };
    for station in &setup.stations {
        for (mesh, camera) in files::list(&truth.join(SCANS).join(&station.projector))?
            .iter()
            .flat_map(|mesh| station.cameras.each_ref().map(|own| (mesh, own)))
        {
            let scan = folder.join(SCANS).join(camera).join(files::name(mesh));
            views.extend(scan.exists().then_some((scan, mesh.clone(), [device(camera)?, device(&station.projector)?])));
        }
    }
    let view = |(scan, mesh, devices): &(_, _, _)| {
        let [scan, mesh]: [&std::path::PathBuf; 2] = [scan, mesh];
        let truth = Some(read_ply(mesh)?.mesh.without_unused_vertices().0).filter(|own| !own.triangles.is_empty());
        Ok(score(
            &read_ply(scan)?.point_cloud(),
            &truth.ok_or_else(|| Error::at(mesh, "has no faces"))?,
            *devices,
            setup.period,
        ))
    };
    let scores = views.par_iter().map(view).collect::<Result<Vec<_>>>()?;
    let distances = Histogram::from_iter(scores.iter().flat_map(|own| &own.distances).copied());
    let (right, lit) = scores.iter().fold((0, 0), |sums, own| (sums.0 + own.right, sums.1 + own.lit));
    Ok((!views.is_empty()).then(|| {
        json!({
            "views": views.len(),
            "points": distances.count(),
            "right_period": fraction_of(right, distances.count()),
            "coverage": fraction_of(right, lit),
            "distance_mm": distances.summary(),
        })
    }))
}
