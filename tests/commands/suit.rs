//! From rendered images of a suit to 3D points, through the command line and the library.

use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout};
use image::imageops::FilterType;

use crate::common::table::Table;
use crate::common::{TestDir, codes, has_ffmpeg, list, number};

const SYNTH: &str = "synth suit --out scene --size 1100x2160 --motion walk";

#[test]
fn the_same_seed_renders_the_same_scene_on_any_number_of_threads() {
    let dir = TestDir::new();
    let synth = "synth suit --frames 2 --cameras 2 --size 300x400";
    dir.run(&format!("{synth} --out serial --threads 1 --seed 5"));
    dir.run(&format!("{synth} --out parallel --threads 3 --seed 5"));
    dir.run(&format!("{synth} --out reseeded --threads 1 --seed 6"));

    for file in [
        "cam_02/000001.jpg",
        "rig.toml",
        "truth/points.c3d",
        "truth/annotations/cam_02/000001.json",
    ] {
        let read = |scene: &str| dir.read(&format!("{scene}/{file}"));
        assert!(read("serial") == read("parallel"), "{file}");
        assert!(read("serial") != read("reseeded"), "{file}");
    }
}

#[test]
fn squares_of_12_and_of_200_pixels_are_read() {
    let dir = TestDir::new();
    dir.run("synth suit --out scene --size 600x1200 --frames 1 --cameras 2 --motion walk --seed 2");
    let scores = dir.run("eval suit --data scene --out scores");
    assert!(number(&scores, "/squares/labelled") > 0.5, "{scores}");
    assert!(read_image(&dir.path("scores/worst.png")).is_ok());

    dir.run(&format!("{SYNTH} --frames 1 --cameras 1 --force"));
    let chest = image::open(dir.path("scene/cam_01/000000.jpg"))
        .unwrap()
        .crop_imm(425, 805, 250, 250);
    chest.save(dir.path("chest.png")).unwrap();
    chest
        .resize(2270, 2270, FilterType::CatmullRom)
        .save(dir.path("enlarged.png"))
        .unwrap();

    let view = dir.run("predict suit chest.png --layout scene/layout.json");
    let enlarged_view = dir.run("predict suit enlarged.png --layout scene/layout.json");
    let expected = codes(&view);
    let found = codes(&enlarged_view);
    let shared_count = expected.iter().filter(|code| found.contains(code)).count();
    assert!(expected.len() >= 6, "{expected:?}");
    assert!(
        10 * shared_count >= 8 * expected.len(),
        "{expected:?} {found:?}"
    );
}

/// Returns the number of points that the library triangulates in the first frame of `scene`.
fn count_points_with_library(dir: &TestDir) -> usize {
    let cameras = dir.read_cameras("scene/rig.toml");
    let layout = read_layout(&dir.path("scene/layout.json")).unwrap();
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();

    let mut views = Vec::new();
    for camera in &cameras {
        let image = read_image(&dir.path(&format!("scene/{}/000000.jpg", camera.name))).unwrap();
        views.push((camera, reader.read(&image, Some(&layout))));
    }
    reader
        .triangulate(&views, &layout)
        .into_iter()
        .flatten()
        .count()
}

/// Makes `filmed`, a copy of `scene` with videos of several pixel formats, named `Cam1` and so on.
///
/// Without ffmpeg the videos are empty files.
fn encode_videos(dir: &TestDir) {
    dir.write("filmed/videos/.keep", "");
    dir.copy("scene/rig.toml", "filmed/rig.toml");
    dir.copy("scene/layout.json", "filmed/layout.json");

    for (camera, pixel_format) in (1..=5).zip(["gray", "gray16le", "yuv420p", "gray", "gray"]) {
        let video = format!("filmed/videos/Cam{camera}.mkv");
        if has_ffmpeg() {
            let input = format!("-loglevel error -framerate 50 -i scene/cam_0{camera}/%06d.jpg");
            let mut encode = dir.ffmpeg(&format!(
                "{input} -frames 2 -c:v ffv1 -pix_fmt {pixel_format} {video}"
            ));
            assert!(encode.status().unwrap().success());
        } else {
            dir.write(&video, "");
        }
    }
}

