//! Monocular capture of a real trial, against the take of all its cameras. See
//! `docs/monocular-accuracy.md`.

use std::path::Path;

use crate::common::number;
use crate::{check_error, dir_with};

const RIG: &str = "--rig balancing/Calib_qualisys.toml";

pub fn each_balancing_camera_alone_gives_the_limbs_of_all_four(data: &Path) {
    let dir = dir_with(data, "multiview/balancing");
    dir.run(&format!("capture multiview balancing {RIG} --out four"));

    let limb_error = |camera: &str, flags: &str| {
        let video = format!("balancing/videos/{camera}.mp4");
        let take = dir.run(&format!(
            "capture monocular {video} --pose balancing/pose {flags} --out one --force"
        ));
        assert_eq!(take["frames"], 100);
        assert!(
            number(&take, "/quality/silhouettes/colours/overlap") > 0.75,
            "{take}"
        );
        number(
            &dir.run("eval take one --truth four"),
            "/aligned_limb_error_mm/mean",
        )
    };
    let published = [
        ("cam01", 63.2, 62.7),
        ("cam02", 37.6, 37.4),
        ("cam03", 51.4, 51.5),
        ("cam04", 59.7, 59.4),
    ];
    for (camera, with_rig, with_guessed_lens) in published {
        check_error(
            &format!("{camera}: limbs with the rig, mm"),
            limb_error(camera, RIG),
            with_rig,
        );
        check_error(
            &format!("{camera}: limbs with a guessed lens, mm"),
            limb_error(camera, ""),
            with_guessed_lens,
        );
    }
}
