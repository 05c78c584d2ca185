//! What a human parser makes of an image: one of the 20 labels of Look Into Person in each pixel.

use std::path::Path;

use super::picture::read_colour_image;
use crate::base::{Error, Result};
use crate::scene::Material;

const LABELS: u8 = 20;

pub struct Labels {
    pub size: [usize; 2],
    /// Row by row; `None` for the background.
    pub materials: Vec<Option<Material>>,
}

/// PASCAL VOC's palette deals a label's bits out to the channels, from their highest bit down.
fn colour_of(label: u8) -> [u8; 3] {
    [0, 1, 2].map(|channel| (label >> channel & 1) << 7 | (label >> (channel + 3) & 1) << 6)
}

/// Each pixel is a label's number in grey, or its colour in PASCAL VOC's palette. It shows a whole frame of
/// a `size`, at any scale.
pub fn read_labels(path: &Path, size: [usize; 2]) -> Result<Labels> {
    let (image, palette) = (read_colour_image(path)?, Vec::from_iter((0..LABELS).map(colour_of)));
    let [width, height] = image.size();
    if ((width * size[1]) as f64 / (height * size[0]) as f64 - 1.0).abs() > 0.03 {
        return Err(Error::at(
            path,
            format!("is {width}×{height}, which is not the shape of the video's {}×{}", size[0], size[1]),
        ));
    }
    let material = |pixel: &[u8; 3]| {
        let label = if *pixel == [pixel[0]; 3] && pixel[0] < LABELS {
            Some(pixel[0].into())
        } else {
            palette.iter().position(|own| own == pixel)
        };
        label.map(|label| Material::of_label(label as u8)).ok_or_else(|| {
            Error::at(path, format!("has the colour {pixel:?}, which is no label")).with_help(
                "give PNG files with the 20 labels of Look Into Person, as numbers or in PASCAL VOC's palette",
            )
        })
    };
    Ok(Labels {
        size: image.size(),
        materials: image.bytes().as_chunks().0.iter().map(material).collect::<Result<_>>()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skirt_and_a_face_have_their_colours_in_pascals_palette() {
        assert_eq!([12, 13].map(colour_of), [[64, 0, 128], [192, 0, 128]]);
    }
}
