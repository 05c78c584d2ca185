use std::panic::catch_unwind;
use std::path::Path;

use image::ImageFormat;

use super::fixture;
use crate::base::random::Random;
use crate::base::{InFile, Result, files};
use crate::body::MarkerSet;
use crate::formats::annotation::{Annotations, Expected};
use crate::formats::axes::Up;
use crate::formats::export::Export;
use crate::formats::take::{TakeBody, read_take};
use crate::formats::tracks::TrackReader;
use crate::formats::*;
use crate::scene::keypoints::Layout;

const TRIALS: u64 = 150;

/// Cut short, or with a few bytes, numbers or lines changed, mostly near the start, where headers are.
fn damaged(whole: &[u8], random: &mut Random) -> Vec<u8> {
    const WORDS: [&str; 10] = ["0", "-1", "99999999", "18446744073709551615", "1e308", "NaN", "\"", "[", "\n", "é"];
    let mut bytes = whole.to_vec();
    for _ in 0..1 + random.below(3) {
        let reach = *random.pick(&[40, 600, usize::MAX]);
        let start = random.below(bytes.len().min(reach) + 1);
        let until = |is_end: fn(&u8) -> bool| start + bytes[start..].iter().position(is_end).unwrap_or(0);
        let (number, line) =
            (start..until(|byte| !b"0123456789.-".contains(byte)), start..until(|byte| *byte == b'\n'));
        let (place, new) = match random.below(6) {
            0 => (start..bytes.len(), Vec::new()),
            1 => (start..bytes.len().min(start + 1), vec![random.below(256) as u8]),
            2 => (start..bytes.len().min(start + 4), vec![*random.pick(&[0, 0x7f, 0xff]); 4]),
            3 => (line.clone(), bytes[line].repeat(2 * random.below(2))),
            _ => (number, random.pick(&WORDS).as_bytes().to_vec()),
        };
        bytes.splice(place, new);
    }
    bytes
}

/// The fixtures, and what our writers make of them.
fn samples(folder: &Path) {
    for (from, to) in [("foreign", ""), ("format-1/multiview", ""), ("format-1/markers", "markers")] {
        for path in files::list_recursively(&fixture(from)).unwrap() {
            files::write(&folder.join(to).join(path.strip_prefix(fixture(from)).unwrap()), files::read(&path).unwrap())
                .unwrap();
        }
    }
    for name in ["rig.toml", "layout.json", "crop.png", "authors/crop.png", "fringe.toml"] {
        files::write(&folder.join(name), files::read(&fixture("format-1").join(files::name(name.as_ref()))).unwrap())
            .unwrap();
    }
    let picture = image::open(folder.join("crop.png")).unwrap();
    for (name, format) in [("a.jpg", ImageFormat::Jpeg), ("a.tif", ImageFormat::Tiff), ("a.pgm", ImageFormat::Pnm)] {
        picture.save_with_format(folder.join(name), format).unwrap();
    }
    image::GrayImage::from_fn(8, 8, |x, y| [(x + y) as u8].into()).save(folder.join("labels.png")).unwrap();
    let take = folder.join("take");
    for path in ["a.trc", "a.csv", "a.bvh", "a.glb", "a.ply"].map(|name| folder.join(name)) {
        Export::of(&path).unwrap().write(&take, &read_take(&take).unwrap(), &path, Up::Z).unwrap();
    }
    files::write(
        &folder.join("openpose/0.json"),
        format!("{{\"people\": [{{\"pose_keypoints_2d\": {:?}}}]}}", [0.5; 51]),
    )
    .unwrap();
    files::write(
        &folder.join("feet.json"),
        files::read_text(&folder.join("coco.json"))
            .unwrap()
            .replace("\"segmentation\"", &format!("\"keypoints\": {:?}, \"s\"", Vec::from_iter(1..70))),
    )
    .unwrap();
    let rows = String::from_iter((0..86).map(|row| format!("{row} {} {} {}\n", row % 7, row % 5, row % 11)));
    files::write(&folder.join("1_3d_gt.txt"), rows)
        .and(files::write(&folder.join("1_3d_rs.txt"), "1 2 3\n4 5 6\n"))
        .unwrap();
}

fn annotations(path: &Path) -> Result<()> {
    Annotations::find(&[path.to_owned()], Expected::default())?
        .sound()?
        .iter()
        .try_for_each(|image| image.read().map(drop))
}

