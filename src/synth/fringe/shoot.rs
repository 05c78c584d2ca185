//! Films a dressed actor with each station in turn, and writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::beam::{Lit, Slide};
use super::hall::{AMBIENT, Framing, Hall, Station};
use crate::base::random::Random;
use crate::base::{Result, files};
use crate::formats::picture::{encode_colour_jpeg, write_gray_png};
use crate::formats::ply::{write_cloud, write_mesh};
use crate::formats::take::{SCANS, SURFACES};
use crate::scene::keypoints::Layout;
use crate::scene::{Colour, Garment, Oriented, Pose, Run, StationNames};
use crate::synth::fabric::Layers;
use crate::synth::multiview::player::{Moment, Player};
use crate::synth::render::{Hit, Sight};
use crate::synth::script::Script;
use crate::synth::studio::as_calibrated;
use crate::synth::truth::{account, remove_earlier_shoot};
use crate::vision::raster::DepthMap;
use crate::vision::{GrayImage, Planes};

/// Every so many frames have true meshes and surfaces.
const TRUTH_STEP: usize = 20;
/// Seconds in which the actor goes from the template's pose into the motion.
const LEAD_IN: f64 = 1.0;
/// The reflectance of the darkest cloth, and the most that the trousers have.
const DARK: [f32; 2] = [0.08, 0.13];
/// Metres behind what a projector lights at which a point is in shadow.
const SHADOW_FROM: f64 = 0.015;

type Backdrop = Vec<(f32, Option<Lit>)>;

pub struct FringeShoot {
    script: Script,
    hall: Hall,
    player: Player,
    /// As they stand for the template.
    stance: Pose,
    /// By station: its three patterns, and what each of its cameras sees of the empty hall.
    lights: Vec<([Slide; 3], [Backdrop; 3])>,
    /// For each layer, from the skin on.
    hues: Vec<Colour>,
}

/// A station's files of a frame: the phase images of its two cameras, the colour image, and the true mesh.
fn paths(folder: &Path, names: &StationNames, frame: usize) -> ([[PathBuf; 3]; 2], [PathBuf; 2]) {
    let phases = names
        .cameras
        .each_ref()
        .map(|name| [0, 1, 2].map(|step| folder.join(format!("videos/{name}/{frame:06}_{step}.png"))));
    let colour = format!("videos/{}/{frame:06}.jpg", names.colour.as_deref().unwrap_or_default());
    (phases, [colour, format!("truth/{SCANS}/{}/{frame:06}.ply", names.projector)].map(|own| folder.join(own)))
}

fn surface_path(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("truth/{SURFACES}/{frame:06}.ply"))
}

/// Those of an earlier shoot with so many `stations` and `frames`.
pub fn remove_frames(folder: &Path, stations: usize, frames: usize) -> Result<()> {
    for (station, frame) in (0..stations).flat_map(|station| (0..frames).map(move |frame| (station, frame))) {
        let (phases, others) = paths(folder, &StationNames::usual(station), frame);
        phases
            .as_flattened()
            .iter()
            .chain(&others)
            .chain([&surface_path(folder, frame)])
            .try_for_each(|own| files::remove_if_present(own))?;
    }
    Ok(())
}

impl FringeShoot {
    /// The script's cameras are the stations.
    pub fn new(mut script: Script, wardrobe: &[Garment], framing: Framing) -> Result<Self> {
        script.motion.get_or_insert("cross".into());
        let (hall, random) = (Hall::new(&script, framing), &mut Random::new("hues", &[script.seed]));
        let run = Run::Sinusoids { axis: 0, period: hall.setup.period, is_packed: false };
        let light = |own: &Station| {
            (
                [0, 1, 2].map(|step| Slide::new(&run, step, hall.setup.projector, own.gamma)),
                own.cameras.each_ref().map(|camera| own.backdrop(camera)),
            )
        };
        let player = Player::new(&script, [0, 1], wardrobe)?;
        let mut hues = vec![Colour::new(1.0, 0.68, 0.52)];
        hues.extend((0..5).map(|_| Colour::from_fn(|_, _| random.uniform(0.15..1.0))).map(|own| own / own.max()));
        Ok(Self {
            lights: hall.stations.iter().map(light).collect(),
            stance: player.stance(random),
            player,
            script,
            hall,
            hues,
        })
    }

    fn pose(&self, seconds: f64) -> Pose {
        let (skeleton, own, share) =
            (&self.player.flesh.skeleton, self.player.pose(seconds), (seconds / LEAD_IN).clamp(0.0, 1.0));
        let mut still = Pose { root: own.root, ..self.stance.clone() };
        still.rotations[0] = own.rotations[0];
        let mut pose = still.towards(&own, share * share * (3.0 - 2.0 * share));
        pose.root.z += skeleton.clearance(&own) - skeleton.clearance(&pose);
        pose
    }

    /// At a `frame` with a fraction.
    fn at(&self, frame: f64) -> (Moment, Layers) {
        let mut layers = Layers::default();
        (self.player.moved(|seconds| self.pose(seconds), frame / self.script.rate, &mut layers), layers)
    }