/// One scene serves all three, since rendering and reading it is what takes time.
#[test]
fn images_with_one_dropped_the_library_and_videos_under_other_spellings_agree_without_the_truth() {
    let dir = TestDir::new();
    dir.run(&format!("{SYNTH} --frames 3 --cameras 5 --rate 5"));
    dir.rename("scene/truth", "truth");
    encode_videos(&dir);
    dir.remove_file("scene/cam_02/000001.jpg");

    let take = dir.run_unrefined("capture suit scene --out images");
    assert_eq!(take["frames"], 3);
    assert!(
        take["warnings"][0]
            .as_str()
            .unwrap()
            .contains("cam_02 lacks 1 of the 3 frames"),
        "{take}"
    );
    let camera = &take["quality"]["cameras"]["cam_02"];
    assert!(
        number(camera, "/used") > 0.5 * number(camera, "/labelled"),
        "{camera}"
    );
    assert!(number(&dir.run("eval take images --truth truth"), "/error_mm/mean") < 0.5);

    let count_in_first_frame =
        |points: &str| Table::read(&dir, points).frames[0].iter().flatten().count();
    let point_count = count_in_first_frame("images/points.c3d");
    assert!(point_count > 100);
    assert_eq!(point_count, count_points_with_library(&dir));

    if !has_ffmpeg() {
        dir.assert_fails(
            "capture suit filmed --out take",
            &["Cam1.mkv", "needs the `ffmpeg` program"],
        );
        return;
    }
    let take = dir.run("capture suit filmed --out videos --actor images --frames 1");
    assert_eq!(take["rate"], 50.0);
    assert!(
        100 * count_in_first_frame("videos/points.c3d") > 95 * point_count,
        "{take}"
    );
    assert!(
        number(
            &dir.run("eval take videos --truth images"),
            "/error_mm/mean"
        ) < 0.1
    );

    let video = dir.read("filmed/videos/Cam4.mkv");
    dir.write("filmed/videos/Cam4.mkv", &video[..video.len() / 4]);
    dir.assert_fails("capture suit filmed --out cut", &["Cam4.mkv", "truncated"]);
}

#[test]
fn the_demo_captures_a_rendered_suit_to_half_a_millimetre_scores_itself_and_leaves_pictures() {
    let dir = TestDir::new();
    let scores = dir.run("demo");
    assert!(
        number(&scores, "/three_cameras/detection/error_px/mean") < 0.15,
        "{scores}"
    );
    assert!(
        number(&scores, "/three_cameras/corners_of_squares/labelled") > 0.95,
        "{scores}"
    );
    assert_eq!(scores["take"]["wrong_labels"], 0, "{scores}");
    assert!(number(&scores, "/take/error_mm/mean") < 0.5, "{scores}");
    assert!(number(&scores, "/take/coverage") > 0.8, "{scores}");
    assert!(
        number(&scores, "/take/filled/error_mm/mean") < 6.0,
        "{scores}"
    );
    assert!(
        number(&scores, "/take/joint_error_mm/max") < 50.0,
        "{scores}"
    );

    let manifest = dir.read_json("embercap-demo/take/take.json");
    assert!(
        list(&manifest, "warnings")
            .iter()
            .all(|warning| warning.to_string().contains("never seen")),
        "{manifest}"
    );
    assert_eq!(
        manifest["checkpoints"].as_object().unwrap().len(),
        3,
        "{manifest}"
    );

    for picture in ["points.png", "overlays/cam_12.png"] {
        assert!(
            read_image(&dir.path(&format!("embercap-demo/take/{picture}"))).is_ok(),
            "{picture}"
        );
    }
    let report = dir.read_text("embercap-demo/take/report.html");
    for part in [
        "id=\"play\"",
        "class=\"still\"",
        "Reprojection error by camera",
    ] {
        assert!(report.contains(part), "{part}");
    }
}
