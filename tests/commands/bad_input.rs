//! Bad input gives an error that names the file and the cause, and loses nothing.

use crate::common::{Desk, fixture, list};

fn desk() -> Desk {
    let desk = Desk::new();
    desk.run("synth suit --out scene --frames 2 --cameras 3 --size 320x240");
    desk
}

#[test]
fn a_truncated_image_is_named_and_the_frames_before_it_are_kept() {
    let desk = desk();
    desk.write("scene/cam_02/000001.jpg", &desk.read("scene/cam_02/000001.jpg")[..2000]);
    desk.fails("capture suit scene --out take", &["000001.jpg", "truncated", "keeps the 1 frame"]);
    assert_eq!(desk.run("eval take take --truth scene/truth")["frames"], 1);

    let output = desk.command("predict cornerdet scene/cam_02/000001.jpg scene/cam_02/000000.jpg").output().unwrap();
    assert_eq!((output.status.code(), String::from_utf8_lossy(&output.stdout).lines().count()), (Some(1), 1));
}

#[test]
fn an_image_size_that_contradicts_the_rig_is_named() {
    let desk = desk();
    desk.write("turned.toml", desk.text("scene/rig.toml").replace("[320, 240]", "[240, 320]"));
    desk.fails(
        "capture suit scene --rig turned.toml --out take",
        &["turned.toml", "\"cam_01\" is 240×320", "000000.jpg is 320×240", "rotated"],
    );
    assert!(!desk.path("take").exists());
}

#[test]
fn a_missing_camera_is_named_and_can_be_left_out() {
    let desk = desk();
    std::fs::remove_dir_all(desk.path("scene/cam_02")).unwrap();
    desk.fails("capture suit scene --out take", &["scene: camera \"cam_02\" is missing", "cam_01, cam_03"]);
    assert_eq!(desk.run("capture suit scene --out take --without cam_02")["frames"], 2);
}

#[test]
fn footage_with_too_few_points_for_a_body_is_still_a_take_with_a_report() {
    let desk = desk();
    assert!(desk.run("capture suit scene --out take")["warnings"].to_string().contains("no body"));
    assert!(desk.text("take/report.html").contains("no body"));
    desk.fails("convert take body.glb", &["take: has no body"]);
}

#[test]
fn a_layout_with_a_repeated_code_is_named() {
    let desk = desk();
    desk.write("scene/layout.json", desk.text("scene/layout.json").replace("\"A7\"", "\"A6\""));
    desk.fails("capture suit scene --out take", &["layout.json", "code A6 is repeated"]);
}

#[test]
fn a_checkpoint_of_another_network_is_named() {
    let desk = desk();
    desk.write("recog.safetensors", include_bytes!("../../checkpoints/recog.safetensors"));
    desk.fails(
        "predict cornerdet scene/cam_01/000000.jpg --checkpoint recog.safetensors",
        &["recog.safetensors: is a checkpoint of `recog`, not of `cornerdet`"],
    );
    desk.write("cut.safetensors", &desk.read("recog.safetensors")[..5000]);
    desk.fails("capture suit scene --out take --checkpoint cut.safetensors", &["cut.safetensors: is not a whole"]);
    desk.fails("predict recog scene/cam_01/000000.jpg", &["000000.jpg: is 320×240", "104×104"]);
}

#[test]
fn other_work_is_overwritten_only_by_force() {
    let desk = desk();
    desk.write("take/notes.txt", "mine");
    for command in ["capture suit scene", "synth suit", "demo", "eval recog"] {
        desk.fails(&format!("{command} --out take"), &["take: holds other work", "--force"]);
    }
    desk.run("capture suit scene --out take --force");
    assert_eq!(desk.text("take/notes.txt"), "mine");
    desk.fails("predict suit scene/cam_01/000000.jpg --overlay take/points.png", &["points.png: exists"]);
}

