//! The images that a human parsing network writes, with one of the 20 labels of Look Into Person in
//! each pixel.

use std::path::Path;

use embercap_core::scene::Material;
use embercap_core::{Error, Result};

use crate::images::read_colour_image;

const LABEL_COUNT: u8 = 20;
/// The fraction by which the image's aspect ratio may differ from the video's.
const ASPECT_TOLERANCE: f64 = 0.03;

/// The material that each pixel of a frame shows.
pub struct LabelImage {
    /// The width and the height in pixels.
    pub size: [usize; 2],
    /// The pixels row by row, with `None` for the background.
    pub materials: Vec<Option<Material>>,
}

/// Returns a label's colour in PASCAL VOC's palette, which spreads the label's bits over the
/// channels, from their highest bit down.
fn palette_colour(label: u8) -> [u8; 3] {
    [0, 1, 2].map(|channel| {
        let high_bit = (label >> channel) & 1;
        let low_bit = (label >> (channel + 3)) & 1;
        (high_bit << 7) | (low_bit << 6)
    })
}

fn label_of_pixel(pixel: &[u8; 3], palette: &[[u8; 3]]) -> Option<u8> {
    let [red, green, blue] = *pixel;
    if red == green && red == blue && red < LABEL_COUNT {
        return Some(red);
    }
    palette
        .iter()
        .position(|colour| colour == pixel)
        .map(|label| label as u8)
}

/// Reads an image in which each pixel is a label's number in grey, or its colour in PASCAL VOC's
/// palette. The image must show a whole frame of `frame_size`, at any scale.
pub fn read_label_image(path: &Path, frame_size: [usize; 2]) -> Result<LabelImage> {
    let image = read_colour_image(path)?;
    let [width, height] = image.size();
    let [frame_width, frame_height] = frame_size;
    let relative_aspect = (width * frame_height) as f64 / (height * frame_width) as f64;
    if (relative_aspect - 1.0).abs() > ASPECT_TOLERANCE {
        let cause = format!(
            "is {width}×{height}, which is not the shape of the video's {frame_width}×{frame_height}"
        );
        return Err(Error::at(path, cause));
    }

    let palette: Vec<[u8; 3]> = (0..LABEL_COUNT).map(palette_colour).collect();
    let material_of = |pixel: &[u8; 3]| {
        match label_of_pixel(pixel, &palette) {
        Some(label) => Ok(Material::from_label(label)),
        None => Err(Error::at(path, format!("has the colour {pixel:?}, which is no label"))
            .with_help("give PNG files with the 20 labels of Look Into Person, as numbers or in PASCAL VOC's palette")),
    }
    };
    let (pixels, _) = image.bytes().as_chunks();
    let materials = pixels.iter().map(material_of).collect::<Result<_>>()?;
    Ok(LabelImage {
        size: image.size(),
        materials,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skirt_and_a_face_have_their_colours_in_pascals_palette() {
        assert_eq!([12, 13].map(palette_colour), [[64, 0, 128], [192, 0, 128]]);
    }
}
