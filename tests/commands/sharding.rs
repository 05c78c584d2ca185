//! Shards and their merge give the take of one process. `scripts/check-slurm.sh` submits them to Slurm.

use std::process::Command;

use crate::common::outputs::{assert_same, files, undisturbed};
use crate::common::{Desk, number};

#[test]
fn a_suits_shards_merge_into_the_same_take_and_wrong_ones_are_refused() {
    let (desk, command) = (Desk::new(), "capture suit scene --out out --config unrefined.toml");
    desk.write("unrefined.toml", "body.refinement_rounds = 0");
    desk.write("other.toml", "validity = 0.5\nbody.refinement_rounds = 0");
    desk.run("synth suit --out scene --frames 6 --rate 15 --cameras 3 --size 500x1100 --motion jacks");
    let (whole, merge) = (undisturbed(&desk, command), format!("{command} --merge"));
    desk.fails(&merge, &["out/shards: has no shards"]);
    let last = desk.run(&format!("{command} --shard 3/3"));
    assert_eq!((number(&last, "/first_frame"), number(&last, "/frames")), (4.0, 2.0));
    desk.fails(&merge, &["missing or unfinished: 1/3, 2/3"]);
    desk.fails(command, &["holds other work"]);

    desk.run(&format!("{command} --shard 1/3"));
    desk.run("capture suit scene --out out --config other.toml --shard 2/3");
    desk.fails(&merge, &["2-of-3.shard: was made with other settings: `validity` differs"]);
    desk.fails(&format!("{command} --shard 2/3"), &["other settings", "--force"]);
    desk.run(&format!("{command} --shard 2/3 --force"));
    desk.fails(&format!("{merge} --offset cam_02=1"), &["other cameras"]);
    desk.write("small.toml", "training = { batch_size = 4, validation_samples = 4 }");
    desk.run("train recog --init shipped --steps 1 --out tuned --config small.toml --devices cpu,cpu");
    desk.fails(&format!("{merge} --checkpoint tuned/last.safetensors"), &["other checkpoints: `recog` differs"]);

    // As a kill leaves it.
    let killed = desk.read("out/shards/3-of-3.shard");
    desk.write("out/shards/3-of-3.shard", &killed[..killed.len() - 20]);
    desk.fails(&merge, &["unfinished: 3/3", "--shard 3/3"]);
    desk.run(&format!("{command} --shard 3/3"));
    // The report has no picture of this frame, so the merge need not read it.
    desk.write("scene/cam_01/000005.jpg", "");
    for again in [merge.clone(), merge, format!("{command} --shard 1/3")] {
        desk.run(&again);
        assert_same(&files(&desk, "out"), &whole);
    }
}

#[test]
fn depth_sensors_merge_into_the_same_take_from_more_shards_than_frames() {
    let (desk, command) = (Desk::new(), "capture markers scene --out out");
    desk.run("synth markers --out scene --frames 3");
    let whole = undisturbed(&desk, command);
    (1..=4).for_each(|shard| _ = desk.run(&format!("{command} --shard {shard}/4")));
    desk.run(&format!("{command} --merge"));
    assert_same(&files(&desk, "out"), &whole);
}

#[test]
fn a_shard_leaps_to_its_own_frames_of_a_video() {
    if Command::new("ffmpeg").arg("-version").output().is_err() {
        return eprintln!("skipped: needs ffmpeg");
    }
    let desk = Desk::new();
    desk.run("synth suit --out scene --frames 5 --rate 15 --cameras 2 --size 320x700 --motion jacks");
    let codings =
        [("cam_01", "-g 9 -bf 2 -output_ts_offset 3 film/cam_01.mkv"), ("cam_02", "-g 21 -bf 3 film/cam_02.mp4")];
    for name in ["rig.toml", "layout.json"] {
        desk.copy_in(&desk.path(&format!("scene/{name}")), &format!("film/{name}"));
    }
    for (camera, coding) in codings {
        let words =
            format!("-v error -stream_loop 9 -r 15 -i scene/{camera}/%06d.jpg -pix_fmt yuv420p -crf 12 {coding}");
        assert!(Command::new("ffmpeg").current_dir(desk.path("")).args(words.split(' ')).status().unwrap().success());
    }
    let frames = |shard: &str| {
        desk.run(&format!("capture suit film --out out --shard {shard}"));
        let bytes = desk.read(&format!("out/shards/{}.shard", shard.replace('/', "-of-")));
        bytes[8 + u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize..bytes.len() - 9].to_vec()
    };
    let walked = frames("1/1");
    assert!(walked.len() > 100 * 50 && walked == [frames("1/3"), frames("2/3"), frames("3/3")].concat());
}

#[test]
fn what_cannot_be_shared_out_is_bad_usage() {
    let desk = Desk::new();
    desk.write("points.c3d", "");
    for flags in [
        "suit . --shard 0/2",
        "suit . --shard 3/2",
        "suit . --shard 1/2 --merge",
        "monocular . --shard 1/2",
        "suit points.c3d --merge",
        "suit . --sbatch=-p",
    ] {
        assert_eq!(
            desk.command(&format!("capture {flags} --out out")).output().unwrap().status.code(),
            Some(2),
            "{flags}"
        );
    }
}

#[test]
fn an_experiments_shards_take_its_runs_in_turn() {
    let (desk, command) = (Desk::new(), "experiment spec.toml --out out");
    desk.write(
        "spec.toml",
        "title = 'Seeds'\nseeds = [1, 2, 3]\nbase.score = { command = 'eval lift', samples = 4, seed = '{seed}' }
        metrics = [{ name = 'error', figure = 'score.mpjpe_mm' }]\nvariants = [{ name = 'shipped' }]",
    );
    desk.run(&format!("{command} --shard 1/2"));
    desk.fails(&format!("{command} --merge"), &["runs are missing", ": 2\n"]);
    desk.run(&format!("{command} --shard 2/2"));
    assert_eq!(
        desk.run(&format!("{command} --merge"))["variants"],
        desk.run("experiment spec.toml --out alone")["variants"]
    );
}
