use std::path::Path;

use nalgebra::{Isometry3, Matrix3, Vector2, Vector3};

use super::fixture;
use crate::base::files;
use crate::base::random::Random;
use crate::body::MarkerSet;
use crate::formats::annotation::{Annotations, Expected, write_annotation, write_labelme};
use crate::formats::axes::Up;
use crate::formats::body_frames::{BodyFramesReader, BodyFramesWriter};
use crate::formats::export::{Export, numbered};
use crate::formats::take::{TakeBody, read_take, write_take};
use crate::formats::tracks::TrackReader;
use crate::formats::{actor, body_model, coco, glb, keypoints, layout, motion, obj, picture, ply, rig, take};
use crate::scene::keypoints::{Detection, Layout};
use crate::scene::*;
use crate::vision::GrayImage;

/// Runs a `trial` in an empty folder for each of some seeds.
fn for_seeds(trial: impl Fn(&Path, &mut Random)) {
    (0..20).for_each(|seed| trial(tempfile::tempdir().unwrap().path(), &mut Random::new("round trip", &[seed])));
}

fn vector(reach: f32, random: &mut Random) -> Vector3<f64> {
    Vector3::from_fn(|_, _| random.around(reach).into())
}

fn pixel(random: &mut Random) -> Pixel {
    (vector(20.0, random).xy().add_scalar(30.0)).into()
}

/// Awkward, but without the spaces that TRC cannot hold.
fn name(index: usize, random: &mut Random) -> String {
    let parts = ["=", "+", "@", "Knöchel", "膝", ",", ";", "'", "\\", "#", "_x", "a.b", "[", "metadata"];
    format!("{}{}{index}", random.pick(&parts), random.pick(&parts))
}

#[test]
fn points_survive_each_format() {
    for_seeds(|folder, random| {
        let labels = Vec::from_iter((0..1 + random.below(300)).map(|index| name(index, random)));
        let header = Tracks {
            labels,
            rate: *random.pick(&[25.0, 59.94, 240.0]),
            frames: 2 + random.below(9),
            skipped: random.below(900),
        };
        let mut frame = || {
            Vec::from_iter(header.labels.iter().map(|_| random.chance(0.8).then(|| Point::from(vector(9.0, random)))))
        };
        let frames = Vec::from_iter((0..header.frames).map(|_| frame()));
        for path in ["a.c3d", "a.trc", "a.csv"].map(|name| folder.join(name)) {
            let source = TrackReader {
                header: header.clone(),
                frames: Box::new(frames.clone().into_iter().map(Ok)),
                warnings: Vec::new(),
            };
            source.write(&path, Up::Y).unwrap();
            let read = TrackReader::open(&path, Up::Y, None).unwrap();
            assert_eq!(read.header, header, "{}", path.display());
            for (own, read) in frames.iter().flatten().zip(read.frames.flat_map(Result::unwrap)) {
                assert!(own.zip(read).map_or(*own == read, |(own, read)| (own - read).norm() < 2e-6));
            }
        }
    });
}

