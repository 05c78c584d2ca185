//! Learns a body model from many fitted people in their clothes, like Adam (Joo et al. 2018,
//! section 5).

use nalgebra::{DMatrix, DVector, Vector3};

use embercap_core::body::{ActorModel, BodyPoint, Influences, WholeBody, rigid_influences};
use embercap_core::scene::Point;
use embercap_core::scene::keypoints::{KEYPOINT_COUNT, NECK, UPPER_NECK, find_keypoint};
use embercap_core::{Error, Result};

use super::{assemble_body, main_bone};

/// The ridge of the keypoint regression: the metres by which a detector's keypoint differs among
/// people, over the expected change of a weight.
const RIDGE: f64 = 0.01 / 0.2;
/// A bone with no more skinning weight does not count as moving a vertex.
const MIN_BONE_WEIGHT: f64 = 0.05;

/// Checks that an actor was fitted with `body`, so that the body's surface follows the actor's
/// points.
pub fn check_fitted_with(actor: &ActorModel, body: &WholeBody) -> Result<()> {
    let mean = &body.template.mean;
    let point_count = actor.point_labels.len();
    let actor_corners = actor.mesh.triangles.as_flattened();
    let body_corners = mean.mesh.triangles.as_flattened();
    let is_same_vertex =
        |(in_actor, in_body): (&usize, &usize)| in_actor + KEYPOINT_COUNT == in_body + point_count;

    let has_same_surface = actor.mesh.vertices.len() + KEYPOINT_COUNT
        == mean.mesh.vertices.len() + point_count
        && actor_corners.len() == body_corners.len()
        && actor_corners.iter().zip(body_corners).all(is_same_vertex);
    if !has_same_surface || actor.skeleton.joint_names() != mean.skeleton.joint_names() {
        return Err(Error::new("is not fitted with this body model").with_help(
            "give takes of `capture multiview`, and the `--body` that they were made with",
        ));
    }
    Ok(())
}

/// Returns a model with up to `max_components` shape components, and the fraction of the people's
/// variance that they explain. There must be at least two people, all fitted with `base`, whose
/// skinning and expressions are kept.
pub fn learn_body_model(
    base: &WholeBody,
    people: &[ActorModel],
    max_components: usize,
) -> (WholeBody, f64) {
    let mean = &base.template.mean;
    let shape_space = ShapeSpace::fit(
        people,
        &mean.mesh.vertex_areas()[KEYPOINT_COUNT..],
        max_components,
    );

    let mut vertices = Vec::new();
    for keypoint in 0..KEYPOINT_COUNT {
        let samples: Vec<_> = people
            .iter()
            .filter_map(|person| KeypointSample::find(person, mean, keypoint))
            .collect();
        let regressor = KeypointRegressor::fit(mean, keypoint, &samples);
        vertices.push(shape_space.site(
            |person| regressor.predict(surface_of(person)),
            mean.influences[keypoint],
        ));
    }
    for (vertex, &influences) in mean.influences[KEYPOINT_COUNT..].iter().enumerate() {
        vertices.push(shape_space.site(|person| surface_of(person)[vertex], influences));
    }
    let joints = (0..mean.skeleton.joints.len())
        .map(|joint| {
            shape_space.site(
                |person| person.skeleton.joints[joint].rest,
                rigid_influences(joint),
            )
        })
        .collect();

    let triangles = mean.mesh.triangles.clone();
    let body = assemble_body(
        mean.skeleton.clone(),
        joints,
        vertices,
        triangles,
        base.expressions.clone(),
    );
    (body, shape_space.explained_variance)
}

/// Returns a person's vertices without the points before them.
fn surface_of(person: &ActorModel) -> &[Point] {
    &person.mesh.vertices[person.point_labels.len()..]
}

fn mean_position(people: &[ActorModel], position_of: impl Fn(&ActorModel) -> Point) -> Point {
    let sum: Vector3<f64> = people.iter().map(|person| position_of(person).coords).sum();
    Point::from(sum / people.len() as f64)
}

/// The principal components of some people's surfaces.
struct ShapeSpace<'a> {
    people: &'a [ActorModel],
    /// Each component as a unit vector with a coefficient for each person, the largest component
    /// first.
    components: Vec<DVector<f64>>,
    /// The fraction of the variance that the components explain.
    explained_variance: f64,
}

