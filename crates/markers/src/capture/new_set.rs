//! Finds where on the body the markers of labelled trials lie.

use rayon::prelude::*;

use embercap_core::body::{MARKER_COUNTS, Marker, MarkerSet, REGION_COUNT, SampledSkin, strip_subject_prefix};
use embercap_core::scene::{POSE_JOINTS, Point, Pose};
use embercap_core::statistics::median;
use embercap_core::text::format_list;
use embercap_core::{Error, InFile, Result};
use embercap_io::trial::Trial;
use embercap_nn::Model;

use super::examination::check_height;
use crate::nets::marker_label::{MarkerLabel, MarkerLabelModel};
use crate::solve::{
    ActorCalibration, CalibratedActor, MarkerPoseSolver, MarkerPositions, sample_usable_frames, validate_cloud_size,
};

/// The play that markers are allowed, round by round, in metres.
const PLAYS: [f64; 5] = [0.06, 0.05, 0.04, 0.03, 0.03];
/// Metres from the skin to the centre of a usual marker.
const LIFT: f64 = 0.014;
/// Metres along each axis by which the body misses a marker that is not on it.
const ADRIFT: f64 = 0.04;

/// With a smaller share of the votes for the usual marker's place, the network has not recognised a body,
/// and below the second it is in doubt.
const LEAST_AGREEMENT: [f64; 2] = [0.45, 0.75];

pub struct SetMaker<'a> {
    pub name: String,
    /// Of one or more people. The first one's labels are the set's.
    pub trials: &'a [Trial],
    /// A set to take the names and the first places from.
    pub like: Option<MarkerSet>,
    pub without: &'a [String],
    pub network: &'a Model<MarkerLabel>,
}

pub struct NewSet {
    pub set: MarkerSet,
    /// The usual distance from the fitted body to the markers.
    pub fit_mm: f64,
    /// Of the first trial's actor, in metres.
    pub height: f64,
    /// From 0 to 1: how far the network's votes agree on the usual marker's region. `None` without votes.
    pub agreement: Option<f64>,
    pub warnings: Vec<String>,
}

/// The name of the same marker on the right, if this may be a left one's: `LANK`, `left_toe` or `Knee_L`.
fn right_twin(names: &[String], left: &str) -> Option<usize> {
    let left = left.to_lowercase();
    let twins = [
        left.strip_prefix('l').map(|rest| format!("r{rest}")),
        left.strip_suffix('l').map(|rest| format!("{rest}r")),
        left.contains("left").then(|| left.replace("left", "right")),
    ];
    twins.into_iter().flatten().find_map(|twin| names.iter().position(|name| name.eq_ignore_ascii_case(&twin)))
}

fn on_skin(place: Point) -> Point {
    let spot = SampledSkin::built_in().place_marker(place);
    place - spot.normal * (spot.height() - LIFT)
}

/// Whether no two points come 10 cm closer or go that much further apart than at first.
fn is_still(frames: &[MarkerPositions]) -> bool {
    let apart = |frame: &MarkerPositions, a: usize, b: usize| Some((frame[a]? - frame[b]?).norm());
    let has_moved = |frame: &MarkerPositions, a: usize, b: usize| {
        apart(frame, a, b).zip(apart(&frames[0], a, b)).is_some_and(|(now, then)| (now - then).abs() > 0.1)
    };
    !frames.iter().any(|frame| (0..frame.len()).any(|a| (0..a).any(|b| has_moved(frame, a, b))))
}