#[test]
fn an_image_with_no_suit_has_no_ids_and_no_error() {
    let desk = desk();
    type Pattern = fn(u32, u32) -> u8;
    let patterns: [(u32, Pattern); 4] = [
        (1, |_, _| 0),
        (400, |_, _| 128),
        (400, |x, y| ((x / 25 + y / 25) % 2 * 200) as u8),
        (400, |x, y| ((x * x * 31 + y * y * 17 + x * y * 7) % 251) as u8),
    ];
    for (side, pattern) in patterns {
        image::GrayImage::from_fn(side, side, |x, y| [pattern(x, y)].into()).save(desk.path("plain.png")).unwrap();
        let view = desk.run("predict suit plain.png --layout scene/layout.json");
        assert!(list(&view, "quads").is_empty() && list(&view, "corners").iter().all(|corner| corner["id"].is_null()));
    }
}

#[test]
fn bad_usage_has_status_2() {
    for arguments in ["predict recog", "synth suit --out a --size 3", "eval suit", "predict recog a.png --layout b"] {
        assert_eq!(Desk::new().command(arguments).output().unwrap().status.code(), Some(2), "{arguments}");
    }
}

#[cfg(not(any(feature = "wgpu", feature = "tch")))]
#[test]
fn a_device_that_is_not_built_in_says_how_to_get_it() {
    for device in ["wgpu", "tch"] {
        Desk::new().fails(&format!("demo --device {device}"), &["not built into", &format!("--features {device}")]);
    }
}

#[test]
fn a_file_past_a_limit_is_refused_by_name() {
    let desk = Desk::new();
    std::fs::File::create(desk.path("huge.trc")).unwrap().set_len(3_000_000_000).unwrap();
    desk.write("wide.pgm", "P5 50000 50000 255\n");
    desk.write("wide.csv", "a_x,a_y,a_z,".repeat(30_000));
    desk.write("deep.bvh", "HIERARCHY ROOT a {".to_owned() + &" JOINT a {".repeat(100_000));
    desk.write("deep.xml", "<calibration>".repeat(100_000));
    for name in ["huge.trc", "wide.pgm", "wide.csv", "deep.bvh", "deep.xml"] {
        desk.fails(&format!("inspect {name}"), &[name, "the limit is"]);
    }
    desk.write("deep.json", "{\"cam_params\":".repeat(100_000));
    desk.write("deep.toml", "a = ".to_owned() + &"[".repeat(100_000));
    ["deep.json", "deep.toml"].iter().for_each(|name| desk.fails(&format!("inspect {name}"), &[name]));
}

#[test]
fn no_cut_or_altered_checkpoint_or_run_panics() {
    let (desk, mut state) = (Desk::new(), 1u64);
    desk.copy_in(&fixture("format-1"), ".");
    let mut below = |count: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % count
    };
    let uses = [
        ("recog.safetensors", "predict recog crop.png --checkpoint recog.safetensors"),
        ("run/state.safetensors", "train recog --out run --resume --max-minutes 0.000001"),
    ];
    for (name, command) in uses {
        let whole = desk.read(name);
        for trial in 0..24 {
            let (mut bytes, digits) =
                (whole.clone(), Vec::from_iter((0..1500).filter(|&own| whole[own].is_ascii_digit())));
            if trial % 4 == 0 {
                bytes.truncate(below(whole.len()))
            } else {
                bytes[digits[below(digits.len())]] = b"0199"[below(4)]
            }
            desk.write(name, bytes);
            let output = desk.command(command).output().unwrap();
            assert!(
                matches!(output.status.code(), Some(0 | 1)),
                "{name}, trial {trial}: {}",
                String::from_utf8_lossy(&output.stderr)
            );
        }
    }
}

#[test]
fn each_shell_gets_its_completions() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let output = Desk::new().command(&format!("completions {shell}")).output().unwrap();
        assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains("lenses-only"));
    }
}
