//! Image files: PNG, JPEG, TIFF and PGM, of 8 or 16 bits.

use std::fmt::Display;
use std::io::Cursor;
use std::path::Path;

use image::codecs::jpeg::JpegEncoder;
use image::metadata::Orientation;
use image::{
    DynamicImage, ExtendedColorType, ImageBuffer, ImageDecoder, ImageError, ImageFormat,
    ImageReader, Luma, RgbImage,
};

use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Error, InFile, Result, files, limits};

/// JPEG takes at least a bit for each 8×8 block.
const MAX_JPEG_PIXELS_PER_BYTE: usize = 512;
/// Keeps a decoded image and its grey copy within a gigabyte.
const MAX_DECODED_BYTES: u64 = 450_000_000;

/// Returns whether the extension is that of a supported image format.
pub fn is_image(path: &Path) -> bool {
    ["png", "jpg", "jpeg", "tif", "tiff", "pgm", "ppm", "pnm"]
        .contains(&files::extension(path).as_str())
}

/// Reads a PNG, JPEG, TIFF or PGM image as brightness, rotated as its EXIF orientation says.
pub fn read_image(path: &Path) -> Result<GrayImage> {
    decode_image(&files::read(path)?).in_file(path)
}

/// Reads a PNG, JPEG, TIFF or PGM image in colour, rotated as its EXIF orientation says.
pub fn read_colour_image(path: &Path) -> Result<ColourImage> {
    decode_colour_image(&files::read(path)?).in_file(path)
}

fn damage_error(cause: impl Display) -> Error {
    Error::new(format!(
        "the image is truncated or damaged ({})",
        cause.to_string().trim()
    ))
}

fn decoding_error(cause: ImageError) -> Error {
    match cause {
        ImageError::Unsupported(_) | ImageError::Limits(_) => Error::new(cause),
        _ => damage_error(cause),
    }
}

/// Reads an image's header, and checks that its size is safe to decode.
fn open_decoder(bytes: &[u8]) -> Result<(impl ImageDecoder, Orientation)> {
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let is_jpeg = match reader.format() {
        Some(format) => format == ImageFormat::Jpeg,
        None if bytes.is_empty() => return Err(damage_error("the file is empty")),
        None => return Err(Error::new("is not a PNG, JPEG, TIFF or PGM image")),
    };
    // The decoder would fill in the missing part with grey.
    if is_jpeg && !has_jpeg_end_marker(bytes) {
        return Err(damage_error("its end marker is missing"));
    }

    let mut decoder = reader.into_decoder().map_err(decoding_error)?;
    let (width, height) = decoder.dimensions();
    let pixels = width as usize * height as usize;
    limits::PIXELS
        .check(pixels)
        .map_err(|error| error.with_note(format!("its header states {width}×{height}")))?;
    if is_jpeg && pixels > MAX_JPEG_PIXELS_PER_BYTE * bytes.len() {
        return Err(damage_error(format!(
            "{} bytes cannot hold {width}×{height} pixels",
            bytes.len()
        )));
    }
    if decoder.total_bytes() > MAX_DECODED_BYTES {
        return Err(Error::new(format!(
            "has over the limit of {MAX_DECODED_BYTES} bytes of pixels"
        )));
    }

    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Ok((decoder, orientation))
}

/// Returns the width and the height that the decoded image would have, from its header alone.
pub fn decode_size(bytes: &[u8]) -> Result<[usize; 2]> {
    use Orientation::Rotate90;
    use Orientation::Rotate90FlipH;
    use Orientation::Rotate270;
    use Orientation::Rotate270FlipH;

    let (decoder, orientation) = open_decoder(bytes)?;
    let (width, height) = decoder.dimensions();
    let is_sideways = matches!(
        orientation,
        Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH
    );
    let size = if is_sideways {
        [height, width]
    } else {
        [width, height]
    };
    Ok(size.map(|side| side as usize))
}