    /// One station's three patterns, between which the actor moves on.
    fn take_turn(&self, folder: &Path, frame: usize, index: usize) -> Result<()> {
        let (Station { projector, cameras, sensor, .. }, (slides, backdrops)) =
            (&self.hall.stations[index], &self.lights[index]);
        let (setup, size @ [width, height]) = (&self.hall.setup, self.script.size);
        let (phases, [colour_path, mesh_path]) = paths(folder, &setup.stations[index], frame);
        let random = &mut Random::new("film", &[self.script.seed, frame as u64, index as u64]);
        for (step, slide) in slides.iter().enumerate() {
            let layers =
                self.at(frame as f64 + setup.delay(index) + (step as f64 - 1.0) / (3 * setup.stations.len()) as f64).1;
            let shadows = DepthMap::new(projector, setup.projector, width, std::slice::from_ref(&layers.mesh));
            let shine = |(reflectance, lit): (f32, Option<Lit>), light: &dyn Fn(&Lit) -> f32| {
                reflectance
                    * (AMBIENT
                        + lit
                            .filter(|own| shadows.shows(&own.pixel, own.depth - SHADOW_FROM))
                            .map_or(0.0, |own| light(&own)))
            };
            let of_hit = |hit: &Hit| {
                let (point, reflectance) = layers.surface(hit);
                let most = if layers.layer_of(hit.triangle) == 2 { DARK[1] } else { 1.0 };
                (reflectance.clamp(DARK[0], most), Lit::new(projector, &point))
            };
            for camera in 0..2 {
                let mut light = GrayImage::from_fn(width, height, |x, y| {
                    shine(backdrops[camera][y * width + x], &|own| slide.on(own))
                });
                Sight::new(&cameras[camera], size, &layers.mesh)
                    .paint(&mut light, |hit| shine(of_hit(hit), &|own| slide.on(own)));
                write_gray_png(&phases[camera][step], &sensor.record(&light, random), false)?;
            }
            if step == 1 {
                // The colour camera is open for all three patterns, which sum to an even light.
                let even = |own: &Lit| 0.3 + 0.6 * own.strength;
                let hall = GrayImage::from_fn(width, height, |x, y| shine(backdrops[2][y * width + x], &even));
                let mut light = Planes([hall.clone(), hall.clone(), hall]);
                let colour = |hit: &Hit| self.hues[layers.layer_of(hit.triangle).min(5)] * shine(of_hit(hit), &even);
                Sight::new(&cameras[2], size, &layers.mesh).paint_in_colour(&mut light, colour);
                light.0.iter_mut().flat_map(GrayImage::pixels_mut).for_each(|own| *own = own.sqrt());
                files::write(&colour_path, encode_colour_jpeg(&light.to_image(), 88)?)?;
            }
            if step == 1 && frame.is_multiple_of(TRUTH_STEP) {
                write_mesh(&mesh_path, &layers.mesh, &[], &[])?;
            }
        }
        Ok(())
    }

    /// Points all over the outside of the actor, as far as any station sees it.
    fn write_surface(&self, path: &Path, Layers { mesh, .. }: &Layers) -> Result<()> {
        let sights =
            Vec::from_iter(self.hall.stations.iter().map(|own| Sight::new(&own.cameras[2], self.script.size, mesh)));
        let points = mesh.triangles.iter().enumerate().step_by(3).map(|(index, own)| {
            let [a, b, c] = own.map(|vertex| mesh.vertices[vertex]);
            Oriented { place: mesh.point_in(index, [1.0 / 3.0; 3]), normal: (b - a).cross(&(c - a)) }
        });
        // The face and the fingers have many small triangles, which would outweigh the rest.
        let points =
            points.filter(|own| own.normal.norm() > 4e-5 && sights.iter().any(|sight| sight.shows(&own.place, 0.002)));
        write_cloud(path, &Vec::from_iter(points.map(|own| Oriented { normal: own.normal.normalize(), ..own })))
    }

    /// Calls `wrote_turn` for each station in each frame, from any thread.
    pub fn write(&self, folder: &Path, wrote_turn: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let (&Script { seed, frames, rate, cameras, .. }, truth) = (&self.script, folder.join("truth"));
        let random = &mut Random::new("calibration", &[seed]);
        self.hall.write(folder, rate, |own| as_calibrated(own, random))?;
        self.hall.write(&truth, rate, Clone::clone)?;
        let record = |frame: usize| {
            (0..cameras)
                .into_par_iter()
                .try_for_each(|own| self.take_turn(folder, frame, own).map(|()| wrote_turn()))?;
            let (moment, layers) = self.at(frame as f64);
            frame
                .is_multiple_of(TRUTH_STEP)
                .then(|| self.write_surface(&surface_path(folder, frame), &layers))
                .transpose()
                .map(|_| moment)
        };
        let moments = (0..frames).into_par_iter().map(record).collect::<Result<Vec<_>>>()?;
        let account = account("fringe", &self.script)?;
        self.player.write_truth(&truth, &Vec::from_iter(&moments), &Layout::Coco17.keypoints(), &account)
    }
}
