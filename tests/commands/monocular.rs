//! From one video to a pose and a surface, on synthetic dancers whose skirts swing.

use std::f64::consts::TAU;

use embercap::{
    ColourImage, KeypointLayout, MonocularActor, MonocularTracker, read_colour_image, read_image,
    read_rig,
};
use image::{Rgb, RgbImage};
use serde_json::json;

use crate::common::obj::ObjMesh;
use crate::common::table::Table;
use crate::common::{TestDir, has_ffmpeg, list, number, warns};

/// Returns a folder with a `scene`, rendered at the size that frames of 540×960 are reduced to.
fn scene(flags: &str) -> TestDir {
    let dir = TestDir::new();
    dir.run(&format!(
        "synth monocular --out scene --size 270x480 {flags}"
    ));
    dir
}

fn silhouette_overlap(dir: &TestDir) -> f64 {
    number(
        &dir.run("eval take take --truth scene/truth"),
        "/silhouette/overlap",
    )
}

/// Reads the first frame of a take's `--export obj`.
fn first_mesh(dir: &TestDir, take: &str) -> ObjMesh {
    ObjMesh::parse(&dir.read_text(&format!("{take}/obj/body_000000.obj")))
}

/// Returns the fraction of the vertices of `take` that have a `wanted` colour.
fn fraction_with_colour(dir: &TestDir, wanted: [f64; 3]) -> f64 {
    let mesh = first_mesh(dir, "take");
    let is_wanted =
        |colour: &&[f64; 3]| (0..3).all(|channel| (colour[channel] - wanted[channel]).abs() < 0.02);
    mesh.colours.iter().filter(is_wanted).count() as f64 / mesh.vertices.len() as f64
}

fn write_solid_image(dir: &TestDir, name: &str, side: u32, colour: [u8; 3]) {
    RgbImage::from_pixel(side, side, Rgb(colour))
        .save(dir.path(name))
        .unwrap();
}

#[test]
fn a_skirt_is_followed_through_a_full_turn_and_the_actor_is_found_again_after_being_hidden() {
    let dir = scene("--seed 7 --frames 150 --hide-from 100");
    dir.rename("scene/truth", "truth");
    dir.write("one.toml", "surface.enabled = false");
    let score_before_hiding = |flags: &str| {
        dir.run(&format!(
            "capture monocular scene --out take --force --frames 90 {flags}"
        ));
        dir.run("eval take take --truth truth")
    };
    let pose_only = score_before_hiding("--config one.toml");
    let with_surface = score_before_hiding("");
    let skirt_error = |scores| number(scores, "/vertex_error_mm/loose");
    assert!(
        number(&with_surface, "/silhouette/overlap") > 0.9,
        "{with_surface}"
    );
    assert!(
        skirt_error(&with_surface) < 0.8 * skirt_error(&pose_only),
        "{pose_only} {with_surface}"
    );

    let take = dir.run("capture monocular scene --out take --force");
    let scores = dir.run("eval take take --truth truth");
    assert!(number(&scores, "/longest_loss_frames") <= 10.0, "{scores}");
    assert!(
        number(&scores, "/aligned_limb_error_mm/mean") < 75.0,
        "{scores}"
    );

    let empty_frames = list(&take["quality"], "empty_frames");
    assert!(
        (100..130).all(|frame| empty_frames.contains(&json!(frame))),
        "{take}"
    );
    assert!(empty_frames.len() < 50, "{take}");
    assert!(warns(&take, "nobody"), "{take}");
    for name in ["joints", "points", "points-filled"] {
        let table = Table::read(&dir, &format!("take/{name}.c3d"));
        assert!(table.frames[115].iter().all(Option::is_none), "{name}");
        assert!(table.frames[145].iter().any(Option::is_some), "{name}");
    }

    assert!(
        number(&take, "/quality/silhouettes/background/frames") > 100.0,
        "{take}"
    );
    assert!(number(&take, "/quality/materials/loose") > 800.0);
    assert!(dir.read_text("take/report.html").contains("Non-rigidity"));
}

