//! From one camera's absolute phase to a filtered mesh with normals.

use nalgebra::Isometry3;

use super::pairing::Pairing;
use crate::scene::{Point, SurfaceScan};
use crate::vision::fringe::Field;

/// Periods by which the mean of two opposite neighbours may differ from a pixel of the same surface.
const BEND: f32 = 0.06;
/// The cosine of the slant beyond which a point is mostly noise.
const GRAZING: f64 = 0.2;
/// Pixels of depth between two neighbours that still lie on one surface.
const STEP: f64 = 5.0;

/// Averages over pairs of opposite neighbours, which keeps a slope as it is. A pixel with fewer than the `least` pairs is left out.
fn filtered(columns @ Field { size: [width, _], values }: &Field, least: f32) -> Field {
    let mut filtered = Field::empty(columns.size);
    for (pixel, own) in columns.samples() {
        let bend = |step: usize| Some(0.5 * (values[pixel.checked_sub(step)?]? + (*values.get(pixel + step)?)?) - own);
        let bends = [1, width - 1, *width, width + 1].into_iter().filter_map(bend).filter(|own| own.abs() < BEND);
        let (sum, pairs) = bends.fold((0.0, 0.0), |(sum, pairs), own| (sum + own, pairs + 1.0));
        filtered.values[pixel] = (pairs >= least).then(|| own + sum / (pairs + 0.5));
    }
    filtered
}

pub fn meshed(columns: &Field, pairing: &Pairing, world_from_projector: &Isometry3<f64>) -> SurfaceScan {
    let ([width, _], mut numbers, mut points) =
        (pairing.size, vec![None; columns.values.len()], Vec::<(usize, Point)>::new());
    // A pixel of the outline holds the light of what lies behind it too.
    for (pixel, column) in filtered(&filtered(columns, 2.0), 0.0).samples() {
        if let Some(point) = pairing.point(pixel, column, 2) {
            numbers[pixel] = Some(points.len() as u32);
            points.push((pixel, point));
        }
    }
    let reach = |place: &Point| STEP * (place - pairing.eye).norm() / pairing.camera.matrix.m11;
    let (mut scan, mut vertices) = (SurfaceScan::default(), vec![None; numbers.len()]);
    for &(pixel, place) in &points {
        let (reach, sight) = (reach(&place), (pairing.eye - place).normalize());
        let beside = |stride: isize| {
            let at = |steps: isize| {
                let other = points[(*numbers.get(pixel.checked_add_signed(steps * stride)?)?)? as usize].1;
                Some(other).filter(|own| (own - place).norm_squared() < (steps as f64 * reach).powi(2))
            };
            at(2).or_else(|| at(1)).unwrap_or(place)
        };
        let [across, down] = [1, width as isize].map(|stride| beside(stride) - beside(-stride));
        if let Some(normal) = down.cross(&across).try_normalize(1e-12).filter(|own| own.dot(&sight) > GRAZING) {
            vertices[pixel] = Some(scan.normals.len() as u32);
            scan.mesh.vertices.push(world_from_projector * place);
            scan.normals.push(world_from_projector * normal);
        }
    }
    for &(pixel, place) in &points {
        let triangle = |down: isize, across: isize| {
            let at = |offset: isize| Some((*vertices.get(pixel.checked_add_signed(offset)?)?)? as usize);
            let corners = [at(0)?, at(down)?, at(across)?];
            let is_near =
                |own: &usize| (scan.mesh.vertices[*own] - scan.mesh.vertices[corners[0]]).norm() < reach(&place);
            corners[1..].iter().all(is_near).then_some(corners)
        };
        let both = [triangle(width as isize, 1), triangle(-(width as isize), -1)];
        scan.mesh.triangles.extend(both.into_iter().flatten());
    }
    scan
}
