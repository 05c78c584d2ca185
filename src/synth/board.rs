//! A calibration board: its print, and a recording of it by the cameras that `synth suit` has for the same seed.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use super::script::Script;
use super::sensor::Sensor;
use super::{clutter, studio};
use crate::base::random::Random;
use crate::base::{Error, Result};
use crate::formats::picture::write_jpeg;
use crate::formats::svg::{Drawing, Place};
use crate::scene::{Board, Camera, Pixel, Point};
use crate::vision::GrayImage;
use crate::vision::board::Dictionary;

/// Squares of bare paper about the pattern.
const MARGIN: f64 = 0.4;

/// What is printed on a board, in squares from its top left.
pub struct Print {
    squares: [usize; 2],
    /// With the share of a square that a marker takes.
    markers: Option<(&'static Dictionary, f64)>,
    is_inverted: bool,
    side: f64,
}

impl Print {
    /// A ChArUco board is OpenCV's since 4.6. Unless it says otherwise, it has markers of `4x4` in three quarters of a square.
    pub fn new(board: &Board) -> Result<Self> {
        let (squares, all) = (board.corners.map(|count| count + 1), Dictionary::all());
        let markers = board.markers.map(|own| {
            (all.iter().find(|other| Some(other.name) == own.dictionary).unwrap_or(&all[0]), own.share.unwrap_or(0.75))
        });
        if let Some((dictionary, _)) = markers.filter(|own| own.0.markers.len() < squares[0] * squares[1] / 2) {
            return Err(Error::new(format!("the dictionary {} has too few markers for such a board", dictionary.name)));
        }
        Ok(Self { squares, markers, is_inverted: board.markers.is_some_and(|own| own.is_inverted), side: board.side })
    }

    fn size(&self) -> Place {
        Place::from(self.squares.map(|count| count as f64))
    }

    /// The rectangles of ink in one square.
    fn ink(&self, [column, row]: [usize; 2]) -> Vec<[Place; 2]> {
        let corner = Place::new(column as f64, row as f64);
        match self.markers {
            _ if (column + row) % 2 == 0 => vec![[corner, corner.add_scalar(1.0)]],
            None => Vec::new(),
            Some((Dictionary { side, markers, .. }, share)) => {
                let (word, count) = (markers[(row * self.squares[0] + column) / 2], side + 2);
                let is_white = |x: usize, y: usize| {
                    (1..=*side).contains(&x) && (1..=*side).contains(&y) && word >> ((y - 1) * side + x - 1) & 1 == 1
                };
                let at = |x: usize, y: usize| {
                    corner.add_scalar(0.5 - 0.5 * share) + Place::new(x as f64, y as f64) * share / count as f64
                };
                let cells = (0..count).flat_map(|y| (0..count).map(move |x| (x, y)));
                cells.filter(|&(x, y)| !is_white(x, y)).map(|(x, y)| [at(x, y), at(x + 1, y + 1)]).collect()
            }
        }
    }

    fn all_ink(&self) -> impl Iterator<Item = Vec<[Place; 2]>> {
        (0..self.squares[1]).flat_map(move |row| (0..self.squares[0]).map(move |column| self.ink([column, row])))
    }

    pub fn drawing(&self) -> Drawing {
        let size = self.size().add_scalar(2.0 * MARGIN) * self.side;
        let (mut drawing, [paper, ink]) =
            (Drawing::new(size), if self.is_inverted { ["#000", "#fff"] } else { ["#fff", "#000"] });
        drawing.fill(paper, [[Place::zeros(), size]]);
        drawing.fill(ink, self.all_ink().flatten().map(|own| own.map(|corner| corner.add_scalar(MARGIN) * self.side)));
        drawing
    }

