//! The photometric term: each visible vertex should have its colour in the image (Habermann et al.
//! 2019, eq. 9).

use nalgebra::{Matrix2, Matrix4, Matrix4x3, Vector2, Vector4};

use embercap_core::scene::{Colour, Pixel, Point};
use embercap_core::vision::RgbPlanes;
use embercap_solve::edges::neighbour_means;
use embercap_solve::least_squares::Loss;

use super::ActorTemplate;
use super::projection::ProjectedTemplate;

/// The usual distance between a vertex's colour and the image's.
const COLOUR_DEVIATION: f64 = 0.15;
/// The distance beyond which two colours are of different things.
const MAX_COLOUR_ERROR: f64 = 0.9;
/// The cosine of the viewing angle below which a vertex's colour is mixed with what lies beside it.
const MIN_FACING_COSINE: f64 = 0.35;

/// A visible vertex that faces the camera.
pub struct LitVertex {
    pub vertex: usize,
    /// The factor by which the lighting multiplies each channel of its colour.
    pub light: Colour,
}

/// A vertex's colour in the image.
struct ShadingSample {
    vertex: usize,
    /// The vertex's normal, followed by 1.
    basis: Vector4<f32>,
    colour: Colour,
}

/// Returns a template's colours for each level of the image pyramid, blurred about as much as that
/// level.
pub fn colour_pyramid(template: &ActorTemplate) -> [Vec<Colour>; 3] {
    let colours = &template.model.colours;
    let channels: Vec<Option<[f32; 3]>> =
        colours.iter().map(|&colour| Some(colour.into())).collect();
    let means = neighbour_means(&template.edges, &channels);
    [0.0, 0.1, 0.55].map(|blur| {
        colours
            .iter()
            .zip(&means)
            .map(|(colour, mean)| colour.lerp(&mean.map_or(*colour, Colour::from), blur))
            .collect()
    })
}

/// Returns the visible vertices of a template at `positions`, each with the light that falls on it.
///
/// The light is linear in the normal. The paper has no lighting model, and suffers where a scan was
/// lit differently.
pub fn estimate_lighting(
    template: &ActorTemplate,
    projection: &ProjectedTemplate,
    positions: &[Point],
    image: &RgbPlanes,
) -> Vec<LitVertex> {
    let normals = template.model.mesh.vertex_normals_at(positions);
    let faces_camera = |vertex: usize| {
        let ray = positions[vertex].coords;
        -normals[vertex].dot(&ray) > MIN_FACING_COSINE * ray.norm()
    };
    let sample = |vertex: usize| {
        let colour = image.sample_nearest(projection.visible_pixel(vertex)?);
        Some(ShadingSample {
            vertex,
            basis: normals[vertex].cast::<f32>().push(1.0),
            colour,
        })
    };
    let samples: Vec<ShadingSample> = (0..positions.len())
        .filter(|&vertex| template.has_observed_colour[vertex] && faces_camera(vertex))
        .filter_map(sample)
        .collect();

    let lighting = fit_lighting(&samples, &template.model.colours);
    samples
        .iter()
        .map(|sample| LitVertex {
            vertex: sample.vertex,
            light: lighting.tr_mul(&sample.basis),
        })
        .collect()
}

/// Fits four lighting coefficients for each channel by iteratively reweighted least squares, from a
/// uniform light.
fn fit_lighting(samples: &[ShadingSample], albedos: &[Colour]) -> Matrix4x3<f32> {
    /// The weight that holds each estimate to the previous one.
    const DAMPING: f32 = 0.1;

    let mut lighting = Matrix4x3::from_fn(|row, _| f32::from(row == 3));
    for tolerance in [0.3, 0.1] {
        let mut normal_matrices = [Matrix4::identity() * DAMPING; 3];
        let mut right_sides = lighting * DAMPING;
        for ShadingSample {
            vertex,
            basis,
            colour,
        } in samples.iter().step_by(2)
        {
            let albedo = albedos[*vertex];
            let residual = lighting.tr_mul(basis).component_mul(&albedo) - colour;
            let weight = (1.0 + residual.norm_squared() / (tolerance * tolerance)).recip();
            for channel in 0..3 {
                normal_matrices[channel] +=
                    basis * basis.transpose() * (weight * albedo[channel] * albedo[channel]);
                right_sides.column_mut(channel).axpy(
                    weight * albedo[channel] * colour[channel],
                    basis,
                    1.0,
                );
            }
        }
        let solve = |channel: usize| {
            normal_matrices[channel].try_inverse().unwrap_or_default() * right_sides.column(channel)
        };
        lighting = Matrix4x3::from_columns(&[0, 1, 2].map(solve));
    }
    lighting
}

/// Returns the Gauss-Newton Hessian and the gradient, by a vertex's `pixel`, of the robust error
/// between its `colour` and one `level` of the pyramid. Returns `None` for an outlier.
pub fn linearise_colour_error(
    pyramid: &[RgbPlanes; 3],
    level: usize,
    pixel: Pixel,
    colour: Colour,
) -> Option<(Matrix2<f64>, Vector2<f64>)> {
    let scale = 0.5f64.powi(level as i32);
    let level_pixel = pixel.map(|coordinate| (coordinate + 0.5) * scale - 0.5);
    let error = (pyramid[level].sample(level_pixel) - colour).cast::<f64>();

    (error.norm() < MAX_COLOUR_ERROR).then(|| {
        let residual = error / COLOUR_DEVIATION;
        let jacobian =
            pyramid[level].gradient(level_pixel).cast::<f64>() * (scale / COLOUR_DEVIATION);
        let (_, weight) = Loss::Cauchy.evaluate(residual.norm_squared() / 4.0);
        (
            jacobian.tr_mul(&jacobian) * weight,
            jacobian.tr_mul(&residual) * weight,
        )
    })
}
