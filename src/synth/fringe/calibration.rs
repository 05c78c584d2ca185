//! A board that is put up before the stations, pose after pose, while each projects its sequence.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use super::beam::{Lit, Slide};
use super::hall::{AMBIENT, Framing, Hall, Station};
use crate::base::Result;
use crate::base::random::Random;
use crate::formats::fringe::{SETUP, write_setup};
use crate::formats::picture::write_gray_png;
use crate::scene::{Board, Camera, Oriented, Pixel, Point};
use crate::synth::board::Print;
use crate::synth::script::Script;
use crate::vision::GrayImage;

/// The cosine of the slant beyond which a station leaves the board alone.
const FACING: f64 = 0.3;

/// For each pixel of a `camera`, the light on a board in a `pose`.
fn light(station: &Station, camera: &Camera, pose: &Isometry3<f64>, reflectance: &GrayImage) -> Vec<Option<Lit>> {
    let (normal, eye) = (pose * -Vector3::z(), camera.centre());
    let at = |(pixel, reflectance): (usize, &f32)| {
        let ([width, _], _) = camera.size.zip(Some(reflectance).filter(|own| **own > 0.0))?;
        let ray = camera.ray(&Pixel::new((pixel % width) as f64, (pixel / width) as f64))?;
        let way = camera.camera_from_world.inverse_transform_vector(&ray.push(1.0));
        let place = eye + way * ((pose.translation.vector - eye.coords).dot(&normal) / way.dot(&normal));
        Lit::new(&station.projector, &Oriented { place, normal })
    };
    reflectance.pixels().iter().enumerate().map(at).collect()
}

/// Writes a folder for each of the script's frames and one for the floor, and the rig as `truth/rig.toml`.
pub fn shoot_board(
    script: &Script,
    board: &Board,
    framing: Framing,
    folder: &Path,
    wrote_turn: impl Fn() + Sync,
) -> Result<()> {
    let (hall, print, &Script { seed, frames, size: [width, height], .. }) =
        (Hall::new(script, framing), Print::new(board)?, script);
    let (setup, count) = (&hall.setup, hall.stations.len());
    let standing = |frame: usize| {
        let mut random = Random::new("board", &[seed, frame as u64]);
        let mut about = |reach: f32| f64::from(random.around(reach));
        // It faces a station and then the gap to the next, which links the two.
        let bearing = TAU
            * (if count > 2 { frame as f64 / (2 * count) as f64 } else { (frame % count) as f64 / count as f64 }
                - 0.25);
        let (outward, play) =
            (Vector3::new(bearing.cos(), bearing.sin(), 0.0), if count > 2 && frame % 2 == 1 { 0.1 } else { 0.55 });
        let place = Point::new(about(0.45), about(0.45), 1.05 + about(0.45)) + outward * 0.2;
        let tilt = Vector3::new(about(0.5), about(play), about(0.4));
        (
            format!("pose_{frame:02}"),
            Isometry3::face_towards(&place, &(place - outward), &-Vector3::z()) * Isometry3::rotation(tilt),
        )
    };
    let poses =
        Vec::from_iter((0..frames).map(standing).chain([("floor".into(), Isometry3::rotation(Vector3::x() * PI))]));
    let take_turn = |(number, (name, pose)): (usize, &(String, Isometry3<f64>)), station: &Station| {
        let slides =
            setup.sequence.iter().flat_map(|run| (0..run.patterns(setup.projector)).map(move |own| (run, own)));
        let slides = Vec::from_iter(slides.map(|(run, own)| Slide::new(run, own, setup.projector, station.gamma)));
        let random = &mut Random::new("film", &[seed, number as u64, station.gamma.to_bits()]);
        let faces =
            |own: &&Camera| (own.centre() - pose * Point::origin()).normalize().dot(&(pose * -Vector3::z())) > FACING;
        for camera in station.cameras.iter().filter(faces) {
            let mut reflectance = GrayImage::filled(width, height, 0.0);
            print.paint(&mut reflectance, camera, pose);
            if name == "floor" || *camera == station.cameras[2] {
                write_gray_png(
                    &folder.join(format!("{name}/{}.png", camera.name)),
                    &station.sensor.record(&reflectance, random),
                    false,
                )?;
                continue;
            }
            let lit = light(station, camera, pose, &reflectance);
            for (image, slide) in slides.iter().enumerate() {
                let shine = |x, y| {
                    reflectance.at(x, y) * (AMBIENT + 0.75 * lit[y * width + x].map_or(0.0, |own| slide.on(&own)))
                };
                let path = folder.join(format!("{name}/{}/{}/{image:02}.png", station.projector.name, camera.name));
                write_gray_png(
                    &path,
                    &station.sensor.record(&GrayImage::from_fn(width, height, shine), random),
                    false,
                )?;
            }
        }
        wrote_turn();
        Ok(())
    };
    poses
        .par_iter()
        .enumerate()
        .try_for_each(|pose| hall.stations.iter().try_for_each(|station| -> Result<()> { take_turn(pose, station) }))?;
    hall.write(&folder.join("truth"), script.rate, Clone::clone)?;
    write_setup(&folder.join(SETUP), setup)
}
