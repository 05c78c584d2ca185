//! Gives the result other colours than those by which the actor is tracked.

use std::path::Path;

use embercap_core::Result;
use embercap_core::scene::Colour;
use embercap_core::vision::ColourImage;
use embercap_io::images::read_colour_image;
use embercap_io::scan::TexturedMesh;
use embercap_solve::edges::fill_colours;

use crate::solve::{ActorTemplate, retexture_clothes, vertex_colours};

/// A picture that replaces a template's colours.
pub enum ReplacementTexture {
    /// The scan, with its texture replaced.
    EditedScan(TexturedMesh),
    /// A picture of cloth, for the clothes.
    Cloth(ColourImage),
}

impl ReplacementTexture {
    /// Reads a picture of cloth.
    pub fn read(path: &Path) -> Result<Self> {
        read_colour_image(path).map(Self::Cloth)
    }

    /// Takes a picture of the size of a scan's only texture for an edited copy of that texture.
    pub fn match_to_scan(self, mut scan: TexturedMesh) -> Self {
        let Self::Cloth(picture) = self else {
            return self;
        };

        // A texture of one pixel is a plain colour.
        let mut textures = scan
            .textures
            .iter_mut()
            .filter(|texture| texture.size() != [1, 1]);
        match (textures.next(), textures.next()) {
            (Some(only), None) if only.size() == picture.size() => {
                *only = picture;
                Self::EditedScan(scan)
            }
            _ => Self::Cloth(picture),
        }
    }

    /// Returns the new colour of each vertex of a template.
    pub fn colours(&self, template: &ActorTemplate) -> Vec<Colour> {
        match self {
            Self::EditedScan(scan) => fill_colours(
                &template.edges,
                &vertex_colours(scan, &template.scan_vertices),
            ),
            Self::Cloth(cloth) => retexture_clothes(template, cloth),
        }
    }
}