#[test]
fn a_video_and_its_keypoints_are_enough_and_masks_labels_and_a_texture_add_to_them() {
    let dir = scene("--seed 8 --frames 8 --motion walk --keypoints coco17");
    let capture =
        "capture monocular scene/videos/cam_01 --pose scene/pose/cam_01_json --out take --force";

    let take = dir.run(&format!("{capture} --height 172cm"));
    assert!(warns(&take, "the lens is a guess"), "{take}");
    assert!(warns(&take, "frame rate"), "{take}");
    assert_eq!(take["settings"]["world"], "actor");
    assert_eq!(take["quality"]["silhouettes"]["colours"]["frames"], 8);
    assert!((number(&take, "/quality/height_m") - 1.72).abs() < 0.01);
    assert!(read_rig(&dir.path("take/rig.toml")).is_ok());

    let joints = Table::read(&dir, "take/joints.c3d");
    let height_of = |joint: &str| joints.point(4, joint).unwrap().z;
    assert!((1.35..1.7).contains(&height_of("Head")));
    assert!(
        height_of("LeftToeBase")
            .min(height_of("RightToeBase"))
            .abs()
            < 0.08
    );

    write_solid_image(&dir, "red.png", 16, [255, 0, 0]);
    let aids = "--rig scene/rig.toml --masks scene/truth/masks/cam_01 --labels scene/truth/labels --texture red.png";
    let take = dir.run(&format!("{capture} {aids} --export obj"));
    assert_eq!(
        take["quality"]["silhouettes"]["masks"]["frames"], 8,
        "{take}"
    );
    assert!(number(&take, "/quality/materials/loose") > 100.0, "{take}");
    assert!(silhouette_overlap(&dir) > 0.8);
    assert!((0.2..0.8).contains(&fraction_with_colour(&dir, [1.0, 0.0, 0.0])));

    dir.write("quick.toml", "vertices = 1000");
    dir.remove_file("scene/pose/cam_01_json/000007_keypoints.json");
    let take = dir.run(&format!("{capture} --config quick.toml"));
    assert_eq!(take["frames"], 7);
    assert!(warns(&take, "is longer than the 7 frames"), "{take}");

    if has_ffmpeg() {
        let encode =
            "-loglevel error -framerate 25 -i scene/videos/cam_01/%06d.jpg -frames 5 short.mp4";
        assert!(dir.ffmpeg(encode).status().unwrap().success());
        let take = dir.run(
            "capture monocular short.mp4 --pose scene/pose --rig scene/rig.toml --config quick.toml --out take --force",
        );
        assert_eq!(take["frames"], 5);
        assert_eq!(take["rate"], 25.0);
        assert!(warns(&take, "ends after 5 of the keypoints' 7"), "{take}");
        assert!(silhouette_overlap(&dir) > 0.55);
    }

    dir.assert_fails(
        "capture monocular scene/videos/cam_01 --out other",
        &["cam_01", "--pose"],
    );
    dir.assert_fails(
        &format!("{capture} --labels scene/background"),
        &["000000.jpg", "no label"],
    );
    dir.assert_fails(
        &format!("{capture} --background red.png"),
        &["red.png", "16×16"],
    );
    dir.write("nobody/0.json", "{\"people\": []}");
    dir.assert_fails(
        "capture monocular scene --pose nobody --keypoints coco17 --out other",
        &["nobody", "no one"],
    );
    assert!(dir.exists("take/take.json"));
    assert!(!dir.exists("other"));
}

/// Returns an OBJ file of a closed surface of revolution about Y, 1.7 m tall. `radius_at` takes
/// heights from 0 to 1.
fn surface_of_revolution(radius_at: fn(f64) -> f64) -> String {
    const BANDS: usize = 30;
    const SEGMENTS: usize = 24;

    let mut text = String::new();
    for ring in 0..=BANDS {
        let height = ring as f64 / BANDS as f64;
        let radius = if ring == 0 || ring == BANDS {
            0.0
        } else {
            radius_at(height)
        };
        for segment in 0..SEGMENTS {
            let angle = TAU * segment as f64 / SEGMENTS as f64;
            text += &format!(
                "v {} {} {}\n",
                radius * angle.cos(),
                1.7 * height,
                radius * angle.sin()
            );
        }
    }
    for ring in 0..BANDS {
        for segment in 0..SEGMENTS {
            let vertex = ring * SEGMENTS + segment + 1;
            let next = ring * SEGMENTS + (segment + 1) % SEGMENTS + 1;
            text += &format!(
                "f {vertex} {} {} {next}\n",
                vertex + SEGMENTS,
                next + SEGMENTS
            );
        }
    }
    text
}

/// Returns an OBJ file of a `mesh` upside down and in millimetres, with the material `skin` of
/// `scan.mtl`.
fn upside_down_textured_obj(mesh: &ObjMesh) -> String {
    let mut text = "mtllib scan.mtl\nusemtl skin\n".to_owned();
    for vertex in &mesh.vertices {
        text += &format!(
            "v {} {} {}\nvt 0.5 0.5\n",
            -1e3 * vertex.x,
            -1e3 * vertex.z,
            -1e3 * vertex.y
        );
    }
    for face in &mesh.faces {
        text += &format!(
            "f {0}/{0} {1}/{1} {2}/{2}\n",
            face[0] + 1,
            face[1] + 1,
            face[2] + 1
        );
    }
    text
}

