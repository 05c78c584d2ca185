//! The template that monocular capture deforms.

use std::path::Path;

use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::Detection;
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::ColourImage;
use embercap_core::{Device, Error, InFile, Result};
use embercap_io::scan::{TexturedMesh, read_scan};
use embercap_nn::Model;

use super::preprocessor::FramePreprocessor;
use crate::solve::{ActorTemplate, MonocularSettings, TemplateBuilder, rig_scan};

/// The number of frames that a template is made from.
pub(super) const KEY_FRAMES: usize = 16;

/// One person as a rigged and coloured mesh of about 5,000 vertices.
#[derive(Clone)]
pub struct MonocularActor {
    pub(super) template: ActorTemplate,
    pub(super) warnings: Vec<String>,
}

impl MonocularActor {
    /// Rigs an OBJ, PLY or GLB scan of someone who stands, with any axis up and in any unit. Fails
    /// if it is no person.
    pub fn from_scan(path: &Path) -> Result<Self> {
        Self::from_mesh(&read_scan(path)?, MonocularSettings::default().vertices).in_file(path)
    }

    pub(super) fn from_mesh(scan: &TexturedMesh, vertex_count: usize) -> Result<Self> {
        let rigged = rig_scan(scan, vertex_count)?;

        let mut warnings = scan.warnings.clone();
        if rigged.is_size_guessed {
            let height = rigged.template.model.height();
            warnings.push(format!(
                "the scan is in no known unit, and is taken for {height:.2} m tall; pass `--height`"
            ));
        }
        Ok(Self {
            template: rigged.template,
            warnings,
        })
    }

    /// Fits a body to consecutive `frames` of a camera, each with the people in it, at a `rate` in
    /// frames a second. A turn on the spot gives the best colours. Fails if nobody is in them.
    pub fn from_frames(
        camera: &Camera,
        rate: f64,
        frames: &[(ColourImage, Vec<Detection>)],
    ) -> Result<Self> {
        let Some((first_image, _)) = frames.first() else {
            return Err(Error::new("there are no frames"));
        };
        let settings = MonocularSettings::default();
        let network = Model::pretrained(Device::Cpu)?;
        let mut preprocessor =
            FramePreprocessor::new(camera, first_image.size(), rate, network, &settings)?;

        let frames_with_actor: Vec<_> = frames
            .iter()
            .filter_map(|(image, people)| Some((image, preprocessor.select_person(people)?)))
            .collect();

        let mut builder = TemplateBuilder::new(&preprocessor.camera, &settings);
        for index in evenly_spaced(frames_with_actor.len(), KEY_FRAMES) {
            let (image, selected) = &frames_with_actor[index];
            let (image, cue) = preprocessor.find_foreground(image, None)?;
            if let Some(person) = preprocessor.lift(selected.clone()) {
                builder.add_frame(image, cue, person, None);
            }
        }
        Ok(Self {
            template: builder.build()?,
            warnings: Vec::new(),
        })
    }

    /// Makes the person so many `metres` tall, which one camera cannot tell. Fails unless that is
    /// from 0.5 to 2.8.
    pub fn with_height(mut self, metres: f64) -> Result<Self> {
        if !(0.5..=2.8).contains(&metres) {
            return Err(Error::new(format!("{metres} m is no person's height")));
        }
        self.template.scale_to_height(metres);
        self.warnings
            .retain(|warning| !warning.contains("`--height`"));
        Ok(self)
    }

    /// Returns the triangles over the vertices of each [`super::MonocularFrame`], anticlockwise
    /// from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.template.model.mesh.triangles
    }

    /// Returns each vertex's red, green and blue in sRGB, from 0 to 1. It is empty for a scan
    /// without a pattern, which is tracked by its outline alone.
    pub fn colours(&self) -> Vec<[f32; 3]> {
        self.template
            .model
            .colours
            .iter()
            .map(|&colour| colour.into())
            .collect()
    }

    /// Returns the names of the joints of each [`super::MonocularFrame`].
    pub fn joint_names(&self) -> Vec<String> {
        self.template.model.skeleton.joint_names()
    }

    /// Returns any doubts about the scan, such as a texture that it names and lacks.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
