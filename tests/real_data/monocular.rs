//! Monocular capture of a real trial, against the take of all its cameras.

use std::path::Path;

use crate::common::number;
use crate::desk_with;

pub fn each_balancing_camera_alone_gives_the_limbs_of_all_four(data: &Path) {
    let desk = desk_with(data, "multiview/balancing");
    desk.write("quick.toml", "flow_rounds = 0");
    let rig = "--rig balancing/Calib_qualisys.toml";
    std::fs::rename(desk.path("balancing/videos"), desk.path("videos")).unwrap();
    desk.run(&format!("capture multiview balancing {rig} --rate 60 --config quick.toml --out four"));
    let errors = ["cam01", "cam02", "cam03", "cam04"].map(|camera| {
        let take =
            desk.run(&format!("capture monocular videos/{camera}.mp4 --pose balancing/pose {rig} --out one --force"));
        assert!(take["frames"] == 100 && number(&take, "/quality/silhouettes/colours/overlap") > 0.75, "{take}");
        number(&desk.run("eval take one --truth four"), "/aligned_limb_error_mm/mean")
    });
    println!("limbs: {errors:.1?} mm");
    assert!(errors.iter().sum::<f64>() / 4.0 < 60.0);
}
