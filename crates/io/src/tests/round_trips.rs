//! Writes random data in each format, and reads it back.

use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Vector2, Vector3};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::{
    Just, ProptestConfig, Strategy, any, prop_assert, prop_assert_eq, prop_compose, proptest,
};
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tempfile::tempdir;

use embercap_core::body::{ActorModel, BodyFrame, MarkerSet};
use embercap_core::files;
use embercap_core::scene::keypoints::{Detection, KeypointLayout};
use embercap_core::scene::{
    Alphabet, AnnotatedFoot, Annotation, Camera, CodedSquare, LayoutSquare, Lens, LowerLeg,
    OrientedPoint, Pixel, Point, Rig, Rotation, SuitLayout, TakeManifest, TrackHeader,
};
use embercap_core::vision::GrayImage;

use super::fixture;
use crate::annotation::{AnnotationConstraints, AnnotationSet, write_annotation, write_labelme};
use crate::axes::UpAxis;
use crate::body_frames::{BodyFramesReader, BodyFramesWriter};
use crate::export::{ExportFormat, frame_path};
use crate::images::BitDepth;
use crate::take::{self, TakeBody, read_take, write_take};
use crate::tracks::TrackReader;
use crate::{
    actor, body_model, coco_feet, glb, images, keypoints, motion, obj, ply, rig, suit_layout,
};

const IMAGE_NAME: &str = "ein Bild.png";
const IMAGE_WIDTH: usize = 70;
const IMAGE_HEIGHT: usize = 60;
const TAKE_FIXTURE: &str = "format-1/multiview/take";

/// A few cases, which are the same in every run.
fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 20,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Vectors whose coordinates lie within `limit` of zero.
fn vector(limit: f32) -> impl Strategy<Value = Vector3<f64>> {
    proptest::array::uniform3(-limit..limit)
        .prop_map(|coordinates| Vector3::from(coordinates).cast())
}

/// Pixels well inside the image.
fn pixel() -> impl Strategy<Value = Pixel> {
    vector(20.0).prop_map(|offset| offset.xy().add_scalar(30.0).into())
}

/// Names that are awkward, but without the spaces that TRC cannot hold.
fn awkward_name() -> impl Strategy<Value = String> {
    const PARTS: &[&str] = &[
        "=", "+", "@", "Knöchel", "膝", ",", ";", "'", "\\", "#", "_x", "a.b", "[", "metadata",
    ];
    vec(select(PARTS), 2).prop_map(|parts| parts.concat())
}

/// The points of a recording, frame by frame.
#[derive(Debug)]
struct Recording {
    header: TrackHeader,
    frames: Vec<Vec<Option<Point>>>,
}

prop_compose! {
    fn recording()(point_count in 1..=300_usize)(
        names in vec(awkward_name(), point_count),
        frames in vec(vec(option::weighted(0.8, vector(9.0).prop_map(Point::from)), point_count), 2..=10),
        rate in select(vec![25.0, 59.94, 240.0]),
        skipped_frames in 0..900_usize,
    ) -> Recording {
        let labels = names.iter().enumerate().map(|(index, name)| format!("{name}{index}")).collect();
        Recording { header: TrackHeader { labels, rate, frame_count: frames.len(), skipped_frames }, frames }
    }
}

fn lens() -> impl Strategy<Value = Lens> {
    vector(0.3).prop_flat_map(|coefficients| {
        let [k1, k2, k3] = coefficients.into();
        select(vec![
            Lens::Fisheye([k1, k2, k3, 1e-20]),
            Lens::Rational([k1, k2, k3, 0.0, k1, k2, 0.0, 0.0]),
            Lens::Rational([0.0; 8]),
        ])
    })
}

fn camera() -> impl Strategy<Value = Camera> {
    let intrinsics = vector(0.3).prop_map(|noise| {
        Matrix3::new(
            900.0 + noise.x,
            noise.y,
            600.0 + noise.z,
            0.0,
            800.0 + noise.y,
            300.0,
            0.0,
            0.0,
            1.0,
        )
    });
    let pose = (vector(9.0), vector(3.0))
        .prop_map(|(translation, rotation)| Isometry3::new(translation, rotation));
    let size = option::of((1..=9000_usize).prop_map(|width| [width, 7]));
    (awkward_name(), intrinsics, pose, size, lens(), 0..4_u8).prop_map(
        |(name, intrinsics, pose, size, lens, quarter_turns)| {
            Camera::new(name, intrinsics, pose)
                .with_size(size)
                .with_lens(lens)
                .with_quarter_turns_to_upright(quarter_turns)
        },
    )
}

