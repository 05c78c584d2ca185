//! The result of a capture.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use embercap_core::scene::{Method, TakeManifest};
use embercap_core::{InFile, Result};
use embercap_io::take::{REPORT, TAKE_JSON, read_take};

/// The folder that a capture writes for one person.
#[derive(Debug, Clone)]
pub struct Take {
    folder: PathBuf,
    manifest: TakeManifest,
}

impl Take {
    pub(crate) fn new(folder: &Path, manifest: TakeManifest) -> Self {
        Self { folder: folder.to_owned(), manifest }
    }

    /// Opens a take's folder. Only `take.json` is read now.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        Ok(Self::new(folder, read_take(folder)?))
    }

    /// Returns its folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Returns what `take.json` holds.
    pub fn manifest(&self) -> &TakeManifest {
        &self.manifest
    }

    /// Returns the method that captured it.
    pub fn method(&self) -> Method {
        self.manifest.method
    }

    /// Returns its quality metrics as the `Quality` of its method.
    pub fn quality<Q: DeserializeOwned>(&self) -> Result<Q> {
        Q::deserialize(&self.manifest.quality).in_file(&self.folder.join(TAKE_JSON))
    }

    /// Returns the path of its report, a page for a browser.
    pub fn report_path(&self) -> PathBuf {
        self.folder.join(REPORT)
    }
}
