//! Clouds of unlabelled points, and their ground truth.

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

/// Metres within which the points of several sensors are one (Chatzitofis et al. 2021, section
/// 3.4).
pub const SENSOR_MERGE_RADIUS: f64 = 0.01;

/// Metres by which depth noise leaves the points of one marker apart, even after they were merged.
pub const DEPTH_NOISE_RADIUS: f64 = 0.026;

/// A measured point with its ground truth.
#[derive(Debug, Clone, Copy)]
pub struct AnnotatedPoint {
    pub position: Point,
    /// The index of the marker that the point shows, or `None` for a ghost.
    pub marker: Option<usize>,
}

/// A cloud with its ground truth.
#[derive(Debug, Clone, Default)]
pub struct AnnotatedCloud {
    pub points: Vec<AnnotatedPoint>,
    /// The true position of each marker, seen or not.
    pub markers: Vec<Option<Point>>,
    /// The true positions of the [`POSE_JOINTS`]; empty if they are unknown.
    pub joints: Vec<Option<Point>>,
}

impl AnnotatedCloud {
    /// Returns the points without their labels.
    pub fn positions(&self) -> Vec<Point> {
        self.points.iter().map(|point| point.position).collect()
    }

    /// Applies a transform to the points, the markers and the joints.
    pub fn transform(&mut self, transform: impl Fn(&Point) -> Point) {
        for point in &mut self.points {
            point.position = transform(&point.position);
        }
        for position in self.markers.iter_mut().chain(&mut self.joints).flatten() {
            *position = transform(position);
        }
    }
}

/// Returns whether a point is a measurement and not a gap, which programs write as the origin or as
/// a huge number.
pub fn is_measurement(point: &Point) -> bool {
    point.coords.norm() < 1e9 && *point != Point::origin()
}

/// Returns the mean of some points, or `None` if there are none.
pub fn centroid<'a>(points: impl IntoIterator<Item = &'a Point>) -> Option<Point> {
    let mut sum = Point::origin();
    let mut count = 0.0;
    for point in points {
        sum += point.coords;
        count += 1.0;
    }
    (count > 0.0).then(|| sum / count)
}

/// Returns the minimum and maximum corners of the box around some points, or `None` if there are
/// none.
pub fn bounding_box<'a>(points: impl IntoIterator<Item = &'a Point>) -> Option<[Point; 2]> {
    let mut points = points.into_iter();
    let first = *points.next()?;
    Some(points.fold([first; 2], |[min, max], point| {
        [min.inf(point), max.sup(point)]
    }))
}

/// A group of points that count as one.
pub struct PointCluster {
    pub mean: Point,
    /// The indices of the points.
    pub members: Vec<usize>,
}

/// Two points, by their indices in ascending order.
struct PointPair {
    first: usize,
    second: usize,
    squared_distance: f64,
}

/// Returns the pairs of points that are less than `radius` apart, the closest first.
fn close_pairs(points: &[Point], radius: f64) -> Vec<PointPair> {
    let mut pairs = Vec::new();
    for second in 0..points.len() {
        for first in 0..second {
            let squared_distance = (points[second] - points[first]).norm_squared();
            if squared_distance < radius * radius {
                pairs.push(PointPair {
                    first,
                    second,
                    squared_distance,
                });
            }
        }
    }
    pairs.sort_by(|left, right| left.squared_distance.total_cmp(&right.squared_distance));
    pairs
}

/// Clusters points, the closest first, for as long as the means of their clusters lie within
/// `radius` metres.
///
/// The clusters do not depend on the order of the points.
pub fn merge_close_points(points: &[Point], radius: f64) -> Vec<PointCluster> {
    let mut clusters: Vec<PointCluster> = points
        .iter()
        .enumerate()
        .map(|(index, &mean)| PointCluster {
            mean,
            members: vec![index],
        })
        .collect();
    let mut cluster_of_point: Vec<usize> = (0..points.len()).collect();

    for pair in close_pairs(points, radius) {
        let target = cluster_of_point[pair.first];
        let source = cluster_of_point[pair.second];
        if target != source && (clusters[target].mean - clusters[source].mean).norm() < radius {
            let members = std::mem::take(&mut clusters[source].members);
            for &member in &members {
                cluster_of_point[member] = target;
            }
            let fraction =
                members.len() as f64 / (members.len() + clusters[target].members.len()) as f64;
            clusters[target].mean = clusters[target].mean.lerp(&clusters[source].mean, fraction);
            clusters[target].members.extend(members);
        }
    }

    clusters.retain(|cluster| !cluster.members.is_empty());
    clusters
}

/// Metres from its marker beyond which a point is a ghost.
pub const GHOST_DISTANCE: f64 = 0.06;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_points_merge_but_a_chain_does_not_collapse() {
        let points = [0.0, 0.002, 0.0115, 0.5].map(|x| Point::new(x, 0.0, 0.0));

        let (means, members): (Vec<_>, Vec<_>) = merge_close_points(&points, SENSOR_MERGE_RADIUS)
            .into_iter()
            .map(|cluster| (cluster.mean, cluster.members))
            .unzip();

        assert_eq!(members, [vec![0, 1], vec![2], vec![3]]);
        assert!((means[0].x - 0.001).abs() < 1e-12);
    }
}
