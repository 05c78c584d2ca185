//! From rendered images to 3D points, through the command line and the library.

use std::process::Command;

use crate::common::{Desk, list, number};
use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout, read_rig};

const SCENE: &str = "synth suit --out scene --size 1100x2160 --motion walk";

#[test]
fn a_rendered_suit_is_captured_to_half_a_millimetre_without_its_truth() {
    let desk = Desk::new();
    desk.run(&format!("{SCENE} --seed 11 --frames 1"));
    let images = desk.run("eval suit --data scene --out scores");
    assert!(
        number(&images, "/detection/error_px/mean") < 0.15 && number(&images, "/corners_of_squares/labelled") > 0.95,
        "{images}"
    );

    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    let take = desk.run("capture suit scene --out take");
    assert!(
        list(&take, "warnings").iter().all(|warning| warning.to_string().contains("never seen"))
            && take["checkpoints"].as_object().unwrap().len() == 3,
        "{take}"
    );
    let scores = desk.run("eval take take --truth truth");
    assert!(
        number(&scores, "/error_mm/mean") < 0.5 && scores["wrong_labels"] == 0 && number(&scores, "/coverage") > 0.85,
        "{scores}"
    );
    assert!(
        ["take/points.png", "take/overlays/cam_16.png", "scores/worst.png"]
            .iter()
            .all(|picture| read_image(&desk.path(picture)).is_ok())
    );
}

#[test]
fn the_library_gives_the_points_that_the_command_does() {
    let desk = Desk::new();
    desk.run(&format!("{SCENE} --frames 1 --cameras 5"));
    let (rig, layout) =
        (read_rig(&desk.path("scene/rig.toml")).unwrap(), read_layout(&desk.path("scene/layout.json")).unwrap());
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let view =
        |name: &str| reader.read(&read_image(&desk.path(&format!("scene/{name}/000000.jpg"))).unwrap(), Some(&layout));
    let points = reader
        .triangulate(&rig.cameras.iter().map(|camera| (camera, view(&camera.name))).collect::<Vec<_>>(), &layout)
        .into_iter()
        .flatten()
        .count();
    assert!(points > 100);
    assert_eq!(
        number(&desk.run_unrefined("capture suit scene --out take"), "/quality/points_per_frame"),
        points as f64
    );
}

#[test]
fn the_same_seed_renders_the_same_scene_on_any_number_of_threads() {
    let desk = Desk::new();
    for (out, threads, seed) in [("a", 1, 5), ("b", 3, 5), ("c", 1, 6)] {
        desk.run(&format!(
            "synth suit --out {out} --threads {threads} --seed {seed} --frames 2 --cameras 2 --size 300x400"
        ));
    }
    for file in ["cam_02/000001.jpg", "rig.toml", "truth/points.c3d", "truth/annotations/cam_02/000001.json"] {
        let [a, b, c] = ["a", "b", "c"].map(|out| desk.read(&format!("{out}/{file}")));
        assert!(a == b && a != c, "{file}");
    }
}

#[test]
fn squares_of_12_and_of_200_pixels_are_read() {
    let desk = Desk::new();
    desk.run("synth suit --out scene --size 600x1200 --frames 1 --cameras 2 --motion walk --seed 2");
    let small = desk.run("eval suit --data scene");
    assert!(number(&small, "/squares/labelled") > 0.5, "{small}");

    desk.run(&format!("{SCENE} --frames 1 --cameras 1 --force"));
    let chest = image::open(desk.path("scene/cam_01/000000.jpg")).unwrap().crop_imm(425, 805, 250, 250);
    chest.save(desk.path("near.png")).unwrap();
    chest.resize(2270, 2270, image::imageops::FilterType::CatmullRom).save(desk.path("large.png")).unwrap();
    let codes = |file: &str| {
        list(&desk.run(&format!("predict suit {file} --layout scene/layout.json")), "quads")
            .iter()
            .map(|quad| quad["code"].to_string())
            .collect::<Vec<_>>()
    };
    let (near, large) = (codes("near.png"), codes("large.png"));
    assert!(
        near.len() >= 6 && near.iter().filter(|code| large.contains(code)).count() * 10 >= near.len() * 8,
        "{near:?} {large:?}"
    );
}

