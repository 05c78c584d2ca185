//! Seconds a frame of structured light: six synthetic views of 640×480, decoded and tracked.

#[path = "../tests/common/mod.rs"]
mod common;
mod watch;

const FRAMES: usize = 61;

fn main() {
    let desk = common::TestDir::new();
    desk.run(&format!("synth fringe --frames {FRAMES} --out scene"));
    desk.write("joint.toml", "");
    desk.write("branches.toml", "tracking.solver = \"branches\"");
    for solver in ["joint", "branches"] {
        let median = |frames: usize| {
            let command = format!("capture fringe scene --out take --force --frames {frames} --config {solver}.toml");
            let mut runs = [(); 3].map(|()| watch::run(desk.command(&command)));
            runs.sort_by(|a, b| a.0.total_cmp(&b.0));
            runs[1]
        };
        let [(first, _), (all, megabytes)] = [1, FRAMES].map(median);
        println!(
            "{solver}: {first:.1} s for the first frame with the template; {:.3} s for each further one, from PNG files to the take; {megabytes} MB at the peak",
            (all - first) / (FRAMES - 1) as f64
        );
    }
}
