//! Filling one window of 150 frames: unposing, the solve, and skinning the whole mesh forward.

#[path = "../tests/common/mod.rs"]
mod common;

use common::table::Table;
use criterion::{Criterion, criterion_group, criterion_main};
use embercap::{BodySettings, SuitActor, read_layout};

fn fill_a_window(criterion: &mut Criterion) {
    let desk = common::Desk::new();
    desk.run("synth suit --points-only --motion range --frames 150 --out scene");
    let (layout, seen) =
        (read_layout(&desk.path("scene/layout.json")).unwrap(), Table::read(&desk, "scene/points.c3d"));
    let settings = BodySettings::default();
    let actor = SuitActor::learn(&layout, &seen.frames, &settings).unwrap();
    for (name, points) in [("as 16 cameras see it", &seen), ("with a quarter hidden", &seen.with_patches_hidden(1))] {
        let poses = actor.poses(&points.frames, Some(30.0)).unwrap();
        criterion.bench_function(&format!("fill 150 frames {name}"), |bencher| {
            bencher.iter(|| actor.fill(&points.frames, &poses, Some(30.0), &settings).unwrap())
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).measurement_time(std::time::Duration::from_secs(12));
    targets = fill_a_window
}
criterion_main!(benches);
