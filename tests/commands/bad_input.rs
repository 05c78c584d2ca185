//! Bad input gives an error that names the file and the cause, and loses nothing.

use std::fs::File;

use image::GrayImage;

use crate::common::{TestDir, fixture, list, stderr, warns};

/// Returns a folder with a suit `scene` whose images are too small to give a body.
fn tiny_scene() -> TestDir {
    let dir = TestDir::new();
    dir.run("synth suit --out scene --frames 2 --cameras 3 --size 320x240");
    dir
}

#[test]
fn a_truncated_image_is_named_and_the_frames_before_it_are_kept() {
    let dir = tiny_scene();
    dir.write(
        "scene/cam_02/000001.jpg",
        &dir.read("scene/cam_02/000001.jpg")[..2000],
    );
    dir.assert_fails(
        "capture suit scene --out take",
        &["000001.jpg", "truncated", "keeps the 1 frame"],
    );
    assert_eq!(dir.run("eval take take --truth scene/truth")["frames"], 1);

    let output = dir.output("predict cornerdet scene/cam_02/000001.jpg scene/cam_02/000000.jpg");
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 1);
}

#[test]
fn an_image_size_that_contradicts_the_rig_is_named() {
    let dir = tiny_scene();
    dir.write(
        "turned.toml",
        dir.read_text("scene/rig.toml")
            .replace("[320, 240]", "[240, 320]"),
    );
    dir.assert_fails(
        "capture suit scene --rig turned.toml --out take",
        &[
            "turned.toml",
            "\"cam_01\" is 240×320",
            "000000.jpg is 320×240",
            "rotated",
        ],
    );
    assert!(!dir.exists("take"));
}

#[test]
fn a_missing_camera_is_named_and_can_be_left_out() {
    let dir = tiny_scene();
    dir.remove_dir("scene/cam_02");
    dir.assert_fails(
        "capture suit scene --out take",
        &["scene: camera \"cam_02\" is missing", "cam_01, cam_03"],
    );
    assert_eq!(
        dir.run("capture suit scene --out take --without cam_02")["frames"],
        2
    );
}

#[test]
fn footage_with_too_few_points_for_a_body_is_still_a_take_with_a_report() {
    let dir = tiny_scene();
    assert!(warns(&dir.run("capture suit scene --out take"), "no body"));
    assert!(dir.read_text("take/report.html").contains("no body"));
    dir.assert_fails("convert take body.glb", &["take: has no body"]);
}

#[test]
fn a_layout_with_a_repeated_code_is_named() {
    let dir = tiny_scene();
    dir.replace_in("scene/layout.json", "\"A7\"", "\"A6\"");
    dir.assert_fails(
        "capture suit scene --out take",
        &["layout.json", "code A6 is repeated"],
    );
}

#[test]
fn a_checkpoint_of_another_network_is_named() {
    let dir = tiny_scene();
    dir.write(
        "recog.safetensors",
        include_bytes!("../../checkpoints/recog.safetensors"),
    );
    dir.assert_fails(
        "predict cornerdet scene/cam_01/000000.jpg --checkpoint recog.safetensors",
        &["recog.safetensors: is a checkpoint of `recog`, not of `cornerdet`"],
    );

    dir.write("cut.safetensors", &dir.read("recog.safetensors")[..5000]);
    dir.assert_fails(
        "capture suit scene --out take --checkpoint cut.safetensors",
        &["cut.safetensors: is not a whole"],
    );
    dir.assert_fails(
        "predict recog scene/cam_01/000000.jpg",
        &["000000.jpg: is 320×240", "104×104"],
    );
}

#[test]
fn other_work_is_overwritten_only_by_force() {
    let dir = tiny_scene();
    dir.write("take/notes.txt", "mine");
    for command in ["capture suit scene", "synth suit", "demo", "eval recog"] {
        dir.assert_fails(
            &format!("{command} --out take"),
            &["take: holds other work", "--force"],
        );
    }

    dir.run("capture suit scene --out take --force");
    assert_eq!(dir.read_text("take/notes.txt"), "mine");
    dir.assert_fails(
        "predict suit scene/cam_01/000000.jpg --overlay take/points.png",
        &["points.png: exists"],
    );
}