    /// Paints it over an image. Its back is grey.
    pub(super) fn paint(&self, image: &mut GrayImage, camera: &Camera, world_from_board: &Isometry3<f64>) {
        const TAPS: [[f64; 2]; 4] = [[-0.125, -0.375], [0.375, -0.125], [0.125, 0.375], [-0.375, 0.125]];
        let (board_from_camera, ink) =
            ((camera.camera_from_world * world_from_board).inverse(), Vec::from_iter(self.all_ink()));
        let (eye, half) = (board_from_camera.translation.vector, (0.5 * self.size()).add_scalar(MARGIN) * self.side);
        let brightness = |pixel: Pixel| {
            let direction = board_from_camera * camera.ray(&pixel)?.push(1.0);
            let hit = Some((eye - direction * eye.z / direction.z).xy())
                .filter(|own| eye.z * direction.z < 0.0 && own.abs() < half)?;
            let place = hit / self.side + 0.5 * self.size();
            let holds = |[from, to]: &[Place; 2]| place >= *from && place < *to;
            let is_ink = holds(&[Place::zeros(), self.size()])
                && ink[place.y as usize * self.squares[0] + place.x as usize].iter().any(holds);
            Some(if eye.z > 0.0 {
                0.4
            } else if is_ink != self.is_inverted {
                0.08
            } else {
                0.9
            })
        };
        let rim = (0..25)
            .map(|own| Point::new(half.x * f64::from(own % 5 - 2) / 2.0, half.y * f64::from(own / 5 - 2) / 2.0, 0.0));
        let rim = Vec::from_iter(rim.filter_map(|own| Some(camera.project_for_drawing(&(world_from_board * own))?.0)));
        let [columns, rows] = [0, 1].map(|axis| {
            let [low, high] =
                [f64::min, f64::max].map(|pick| rim.iter().map(|own| own[axis]).reduce(pick).unwrap_or(0.0));
            (low - 3.0) as usize..((high + 3.0) as usize).min(image.size()[axis])
        });
        let width = image.width();
        for (x, y) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))) {
            let pixel = &mut image.pixels_mut()[y * width + x];
            *pixel = TAPS
                .iter()
                .map(|tap| 0.25 * brightness(Pixel::new(x as f64 + tap[0], y as f64 + tap[1])).unwrap_or(*pixel))
                .sum();
        }
    }
}

/// Carried once round the studio, facing out, and waved about.
fn carried(share: f64) -> Isometry3<f64> {
    let wave = |pace: f64, phase: f64| (TAU * pace * share + phase).sin();
    let (bearing, radius) = (TAU * share, 0.6 + 0.3 * wave(7.0, 1.0));
    let outward = Vector3::new(bearing.cos(), bearing.sin(), 0.0);
    let place = Point::from(outward * radius + Vector3::z() * (1.15 + 0.5 * wave(11.0, 0.0)));
    Isometry3::face_towards(&place, &(place - outward), &-Vector3::z())
        * Isometry3::rotation(Vector3::new(wave(13.0, 2.0), wave(9.0, 0.5), wave(5.0, 0.0)) * 0.45)
}

/// Writes each camera's images, one of the board on the floor under `floor/`, and the rig as `truth/rig.toml`.
pub fn shoot(script: &Script, board: &Board, folder: &Path, wrote_image: impl Fn() + Sync) -> Result<()> {
    let (print, &Script { seed, frames, size, .. }) = (Print::new(board)?, script);
    let cameras = studio::ring_of_cameras(script.cameras, size, &mut Random::new("cameras", &[seed]));
    let film = |(index, camera): (usize, &Camera)| {
        let (mut random, lines) = (Random::new("film", &[seed, index as u64]), size[1] as f32);
        let (background, sensor) =
            (clutter::background(size, 80, 0.01 * lines..0.5 * lines, &mut random), Sensor::studio(&mut random));
        let poses =
            (0..frames).map(|frame| (format!("{}/{frame:06}.jpg", camera.name), carried(frame as f64 / frames as f64)));
        poses.chain([(format!("floor/{}.jpg", camera.name), Isometry3::rotation(Vector3::x() * PI))]).try_for_each(
            |(name, pose)| {
                let mut light = background.clone();
                print.paint(&mut light, camera, &pose);
                write_jpeg(&folder.join(name), &sensor.record(&light, &mut random), 90).map(|()| wrote_image())
            },
        )
    };
    cameras.par_iter().enumerate().try_for_each(film)?;
    studio::write_cameras(&folder.join("truth"), cameras, script.rate)
}
