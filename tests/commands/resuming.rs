//! A kill or a full disk damages nothing, and `--resume` ends with the same files.

use crate::common::Desk;
use crate::common::outputs::{assert_same, files, undisturbed};

/// Makes the disk full for one file.
#[cfg(target_os = "linux")]
fn fill_disk_at(desk: &Desk, folder: &str, name: &str) {
    std::fs::create_dir_all(desk.path(folder)).unwrap();
    std::os::unix::fs::symlink("/dev/full", desk.path(&format!("{folder}/.{name}.partial"))).unwrap();
}

#[test]
fn a_killed_suit_capture_carries_on_without_reading_its_frames_again() {
    let (desk, command) = (Desk::new(), "capture suit scene --out out --resume --config short.toml");
    desk.write("short.toml", "body.refinement_rounds = 2");
    desk.run("synth suit --out scene --frames 9 --rate 15 --cameras 3 --size 500x1100 --motion jacks");
    let whole = undisturbed(&desk, command);
    let mut child = desk.command(command).spawn().unwrap();
    let journal = || std::fs::read(desk.path("out/.measured-corners")).unwrap_or_default();
    let records = |bytes: Vec<u8>| {
        std::iter::successors(Some(0), |start| {
            Some(start + 8 + u32::from_le_bytes(*bytes.get(*start..)?.first_chunk()?) as usize)
        })
        .count()
            - 1
    };
    while records(journal()) < 7 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    desk.fails("capture suit scene --out out", &["out: holds an unfinished `capture suit", "--resume"]);
    desk.fails("capture markers scene --out out --resume", &["unfinished"]);
    desk.fails("capture suit typo --out out --force", &["typo"]);
    desk.fails(&format!("{command} --offset cam_01=1"), &["other recordings, cameras, settings"]);
    // The report has pictures of some frames, but not of this one.
    desk.write("scene/cam_01/000005.jpg", "");
    for _ in 0..2 {
        desk.run(command);
        assert_same(&files(&desk, "out"), &whole);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_leaves_only_whole_files_and_the_capture_finishes_later() {
    let desk = Desk::new();
    desk.run("synth multiview --out multiview --points-only --no-clouds --size 200x200 --frames 4 --keypoints coco17");
    desk.run("synth markers --out markers --points-only --frames 8");
    for (method, name) in [("multiview", "body.glb"), ("markers", "report.html")] {
        let command = format!("capture {method} {method} --out out --resume");
        let whole = undisturbed(&desk, &command);
        fill_disk_at(&desk, "out", name);
        desk.fails(&command, &[name, "No space left"]);
        assert!(files(&desk, "out").iter().all(|own| own.0.contains("/.") || whole.contains(own)));
        desk.run(&command);
        assert_same(&files(&desk, "out"), &whole);
        std::fs::remove_dir_all(desk.path("out")).unwrap();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_stops_training_and_it_ends_with_the_same_weights_later() {
    let (desk, command) = (Desk::new(), "train recog --config small.toml --steps 4 --out out --resume");
    desk.write("small.toml", "[training]\nbatch_size = 4\nvalidation_samples = 4\nvalidate_every = 2");
    let whole = undisturbed(&desk, command);
    for name in ["state.safetensors", "best.safetensors", "loss.svg"] {
        fill_disk_at(&desk, "out", name);
        desk.fails(command, &[name, "No space left"]);
    }
    desk.run(command);
    let untimed = |files: Vec<(String, Vec<u8>)>| {
        Vec::from_iter(
            files.into_iter().filter(|own| !["state", "metrics", "report"].iter().any(|name| own.0.contains(name))),
        )
    };
    assert_same(&untimed(files(&desk, "out")), &untimed(whole));
}
