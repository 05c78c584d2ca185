//! The data settings and sources that the two marker networks share.

use std::path::PathBuf;
use std::sync::Arc;

use nalgebra::{Quaternion, Vector3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::body::{MarkerPlacement, MarkerSet, nearest_index};
use embercap_core::random::Random;
use embercap_core::scene::cloud::{AnnotatedCloud, GHOST_DISTANCE, centroid};
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_core::settings::{require, require_fraction};
use embercap_core::statistics::evenly_spaced;
use embercap_core::{Error, InFile, Result};
use embercap_io::axes::UpAxis;
use embercap_io::trial::{TrainingFiles, Trial};
use embercap_nn::{Dataset, Split, hold_out};
use embercap_synth::poses::{PoseSampler, read_poses};

use crate::solve::validate_cloud_size;
use crate::synth::capsule_body::CapsuleBody;
use crate::synth::measurement::{measure_with_depth_sensors, measure_with_optical_system, ring_of_sensor_positions};
use crate::synth::placement::{MarkerPlacer, RandomMarkerSets};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CloudData {
    /// Of the training samples, when there are labelled trials too.
    synthetic_share: f64,
    /// Of the motions and of the trials, held out.
    validation_share: f64,
    /// How often each of the model's marker sets is drawn; empty for equally.
    set_weights: Vec<f64>,
    /// Of the synthetic clouds of each set, those that depth sensors see; the last holds for further sets.
    sensor_shares: Vec<f64>,
    /// The numbers of sensors that are drawn from.
    sensors: Vec<usize>,
    /// Whether synthetic clouds are their markers exactly, without gaps, noise or ghosts.
    clean: bool,
    /// Of the synthetic clouds, those of made-up marker sets.
    invented_share: f64,
    /// Whether clouds are turned about the vertical and tilted (Chatzitofis et al. 2021, section 3.5).
    rotate: bool,
    /// Of the rotated clouds, those that lie any way up.
    tumble_share: f64,
    /// Whether poses are mirrored, mixed and shaken, and trials get gaps, ghosts and misplaced markers.
    augment: bool,
    /// The up axis of the trials.
    up: UpAxis,
}

impl Default for CloudData {
    fn default() -> Self {
        Self {
            synthetic_share: 0.7,
            validation_share: 0.08,
            set_weights: Vec::new(),
            sensor_shares: vec![0.3],
            sensors: vec![2, 3, 4, 4, 4, 4],
            clean: false,
            invented_share: 0.0,
            rotate: true,
            tumble_share: 0.15,
            augment: true,
            up: UpAxis::Z,
        }
    }
}

/// A cloud to learn from.
pub struct Example {
    /// `None` if its marker set is made up.
    pub set: Option<usize>,
    pub cloud: AnnotatedCloud,
    /// Where each marker lies on the body at rest.
    pub places: Vec<Point>,
}

type Draw = Box<dyn Fn(&CloudData, &mut Random) -> Example + Send + Sync>;

/// A trial in the order of one marker set.
pub struct Labelled {
    pub set: usize,
    columns: Vec<Option<usize>>,
    places: Vec<Point>,
    pub trial: Trial,
}

impl Labelled {
    pub fn new(trial: Trial, sets: &[MarkerSet]) -> Result<Self> {
        let set = MarkerSet::best_match(sets, &trial.labels)
            .map_err(|error| error.with_help("leave the file out, or name its marker set with `--marker-set`"))
            .in_file(&trial.path)?;
        let places = sets[set].markers.iter().map(|marker| marker.position.into()).collect();
        let labelled = Self { set, columns: sets[set].columns(&trial.labels).in_file(&trial.path)?, places, trial };
        let clouds = Vec::from_iter(
            evenly_spaced(labelled.trial.markers.len(), 256).map(|frame| labelled.example(frame).cloud.positions()),
        );
        let checked =
            validate_cloud_size(&clouds).map_err(|error| error.with_help("check the unit that the file states"));
        checked.in_file(&labelled.trial.path).map(|()| labelled)
    }

    /// As it was recorded. An observed point shows the nearest marker, if one is near.
    pub fn example(&self, frame: usize) -> Example {
        let markers: Vec<Option<Point>> =
            self.columns.iter().map(|column| self.trial.markers[frame][(*column)?]).collect();
        let known: Vec<(Point, Option<usize>)> =
            markers.iter().zip(0..).filter_map(|(place, marker)| Some(((*place)?, Some(marker)))).collect();
        let named = |place: &Point| {
            let marker = known.get(nearest_index(known.iter().map(|marker| &marker.0), place));
            (*place, marker.filter(|marker| (marker.0 - place).norm() < GHOST_DISTANCE).and_then(|marker| marker.1))
        };
        let points =
            self.trial.observed.get(frame).map_or_else(|| known.clone(), |points| points.iter().map(named).collect());
        let joints = self.trial.joints.get(frame).cloned().unwrap_or_default();
        Example { set: Some(self.set), cloud: AnnotatedCloud { points, markers, joints }, places: self.places.clone() }
    }

    fn augmented(&self, random: &mut Random) -> Example {
        // Metres. A trial has one placement, which the network must not learn by heart.
        const MISPLACEMENT: f32 = 0.01;
        let mut example = self.example(random.index(self.trial.markers.len()));
        if self.trial.observed.is_empty() {
            let (cloud, slip) = (&mut example.cloud, f64::from(random.uniform(0.0..MISPLACEMENT)));
            cloud.markers.iter_mut().flatten().for_each(|marker| *marker += random.normal_vector(1.0) * slip);
            cloud.points = measure_with_optical_system(&cloud.markers, random);
        }
        let scale = f64::from(random.uniform(0.9..1.1));
        example.cloud.transform(|place| place * scale);
        example
    }
}

impl CloudData {
    /// The conditions of DeMoCap's tests: so many depth sensors, or without any, clean markers.
    pub fn of_sensors(count: Option<usize>) -> Self {
        Self { sensor_shares: vec![1.0], sensors: vec![count.unwrap_or(1)], clean: count.is_none(), ..Self::default() }
    }

    pub(super) fn check(&self, sets: usize) -> Result<()> {
        let shares = [
            ("synthetic_share", self.synthetic_share),
            ("validation_share", self.validation_share),
            ("invented_share", self.invented_share),
            ("tumble_share", self.tumble_share),
        ];
        let sensor_shares = self.sensor_shares.iter().map(|&share| ("sensor_shares", share));
        shares
            .into_iter()
            .chain(sensor_shares)
            .try_for_each(|(key, share)| require_fraction(share, &format!("data.{key}")))?;
        let has_weights =
            self.set_weights.len() >= sets && self.set_weights.iter().all(|weight| (1e-6..1e6).contains(weight));
        require(
            self.set_weights.is_empty() || has_weights,
            "data.set_weights",
            "empty, or a positive number for each marker set",
        )?;
        let has_sensors = !self.sensors.is_empty() && self.sensors.iter().all(|count| (1..=8).contains(count));
        require(has_sensors, "data.sensors", "a list of numbers from 1 to 8")
    }

    /// One person in one pose, measured once.
    pub fn synthetic(
        &self,
        set: Option<usize>,
        spots: &[MarkerPlacement],
        pose: &Pose,
        random: &mut Random,
    ) -> Example {
        let dummy = CapsuleBody::random(spots, pose, random);
        let places: Vec<Point> = dummy.markers.iter().map(|marker| marker.0).collect();
        let markers: Vec<Option<Point>> = places.iter().copied().map(Some).collect();
        let sensor_share = set.and_then(|set| self.sensor_shares.get(set).or(self.sensor_shares.last()));
        let points = if self.clean {
            places.iter().copied().zip((0..).map(Some)).collect()
        } else if random.chance(sensor_share.map_or(0.0, |share| *share as f32)) {
            let (eyes, noise) =
                (ring_of_sensor_positions(*random.choose(&self.sensors), random), random.uniform(0.6..1.4).into());
            measure_with_depth_sensors(
                &places,
                &eyes,
                |marker, sensor| dummy.is_visible(marker, &eyes[sensor]),
                noise,
                random,
            )
        } else {
            measure_with_optical_system(&markers, random)
        };
        let cloud = AnnotatedCloud { points, markers, joints: dummy.joints.into_iter().map(Some).collect() };
        Example { set, cloud, places: spots.iter().map(|spot| spot.position).collect() }
    }

    fn rotated(&self, mut example: Example, random: &mut Random) -> Example {
        const TILT: f32 = 10f32.to_radians();
        let turn = if random.chance(self.tumble_share as f32) {
            Rotation::new_normalize(Quaternion::from_parts(random.normal(1.0).into(), random.normal_vector(1.0)))
        } else {
            Rotation::from_euler_angles(
                random.symmetric(TILT).into(),
                random.symmetric(TILT).into(),
                random.angle().into(),
            )
        };
        let centre = centroid(example.cloud.markers.iter().flatten()).unwrap_or_default();
        example.cloud.transform(|place| centre + turn * Vector3::from(place - centre));
        example
    }

    /// Validation uses held-out trials where there are some, and else the poses of held-out motions.
    pub(super) fn sources<S: Send + 'static>(
        &self,
        sets: &[MarkerSet],
        places: &[PathBuf],
        split: Split,
        seed: u64,
        sample: impl Fn(Example, &mut Random) -> S + Clone + Send + Sync + 'static,
    ) -> Result<Dataset<S>> {
        let (TrainingFiles { motions, trials }, is_training) =
            (TrainingFiles::find(places, self.up)?, split == Split::Training);
        let trials = trials.into_iter().map(|trial| Labelled::new(trial, sets)).collect::<Result<Vec<_>>>()?;
        if trials.is_empty() && self.synthetic_share == 0.0 {
            return Err(Error::new("`data.synthetic_share` is 0, but `--data` has no labelled trial"));
        }
        let trials = hold_out(trials, self.validation_share, split, seed);
        let synthetic_share = if trials.is_empty() { 1.0 } else { self.synthetic_share * f64::from(is_training) };
        let (mut sources, augments) = (Vec::new(), self.augment && is_training);
        let mut add = |weight: f64, draw: Draw| {
            let (data, sample) = (self.clone(), sample.clone());
            sources.extend((weight > 0.0).then(|| {
                (
                    weight as f32,
                    Dataset::from_groups(move |random| {
                        let example = draw(&data, random);
                        vec![sample(
                            if data.rotate && is_training { data.rotated(example, random) } else { example },
                            random,
                        )]
                    }),
                )
            }));
        };
        let frames: usize = trials.iter().map(|labelled| labelled.trial.markers.len()).sum();
        for labelled in trials {
            let count = labelled.trial.markers.len();
            let draw = move |_: &Self, random: &mut Random| {
                if augments { labelled.augmented(random) } else { labelled.example(random.index(count)) }
            };
            add((1.0 - synthetic_share) * count as f64 / frames as f64, Box::new(draw));
        }
        if synthetic_share > 0.0 {
            let repertoire =
                Arc::new(PoseSampler::new(read_poses(&hold_out(motions, self.validation_share, split, seed))?));
            let pose = move |random: &mut Random| {
                if augments { repertoire.sample_augmented(random) } else { repertoire.sample_recorded(random) }
            };
            let invented_share = self.invented_share * f64::from(is_training);
            let weight = |set: usize| self.set_weights.get(set).copied().unwrap_or(1.0);
            let per_weight = synthetic_share * (1.0 - invented_share) / (0..sets.len()).map(weight).sum::<f64>();
            for (index, set) in sets.iter().enumerate() {
                let (placement, pose) = (MarkerPlacer::new(set), pose.clone());
                let draw = move |data: &Self, random: &mut Random| {
                    let spots = placement.sample(random.uniform(0.4..1.5).into(), random);
                    data.synthetic(Some(index), &spots, &pose(random), random)
                };
                add(per_weight * weight(index), Box::new(draw));
            }
            let inventor = RandomMarkerSets::new();
            let draw = move |data: &Self, random: &mut Random| {
                data.synthetic(None, &inventor.sample(random), &pose(random), random)
            };
            add(synthetic_share * invented_share, Box::new(draw));
        }
        Ok(Dataset::mix(sources))
    }
}
