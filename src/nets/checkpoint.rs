//! A network's weights and architecture in one safetensors file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use burn::module::Module;
use burn::store::{ModuleSnapshot, SafetensorsStore};
use rayon::prelude::*;
use safetensors::SafeTensors;
use serde::{Deserialize, Serialize};

use super::engine::{Engine, Filters};
use super::{Device, Initialiser, Network};
use crate::base::{Error, InFile, Result, files};

const FORMAT: u32 = 1;
const METADATA_KEY: &str = "embercap";

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    network: String,
    model: serde_json::Value,
}

/// The bytes of a checkpoint, and the name to blame them on.
pub struct Checkpoint {
    pub origin: PathBuf,
    pub bytes: Vec<u8>,
}

impl Checkpoint {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self { origin: path.to_owned(), bytes: files::read(path)? })
    }

    /// The file at `path`, or without one the shipped checkpoint of `N`.
    pub fn or_shipped<N: Network>(path: Option<&Path>) -> Result<Self> {
        path.map_or_else(
            || Ok(Self { origin: format!("shipped {}", N::NAME).into(), bytes: N::SHIPPED.to_vec() }),
            Self::read,
        )
    }

    pub fn sha256(&self) -> String {
        files::sha256(&self.bytes)
    }

    fn header(&self) -> Result<Header> {
        let (_, metadata) = SafeTensors::read_metadata(&self.bytes)
            .map_err(|cause| Error::new(format!("is not a whole safetensors file ({cause})")))?;
        let header = metadata.metadata().as_ref().and_then(|entries| entries.get(METADATA_KEY));
        let header = header.ok_or_else(|| {
            Error::new("is not an embercap checkpoint")
                .with_help("use best.safetensors or last.safetensors of a training run")
        })?;
        files::parse_versioned(header, FORMAT)
    }

    /// The network's name, and its settings.
    pub fn description(&self) -> Result<(String, serde_json::Value)> {
        self.header().map(|header| (header.network, header.model)).in_file(&self.origin)
    }

    /// Reads at most one checkpoint for each of some `networks`.
    pub fn by_network(paths: &[PathBuf], networks: &[&str]) -> Result<BTreeMap<String, Self>> {
        let mut checkpoints = BTreeMap::new();
        for path in paths {
            let checkpoint = Self::read(path)?;
            let network = checkpoint.header().in_file(path)?.network;
            if !networks.contains(&network.as_str()) {
                return Err(Error::at(
                    path,
                    format!("is a checkpoint of `{network}`, not of one of: {}", networks.join(", ")),
                ));
            }
            if let Some(first) = checkpoints.insert(network.clone(), checkpoint) {
                return Err(Error::at(
                    path,
                    format!("is a second checkpoint of `{network}`, after {}", first.origin.display()),
                ));
            }
        }
        Ok(checkpoints)
    }

    pub fn architecture<N: Network>(&self) -> Result<N> {
        let Header { network, model, .. } = self.header().in_file(&self.origin)?;
        if network != N::NAME {
            return Err(Error::at(&self.origin, format!("is a checkpoint of `{network}`, not of `{}`", N::NAME))
                .with_help(format!("use one that `embercap train {}` wrote", N::NAME)));
        }
        serde_json::from_value(model).in_file(&self.origin)
    }

    pub fn load<N: Network>(&self, device: Device) -> Result<Trained<N>> {
        self.load_into(self.architecture()?, device)
    }

    /// The weights to start a run from, whose `architecture` may know other markers than they do.
    pub fn inherited_by<N: Network>(&self, architecture: N, device: Device) -> Result<Trained<N>> {
        let earlier = self.load::<N>(device)?;
        match architecture.inherit(&earlier).filter(|_| architecture != earlier.architecture) {
            Some(module) => Ok(Trained { architecture, module, ..earlier }),
            None => self.load_into(architecture, device),
        }
    }

    /// Loads the weights into an architecture that has the same tensors.
    fn load_into<N: Network>(&self, architecture: N, device: Device) -> Result<Trained<N>> {
        // A device that is missing is no fault of the file.
        device.open()?;
        let mut trained = Trained::fresh(architecture, device, 0).in_file(&self.origin)?;
        let misfit =
            |cause: String| Error::at(&self.origin, format!("its weights do not fit the architecture: {cause}"));
        let tensors = SafeTensors::deserialize(&self.bytes).map_err(|cause| misfit(cause.to_string()))?;
        for (name, tensor) in tensors.iter() {
            let is_finite = |bytes: &[u8; 4]| f32::from_le_bytes(*bytes).is_finite();
            if tensor.dtype() != safetensors::Dtype::F32 || !tensor.data().as_chunks().0.iter().all(is_finite) {
                return Err(Error::at(&self.origin, format!("`{name}` does not hold finite 32-bit numbers")));
            }
        }
        let mut store = SafetensorsStore::from_bytes(Some(self.bytes.clone()));
        trained.module.load_from(&mut store).map_err(|cause| misfit(cause.to_string()))?;
        Ok(trained)
    }
}

/// A network with weights, on a device.
pub struct Trained<N: Network> {
    pub architecture: N,
    pub module: N::Module,
    /// For inference, after which the module must not change.
    pub(super) engine: Engine,
}

impl<N: Network> Trained<N> {
    /// With random weights.
    pub fn fresh(architecture: N, device: Device, seed: u64) -> Result<Self> {
        let opened = device.open()?;
        let module = architecture.build(&mut Initialiser::new(opened.clone(), seed))?;
        let engine = if device == Device::Cpu { Engine::Direct(Filters::default()) } else { Engine::Burn(opened) };
        Ok(Self { architecture, module, engine })
    }

    /// The answers for some `items`, in order.
    pub(super) fn in_batches<T: Sync, A: Send>(&self, items: &[T], answer: impl Fn(&[T]) -> Vec<A> + Sync) -> Vec<A> {
        match self.engine {
            Engine::Direct(_) => items.par_chunks(N::BATCH).flat_map_iter(&answer).collect(),
            Engine::Burn(_) => items.chunks(16 * N::BATCH).flat_map(answer).collect(),
        }
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let header =
            Header { format: FORMAT, network: N::NAME.into(), model: serde_json::to_value(&self.architecture)? };
        // A single entry, because the order of several would differ between runs.
        let mut store =
            SafetensorsStore::from_bytes(None).clear_metadata().metadata(METADATA_KEY, serde_json::to_string(&header)?);
        self.module.valid().save_into(&mut store).map_err(Error::new)?;
        store.get_bytes().map_err(Error::new)
    }
}
