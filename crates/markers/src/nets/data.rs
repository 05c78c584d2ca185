//! The data settings and sources that the two marker networks share.

use std::path::PathBuf;
use std::sync::Arc;

use nalgebra::Quaternion;
use serde::{Deserialize, Serialize};

use embercap_core::body::{MarkerPlacement, MarkerSet};
use embercap_core::random::Random;
use embercap_core::scene::cloud::{AnnotatedCloud, AnnotatedPoint, centroid};
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_core::settings::{require, require_fraction};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::trial::TrainingFiles;
use embercap_nn::{Dataset, Split, hold_out};
use embercap_synth::poses::{PoseSampler, read_poses};

use super::LabelledTrial;
use crate::synth::capsule_body::CapsuleBody;
use crate::synth::measurement::{
    measure_with_depth_sensors, measure_with_optical_system, ring_of_sensor_positions,
};
use crate::synth::placement::{MarkerPlacer, RandomMarkerSets};

/// The largest tilt of an upright cloud about each horizontal axis, in radians.
const MAX_TILT: f32 = 10f32.to_radians();

/// The `[data]` table of both marker networks' training settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CloudData {
    /// The fraction of the training samples that is synthetic, when there are labelled trials too.
    #[serde(rename = "synthetic_share")]
    synthetic_fraction: f64,
    /// The fraction of the motions and of the trials that is held out.
    #[serde(rename = "validation_share")]
    validation_fraction: f64,
    /// How often each of the model's marker sets is drawn; empty for equally.
    set_weights: Vec<f64>,
    /// For each set, the fraction of its synthetic clouds that depth sensors see. The last holds
    /// for further sets.
    #[serde(rename = "sensor_shares")]
    depth_sensor_fractions: Vec<f64>,
    /// The numbers of sensors that are drawn from.
    #[serde(rename = "sensors")]
    sensor_counts: Vec<usize>,
    /// Whether synthetic clouds are their markers exactly, without gaps, noise or ghosts.
    clean: bool,
    /// The fraction of the synthetic clouds that has a random marker set.
    #[serde(rename = "invented_share")]
    random_set_fraction: f64,
    /// Whether clouds are rotated about the vertical and tilted (Chatzitofis et al. 2021, section
    /// 3.5).
    rotate: bool,
    /// The fraction of the rotated clouds that lies any way up.
    #[serde(rename = "tumble_share")]
    free_rotation_fraction: f64,
    /// Whether poses are mirrored, mixed and perturbed, and trials get gaps, ghosts and misplaced
    /// markers.
    augment: bool,
    /// The up axis of the trials.
    up: UpAxis,
}

impl Default for CloudData {
    fn default() -> Self {
        Self {
            synthetic_fraction: 0.7,
            validation_fraction: 0.08,
            set_weights: Vec::new(),
            depth_sensor_fractions: vec![0.3],
            sensor_counts: vec![2, 3, 4, 4, 4, 4],
            clean: false,
            random_set_fraction: 0.0,
            rotate: true,
            free_rotation_fraction: 0.15,
            augment: true,
            up: UpAxis::Z,
        }
    }
}

/// A cloud to learn from.
pub struct CloudExample {
    /// The index of its marker set, or `None` if the set is random.
    pub set: Option<usize>,
    pub cloud: AnnotatedCloud,
    /// Where each marker lies on the body at rest.
    pub rest_positions: Vec<Point>,
}

type DrawExample = Box<dyn Fn(&CloudData, &mut Random) -> CloudExample + Send + Sync>;

/// One of the parts that the data mixes.
struct ExampleSource {
    weight: f64,
    draw: DrawExample,
}

impl CloudData {
    /// Returns the conditions of DeMoCap's tests: `count` depth sensors or, without any, clean
    /// markers.
    pub(crate) fn with_depth_sensors(count: Option<usize>) -> Self {
        Self {
            depth_sensor_fractions: vec![1.0],
            sensor_counts: vec![count.unwrap_or(1)],
            clean: count.is_none(),
            ..Self::default()
        }
    }