#[test]
fn an_image_with_no_suit_has_no_ids_and_no_error() {
    let dir = tiny_scene();
    let one_pixel = GrayImage::new(1, 1);
    let grey = GrayImage::from_pixel(400, 400, [128].into());
    let chessboard = GrayImage::from_fn(400, 400, |x, y| {
        [((x / 25 + y / 25) % 2 * 200) as u8].into()
    });
    let noise = GrayImage::from_fn(400, 400, |x, y| {
        [((x * x * 31 + y * y * 17 + x * y * 7) % 251) as u8].into()
    });

    for image in [one_pixel, grey, chessboard, noise] {
        image.save(dir.path("plain.png")).unwrap();
        let view = dir.run("predict suit plain.png --layout scene/layout.json");
        assert!(list(&view, "quads").is_empty());
        assert!(
            list(&view, "corners")
                .iter()
                .all(|corner| corner["id"].is_null())
        );
    }
}

#[test]
fn bad_usage_has_status_2() {
    for arguments in [
        "predict recog",
        "synth suit --out a --size 3",
        "eval suit",
        "predict recog a.png --layout b",
    ] {
        assert_eq!(
            TestDir::new().output(arguments).status.code(),
            Some(2),
            "{arguments}"
        );
    }
}

#[cfg(not(any(feature = "wgpu", feature = "tch")))]
#[test]
fn a_device_that_is_not_built_in_says_how_to_get_it() {
    for device in ["wgpu", "tch"] {
        let remedy = format!("--features {device}");
        TestDir::new().assert_fails(
            &format!("demo --device {device}"),
            &["not built into", &remedy],
        );
    }
}

#[test]
fn a_file_past_a_limit_is_refused_by_name() {
    let dir = TestDir::new();
    File::create(dir.path("huge.trc"))
        .unwrap()
        .set_len(3_000_000_000)
        .unwrap();
    dir.write("wide.pgm", "P5 50000 50000 255\n");
    dir.write("wide.csv", "a_x,a_y,a_z,".repeat(30_000));
    dir.write(
        "deep.bvh",
        "HIERARCHY ROOT a {".to_owned() + &" JOINT a {".repeat(100_000),
    );
    dir.write("deep.xml", "<calibration>".repeat(100_000));
    for name in ["huge.trc", "wide.pgm", "wide.csv", "deep.bvh", "deep.xml"] {
        dir.assert_fails(&format!("inspect {name}"), &[name, "the limit is"]);
    }

    dir.write("deep.json", "{\"cam_params\":".repeat(100_000));
    dir.write("deep.toml", "a = ".to_owned() + &"[".repeat(100_000));
    for name in ["deep.json", "deep.toml"] {
        dir.assert_fails(&format!("inspect {name}"), &[name]);
    }
}

/// A linear congruential generator, so that the same bytes are damaged whatever the version of
/// `rand`.
struct Lcg(u64);

impl Lcg {
    fn below(&mut self, count: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (self.0 >> 33) as usize % count
    }
}

#[test]
fn no_truncated_or_altered_checkpoint_or_run_panics() {
    const HEADER_BYTES: usize = 1500;
    let dir = TestDir::new();
    dir.copy_in(&fixture("format-1"), ".");
    let mut random = Lcg(1);

    let cases = [
        (
            "recog.safetensors",
            "predict recog crop.png --checkpoint recog.safetensors",
        ),
        (
            "run/state.safetensors",
            "train recog --out run --resume --max-minutes 0.000001",
        ),
    ];
    for (name, command) in cases {
        let original = dir.read(name);
        let digit_offsets: Vec<usize> = (0..HEADER_BYTES)
            .filter(|&offset| original[offset].is_ascii_digit())
            .collect();

        for trial in 0..24 {
            let mut damaged = original.clone();
            if trial % 4 == 0 {
                damaged.truncate(random.below(original.len()));
            } else {
                let digit = b"0199"[random.below(4)];
                damaged[digit_offsets[random.below(digit_offsets.len())]] = digit;
            }
            dir.write(name, damaged);

            let output = dir.output(command);
            assert!(
                matches!(output.status.code(), Some(0 | 1)),
                "{name}, trial {trial}: {}",
                stderr(&output)
            );
        }
    }
}

#[test]
fn each_shell_gets_its_completions() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let output = TestDir::new().output(&format!("completions {shell}"));
        assert!(output.status.success());
        assert!(String::from_utf8_lossy(&output.stdout).contains("lenses-only"));
    }
}
