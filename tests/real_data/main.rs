//! Checks the metrics that the manual publishes for the public data in `EMBERCAP_DATA` (see
//! `datasets/README.md`).
//!
//! Each limit is the published figure with a small margin, for other processors' rounding.
//! `--nocapture` prints the metrics. Without the variable these tests are reported as ignored.

mod calibration;
#[path = "../common/mod.rs"]
mod common;
mod formats;
mod fringes;
mod markers;
mod monocular;
mod multiview;
mod suit;

use std::fmt::Debug;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};

use common::{TestDir, file_name};
use libtest_mimic::{Arguments, Trial};

/// A test, which gets the folder of the data.
struct DataTest {
    name: &'static str,
    run: fn(&Path),
}

macro_rules! data_tests {
    ($($module:ident::$test:ident,)*) => { [$(DataTest { name: stringify!($test), run: $module::$test }),*] };
}

fn main() {
    let tests = data_tests![
        suit::recog_reads_the_real_crops,
        suit::rejector_accepts_the_real_crops_and_rejects_them_rotated_or_mirrored,
        suit::the_standing_photograph_is_read_without_contradicting_the_layout,
        suit::the_close_up_is_read,
        suit::photographs_of_a_chessboard_have_no_ids,
        suit::the_authors_mesh_projects_onto_their_detections,
        suit::hidden_patches_of_six_real_poses_are_filled_and_outliers_bend_nothing,
        formats::real_motions_pose_the_body,
        formats::every_sample_of_points_opens_and_survives_conversion,
        calibration::the_stereo_pair_has_opencvs_focal_length_and_a_smaller_error,
        calibration::the_charuco_cameras_stand_as_far_apart_as_caliscopes,
        calibration::synchronising_the_charuco_cameras_lowers_their_errors,
        calibration::the_qualisys_file_projects_as_its_toml_does,
        calibration::a_balancing_camera_that_is_shifted_by_five_frames_is_found,
        markers::markers_are_labelled,
        markers::markers_are_labelled_despite_dropouts_ghosts_and_noise,
        markers::markers_are_filled_through_gaps_of_half_a_second,
        markers::markers_give_the_limb_joints_of_the_laboratorys_fit,
        markers::markers_of_another_set_are_refused_until_a_set_is_made_for_them,
        markers::the_networks_for_markers_score_as_their_cards_say,
        multiview::the_balancing_actor_is_captured_with_the_feet_of_the_files_and_of_the_network,
        multiview::three_balancing_cameras_predict_the_detections_of_the_fourth,
        monocular::each_balancing_camera_alone_gives_the_limbs_of_all_four,
        fringes::the_two_periods_of_the_real_object_agree_once_gamma_is_compensated,
        fringes::the_real_face_is_unwrapped_without_a_jump,
    ];

    let data = std::env::var_os("EMBERCAP_DATA").map(PathBuf::from);
    let trials = tests.map(|test| {
        let folder = data.clone().unwrap_or_default();
        let run = move || {
            (test.run)(&folder);
            Ok(())
        };
        Trial::test(test.name, run).with_ignored_flag(data.is_none())
    });
    libtest_mimic::run(&Arguments::from_args(), trials.into()).exit();
}

/// Returns a folder with a copy of one file or folder of the `data`, under its last name.
fn dir_with(data: &Path, name: &str) -> TestDir {
    let source = data.join(name);
    let dir = TestDir::new();
    dir.copy_in(&source, file_name(&source));
    dir
}

/// Prints a figure, and checks that it lies within its `limits`.
#[track_caller]
fn check(name: &str, figure: f64, limits: impl RangeBounds<f64> + Debug) {
    println!("{name}: {figure:.3}");
    assert!(
        limits.contains(&figure),
        "{name}: {figure} is not within {limits:?}"
    );
}

/// Prints an error, and checks that it exceeds the `published` one by no more than 3%.
#[track_caller]
fn check_error(name: &str, error: f64, published: f64) {
    check(name, error, ..=1.03 * published);
}
