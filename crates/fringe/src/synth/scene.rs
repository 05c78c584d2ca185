//! Renders a dressed actor with each station in turn, and writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::random::Random;
use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::scene::{
    Camera, Colour, FringeSetup, Garment, Mesh, Method, OrientedPoint, PatternGroup, Pose,
    StationNames,
};
use embercap_core::vision::raster::DepthMap;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes};
use embercap_core::{Observer, Result, Stage, files};
use embercap_io::images::{BitDepth, encode_colour_jpeg, write_gray_png};
use embercap_io::ply::{write_cloud, write_mesh};
use embercap_io::take::{SCANS, SURFACES};
use embercap_synth::camera_ring::with_calibration_error;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::{PersonFrame, SyntheticPerson};
use embercap_synth::render::{MeshView, SurfaceHit};
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::texture::LayeredMesh;
use embercap_synth::truth::truth_manifest;

use crate::synth::DEFAULT_MOTION;
use crate::synth::projector::{Illumination, ProjectedPattern};
use crate::synth::stations::{
    AMBIENT_LIGHT, COLOUR_CAMERA, Framing, StationLayout, SurfaceSample, SyntheticStation,
};

/// The number of phase-shifted patterns in a frame. The colour image and the truth belong to the
/// middle one.
const PHASE_STEPS: usize = 3;
const MIDDLE_STEP: usize = 1;
/// One frame in so many has true meshes and a true surface.
const TRUTH_INTERVAL: usize = 20;
/// How long the actor takes to go from the template's pose into the motion.
const LEAD_IN_SECONDS: f64 = 1.0;
/// The reflectance of the darkest cloth.
const MIN_REFLECTANCE: f32 = 0.08;
const MAX_TROUSER_REFLECTANCE: f32 = 0.13;
const TROUSER_LAYER: usize = 2;
/// The number of layers over the skin that have a colour. Any further ones share the last.
const COLOURED_LAYERS: usize = 5;
/// A point is in shadow if it lies this far behind what the projector lights, in metres.
const SHADOW_BIAS: f64 = 0.015;
const JPEG_QUALITY: u8 = 88;

/// A synthetic scene for structured light: an actor in a ring of stations.
pub struct FringeScene {
    options: SceneOptions,
    layout: StationLayout,
    actor: SyntheticPerson,
    /// The pose in which the actor stands for the template.
    template_pose: Pose,
    /// One for each station.
    station_caches: Vec<StationCache>,
    /// The tint of each layer, from the skin outwards.
    layer_colours: Vec<Colour>,
}

/// The parts of a station's images that are the same in all frames.
struct StationCache {
    patterns: [ProjectedPattern; PHASE_STEPS],
    /// What each camera sees of the empty room.
    backgrounds: [Vec<SurfaceSample>; 3],
}

impl StationCache {
    fn new(station: &SyntheticStation, setup: &FringeSetup) -> Self {
        let run = PatternGroup::Sinusoids {
            axis: 0,
            period: setup.period,
            is_packed: false,
        };
        Self {
            patterns: std::array::from_fn(|step| {
                ProjectedPattern::new(&run, step, setup.projector_size, station.gamma)
            }),
            backgrounds: station
                .cameras
                .each_ref()
                .map(|camera| station.background(camera)),
        }
    }
}

/// The files of one station in one frame.
struct StationPaths {
    /// For each geometry camera, and each step.
    phase_images: [[PathBuf; PHASE_STEPS]; 2],
    colour_image: PathBuf,
    true_mesh: PathBuf,
}

impl StationPaths {
    fn new(folder: &Path, names: &StationNames, frame: usize) -> Self {
        let phase_images = names.cameras.each_ref().map(|camera| {
            std::array::from_fn(|step| {
                folder.join(format!("videos/{camera}/{frame:06}_{step}.png"))
            })
        });
        let colour_camera = names.colour.as_deref().unwrap_or_default();
        Self {
            phase_images,
            colour_image: folder.join(format!("videos/{colour_camera}/{frame:06}.jpg")),
            true_mesh: folder.join(format!("truth/{SCANS}/{}/{frame:06}.ply", names.projector)),
        }
    }
}

fn surface_path(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("truth/{SURFACES}/{frame:06}.ply"))
}

/// The actor at one instant, in the light of one projector.
struct LitActor<'a> {
    layers: &'a LayeredMesh,
    projector: &'a Camera,
    shadow_map: DepthMap,
}

