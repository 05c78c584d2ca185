//! What a shard and the merge of a suit's capture cost for each further frame, in 16 synthetic cameras of 4000×2160.

#[path = "../tests/common/mod.rs"]
mod common;
mod lengthen;
mod watch;

const CAMERAS: f64 = 16.0;
const LENGTHS: [usize; 2] = [4, 40];

fn main() {
    let desk = common::Desk::new();
    desk.run("synth suit --out scene --frames 2");
    // Learning the actor takes the same time for any long take.
    desk.run("capture suit scene --out first");
    lengthen::to_and_fro(&desk.path("scene"), 2, LENGTHS[1]);
    let [few, many] = LENGTHS.map(|frames| {
        let capture = format!("capture suit scene --actor first --frames {frames} --out take-{frames}");
        let seconds = |flags: &str| watch::run(desk.command(&format!("{capture} {flags}"))).0;
        [
            seconds("--shard 1/1"),
            desk.read(&format!("take-{frames}/shards/1-of-1.shard")).len() as f64,
            seconds("--merge"),
        ]
    });
    let [shard, bytes, merge] = [0, 1, 2].map(|own| (many[own] - few[own]) / (LENGTHS[1] - LENGTHS[0]) as f64);
    let cameras = (1..=CAMERAS as usize).map(|camera| desk.read(&format!("scene/cam_{camera:02}/000000.jpg")).len());
    println!("a JPEG image: {:.2} MB", cameras.sum::<usize>() as f64 / CAMERAS / 1e6);
    println!("its shard: {:.3} s and {:.0} kB", shard / CAMERAS, bytes / CAMERAS / 1e3);
    println!("the merge: {:.1} ms a frame", 1e3 * merge);
}
