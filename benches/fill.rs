//! The time to fill one window of 150 frames: unposing, the solve, and skinning the whole mesh
//! forward.

#[path = "../tests/common/mod.rs"]
mod common;

use std::hint::black_box;
use std::time::Instant;

use embercap::{BodySettings, SuitActor, read_layout};

use common::TestDir;
use common::table::Table;

const RATE: Option<f64> = Some(30.0);
const RUNS: usize = 11;

fn main() {
    let dir = TestDir::new();
    dir.run("synth suit --points-only --motion range --frames 150 --out scene");
    let layout = read_layout(&dir.path("scene/layout.json")).unwrap();
    let visible = Table::read(&dir, "scene/points.c3d");
    let partly_hidden = visible.with_patches_hidden(1);

    let settings = BodySettings::default();
    let actor = SuitActor::learn(&layout, &visible.frames, &settings).unwrap();
    for (case, points) in [
        ("as 16 cameras see it", &visible),
        ("with a quarter hidden", &partly_hidden),
    ] {
        let poses = actor.poses(&points.frames, RATE).unwrap();
        let seconds = time_runs(|| actor.fill(&points.frames, &poses, RATE, &settings).unwrap());
        let median = seconds[RUNS / 2];
        println!(
            "fill 150 frames {case}: {median:.3} s, from {:.3} to {:.3}",
            seconds[0],
            seconds[RUNS - 1]
        );
    }
}

/// Returns the seconds of each run in ascending order, after one run to warm up.
fn time_runs<T>(work: impl Fn() -> T) -> [f64; RUNS] {
    black_box(work());
    let mut seconds = [0.0; RUNS];
    for run in &mut seconds {
        let started = Instant::now();
        black_box(work());
        *run = started.elapsed().as_secs_f64();
    }
    seconds.sort_by(f64::total_cmp);
    seconds
}
