//! The positions on the built-in body where a marker can be.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{
    ActorModel, BodyPoint, BodyTemplate, BoneWeight, Influences, stretch_basis,
    strongest_influences,
};
use crate::scene::Point;

/// Metres between the vertices that are kept: fingers and eyelids need no more of them than the
/// back.
const SPACING: f64 = 0.012;

/// The number of regions on each side of the body. Checkpoints of `marker-label` depend on these
/// regions.
const REGIONS_PER_SIDE: usize = 40;

/// The number of regions that the skin is divided into.
pub const REGION_COUNT: usize = 2 * REGIONS_PER_SIDE;

/// A marker's centre over a vertex of the template.
#[derive(Debug, Clone, Copy)]
pub struct MarkerPlacement {
    pub vertex: usize,
    /// The marker's centre on the mean body at rest.
    pub position: Point,
    /// The smoothed unit normal of the skin.
    pub normal: Vector3<f64>,
    pub influences: Influences,
}

impl MarkerPlacement {
    /// Returns the vector from the vertex to the marker's centre.
    pub fn offset(&self) -> Vector3<f64> {
        self.position - BodyTemplate::built_in().mean.mesh.vertices[self.vertex]
    }

    /// Returns the metres by which the marker stands off the skin.
    pub fn height(&self) -> f64 {
        self.offset().dot(&self.normal)
    }

    /// Returns the standard deviation of the height between people, in metres: clothes, bases and
    /// wands vary.
    pub fn height_deviation(&self) -> f64 {
        0.004 + 0.3 * self.height().abs()
    }

    /// Returns the bone that moves the marker most.
    pub fn bone(&self) -> usize {
        self.influences[0].bone
    }

    /// Returns the marker as a point whose shape components are the template's and then the
    /// [`stretch_basis`].
    pub fn body_point(&self) -> BodyPoint {
        let vertex_basis = &BodyTemplate::built_in().vertex_bases[self.vertex];
        let basis = [
            &vertex_basis[..],
            &stretch_basis(&self.position, &self.influences),
        ]
        .concat();
        BodyPoint {
            rest: self.position,
            influences: self.influences,
            shape_basis: basis,
        }
    }
}

/// The template's skin, sampled evenly and divided into regions.
pub struct SampledSkin {
    /// Evenly spread placements, all on the skin itself.
    pub samples: Vec<MarkerPlacement>,
    /// The centre of each region: a left one, then its mirror image, and so on.
    pub region_centres: Vec<Point>,
}

impl SampledSkin {
    /// Returns the skin of the built-in body.
    pub fn built_in() -> &'static Self {
        static SKIN: LazyLock<SampledSkin> =
            LazyLock::new(|| SampledSkin::sample(&BodyTemplate::built_in().mean));
        &SKIN
    }

    fn sample(model: &ActorModel) -> Self {
        let mesh = &model.mesh;
        let neighbours = mesh.neighbours();
        let mut normals = mesh.vertex_normals();
        for _ in 0..2 {
            normals = smooth_normals(&normals, &neighbours);
        }

        // One vertex is kept in each cell of a grid.
        let mut vertex_of_cell = BTreeMap::new();
        for (vertex, position) in mesh.vertices.iter().enumerate() {
            let cell: [i32; 3] = position
                .map(|coordinate| (coordinate / SPACING).round() as i32)
                .into();
            vertex_of_cell.insert(cell, vertex);
        }

        let samples: Vec<MarkerPlacement> = vertex_of_cell
            .into_values()
            .map(|vertex| MarkerPlacement {
                vertex,
                position: mesh.vertices[vertex],
                normal: normals[vertex],
                influences: marker_influences(model, vertex),
            })
            .collect();
        Self {
            region_centres: sample_region_centres(&samples),
            samples,
        }
    }

    /// Returns the placement of a marker at `position`, over the nearest sample of the skin.
    pub fn place_marker(&self, position: Point) -> MarkerPlacement {
        let sample = nearest_index(
            self.samples.iter().map(|sample| &sample.position),
            &position,
        );
        MarkerPlacement {
            position,
            ..self.samples[sample]
        }
    }

    /// Returns the region whose centre is nearest to a position.
    pub fn region_at(&self, position: &Point) -> usize {
        nearest_index(&self.region_centres, position)
    }
}

