//! Markerless capture of a real trial, against Pose2Sim's result.

use std::path::Path;

use embercap::Point;

use crate::common::table::Table;
use crate::common::{max, mean};
use crate::desk_with;

pub fn the_balancing_actor_is_captured_with_the_feet_of_the_files_and_of_the_network(data: &Path) {
    let desk = desk_with(data, "multiview/balancing");
    let peer =
        Table::read(&desk, "balancing/pose2sim-result.trc").map_points(|point| Point::new(point.z, point.x, point.y));
    let is_of_foot = |point: usize| ["Toe", "Heel"].iter().any(|part| peer.labels[point].ends_with(part));
    desk.write("quick.toml", "flow_rounds = 0");
    let [files, net] = ["files", "net --config quick.toml"].map(|feet| {
        let take = desk.run(&format!(
            "capture multiview balancing --rig balancing/Calib_qualisys.toml --out take --force --feet {feet}"
        ));
        assert!(take["frames"] == 100 && take["rate"] == 60.0 && take["settings"]["keypoints"] == "body25b");
        Table::read(&desk, "take/points.c3d").select(&peer.labels)
    });
    let by_frame =
        Vec::from_iter((0..100).map(|wanted| mean(&files.distances_where(&peer, |frame, _| frame == wanted))));
    let feet = net.distances_where(&peer, |_, point| is_of_foot(point));
    println!("points: {:.1} mm; the network's feet: {:.1} mm", mean(&by_frame), mean(&feet));
    assert!(mean(&by_frame) < 35.0 && max(&by_frame) < 80.0 && mean(&feet) < 50.0 && feet.len() > 500);
}
