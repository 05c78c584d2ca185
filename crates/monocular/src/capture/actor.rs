//! The template that monocular capture deforms.

use std::path::Path;

use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, Colour};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::ColourImage;
use embercap_core::{Device, Error, InFile, Result};
use embercap_io::images::read_colour_image;
use embercap_io::scan::{TexturedMesh, read_scan};
use embercap_nn::Model;
use embercap_solve::edges::fill_colours;

use super::watcher::{Shot, Watcher};
use crate::nets::lift::Lift;
use crate::solve::{ActorTemplate, MonocularSettings, TemplateBuilder, retexture_clothes, rig_scan, vertex_colours};

/// The frames that a template is made from.
pub const STILLS: usize = 16;

/// One person as a rigged and coloured mesh of about 5,000 vertices.
#[derive(Clone)]
pub struct MonocularActor {
    pub(super) likeness: ActorTemplate,
    pub(super) warnings: Vec<String>,
}

impl MonocularActor {
    /// From an OBJ, PLY or GLB scan of someone who stands, with any axis up and in any unit. Fails if it is no person.
    pub fn from_scan(path: &Path) -> Result<Self> {
        Self::of_scan(&read_scan(path)?, MonocularSettings::default().vertices).in_file(path)
    }

    pub(super) fn of_scan(scan: &TexturedMesh, vertices: usize) -> Result<Self> {
        let (likeness, is_unscaled) = rig_scan(scan, vertices)?;
        let unscaled = is_unscaled.then(|| {
            format!(
                "the scan is in no known unit, and is taken for {:.2} m tall; pass `--height`",
                likeness.model.height()
            )
        });
        Ok(Self { likeness, warnings: scan.warnings.iter().cloned().chain(unscaled).collect() })
    }

    /// From some consecutive `frames` of a camera, each with the people in it, at a `rate` in frames a second. A turn
    /// on the spot gives the best colours. Fails if nobody is in them.
    pub fn from_frames(camera: &Camera, rate: f64, frames: &[(ColourImage, Vec<Detection>)]) -> Result<Self> {
        let (size, settings) =
            (frames.first().ok_or_else(|| Error::new("there are no frames"))?.0.size(), MonocularSettings::default());
        let mut watcher = Watcher::new(camera, size, rate, Model::<Lift>::pretrained(Device::Cpu)?, &settings)?;
        let seen = Vec::from_iter(frames.iter().filter_map(|(image, people)| Some((image, watcher.follow(people)?))));
        let mut sitting = TemplateBuilder::new(&watcher.camera, &settings);
        for (image, person) in evenly_spaced(seen.len(), STILLS).map(|own| seen[own].clone()) {
            let (image, cue) = watcher.look(&Shot { image: image.clone(), mask: None, people: Vec::new() })?;
            watcher
                .lift(person)
                .into_iter()
                .for_each(|sighting| sitting.add_frame(image.clone(), cue.clone(), sighting, None));
        }
        Ok(Self { likeness: sitting.build()?, warnings: Vec::new() })
    }

    /// Makes the person so many `metres` tall, which one camera cannot tell. Fails unless that is from 0.5 to 2.8.
    pub fn with_height(mut self, metres: f64) -> Result<Self> {
        if !(0.5..=2.8).contains(&metres) {
            return Err(Error::new(format!("{metres} m is no person's height")));
        }
        self.likeness.scale_to_height(metres);
        self.warnings.retain(|warning| !warning.contains("`--height`"));
        Ok(self)
    }

    /// Of the vertices of each [`super::MonocularFrame`], anticlockwise from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.likeness.model.mesh.triangles
    }

    /// Each vertex's red, green and blue in sRGB, from 0 to 1; empty for a scan without a pattern, which is tracked
    /// by its outline alone.
    pub fn colours(&self) -> Vec<[f32; 3]> {
        self.likeness.model.colours.iter().map(|&own| own.into()).collect()
    }

    /// Of the joints of each [`super::MonocularFrame`].
    pub fn joint_names(&self) -> Vec<String> {
        self.likeness.model.skeleton.joint_names()
    }

    /// Such as of a texture that the scan names and lacks.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// What `--texture` makes of a template's colours.
pub enum Texture {
    /// The scan, with its own texture replaced.
    Edited(TexturedMesh),
    Cloth(ColourImage),
}

impl Texture {
    pub fn read(path: &Path) -> Result<Self> {
        read_colour_image(path).map(Self::Cloth)
    }

    /// A picture of the size of a `scan`'s only texture is taken for an edited copy of that.
    pub fn for_scan(self, mut scan: TexturedMesh) -> Self {
        let mut pictures = scan.textures.iter_mut().filter(|own| own.size() != [1, 1]);
        match (self, pictures.next(), pictures.next()) {
            (Self::Cloth(picture), Some(only), None) if only.size() == picture.size() => {
                *only = picture;
                Self::Edited(scan)
            }
            (unchanged, ..) => unchanged,
        }
    }

    pub fn colours(&self, likeness: &ActorTemplate) -> Vec<Colour> {
        match self {
            Self::Edited(scan) => fill_colours(&likeness.edges, &vertex_colours(scan, &likeness.scan_vertices)),
            Self::Cloth(cloth) => retexture_clothes(likeness, cloth),
        }
    }
}