#[test]
fn rigs_layouts_and_marker_sets_survive() {
    for_seeds(|folder, random| {
        let camera = |index: usize| {
            let [a, b, c] = vector(0.3, random).into();
            let matrix = Matrix3::new(900.0 + a, b, 600.0 + c, 0.0, 800.0 + b, 300.0, 0.0, 0.0, 1.0);
            Camera {
                size: random.chance(0.5).then(|| [1 + random.below(9000), 7]),
                lens: *random.pick(&[
                    Lens::Fisheye([a, b, c, 1e-20]),
                    Lens::Rational([a, b, c, 0.0, a, b, 0.0, 0.0]),
                    Lens::Rational([0.0; 8]),
                ]),
                turns_to_upright: random.below(4) as u8,
                ..Camera::new(
                    format!("{index} \"\n{}", name(0, random)),
                    matrix,
                    Isometry3::new(vector(9.0, random), vector(3.0, random)),
                )
            }
        };
        let rig = Rig { cameras: (0..12).map(camera).collect(), rate: Some(29.97) };
        rig::write_rig(&folder.join("rig.toml"), &rig).unwrap();
        for (own, read) in rig.cameras.iter().zip(rig::read_rig(&folder.join("rig.toml")).unwrap().cameras) {
            assert!((own.camera_from_world.to_matrix() - read.camera_from_world.to_matrix()).norm() < 1e-12);
            assert_eq!(*own, Camera { camera_from_world: own.camera_from_world, ..read });
        }

        let mut corners = Vec::from_iter(0..40);
        random.shuffle(&mut corners);
        let alphabet = Alphabet::default();
        let squares = corners
            .as_chunks()
            .0
            .iter()
            .zip(alphabet.codes().skip(random.below(600)))
            .map(|(&corners, code)| LayoutSquare { code, corners });
        let layout = SuitLayout::new(41, squares.collect()).unwrap();
        files::write(&folder.join("layout.json"), layout::layout_json(&layout)).unwrap();
        assert_eq!(layout::read_layout(&folder.join("layout.json")).unwrap(), layout);

        let mut set = random.pick(MarkerSet::built_in()).clone();
        set.markers.iter_mut().enumerate().for_each(|(index, marker)| marker.name = name(index, random));
        files::write(&folder.join("set.toml"), set.to_toml()).unwrap();
        assert!(MarkerSet::open(folder.join("set.toml")).unwrap() == set);
    });
}

#[test]
fn images_annotations_and_keypoints_survive() {
    for_seeds(|folder, random| {
        let (image, path) =
            (GrayImage::from_fn(70, 60, |_, _| random.below(256) as f32 / 255.0), folder.join("ein Bild.png"));
        picture::write_gray_png(&path, &image, random.chance(0.5)).unwrap();
        assert!(
            picture::read_image(&path)
                .unwrap()
                .pixels()
                .iter()
                .zip(image.pixels())
                .all(|own| (own.0 - own.1).abs() < 1e-6)
        );

        let mut place = || pixel(random).map(|own| (own * 8.0).round() / 8.0);
        let (start, unclear_corners) = (place(), vec![Pixel::new(1.0, 2.5)]);
        let corners = [[0.0, 0.0], [7.0, 1.0], [8.0, 9.0], [-1.0, 6.0]].map(|step| start + Vector2::from(step));
        let annotation = Annotation {
            corners: corners.into(),
            unclear_corners,
            squares: vec![CodedSquare { corners, code: "7A".parse().unwrap() }],
        };
        write_annotation(&path.with_extension("json"), &annotation).unwrap();
        write_labelme(&folder.join("a/b.json"), (&path, image.size()), &annotation, &[]).unwrap();
        let read = Annotations::find(&[folder.to_owned()], Expected::default()).unwrap().sound().unwrap();
        assert!(read.len() == 1 && read[0].annotation == annotation);

        let leg = Leg { is_left: random.chance(0.5), ankle: pixel(random), knee: pixel(random), shin: 20.0 };
        let feet = vec![KnownFoot { leg, points: [Some(pixel(random)), None, Some(pixel(random)), None] }];
        coco::write_feet(
            &folder.join("feet.json"),
            "",
            &[coco::FootImage { path: "ein Bild.png".into(), feet: feet.clone() }],
        )
        .unwrap();
        assert_eq!(coco::read_feet(&folder.join("feet.json"), &[]).unwrap().unwrap()[0].feet, feet);

        let layout = *random.pick(&[Layout::Coco17, Layout::Body25b]);
        let points =
            Vec::from_iter((0..25).map(|_| [random.below(999) as f64 / 8.0, 7.5, 0.25 * random.below(4) as f64]));
        let person = Detection::new(layout, &points);
        files::write(&folder.join("pose/3.json"), keypoints::openpose_json(std::slice::from_ref(&person), layout))
            .unwrap();
        let read = keypoints::read_keypoints(&[folder.join("pose")], Some(layout)).unwrap().0;
        assert!(read[0].frames[&3][0].points().eq(person.points()));
    });
}

