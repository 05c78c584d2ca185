//! From rendered images to 3D points, through the command line and the library.

use std::process::Command;

use crate::common::table::Table;
use crate::common::{Desk, list, number};
use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout, read_rig};

const SCENE: &str = "synth suit --out scene --size 1100x2160 --motion walk";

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
    let small = desk.run("eval suit --data scene --out scores");
    assert!(number(&small, "/squares/labelled") > 0.5 && read_image(&desk.path("scores/worst.png")).is_ok(), "{small}");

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

fn points_of_the_library(desk: &Desk) -> usize {
    let (rig, layout) =
        (read_rig(&desk.path("scene/rig.toml")).unwrap(), read_layout(&desk.path("scene/layout.json")).unwrap());
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let view =
        |name: &str| reader.read(&read_image(&desk.path(&format!("scene/{name}/000000.jpg"))).unwrap(), Some(&layout));
    let views = Vec::from_iter(rig.cameras.iter().map(|camera| (camera, view(&camera.name))));
    reader.triangulate(&views, &layout).into_iter().flatten().count()
}

/// Each camera's images as a video with a name and a kind of pixel of its own; `false` without ffmpeg.
fn encode_videos(desk: &Desk) -> bool {
    desk.write("filmed/videos/.keep", "");
    ["rig.toml", "layout.json"]
        .iter()
        .for_each(|name| desk.copy_in(&desk.path(&format!("scene/{name}")), &format!("filmed/{name}")));
    (1..=5).zip(["gray", "gray16le", "yuv420p", "gray", "gray"]).all(|(camera, depth)| {
        let arguments = format!(
            "-loglevel error -framerate 50 -i scene/cam_0{camera}/%06d.jpg -frames 2 -c:v ffv1 -pix_fmt {depth} filmed/videos/Cam{camera}.mkv"
        );
        Command::new("ffmpeg").current_dir(desk.path("")).args(arguments.split(' ')).status().is_ok_and(|own| own.success())
    })
}

/// One scene serves all three, since rendering and reading it is what takes time.
#[test]
fn images_with_one_dropped_the_library_and_videos_under_other_spellings_agree_without_the_truth() {
    let desk = Desk::new();
    desk.run(&format!("{SCENE} --frames 3 --cameras 5 --rate 5"));
    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    let has_ffmpeg = encode_videos(&desk);
    std::fs::remove_file(desk.path("scene/cam_02/000001.jpg")).unwrap();
    let take = desk.run_unrefined("capture suit scene --out images");
    assert!(
        take["frames"] == 3 && take["warnings"][0].as_str().unwrap().contains("cam_02 lacks 1 of the 3 frames"),
        "{take}"
    );
    let camera = &take["quality"]["cameras"]["cam_02"];
    assert!(number(camera, "/used") > 0.5 * number(camera, "/labelled"), "{camera}");
    assert!(number(&desk.run("eval take images --truth truth"), "/error_mm/mean") < 0.5);
    let in_first = |take: &str| Table::read(&desk, &format!("{take}/points.c3d")).frames[0].iter().flatten().count();
    assert!(in_first("images") > 100 && in_first("images") == points_of_the_library(&desk));

    if !has_ffmpeg {
        (1..=5).for_each(|camera| desk.write(&format!("filmed/videos/Cam{camera}.mkv"), ""));
        return desk.fails("capture suit filmed --out take", &["Cam1.mkv", "needs the `ffmpeg` program"]);
    }
    let from_videos = desk.run("capture suit filmed --out videos --actor images --frames 1");
    assert!(from_videos["rate"] == 50.0 && 100 * in_first("videos") > 95 * in_first("images"), "{from_videos}");
    assert!(number(&desk.run("eval take videos --truth images"), "/error_mm/mean") < 0.1);
    let whole = desk.read("filmed/videos/Cam4.mkv");
    desk.write("filmed/videos/Cam4.mkv", &whole[..whole.len() / 4]);
    desk.fails("capture suit filmed --out cut", &["Cam4.mkv", "truncated"]);
}

#[test]
fn the_demo_captures_a_rendered_suit_to_half_a_millimetre_scores_itself_and_leaves_pictures() {
    let desk = Desk::new();
    let scores = desk.run("demo");
    let (images, take) = (&scores["three_cameras"], &scores["take"]);
    assert!(
        number(images, "/detection/error_px/mean") < 0.15 && number(images, "/corners_of_squares/labelled") > 0.95,
        "{scores}"
    );
    assert!(
        take["wrong_labels"] == 0 && number(take, "/error_mm/mean") < 0.5 && number(take, "/coverage") > 0.8,
        "{scores}"
    );
    assert!(number(take, "/filled/error_mm/mean") < 6.0 && number(take, "/joint_error_mm/max") < 50.0, "{scores}");
    let account: serde_json::Value = serde_json::from_slice(&desk.read("embercap-demo/take/take.json")).unwrap();
    assert!(
        list(&account, "warnings").iter().all(|warning| warning.to_string().contains("never seen"))
            && account["checkpoints"].as_object().unwrap().len() == 3,
        "{account}"
    );
    assert!(
        ["points.png", "overlays/cam_12.png"]
            .iter()
            .all(|own| read_image(&desk.path(&format!("embercap-demo/take/{own}"))).is_ok())
    );
    let report = desk.text("embercap-demo/take/report.html");
    assert!(
        ["id=\"play\"", "class=\"still\"", "Reprojection error by camera"].iter().all(|part| report.contains(part))
    );
}
