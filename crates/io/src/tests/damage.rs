//! Gives each reader randomly damaged copies of a valid file.

use std::ops::Range;
use std::panic::catch_unwind;
use std::path::Path;

use image::ImageFormat;

use embercap_core::body::MarkerSet;
use embercap_core::random::Random;
use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::{InFile, Result, files};

use super::fixture;
use crate::annotation::{AnnotationConstraints, AnnotationSet};
use crate::axes::UpAxis;
use crate::export::ExportFormat;
use crate::take::{TakeBody, read_take};
use crate::tracks::TrackReader;
use crate::{
    board, body_model, coco_feet, democap, fringe, glb, images, keypoints, label_image, mhclo,
    motion, ply, rig, scan, smpl, suit_layout,
};

const TRIALS_PER_FILE: u64 = 150;
/// What is put in place of a number.
const BAD_NUMBERS: [&str; 10] = [
    "0",
    "-1",
    "99999999",
    "18446744073709551615",
    "1e308",
    "NaN",
    "\"",
    "[",
    "\n",
    "é",
];

type ReadFile = fn(&Path) -> Result<()>;

/// The names of some sample files, separated by spaces, and the function that reads them.
const READERS: [(&str, ReadFile); 22] = [
    ("take/points.c3d a.trc a.csv", read_all_frames),
    (
        "rig.toml anipose.toml camera_array.toml one.yml one.json stereo.xml easymocap/intri.yml easymocap/extri.yml \
         lab.qca.txt panoptic.json cam_params.json colmap/cameras.txt colmap/images.txt",
        |path| rig::read_rig(path).map(drop),
    ),
    ("charuco.toml", |path| {
        board::read_board(&path.to_string_lossy()).map(drop)
    }),
    ("layout.json CID_list.txt", |path| {
        suit_layout::read_layout(path).map(drop)
    }),
    (
        "labelme.json cvat.xml coco.json labels.csv authors/crop.json",
        read_annotated_images,
    ),
    ("crop.png a.jpg a.tif a.pgm", |path| {
        images::read_image(path).map(drop)
    }),
    ("results.json deeplabcut.csv", |path| {
        read_coco_keypoints(path).in_file(path)
    }),
    ("openpose/0.json", |path| {
        read_coco_keypoints(files::parent_folder(path)).in_file(path)
    }),
    ("feet.json", |path| {
        coco_feet::read_feet(path, &[]).map(drop)
    }),
    ("a.bvh 01_01.amc", |path| {
        motion::read_motion(path).map(drop)
    }),
    ("01.asf", |path| {
        motion::read_motion(&path.with_file_name("01_01.amc")).map(drop)
    }),
    ("text.ply a_000000.ply", |path| {
        ply::read_ply(path).map(|ply| drop(ply.point_cloud()))
    }),
    ("shoe.mhclo shoe.obj", |path| {
        mhclo::read_garment(&path.with_extension("mhclo")).map(drop)
    }),
    (
        "take/take.json take/actor.safetensors take/body.bin",
        |path| read_take_motion(files::parent_folder(path)),
    ),
    ("learnt.safetensors", |path| {
        body_model::read_body_model(path).map(drop)
    }),
    ("coarse.npz", |path| {
        smpl::read_parametric_model(path).map(drop)
    }),
    ("a.glb", |path| {
        glb::describe(&files::read(path)?).map(drop).in_file(path)
    }),
    (
        "a.glb textured.glb textured.obj textured.ply",
        read_scan_and_a_colour,
    ),
    ("fringe.toml", |path| {
        fringe::read_fringe_setup(path).map(drop)
    }),
    ("labels.png", |path| {
        label_image::read_label_image(path, [8, 8]).map(drop)
    }),
    ("markers/lab.toml", |path| MarkerSet::open(path).map(drop)),
    ("1_3d_gt.txt 1_3d_rs.txt", |path| {
        democap::read_frame(&path.with_file_name("1_3d_gt.txt"))
            .map(drop)
            .in_file(path)
    }),
];

fn read_all_frames(path: &Path) -> Result<()> {
    for frame in TrackReader::open(path, UpAxis::Z, None)?.frames {
        frame?;
    }
    Ok(())
}

fn read_annotated_images(path: &Path) -> Result<()> {
    for image in AnnotationSet::find(&[path.to_owned()], AnnotationConstraints::default())?
        .into_valid_images()?
    {
        image.read_image()?;
    }
    Ok(())
}

fn read_coco_keypoints(path: &Path) -> Result<()> {
    keypoints::read_keypoints(&[path.to_owned()], Some(KeypointLayout::Coco17)).map(drop)
}

fn read_take_motion(folder: &Path) -> Result<()> {
    TakeBody::open(folder, &read_take(folder)?)?
        .motion()
        .map(drop)
}

fn read_scan_and_a_colour(path: &Path) -> Result<()> {
    scan::read_scan(path)?.colour_at(0, [0.3; 3]);
    Ok(())
}

