//! Shards and their merge give the take of one process. `scripts/check-slurm.sh` submits them to
//! Slurm.

use crate::common::outputs::{assert_same_files, read_tree, reference_output};
use crate::common::{TestDir, has_ffmpeg, number};

#[test]
fn a_suits_shards_merge_into_the_same_take_and_wrong_ones_are_refused() {
    let dir = TestDir::new();
    dir.write("unrefined.toml", "body.refinement_rounds = 0");
    dir.write("other.toml", "validity = 0.5\nbody.refinement_rounds = 0");
    dir.run(
        "synth suit --out scene --frames 6 --rate 15 --cameras 3 --size 500x1100 --motion jacks",
    );
    let capture = "capture suit scene --out out --config unrefined.toml";
    let merge = format!("{capture} --merge");
    let shard = |index: usize| format!("{capture} --shard {index}/3");
    let expected = reference_output(&dir, capture);

    dir.assert_fails(&merge, &["out/shards: has no shards"]);
    let last_shard = dir.run(&shard(3));
    assert_eq!(number(&last_shard, "/first_frame"), 4.0);
    assert_eq!(number(&last_shard, "/frames"), 2.0);
    dir.assert_fails(&merge, &["missing or unfinished: 1/3, 2/3"]);
    dir.assert_fails(capture, &["holds other work"]);

    dir.run(&shard(1));
    dir.run("capture suit scene --out out --config other.toml --shard 2/3");
    dir.assert_fails(
        &merge,
        &["2-of-3.shard: was made with other settings: `validity` differs"],
    );
    dir.assert_fails(&shard(2), &["other settings", "--force"]);
    dir.run(&format!("{} --force", shard(2)));
    dir.assert_fails(&format!("{merge} --offset cam_02=1"), &["other cameras"]);

    dir.write(
        "small.toml",
        "training = { batch_size = 4, validation_samples = 4 }",
    );
    dir.run(
        "train recog --init shipped --steps 1 --out tuned --config small.toml --devices cpu,cpu",
    );
    dir.assert_fails(
        &format!("{merge} --checkpoint tuned/last.safetensors"),
        &["other checkpoints: `recog` differs"],
    );

    // Truncate a shard, as a kill does.
    let bytes = dir.read("out/shards/3-of-3.shard");
    dir.write("out/shards/3-of-3.shard", &bytes[..bytes.len() - 20]);
    dir.assert_fails(&merge, &["unfinished: 3/3", "--shard 3/3"]);
    dir.run(&shard(3));

    // The report has no picture of this frame, so the merge need not read it.
    dir.write("scene/cam_01/000005.jpg", "");
    for command in [&merge, &merge, &shard(1)] {
        dir.run(command);
        assert_same_files(&read_tree(&dir, "out"), &expected);
    }
}

#[test]
fn depth_sensors_merge_into_the_same_take_from_more_shards_than_frames() {
    let dir = TestDir::new();
    dir.run("synth markers --out scene --frames 3");
    let capture = "capture markers scene --out out";
    let expected = reference_output(&dir, capture);

    for shard in 1..=4 {
        dir.run(&format!("{capture} --shard {shard}/4"));
    }
    dir.run(&format!("{capture} --merge"));
    assert_same_files(&read_tree(&dir, "out"), &expected);
}

#[test]
fn a_shard_seeks_to_its_frames_of_a_video() {
    if !has_ffmpeg() {
        return eprintln!("skipped: needs ffmpeg");
    }
    let dir = TestDir::new();
    dir.run(
        "synth suit --out scene --frames 5 --rate 15 --cameras 2 --size 320x700 --motion jacks",
    );
    dir.copy("scene/rig.toml", "film/rig.toml");
    dir.copy("scene/layout.json", "film/layout.json");

    let encodings = [
        ("cam_01", "-g 9 -bf 2 -output_ts_offset 3 film/cam_01.mkv"),
        ("cam_02", "-g 21 -bf 3 film/cam_02.mp4"),
    ];
    for (camera, output) in encodings {
        let input = format!("-v error -stream_loop 9 -r 15 -i scene/{camera}/%06d.jpg");
        assert!(
            dir.ffmpeg(&format!("{input} -pix_fmt yuv420p -crf 12 {output}"))
                .status()
                .unwrap()
                .success()
        );
    }

    // A shard's records of frames lie between its first record and an end mark of 9 bytes.
    let frame_records = |index: usize, count: usize| {
        dir.run(&format!(
            "capture suit film --out out --shard {index}/{count}"
        ));
        let bytes = dir.read(&format!("out/shards/{index}-of-{count}.shard"));
        let first_record_end = 8 + u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
        bytes[first_record_end..bytes.len() - 9].to_vec()
    };
    let read_through = frame_records(1, 1);
    let read_in_thirds = [1, 2, 3].map(|index| frame_records(index, 3)).concat();
    assert!(read_through.len() > 100 * 50);
    assert!(read_through == read_in_thirds);
}

#[test]
fn what_cannot_be_shared_out_is_bad_usage() {
    let dir = TestDir::new();
    dir.write("points.c3d", "");
    for arguments in [
        "suit . --shard 0/2",
        "suit . --shard 3/2",
        "suit . --shard 1/2 --merge",
        "monocular . --shard 1/2",
        "suit points.c3d --merge",
        "suit . --sbatch=-p",
    ] {
        assert_eq!(
            dir.output(&format!("capture {arguments} --out out"))
                .status
                .code(),
            Some(2),
            "{arguments}"
        );
    }
}

#[test]
fn an_experiments_shards_take_its_runs_in_turn() {
    let dir = TestDir::new();
    dir.write(
        "spec.toml",
        "title = 'Seeds'
         seeds = [1, 2, 3]
         base.score = { command = 'eval lift', samples = 4, seed = '{seed}' }
         metrics = [{ name = 'error', figure = 'score.mpjpe_mm' }]
         variants = [{ name = 'shipped' }]",
    );
    let experiment = "experiment spec.toml --out out";
    dir.run(&format!("{experiment} --shard 1/2"));
    dir.assert_fails(
        &format!("{experiment} --merge"),
        &["runs are missing", ": 2\n"],
    );
    dir.run(&format!("{experiment} --shard 2/2"));

    let merged = dir.run(&format!("{experiment} --merge"));
    let unsharded = dir.run("experiment spec.toml --out alone");
    assert_eq!(merged["variants"], unsharded["variants"]);
}