    pub(super) fn validate(&self, set_count: usize) -> Result<()> {
        require_fraction(self.synthetic_fraction, "data.synthetic_share")?;
        require_fraction(self.validation_fraction, "data.validation_share")?;
        require_fraction(self.random_set_fraction, "data.invented_share")?;
        require_fraction(self.free_rotation_fraction, "data.tumble_share")?;
        for &fraction in &self.depth_sensor_fractions {
            require_fraction(fraction, "data.sensor_shares")?;
        }

        let weights = &self.set_weights;
        let has_weights =
            weights.len() >= set_count && weights.iter().all(|weight| (1e-6..1e6).contains(weight));
        let expected = "empty, or a positive number for each marker set";
        require(
            weights.is_empty() || has_weights,
            "data.set_weights",
            expected,
        )?;

        let counts = &self.sensor_counts;
        let has_sensors = !counts.is_empty() && counts.iter().all(|count| (1..=8).contains(count));
        require(has_sensors, "data.sensors", "a list of numbers from 1 to 8")
    }

    /// Measures a random person in a pose, once.
    pub(crate) fn synthesise(
        &self,
        set: Option<usize>,
        placements: &[MarkerPlacement],
        pose: &Pose,
        random: &mut Random,
    ) -> CloudExample {
        let body = CapsuleBody::random(placements, pose, random);
        let positions: Vec<Point> = body.markers.iter().map(|marker| marker.position).collect();
        let markers: Vec<Option<Point>> = positions.iter().copied().map(Some).collect();

        let points = if self.clean {
            positions
                .iter()
                .enumerate()
                .map(|(marker, &position)| AnnotatedPoint {
                    position,
                    marker: Some(marker),
                })
                .collect()
        } else if random.chance(self.depth_sensor_fraction(set)) {
            let sensors = ring_of_sensor_positions(*random.choose(&self.sensor_counts), random);
            let noise_scale = random.uniform(0.6..1.4).into();
            let is_visible = |marker, sensor: usize| body.is_visible(marker, &sensors[sensor]);
            measure_with_depth_sensors(&positions, &sensors, is_visible, noise_scale, random)
        } else {
            measure_with_optical_system(&markers, random)
        };

        let joints = body.joints.into_iter().map(Some).collect();
        let rest_positions = placements
            .iter()
            .map(|placement| placement.position)
            .collect();
        CloudExample {
            set,
            cloud: AnnotatedCloud {
                points,
                markers,
                joints,
            },
            rest_positions,
        }
    }

    fn depth_sensor_fraction(&self, set: Option<usize>) -> f32 {
        let fractions = &self.depth_sensor_fractions;
        let fraction = set.and_then(|set| fractions.get(set).or(fractions.last()));
        fraction.map_or(0.0, |&fraction| fraction as f32)
    }

    fn rotate_randomly(&self, cloud: &mut AnnotatedCloud, random: &mut Random) {
        let rotation = if random.chance(self.free_rotation_fraction as f32) {
            Rotation::new_normalize(Quaternion::from_parts(
                random.normal(1.0).into(),
                random.normal_vector(1.0),
            ))
        } else {
            let roll = random.symmetric(MAX_TILT).into();
            let pitch = random.symmetric(MAX_TILT).into();
            let yaw = random.angle().into();
            Rotation::from_euler_angles(roll, pitch, yaw)
        };
        let centre = centroid(cloud.markers.iter().flatten()).unwrap_or_default();
        cloud.transform(|position| centre + rotation * (position - centre));
    }

