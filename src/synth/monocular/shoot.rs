//! Films a dancer with one camera, and writes the capture folder with its scan, its keypoints and its truth.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;

use super::dancer::Dancer;
use super::room::Room;
use crate::base::random::Random;
use crate::base::{Result, files};
use crate::formats::keypoints::openpose_json;
use crate::formats::picture::{encode_colour_jpeg, write_gray_png};
use crate::formats::ply::write_mesh;
use crate::formats::take;
use crate::scene::keypoints::{COUNT, FACE, Layout};
use crate::scene::{Garment, Mesh};
use crate::synth::multiview::detector::Detector;
use crate::synth::multiview::player::Moment;
use crate::synth::render::Sight;
use crate::synth::script::Script;
use crate::synth::studio;
use crate::synth::truth::{account, remove_earlier_shoot};
use crate::vision::GrayImage;
use crate::vision::raster::DepthMap;

/// Every so many frames have true vertices, and label images.
const VERTEX_STEP: usize = 5;
const LABEL_STEP: usize = 15;
const EMPTY_FRAMES: usize = 8;
const QUALITY: u8 = 90;
/// Seconds: for which a board hides the actor, and that it takes to cross the image.
const HIDING: f64 = 1.0;
const CROSSING: f64 = 0.2;

pub struct Staging {
    /// `body25` comes with a face.
    pub layout: Layout,
    pub wardrobe: Vec<Garment>,
    /// The first frame in which a board hides the actor.
    pub hidden_from: Option<usize>,
}

pub struct MonocularShoot {
    script: Script,
    staging: Staging,
    dancer: Dancer,
    room: Room,
    keypoints: Vec<usize>,
}

/// The image and the keypoints; and of the truth, the silhouette, the labels and the vertices.
pub(in crate::synth) fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 5] {
    [
        format!("videos/{camera}/{frame:06}.jpg"),
        format!("pose/{camera}_json/{frame:06}_keypoints.json"),
        format!("truth/{}/{camera}/{frame:06}.png", take::MASKS),
        format!("truth/labels/{frame:06}.png"),
        format!("truth/{}/{frame:06}.ply", take::VERTICES),
    ]
    .map(|name| folder.join(name))
}

impl MonocularShoot {
    pub fn new(mut script: Script, staging: Staging) -> Result<Self> {
        script.motion.get_or_insert("dance".into());
        let mut keypoints = staging.layout.keypoints();
        keypoints.extend((FACE.start..COUNT).filter(|_| staging.layout == Layout::Body25));
        keypoints.sort_unstable();
        let room = Room::new(script.size, &mut Random::new("room", &[script.seed]));
        Ok(Self { dancer: Dancer::new(&script, &staging.wardrobe)?, script, staging, room, keypoints })
    }

    /// The columns that the board covers in a frame.
    fn board(&self, frame: usize) -> Range<usize> {
        let seconds =
            self.staging.hidden_from.map_or(f64::MIN, |first| (frame as f64 - first as f64) / self.script.rate);
        let column = |late: f64| ((late / CROSSING).clamp(0.0, 1.0) * self.script.size[0] as f64) as usize;
        column(seconds - HIDING + 1.0 / self.script.rate).min(column(seconds + CROSSING))..column(seconds + CROSSING)
    }

    /// Gives the moment, and whether the board hides any of the actor.
    fn record(&self, folder: &Path, frame: usize, scanned: &[usize]) -> Result<(Moment, bool)> {
        let (&Script { seed, rate, size, .. }, Room { camera, lighting, .. }) = (&self.script, &self.room);
        let ((moment, layers), board) = (self.dancer.at(frame, rate), self.board(frame));
        let [image_path, keypoints_path, mask_path, labels_path, vertices_path] =
            frame_paths(folder, &camera.name, frame);
        let (depths, sight) = (
            DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(&layers.mesh)),
            Sight::new(camera, size, &layers.mesh),
        );
        let mut person = Detector { camera, keypoints: &self.keypoints, seed }
            .detect(&moment.perceived, &depths, frame, rate)
            .unwrap_or_default();
        let covered = Vec::from_iter(person.points().filter(|own| board.contains(&(own.1.pixel.x as usize))));
        covered.into_iter().for_each(|(keypoint, _)| person.set(keypoint, None));
        let people = Vec::from_iter(Some(person).filter(|own| own.points().next().is_some()));
        files::write(&keypoints_path, openpose_json(&people, self.staging.layout))?;
        let mut light = self.room.light(&layers.mesh);
        sight.paint_in_colour(&mut light, |hit| self.dancer.colour(&layers, hit, lighting));
        Room::cover(&mut light, board.clone());
        files::write(
            &image_path,
            encode_colour_jpeg(&self.room.record(&light, &mut Random::new("film", &[seed, frame as u64])), QUALITY)?,
        )?;
        let silhouette = depths.silhouette();
        let is_hidden = (0..size[1]).any(|y| silhouette.row(y)[board.clone()].contains(&1.0));
        if !is_hidden {
            write_gray_png(&mask_path, &silhouette, false)?;
        }
        if !is_hidden && frame.is_multiple_of(LABEL_STEP) {
            let label =
                |x, y| sight.triangle_at(x, y).map_or(0.0, |own| f32::from(self.dancer.label(&layers, own)) / 255.0);
            write_gray_png(&labels_path, &GrayImage::from_fn(size[0], size[1], label), false)?;
        }
        if !is_hidden && frame.is_multiple_of(VERTEX_STEP) {
            let vertices = scanned.iter().map(|&own| layers.mesh.vertices[own]).collect();
            write_mesh(&vertices_path, &Mesh { vertices, triangles: Vec::new() }, &[], &[])?;
        }
        Ok((moment, is_hidden))
    }

    /// Calls `wrote_frame` for each frame, from any thread.
    pub fn write(&self, folder: &Path, wrote_frame: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let (&Script { seed, frames, rate, .. }, truth, random) =
            (&self.script, folder.join("truth"), &mut Random::new("scan", &[self.script.seed]));
        studio::write_cameras(folder, vec![studio::as_calibrated(&self.room.camera, random)], rate)?;
        studio::write_cameras(&truth, vec![self.room.camera.clone()], rate)?;
        let (scan, empty) = rayon::join(|| self.dancer.scan(random), || self.room.light(&Mesh::default()));
        write_mesh(&folder.join(take::SCAN), &scan.mesh, &scan.colours, &[])?;
        write_mesh(&truth.join(take::SCAN), &Mesh { triangles: Vec::new(), ..scan.mesh }, &[], &scan.materials)?;
        (0..EMPTY_FRAMES).into_par_iter().try_for_each(|frame| {
            let image = self.room.record(&empty, &mut Random::new("empty", &[seed, frame as u64]));
            files::write(&folder.join(format!("background/{frame:06}.jpg")), encode_colour_jpeg(&image, QUALITY)?)
        })?;
        let recorded = (0..frames)
            .into_par_iter()
            .map(|frame| self.record(folder, frame, &scan.numbers).inspect(|_| wrote_frame()));
        let (moments, are_hidden): (Vec<Moment>, Vec<bool>) = recorded.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let mut account = account("monocular", &self.script)?;
        account.settings["keypoints"] = json!(self.staging.layout);
        account.quality = json!({ "empty_frames": Vec::from_iter((0..frames).filter(|&frame| are_hidden[frame])) });
        self.dancer.player.write_truth(&truth, &Vec::from_iter(&moments), &self.keypoints, &account)
    }
}