impl LitActor<'_> {
    fn sample(&self, hit: &SurfaceHit) -> SurfaceSample {
        let (point, reflectance) = self.layers.surface_at(hit);
        let is_on_trousers = self.layers.layer_of(hit.triangle) == TROUSER_LAYER;
        let max_reflectance = if is_on_trousers {
            MAX_TROUSER_REFLECTANCE
        } else {
            1.0
        };
        SurfaceSample {
            reflectance: reflectance.clamp(MIN_REFLECTANCE, max_reflectance),
            illumination: Illumination::new(self.projector, &point),
        }
    }

    /// Returns the radiance of a `sample` of the actor or the room, on which the actor may cast a
    /// shadow.
    fn shade(&self, sample: SurfaceSample, irradiance: impl Fn(&Illumination) -> f32) -> f32 {
        let projected = match &sample.illumination {
            Some(light)
                if self
                    .shadow_map
                    .is_visible(&light.pixel, light.depth - SHADOW_BIAS) =>
            {
                irradiance(light)
            }
            _ => 0.0,
        };
        sample.reflectance * (AMBIENT_LIGHT + projected)
    }
}

impl FringeScene {
    /// Builds the actor, and a station for each of the scene's cameras.
    pub fn new(mut options: SceneOptions, wardrobe: &[Garment], framing: Framing) -> Result<Self> {
        options.motion.get_or_insert(DEFAULT_MOTION.into());
        let layout = StationLayout::new(&options, framing);
        let actor = SyntheticPerson::new(&options, [0, 1], wardrobe)?;
        let station_caches = layout
            .stations
            .iter()
            .map(|station| StationCache::new(station, &layout.setup))
            .collect();

        let random = &mut Random::new("hues", &[options.seed]);
        let skin_colour = Colour::new(1.0, 0.68, 0.52);
        let mut layer_colours = vec![skin_colour];
        for _ in 0..COLOURED_LAYERS {
            let colour = Colour::from_fn(|_, _| random.uniform(0.15..1.0));
            layer_colours.push(colour / colour.max());
        }
        let template_pose = actor.scan_pose(random);
        Ok(Self {
            options,
            layout,
            actor,
            template_pose,
            station_caches,
            layer_colours,
        })
    }

    /// Renders the scene into a capture `folder`.
    pub fn write(&self, folder: &Path, observer: &dyn Observer) -> Result<()> {
        remove_earlier_scene(folder)?;
        let SceneOptions {
            seed,
            frames,
            rate,
            cameras: station_count,
            ..
        } = self.options;
        let truth_folder = folder.join("truth");

        let random = &mut Random::new("calibration", &[seed]);
        self.layout.write(folder, rate, |camera| {
            with_calibration_error(camera, random)
        })?;
        self.layout.write(&truth_folder, rate, Clone::clone)?;

        let stage = Stage::start(observer, "rendering", Some(frames * station_count));
        let render_frame = |frame: usize| {
            (0..station_count).into_par_iter().try_for_each(|station| {
                self.render_station(folder, frame, station)?;
                stage.advance()
            })?;

            let (state, layers) = self.actor_at(frame as f64);
            if frame.is_multiple_of(TRUTH_INTERVAL) {
                write_cloud(
                    &surface_path(folder, frame),
                    &self.visible_surface(&layers.mesh),
                )?;
            }
            Ok(state)
        };
        let states: Vec<PersonFrame> = (0..frames)
            .into_par_iter()
            .map(render_frame)
            .collect::<Result<_>>()?;

        let states: Vec<&PersonFrame> = states.iter().collect();
        let manifest = truth_manifest(Method::Fringe, &self.options)?;
        self.actor.write_truth(
            &truth_folder,
            &states,
            &KeypointLayout::Coco17.keypoints(),
            &manifest,
        )
    }

    /// Returns the actor's pose, which eases from the template's into the motion.
    fn pose_at(&self, seconds: f64) -> Pose {
        let moving = self.actor.pose_at(seconds);
        let mut standing = self.template_pose.clone().with_root(moving.root);
        standing.rotations[0] = moving.rotations[0];

        let progress = (seconds / LEAD_IN_SECONDS).clamp(0.0, 1.0);
        let mut pose = standing.interpolate(&moving, progress * progress * (3.0 - 2.0 * progress));
        let skeleton = &self.actor.body.skeleton;
        pose.root.z += skeleton.floor_clearance(&moving) - skeleton.floor_clearance(&pose);
        pose
    }

    /// Returns the actor's true state and surface at a `frame`, which may be fractional.
    fn actor_at(&self, frame: f64) -> (PersonFrame, LayeredMesh) {
        let mut layers = LayeredMesh::default();
        let state = self.actor.animate_with(
            |seconds| self.pose_at(seconds),
            frame / self.options.rate,
            &mut layers,
        );
        (state, layers)
    }