#[test]
fn a_dropped_image_is_a_gap_for_its_camera_alone() {
    let desk = Desk::new();
    desk.run(&format!("{SCENE} --frames 3 --cameras 6 --rate 5"));
    std::fs::remove_file(desk.path("scene/cam_02/000001.jpg")).unwrap();
    let take = desk.run_unrefined("capture suit scene --out take");
    assert!(
        take["frames"] == 3 && take["warnings"][0].as_str().unwrap().contains("cam_02 lacks 1 of the 3 frames"),
        "{take}"
    );
    let camera = &take["quality"]["cameras"]["cam_02"];
    assert!(number(camera, "/used") > 0.7 * number(camera, "/labelled"), "{camera}");
    assert!(number(&desk.run("eval take take --truth scene/truth"), "/error_mm/mean") < 0.5);
}

#[test]
fn videos_under_other_spellings_give_the_take_of_their_frames() {
    let desk = Desk::new();
    if Command::new("ffmpeg").arg("-version").output().is_err() {
        desk.run("synth suit --out scene --frames 1 --cameras 2 --size 200x200");
        std::fs::remove_dir_all(desk.path("scene/cam_02")).unwrap();
        desk.write("scene/cam02.mp4", "");
        return desk.fails("capture suit scene --out take", &["cam02.mp4", "needs the `ffmpeg` program"]);
    }
    desk.run(&format!("{SCENE} --frames 2 --cameras 5"));
    let from_images = desk.run_unrefined("capture suit scene --out images");
    std::fs::create_dir(desk.path("scene/videos")).unwrap();
    for (camera, depth) in (1..=5).zip(["gray", "gray16le", "yuv420p", "gray", "gray"]) {
        let arguments = format!(
            "-loglevel error -framerate 50 -i cam_0{camera}/%06d.jpg -c:v ffv1 -pix_fmt {depth} videos/Cam{camera}.mkv"
        );
        assert!(
            Command::new("ffmpeg")
                .current_dir(desk.path("scene"))
                .args(arguments.split(' '))
                .status()
                .unwrap()
                .success()
        );
        std::fs::remove_dir_all(desk.path(&format!("scene/cam_0{camera}"))).unwrap();
    }
    let from_videos = desk.run("capture suit scene --out videos --actor images");
    assert!(from_videos["rate"] == 50.0 && from_videos["frames"] == 2, "{from_videos}");
    assert!(
        number(&from_videos, "/quality/points_per_frame") > 0.95 * number(&from_images, "/quality/points_per_frame")
    );
    assert!(number(&desk.run("eval take videos --truth images"), "/error_mm/mean") < 0.1);

    let whole = desk.read("scene/videos/Cam4.mkv");
    desk.write("scene/videos/Cam4.mkv", &whole[..whole.len() * 3 / 4]);
    desk.fails("capture suit scene --out cut", &["Cam4.mkv", "truncated"]);
}

#[test]
fn the_demo_scores_itself_and_leaves_pictures() {
    let desk = Desk::new();
    let scores = desk.run("demo");
    assert!(scores["take"]["wrong_labels"] == 0 && number(&scores, "/take/points") > 2000.0, "{scores}");
    assert!(
        number(&scores, "/take/filled/error_mm/mean") < 6.0 && number(&scores, "/take/joint_error_mm/max") < 50.0,
        "{scores}"
    );
    let report = desk.text("embercap-demo/take/report.html");
    assert!(
        ["id=\"play\"", "class=\"still\"", "Reprojection error by camera"].iter().all(|part| report.contains(part))
    );
}
