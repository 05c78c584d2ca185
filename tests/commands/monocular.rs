//! From one video to a pose and a surface, on synthetic dancers whose skirts swing.

use std::f64::consts::TAU;

use embercap::{
    ColourImage, Detection, KeypointLayout, MonocularActor, MonocularTracker, read_colour_image, read_image, read_rig,
};
use serde_json::{Value, json};

use crate::common::table::Table;
use crate::common::{Desk, list, number, warns};

/// At the size that frames of 540×960 are reduced to.
fn desk(flags: &str) -> Desk {
    let desk = Desk::new();
    desk.run(&format!("synth monocular --out scene --size 270x480 {flags}"));
    desk
}

fn overlap(desk: &Desk) -> f64 {
    number(&desk.run("eval take take --truth scene/truth"), "/silhouette/overlap")
}

/// The places, the colours and the faces of the first frame of a take's `--export obj`, without its points.
fn surface(desk: &Desk, take: &str) -> (Vec<Vec<f64>>, Vec<Vec<usize>>) {
    let text = desk.text(&format!("{take}/obj/body_000000.obj"));
    let rows = |key| text.lines().filter_map(move |line: &str| line.strip_prefix(key)).map(|line| line.split(' '));
    let vertices = rows("v ").map(|words| words.map(|word| word.parse().unwrap()).collect()).collect();
    (vertices, rows("f ").map(|words| words.map(|word| word.parse().unwrap()).collect()).collect())
}

fn share_of_colour(desk: &Desk, take: &str, colour: [f64; 3]) -> f64 {
    let vertices = surface(desk, take).0;
    vertices.iter().filter(|own| (0..3).all(|channel| (own[3 + channel] - colour[channel]).abs() < 0.02)).count() as f64
        / vertices.len() as f64
}

fn save_plain(desk: &Desk, name: &str, side: u32, colour: [u8; 3]) {
    image::RgbImage::from_pixel(side, side, image::Rgb(colour)).save(desk.path(name)).unwrap();
}

#[test]
fn a_skirt_is_followed_through_a_full_turn_and_the_actor_is_found_again_after_being_hidden() {
    let desk = desk("--seed 7 --frames 150 --hide-from 100");
    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    desk.write("one.toml", "surface.enabled = false");
    let [one, both] = ["--config one.toml --frames 90", "--frames 90"].map(|flags| {
        desk.run(&format!("capture monocular scene --out take --force {flags}"));
        desk.run("eval take take --truth truth")
    });
    let skirt = |scores: &Value| number(scores, "/vertex_error_mm/loose");
    assert!(number(&both, "/silhouette/overlap") > 0.9 && skirt(&both) < 0.8 * skirt(&one), "{one} {both}");

    let take = desk.run("capture monocular scene --out take --force");
    let scores = desk.run("eval take take --truth truth");
    assert!(
        number(&scores, "/longest_loss_frames") <= 10.0 && number(&scores, "/aligned_limb_error_mm/mean") < 75.0,
        "{scores}"
    );
    let empty = list(&take["quality"], "empty_frames");
    assert!(
        (100..130).all(|frame| empty.contains(&json!(frame))) && empty.len() < 50 && warns(&take, "nobody"),
        "{take}"
    );
    for name in ["joints", "points", "points-filled"] {
        let table = Table::read(&desk, &format!("take/{name}.c3d"));
        assert!(
            table.frames[115].iter().all(Option::is_none) && table.frames[145].iter().any(Option::is_some),
            "{name}"
        );
    }
    assert!(take["quality"]["silhouettes"]["background"]["frames"].as_u64() > Some(100), "{take}");
    assert!(
        number(&take, "/quality/materials/loose") > 800.0 && desk.text("take/report.html").contains("Non-rigidity")
    );
}

