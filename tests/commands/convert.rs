//! `convert` and `inspect`.

use crate::common::table::{Table, largest};
use crate::common::{Desk, fixture, number};
use embercap::Point;

const CSV: &str = "frame,time,=A_x_mm,=A_y_mm,=A_z_mm,Knöchel_x_mm,Knöchel_y_mm,Knöchel_z_mm\n\
                   6,0.10000000,1.5000,2.0000,3.0000,,,\n7,0.11666667,,,,,,\n8,0.13333333,0.0000,0.0000,0.0000,-4.2500,5.0000,6.0000\n";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("a.csv", CSV);
    desk.copy_in(&fixture("format-1/body-take"), "take");
    desk
}

#[test]
fn labels_gaps_rate_and_start_survive_every_format() {
    let desk = desk();
    for step in ["a.csv b.c3d", "b.c3d c.TRC --out-up y", "c.TRC d.csv --up y --out-up z"] {
        desk.run(&format!("convert {step}"));
    }
    assert_eq!(desk.text("d.csv").replace("-0.0000", "0.0000"), CSV.replace("=A", "'=A"));
    assert_eq!(Table::read(&desk, "c.TRC").frames[0][0], Some(Point::new(1.5, 3.0, -2.0) / 1000.0));
    let facts = desk.run("inspect b.c3d");
    assert!(
        facts["rate"] == 60.0 && facts["coverage"] == 0.5 && facts["empty_frames"] == 1 && facts["labels"][0] == "=A",
        "{facts}"
    );
}

#[test]
fn a_take_converts_to_every_format_and_each_says_what_it_holds() {
    let desk = desk();
    for name in ["a.bvh", "a.glb", "a.trc", "mesh/a.obj", "mesh/a.ply"] {
        assert_eq!(desk.run(&format!("convert take {name}"))["frames"], 2);
    }
    let [actor, glb, bvh] =
        ["take/actor.safetensors", "a.glb", "a.bvh"].map(|name| desk.run(&format!("inspect {name}")));
    assert!(glb["vertices"] == actor["vertices"] && glb["frames"] == 2 && bvh["frames"] == 2, "{glb}");
    assert!((1.4..2.1).contains(&number(&actor, "/height_m")) && desk.run("inspect take")["kind"] == "take");
    let (upright, ours) = (Table::read(&desk, "a.trc"), Table::read(&desk, "take/points-filled.c3d"));
    assert!(
        largest(&upright.moved(|point| Point::new(point.x, -point.z, point.y)).distances(&ours, |_, _| true)) < 1e-3
    );
    assert!(desk.read("mesh/a_000001.ply").starts_with(b"ply\n"));
    desk.fails("convert take mesh/a.obj", &["a_000000.obj: exists", "--force"]);
}

#[test]
fn what_cannot_be_converted_is_named_and_writes_nothing() {
    let desk = desk();
    desk.fails("convert a.csv b.fbx", &["b.fbx", ".c3d"]);
    desk.fails("convert a.csv b.bvh", &["a.csv: holds points"]);
    desk.fails("convert absent.c3d b.trc", &["absent.c3d"]);
    desk.write("cut.csv", &CSV[..CSV.len() - 20]);
    desk.fails("convert cut.csv b.trc", &["cut.csv: line 4"]);
    desk.write("take/body.bin", &desk.read("take/body.bin")[..20_000]);
    desk.fails("convert take b.glb", &["body.bin: is truncated"]);
    desk.fails("inspect take/body.bin", &["body.bin: is of no kind"]);
    assert!(["b.trc", "b.bvh", "b.glb"].iter().all(|name| !desk.path(name).exists()));
}

#[test]
fn a_table_in_a_code_page_reads_as_the_clean_one_or_asks_for_its_encoding() {
    let desk = desk();
    let text = CSV.replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    desk.write(
        "western.csv",
        [b"Trial 1;\r\n\r\n", &text.chars().map(|own| own as u8).collect::<Vec<_>>()[..]].concat(),
    );
    desk.write("russian.csv", b"\xed\xee\xf1_x,\xed\xee\xf1_y,\xed\xee\xf1_z\n1,2,3\n");
    ["a", "western"].iter().for_each(|name| _ = desk.run(&format!("convert {name}.csv {name}.c3d")));
    assert_eq!(desk.read("western.c3d"), desk.read("a.c3d"));
    desk.fails("inspect russian.csv", &["russian.csv: line 1", "--encoding"]);
    assert_eq!(desk.run("inspect russian.csv --encoding cp1251")["labels"][0], "нос");
}
