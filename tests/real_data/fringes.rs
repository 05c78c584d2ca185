//! Decoding of real structured light. See `docs/fringe-accuracy.md`.

use std::path::Path;

use crate::common::number;
use crate::{check, check_error, dir_with};

pub fn the_two_periods_of_the_real_object_agree_once_gamma_is_compensated(data: &Path) {
    let dir = dir_with(data, "fringes/object");
    let decode = "decode object --sequence 200/3,100,gray:100,white,black --projector 1920x1080";

    let columns = &dir.run(&format!("{decode} --out decoded"))["columns"];
    assert_eq!(columns["absolute"], true);
    check_error(
        "median disagreement, px",
        number(columns, "/disagreement_px/median"),
        0.59,
    );
    check_error(
        "its 95th percentile, px",
        number(columns, "/disagreement_px/p95"),
        4.2,
    );
    check(
        "valid pixels, %",
        100.0 * number(columns, "/valid_share"),
        64.0..,
    );
    check_error(
        "pixels in a wrong period, %",
        100.0 * number(columns, "/wrong_period_share"),
        2.7,
    );

    let uncompensated = &dir.run(&format!("{decode} --out uncompensated --no-gamma"))["columns"];
    check(
        "the median without gamma, px",
        number(uncompensated, "/disagreement_px/median"),
        3.43..3.65,
    );
}

pub fn the_real_face_is_unwrapped_without_a_jump(data: &Path) {
    const WIDTH: usize = 480;
    let dir = dir_with(data, "fringes/three-step");
    dir.run("decode three-step --out decoded");
    let periods = dir.read_npy("decoded/columns.npy");

    // The steps from each row to the next, from the cheek to the chest.
    let mut steps = Vec::new();
    for y in 330..560 {
        for x in 170..300 {
            steps.push((periods[WIDTH * (y + 1) + x] - periods[WIDTH * y + x]).abs());
        }
    }
    let smooth_count = steps.iter().filter(|&&step| step < 0.25).count();
    let jump_count = steps.iter().filter(|&&step| step >= 0.75).count();
    assert!(smooth_count > steps.len() * 8 / 10, "{smooth_count}");
    assert!(jump_count < steps.len() / 1000, "{jump_count}");
}
