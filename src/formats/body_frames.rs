//! `body.bin`: an actor's pose and surface detail in every frame, from which the exports are made.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use nalgebra::{Quaternion, Vector3};

use crate::base::files::{self, PendingFile};
use crate::base::{Error, InFile, Result};
use crate::body::{ActorModel, BodyFrame, Source};
use crate::scene::{Point, Pose, Rotation};

const FORMAT: u32 = 1;
const SIGNATURE: &[u8; 12] = b"embercapbody";
/// The signature, the format, and the numbers of frames, joints, vertices with detail, and points.
const HEADER: usize = 32;
const SOURCES: [Source; 3] = [Source::Measured, Source::Filled, Source::Stray];

/// With the number of frames so far.
pub struct BodyFramesWriter(PendingFile, u32);

impl BodyFramesWriter {
    /// Each frame has the detail of so many `vertices`: all, or the points alone.
    pub fn create(path: &Path, model: &ActorModel, vertices: usize) -> Result<Self> {
        let numbers = [FORMAT as usize, 0, model.skeleton.joints.len(), vertices, model.points.len()]
            .into_iter()
            .flat_map(|number| (number as u32).to_le_bytes());
        let mut pending = PendingFile::create(path)?;
        pending.file.write_all(&Vec::from_iter(SIGNATURE.iter().copied().chain(numbers))).in_file(path)?;
        Ok(Self(pending, 0))
    }

    pub fn push(&mut self, BodyFrame { pose, detail, sources }: &BodyFrame) -> Result<()> {
        let step = (detail.iter().map(Vector3::amax).fold(1e-6, f64::max) / f64::from(i16::MAX)) as f32;
        let numbers = pose.root.iter().chain(pose.rotations.iter().flat_map(|rotation| rotation.as_vector()));
        let mut bytes: Vec<u8> =
            numbers.map(|&number| number as f32).chain([step]).flat_map(f32::to_le_bytes).collect();
        bytes.extend(
            detail.iter().flatten().flat_map(|metres| ((metres / f64::from(step)).round() as i16).to_le_bytes()),
        );
        bytes.extend(sources.iter().map(|&source| source as u8));
        self.1 += 1;
        self.0.file.write_all(&bytes).in_file(self.0.destination())
    }

    pub fn finish(mut self) -> Result<()> {
        let (file, count) = (&mut self.0.file, SeekFrom::Start(SIGNATURE.len() as u64 + 4));
        file.seek(count).and_then(|_| file.write_all(&self.1.to_le_bytes())).in_file(self.0.destination())?;
        self.0.finish()
    }
}

pub struct BodyFramesReader {
    pub count: usize,
    path: PathBuf,
    file: File,
    joints: usize,
    /// Those that have detail.
    pub vertices: usize,
    record: Vec<u8>,
}

impl BodyFramesReader {
    pub fn open(path: &Path, model: &ActorModel) -> Result<Self> {
        let (mut file, mut header) = (File::open(path).in_file(path)?, [0; HEADER]);
        if file.read_exact(&mut header).is_err() || !header.starts_with(SIGNATURE) {
            return Err(Error::at(path, "is not the body.bin of a take"));
        }
        let [format, count, joints, vertices, points] =
            std::array::from_fn(|index| u32::from_le_bytes(header.as_chunks().0[3 + index]) as usize);
        files::check_format(format as u32, FORMAT).in_file(path)?;
        if [joints, points] != [model.skeleton.joints.len(), model.points.len()]
            || ![points, model.mesh.vertices.len()].contains(&vertices)
        {
            return Err(Error::at(path, "belongs to another actor model than the one beside it"));
        }
        let record = vec![0; 16 * (1 + joints) + 6 * vertices + points];
        let held = (file.metadata().in_file(path)?.len() as usize - HEADER) / record.len();
        if held < count || count == 0 {
            return Err(Error::at(path, format!("is truncated: it states {count} frames and holds {held}")));
        }
        Ok(Self { count, path: path.to_owned(), file, joints, vertices, record })
    }

    pub fn read(&mut self, frame: usize) -> Result<BodyFrame> {
        let start = SeekFrom::Start((HEADER + frame * self.record.len()) as u64);
        self.file.seek(start).and_then(|_| self.file.read_exact(&mut self.record)).in_file(&self.path)?;
        self.decode().ok_or_else(|| Error::at(&self.path, format!("frame {frame} is damaged")))
    }

    fn decode(&self) -> Option<BodyFrame> {
        let (numbers, rest) = self.record.split_at(16 * (1 + self.joints));
        let (detail, sources) = rest.split_at(6 * self.vertices);
        let number = |&word: &[u8; 4]| Some(f64::from(f32::from_le_bytes(word))).filter(|number| number.abs() < 1e9);
        let numbers: Vec<f64> = numbers.as_chunks().0.iter().map(number).collect::<Option<_>>()?;
        let (&root, [turns @ .., step]) = numbers.split_first_chunk::<3>()? else { return None };
        let rotations = turns.as_chunks::<4>().0.iter().map(|&parts| Rotation::try_new(Quaternion::from(parts), 0.5));
        let shift = |parts: &[[u8; 2]; 3]| Vector3::from(parts.map(|part| f64::from(i16::from_le_bytes(part)) * step));
        Some(BodyFrame {
            pose: Pose { root: Point::from(root), rotations: rotations.collect::<Option<_>>()? },
            detail: detail.as_chunks().0.as_chunks().0.iter().map(shift).collect(),
            sources: sources.iter().map(|&byte| SOURCES.get(usize::from(byte)).copied()).collect::<Option<_>>()?,
        })
    }
}
