//! Joins the points that show one marker. An optical system has one for each; depth sensors have
//! several.

use rayon::prelude::*;

use embercap_core::body::nearest_index;
use embercap_core::scene::cloud::{DEPTH_NOISE_RADIUS, merge_close_points};
use embercap_core::scene::{Point, Pose};
use embercap_core::statistics::evenly_spaced;

use crate::solve::{
    BodyLabeller, CalibratedActor, LabelPrior, MarkerLabels, MarkerPoseSolver, MarkerPositions,
};

/// Metres within which exact points are copies of one.
const COPY_RADIUS: f64 = 0.001;
/// If a greater fraction of the points has a close neighbour, they come from depth sensors.
const MAX_DUPLICATE_FRACTION: f64 = 0.12;
/// Metres from a marker within which an unlabelled cluster is another sensor's view of it.
const SAME_MARKER_RADIUS: f64 = 0.05;
/// The number of frames that tell whether the points are noisy.
const SAMPLE_FRAMES: usize = 64;

/// The clusters of points in each frame.
pub struct Clusters {
    pub centres: Vec<Vec<Point>>,
    /// The indices of each cluster's points in its frame's cloud.
    pub members: Vec<Vec<Vec<usize>>>,
    /// Whether the points seem to come from depth sensors.
    pub are_noisy: bool,
}

/// A frame's clusters, sorted into markers and others by a posed body.
pub struct LabelledFrame {
    pub measured: MarkerPositions,
    /// Where the body has each marker.
    pub predicted: Vec<Point>,
    pub unlabelled: Vec<Point>,
}

impl Clusters {
    /// Joins close points, with a radius that suits their noise.
    pub fn find(clouds: &[Vec<Point>]) -> Self {
        let cluster_count = |radius| {
            let frames = evenly_spaced(clouds.len(), SAMPLE_FRAMES);
            frames
                .map(|frame| merge_close_points(&clouds[frame], radius).len())
                .sum::<usize>() as f64
        };
        let are_noisy = cluster_count(DEPTH_NOISE_RADIUS)
            < (1.0 - MAX_DUPLICATE_FRACTION) * cluster_count(COPY_RADIUS);

        let radius = if are_noisy {
            DEPTH_NOISE_RADIUS
        } else {
            COPY_RADIUS
        };
        let (centres, members): (Vec<Vec<Point>>, Vec<Vec<Vec<usize>>>) = clouds
            .par_iter()
            .map(|cloud| {
                merge_close_points(cloud, radius)
                    .into_iter()
                    .map(|cluster| (cluster.mean, cluster.members))
                    .unzip()
            })
            .unzip();
        Self {
            centres,
            members,
            are_noisy,
        }
    }

    /// Makes each point a cluster.
    pub fn singletons(clouds: Vec<Vec<Point>>) -> Self {
        let members = clouds
            .iter()
            .map(|cloud| (0..cloud.len()).map(|point| vec![point]).collect())
            .collect();
        Self {
            centres: clouds,
            members,
            are_noisy: false,
        }
    }

    /// Returns what labels these clusters with an actor's body.
    pub fn labeller<'a>(
        &'a self,
        actor: &'a CalibratedActor,
        prior: &'a dyn LabelPrior,
    ) -> BodyLabeller<'a> {
        BodyLabeller {
            solver: MarkerPoseSolver::new(actor),
            clouds: &self.centres,
            prior,
        }
    }

    /// Sorts a frame's clusters by their labels. A noisy cluster without one joins a marker that it
    /// is close to.
    pub fn apply_labels(
        &self,
        frame: usize,
        labels: &MarkerLabels,
        solver: &MarkerPoseSolver,
        pose: &Pose,
    ) -> LabelledFrame {
        let centres = &self.centres[frame];
        let weight = |cluster: usize| self.members[frame][cluster].len() as f64;
        let predicted = solver.predict_markers(pose);

        let mut measured: MarkerPositions = labels
            .iter()
            .map(|cluster| Some(centres[(*cluster)?]))
            .collect();
        let mut total_weights: Vec<f64> = labels
            .iter()
            .map(|cluster| cluster.map_or(0.0, weight))
            .collect();
        let mut unlabelled = Vec::new();
        for (cluster, centre) in centres.iter().enumerate() {
            if labels.contains(&Some(cluster)) {
                continue;
            }
            let marker = nearest_index(&predicted, centre);
            match &mut measured[marker] {
                Some(mean)
                    if self.are_noisy
                        && (predicted[marker] - centre).norm() < SAME_MARKER_RADIUS =>
                {
                    total_weights[marker] += weight(cluster);
                    *mean = mean.lerp(centre, weight(cluster) / total_weights[marker]);
                }
                _ => unlabelled.push(*centre),
            }
        }
        LabelledFrame {
            measured,
            predicted,
            unlabelled,
        }
    }
}
