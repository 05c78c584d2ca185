//! PNG, JPEG, TIFF and PGM files, of 8 or 16 bits.

use std::io::Cursor;
use std::path::Path;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, ImageFormat, ImageReader, RgbImage};

use crate::base::{Error, InFile, Result, files};
use crate::vision::GrayImage;

pub fn is_image(path: &Path) -> bool {
    ["png", "jpg", "jpeg", "tif", "tiff", "pgm", "ppm", "pnm"].contains(&files::extension(path).as_str())
}

/// Reads a PNG, JPEG, TIFF or PGM image as brightness, with its pixels as stored: an
/// orientation tag is not applied.
pub fn read_image(path: &Path) -> Result<GrayImage> {
    decode(&files::read(path)?).in_file(path)
}

fn decode(bytes: &[u8]) -> Result<GrayImage> {
    let damaged = |cause: &dyn std::fmt::Display| Error::new(format!("the image is truncated or damaged ({cause})"));
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    match reader.format() {
        None if bytes.is_empty() => return Err(damaged(&"the file is empty")),
        None => return Err(Error::new("is not a PNG, JPEG, TIFF or PGM image")),
        // The decoder would fill in the missing part with grey.
        Some(ImageFormat::Jpeg) if !jpeg_is_whole(bytes) => return Err(damaged(&"its end marker is missing")),
        Some(_) => {}
    }
    let image = reader.decode().map_err(|cause| match cause {
        image::ImageError::Unsupported(_) | image::ImageError::Limits(_) => Error::new(cause),
        _ => damaged(&cause.to_string().trim()),
    })?;
    let (width, height) = (image.width() as usize, image.height() as usize);
    // The weights of ITU-R BT.601, as in OpenCV and in video.
    let luma = |[red, green, blue]: [f32; 3]| 0.299 * red + 0.587 * green + 0.114 * blue;
    let pixels = match image {
        DynamicImage::ImageLuma8(gray) => gray.iter().map(|&value| f32::from(value) / 255.0).collect(),
        DynamicImage::ImageLuma16(gray) => gray.iter().map(|&value| f32::from(value) / 65535.0).collect(),
        DynamicImage::ImageRgb8(colour) => colour.pixels().map(|pixel| luma(pixel.0.map(f32::from)) / 255.0).collect(),
        other => other.into_rgb32f().pixels().map(|pixel| luma(pixel.0)).collect(),
    };
    GrayImage::from_pixels(width, height, pixels)
}

/// Walks the segments, since a thumbnail inside one has an end marker of its own.
fn jpeg_is_whole(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    let mut rest = bytes.get(2..).unwrap_or_default();
    loop {
        rest = match rest {
            [0xff, START_OF_SCAN, scan @ ..] => return scan.windows(2).rev().any(|pair| pair == [0xff, 0xd9]),
            [0xff, marker, high, low, ..] if *marker != 0xff => {
                rest.get(2 + usize::from(u16::from_be_bytes([*high, *low]))..).unwrap_or_default()
            }
            [_, after_filler @ ..] => after_filler,
            [] => return false,
        }
    }
}

pub fn encode_png(picture: &RgbImage) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, ImageFormat::Png).map_err(Error::new)?;
    Ok(bytes.into_inner())
}

pub fn write_png(path: &Path, picture: &RgbImage) -> Result<()> {
    files::write(path, encode_png(picture).in_file(path)?)
}

/// With 16 bits if it `is_deep`, and else with 8.
pub fn write_gray_png(path: &Path, image: &GrayImage, is_deep: bool) -> Result<()> {
    let [width, height] = image.size().map(|side| side as u32);
    let deep = |x: u32, y: u32| image::Luma([(image.at(x as usize, y as usize) * 65535.0).round() as u16]);
    let picture: DynamicImage =
        if is_deep { image::ImageBuffer::from_fn(width, height, deep).into() } else { image.to_bytes().into() };
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, ImageFormat::Png).map_err(|cause| Error::at(path, cause))?;
    files::write(path, bytes.into_inner())
}

pub fn encode_jpeg(image: &GrayImage, quality: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    JpegEncoder::new_with_quality(&mut bytes, quality).encode_image(&image.to_bytes()).map_err(Error::new)?;
    Ok(bytes)
}

pub fn write_jpeg(path: &Path, image: &GrayImage, quality: u8) -> Result<()> {
    files::write(path, encode_jpeg(image, quality).in_file(path)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(image: &DynamicImage, format: ImageFormat) -> Vec<u8> {
        let mut bytes = Cursor::new(Vec::new());
        image.write_to(&mut bytes, format).unwrap();
        bytes.into_inner()
    }

    #[test]
    fn sixteen_bits_survive() {
        let deep = DynamicImage::from(image::ImageBuffer::from_fn(4, 2, |x, _| image::Luma([1000 + x as u16])));
        let pgm = [b"P5 4 2 65535\n".to_vec(), (0..8u16).flat_map(|i| (1000 + i % 4).to_be_bytes()).collect()].concat();
        for bytes in [encoded(&deep, ImageFormat::Png), encoded(&deep, ImageFormat::Tiff), pgm] {
            assert_eq!((decode(&bytes).unwrap().at(3, 1) * 65535.0).round(), 1003.0);
        }
    }

    #[test]
    fn a_truncated_image_is_an_error_in_every_format() {
        let image = DynamicImage::from(image::GrayImage::from_fn(64, 64, |x, y| [(x * y * 37) as u8].into()));
        for format in [ImageFormat::Png, ImageFormat::Jpeg, ImageFormat::Tiff, ImageFormat::Pnm] {
            let bytes = encoded(&image, format);
            assert_eq!(decode(&bytes).unwrap().size(), [64, 64]);
            let error = decode(&bytes[..bytes.len() * 3 / 4]).unwrap_err().to_string();
            assert!(error.contains("truncated"), "{format:?}: {error}");
        }
    }
}
