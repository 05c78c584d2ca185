//! `body.bin`: an actor's pose and surface detail in every frame, from which the exports are made.
//!
//! After the header, each frame has a record of the same length, in little-endian order:
//!
//! 1. the root's position, a quaternion for each joint, and the detail's unit in metres, all as
//!    `f32`;
//! 2. each vertex's displacement, as three `i16` in that unit;
//! 3. each point's source, as one byte.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use nalgebra::{Quaternion, Vector3};

use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::files::{self, AtomicFile};
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_core::{Error, InFile, Result};

const FORMAT: u32 = 1;
const SIGNATURE: &[u8; 12] = b"embercapbody";
/// The header has the signature, the format, and the numbers of frames, joints, vertices with
/// detail, and points.
const HEADER_BYTES: usize = 32;
const FRAME_COUNT_OFFSET: u64 = SIGNATURE.len() as u64 + 4;
const BYTES_PER_VERTEX: usize = 3 * size_of::<i16>();
/// The sources, in the order of their stored numbers.
const SOURCES: [PointSource; 3] = [
    PointSource::Measured,
    PointSource::Filled,
    PointSource::Outlier,
];
/// A float of a larger magnitude is damaged.
const MAX_MAGNITUDE: f64 = 1e9;

/// Returns the length of a record's floats. The root's position and the detail's unit take as much
/// as a quaternion.
fn float_bytes(joint_count: usize) -> usize {
    4 * size_of::<f32>() * (1 + joint_count)
}

/// Writes `body.bin` frame by frame. The file appears when it is finished.
pub struct BodyFramesWriter {
    pending: AtomicFile,
    frame_count: u32,
}

impl BodyFramesWriter {
    /// Starts a file whose frames have the detail of `vertex_count` vertices: all of them, or the
    /// points alone.
    pub fn create(path: &Path, model: &ActorModel, vertex_count: usize) -> Result<Self> {
        let frame_count = 0;
        let mut header = SIGNATURE.to_vec();
        for number in [
            FORMAT as usize,
            frame_count,
            model.skeleton.joints.len(),
            vertex_count,
            model.point_labels.len(),
        ] {
            header.extend((number as u32).to_le_bytes());
        }

        let mut pending = AtomicFile::create(path)?;
        pending.file.write_all(&header).in_file(path)?;
        Ok(Self {
            pending,
            frame_count: 0,
        })
    }

    pub fn push(&mut self, frame: &BodyFrame) -> Result<()> {
        let BodyFrame {
            pose,
            detail,
            sources,
        } = frame;
        let max_displacement = detail.iter().map(Vector3::amax).fold(1e-6, f64::max);
        let unit = (max_displacement / f64::from(i16::MAX)) as f32;
        let quantise = |metres: &f64| (metres / f64::from(unit)).round() as i16;

        let quaternions = pose
            .rotations
            .iter()
            .flat_map(|rotation| rotation.as_vector());
        let pose_numbers = pose.root.iter().chain(quaternions);
        let mut record: Vec<u8> = pose_numbers
            .flat_map(|&number| (number as f32).to_le_bytes())
            .collect();
        record.extend(unit.to_le_bytes());
        record.extend(
            detail
                .iter()
                .flatten()
                .map(quantise)
                .flat_map(i16::to_le_bytes),
        );
        record.extend(sources.iter().map(|&source| source as u8));

        self.frame_count += 1;
        self.pending
            .file
            .write_all(&record)
            .in_file(self.pending.destination())
    }

    /// Writes the number of frames into the header, and gives the file its name.
    pub fn finish(self) -> Result<()> {
        let Self {
            mut pending,
            frame_count,
        } = self;
        pending
            .file
            .seek(SeekFrom::Start(FRAME_COUNT_OFFSET))
            .in_file(pending.destination())?;
        pending
            .file
            .write_all(&frame_count.to_le_bytes())
            .in_file(pending.destination())?;
        pending.finish()
    }
}

/// Reads the frames of `body.bin` in any order.
pub struct BodyFramesReader {
    pub frame_count: usize,
    /// The number of vertices that have detail.
    pub vertex_count: usize,
    joint_count: usize,
    path: PathBuf,
    file: File,
    /// The buffer for one frame's record.
    record: Vec<u8>,
}