impl<'a> ShapeSpace<'a> {
    /// Finds the components, with each vertex weighted by its area. Otherwise the face, which has
    /// half of the vertices, would dominate them.
    fn fit(people: &'a [ActorModel], vertex_areas: &[f64], max_components: usize) -> Self {
        let mean_surface: Vec<Point> = (0..surface_of(&people[0]).len())
            .map(|vertex| mean_position(people, |person| surface_of(person)[vertex]))
            .collect();
        let deviations = DMatrix::from_fn(3 * mean_surface.len(), people.len(), |row, person| {
            let vertex = row / 3;
            let deviation = surface_of(&people[person])[vertex] - mean_surface[vertex];
            deviation[row % 3] * vertex_areas[vertex].sqrt()
        });

        // There are far fewer people than coordinates, so the Gram matrix is the one to decompose.
        let eigen = (deviations.transpose() * &deviations).symmetric_eigen();
        let mut largest: Vec<usize> = (0..people.len()).collect();
        largest
            .sort_by(|&left, &right| eigen.eigenvalues[right].total_cmp(&eigen.eigenvalues[left]));
        largest.truncate(max_components.min(people.len() - 1));

        let kept_variance: f64 = largest.iter().map(|&index| eigen.eigenvalues[index]).sum();
        Self {
            people,
            components: largest
                .iter()
                .map(|&index| eigen.eigenvectors.column(index).into_owned())
                .collect(),
            explained_variance: kept_variance / eigen.eigenvalues.sum().max(1e-30),
        }
    }

    /// Returns the mean of a position that each person has, and its displacement by one standard
    /// deviation of each component.
    fn site(
        &self,
        position_of: impl Fn(&ActorModel) -> Point,
        influences: Influences,
    ) -> BodyPoint {
        let rest = mean_position(self.people, &position_of);
        let displacement = |coefficients: &DVector<f64>| {
            let terms = self
                .people
                .iter()
                .zip(coefficients)
                .map(|(person, &weight)| (position_of(person) - rest) * weight);
            terms.sum::<Vector3<f64>>() / (self.people.len() as f64 - 1.0).sqrt()
        };
        BodyPoint {
            rest,
            influences,
            shape_basis: self.components.iter().map(displacement).collect(),
        }
    }
}

/// One person's keypoint, with that person's surface.
struct KeypointSample<'a> {
    position: Point,
    surface: &'a [Point],
}

impl<'a> KeypointSample<'a> {
    /// Finds a keypoint of the `mean` body among a person's points.
    fn find(person: &'a ActorModel, mean: &ActorModel, keypoint: usize) -> Option<Self> {
        // Both necks have one label, but hang on different bones.
        let labelled_as = if keypoint == UPPER_NECK {
            NECK
        } else {
            keypoint
        };
        let point = person
            .point_labels
            .iter()
            .position(|label| find_keypoint(label) == Some(labelled_as))?;
        let is_on_same_bone =
            main_bone(&person.influences[point]) == main_bone(&mean.influences[keypoint]);
        is_on_same_bone.then(|| Self {
            position: person.mesh.vertices[point],
            surface: surface_of(person),
        })
    }
}

/// A vertex of the surface, counted from the surface's first, with its weight in a mean.
#[derive(Clone, Copy)]
struct WeightedVertex {
    vertex: usize,
    weight: f64,
}

fn weighted_mean(support: &[WeightedVertex], surface: &[Point]) -> Vector3<f64> {
    support
        .iter()
        .map(|&WeightedVertex { vertex, weight }| surface[vertex].coords * weight)
        .sum()
}

/// Predicts a keypoint as a weighted mean of a few vertices, plus an offset (section 5.1).
struct KeypointRegressor {
    support: Vec<WeightedVertex>,
    offset: Vector3<f64>,
}

impl KeypointRegressor {
    /// Fits the regressor to the `samples`, or to the `mean` body if there are none.
    fn fit(mean: &ActorModel, keypoint: usize, samples: &[KeypointSample]) -> Self {
        let fallback = [KeypointSample {
            position: mean.mesh.vertices[keypoint],
            surface: &mean.mesh.vertices[KEYPOINT_COUNT..],
        }];
        let samples = if samples.is_empty() {
            &fallback[..]
        } else {
            samples
        };

        let mut support = surrounding_vertices(mean, keypoint);
        let changes = solve_weight_changes(&support, samples);
        // The weights must still add up to 1.
        let total_change = changes.sum();
        for (vertex, change) in support.iter_mut().zip(&changes) {
            vertex.weight += change - vertex.weight * total_change;
        }

        let residuals = samples
            .iter()
            .map(|sample| sample.position.coords - weighted_mean(&support, sample.surface));
        let offset = residuals.sum::<Vector3<f64>>() / samples.len() as f64;
        Self { support, offset }
    }

    fn predict(&self, surface: &[Point]) -> Point {
        Point::from(self.offset + weighted_mean(&self.support, surface))
    }
}