    /// Returns the samples of a split, which `encode` makes from examples.
    ///
    /// Validation uses held-out trials where there are some, and else the poses of held-out
    /// motions.
    pub(super) fn dataset<S: Send + 'static>(
        &self,
        sets: &[MarkerSet],
        paths: &[PathBuf],
        split: Split,
        seed: u64,
        encode: impl Fn(CloudExample, &mut Random) -> S + Clone + Send + Sync + 'static,
    ) -> Result<Dataset<S>> {
        let mut parts = Vec::new();
        for ExampleSource { weight, draw } in self.sources(sets, paths, split, seed)? {
            if weight > 0.0 {
                let data = self.clone();
                let encode = encode.clone();
                let part = Dataset::from_fn(move |random| {
                    let mut example = draw(&data, random);
                    if data.rotate && split == Split::Training {
                        data.rotate_randomly(&mut example.cloud, random);
                    }
                    encode(example, random)
                });
                parts.push((weight as f32, part));
            }
        }
        Ok(Dataset::mix(parts))
    }

    fn sources(
        &self,
        sets: &[MarkerSet],
        paths: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<ExampleSource>> {
        let TrainingFiles { motions, trials } = TrainingFiles::find(paths, self.up)?;
        let trials = trials
            .into_iter()
            .map(|trial| LabelledTrial::new(trial, sets))
            .collect::<Result<Vec<_>>>()?;
        if trials.is_empty() && self.synthetic_fraction == 0.0 {
            return Err(Error::new(
                "`data.synthetic_share` is 0, but `--data` has no labelled trial",
            ));
        }

        let is_training = split == Split::Training;
        let trials = hold_out(trials, self.validation_fraction, split, seed);
        let synthetic_fraction = if trials.is_empty() {
            1.0
        } else {
            self.synthetic_fraction * f64::from(is_training)
        };

        let mut sources = trial_sources(
            trials,
            1.0 - synthetic_fraction,
            self.augment && is_training,
        );
        if synthetic_fraction > 0.0 {
            let poses = PoseSampler::new(read_poses(&hold_out(
                motions,
                self.validation_fraction,
                split,
                seed,
            ))?);
            sources.extend(self.synthetic_sources(sets, poses, synthetic_fraction, is_training));
        }
        Ok(sources)
    }

    /// Returns a source for each set and one for random sets, which share `total_weight`.
    fn synthetic_sources(
        &self,
        sets: &[MarkerSet],
        poses: PoseSampler,
        total_weight: f64,
        is_training: bool,
    ) -> Vec<ExampleSource> {
        let poses = Arc::new(poses);
        let augment = self.augment && is_training;
        let sample_pose = move |random: &mut Random| {
            if augment {
                poses.sample_augmented(random)
            } else {
                poses.sample_recorded(random)
            }
        };

        let random_set_fraction = self.random_set_fraction * f64::from(is_training);
        let set_weight = |set: usize| self.set_weights.get(set).copied().unwrap_or(1.0);
        let weight_scale = total_weight * (1.0 - random_set_fraction)
            / (0..sets.len()).map(set_weight).sum::<f64>();

        let mut sources = Vec::new();
        for (index, set) in sets.iter().enumerate() {
            let placer = MarkerPlacer::new(set);
            let sample_pose = sample_pose.clone();
            let draw = move |data: &Self, random: &mut Random| {
                let placements = placer.sample(random.uniform(0.4..1.5).into(), random);
                data.synthesise(Some(index), &placements, &sample_pose(random), random)
            };
            sources.push(ExampleSource {
                weight: weight_scale * set_weight(index),
                draw: Box::new(draw),
            });
        }

        let random_sets = RandomMarkerSets::new();
        let draw = move |data: &Self, random: &mut Random| {
            let placements = random_sets.sample(random);
            data.synthesise(None, &placements, &sample_pose(random), random)
        };
        sources.push(ExampleSource {
            weight: total_weight * random_set_fraction,
            draw: Box::new(draw),
        });
        sources
    }
}

/// Returns a source for each trial. They share `total_weight` by their lengths.
fn trial_sources(
    trials: Vec<LabelledTrial>,
    total_weight: f64,
    augment: bool,
) -> Vec<ExampleSource> {
    let total_frames: usize = trials.iter().map(LabelledTrial::frame_count).sum();
    let mut sources = Vec::new();
    for trial in trials {
        let weight = total_weight * trial.frame_count() as f64 / total_frames as f64;
        let draw = move |_: &CloudData, random: &mut Random| {
            if augment {
                trial.sample_augmented(random)
            } else {
                trial.sample_recorded(random)
            }
        };
        sources.push(ExampleSource {
            weight,
            draw: Box::new(draw),
        });
    }
    sources
}
