//! Files of motions and of points that other programs wrote.

use std::path::Path;

use crate::common::table::Table;
use crate::common::{TestDir, entries, file_name, list, max, number};
use crate::dir_with;

/// In each of these folders, all files hold the same data in different encodings.
const EQUIVALENT_SAMPLES: [&str; 3] = ["sample_01", "sample_02", "sample_08"];

pub fn real_motions_pose_the_body(data: &Path) {
    let dir = dir_with(data, "motion/cmu/02.asf");
    let motions = [
        "motion/cmu/02_01.amc",
        "motion/accad/Female1_A03_Swing.bvh",
        "formats/bvh/walk-cycle.bvh",
        "formats/bvh/test_mocapbank.bvh",
    ];
    for path in motions.map(|motion| data.join(motion)) {
        let name = file_name(&path);
        dir.copy_in(&path, name);
        dir.run(&format!(
            "synth suit --motion {name} --out scene --frames 1 --cameras 1 --size 400x400 --force"
        ));

        let annotation = dir.read_json("scene/truth/annotations/cam_01/000000.json");
        let rows: Vec<f64> = list(&annotation, "verts")
            .iter()
            .map(|corner| number(corner, "/1"))
            .collect();
        let top = rows.iter().copied().fold(400.0, f64::min);
        let bottom = rows.iter().copied().fold(0.0, f64::max);
        let height = bottom - top;
        assert!((100.0..380.0).contains(&height), "{name}: {height} px");
    }
}

pub fn every_sample_of_points_opens_and_survives_conversion(data: &Path) {
    let dir = TestDir::new();
    let mut folders = entries(&data.join("formats/c3d"));
    folders.push(data.join("formats/trc"));

    let mut file_count = 0;
    for folder in folders {
        let tables: Vec<Table> = entries(&folder)
            .iter()
            .map(|path| check_round_trip(&dir, path))
            .collect();
        if EQUIVALENT_SAMPLES.contains(&file_name(&folder)) {
            for table in &tables {
                // Integer files are rounded to their scale.
                assert!(
                    max(&tables[0].distances(table)) < 0.5,
                    "{}",
                    folder.display()
                );
            }
        }
        file_count += tables.len();
    }
    assert!(file_count >= 31);
}

/// Checks that a file's points survive conversion to TRC and then to C3D, and returns them.
fn check_round_trip(dir: &TestDir, path: &Path) -> Table {
    let name = file_name(path);
    dir.copy_in(path, name);
    let points = Table::read(dir, name);

    dir.run(&format!("convert {name} there.trc --force"));
    dir.run("convert there.trc back.c3d --force");
    let distances = points.distances(&Table::read(dir, "back.c3d"));
    assert_eq!(distances.len(), points.point_count(), "{name}");
    assert!(
        distances.iter().all(|&millimetres| millimetres < 0.01),
        "{name}"
    );
    points
}