/// A take of one frame, with its body.
struct OneFrameTake {
    manifest: TakeManifest,
    model: ActorModel,
    frame: BodyFrame,
}

impl OneFrameTake {
    /// Returns the fixture's first frame with these `rotations` and `displacements`, which repeat
    /// as needed.
    fn new(rotations: &[Vector3<f64>], displacements: &[Vector3<f64>]) -> Self {
        let folder = fixture(TAKE_FIXTURE);
        let mut manifest = read_take(&folder).unwrap();
        let mut body = TakeBody::open(&folder, &manifest).unwrap();
        let mut frame = body.frames.read(0).unwrap();
        for (rotation, &axis_angle) in frame
            .pose
            .rotations
            .iter_mut()
            .zip(rotations.iter().cycle())
        {
            *rotation = Rotation::new(axis_angle);
        }
        for (detail, &displacement) in frame.detail.iter_mut().zip(displacements.iter().cycle()) {
            *detail = displacement;
        }
        manifest.frames = 1;
        Self {
            manifest,
            model: body.model,
            frame,
        }
    }

    fn vertices(&self) -> Vec<Point> {
        self.model.posed_vertices(&self.frame)
    }

    fn write(&self, folder: &Path) {
        write_take(folder, &self.manifest).unwrap();
        actor::write_actor(&folder.join(take::ACTOR), &self.model).unwrap();
        let frames_path = folder.join(take::BODY_FRAMES);
        let mut writer =
            BodyFramesWriter::create(&frames_path, &self.model, self.frame.detail.len()).unwrap();
        writer.push(&self.frame).unwrap();
        writer.finish().unwrap();
    }

    /// Exports the take that was written to `folder`, and returns the export's path.
    fn export(&self, folder: &Path, name: &str) -> PathBuf {
        let path = folder.join(name);
        ExportFormat::from_path(&path)
            .unwrap()
            .write(folder, &self.manifest, &path, UpAxis::Z)
            .unwrap();
        path
    }
}

/// Returns whether two lists of points agree to a tenth of a millimetre.
fn are_close(actual: &[Point], expected: &[Point]) -> bool {
    let is_close = |(actual, expected): (&Point, &Point)| (actual - expected).norm() < 1e-4;
    actual.len() == expected.len() && actual.iter().zip(expected).all(is_close)
}

