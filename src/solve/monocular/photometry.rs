//! The photometric term: each visible vertex should have its colour in the image (Habermann et al. 2019, eq. 9).

use nalgebra::{Matrix2, Matrix4, Matrix4x3, Vector2};

use super::Likeness;
use super::projection::Projection;
use crate::scene::{Colour, Pixel, Point};
use crate::solve::edges::neighbour_means;
use crate::solve::least_squares::Loss;
use crate::vision::Planes;

/// The distance between colours that is usual, and that beyond which they are of different things.
const USUAL_DIFFERENCE: f64 = 0.15;
const UNRELATED: f64 = 0.9;

/// A template's colours for each level of the pyramid, blurred about as the level is.
pub fn levels_of(likeness: &Likeness) -> [Vec<Colour>; 3] {
    let sharp = &likeness.model.colours;
    let means = neighbour_means(&likeness.edges, &Vec::from_iter(sharp.iter().map(|&own| Some(own.into()))));
    [0.0, 0.1, 0.55].map(|share| {
        sharp.iter().zip(&means).map(|(own, mean)| own.lerp(&mean.map_or(*own, Colour::from), share)).collect()
    })
}

/// A vertex that the camera faces, and what the light multiplies its colour by.
pub type Lit = (usize, Colour);

/// Of a template's vertices at some `places`. The light is linear in the normal; the paper has none, and suffers where a scan was lit
/// otherwise.
pub fn lit_vertices(likeness: &Likeness, projection: &Projection, places: &[Point], image: &Planes) -> Vec<Lit> {
    /// The cosine of the slant beyond which a colour is mixed with what lies beside it.
    const FACING: f64 = 0.35;
    let normals = likeness.model.mesh.normals_at(places);
    let faces = |vertex: usize| -normals[vertex].dot(&places[vertex].coords) > FACING * places[vertex].coords.norm();
    let seen = (0..places.len()).filter(|&own| likeness.are_seen[own] && faces(own));
    let seen =
        Vec::from_iter(seen.filter_map(|own| {
            Some((own, normals[own].cast::<f32>().push(1.0), image.nearest(projection.shown(own)?)))
        }));
    let mut light = Matrix4x3::from_fn(|row, _| f32::from(row == 3));
    for tolerance in [0.3, 0.1] {
        let (mut normals, mut pulls) = ([Matrix4::identity() * 0.1; 3], light * 0.1);
        for (vertex, basis, colour) in seen.iter().step_by(2) {
            let own = likeness.model.colours[*vertex];
            let weight = (1.0
                + (light.tr_mul(basis).component_mul(&own) - colour).norm_squared() / (tolerance * tolerance))
                .recip();
            for channel in 0..3 {
                normals[channel] += basis * basis.transpose() * (weight * own[channel] * own[channel]);
                pulls.column_mut(channel).axpy(weight * own[channel] * colour[channel], basis, 1.0);
            }
        }
        light = Matrix4x3::from_columns(
            &[0, 1, 2].map(|own| normals[own].try_inverse().unwrap_or_default() * pulls.column(own)),
        );
    }
    seen.iter().map(|(vertex, basis, _)| (*vertex, light.tr_mul(basis))).collect()
}

/// The curvature and the gradient, by a vertex's `pixel`, of how far the image at one `level` is from its `colour`.
pub fn mismatch(
    pyramid: &[Planes; 3],
    level: usize,
    pixel: Pixel,
    colour: Colour,
) -> Option<(Matrix2<f64>, Vector2<f64>)> {
    let scale = 0.5f64.powi(level as i32);
    let place = pixel.map(|own| (own + 0.5) * scale - 0.5);
    let miss = Some((pyramid[level].sample(place) - colour).cast::<f64>()).filter(|own| own.norm() < UNRELATED)?
        / USUAL_DIFFERENCE;
    let (slopes, weight) = (
        pyramid[level].slopes(place).cast::<f64>() * (scale / USUAL_DIFFERENCE),
        Loss::Cauchy.of(miss.norm_squared() / 4.0).1,
    );
    Some((slopes.tr_mul(&slopes) * weight, slopes.tr_mul(&miss) * weight))
}
