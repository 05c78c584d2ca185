//! The marker networks on labelled trials, and on synthetic clouds from depth sensors.

use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::{Map, Value, json};

use embercap_core::body::{BodyTemplate, MarkerSet};
use embercap_core::random::Random;
use embercap_core::scene::cloud::AnnotatedCloud;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_core::statistics::fraction_of;
use embercap_core::{Result, files};
use embercap_io::trial::TrainingFiles;
use embercap_nn::Model;
use embercap_pipeline::eval::Confusion;
use embercap_pipeline::eval::pose::PoseErrors;
use embercap_solve::rigid::fit_rigid_transform;
use embercap_synth::poses::{PoseSampler, read_poses};

use crate::nets::data::{CloudData, Labelled};
use crate::nets::marker_label::{MarkerLabel, MarkerLabelModel};
use crate::nets::marker_pose::{MarkerPose, MarkerPoseModel};
use crate::synth::placement::MarkerPlacer;

/// The clouds of one trial or motion.
pub struct Action {
    name: String,
    pub clouds: Vec<AnnotatedCloud>,
}

/// Every frame of each trial; and `samples` clouds in all from the motions, or without any data from the built-in exercises.
pub fn actions(
    TrainingFiles { motions, trials }: TrainingFiles,
    set: &MarkerSet,
    data: &CloudData,
    samples: usize,
    seed: u64,
) -> Result<Vec<Action>> {
    let mut sources: Vec<(String, &[PathBuf])> = motions.chunks(1).map(|one| (files::stem(&one[0]), one)).collect();
    sources.extend((motions.is_empty() && trials.is_empty()).then(|| ("exercises".to_owned(), &[][..])));
    let (placement, mut actions) = (MarkerPlacer::new(set), Vec::new());
    for (index, (name, motion)) in sources.iter().enumerate() {
        let repertoire = PoseSampler::new(read_poses(motion)?);
        let cloud = |sample: usize| {
            let random = &mut Random::new("test cloud", &[seed, index as u64, sample as u64]);
            data.synthetic(Some(0), &placement.sample(1.0, random), &repertoire.sample_recorded(random), random).cloud
        };
        actions.push(Action {
            name: name.clone(),
            clouds: (0..samples.div_ceil(sources.len())).into_par_iter().map(cloud).collect(),
        });
    }
    for trial in trials {
        let labelled = Labelled::new(trial, std::slice::from_ref(set))?;
        let clouds = (0..labelled.trial.markers.len()).map(|frame| labelled.example(frame).cloud);
        actions.push(Action {
            name: files::stem(&labelled.trial.path),
            clouds: clouds.filter(|cloud| !cloud.points.is_empty()).collect(),
        });
    }
    // Folders of different subjects use the same names.
    for index in 1..actions.len() {
        if actions[..index].iter().any(|earlier| earlier.name == actions[index].name) {
            actions[index].name += &format!(" ({})", index + 1);
        }
    }
    Ok(actions)
}

/// For each of the [`POSE_JOINTS`], the keypoints that give its orientation: itself, the joints that follow
/// it, and the markers on the bones between. Markers come first.
fn segments(set: &MarkerSet) -> Vec<Vec<usize>> {
    let (skeleton, count) = (&BodyTemplate::built_in().mean.skeleton, set.markers.len());
    let owner = |bone: usize| {
        skeleton
            .path_to_root(bone)
            .find_map(|above| POSE_JOINTS.iter().position(|name| *name == skeleton.joints[above].name))
    };
    let mut segments: Vec<Vec<usize>> = (0..POSE_JOINTS.len()).map(|joint| vec![count + joint]).collect();
    let parents = POSE_JOINTS.iter().map(|name| skeleton.joints[skeleton.find(name)?].parent);
    for (keypoint, bone) in set.placements().iter().map(|spot| Some(spot.bone())).chain(parents).enumerate() {
        bone.and_then(owner).into_iter().for_each(|joint| segments[joint].push(keypoint));
    }
    segments
}

pub fn evaluate_pose(
    network: &Model<MarkerPose>,
    set: &MarkerSet,
    outputs: &[usize],
    actions: &[Action],
    stepped: &dyn Fn(usize),
) -> Value {
    let segments = segments(set);
    let score = |action: &Action| {
        let mut errors = PoseErrors::default();
        for truths in action.clouds.chunks(256) {
            let clouds: Vec<Vec<Point>> = truths.iter().map(AnnotatedCloud::positions).collect();
            for (own, truth) in
                network.estimate(&Vec::from_iter(clouds.iter().map(Vec::as_slice)), outputs).iter().zip(truths)
            {
                let pair = |keypoint: usize| match keypoint.checked_sub(outputs.len()) {
                    Some(joint) => Some((own.joints[joint], (*truth.joints.get(joint)?)?)),
                    None => Some((*own.markers.get(keypoint)?, truth.markers[keypoint]?)),
                };
                (0..outputs.len())
                    .filter_map(pair)
                    .for_each(|(own, truth)| errors.markers.add(1000.0 * (own - truth).norm()));
                for (joint, segment) in segments.iter().enumerate() {
                    let Some((place, true_place)) = pair(outputs.len() + joint) else { continue };
                    errors.add_joint(joint, 1000.0 * (place - true_place).norm());
                    let turn =
                        fit_rigid_transform(&Vec::from_iter(segment.iter().copied().filter_map(pair)), f64::INFINITY);
                    turn.filter(|_| !own.markers.is_empty())
                        .into_iter()
                        .for_each(|turn| errors.angles[joint].add(turn.rotation.angle().to_degrees()));
                }
            }
            stepped(truths.len());
        }
        (action.name.clone(), errors)
    };
    PoseErrors::report(&Vec::from_iter(actions.iter().map(score)))
}

/// Each point gets its likeliest class, frame by frame.
pub fn evaluate_labels(
    network: &Model<MarkerLabel>,
    set: &MarkerSet,
    outputs: &[usize],
    actions: &[Action],
    stepped: &dyn Fn(usize),
) -> (Value, Confusion) {
    let (ghost, mut by_action) = (outputs.len(), Map::new());
    let mut confusion = Confusion::new(set.labels().into_iter().chain(["ghost".to_owned()]));
    for action in actions {
        let (mut right, mut points) = (0, 0);
        for truths in action.clouds.chunks(256) {
            let clouds: Vec<Vec<Point>> = truths.iter().map(AnnotatedCloud::positions).collect();
            let beliefs = network.label(&Vec::from_iter(clouds.iter().map(|cloud| (&cloud[..], false))), outputs);
            for (beliefs, (_, truth)) in beliefs.iter().flatten().zip(truths.iter().flat_map(|truth| &truth.points)) {
                let (truth, own) = (
                    truth.unwrap_or(ghost),
                    (0..=ghost).max_by(|&a, &b| beliefs[a].total_cmp(&beliefs[b])).unwrap_or(ghost),
                );
                confusion.add(truth, own);
                (right, points) = (right + usize::from(own == truth), points + 1);
            }
            stepped(truths.len());
        }
        by_action.insert(action.name.clone(), json!({ "accuracy": fraction_of(right, points) }));
    }
    let figures =
        json!({ "accuracy": confusion.accuracy(), "ghost_recall": confusion.recall(ghost), "by_action": by_action });
    (figures, confusion)
}
