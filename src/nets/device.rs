use std::fmt::{self, Display};
use std::str::FromStr;

use burn::tensor::Device as BurnDevice;

use clap::ValueEnum;

use crate::base::{Error, Result};

/// Where networks run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, clap::ValueEnum)]
#[non_exhaustive]
pub enum Device {
    /// The processor, in pure Rust.
    #[default]
    Cpu,
    /// A GPU through Vulkan, Metal or DirectX; needs the Cargo feature `wgpu`.
    Wgpu,
    /// The processor through LibTorch, which trains fastest; needs the Cargo feature `tch`.
    Tch,
}

impl Device {
    pub(crate) fn open(self) -> Result<BurnDevice> {
        Seat::from(self).open(rayon::current_num_threads())
    }

    #[cfg(not(all(feature = "wgpu", feature = "tch")))]
    fn not_built_in(self, preparation: &str) -> Error {
        Error::new(format!("the device `{self}` is not built into this embercap")).with_help(format!(
            "{preparation}run `cargo install --path . --features {self}` in embercap's source folder"
        ))
    }
}

/// One of the devices that share a training.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Seat {
    pub device: Device,
    /// Which of the GPUs.
    adapter: Option<usize>,
}

impl From<Device> for Seat {
    fn from(device: Device) -> Self {
        Self { device, adapter: None }
    }
}

impl FromStr for Seat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seat = match text.split_once(':') {
            Some(("wgpu", number)) => number.parse().ok().map(|own| Self { device: Device::Wgpu, adapter: Some(own) }),
            _ => <Device as ValueEnum>::from_str(text, false).ok().map(Self::from),
        };
        seat.ok_or("it must be cpu, tch, wgpu, or wgpu:N for a GPU counted from 0")
    }
}

impl Seat {
    /// LibTorch gets so many `threads`.
    pub fn open(self, threads: usize) -> Result<BurnDevice> {
        match self.device {
            Device::Cpu => Ok(BurnDevice::flex()),
            Device::Wgpu => open_wgpu(self.adapter),
            Device::Tch => open_tch(threads),
        }
    }
}

impl Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[cfg(feature = "wgpu")]
fn open_wgpu(adapter: Option<usize>) -> Result<BurnDevice> {
    use burn::tensor::DeviceType;
    let adapters = BurnDevice::enumerate(DeviceType::Wgpu).into_vec();
    // Burn panics at the first tensor if there is no adapter.
    if adapters.is_empty() {
        return Err(Error::new("`wgpu` found no graphics adapter")
            .with_help("install your GPU's Vulkan driver, or use `--device cpu`"));
    }
    let Some(number) = adapter else { return Ok(BurnDevice::wgpu(Default::default())) };
    let missing = || Error::new(format!("there is no `wgpu:{number}`: the adapters are 0 to {}", adapters.len() - 1));
    adapters.get(number).cloned().ok_or_else(missing)
}

#[cfg(not(feature = "wgpu"))]
fn open_wgpu(_: Option<usize>) -> Result<BurnDevice> {
    Err(Device::Wgpu.not_built_in(""))
}

#[cfg(feature = "tch")]
#[allow(deprecated, reason = "Burn deprecates LibTorch, but nothing else trains as fast on a processor")]
fn open_tch(threads: usize) -> Result<BurnDevice> {
    tch::set_num_threads(threads as i32);
    Ok(BurnDevice::libtorch())
}

#[cfg(not(feature = "tch"))]
fn open_tch(_: usize) -> Result<BurnDevice> {
    Err(Device::Tch.not_built_in(
        "`pip install torch==2.9.0`, set LIBTORCH_USE_PYTORCH=1, add torch's lib folder to LD_LIBRARY_PATH, and ",
    ))
}
