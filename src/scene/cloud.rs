//! Unlabelled points of one instant, and what may be known of them.

use super::Point;

/// The joints of DeMoCap, in the order of its outputs.
pub const POSE_JOINTS: [&str; 19] = [
    "Hips",
    "Spine1",
    "Spine2",
    "Neck",
    "Head",
    "RightArm",
    "RightForeArm",
    "RightHand",
    "LeftArm",
    "LeftForeArm",
    "LeftHand",
    "RightUpLeg",
    "RightLeg",
    "RightFoot",
    "RightToeBase",
    "LeftUpLeg",
    "LeftLeg",
    "LeftFoot",
    "LeftToeBase",
];

/// Metres within which the points of several sensors are one (Chatzitofis et al. 2021, section 3.4).
pub const SAME_POINT: f64 = 0.01;

/// Metres by which depth noise leaves the points of one marker apart even so.
pub const SCATTER: f64 = 0.026;

/// A cloud with its truth.
#[derive(Debug, Clone, Default)]
pub struct KnownCloud {
    /// Each with the marker that it shows, or `None` for a ghost.
    pub points: Vec<(Point, Option<usize>)>,
    /// Where each marker is, seen or not.
    pub markers: Vec<Option<Point>>,
    /// The [`POSE_JOINTS`]; empty if they are unknown.
    pub joints: Vec<Option<Point>>,
}

impl KnownCloud {
    pub fn places(&self) -> Vec<Point> {
        self.points.iter().map(|point| point.0).collect()
    }

    pub fn move_by(&mut self, moved: impl Fn(&Point) -> Point) {
        let known = self.markers.iter_mut().chain(&mut self.joints).flatten();
        self.points.iter_mut().map(|point| &mut point.0).chain(known).for_each(|place| *place = moved(place));
    }
}

/// Programs write a gap as the origin, or as a huge number.
pub fn is_measurement(point: &Point) -> bool {
    point.coords.norm() < 1e9 && *point != Point::origin()
}

pub fn centroid<'a>(points: impl IntoIterator<Item = &'a Point>) -> Option<Point> {
    let (sum, count) = points.into_iter().fold((Point::origin(), 0.0), |(sum, count), p| (sum + p.coords, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// The least and the greatest corner of the box about some points.
pub fn bounds<'a>(points: impl IntoIterator<Item = &'a Point>) -> Option<[Point; 2]> {
    points.into_iter().map(|point| [*point; 2]).reduce(|[low, high], [point, _]| [low.inf(&point), high.sup(&point)])
}

/// Joins the closest points first, for as long as the means of their groups lie within `reach`.
/// Gives each group's mean and members, whatever the order of the points.
pub fn merge(points: &[Point], reach: f64) -> Vec<(Point, Vec<usize>)> {
    let pairs = (0..points.len()).flat_map(|a| (0..a).map(move |b| ((points[a] - points[b]).norm_squared(), b, a)));
    let mut close: Vec<(f64, usize, usize)> = pairs.filter(|pair| pair.0 < reach * reach).collect();
    close.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut groups: Vec<(Point, Vec<usize>)> = points.iter().zip(0..).map(|(&p, index)| (p, vec![index])).collect();
    let mut homes: Vec<usize> = (0..points.len()).collect();
    for (_, first, second) in close {
        let (kept, gone) = (homes[first], homes[second]);
        if kept != gone && (groups[kept].0 - groups[gone].0).norm() < reach {
            let members = std::mem::take(&mut groups[gone].1);
            members.iter().for_each(|&member| homes[member] = kept);
            let share = members.len() as f64 / (members.len() + groups[kept].1.len()) as f64;
            groups[kept].0 = groups[kept].0.lerp(&groups[gone].0, share);
            groups[kept].1.extend(members);
        }
    }
    groups.retain(|group| !group.1.is_empty());
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_points_merge_but_a_chain_does_not_collapse() {
        let points = [0.0, 0.002, 0.0115, 0.5].map(|x| Point::new(x, 0.0, 0.0));
        let groups = merge(&points, SAME_POINT);
        assert_eq!(Vec::from_iter(groups.iter().map(|group| group.1.clone())), [vec![0, 1], vec![2], vec![3]]);
        assert!((groups[0].0.x - 0.001).abs() < 1e-12);
    }
}
