//! Examples from the frames of a labelled trial.

use embercap_core::body::{MarkerSet, nearest_index};
use embercap_core::random::Random;
use embercap_core::scene::Point;
use embercap_core::scene::cloud::{AnnotatedCloud, AnnotatedPoint, GHOST_DISTANCE};
use embercap_core::statistics::evenly_spaced;
use embercap_core::{InFile, Result};
use embercap_io::trial::Trial;

use super::data::CloudExample;
use crate::solve::validate_cloud_size;
use crate::synth::measurement::measure_with_optical_system;

/// The largest deviation of the noise on a marker's position, in metres. A trial has one placement
/// of the markers, which the network must not learn by heart.
const MAX_MISPLACEMENT: f32 = 0.01;

/// A trial whose markers are matched to those of a set.
pub struct LabelledTrial {
    trial: Trial,
    /// The index of its set.
    set: usize,
    /// The trial's column of each marker of the set.
    columns: Vec<Option<usize>>,
    rest_positions: Vec<Point>,
}

impl LabelledTrial {
    /// Finds which of `sets` the trial's labels name, and checks its unit.
    pub fn new(trial: Trial, sets: &[MarkerSet]) -> Result<Self> {
        let set = MarkerSet::best_match(sets, &trial.labels)
            .map_err(|error| {
                error.with_help("leave the file out, or name its marker set with `--marker-set`")
            })
            .in_file(&trial.path)?;
        let rest_positions = sets[set]
            .markers
            .iter()
            .map(|marker| marker.position.into())
            .collect();
        let columns = sets[set].columns(&trial.labels).in_file(&trial.path)?;
        let labelled = Self {
            trial,
            set,
            columns,
            rest_positions,
        };

        let clouds: Vec<Vec<Point>> = evenly_spaced(labelled.frame_count(), 256)
            .map(|frame| labelled.example(frame).cloud.positions())
            .collect();
        validate_cloud_size(&clouds)
            .map_err(|error| error.with_help("check the unit that the file states"))
            .in_file(&labelled.trial.path)?;
        Ok(labelled)
    }

    pub fn frame_count(&self) -> usize {
        self.trial.markers.len()
    }

    /// Returns a frame as it was recorded. An observed point shows the nearest marker, if one is
    /// near.
    pub fn example(&self, frame: usize) -> CloudExample {
        let markers: Vec<Option<Point>> = self
            .columns
            .iter()
            .map(|column| self.trial.markers[frame][(*column)?])
            .collect();
        let visible: Vec<AnnotatedPoint> = markers
            .iter()
            .enumerate()
            .filter_map(|(marker, position)| {
                Some(AnnotatedPoint {
                    position: (*position)?,
                    marker: Some(marker),
                })
            })
            .collect();

        let marker_at = |point: &Point| {
            let nearest = nearest_index(visible.iter().map(|visible| &visible.position), point);
            let &AnnotatedPoint { position, marker } = visible.get(nearest)?;
            marker.filter(|_| (position - point).norm() < GHOST_DISTANCE)
        };
        let points = match self.trial.observed.get(frame) {
            Some(observed) => observed
                .iter()
                .map(|point| AnnotatedPoint {
                    position: *point,
                    marker: marker_at(point),
                })
                .collect(),
            None => visible,
        };

        let joints = self.trial.joints.get(frame).cloned().unwrap_or_default();
        CloudExample {
            set: Some(self.set),
            cloud: AnnotatedCloud {
                points,
                markers,
                joints,
            },
            rest_positions: self.rest_positions.clone(),
        }
    }

    /// Draws a frame as it was recorded.
    pub fn sample_recorded(&self, random: &mut Random) -> CloudExample {
        self.example(random.index(self.frame_count()))
    }

    /// Draws a frame and scales it. Unless it has observed points, it gets misplaced markers, gaps
    /// and ghosts too.
    pub fn sample_augmented(&self, random: &mut Random) -> CloudExample {
        let mut example = self.sample_recorded(random);
        let cloud = &mut example.cloud;
        if self.trial.observed.is_empty() {
            let deviation = f64::from(random.uniform(0.0..MAX_MISPLACEMENT));
            for marker in cloud.markers.iter_mut().flatten() {
                *marker += random.normal_vector(1.0) * deviation;
            }
            cloud.points = measure_with_optical_system(&cloud.markers, random);
        }

        let scale = f64::from(random.uniform(0.9..1.1));
        cloud.transform(|position| position * scale);
        example
    }
}