/// Replaces each normal by the mean direction of its neighbours'.
fn smooth_normals(normals: &[Vector3<f64>], neighbours: &[Vec<usize>]) -> Vec<Vector3<f64>> {
    let smoothed = neighbours.iter().map(|ring| {
        let sum: Vector3<f64> = ring.iter().map(|&neighbour| normals[neighbour]).sum();
        sum.try_normalize(0.0).unwrap_or_else(Vector3::z)
    });
    smoothed.collect()
}

/// Returns the skinning weights of a marker on a vertex.
///
/// Skin blends two bones at a hinge, but a marker there lies on the knob of the bone above, and
/// follows it alone.
fn marker_influences(model: &ActorModel, vertex: usize) -> Influences {
    /// The endings of the hinges' names. `tLeg` matches `LeftLeg` and `RightLeg`, but no `UpLeg`.
    const HINGES: [&str; 4] = ["ForeArm", "Hand", "tLeg", "Foot"];
    /// The weight of the bone above a hinge from which a vertex counts as lying at that hinge.
    const MIN_PARENT_WEIGHT: f64 = 0.25;

    let influences = model.influences[vertex];
    let moves_vertex = |parent: usize| {
        influences
            .iter()
            .any(|influence| influence.bone == parent && influence.weight > MIN_PARENT_WEIGHT)
    };
    strongest_influences(influences.map(|BoneWeight { bone, weight }| {
        let joint = &model.skeleton.joints[bone];
        let is_hinge = HINGES.iter().any(|ending| joint.name.ends_with(ending));
        match joint.parent {
            Some(parent) if is_hinge && moves_vertex(parent) => BoneWeight::new(parent, weight),
            _ => BoneWeight { bone, weight },
        }
    }))
}

/// Returns the index of the first of the `points` that is nearest to `target`, or 0 if there are
/// none.
pub fn nearest_index<'a>(points: impl IntoIterator<Item = &'a Point>, target: &Point) -> usize {
    let mut best_index = 0;
    let mut best_squared_distance = f64::MAX;
    for (index, point) in points.into_iter().enumerate() {
        let squared_distance = (point - target).norm_squared();
        if squared_distance < best_squared_distance {
            best_index = index;
            best_squared_distance = squared_distance;
        }
    }
    best_index
}

/// Chooses the centres of the left regions by farthest-point sampling, and follows each with its
/// mirror image.
fn sample_region_centres(samples: &[MarkerPlacement]) -> Vec<Point> {
    /// Metres from the body's middle plane, so that no centre coincides with its mirror image.
    const MIN_X: f64 = 0.04;

    let candidates: Vec<Point> = samples
        .iter()
        .map(|sample| sample.position)
        .filter(|point| point.x > MIN_X)
        .collect();
    let mut distances = vec![f64::MAX; candidates.len()];
    let mut centres = Vec::with_capacity(REGION_COUNT);
    for _ in 0..REGIONS_PER_SIDE {
        let farthest = (0..candidates.len())
            .max_by(|&left, &right| distances[left].total_cmp(&distances[right]));
        let centre = farthest.map_or(Point::origin(), |index| candidates[index]);
        for (distance, candidate) in distances.iter_mut().zip(&candidates) {
            *distance = distance.min((candidate - centre).norm());
        }
        centres.push(centre);
        centres.push(Point::new(-centre.x, centre.y, centre.z));
    }
    centres
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::MarkerSet;

    #[test]
    fn markers_lie_just_off_the_skin_and_those_at_a_hinge_follow_the_bone_above() {
        let set = &MarkerSet::built_in()[0];
        let placements = set.placements();
        assert!(
            placements
                .iter()
                .all(|placement| (0.004..0.03).contains(&placement.height()))
        );

        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let expected = [
            ("LELB", "LeftArm"),
            ("ROWR", "RightForeArm"),
            ("LKNE", "LeftUpLeg"),
            ("ARIEL", "Head"),
        ];
        for (marker, bone_name) in expected {
            let bone = placements[set.find(marker).unwrap()].bone();
            assert_eq!(skeleton.joints[bone].name, bone_name);
        }
    }
}