fn take_of(path: &Path) -> Result<()> {
    let folder = files::folder_of(path);
    TakeBody::open(folder, &read_take(folder)?)?.motion().map(drop)
}

#[test]
fn no_reader_panics_on_a_cut_or_altered_file_and_each_error_names_a_file() {
    type Reader = fn(&Path) -> Result<()>;
    let readers: [(&str, Reader); 21] = [
        ("take/points.c3d a.trc a.csv", |path| {
            TrackReader::open(path, Up::Z, None)?.frames.try_for_each(|frame| frame.map(drop))
        }),
        (
            "rig.toml anipose.toml camera_array.toml one.yml one.json stereo.xml easymocap/intri.yml easymocap/extri.yml lab.qca.txt \
             panoptic.json cam_params.json colmap/cameras.txt colmap/images.txt",
            |path| rig::read_rig(path).map(drop),
        ),
        ("charuco.toml", |path| board::read_board(&path.to_string_lossy()).map(drop)),
        ("layout.json CID_list.txt", |path| layout::read_layout(path).map(drop)),
        ("labelme.json cvat.xml coco.json labels.csv authors/crop.json", annotations),
        ("crop.png a.jpg a.tif a.pgm", |path| picture::read_image(path).map(drop)),
        ("results.json deeplabcut.csv", |path| {
            keypoints::read_keypoints(&[path.to_owned()], Some(Layout::Coco17)).map(drop).in_file(path)
        }),
        ("openpose/0.json", |path| {
            keypoints::read_keypoints(&[files::folder_of(path).to_owned()], Some(Layout::Coco17))
                .map(drop)
                .in_file(path)
        }),
        ("feet.json", |path| coco::read_feet(path, &[]).map(drop)),
        ("a.bvh 01_01.amc", |path| motion::read_motion(path).map(drop)),
        ("01.asf", |path| motion::read_motion(&path.with_file_name("01_01.amc")).map(drop)),
        ("text.ply a_000000.ply", |path| ply::read_ply(path).map(|own| drop(own.cloud()))),
        ("shoe.mhclo shoe.obj", |path| mhclo::read_garment(&path.with_extension("mhclo")).map(drop)),
        ("take/take.json take/actor.safetensors take/body.bin", take_of),
        ("learnt.safetensors coarse.npz", |path| match files::extension(path).as_str() {
            "npz" => smpl::read_parametric(path).map(drop),
            _ => body_model::read_body(path).map(drop),
        }),
        ("a.glb", |path| glb::describe(&files::read(path)?).map(drop).in_file(path)),
        ("a.glb textured.glb textured.obj textured.ply", |path| {
            scan::read_scan(path).map(|own| _ = own.colour(0, [0.3; 3]))
        }),
        ("fringe.toml", |path| fringe::read_setup(path).map(drop)),
        ("labels.png", |path| labels::read_labels(path, [8, 8]).map(drop)),
        ("markers/lab.toml", |path| MarkerSet::open(path).map(drop)),
        ("1_3d_gt.txt 1_3d_rs.txt", |path| democap::read(&path.with_file_name("1_3d_gt.txt")).map(drop).in_file(path)),
    ];
    let (folder, mut faults) = (tempfile::tempdir().unwrap(), Vec::new());
    samples(folder.path());
    for (name, read) in
        readers.into_iter().flat_map(|(names, read)| names.split_whitespace().map(move |name| (name, read)))
    {
        let path = folder.path().join(name);
        let (whole, mut refusals) = (files::read(&path).unwrap(), 0);
        faults.extend(read(&path).err().map(|error| format!("{name} as it is: {error}")));
        for trial in 0..TRIALS {
            std::fs::write(&path, damaged(&whole, &mut Random::new(name, &[trial]))).unwrap();
            match catch_unwind(|| read(&path)) {
                Err(_) => faults.push(format!("{name} panics in trial {trial}")),
                Ok(Err(error)) if error.file().is_none() => faults.push(format!("{name} is not named in: {error}")),
                Ok(outcome) => refusals += usize::from(outcome.is_err()),
            }
        }
        faults.extend((refusals == 0).then(|| format!("{name} is never refused")));
        std::fs::write(&path, whole).unwrap();
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