#[test]
fn a_scan_is_rigged_in_any_format_unit_and_axes_and_one_of_no_person_is_refused() {
    let dir = scene("--seed 9 --frames 2 --motion stretch");
    dir.write("quick.toml", "vertices = 2000");
    let capture = "capture monocular scene --config quick.toml --force";
    let first_take = dir.run(&format!("{capture} --out first --export obj"));

    dir.write(
        "scan.obj",
        upside_down_textured_obj(&first_mesh(&dir, "first")),
    );
    dir.write("scan.mtl", "newmtl skin\nmap_Kd C:\\scans\\blue.png\n");
    write_solid_image(&dir, "blue.png", 8, [0, 0, 255]);
    write_solid_image(&dir, "edited.png", 8, [0, 255, 0]);
    let take = dir.run(&format!(
        "{capture} --scan scan.obj --texture edited.png --out take --export obj"
    ));
    let growth = number(&take, "/quality/height_m") - number(&first_take, "/quality/height_m");
    assert!(growth.abs() < 0.05, "{take}");
    assert!(silhouette_overlap(&dir) > 0.85, "{take}");
    assert!(fraction_with_colour(&dir, [0.0, 1.0, 0.0]) > 0.95, "{take}");

    let take = dir.run(&format!("{capture} --scan first/body.glb --out take"));
    assert!(silhouette_overlap(&dir) > 0.85, "{take}");
    assert!(!warns(&take, "colours"), "{take}");

    dir.write("pillar.obj", surface_of_revolution(|_| 0.16));
    dir.write(
        "vase.obj",
        surface_of_revolution(|height| 0.17 + 0.1 * (9.0 * height).sin()),
    );
    for name in ["pillar.obj", "vase.obj"] {
        dir.assert_fails(
            &format!("{capture} --scan {name} --out other"),
            &[name, "is no scan of a person"],
        );
    }
    dir.assert_fails(
        &format!("{capture} --scan scene/truth/scan.ply --out other"),
        &["scan.ply", "has no faces"],
    );
    dir.assert_fails(
        &format!("{capture} --scan take/body.glb --out take"),
        &["body.glb", "would be overwritten"],
    );
}

#[test]
fn the_library_answers_each_frame_as_it_comes_and_the_same_in_a_pipeline() {
    let dir = scene("--seed 10 --frames 6 --keypoints coco17");
    let camera = &dir.read_cameras("scene/rig.toml")[0];
    let frames: Vec<_> = (0..6)
        .map(|frame| dir.read_monocular_frame("scene", frame, KeypointLayout::Coco17))
        .collect();
    let actor = MonocularActor::from_frames(camera, 30.0, &frames).unwrap();
    let new_tracker = || MonocularTracker::new(&actor, camera, [270, 480], 30.0).unwrap();

    let mut tracker = new_tracker();
    let mut tracked = Vec::new();
    for (image, people) in frames.iter().cloned() {
        tracked.push(tracker.track(image, people).unwrap().unwrap());
    }
    let mut pipelined_meshes = Vec::new();
    new_tracker()
        .track_all(frames.iter().cloned(), |frame| {
            pipelined_meshes.push(frame.unwrap().vertices)
        })
        .unwrap();
    assert!(
        tracked
            .iter()
            .map(|frame| &frame.vertices)
            .eq(&pipelined_meshes)
    );
    assert_eq!(pipelined_meshes[0].len(), actor.colours().len());

    let true_hips = Table::read(&dir, "scene/truth/joints.c3d").frames[5][0].unwrap();
    assert!(
        (camera.project(&tracked[5].joints[0]).unwrap() - camera.project(&true_hips).unwrap())
            .norm()
            < 15.0
    );

    let (image, people) = frames[5].clone();
    let mask = read_image(&dir.path("scene/truth/masks/cam_01/000005.png")).unwrap();
    assert!(tracker.track_masked(image, mask, people).unwrap().is_some());

    let background = read_colour_image(&dir.path("scene/background/000000.jpg")).unwrap();
    tracker.learn_background(&background).unwrap();
    assert!(tracker.track(background, Vec::new()).unwrap().is_none());

    let of_wrong_size = ColourImage::from_rgb(40, 40, vec![0; 4800]).unwrap();
    assert!(tracker.track(of_wrong_size, Vec::new()).is_err());
}

#[test]
fn lift_learns_from_motions_and_the_shipped_one_does_far_better() {
    let dir = scene("--frames 2");
    dir.write(
        "small.toml",
        "model = { width = 32, blocks = 1 }\n\
         [training]\nbatch_size = 64\nlearning_rate = 0.03\nvalidate_every = 50\nvalidation_samples = 64",
    );
    dir.run("train lift --data scene/truth/motion.bvh --config small.toml --steps 150 --out run");

    let error = |flags: &str| {
        number(
            &dir.run(&format!("eval lift --samples 200 {flags}")),
            "/mpjpe_mm",
        )
    };
    let trained_error = error("--data scene/truth/motion.bvh --checkpoint run/best.safetensors");
    let shipped_error = error("--out scores");
    assert!(trained_error < 330.0, "{trained_error}");
    assert!(shipped_error < 100.0, "{shipped_error}");
    assert!(dir.read_text("scores/report.html").contains("MPJPE"));

    let prediction = dir.run("predict lift scene/pose/cam_01_json --keypoints body25");
    let head = list(&prediction, "joints")
        .iter()
        .position(|name| name == "Head")
        .unwrap();
    assert!(
        (-0.75..-0.4).contains(&number(&prediction, &format!("/frames/1/joints/{head}/1"))),
        "{prediction}"
    );
}