fn decode_upright(bytes: &[u8]) -> Result<DynamicImage> {
    let (decoder, orientation) = open_decoder(bytes)?;
    let mut image = DynamicImage::from_decoder(decoder).map_err(decoding_error)?;
    image.apply_orientation(orientation);
    Ok(image)
}

/// Decodes the bytes of an image file in colour, as [`read_colour_image`] does.
pub fn decode_colour_image(bytes: &[u8]) -> Result<ColourImage> {
    let image = decode_upright(bytes)?.into_rgb8();
    ColourImage::from_rgb(
        image.width() as usize,
        image.height() as usize,
        image.into_raw(),
    )
}

/// Converts interleaved samples to brightness, on which `white` is 1. Alpha is ignored.
fn to_brightness<T: Copy + Into<f32>>(samples: &[T], channels: usize, white: f32) -> Vec<f32> {
    // The weights of ITU-R BT.601, as in OpenCV and in video.
    let luma = |rgb: &[T]| 0.299 * rgb[0].into() + 0.587 * rgb[1].into() + 0.114 * rgb[2].into();
    match channels {
        1 => samples.iter().map(|&gray| gray.into() / white).collect(),
        2 => samples
            .iter()
            .step_by(2)
            .map(|&gray| gray.into() / white)
            .collect(),
        _ => samples
            .chunks_exact(channels)
            .map(|pixel| luma(pixel) / white)
            .collect(),
    }
}

/// Decodes the bytes of an image file as brightness, as [`read_image`] does.
pub fn decode_image(bytes: &[u8]) -> Result<GrayImage> {
    let image = decode_upright(bytes)?;
    if let Some(gray) = image.as_luma8()
        && !gray.is_empty()
    {
        return Ok(GrayImage::from_luma8(gray));
    }

    let channels = image.color().channel_count().into();
    let pixels = if let Some(flat) = image.as_flat_samples_u8() {
        to_brightness(flat.samples, channels, 255.0)
    } else if let Some(flat) = image.as_flat_samples_u16() {
        to_brightness(flat.samples, channels, 65535.0)
    } else if let Some(flat) = image.as_flat_samples_f32() {
        to_brightness(flat.samples, channels, 1.0)
    } else {
        Vec::new()
    };
    GrayImage::from_pixels(image.width() as usize, image.height() as usize, pixels)
}

/// Skips the segments before the scan, since a thumbnail inside one of them has an end marker too.
fn has_jpeg_end_marker(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];

    let mut rest = bytes.get(2..).unwrap_or_default();
    loop {
        match rest {
            [0xff, START_OF_SCAN, scan @ ..] => {
                return scan.windows(2).rev().any(|pair| pair == END_OF_IMAGE);
            }
            [0xff, marker, high, low, ..] if *marker != 0xff => {
                let segment_length = usize::from(u16::from_be_bytes([*high, *low]));
                rest = rest.get(2 + segment_length..).unwrap_or_default();
            }
            [_, after_filler @ ..] => rest = after_filler,
            [] => return false,
        }
    }
}

/// Returns the bytes of an 8-bit colour PNG file.
pub fn encode_png(image: &RgbImage) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    image
        .write_to(&mut bytes, ImageFormat::Png)
        .map_err(Error::new)?;
    Ok(bytes.into_inner())
}

/// Writes an 8-bit colour PNG file.
pub fn write_png(path: &Path, image: &RgbImage) -> Result<()> {
    files::write(path, encode_png(image).in_file(path)?)
}

/// The bits in each sample of an image file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BitDepth {
    Eight,
    Sixteen,
}

/// Writes a grey PNG file of 8 or 16 bits.
pub fn write_gray_png(path: &Path, image: &GrayImage, depth: BitDepth) -> Result<()> {
    let quantised: DynamicImage = if depth == BitDepth::Sixteen {
        let [width, height] = image.size().map(|side| side as u32);
        let sample =
            |x: u32, y: u32| Luma([(image.at(x as usize, y as usize) * 65535.0).round() as u16]);
        ImageBuffer::from_fn(width, height, sample).into()
    } else {
        image.to_luma8().into()
    };

    let mut bytes = Cursor::new(Vec::new());
    quantised
        .write_to(&mut bytes, ImageFormat::Png)
        .map_err(|cause| Error::at(path, cause))?;
    files::write(path, bytes.into_inner())
}