impl BodyFramesReader {
    /// Opens a file, and checks that it is whole and belongs to `model`.
    pub fn open(path: &Path, model: &ActorModel) -> Result<Self> {
        let mut file = File::open(path).in_file(path)?;
        let mut header = [0; HEADER_BYTES];
        if file.read_exact(&mut header).is_err() || !header.starts_with(SIGNATURE) {
            return Err(Error::at(path, "is not the body.bin of a take"));
        }

        let (words, _) = header[SIGNATURE.len()..].as_chunks();
        let [format, frame_count, joint_count, vertex_count, point_count] =
            std::array::from_fn(|index| u32::from_le_bytes(words[index]) as usize);
        files::check_format(format as u32, FORMAT).in_file(path)?;
        let fits_model = joint_count == model.skeleton.joints.len()
            && point_count == model.point_labels.len()
            && [point_count, model.mesh.vertices.len()].contains(&vertex_count);
        if !fits_model {
            return Err(Error::at(
                path,
                "belongs to another actor model than the one beside it",
            ));
        }

        let record =
            vec![0; float_bytes(joint_count) + BYTES_PER_VERTEX * vertex_count + point_count];
        let file_length = file.metadata().in_file(path)?.len() as usize;
        let stored_count = (file_length - HEADER_BYTES) / record.len();
        if stored_count < frame_count || frame_count == 0 {
            let cause =
                format!("is truncated: it states {frame_count} frames and holds {stored_count}");
            return Err(Error::at(path, cause));
        }
        Ok(Self {
            frame_count,
            vertex_count,
            joint_count,
            path: path.to_owned(),
            file,
            record,
        })
    }

    /// Reads the frame with this index.
    pub fn read(&mut self, frame: usize) -> Result<BodyFrame> {
        let offset = HEADER_BYTES + frame * self.record.len();
        self.file
            .seek(SeekFrom::Start(offset as u64))
            .in_file(&self.path)?;
        self.file.read_exact(&mut self.record).in_file(&self.path)?;
        self.decode_record()
            .ok_or_else(|| Error::at(&self.path, format!("frame {frame} is damaged")))
    }

    fn decode_record(&self) -> Option<BodyFrame> {
        let (floats, rest) = self.record.split_at(float_bytes(self.joint_count));
        let (detail, sources) = rest.split_at(BYTES_PER_VERTEX * self.vertex_count);

        let floats = decode_floats(floats)?;
        let (&unit, pose) = floats.split_last()?;
        let sources = sources
            .iter()
            .map(|&number| SOURCES.get(usize::from(number)).copied());
        Some(BodyFrame {
            pose: decode_pose(pose)?,
            detail: decode_detail(detail, unit),
            sources: sources.collect::<Option<_>>()?,
        })
    }
}

fn decode_floats(bytes: &[u8]) -> Option<Vec<f64>> {
    let (words, _) = bytes.as_chunks();
    let floats = words
        .iter()
        .map(|&word| f64::from(f32::from_le_bytes(word)));
    floats
        .map(|number| (number.abs() < MAX_MAGNITUDE).then_some(number))
        .collect()
}

fn decode_pose(numbers: &[f64]) -> Option<Pose> {
    let (&root, rest) = numbers.split_first_chunk::<3>()?;
    let (quaternions, _) = rest.as_chunks::<4>();
    let rotations = quaternions
        .iter()
        .map(|&xyzw| Rotation::try_new(Quaternion::from(xyzw), 0.5));
    Some(Pose::new(
        Point::from(root),
        rotations.collect::<Option<_>>()?,
    ))
}

fn decode_detail(bytes: &[u8], unit: f64) -> Vec<Vector3<f64>> {
    let (coordinates, _) = bytes.as_chunks::<2>();
    let (displacements, _) = coordinates.as_chunks::<3>();
    let to_metres = |coordinate: [u8; 2]| f64::from(i16::from_le_bytes(coordinate)) * unit;
    displacements
        .iter()
        .map(|displacement| Vector3::from(displacement.map(to_metres)))
        .collect()
}
