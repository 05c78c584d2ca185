//! A body model from many fitted people in their clothes, as Adam is (Joo et al. 2018, section 5).

use nalgebra::{DMatrix, DVector, Vector3};

use super::assembled;
use crate::base::{Error, Result};
use crate::body::{ActorModel, Site, WholeBody, strongest};
use crate::scene::Point;
use crate::scene::keypoints::{COUNT, NECK, UPPER_NECK, named};

/// Whether an actor was fitted with a body, and so has its surface after its own points.
pub fn check_wears(actor: &ActorModel, body: &WholeBody) -> Result<()> {
    let (mean, first) = (&body.template.mean, actor.points.len());
    let is_alike = |(own, theirs): (&usize, &usize)| own + COUNT == theirs + first;
    let corners = actor.mesh.triangles.as_flattened();
    let is_same = actor.mesh.vertices.len() + COUNT == mean.mesh.vertices.len() + first
        && corners.len() == 3 * mean.mesh.triangles.len()
        && corners.iter().zip(mean.mesh.triangles.as_flattened()).all(is_alike)
        && actor.skeleton.names() == mean.skeleton.names();
    let other = || {
        Error::new("is not fitted with this body model")
            .with_help("give takes of `capture multiview`, and the `--body` that they were made with")
    };
    is_same.then_some(()).ok_or_else(other)
}

/// The nearest vertex of the same bones in each octant about a keypoint, with weights that favour the near.
fn surrounding(mean: &ActorModel, keypoint: usize) -> Vec<(usize, f64)> {
    let (place, mut nearest) = (mean.mesh.vertices[keypoint], [None::<(usize, f64)>; 8]);
    let is_related = |vertex: usize| {
        mean.influences[vertex]
            .iter()
            .any(|own| own.1 > 0.05 && mean.influences[keypoint].iter().any(|other| other.1 > 0.05 && other.0 == own.0))
    };
    for vertex in COUNT..mean.mesh.vertices.len() {
        let away = mean.mesh.vertices[vertex] - place;
        let weight = (away.norm() + if is_related(vertex) { 0.002 } else { 1.0 }).recip();
        let slot = &mut nearest[away.iter().fold(0, |octant, &own| 2 * octant + usize::from(own > 0.0))];
        *slot = slot.filter(|own| own.1 > weight).or(Some((vertex, weight)));
    }
    let sum: f64 = nearest.iter().flatten().map(|own| own.1).sum();
    nearest.into_iter().flatten().map(|(vertex, weight)| (vertex, weight / sum)).collect()
}

/// A keypoint's target as a mean of a few vertices and an offset, by ridge regression over the people who have
/// it (section 5.1). Each comes as the keypoint's place and their surface.
fn regressed(mean: &ActorModel, keypoint: usize, people: &[(Point, &[Point])]) -> (Vec<(usize, f64)>, Vector3<f64>) {
    /// The metres by which a detector's keypoint differs among people, over the play of a weight.
    const RIDGE: f64 = 0.01 / 0.2;
    let mut shares = surrounding(mean, keypoint);
    let mixed = |shares: &[(usize, f64)], surface: &[Point]| {
        shares.iter().map(|&(vertex, share)| surface[vertex - COUNT].coords * share).sum::<Vector3<f64>>()
    };
    let usual = [(mean.mesh.vertices[keypoint], &mean.mesh.vertices[COUNT..])];
    let people = if people.is_empty() { &usual[..] } else { people };
    // From the first guess, a column for each vertex and one for the keypoint; less their means over the people.
    let mut table = DMatrix::from_fn(3 * people.len(), shares.len() + 1, |row, column| {
        let (own, surface) = people[row / 3];
        shares.get(column).map_or(own, |share| surface[share.0 - COUNT])[row % 3] - mixed(&shares, surface)[row % 3]
    });
    let means = DMatrix::from_fn(3, table.ncols(), |axis, column| {
        table.column(column).iter().skip(axis).step_by(3).sum::<f64>() / people.len() as f64
    });
    table -= DMatrix::from_fn(table.nrows(), table.ncols(), |row, column| means[(row % 3, column)]);
    let (count, products) = (shares.len(), table.tr_mul(&table));
    let normal = products.view((0, 0), (count, count)) + DMatrix::identity(count, count) * RIDGE * RIDGE;
    let changes = normal
        .cholesky()
        .map_or_else(|| DVector::zeros(count), |factor| factor.solve(&products.column(count).rows(0, count)));
    shares.iter_mut().zip(&changes).for_each(|(share, change)| share.1 += change - share.1 * changes.sum());
    let offset = people.iter().map(|(own, surface)| own.coords - mixed(&shares, surface)).sum::<Vector3<f64>>()
        / people.len() as f64;
    (shares, offset)
}