/// Returns the bytes of a grey JPEG file. `quality` is from 1 to 100.
pub fn encode_gray_jpeg(image: &GrayImage, quality: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    JpegEncoder::new_with_quality(&mut bytes, quality)
        .encode_image(&image.to_luma8())
        .map_err(Error::new)?;
    Ok(bytes)
}

/// Returns the bytes of a colour JPEG file. `quality` is from 1 to 100.
pub fn encode_colour_jpeg(image: &ColourImage, quality: u8) -> Result<Vec<u8>> {
    let [width, height] = image.size().map(|side| side as u32);
    let mut bytes = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut bytes, quality);
    encoder
        .encode(image.bytes(), width, height, ExtendedColorType::Rgb8)
        .map_err(Error::new)?;
    Ok(bytes)
}

/// Writes a grey JPEG file. `quality` is from 1 to 100.
pub fn write_gray_jpeg(path: &Path, image: &GrayImage, quality: u8) -> Result<()> {
    files::write(path, encode_gray_jpeg(image, quality).in_file(path)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(image: &DynamicImage, format: ImageFormat) -> Vec<u8> {
        let mut bytes = Cursor::new(Vec::new());
        image.write_to(&mut bytes, format).unwrap();
        bytes.into_inner()
    }

    #[test]
    fn sixteen_bits_survive() {
        let image = DynamicImage::from(ImageBuffer::from_fn(4, 2, |x, _| Luma([1000 + x as u16])));
        let mut pgm = b"P5 4 2 65535\n".to_vec();
        pgm.extend((0..8u16).flat_map(|i| (1000 + i % 4).to_be_bytes()));

        for bytes in [
            encode(&image, ImageFormat::Png),
            encode(&image, ImageFormat::Tiff),
            pgm,
        ] {
            assert_eq!(
                (decode_image(&bytes).unwrap().at(3, 1) * 65535.0).round(),
                1003.0
            );
        }
    }

    #[test]
    fn a_photograph_is_rotated_as_its_exif_tag_says() {
        let white_on_left =
            image::GrayImage::from_fn(32, 16, |x, _| [255 * u8::from(x < 16)].into());
        let untagged = encode(&white_on_left.into(), ImageFormat::Jpeg);
        let quarter_clockwise =
            b"\xff\xe1\0\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
        let tagged = [&untagged[..2], quarter_clockwise, &untagged[2..]].concat();

        let image = decode_image(&tagged).unwrap();
        assert_eq!(image.size(), [16, 32]);
        assert_eq!(decode_size(&tagged).unwrap(), [16, 32]);
        assert!(image.at(8, 4) > 0.9 && image.at(8, 28) < 0.1);
    }

    #[test]
    fn a_header_that_states_too_many_pixels_is_refused() {
        assert!(
            decode_image(b"P5 60000 60000 255\n\0")
                .unwrap_err()
                .to_string()
                .contains("the limit is")
        );
        assert!(
            decode_image(b"P5 9000 9000 255\n\0")
                .unwrap_err()
                .to_string()
                .contains("truncated")
        );
    }

    #[test]
    fn a_truncated_image_is_an_error_in_every_format() {
        let image = DynamicImage::from(image::GrayImage::from_fn(64, 64, |x, y| {
            [(x * y * 37) as u8].into()
        }));
        for format in [
            ImageFormat::Png,
            ImageFormat::Jpeg,
            ImageFormat::Tiff,
            ImageFormat::Pnm,
        ] {
            let bytes = encode(&image, format);
            assert_eq!(decode_image(&bytes).unwrap().size(), [64, 64]);

            let error = decode_image(&bytes[..bytes.len() * 3 / 4])
                .unwrap_err()
                .to_string();
            assert!(error.contains("truncated"), "{format:?}: {error}");
        }
    }
}
