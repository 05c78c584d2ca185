//! Labels clouds: `marker-label` votes, the votes are pooled along tracklets, and the fitted body
//! corrects the labels.

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::{Result, Silent, Stage};

use super::clusters::Clusters;
use super::set_matching::{SetMatch, match_set, to_usual_size};
use super::validation::wrong_set_error;
use super::{BodyFit, MarkerSolution};
use crate::Stages;
use crate::nets::{CloudView, MarkerLabel, ModelForSet};
use crate::solve::{LabelVotes, Tracklets, sample_usable_frames, validate_cloud_size};

/// Frames a second that the network is asked about. Tracklets carry its answers to the others.
const QUERY_RATE: f64 = 15.0;
/// Up to this many frames are all seen from both sides. Of more, at least half this many are seen.
const FEW_FRAMES: usize = 64;
/// The number of queries whose answers are in memory at once.
const CHUNK_QUERIES: usize = 512;
/// The number of frames that tell whether a set fits.
const SAMPLE_FRAMES: usize = 24;

/// A frame to show the network, and the side to show it from.
struct Query {
    frame: usize,
    is_flipped: bool,
}

/// Labels one actor's clouds, and fits the body to them. Fails if they are of another marker set.
pub fn label_and_fit(
    network: &ModelForSet<MarkerLabel>,
    clouds: &[Vec<Point>],
    fit: &BodyFit,
) -> Result<MarkerSolution> {
    validate_cloud_size(clouds)?;
    let SetMatch {
        actor_size,
        better_set,
    } = match_set(network, fit.set, clouds);
    let Some(better_set) = better_set else {
        return vote_and_fit(network, clouds, actor_size, fit);
    };

    // A few frames tell what else is wrong.
    let similarity_note = format!("they are more like {}", better_set.name);
    match vote_and_fit(
        network,
        &sample_clouds(clouds),
        actor_size,
        &BodyFit { rate: None, ..*fit },
    ) {
        Ok(_) => Err(wrong_set_error(fit.set, &similarity_note)),
        Err(error) => Err(error.with_note(similarity_note)),
    }
}

/// Fails if [`label_and_fit`] does on a few of the clouds.
pub fn validate_set_on_sample(
    network: &ModelForSet<MarkerLabel>,
    set: &MarkerSet,
    clouds: &[Vec<Point>],
) -> Result<()> {
    let fit = BodyFit {
        set,
        actor: None,
        rate: None,
        stages: Stages::default(),
        observer: &Silent,
    };
    label_and_fit(network, &sample_clouds(clouds), &fit)?;
    Ok(())
}

fn sample_clouds(clouds: &[Vec<Point>]) -> Vec<Vec<Point>> {
    sample_usable_frames(clouds, SAMPLE_FRAMES)
        .into_iter()
        .map(|frame| clouds[frame].clone())
        .collect()
}

fn vote_and_fit(
    network: &ModelForSet<MarkerLabel>,
    clouds: &[Vec<Point>],
    actor_size: f64,
    fit: &BodyFit,
) -> Result<MarkerSolution> {
    let linking_rate = fit.rate.filter(|_| fit.stages.tracklets);
    let usable_frames = sample_usable_frames(clouds, clouds.len());
    let queries = choose_queries(&usable_frames, linking_rate);
    let stage = Stage::start(fit.observer, "labelling", Some(queries.len()));

    let clusters = Clusters::find(clouds);
    let tracklets = Tracklets::link(&clusters.centres, linking_rate);
    let mut votes = LabelVotes::new(&tracklets, network.outputs.len());
    // The votes of a take weigh one for each frame.
    let weight = usable_frames.len() as f32 / queries.len() as f32;

    let view = |query: &Query| {
        CloudView::new(
            to_usual_size(&clouds[query.frame], actor_size),
            query.is_flipped,
        )
    };
    for chunk in queries.chunks(CHUNK_QUERIES) {
        let views: Vec<CloudView> = chunk.iter().map(view).collect();
        for (probabilities, query) in network.label(&views).iter().zip(chunk) {
            for (cluster, members) in clusters.members[query.frame].iter().enumerate() {
                for (class, probability) in probabilities[members[0]].iter().enumerate() {
                    votes.add_vote(query.frame, cluster, class, weight * probability);
                }
            }
        }
        stage.advance_by(chunk.len())?;
    }
    drop(stage);

    fit.fit_to_votes(&clusters, votes, actor_size)
}

/// Chooses some frames from alternating sides if tracklets link them at a rate, and else all from
/// both sides.
fn choose_queries(frames: &[usize], linking_rate: Option<f64>) -> Vec<Query> {
    match linking_rate {
        Some(rate) if frames.len() > FEW_FRAMES => {
            let step =
                ((rate / QUERY_RATE).round() as usize).clamp(1, 2 * frames.len() / FEW_FRAMES);
            let chosen = frames.iter().step_by(step).enumerate();
            chosen
                .map(|(index, &frame)| Query {
                    frame,
                    is_flipped: index % 2 == 1,
                })
                .collect()
        }
        _ => frames
            .iter()
            .flat_map(|&frame| [false, true].map(|is_flipped| Query { frame, is_flipped }))
            .collect(),
    }
}