/// Writes a black image for annotations to refer to.
fn write_blank_image(folder: &Path) -> PathBuf {
    let path = folder.join(IMAGE_NAME);
    images::write_gray_png(
        &path,
        &GrayImage::from_fn(IMAGE_WIDTH, IMAGE_HEIGHT, |_, _| 0.0),
        BitDepth::Eight,
    )
    .unwrap();
    path
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn points_survive_c3d_trc_and_csv(recording in recording()) {
        let folder = tempdir()?;
        for name in ["a.c3d", "a.trc", "a.csv"] {
            let path = folder.path().join(name);
            let frames = Box::new(recording.frames.clone().into_iter().map(Ok));
            TrackReader { header: recording.header.clone(), frames, warnings: Vec::new() }.write_to(&path, UpAxis::Y)?;

            let reader = TrackReader::open(&path, UpAxis::Y, None)?;
            prop_assert_eq!(&reader.header, &recording.header, "{}", name);
            for (&written, read) in recording.frames.iter().flatten().zip(reader.frames.flat_map(Result::unwrap)) {
                match (written, read) {
                    (Some(written), Some(read)) => prop_assert!((written - read).norm() < 2e-6, "{}", name),
                    _ => prop_assert_eq!(written, read, "{}", name),
                }
            }
        }
    }

    #[test]
    fn a_rig_survives(mut cameras in vec(camera(), 12)) {
        for (index, camera) in cameras.iter_mut().enumerate() {
            camera.name = format!("{index} \"\n{}0", camera.name);
        }
        let written = Rig::new(cameras).with_rate(Some(29.97));
        let folder = tempdir()?;
        let path = folder.path().join("rig.toml");
        rig::write_rig(&path, &written)?;

        for (written, read) in written.cameras.iter().zip(rig::read_rig(&path)?.cameras) {
            let difference = written.camera_from_world.to_matrix() - read.camera_from_world.to_matrix();
            prop_assert!(difference.norm() < 1e-12);
            prop_assert_eq!(written, &read.with_pose(written.camera_from_world));
        }
    }

    #[test]
    fn a_suit_layout_survives(corners in Just((0..40).collect::<Vec<_>>()).prop_shuffle(), first_code in 0..600_usize) {
        let alphabet = Alphabet::default();
        let (quads, _) = corners.as_chunks();
        let codes = alphabet.codes().skip(first_code);
        let squares = quads.iter().zip(codes).map(|(&corners, code)| LayoutSquare { code, corners });
        let written = SuitLayout::new(41, squares.collect()).unwrap();

        let folder = tempdir()?;
        let path = folder.path().join("layout.json");
        files::write(&path, suit_layout::layout_to_json(&written))?;
        prop_assert_eq!(suit_layout::read_layout(&path)?, written);
    }

    #[test]
    fn a_marker_set_survives(set_index in 0..MarkerSet::built_in().len(), names in vec(awkward_name(), 1..50)) {
        let mut written = MarkerSet::built_in()[set_index].clone();
        for (index, marker) in written.markers.iter_mut().enumerate() {
            marker.name = format!("{}{index}", names[index % names.len()]);
        }

        let folder = tempdir()?;
        let path = folder.path().join("set.toml");
        files::write(&path, written.to_toml())?;
        prop_assert!(MarkerSet::open(&path)? == written);
    }

    #[test]
    fn a_gray_image_survives_at_either_depth(levels in vec(any::<u8>(), IMAGE_WIDTH * IMAGE_HEIGHT), is_16_bit: bool) {
        let intensity = |x: usize, y: usize| f32::from(levels[y * IMAGE_WIDTH + x]) / 255.0;
        let written = GrayImage::from_fn(IMAGE_WIDTH, IMAGE_HEIGHT, intensity);
        let folder = tempdir()?;
        let path = folder.path().join(IMAGE_NAME);
        let depth = if is_16_bit { BitDepth::Sixteen } else { BitDepth::Eight };
        images::write_gray_png(&path, &written, depth)?;

        let read = images::read_image(&path)?;
        prop_assert!(read.pixels().iter().zip(written.pixels()).all(|(read, written)| (read - written).abs() < 1e-6));
    }

    #[test]
    fn an_annotation_survives(first_corner in pixel()) {
        // Eighths of a pixel are written exactly.
        let first_corner = first_corner.map(|coordinate| (coordinate * 8.0).round() / 8.0);
        let offsets = [[0.0, 0.0], [7.0, 1.0], [8.0, 9.0], [-1.0, 6.0]];
        let corners = offsets.map(|offset| first_corner + Vector2::from(offset));
        let written = Annotation {
            corners: corners.into(),
            unclear_corners: vec![Pixel::new(1.0, 2.5)],
            squares: vec![CodedSquare { corners, code: "7A".parse().unwrap() }],
        };

        let folder = tempdir()?;
        let image_path = write_blank_image(folder.path());
        write_annotation(&image_path.with_extension("json"), &written)?;
        write_labelme(&folder.path().join("a/b.json"), &image_path, [IMAGE_WIDTH, IMAGE_HEIGHT], &written, &[])?;

        let images = AnnotationSet::find(&[folder.path().to_owned()], AnnotationConstraints::default())?.into_valid_images()?;
        prop_assert_eq!(images.len(), 1);
        prop_assert!(images[0].annotation == written);
    }

    #[test]
    fn feet_survive(is_left: bool, ankle in pixel(), knee in pixel(), toe in pixel(), heel in pixel()) {
        let leg = LowerLeg { is_left, ankle, knee, shin_length_px: 20.0 };
        let written = vec![AnnotatedFoot { leg, points: [Some(toe), None, Some(heel), None] }];

        let folder = tempdir()?;
        let path = folder.path().join("feet.json");
        write_blank_image(folder.path());
        coco_feet::write_feet(&path, "", &[coco_feet::FootImage { path: IMAGE_NAME.into(), feet: written.clone() }])?;
        prop_assert_eq!(&coco_feet::read_feet(&path, &[])?.unwrap()[0].feet, &written);
    }

    #[test]
    fn openpose_keypoints_survive(
        layout in select(vec![KeypointLayout::Coco17, KeypointLayout::Body25b]),
        steps in vec((0..999_u32, 0..4_u32), 25),
    ) {
        // Eighths of a pixel and quarters of confidence are written exactly.
        let keypoint = |&(eighths, quarters): &(u32, u32)| [f64::from(eighths) / 8.0, 7.5, f64::from(quarters) / 4.0];
        let points: Vec<_> = steps.iter().map(keypoint).collect();
        let written = Detection::new(layout, &points);

        let folder = tempdir()?;
        let json = keypoints::to_openpose_json(std::slice::from_ref(&written), layout);
        files::write(&folder.path().join("pose/3.json"), json)?;
        let (cameras, ..) = keypoints::read_keypoints(&[folder.path().join("pose")], Some(layout))?;
        prop_assert!(cameras[0].frames[&3][0].points().eq(written.points()));
    }

    #[test]
    fn a_body_model_survives(displacements in vec(vector(0.01), 1..100)) {
        let mut written = body_model::read_body_model(&fixture("format-1/multiview/learnt.safetensors"))?;
        for (vertex, displacement) in written.template.mean.mesh.vertices.iter_mut().zip(displacements.iter().cycle()) {
            *vertex = (*vertex + displacement).cast::<f32>().cast();
        }

        let folder = tempdir()?;
        let path = folder.path().join("model.safetensors");
        body_model::write_body_model(&path, &written)?;
        let read = body_model::read_body_model(&path)?;
        prop_assert_eq!(read.template.mean.mesh.vertices, written.template.mean.mesh.vertices);
    }

    #[test]
    fn a_take_survives(
        rotations in vec(vector(1.0), 1..60),
        displacements in vec(vector(0.02), 1..100),
        warning in awkward_name(),
    ) {
        let mut written = OneFrameTake::new(&rotations, &displacements);
        written.manifest.warnings = vec![warning];
        let folder = tempdir()?;
        written.write(folder.path());

        let model = actor::read_actor(&folder.path().join(take::ACTOR))?;
        let frame = BodyFramesReader::open(&folder.path().join(take::BODY_FRAMES), &model)?.read(0)?;
        prop_assert!(are_close(&model.posed_vertices(&frame), &written.vertices()));
        prop_assert_eq!(read_take(folder.path())?, written.manifest);
    }

    #[test]
    fn exports_have_the_mesh_and_the_joints_of_their_take(
        rotations in vec(vector(1.0), 1..60),
        displacements in vec(vector(0.02), 1..100),
    ) {
        let written = OneFrameTake::new(&rotations, &displacements);
        let folder = tempdir()?;
        let folder = folder.path();
        written.write(folder);

        let obj_mesh = obj::read_obj(&frame_path(&written.export(folder, "a.obj"), 0))?.mesh;
        let ply_mesh = ply::read_ply(&frame_path(&written.export(folder, "a.ply"), 0))?.mesh;
        for mesh in [obj_mesh, ply_mesh] {
            prop_assert!(are_close(&mesh.vertices, &written.vertices()));
            prop_assert_eq!(&mesh.triangles, &written.model.mesh.triangles);
        }

        let bvh = motion::read_motion(&written.export(folder, "a.bvh"))?;
        let bvh_positions = bvh.skeleton.joint_positions(&bvh.poses[0]);
        // The reader takes the unit for centimetres.
        let position_of = |name: &String| bvh_positions[bvh.skeleton.find(name).unwrap()] * 100.0;
        let skeleton = &written.model.skeleton;
        let joints: Vec<Point> = skeleton.joint_names().iter().map(position_of).collect();
        prop_assert!(are_close(&joints, &skeleton.joint_positions(&written.frame.pose)));

        let description = glb::describe(&files::read(&written.export(folder, "a.glb"))?)?;
        prop_assert_eq!(&description["frames"], 1);
    }

    #[test]
    fn a_point_cloud_survives(positions in vec(vector(9.0).prop_map(Point::from), 1..300)) {
        let orient = |&position: &Point| OrientedPoint { position, normal: Vector3::z() };
        let folder = tempdir()?;
        let path = folder.path().join("cloud.ply");
        ply::write_cloud(&path, &positions.iter().map(orient).collect::<Vec<_>>())?;

        let read: Vec<Point> = ply::read_ply(&path)?.point_cloud().iter().map(|point| point.position).collect();
        prop_assert!(are_close(&read, &positions));
    }
}
