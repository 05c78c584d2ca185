//! Opens Burn's devices.

use std::str::FromStr;

use burn::tensor::Device as BurnDevice;

use embercap_core::{Device, Error, Result};

/// A [`Device`], and for `wgpu` which of the GPUs. It parses from `cpu`, `tch`, `wgpu` or `wgpu:N`.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct DeviceId {
    device: Device,
    /// Counted from 0. Without one, Burn chooses.
    adapter: Option<usize>,
}

impl From<Device> for DeviceId {
    fn from(device: Device) -> Self {
        Self {
            device,
            adapter: None,
        }
    }
}

impl FromStr for DeviceId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "it must be cpu, tch, wgpu, or wgpu:N for a GPU counted from 0";

        if let Some(number) = text.strip_prefix("wgpu:") {
            let adapter = number.parse().map_err(|_| EXPECTED)?;
            return Ok(Self {
                device: Device::Wgpu,
                adapter: Some(adapter),
            });
        }
        let devices = [Device::Cpu, Device::Wgpu, Device::Tch];
        devices
            .into_iter()
            .find(|device| device.to_string() == text)
            .map(Self::from)
            .ok_or(EXPECTED)
    }
}

impl DeviceId {
    /// Returns the kind of device.
    pub fn device(self) -> Device {
        self.device
    }

    /// Opens the device. Fails if it is not built in, or not on this machine.
    pub fn open(self) -> Result<BurnDevice> {
        self.open_with_threads(rayon::current_num_threads())
    }

    /// Like [`Self::open`]. Only LibTorch has threads of its own.
    pub(crate) fn open_with_threads(self, threads: usize) -> Result<BurnDevice> {
        match self.device {
            Device::Wgpu => open_wgpu(self.adapter),
            Device::Tch => open_tch(threads),
            _ => Ok(BurnDevice::flex()),
        }
    }
}

#[cfg(feature = "wgpu")]
fn open_wgpu(adapter: Option<usize>) -> Result<BurnDevice> {
    let adapters = BurnDevice::enumerate(burn::tensor::DeviceType::Wgpu).into_vec();
    // Burn panics at the first tensor if there is no adapter.
    if adapters.is_empty() {
        return Err(Error::new("`wgpu` found no graphics adapter")
            .with_help("install your GPU's Vulkan driver, or use `--device cpu`"));
    }

    let Some(number) = adapter else {
        return Ok(BurnDevice::wgpu(Default::default()));
    };
    let missing = || {
        Error::new(format!(
            "there is no `wgpu:{number}`: the adapters are 0 to {}",
            adapters.len() - 1
        ))
    };
    adapters.get(number).cloned().ok_or_else(missing)
}

#[cfg(not(feature = "wgpu"))]
fn open_wgpu(_: Option<usize>) -> Result<BurnDevice> {
    Err(not_built_in(Device::Wgpu, ""))
}

#[cfg(feature = "tch")]
#[allow(
    deprecated,
    reason = "Burn deprecates LibTorch, but nothing else trains as fast on a processor"
)]
fn open_tch(threads: usize) -> Result<BurnDevice> {
    tch::set_num_threads(threads as i32);
    Ok(BurnDevice::libtorch())
}

#[cfg(not(feature = "tch"))]
fn open_tch(_: usize) -> Result<BurnDevice> {
    let preparation = "`pip install torch==2.9.0`, set LIBTORCH_USE_PYTORCH=1, add torch's lib folder to LD_LIBRARY_PATH, and ";
    Err(not_built_in(Device::Tch, preparation))
}

#[cfg(not(all(feature = "wgpu", feature = "tch")))]
fn not_built_in(device: Device, preparation: &str) -> Error {
    Error::new(format!(
        "the device `{device}` is not built into this embercap"
    ))
    .with_help(format!(
        "{preparation}run `cargo install --path . --features {device}` in embercap's source folder"
    ))
}
