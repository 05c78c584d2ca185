//! Filling one window of 150 frames: unposing, the solve, and skinning the whole mesh forward.

#[path = "../tests/common/mod.rs"]
mod common;
mod pace;

use common::table::Table;
use embercap::{BodySettings, SuitActor, read_layout};

fn main() {
    let desk = common::TestDir::new();
    desk.run("synth suit --points-only --motion range --frames 150 --out scene");
    let (layout, seen) =
        (read_layout(&desk.path("scene/layout.json")).unwrap(), Table::read(&desk, "scene/points.c3d"));
    let settings = BodySettings::default();
    let actor = SuitActor::learn(&layout, &seen.frames, &settings).unwrap();
    for (name, points) in [("as 16 cameras see it", &seen), ("with a quarter hidden", &seen.with_patches_hidden(1))] {
        let poses = actor.poses(&points.frames, Some(30.0)).unwrap();
        pace::report(&format!("fill 150 frames {name}"), || {
            actor.fill(&points.frames, &poses, Some(30.0), &settings).unwrap()
        });
    }
}