/// Returns the nearest vertex in each octant around a keypoint, weighted by inverse distance.
/// Vertices that share a bone with the keypoint are preferred.
fn surrounding_vertices(mean: &ActorModel, keypoint: usize) -> Vec<WeightedVertex> {
    let mut best_in_octant: [Option<WeightedVertex>; 8] = [None; 8];
    for (vertex, position) in mean.mesh.vertices[KEYPOINT_COUNT..].iter().enumerate() {
        let offset = position - mean.mesh.vertices[keypoint];
        let is_related = share_a_bone(
            &mean.influences[KEYPOINT_COUNT + vertex],
            &mean.influences[keypoint],
        );
        let extra_distance = if is_related { 0.002 } else { 1.0 };
        let weight = (offset.norm() + extra_distance).recip();

        let octant = offset.iter().fold(0, |octant, &coordinate| {
            2 * octant + usize::from(coordinate > 0.0)
        });
        let has_better = best_in_octant[octant].is_some_and(|best| best.weight > weight);
        if !has_better {
            best_in_octant[octant] = Some(WeightedVertex { vertex, weight });
        }
    }

    let mut support: Vec<WeightedVertex> = best_in_octant.into_iter().flatten().collect();
    let total_weight: f64 = support.iter().map(|vertex| vertex.weight).sum();
    for vertex in &mut support {
        vertex.weight /= total_weight;
    }
    support
}

fn share_a_bone(first: &Influences, second: &Influences) -> bool {
    let moves_second = |shared: usize| {
        second
            .iter()
            .any(|influence| influence.bone == shared && influence.weight > MIN_BONE_WEIGHT)
    };
    first
        .iter()
        .any(|influence| influence.weight > MIN_BONE_WEIGHT && moves_second(influence.bone))
}

/// Returns the change of each weight in `support` that best explains the samples, by ridge
/// regression.
fn solve_weight_changes(support: &[WeightedVertex], samples: &[KeypointSample]) -> DVector<f64> {
    // There is a column for each vertex and a last one for the keypoint, all relative to the first
    // guess.
    let count = support.len();
    let mut design = DMatrix::from_fn(3 * samples.len(), count + 1, |row, column| {
        let KeypointSample { position, surface } = samples[row / 3];
        let position = support
            .get(column)
            .map_or(position, |weighted| surface[weighted.vertex]);
        position[row % 3] - weighted_mean(support, surface)[row % 3]
    });

    // The offset takes up the means over the people.
    let means = DMatrix::from_fn(3, design.ncols(), |axis, column| {
        design
            .column(column)
            .iter()
            .skip(axis)
            .step_by(3)
            .sum::<f64>()
            / samples.len() as f64
    });
    design -= DMatrix::from_fn(design.nrows(), design.ncols(), |row, column| {
        means[(row % 3, column)]
    });

    let products = design.tr_mul(&design);
    let normal_matrix =
        products.view((0, 0), (count, count)) + DMatrix::identity(count, count) * RIDGE * RIDGE;
    match normal_matrix.cholesky() {
        Some(factor) => factor.solve(&products.column(count).rows(0, count)),
        None => DVector::zeros(count),
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;
    use embercap_core::scene::keypoints::HIPS;

    use super::*;

    #[test]
    fn two_kinds_of_shape_give_two_components_and_the_hips_follow_the_detector() {
        const SOME_VERTEX: usize = 5000;
        let base = WholeBody::built_in();
        let detector_bias = Vector3::new(0.0, -0.03, 0.0);
        let people = [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(|shape| {
            let mut person = base.template.with_shape(&shape);
            person.mesh.vertices[HIPS[0]] += detector_bias;
            person
        });
        assert!(check_fitted_with(&people[0], base).is_ok());
        assert!(check_fitted_with(&BodyTemplate::built_in().mean, base).is_err());

        let (learnt, explained_variance) = learn_body_model(base, &people, 2);
        let shift = |vertex: usize| {
            learnt.template.mean.mesh.vertices[vertex] - base.template.mean.mesh.vertices[vertex]
        };
        assert!(explained_variance > 0.9999);
        assert!((shift(HIPS[0]) - detector_bias).norm() < 1e-6);
        assert!(shift(SOME_VERTEX).norm() < 1e-9);

        // The sample variance of four people divides by three.
        let variance = |body: &WholeBody| -> f64 {
            body.template.vertex_bases[SOME_VERTEX][..2]
                .iter()
                .map(Vector3::norm_squared)
                .sum()
        };
        assert!((variance(&learnt) / variance(base) - 4.0 / 3.0).abs() < 1e-6);
    }
}
