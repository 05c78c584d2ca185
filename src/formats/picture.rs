//! PNG, JPEG, TIFF and PGM files, of 8 or 16 bits.

use std::io::Cursor;
use std::path::Path;

use image::codecs::jpeg::JpegEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, RgbImage};

use crate::base::{Error, InFile, Result, files, limits};
use crate::vision::{ColourImage, GrayImage};

pub fn is_image(path: &Path) -> bool {
    ["png", "jpg", "jpeg", "tif", "tiff", "pgm", "ppm", "pnm"].contains(&files::extension(path).as_str())
}

/// Reads a PNG, JPEG, TIFF or PGM image as brightness, turned as its EXIF orientation says.
pub fn read_image(path: &Path) -> Result<GrayImage> {
    decode(&files::read(path)?).in_file(path)
}

/// Reads such an image in colour.
pub fn read_colour_image(path: &Path) -> Result<ColourImage> {
    decode_in_colour(&files::read(path)?).in_file(path)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("the image is truncated or damaged ({})", cause.to_string().trim()))
}

fn explained(cause: ImageError) -> Error {
    match cause {
        ImageError::Unsupported(_) | ImageError::Limits(_) => Error::new(cause),
        _ => damaged(cause),
    }
}

/// A decoder that has read a header of a size that may be decoded.
fn open(bytes: &[u8]) -> Result<(impl ImageDecoder, Orientation)> {
    /// JPEG takes at least a bit for each 8×8 block.
    const MOST_JPEG_PIXELS_IN_A_BYTE: usize = 512;
    /// With the brightness beside it, a decoded image stays within a gigabyte.
    const MOST_DECODED_BYTES: u64 = 450_000_000;
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let is_jpeg = reader.format() == Some(ImageFormat::Jpeg);
    match reader.format() {
        None if bytes.is_empty() => return Err(damaged("the file is empty")),
        None => return Err(Error::new("is not a PNG, JPEG, TIFF or PGM image")),
        // The decoder would fill in the missing part with grey.
        Some(_) if is_jpeg && !jpeg_is_whole(bytes) => return Err(damaged("its end marker is missing")),
        Some(_) => {}
    }
    let mut decoder = reader.into_decoder().map_err(explained)?;
    let (width, height) = decoder.dimensions();
    let pixels = width as usize * height as usize;
    limits::PIXELS.check(pixels).map_err(|error| error.with_note(format!("its header states {width}×{height}")))?;
    if is_jpeg && pixels > MOST_JPEG_PIXELS_IN_A_BYTE * bytes.len() {
        return Err(damaged(format!("{} bytes cannot hold {width}×{height} pixels", bytes.len())));
    } else if decoder.total_bytes() > MOST_DECODED_BYTES {
        return Err(Error::new(format!("has over the limit of {MOST_DECODED_BYTES} bytes of pixels")));
    }
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Ok((decoder, orientation))
}

/// The width and the height that [`decode`] would give, from the header alone.
pub fn size_of(bytes: &[u8]) -> Result<[usize; 2]> {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    let (decoder, orientation) = open(bytes)?;
    let (width, height) = decoder.dimensions();
    let is_on_its_side = matches!(orientation, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
    Ok(if is_on_its_side { [height, width] } else { [width, height] }.map(|side| side as usize))
}

fn upright(bytes: &[u8]) -> Result<DynamicImage> {
    let (decoder, orientation) = open(bytes)?;
    let mut image = DynamicImage::from_decoder(decoder).map_err(explained)?;
    image.apply_orientation(orientation);
    Ok(image)
}

pub fn decode_in_colour(bytes: &[u8]) -> Result<ColourImage> {
    let image = upright(bytes)?.into_rgb8();
    ColourImage::from_rgb(image.width() as usize, image.height() as usize, image.into_raw())
}

pub fn decode(bytes: &[u8]) -> Result<GrayImage> {
    fn brightness<T: Copy + Into<f32>>(samples: &[T], channels: usize, white: f32) -> Vec<f32> {
        // The weights of ITU-R BT.601, as in OpenCV and in video.
        let luma = |own: &[T]| 0.299 * own[0].into() + 0.587 * own[1].into() + 0.114 * own[2].into();
        match channels {
            1 => samples.iter().map(|&own| own.into() / white).collect(),
            2 => samples.iter().step_by(2).map(|&own| own.into() / white).collect(),
            _ => samples.chunks_exact(channels).map(|own| luma(own) / white).collect(),
        }
    }
    let image = upright(bytes)?;
    if let Some(bytes) = image.as_luma8().filter(|own| !own.is_empty()) {
        return Ok(GrayImage::from_bytes(bytes));
    }
    let channels = image.color().channel_count().into();
    let pixels = (image.as_flat_samples_u8().map(|own| brightness(own.samples, channels, 255.0)))
        .or_else(|| image.as_flat_samples_u16().map(|own| brightness(own.samples, channels, 65535.0)))
        .or_else(|| image.as_flat_samples_f32().map(|own| brightness(own.samples, channels, 1.0)));
    GrayImage::from_pixels(image.width() as usize, image.height() as usize, pixels.unwrap_or_default())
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

pub fn encode_colour_jpeg(image: &ColourImage, quality: u8) -> Result<Vec<u8>> {
    let (mut bytes, [width, height]) = (Vec::new(), image.size().map(|side| side as u32));
    let mut encoder = JpegEncoder::new_with_quality(&mut bytes, quality);
    encoder.encode(image.bytes(), width, height, image::ExtendedColorType::Rgb8).map_err(Error::new)?;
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
    fn a_photograph_is_turned_as_its_tag_says() {
        let stored = encoded(
            &image::GrayImage::from_fn(32, 16, |x, _| [255 * u8::from(x < 16)].into()).into(),
            ImageFormat::Jpeg,
        );
        let quarter_clockwise =
            b"\xff\xe1\0\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
        let tagged = [&stored[..2], quarter_clockwise, &stored[2..]].concat();
        let image = decode(&tagged).unwrap();
        assert_eq!((image.size(), size_of(&tagged).unwrap()), ([16, 32], [16, 32]));
        assert!(image.at(8, 4) > 0.9 && image.at(8, 28) < 0.1);
    }

    #[test]
    fn a_header_that_promises_too_much_is_refused() {
        assert!(decode(b"P5 60000 60000 255\n\0").unwrap_err().to_string().contains("the limit is"));
        assert!(decode(b"P5 9000 9000 255\n\0").unwrap_err().to_string().contains("truncated"));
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
