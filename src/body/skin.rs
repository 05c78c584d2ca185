//! The places on the built-in body where a marker can be.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{Influences, Site, Template, stretches, strongest};
use crate::scene::Point;

/// Metres between the vertices that are kept: fingers and eyelids need no more than the back.
const SPACING: f64 = 0.012;
/// On each side of the body. Checkpoints of `marker-label` depend on these regions.
const REGIONS_A_SIDE: usize = 40;
pub const REGIONS: usize = 2 * REGIONS_A_SIDE;

/// A marker's centre over a vertex of the template.
#[derive(Debug, Clone, Copy)]
pub struct Spot {
    pub vertex: usize,
    pub place: Point,
    /// Of the skin.
    pub normal: Vector3<f64>,
    pub influences: Influences,
}

impl Spot {
    pub fn offset(&self) -> Vector3<f64> {
        self.place - Template::built_in().mean.mesh.vertices[self.vertex]
    }

    /// Metres off the skin.
    pub fn lift(&self) -> f64 {
        self.offset().dot(&self.normal)
    }

    /// By how much the lift differs between people, as a standard deviation: clothes, bases and wands vary.
    pub fn lift_play(&self) -> f64 {
        0.004 + 0.3 * self.lift().abs()
    }

    pub fn bone(&self) -> usize {
        self.influences[0].0
    }

    /// It moves with the body's shapes, then with its [`stretches`].
    pub fn site(&self) -> Site {
        let moves =
            [&Template::built_in().vertex_moves[self.vertex][..], &stretches(&self.place, &self.influences)].concat();
        Site { rest: self.place, influences: self.influences, moves }
    }
}

pub struct Skin {
    /// Evenly spread, and without lift.
    pub spots: Vec<Spot>,
    /// The centre of each region: a left one, then its mirror image, and so on.
    pub regions: Vec<Point>,
}

impl Skin {
    pub fn built_in() -> &'static Self {
        static SKIN: LazyLock<Skin> = LazyLock::new(Skin::new);
        &SKIN
    }

    fn new() -> Self {
        let model = &Template::built_in().mean;
        let (mesh, neighbours) = (&model.mesh, model.mesh.neighbours());
        let smoothed = |normals: Vec<Vector3<f64>>| -> Vec<Vector3<f64>> {
            let mean = |ring: &Vec<usize>| ring.iter().map(|&next| normals[next]).sum::<Vector3<f64>>();
            neighbours.iter().map(|ring| mean(ring).try_normalize(0.0).unwrap_or_else(Vector3::z)).collect()
        };
        let normals = smoothed(smoothed(mesh.vertex_normals()));
        let cell = |vertex: usize| <[i32; 3]>::from(mesh.vertices[vertex].map(|x| (x / SPACING).round() as i32));
        let kept: BTreeMap<[i32; 3], usize> = (0..mesh.vertices.len()).map(|vertex| (cell(vertex), vertex)).collect();
        // Skin blends at a hinge, but a marker there lies on the knob of the bone above.
        let influences = |vertex: usize| {
            let own = model.influences[vertex];
            let heir = |bone: usize| {
                let joint = &model.skeleton.joints[bone];
                let is_hinge = ["ForeArm", "Hand", "tLeg", "Foot"].iter().any(|part| joint.name.ends_with(part));
                let holds_it = |parent: &usize| own.iter().any(|&(other, weight)| other == *parent && weight > 0.25);
                joint.parent.filter(|parent| is_hinge && holds_it(parent)).unwrap_or(bone)
            };
            strongest(own.map(|(bone, weight)| (heir(bone), weight)))
        };
        let spot = |vertex: usize| Spot {
            vertex,
            place: mesh.vertices[vertex],
            normal: normals[vertex],
            influences: influences(vertex),
        };
        let spots: Vec<Spot> = kept.into_values().map(spot).collect();
        Self { regions: regions(&spots), spots }
    }

    /// A marker at `place`, over the nearest skin.
    pub fn spot(&self, place: Point) -> Spot {
        Spot { place, ..self.spots[nearest(self.spots.iter().map(|spot| &spot.place), &place)] }
    }

    pub fn region(&self, place: &Point) -> usize {
        nearest(&self.regions, place)
    }
}

pub fn nearest<'a>(places: impl IntoIterator<Item = &'a Point>, place: &Point) -> usize {
    let squares = places.into_iter().map(|other| (other - place).norm_squared()).enumerate();
    squares.fold((0, f64::MAX), |best, other| if other.1 < best.1 { other } else { best }).0
}

/// Farthest-point sampling of the left half.
fn regions(spots: &[Spot]) -> Vec<Point> {
    // Metres from the middle, so that no two centres coincide.
    const ASIDE: f64 = 0.04;
    let mut left: Vec<(Point, f64)> =
        spots.iter().filter(|spot| spot.place.x > ASIDE).map(|spot| (spot.place, f64::MAX)).collect();
    let next = |_| {
        let centre = left.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(Point::origin(), |farthest| farthest.0);
        left.iter_mut().for_each(|(place, distance)| *distance = distance.min((*place - centre).norm()));
        [centre, Point::new(-centre.x, centre.y, centre.z)]
    };
    (0..REGIONS_A_SIDE).flat_map(next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::MarkerSet;

    #[test]
    fn markers_lie_just_off_the_skin_and_those_at_a_hinge_follow_the_bone_above() {
        let (set, skeleton) = (&MarkerSet::built_in()[0], &Template::built_in().mean.skeleton);
        let spots = set.spots();
        assert!(spots.iter().all(|spot| (0.004..0.03).contains(&spot.lift())));
        for (marker, bone) in [("LELB", "LeftArm"), ("ROWR", "RightForeArm"), ("LKNE", "LeftUpLeg"), ("ARIEL", "Head")]
        {
            assert_eq!(skeleton.joints[spots[set.find(marker).unwrap()].bone()].name, bone);
        }
    }
}