/// The model, and the share of the people's variance that it holds. They are at least two, and all wear `base`,
/// whose skinning and expressions are kept.
pub fn learn(base: &WholeBody, people: &[ActorModel], components: usize) -> (WholeBody, f64) {
    let (mean, count) = (&base.template.mean, people.len());
    let surface = |person: usize| &people[person].mesh.vertices[people[person].points.len()..];
    let middle = |place: &dyn Fn(usize) -> Point| {
        Point::from((0..count).map(|person| place(person).coords).sum::<Vector3<f64>>() / count as f64)
    };
    let middles = Vec::from_iter((0..surface(0).len()).map(|vertex| middle(&|person| surface(person)[vertex])));
    // The face has half the vertices; weighting by area keeps it from taking the components.
    let areas = &mean.mesh.vertex_areas()[COUNT..];
    let table = DMatrix::from_fn(3 * middles.len(), count, |row, person| {
        (surface(person)[row / 3] - middles[row / 3])[row % 3] * areas[row / 3].sqrt()
    });
    let eigen = (table.transpose() * &table).symmetric_eigen();
    let mut order = Vec::from_iter(0..count);
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    order.truncate(components.min(count - 1));
    let site = |place: &dyn Fn(usize) -> Point, influences| {
        let rest = middle(place);
        let step = |&component: &usize| {
            (0..count)
                .map(|person| (place(person) - rest) * eigen.eigenvectors[(person, component)])
                .sum::<Vector3<f64>>()
                / (count as f64 - 1.0).sqrt()
        };
        Site { rest, influences, moves: order.iter().map(step).collect() }
    };
    let target = |keypoint: usize| {
        let column = |person: &ActorModel| {
            let own = person
                .points
                .iter()
                .position(|label| named(label) == Some(if keypoint == UPPER_NECK { NECK } else { keypoint }))?;
            // Both necks have one label, but hang on different bones.
            Some(own).filter(|&own| person.influences[own][0].0 == mean.influences[keypoint][0].0)
        };
        let known = Vec::from_iter(
            (0..count)
                .filter_map(|person| Some((people[person].mesh.vertices[column(&people[person])?], surface(person)))),
        );
        let (shares, offset) = regressed(mean, keypoint, &known);
        site(
            &|person| {
                Point::from(
                    offset
                        + shares
                            .iter()
                            .map(|&(vertex, share)| surface(person)[vertex - COUNT].coords * share)
                            .sum::<Vector3<f64>>(),
                )
            },
            mean.influences[keypoint],
        )
    };
    let vertices = (0..COUNT).map(target).chain(
        (0..middles.len()).map(|vertex| site(&|person| surface(person)[vertex], mean.influences[COUNT + vertex])),
    );
    let joints = (0..mean.skeleton.joints.len())
        .map(|joint| site(&|person| people[person].skeleton.joints[joint].rest, strongest([(joint, 1.0)])));
    let held =
        order.iter().map(|&component| eigen.eigenvalues[component]).sum::<f64>() / eigen.eigenvalues.sum().max(1e-30);
    (
        assembled(
            mean.skeleton.clone(),
            joints.collect(),
            vertices.collect(),
            mean.mesh.triangles.clone(),
            base.expressions.clone(),
        ),
        held,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::keypoints::HIPS;

    #[test]
    fn people_of_two_kinds_of_shape_give_two_components_and_their_detector_s_hips() {
        let (base, slip) = (WholeBody::built_in(), Vector3::new(0.0, -0.03, 0.0));
        let person = |shape: [f64; 2]| {
            let mut model = base.template.with_shape(&shape);
            model.mesh.vertices[HIPS[0]] += slip;
            model
        };
        let people = [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(person);
        assert!(
            check_wears(&people[0], base).is_ok()
                && check_wears(&crate::body::Template::built_in().mean, base).is_err()
        );
        let (learnt, held) = learn(base, &people, 2);
        let [own, usual] = [&learnt, base].map(|body| &body.template.mean.mesh.vertices);
        assert!(
            held > 0.9999
                && (own[HIPS[0]] - usual[HIPS[0]] - slip).norm() < 1e-6
                && (own[5000] - usual[5000]).norm() < 1e-9
        );
        let spread = |moves: &[Vector3<f64>]| moves[..2].iter().map(Vector3::norm_squared).sum::<f64>();
        assert!(
            (spread(&learnt.template.vertex_moves[5000]) / spread(&base.template.vertex_moves[5000]) - 4.0 / 3.0).abs()
                < 1e-6
        );
    }
}
