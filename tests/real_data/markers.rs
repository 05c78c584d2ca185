//! Marker capture on real trials, with their labels removed and their points shuffled in every
//! frame.
//!
//! See `docs/marker-accuracy.md` and the model cards.

use std::path::Path;

use embercap::{Device, MarkerFrame, MarkerSet, MarkerTracker, Point};

use crate::common::table::Table;
use crate::common::{TestDir, file_name, mean, number};
use crate::{check, check_error, dir_with};

const RATE: f64 = 120.0;
const CMU: &str = "cmu/01_01.c3d";
const HDM05: &str = "hdm05/HDM_mm_01-02_03_120.c3d";
const BREAK_DANCE: &str = "cmu/85_02.c3d";

fn marker_set() -> MarkerSet {
    MarkerSet::open("cmu41").unwrap()
}

fn tracker() -> MarkerTracker {
    MarkerTracker::new(marker_set(), None, Device::Cpu).unwrap()
}

fn track(clouds: &[Vec<Point>]) -> Vec<MarkerFrame> {
    tracker().track(clouds, Some(RATE)).unwrap()
}

fn read_points(data: &Path, trial: &str) -> Table {
    let dir = dir_with(data, &format!("markers/{trial}"));
    Table::read(&dir, file_name(trial.as_ref()))
}

/// Reads only the points that are markers of the set.
fn read_markers(data: &Path, trial: &str) -> Table {
    read_points(data, trial).select(&marker_set().labels())
}

/// Checks the percentage of right labels. Any `points` that are no markers of the set stay in the
/// clouds.
fn check_labels(trial: &str, points: &Table, max_ghosts: usize, published_percent: f64) {
    let take = track(&points.to_clouds(max_ghosts));
    let fraction = points
        .select(&marker_set().labels())
        .fraction_labelled_in(take.iter().map(|frame| &frame.measured));
    let name = format!("{trial}, up to {max_ghosts} ghosts: right labels, %");
    check(&name, 100.0 * fraction, published_percent - 0.03..);
}

pub fn markers_are_labelled(data: &Path) {
    for (trial, published) in [(CMU, 99.93), (HDM05, 100.0), (BREAK_DANCE, 99.95)] {
        check_labels(trial, &read_points(data, trial), 0, published);
    }
}

pub fn markers_are_labelled_despite_dropouts_ghosts_and_noise(data: &Path) {
    for (trial, published) in [(CMU, 99.91), (HDM05, 99.98)] {
        check_labels(
            trial,
            &read_markers(data, trial).with_dropouts_and_noise(),
            6,
            published,
        );
    }
}

pub fn markers_are_filled_through_gaps_of_half_a_second(data: &Path) {
    for (trial, published) in [(CMU, 4.9), (HDM05, 5.4), (BREAK_DANCE, 10.9)] {
        let truth = read_markers(data, trial);
        let with_gaps = truth.with_gaps(RATE as usize / 2);
        let take = track(&with_gaps.to_clouds(0));

        let filled = Table::from_take(marker_set().labels(), &take, |frame| &frame.filled);
        let errors =
            filled.distances_where(&truth, |frame, marker| with_gaps.is_gap(frame, marker));
        check_error(
            &format!("{trial}: error in the gaps, mm"),
            mean(&errors),
            published,
        );
    }
}

pub fn markers_give_the_limb_joints_of_the_laboratorys_fit(data: &Path) {
    let limbs = ["Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot"]
        .map(|joint| [format!("Left{joint}"), format!("Right{joint}")])
        .concat();
    for (trial, published) in [
        ("cmu/02_01", 22.5),
        ("cmu/02_05", 30.2),
        ("cmu/16_57", 33.2),
    ] {
        let take = track(&read_markers(data, &format!("{trial}.c3d")).to_clouds(0));
        let ours =
            Table::from_take(tracker().joint_names(), &take, |frame| &frame.joints).select(&limbs);
        let theirs = read_points(data, &format!("{trial}-joints.trc")).select(&limbs);
        check_error(
            &format!("{trial}: limb joints, mm"),
            mean(&ours.distances(&theirs)),
            published,
        );
    }
}

pub fn markers_of_another_set_are_refused_until_a_set_is_made_for_them(data: &Path) {
    let dir = TestDir::new();
    dir.copy_in(&data.join("markers/athletes"), ".");
    for set in ["cmu41", "vicon53"] {
        let capture = format!("capture markers PronetoRun01.c3d --marker-set {set} --out take");
        dir.assert_fails(&capture, &["do not fit the marker set"]);
    }

    dir.run("marker-set KneeltoProne01.c3d --out athletes.toml");
    let take = dir.run(
        "capture markers PronetoRun01.c3d --marker-set athletes.toml --keep-labels --out take",
    );
    check(
        "fit to the athlete's markers, mm",
        number(&take, "/quality/body/fit_mm/mean"),
        ..3.5,
    );
}

pub fn the_networks_for_markers_score_as_their_cards_say(data: &Path) {
    let evaluate = |network: &str, trial: &str| {
        let dir = dir_with(data, &format!("markers/{trial}"));
        dir.run(&format!(
            "eval {network} --data {}",
            file_name(trial.as_ref())
        ))
    };
    for (trial, published) in [(CMU, 99.6), (HDM05, 95.4), (BREAK_DANCE, 99.8)] {
        let percent = 100.0 * number(&evaluate("marker-label", trial), "/accuracy");
        check(
            &format!("{trial}: right labels of marker-label, %"),
            percent,
            published - 0.1..,
        );
    }
    for (trial, published) in [(CMU, 30.0), (BREAK_DANCE, 55.0)] {
        let error = number(&evaluate("marker-pose", trial), "/mpmpe_mm");
        check_error(
            &format!("{trial}: MPMPE of marker-pose, mm"),
            error,
            published,
        );
    }
}
