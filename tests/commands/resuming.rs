//! A kill or a full disk damages nothing, and `--resume` ends with the same files.

use std::time::Duration;
use std::{fs, thread};

use crate::common::TestDir;
use crate::common::outputs::{assert_same_files, read_tree, reference_output};

/// Makes the next write of one file in `out` fail, as on a full disk.
#[cfg(target_os = "linux")]
fn fill_disk_for(dir: &TestDir, name: &str) {
    fs::create_dir_all(dir.path("out")).unwrap();
    std::os::unix::fs::symlink("/dev/full", dir.path(&format!("out/.{name}.partial"))).unwrap();
}

/// Returns the number of records that a capture has begun in its journal. Each has a header of 8
/// bytes, which starts with the record's length.
fn count_journal_records(dir: &TestDir) -> usize {
    let journal = fs::read(dir.path("out/.measured-corners")).unwrap_or_default();
    let mut count = 0;
    let mut offset = 0;
    while let Some(&length) = journal.get(offset..).and_then(|rest| rest.first_chunk()) {
        offset += 8 + u32::from_le_bytes(length) as usize;
        count += 1;
    }
    count
}

#[test]
fn a_killed_suit_capture_carries_on_without_reading_its_frames_again() {
    let dir = TestDir::new();
    dir.write("short.toml", "body.refinement_rounds = 2");
    dir.run(
        "synth suit --out scene --frames 9 --rate 15 --cameras 3 --size 500x1100 --motion jacks",
    );
    let capture = "capture suit scene --out out --resume --config short.toml";
    let expected = reference_output(&dir, capture);

    let mut child = dir.command(capture).spawn().unwrap();
    while count_journal_records(&dir) < 7 && child.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(2));
    }
    child.kill().unwrap();
    child.wait().unwrap();

    dir.assert_fails(
        "capture suit scene --out out",
        &["out: holds an unfinished `capture suit", "--resume"],
    );
    dir.assert_fails("capture markers scene --out out --resume", &["unfinished"]);
    dir.assert_fails("capture suit typo --out out --force", &["typo"]);
    dir.assert_fails(
        &format!("{capture} --offset cam_01=1"),
        &["other recordings, cameras, settings"],
    );

    // The report has pictures of some frames, but not of this one.
    dir.write("scene/cam_01/000005.jpg", "");
    for _ in 0..2 {
        dir.run(capture);
        assert_same_files(&read_tree(&dir, "out"), &expected);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_leaves_only_whole_files_and_the_capture_finishes_later() {
    let dir = TestDir::new();
    dir.run("synth multiview --out multiview --points-only --no-clouds --size 200x200 --frames 4 --keypoints coco17");
    dir.run("synth markers --out markers --points-only --frames 8");

    for (method, failing_file) in [("multiview", "body.glb"), ("markers", "report.html")] {
        let capture = format!("capture {method} {method} --out out --resume");
        let expected = reference_output(&dir, &capture);

        fill_disk_for(&dir, failing_file);
        dir.assert_fails(&capture, &[failing_file, "No space left"]);
        for (name, contents) in read_tree(&dir, "out") {
            let is_hidden = name.contains("/.");
            assert!(
                is_hidden || expected.get(&name) == Some(&contents),
                "{name}"
            );
        }

        dir.run(&capture);
        assert_same_files(&read_tree(&dir, "out"), &expected);
        dir.remove_dir("out");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_stops_training_and_it_ends_with_the_same_weights_later() {
    let dir = TestDir::new();
    dir.write(
        "small.toml",
        "[training]\nbatch_size = 4\nvalidation_samples = 4\nvalidate_every = 2",
    );
    let train = "train recog --config small.toml --steps 4 --out out --resume";
    let mut expected = reference_output(&dir, train);

    for failing_file in ["state.safetensors", "best.safetensors", "loss.svg"] {
        fill_disk_for(&dir, failing_file);
        dir.assert_fails(train, &[failing_file, "No space left"]);
    }
    dir.run(train);

    let holds_timings = |name: &str| {
        ["state", "metrics", "report"]
            .iter()
            .any(|stem| name.contains(stem))
    };
    let mut resumed = read_tree(&dir, "out");
    resumed.retain(|name, _| !holds_timings(name));
    expected.retain(|name, _| !holds_timings(name));
    assert_same_files(&resumed, &expected);
}
