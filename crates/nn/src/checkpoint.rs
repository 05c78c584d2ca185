//! A network's weights and architecture in one safetensors file.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use burn::module::Module;
use burn::store::{ModuleSnapshot, SafetensorsStore};
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use embercap_core::{Error, InFile, Result, files};

use crate::Network;

const FORMAT: u32 = 1;
const METADATA_KEY: &str = "embercap";

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    network: String,
    model: serde_json::Value,
}

/// The bytes of a checkpoint, before they are loaded into a [`Model`](crate::Model).
#[derive(Clone)]
pub struct Checkpoint {
    origin: PathBuf,
    bytes: Vec<u8>,
}

impl Checkpoint {
    pub(crate) fn new(origin: PathBuf, bytes: Vec<u8>) -> Self {
        Self { origin, bytes }
    }

    /// Reads a checkpoint's file.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::new(path.to_owned(), files::read(path)?))
    }

    /// Returns the checkpoint of `N` that is built into the program.
    pub fn shipped<N: Network>() -> Result<Self> {
        let Some(bytes) = N::SHIPPED else {
            return Err(
                Error::new(format!("`{}` has no shipped checkpoint", N::NAME))
                    .with_help("train it, and pass the run's best.safetensors"),
            );
        };
        Ok(Self::new(
            format!("shipped {}", N::NAME).into(),
            bytes.to_vec(),
        ))
    }

    /// Reads the file at `path`, or without one returns the shipped checkpoint of `N`.
    pub fn read_or_shipped<N: Network>(path: Option<&Path>) -> Result<Self> {
        path.map_or_else(Self::shipped::<N>, Self::read)
    }

    /// Reads at most one checkpoint for each of the named `networks`, and returns them by name.
    #[doc(hidden)]
    pub fn read_by_network(paths: &[PathBuf], networks: &[&str]) -> Result<BTreeMap<String, Self>> {
        let mut checkpoints = BTreeMap::new();
        for path in paths {
            let checkpoint = Self::read(path)?;
            let network = checkpoint.network()?;
            if !networks.contains(&network.as_str()) {
                let cause = format!(
                    "is a checkpoint of `{network}`, not of one of: {}",
                    networks.join(", ")
                );
                return Err(Error::at(path, cause));
            }
            if let Some(first) = checkpoints.insert(network.clone(), checkpoint) {
                let cause = format!(
                    "is a second checkpoint of `{network}`, after {}",
                    first.origin.display()
                );
                return Err(Error::at(path, cause));
            }
        }
        Ok(checkpoints)
    }

    /// Returns the file that it came from, which errors name.
    pub fn origin(&self) -> &Path {
        &self.origin
    }

    /// Returns the contents of its file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Returns the hash by which a take records it.
    pub fn sha256(&self) -> String {
        files::sha256(&self.bytes)
    }

    /// Returns the name of its network.
    pub fn network(&self) -> Result<String> {
        Ok(self.header()?.network)
    }

    /// Returns its architecture, whichever network it is of.
    pub fn architecture_json(&self) -> Result<serde_json::Value> {
        Ok(self.header()?.model)
    }

    /// Returns its architecture. Fails if it is of another network.
    pub fn architecture<N: Network>(&self) -> Result<N> {
        let Header { network, model, .. } = self.header()?;
        if network != N::NAME {
            return Err(Error::at(
                &self.origin,
                format!("is a checkpoint of `{network}`, not of `{}`", N::NAME),
            )
            .with_help(format!("use one that `embercap train {}` wrote", N::NAME)));
        }
        serde_json::from_value(model).in_file(&self.origin)
    }

    /// Serialises a module with its architecture.
    pub(crate) fn encode<N: Network>(architecture: &N, module: &N::Module) -> Result<Vec<u8>> {
        let header = Header {
            format: FORMAT,
            network: N::NAME.into(),
            model: serde_json::to_value(architecture)?,
        };
        // A single entry, because the order of several would differ between runs.
        let mut store = SafetensorsStore::from_bytes(None)
            .clear_metadata()
            .metadata(METADATA_KEY, serde_json::to_string(&header)?);
        module.valid().save_into(&mut store).map_err(Error::new)?;
        store.get_bytes().map_err(Error::new)
    }

    /// Copies the weights into a module that has the same tensors.
    pub(crate) fn load_weights(&self, module: &mut impl Module) -> Result<()> {
        let tensors =
            SafeTensors::deserialize(&self.bytes).map_err(|cause| self.mismatch(cause))?;
        for (name, tensor) in tensors.iter() {
            let (values, _) = tensor.data().as_chunks();
            let is_finite = values
                .iter()
                .all(|bytes| f32::from_le_bytes(*bytes).is_finite());
            if tensor.dtype() != Dtype::F32 || !is_finite {
                return Err(Error::at(
                    &self.origin,
                    format!("`{name}` does not hold finite 32-bit numbers"),
                ));
            }
        }

        let mut store = SafetensorsStore::from_bytes(Some(self.bytes.clone()));
        module
            .load_from(&mut store)
            .map_err(|cause| self.mismatch(cause))?;
        Ok(())
    }

    fn mismatch(&self, cause: impl Display) -> Error {
        Error::at(
            &self.origin,
            format!("its weights do not fit the architecture: {cause}"),
        )
    }

    fn header(&self) -> Result<Header> {
        let (_, metadata) = SafeTensors::read_metadata(&self.bytes).map_err(|cause| {
            Error::at(
                &self.origin,
                format!("is not a whole safetensors file ({cause})"),
            )
        })?;
        let Some(header) = metadata
            .metadata()
            .as_ref()
            .and_then(|entries| entries.get(METADATA_KEY))
        else {
            return Err(Error::at(&self.origin, "is not an embercap checkpoint")
                .with_help("use best.safetensors or last.safetensors of a training run"));
        };
        files::parse_versioned(header, FORMAT).in_file(&self.origin)
    }
}