#[test]
fn a_video_and_its_keypoints_are_enough_and_masks_labels_and_a_texture_add_to_them() {
    let desk = desk("--seed 8 --frames 8 --motion walk --keypoints coco17");
    let alone = "capture monocular scene/videos/cam_01 --pose scene/pose/cam_01_json --out take --force";
    let take = desk.run(&format!("{alone} --height 172cm"));
    assert!(
        warns(&take, "the lens is a guess") && warns(&take, "frame rate") && take["settings"]["world"] == "actor",
        "{take}"
    );
    assert!(
        (number(&take, "/quality/height_m") - 1.72).abs() < 0.01
            && take["quality"]["silhouettes"]["colours"]["frames"] == 8
    );
    let joints = Table::read(&desk, "take/joints.c3d");
    let height = |name: &str| joints.frames[4][joints.labels.iter().position(|own| own == name).unwrap()].unwrap().z;
    assert!((1.35..1.7).contains(&height("Head")) && height("LeftToeBase").min(height("RightToeBase")).abs() < 0.08);
    assert!(read_rig(&desk.path("take/rig.toml")).is_ok());

    save_plain(&desk, "red.png", 16, [255, 0, 0]);
    let aids = "--rig scene/rig.toml --masks scene/truth/masks/cam_01 --labels scene/truth/labels --texture red.png";
    let take = desk.run(&format!("{alone} {aids} --export obj"));
    assert!(
        take["quality"]["silhouettes"]["masks"]["frames"] == 8 && number(&take, "/quality/materials/loose") > 100.0,
        "{take}"
    );
    assert!(overlap(&desk) > 0.8 && (0.2..0.8).contains(&share_of_colour(&desk, "take", [1.0, 0.0, 0.0])));

    desk.write("quick.toml", "vertices = 1000");
    std::fs::remove_file(desk.path("scene/pose/cam_01_json/000007_keypoints.json")).unwrap();
    let take = desk.run(&format!("{alone} --config quick.toml"));
    assert!(take["frames"] == 7 && warns(&take, "is longer than the 7 frames"), "{take}");
    let mut ffmpeg = std::process::Command::new("ffmpeg");
    ffmpeg
        .current_dir(desk.path("scene"))
        .args("-loglevel error -framerate 25 -i videos/cam_01/%06d.jpg -frames 5 ../short.mp4".split(' '));
    if ffmpeg.status().is_ok() {
        let take = desk.run(
            "capture monocular short.mp4 --pose scene/pose --rig scene/rig.toml --config quick.toml --out take --force",
        );
        assert!(
            take["frames"] == 5 && take["rate"] == 25.0 && warns(&take, "ends after 5 of the keypoints' 7"),
            "{take}"
        );
        assert!(overlap(&desk) > 0.55);
    }

    desk.fails("capture monocular scene/videos/cam_01 --out other", &["cam_01", "--pose"]);
    desk.fails(&format!("{alone} --labels scene/background"), &["000000.jpg", "no label"]);
    desk.fails(&format!("{alone} --background red.png"), &["red.png", "16×16"]);
    desk.write("nobody/0.json", "{\"people\": []}");
    desk.fails("capture monocular scene --pose nobody --keypoints coco17 --out other", &["nobody", "no one"]);
    assert!(desk.path("take/take.json").exists() && !desk.path("other").exists());
}

/// A closed surface about the Y axis, with a radius for each height from 0 to 1.
fn turned_shape(radius: fn(f64) -> f64) -> String {
    let vertex = |own: usize| {
        let (height, angle) = ((own / 24) as f64 / 30.0, TAU * (own % 24) as f64 / 24.0);
        let radius = if (24..720).contains(&own) { radius(height) } else { 0.0 };
        format!("v {} {} {}\n", radius * angle.cos(), 1.7 * height, radius * angle.sin())
    };
    let face = |own: usize| {
        format!(
            "f {} {} {} {}\n",
            own + 1,
            own + 25,
            own / 24 * 24 + (own + 1) % 24 + 25,
            own / 24 * 24 + (own + 1) % 24 + 1
        )
    };
    (0..744).map(vertex).chain((0..720).map(face)).collect()
}

