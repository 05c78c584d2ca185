//! A file that grows by records, each after its length and its CRC-32. A kill can tear only the last, which is then dropped.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::base::{Error, InFile, Result};

/// Yields the whole records from the first.
pub struct Records {
    pub path: PathBuf,
    file: BufReader<File>,
    /// Where the last whole record that was read or written ends.
    end: u64,
    is_reading: bool,
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    // Inverted, so that a run of zeros is no record.
    (!crc.sum()).to_le_bytes()
}

impl Records {
    fn of(path: &Path, file: File) -> Self {
        Self { path: path.to_owned(), file: BufReader::new(file), end: 0, is_reading: true }
    }

    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::of(path, File::open(path).in_file(path)?))
    }

    /// For reading and then writing, by this process alone. The file need not exist.
    pub fn open(path: &Path) -> Result<Self> {
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path).in_file(path)?;
        // A file system without locks is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::at(path, "another process is writing it"));
        }
        Ok(Self::of(path, file))
    }

    /// In place of all that has not been read.
    pub fn append(&mut self, record: &[u8]) -> Result<()> {
        let (file, bytes) =
            (self.file.get_mut(), [&(record.len() as u32).to_le_bytes(), &checksum(record), record].concat());
        let written = file
            .set_len(self.end)
            .and_then(|()| file.seek(SeekFrom::Start(self.end)))
            .and_then(|_| file.write_all(&bytes));
        (self.end, self.is_reading) = (self.end + bytes.len() as u64, false);
        written.in_file(&self.path)
    }

    /// Waits until the records are on the disk.
    pub fn sync(&self) -> Result<()> {
        self.file.get_ref().sync_all().in_file(&self.path)
    }
}

impl Iterator for Records {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let (mut head, mut record) = ([[0; 4]; 2], Vec::new());
        let mut read = || {
            self.file.read_exact(head.as_flattened_mut())?;
            self.file.by_ref().take(u32::from_le_bytes(head[0]).into()).read_to_end(&mut record)
        };
        self.is_reading = self.is_reading && read().is_ok() && checksum(&record) == head[1];
        self.end += if self.is_reading { 8 + record.len() as u64 } else { 0 };
        self.is_reading.then_some(record)
    }
}