impl SetMaker<'_> {
    /// The labels that name a marker of their own and are often seen.
    fn names(&self, warnings: &mut Vec<String>) -> Vec<String> {
        let Trial { labels, markers: frames, .. } = &self.trials[0];
        let often = |holds: &dyn Fn(&MarkerPositions) -> bool| {
            3 * frames.iter().filter(|frame| holds(frame)).count() > frames.len()
        };
        let is_wanted = |column: &usize| {
            let name = strip_subject_prefix(&labels[*column]);
            let is_named = !name.is_empty() && !name.starts_with('*') && !name.starts_with("unlabelled_");
            is_named && !self.without.iter().any(|other| other.eq_ignore_ascii_case(name))
        };
        let is_own =
            |&column: &usize| often(&|frame| frame[column].is_some() && !frame[..column].contains(&frame[column]));
        let (kept, left): (Vec<usize>, Vec<usize>) = (0..labels.len()).filter(is_wanted).partition(is_own);
        let [kept, left] = [kept, left].map(|columns| {
            Vec::from_iter(columns.into_iter().map(|column| strip_subject_prefix(&labels[column]).to_owned()))
        });
        warnings.extend(
            (!left.is_empty()).then(|| format!("left out, as seldom seen or as copies: {}", format_list(&left))),
        );
        kept
    }

    /// Some frames of a trial, with the limbs' joints after the markers if it has them.
    fn key_frames(trial: &Trial, set: &MarkerSet, count: usize) -> Result<Vec<MarkerPositions>> {
        MarkerSet::best_match(std::slice::from_ref(set), &trial.labels).in_file(&trial.path)?;
        let columns = set.columns(&trial.labels).in_file(&trial.path)?;
        let markers = |frame: &MarkerPositions| Vec::from_iter(columns.iter().map(|column| frame[(*column)?]));
        let clouds: Vec<Vec<Point>> =
            trial.markers.iter().map(|frame| markers(frame).into_iter().flatten().collect()).collect();
        validate_cloud_size(&clouds).in_file(&trial.path)?;
        // Skeletons agree on the limbs, but each has a spine of its own.
        let of_limb = |(place, name): (&Option<Point>, &str)| {
            place.filter(|_| ["Arm", "Hand", "Leg", "Foot"].iter().any(|part| name.ends_with(part)))
        };
        let joints = |frame: usize| {
            trial.joints.get(frame).into_iter().flat_map(|joints| joints.iter().zip(POSE_JOINTS).map(of_limb))
        };
        Ok(sample_usable_frames(&clouds, count)
            .into_iter()
            .map(|frame| markers(&trial.markers[frame]).into_iter().chain(joints(frame)).collect())
            .collect())
    }

    /// Where the network sees each marker, with that place's share of the votes. Frames in which it agrees with the names on left and right count most.
    fn first_places(&self, names: &[String], frames: &[MarkerPositions]) -> (Vec<Point>, Vec<f64>) {
        let (regions, count) = (&SampledSkin::built_in().region_centres, names.len());
        let twins: Vec<[usize; 2]> =
            (0..count).filter_map(|left| Some([left, right_twin(names, &names[left])?])).collect();
        let clouds: Vec<Vec<Point>> =
            frames.iter().map(|frame| frame[..count].iter().flatten().copied().collect()).collect();
        let views: Vec<(&[Point], bool)> =
            clouds.iter().flat_map(|cloud| [(&cloud[..], false), (&cloud[..], true)]).collect();
        let mut votes = vec![[0.0; REGION_COUNT]; count];
        for (view, beliefs) in self.network.locate(&views).iter().enumerate() {
            let mut beliefs = beliefs.iter();
            let own: Vec<Option<&Vec<f32>>> =
                frames[view / 2][..count].iter().map(|place| place.and_then(|_| beliefs.next())).collect();
            let on_side = |marker: usize, side: usize| {
                own[marker].map_or(0.5, |own| own[..REGION_COUNT].iter().skip(side).step_by(2).sum())
            };
            let agreement = twins.iter().map(|&[left, right]| on_side(left, 0) + on_side(right, 1)).sum::<f32>()
                / (2 * twins.len()) as f32;
            let weight = if twins.is_empty() { 1.0 } else { agreement.powi(8) };
            for (votes, own) in votes.iter_mut().zip(own) {
                votes
                    .iter_mut()
                    .zip(own.into_iter().flatten())
                    .for_each(|(sum, belief)| *sum += f64::from(weight * belief));
            }
        }
        for [left, right] in twins {
            for region in (0..REGION_COUNT).step_by(2) {
                let both = votes[left][region] + votes[right][region + 1];
                votes[left][region..][..2].copy_from_slice(&[both, 0.0]);
                votes[right][region..][..2].copy_from_slice(&[0.0, both]);
            }
        }
        let place = |votes: &[f64; REGION_COUNT]| {
            let near = |centre: &Point| {
                let own = regions.iter().zip(votes).filter(|(other, _)| (*other - centre).norm() < 0.17);
                own.map(|(other, votes)| other.coords.push(1.0) * (votes + 1e-12)).sum::<nalgebra::Vector4<f64>>()
            };
            let best = regions.iter().map(near).max_by(|a, b| a.w.total_cmp(&b.w)).unwrap_or_default();
            (on_skin((best.xyz() / best.w).into()), best.w / (votes.iter().sum::<f64>() + 1e-9))
        };
        votes.iter().map(place).unzip()
    }

    /// One person, with each marker's place as they have it and the metres by which the body misses it.
    fn fit(set: &MarkerSet, frames: &[MarkerPositions]) -> (CalibratedActor, Vec<(Point, f64)>) {
        let tailor = ActorCalibration::new(set, frames.iter().any(|frame| frame.len() > set.markers.len()));
        let first = tailor.initial_actor(1.0);
        let (poses, frames): (Vec<Pose>, Vec<MarkerPositions>) = frames
            .par_iter()
            .filter_map(|frame| Some((MarkerPoseSolver::new(&first).find_pose(frame)?, frame.clone())))
            .unzip();
        let (wearer, poses) = (0..2).fold((first, poses), |(wearer, poses), _| tailor.fit(&wearer, poses, &frames));
        let (poser, mut misses) = (MarkerPoseSolver::new(&wearer), vec![Vec::new(); set.markers.len()]);
        for (pose, frame) in poses.iter().zip(&frames) {
            for ((place, measured), misses) in poser.predict_markers(pose).iter().zip(frame).zip(&mut misses) {
                misses.extend(measured.map(|measured| (measured - place).norm()));
            }
        }
        let markers = tailor
            .marker_placement(&wearer)
            .into_iter()
            .zip(misses)
            .map(|(place, misses)| (place, median(misses).unwrap_or(0.0)))
            .collect();
        (wearer, markers)
    }

    pub fn make(&self) -> Result<NewSet> {
        let (mut warnings, path) = (Vec::new(), &self.trials[0].path);
        let mut names = self.like.as_ref().map_or_else(|| self.names(&mut warnings), MarkerSet::labels);
        names.retain(|name| !self.without.iter().any(|other| other.eq_ignore_ascii_case(name)));
        if !MARKER_COUNTS.contains(&names.len()) {
            return Err(Error::at(
                path,
                format!("has {} labelled markers, but a set has {MARKER_COUNTS:?}", names.len()),
            )
            .with_help("use a labelled trial, and name with `--without` what is no marker"));
        }
        let with = |places: &[Point], play: &dyn Fn(usize) -> f64| {
            let marker = |(index, name): (usize, &String)| Marker {
                name: name.clone(),
                position: places[index].into(),
                tolerance: play(index),
            };
            MarkerSet::new(self.name.clone(), names.iter().enumerate().map(marker).collect()).in_file(path)
        };
        let blank = with(&vec![Point::origin(); names.len()], &|_| PLAYS[0])?;
        let key_frames =
            |count| self.trials.iter().map(|trial| Self::key_frames(trial, &blank, count)).collect::<Result<Vec<_>>>();
        let model = |name: &String| self.like.as_ref().and_then(|like| Some(&like.markers[like.find(name)?]));
        let (mut places, shares): (Vec<Point>, _) = match self.like {
            Some(_) => (names.iter().filter_map(model).map(|marker| marker.position.into()).collect(), Vec::new()),
            None => self.first_places(&names, &key_frames(100)?.concat()),
        };
        let agreement = median(shares);
        if agreement.is_some_and(|agreement| agreement < LEAST_AGREEMENT[0]) {
            return Err(Error::at(path, "it is unclear where on a body its markers lie").with_help(
                "use a trial of one person with markers on the trunk and all limbs, and with right labels",
            ));
        }
        warnings.extend(agreement.filter(|agreement| *agreement < LEAST_AGREEMENT[1]).map(|_| {
            "the places are in doubt; they are wrong unless the markers cover the trunk and all limbs".to_owned()
        }));
        let (frames, mut misses, mut wearers) = (key_frames(ActorCalibration::KEY_FRAMES)?, Vec::new(), Vec::new());
        warnings.extend(frames.iter().all(|frames| is_still(frames)).then(|| {
            "the limbs hardly move, so the places are rough; a trial with motion gives better ones".to_owned()
        }));
        for (round, play) in PLAYS.into_iter().enumerate().take(if self.like.is_some() { 1 } else { PLAYS.len() }) {
            if round > 0 {
                places = places.into_iter().map(on_skin).collect();
            }
            let set = with(&places, &|marker| model(&names[marker]).map_or(play, |own| own.tolerance))?;
            let fits: Vec<Vec<(Point, f64)>>;
            (wearers, fits) = frames.iter().map(|frames| Self::fit(&set, frames)).unzip();
            let mean = |marker: usize| {
                let sum =
                    fits.iter().map(|fit| fit[marker].0.coords.push(fit[marker].1)).sum::<nalgebra::Vector4<f64>>()
                        / fits.len() as f64;
                (Point::from(sum.xyz()), sum.w)
            };
            (places, misses) = (0..names.len()).map(mean).unzip();
        }
        check_height(&wearers[0]).in_file(path)?;
        let fit = median(misses.clone()).unwrap_or(0.0);
        if fit > 0.6 * ADRIFT {
            return Err(Error::at(path, format!("no body comes closer to its markers than {:.0} mm", 1000.0 * fit))
                .with_help("use a trial of one person who stands or walks, with right labels"));
        }
        let adrift: Vec<&String> =
            names.iter().zip(&misses).filter(|(_, miss)| **miss > ADRIFT).map(|own| own.0).collect();
        warnings.extend((!adrift.is_empty()).then(|| {
            format!(
                "these follow the body poorly; leave out with `--without` what is not on it: {}",
                format_list(&adrift)
            )
        }));
        // Markers that lie close are a cluster on a plate, or are put on with care.
        let play = |marker: usize| {
            let others =
                (0..places.len()).filter(|&other| other != marker).map(|other| (places[other] - places[marker]).norm());
            model(&names[marker])
                .map_or_else(|| (0.2 * others.fold(f64::MAX, f64::min)).clamp(0.006, 0.025), |own| own.tolerance)
        };
        Ok(NewSet {
            set: with(&places, &play)?,
            fit_mm: 1000.0 * fit,
            height: wearers[0].height(),
            agreement,
            warnings,
        })
    }
}