#[test]
fn takes_bodies_and_their_exports_survive() {
    for_seeds(|folder, random| {
        let mut whole = body_model::read_body(&fixture("format-1/multiview/learnt.safetensors")).unwrap();
        whole
            .template
            .mean
            .mesh
            .vertices
            .iter_mut()
            .for_each(|vertex| *vertex = (*vertex + vector(0.01, random)).cast::<f32>().cast());
        body_model::write_body(&folder.join("model.safetensors"), &whole).unwrap();
        assert_eq!(
            body_model::read_body(&folder.join("model.safetensors")).unwrap().template.mean.mesh.vertices,
            whole.template.mean.mesh.vertices
        );

        let source = fixture("format-1/multiview/take");
        let take = Take { warnings: vec![name(0, random)], frames: 1, ..read_take(&source).unwrap() };
        let mut body = TakeBody::open(&source, &read_take(&source).unwrap()).unwrap();
        let (mut frame, model) = (body.frames.read(0).unwrap(), body.model);
        frame.pose.rotations.iter_mut().for_each(|own| *own = Rotation::new(vector(1.0, random)));
        frame.detail.iter_mut().for_each(|own| *own = vector(0.02, random));
        write_take(folder, &take).unwrap();
        actor::write_actor(&folder.join(take::ACTOR), &model).unwrap();
        let mut writer = BodyFramesWriter::create(&folder.join(take::BODY_FRAMES), &model, frame.detail.len()).unwrap();
        writer.push(&frame).and_then(|()| writer.finish()).unwrap();
        let (read, vertices) = (actor::read_actor(&folder.join(take::ACTOR)).unwrap(), model.vertices(&frame));
        let is_near = |own: &[Point], others: &[Point]| {
            own.len() == others.len() && own.iter().zip(others).all(|own| (own.0 - own.1).norm() < 1e-4)
        };
        assert_eq!(read_take(folder).unwrap(), take);
        assert!(is_near(
            &read.vertices(&BodyFramesReader::open(&folder.join(take::BODY_FRAMES), &read).unwrap().read(0).unwrap()),
            &vertices
        ));

        let [obj, ply, bvh, glb] = ["a.obj", "a.ply", "a.bvh", "a.glb"].map(|name| folder.join(name));
        [&obj, &ply, &bvh, &glb]
            .iter()
            .for_each(|path| Export::of(path).unwrap().write(folder, &take, path, Up::Z).unwrap());
        for mesh in [obj::read_obj(&numbered(&obj, 0)).unwrap().mesh, ply::read_ply(&numbered(&ply, 0)).unwrap().mesh] {
            assert!(is_near(&mesh.vertices, &vertices) && mesh.triangles == model.mesh.triangles);
        }
        let motion = motion::read_motion(&bvh).unwrap();
        // The reader takes the unit for centimetres.
        let joint =
            |name: &String| motion.skeleton.positions(&motion.poses[0])[motion.skeleton.find(name).unwrap()] * 100.0;
        assert!(is_near(
            &Vec::from_iter(model.skeleton.names().iter().map(joint)),
            &model.skeleton.positions(&frame.pose)
        ));
        assert_eq!(glb::describe(&files::read(&glb).unwrap()).unwrap()["frames"], 1);

        let cloud = Vec::from_iter(vertices.iter().map(|&place| Oriented { place, normal: Vector3::z() }));
        ply::write_cloud(&ply, &cloud).unwrap();
        assert!(is_near(&Vec::from_iter(ply::read_ply(&ply).unwrap().cloud().iter().map(|own| own.place)), &vertices));
    });
}
