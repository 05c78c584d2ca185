//! `convert` and `inspect`.

use embercap::Point;

use crate::common::table::Table;
use crate::common::{TestDir, fixture, max, number};

/// Points with gaps, a late start, a label that looks like a formula and one that is not ASCII.
const POINTS_CSV: &str = "\
    frame,time,=A_x_mm,=A_y_mm,=A_z_mm,Knöchel_x_mm,Knöchel_y_mm,Knöchel_z_mm\n\
    6,0.10000000,1.5000,2.0000,3.0000,,,\n\
    7,0.11666667,,,,,,\n\
    8,0.13333333,0.0000,0.0000,0.0000,-4.2500,5.0000,6.0000\n";

/// Returns a folder with the points `a.csv` and a `take` of two frames.
fn dir_with_csv_and_take() -> TestDir {
    let dir = TestDir::new();
    dir.write("a.csv", POINTS_CSV);
    dir.copy_in(&fixture("format-1/body-take"), "take");
    dir
}

#[test]
fn labels_gaps_rate_and_start_survive_every_format() {
    let dir = dir_with_csv_and_take();
    dir.run("convert a.csv b.c3d");
    dir.run("convert b.c3d c.TRC --out-up y");
    dir.run("convert c.TRC d.csv --up y --out-up z");
    // The writer escapes a label that a spreadsheet would run as a formula.
    assert_eq!(
        dir.read_text("d.csv").replace("-0.0000", "0.0000"),
        POINTS_CSV.replace("=A", "'=A")
    );
    assert_eq!(
        Table::read(&dir, "c.TRC").frames[0][0],
        Some(Point::new(1.5, 3.0, -2.0) / 1000.0)
    );

    let summary = dir.run("inspect b.c3d");
    assert_eq!(summary["rate"], 60.0);
    assert_eq!(summary["coverage"], 0.5);
    assert_eq!(summary["empty_frames"], 1);
    assert_eq!(summary["labels"][0], "=A");
}

#[test]
fn a_take_exports_bvh_glb_trc_obj_and_ply() {
    let dir = dir_with_csv_and_take();
    for name in ["a.bvh", "a.glb", "a.trc", "mesh/a.obj", "mesh/a.ply"] {
        assert_eq!(dir.run(&format!("convert take {name}"))["frames"], 2);
    }

    let actor = dir.run("inspect take/actor.safetensors");
    let glb = dir.run("inspect a.glb");
    assert!((1.4..2.1).contains(&number(&actor, "/height_m")));
    assert_eq!(glb["vertices"], actor["vertices"]);
    assert_eq!(glb["frames"], 2);
    assert_eq!(dir.run("inspect a.bvh")["frames"], 2);
    assert_eq!(dir.run("inspect take")["kind"], "take");

    let exported =
        Table::read(&dir, "a.trc").map_points(|y_up| Point::new(y_up.x, -y_up.z, y_up.y));
    let filled = Table::read(&dir, "take/points-filled.c3d");
    let max_distance = max(&exported.distances(&filled));
    assert!(max_distance < 1e-3);
    assert!(dir.read("mesh/a_000001.ply").starts_with(b"ply\n"));
    dir.assert_fails(
        "convert take mesh/a.obj",
        &["a_000000.obj: exists", "--force"],
    );
}

#[test]
fn a_failed_conversion_names_the_file_and_writes_nothing() {
    let dir = dir_with_csv_and_take();
    dir.assert_fails("convert a.csv b.fbx", &["b.fbx", ".c3d"]);
    dir.assert_fails("convert a.csv b.bvh", &["a.csv: holds points"]);
    dir.assert_fails("convert absent.c3d b.trc", &["absent.c3d"]);

    dir.write("cut.csv", &POINTS_CSV[..POINTS_CSV.len() - 20]);
    dir.assert_fails("convert cut.csv b.trc", &["cut.csv: line 4"]);

    dir.write("take/body.bin", &dir.read("take/body.bin")[..20_000]);
    dir.assert_fails("convert take b.glb", &["body.bin: is truncated"]);
    dir.assert_fails("inspect take/body.bin", &["body.bin: is of no kind"]);

    for name in ["b.trc", "b.bvh", "b.glb"] {
        assert!(!dir.exists(name), "{name}");
    }
}

#[test]
fn a_latin1_csv_reads_like_utf8() {
    let dir = dir_with_csv_and_take();
    let german_table = POINTS_CSV
        .replace(',', ";")
        .replace('.', ",")
        .replace('\n', "\r\n");
    let latin1: Vec<u8> = format!("Trial 1;\r\n\r\n{german_table}")
        .chars()
        .map(|letter| letter as u8)
        .collect();
    dir.write("western.csv", latin1);
    dir.run("convert a.csv a.c3d");
    dir.run("convert western.csv western.c3d");
    assert_eq!(dir.read("western.c3d"), dir.read("a.c3d"));
}

#[test]
fn a_cp1251_csv_needs_the_encoding_flag() {
    let dir = TestDir::new();
    dir.write(
        "russian.csv",
        b"\xed\xee\xf1_x,\xed\xee\xf1_y,\xed\xee\xf1_z\n1,2,3\n",
    );
    dir.assert_fails(
        "inspect russian.csv",
        &["russian.csv: line 1", "--encoding"],
    );
    assert_eq!(
        dir.run("inspect russian.csv --encoding cp1251")["labels"][0],
        "нос"
    );
}
