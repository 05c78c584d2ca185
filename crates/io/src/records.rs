//! An append-only file of records, each preceded by its length and its CRC-32.
//!
//! If the process is killed, only the last record can be incomplete, and it is dropped on reading.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use embercap_core::{Error, InFile, Result};

/// The length and the checksum take four bytes each.
const PREFIX_BYTES: u64 = 8;

/// An open file of records. As an iterator, it yields the intact records from the first on.
pub struct RecordFile {
    pub path: PathBuf,
    file: BufReader<File>,
    /// The offset at which the last intact record that was read or written ends.
    end_offset: u64,
    is_reading: bool,
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    // Inverted, so that a run of zeros is not a valid record.
    (!crc.sum()).to_le_bytes()
}

impl RecordFile {
    fn new(path: &Path, file: File) -> Self {
        Self {
            path: path.to_owned(),
            file: BufReader::new(file),
            end_offset: 0,
            is_reading: true,
        }
    }

    pub fn open_read_only(path: &Path) -> Result<Self> {
        let file = File::open(path).in_file(path)?;
        Ok(Self::new(path, file))
    }

    /// Opens or creates the file for reading and then appending, and locks it against other
    /// processes.
    pub fn open_exclusive(path: &Path) -> Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .in_file(path)?;
        // Other errors are ignored: a file system without locks is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::at(path, "another process is writing it"));
        }
        Ok(Self::new(path, file))
    }

    /// Writes a record after the last one that was read or written, and discards the rest of the
    /// file.
    pub fn append(&mut self, record: &[u8]) -> Result<()> {
        let length = (record.len() as u32).to_le_bytes();
        let bytes = [&length, &checksum(record), record].concat();

        let offset = self.end_offset;
        self.end_offset += bytes.len() as u64;
        self.is_reading = false;
        self.replace_from(offset, &bytes).in_file(&self.path)
    }

    /// Waits until the records are on the disk.
    pub fn sync(&self) -> Result<()> {
        self.file.get_ref().sync_all().in_file(&self.path)
    }

    fn replace_from(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = self.file.get_mut();
        file.set_len(offset)?;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    /// Returns the next record, or `None` if it is missing or damaged.
    fn read_record(&mut self) -> Option<Vec<u8>> {
        let mut prefix = [[0; 4]; 2];
        self.file.read_exact(prefix.as_flattened_mut()).ok()?;
        let [length, stored_checksum] = prefix;

        let mut record = Vec::new();
        self.file
            .by_ref()
            .take(u32::from_le_bytes(length).into())
            .read_to_end(&mut record)
            .ok()?;
        (checksum(&record) == stored_checksum).then_some(record)
    }
}

impl Iterator for RecordFile {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        if !self.is_reading {
            return None;
        }
        let Some(record) = self.read_record() else {
            self.is_reading = false;
            return None;
        };
        self.end_offset += PREFIX_BYTES + record.len() as u64;
        Some(record)
    }
}