    /// Writes the images of the station with this `index` in a `frame`. The actor moves on between
    /// its patterns.
    fn render_station(&self, folder: &Path, frame: usize, index: usize) -> Result<()> {
        let SyntheticStation {
            projector,
            cameras,
            sensor,
            ..
        } = &self.layout.stations[index];
        let StationCache {
            patterns,
            backgrounds,
        } = &self.station_caches[index];
        let setup = &self.layout.setup;
        let [width, height] = self.options.size;
        let paths = StationPaths::new(folder, &setup.stations[index], frame);
        let random = &mut Random::new("film", &[self.options.seed, frame as u64, index as u64]);

        for (step, pattern) in patterns.iter().enumerate() {
            let step_delay =
                (step as f64 - MIDDLE_STEP as f64) / (PHASE_STEPS * setup.stations.len()) as f64;
            let (_, layers) = self.actor_at(frame as f64 + setup.delay(index) + step_delay);
            let shadow_map = DepthMap::new(
                projector,
                setup.projector_size,
                width,
                std::slice::from_ref(&layers.mesh),
            );
            let actor = LitActor {
                layers: &layers,
                projector,
                shadow_map,
            };

            let shade = |sample| actor.shade(sample, |light| pattern.irradiance(light));
            for (camera, image_paths) in paths.phase_images.iter().enumerate() {
                let mut radiance = GrayImage::from_fn(width, height, |x, y| {
                    shade(backgrounds[camera][y * width + x])
                });
                let view = MeshView::new(&cameras[camera], self.options.size, &layers.mesh);
                view.paint(&mut radiance, |hit| shade(actor.sample(hit)));
                write_gray_png(
                    &image_paths[step],
                    &sensor.record(&radiance, random),
                    BitDepth::Eight,
                )?;
            }

            if step == MIDDLE_STEP {
                let image = self.render_colour(
                    &actor,
                    &cameras[COLOUR_CAMERA],
                    &backgrounds[COLOUR_CAMERA],
                );
                files::write(
                    &paths.colour_image,
                    encode_colour_jpeg(&image, JPEG_QUALITY)?,
                )?;
                if frame.is_multiple_of(TRUTH_INTERVAL) {
                    write_mesh(&paths.true_mesh, &layers.mesh, &[], &[])?;
                }
            }
        }
        Ok(())
    }

    fn render_colour(
        &self,
        actor: &LitActor,
        camera: &Camera,
        background: &[SurfaceSample],
    ) -> ColourImage {
        let [width, height] = self.options.size;
        // The colour camera is open for all three patterns, which sum to an even light.
        let shade = |sample| actor.shade(sample, |light| 0.3 + 0.6 * light.strength);

        let room = GrayImage::from_fn(width, height, |x, y| shade(background[y * width + x]));
        let mut radiance = RgbPlanes {
            planes: [room.clone(), room.clone(), room],
        };
        MeshView::new(camera, self.options.size, &actor.layers.mesh).paint_in_colour(
            &mut radiance,
            |hit| {
                let layer = actor.layers.layer_of(hit.triangle).min(COLOURED_LAYERS);
                self.layer_colours[layer] * shade(actor.sample(hit))
            },
        );

        // The camera encodes with a gamma of 2.
        for level in radiance.planes.iter_mut().flat_map(GrayImage::pixels_mut) {
            *level = level.sqrt();
        }
        radiance.to_image()
    }

    /// Returns points all over the outside of the actor's `mesh`, as far as any station sees it.
    fn visible_surface(&self, mesh: &Mesh) -> Vec<OrientedPoint> {
        let colour_cameras = self
            .layout
            .stations
            .iter()
            .map(|station| &station.cameras[COLOUR_CAMERA]);
        let views: Vec<MeshView> = colour_cameras
            .map(|camera| MeshView::new(camera, self.options.size, mesh))
            .collect();

        let mut points = Vec::new();
        for (index, triangle) in mesh.triangles.iter().enumerate().step_by(3) {
            let [first, second, third] = triangle.map(|vertex| mesh.vertices[vertex]);
            let area_normal = (second - first).cross(&(third - first));
            let centroid = mesh.point_in_triangle(index, [1.0 / 3.0; 3]);

            // The face and the fingers have many small triangles, which would outweigh the rest.
            let is_large = area_normal.norm() > 4e-5;
            if is_large && views.iter().any(|view| view.is_visible(&centroid, 0.002)) {
                points.push(OrientedPoint {
                    position: centroid,
                    normal: area_normal.normalize(),
                });
            }
        }
        points
    }
}