/// Cuts a file short, or changes a few of its bytes, numbers or lines. It favours the start, where
/// headers are.
fn damage(original: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..1 + random.index(3) {
        let max_start = *random.choose(&[40, 600, usize::MAX]);
        let start = random.index(bytes.len().min(max_start) + 1);
        match random.index(6) {
            0 => bytes.truncate(start),
            1 => {
                let one_byte = start..bytes.len().min(start + 1);
                bytes.splice(one_byte, [random.index(256) as u8]);
            }
            2 => {
                let four_bytes = start..bytes.len().min(start + 4);
                bytes.splice(four_bytes, [*random.choose(&[0, 0x7f, 0xff]); 4]);
            }
            3 => {
                let line = range_until(&bytes, start, |byte| *byte == b'\n');
                let dropped_or_doubled = bytes[line.clone()].repeat(2 * random.index(2));
                bytes.splice(line, dropped_or_doubled);
            }
            _ => {
                let number = range_until(&bytes, start, |byte| !b"0123456789.-".contains(byte));
                bytes.splice(number, random.choose(&BAD_NUMBERS).bytes());
            }
        }
    }
    bytes
}

/// Returns the range from `start` to the first byte that ends it, or an empty one if none does.
fn range_until(bytes: &[u8], start: usize, is_end: fn(&u8) -> bool) -> Range<usize> {
    start..start + bytes[start..].iter().position(is_end).unwrap_or(0)
}

fn copy_file(source: &Path, destination: &Path) {
    files::write(destination, files::read(source).unwrap()).unwrap();
}

fn copy_folder(source: &Path, destination: &Path) {
    for path in files::list_recursively(source).unwrap() {
        copy_file(&path, &destination.join(path.strip_prefix(source).unwrap()));
    }
}

fn copy_fixtures(folder: &Path) {
    copy_folder(&fixture("foreign"), folder);
    copy_folder(&fixture("format-1/multiview"), folder);
    copy_folder(&fixture("format-1/markers"), &folder.join("markers"));
    for name in ["rig.toml", "layout.json", "crop.png", "fringe.toml"] {
        copy_file(&fixture("format-1").join(name), &folder.join(name));
    }
    copy_file(
        &fixture("format-1/crop.png"),
        &folder.join("authors/crop.png"),
    );
}

fn write_images(folder: &Path) {
    let crop = image::open(folder.join("crop.png")).unwrap();
    for (name, format) in [
        ("a.jpg", ImageFormat::Jpeg),
        ("a.tif", ImageFormat::Tiff),
        ("a.pgm", ImageFormat::Pnm),
    ] {
        crop.save_with_format(folder.join(name), format).unwrap();
    }
    let labels = image::GrayImage::from_fn(8, 8, |x, y| [(x + y) as u8].into());
    labels.save(folder.join("labels.png")).unwrap();
}

fn write_exports(folder: &Path) {
    let take_folder = folder.join("take");
    let take = read_take(&take_folder).unwrap();
    for name in ["a.trc", "a.csv", "a.bvh", "a.glb", "a.ply"] {
        let path = folder.join(name);
        ExportFormat::from_path(&path)
            .unwrap()
            .write(&take_folder, &take, &path, UpAxis::Z)
            .unwrap();
    }
}

/// Writes small files of OpenPose's keypoints, COCO's feet and DeMoCap's points.
fn write_text_samples(folder: &Path) {
    let openpose = format!(
        "{{\"people\": [{{\"pose_keypoints_2d\": {:?}}}]}}",
        [0.5; 51]
    );
    files::write(&folder.join("openpose/0.json"), openpose).unwrap();

    let coco = files::read_text(&folder.join("coco.json")).unwrap();
    let keypoints: Vec<u32> = (1..70).collect();
    let feet = coco.replace(
        "\"segmentation\"",
        &format!("\"keypoints\": {keypoints:?}, \"s\""),
    );
    files::write(&folder.join("feet.json"), feet).unwrap();

    let rows: Vec<String> = (0..86)
        .map(|row| format!("{row} {} {} {}\n", row % 7, row % 5, row % 11))
        .collect();
    files::write(&folder.join("1_3d_gt.txt"), rows.concat()).unwrap();
    files::write(&folder.join("1_3d_rs.txt"), "1 2 3\n4 5 6\n").unwrap();
}

/// Reads damaged copies of one file, restores it, and returns a line for each fault of the reader.
fn find_faults(folder: &Path, name: &str, read: ReadFile) -> Vec<String> {
    let path = folder.join(name);
    let original = files::read(&path).unwrap();
    let mut faults = Vec::new();
    if let Err(error) = read(&path) {
        faults.push(format!("{name} as it is: {error}"));
    }

    let mut was_refused = false;
    for trial in 0..TRIALS_PER_FILE {
        std::fs::write(&path, damage(&original, &mut Random::new(name, &[trial]))).unwrap();
        match catch_unwind(|| read(&path)) {
            Err(_) => faults.push(format!("{name} panics in trial {trial}")),
            Ok(Err(error)) if error.file().is_none() => {
                faults.push(format!("{name} is not named in: {error}"))
            }
            Ok(Err(_)) => was_refused = true,
            Ok(Ok(())) => (),
        }
    }
    if !was_refused {
        faults.push(format!("{name} is never refused"));
    }

    std::fs::write(&path, original).unwrap();
    faults
}

#[test]
fn no_reader_panics_on_a_cut_or_altered_file_and_each_error_names_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    copy_fixtures(folder);
    write_images(folder);
    write_exports(folder);
    write_text_samples(folder);

    let mut faults = Vec::new();
    for (names, read) in READERS {
        for name in names.split_whitespace() {
            faults.extend(find_faults(folder, name, read));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