#[test]
fn a_scan_is_rigged_in_any_format_unit_and_axes_and_one_of_no_person_is_refused() {
    let desk = desk("--seed 9 --frames 2 --motion stretch");
    desk.write("quick.toml", "vertices = 2000");
    let capture = "capture monocular scene --config quick.toml --force";
    let first = desk.run(&format!("{capture} --out first --export obj"));

    // The tracked mesh, upside down and in millimetres, with a texture.
    let (vertices, faces) = surface(&desk, "first");
    let vertices =
        vertices.iter().map(|own| format!("v {} {} {}\nvt 0.5 0.5\n", -1e3 * own[0], -1e3 * own[2], -1e3 * own[1]));
    let faces = faces.iter().map(|own| format!("f {0}/{0} {1}/{1} {2}/{2}\n", own[0], own[1], own[2]));
    desk.write(
        "scan.obj",
        String::from_iter(["mtllib scan.mtl\nusemtl skin\n".into()].into_iter().chain(vertices).chain(faces)),
    );
    desk.write("scan.mtl", "newmtl skin\nmap_Kd C:\\scans\\blue.png\n");
    save_plain(&desk, "blue.png", 8, [0, 0, 255]);
    save_plain(&desk, "edited.png", 8, [0, 255, 0]);
    let take = desk.run(&format!("{capture} --scan scan.obj --texture edited.png --out take --export obj"));
    let growth = number(&take, "/quality/height_m") - number(&first, "/quality/height_m");
    assert!(
        growth.abs() < 0.05 && overlap(&desk) > 0.85 && share_of_colour(&desk, "take", [0.0, 1.0, 0.0]) > 0.95,
        "{take}"
    );
    let take = desk.run(&format!("{capture} --scan first/body.glb --out take"));
    assert!(overlap(&desk) > 0.85 && !warns(&take, "colours"), "{take}");

    let shapes = [
        ("pillar.obj", turned_shape(|_| 0.16)),
        ("vase.obj", turned_shape(|height| 0.17 + 0.1 * (9.0 * height).sin())),
    ];
    for (name, shape) in shapes {
        desk.write(name, shape);
        desk.fails(&format!("{capture} --scan {name} --out other"), &[name, "is no scan of a person"]);
    }
    desk.fails(&format!("{capture} --scan scene/truth/scan.ply --out other"), &["scan.ply", "has no faces"]);
    desk.fails(&format!("{capture} --scan take/body.glb --out take"), &["body.glb", "would be overwritten"]);
}

#[test]
fn the_library_answers_each_frame_as_it_comes_and_the_same_in_a_pipeline() {
    let desk = desk("--seed 10 --frames 6 --keypoints coco17");
    let camera = &read_rig(&desk.path("scene/rig.toml")).unwrap().cameras[0];
    let frames = Vec::from_iter((0..6).map(|frame| desk.filmed("scene", frame, KeypointLayout::Coco17)));
    let actor = MonocularActor::from_frames(camera, 30.0, &frames).unwrap();
    let [mut single, mut piped] = [(); 2].map(|()| MonocularTracker::new(&actor, camera, [270, 480], 30.0).unwrap());
    let (answers, mut later) = (
        Vec::from_iter(frames.iter().cloned().map(|(image, people)| single.track(image, people).unwrap().unwrap())),
        Vec::new(),
    );
    piped.track_all(frames.iter().cloned(), |frame| later.push(frame.unwrap().vertices)).unwrap();
    assert!(answers.iter().map(|own| &own.vertices).eq(&later) && later[0].len() == actor.colours().len());
    let hips = Table::read(&desk, "scene/truth/joints.c3d").frames[5][0].unwrap();
    assert!((camera.project(&answers[5].joints[0]).unwrap() - camera.project(&hips).unwrap()).norm() < 15.0);

    let (mask, empty) = (
        read_image(&desk.path("scene/truth/masks/cam_01/000005.png")).unwrap(),
        read_colour_image(&desk.path("scene/background/000000.jpg")).unwrap(),
    );
    assert!(single.track_masked(frames[5].0.clone(), mask, frames[5].1.clone()).unwrap().is_some());
    single.learn_background(&empty).unwrap();
    assert!(single.track(empty, Vec::<Detection>::new()).unwrap().is_none());
    assert!(single.track(ColourImage::from_rgb(40, 40, vec![0; 4800]).unwrap(), Vec::new()).is_err());
}

#[test]
fn lift_learns_from_motions_and_the_shipped_one_does_far_better() {
    let desk = desk("--frames 2");
    desk.write(
        "small.toml",
        "model = { width = 32, blocks = 1 }\n[training]\nbatch_size = 64\nlearning_rate = 0.03\nvalidate_every = 50\nvalidation_samples = 64",
    );
    desk.run("train lift --data scene/truth/motion.bvh --config small.toml --steps 150 --out run");
    let [own, shipped] = ["--data scene/truth/motion.bvh --checkpoint run/best.safetensors", "--out scores"]
        .map(|flags| number(&desk.run(&format!("eval lift --samples 200 {flags}")), "/mpjpe_mm"));
    assert!(own < 330.0 && shipped < 100.0 && desk.text("scores/report.html").contains("MPJPE"), "{own} {shipped}");
    let answer = desk.run("predict lift scene/pose/cam_01_json --keypoints body25");
    let head = list(&answer, "joints").iter().position(|name| name == "Head").unwrap();
    assert!((-0.75..-0.4).contains(&number(&answer, &format!("/frames/1/joints/{head}/1"))), "{answer}");
}
