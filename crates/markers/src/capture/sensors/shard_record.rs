//! A frame's record in a shard. It has six 64-bit floats for each blob: its sensor, its pixel and
//! its position.

use embercap_core::scene::Point;

use super::FrameBlobs;
use crate::solve::alignment::BlobObservation;

pub fn encode(frame: &FrameBlobs) -> Vec<u8> {
    let mut record = Vec::new();
    for (sensor, blobs) in frame.iter().enumerate() {
        for BlobObservation {
            pixel,
            position_in_sensor: position,
        } in blobs
        {
            let numbers = [
                sensor as f64,
                pixel.x,
                pixel.y,
                position.x,
                position.y,
                position.z,
            ];
            record.extend(numbers.into_iter().flat_map(f64::to_le_bytes));
        }
    }
    record
}

pub fn decode(record: &[u8], sensor_count: usize) -> FrameBlobs {
    let (words, _) = record.as_chunks();
    let numbers: Vec<f64> = words.iter().copied().map(f64::from_le_bytes).collect();
    let (rows, _) = numbers.as_chunks::<6>();

    let to_blob = |&[_, u, v, x, y, z]: &[f64; 6]| BlobObservation {
        pixel: [u, v].into(),
        position_in_sensor: Point::new(x, y, z),
    };
    let blobs_of = |sensor: usize| {
        rows.iter()
            .filter(|row| row[0] == sensor as f64)
            .map(to_blob)
            .collect()
    };
    (0..sensor_count).map(blobs_of).collect()
}
