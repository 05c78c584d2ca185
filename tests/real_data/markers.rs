//! Marker capture on real trials, with their labels removed and their points shuffled in every frame.

use std::path::Path;

use embercap::{Device, MarkerFrame, MarkerSet, MarkerTracker, Point};

use crate::common::Desk;
use crate::common::mean;
use crate::common::table::Table;

const RATE: f64 = 120.0;
const PLAIN_TRIALS: [&str; 2] = ["cmu/01_01", "hdm05/HDM_mm_01-02_03_120"];

fn set() -> MarkerSet {
    MarkerSet::open("cmu41").unwrap()
}

fn tracker() -> MarkerTracker {
    MarkerTracker::new(set(), None, Device::Cpu).unwrap()
}

fn read(data: &Path, name: &str) -> Table {
    let (desk, path) = (Desk::new(), data.join("markers").join(name));
    let copy = format!("trial.{}", path.extension().unwrap().display());
    desk.copy_in(&path, &copy);
    Table::read(&desk, &copy)
}

fn track(clouds: &[Vec<Point>]) -> Vec<MarkerFrame> {
    tracker().track(clouds, Some(RATE)).unwrap()
}

/// Points that are no marker of the set stay in the clouds.
fn check_labels(trial: &str, points: &Table, ghosts: usize, least: f64) {
    let share = points
        .select(&set().labels())
        .fraction_labelled_in(track(&points.to_clouds(ghosts)).iter().map(|frame| &frame.measured));
    println!("{trial}, up to {ghosts} ghosts: {:.2}% of the labels are right", 100.0 * share);
    assert!(share >= least);
}

pub fn markers_are_labelled(data: &Path) {
    for (trial, least) in PLAIN_TRIALS.map(|trial| (trial, 0.99)).into_iter().chain([("cmu/85_02", 0.95)]) {
        check_labels(trial, &read(data, &format!("{trial}.c3d")), 0, least);
    }
}

pub fn markers_are_labelled_despite_dropouts_ghosts_and_noise(data: &Path) {
    for trial in PLAIN_TRIALS {
        check_labels(
            trial,
            &read(data, &format!("{trial}.c3d")).select(&set().labels()).with_dropouts_and_noise(),
            6,
            0.97,
        );
    }
}

pub fn markers_are_filled_through_gaps_of_half_a_second(data: &Path) {
    for trial in PLAIN_TRIALS.into_iter().chain(["cmu/85_02"]) {
        let truth = read(data, &format!("{trial}.c3d")).select(&set().labels());
        let gappy = truth.with_gaps(RATE as usize / 2);
        let filled = Table::from_take(set().labels(), &track(&gappy.to_clouds(0)), |frame| &frame.filled);
        let error = mean(&filled.distances_where(&truth, |frame, marker| gappy.frames[frame][marker].is_none()));
        println!("{trial}: gaps are filled to {error:.1} mm");
        assert!(error <= 25.0);
    }
}

pub fn markers_give_the_limb_joints_of_the_laboratorys_own_fit(data: &Path) {
    let limbs = ["Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot"]
        .map(|part| ["Left", "Right"].map(|side| format!("{side}{part}")))
        .concat();
    for trial in ["cmu/02_01", "cmu/02_05", "cmu/16_57"] {
        let take = track(&read(data, &format!("{trial}.c3d")).select(&set().labels()).to_clouds(0));
        let joints = Table::from_take(tracker().joint_names(), &take, |frame| &frame.joints).select(&limbs);
        let error =
            mean(&joints.distances_where(&read(data, &format!("{trial}-joints.trc")).select(&limbs), |_, _| true));
        println!("{trial}: the limbs' joints are off by {error:.1} mm");
        assert!(error <= 35.0);
    }
}

pub fn markers_of_another_set_are_refused_and_give_a_set_of_their_own(data: &Path) {
    let desk = Desk::new();
    desk.copy_in(&data.join("markers/athletes"), ".");
    for set in ["cmu41", "vicon53"] {
        desk.assert_fails(
            &format!("capture markers PronetoRun01.c3d --marker-set {set} --out take"),
            &["do not fit the marker set"],
        );
    }
    desk.run("marker-set KneeltoProne01.c3d --out athletes.toml");
    let take = desk.run("capture markers PronetoRun01.c3d --marker-set athletes.toml --keep-labels --out take");
    assert!(crate::common::number(&take, "/quality/body/fit_mm/mean") < 15.0, "{take}");
}
