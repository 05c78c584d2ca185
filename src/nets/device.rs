use std::fmt::{self, Display};

use burn::tensor::Device as BurnDevice;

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
        match self {
            Self::Cpu => Ok(BurnDevice::flex()),
            Self::Wgpu => open_wgpu(),
            Self::Tch => open_tch(),
        }
    }

    #[cfg(not(all(feature = "wgpu", feature = "tch")))]
    fn not_built_in(self, preparation: &str) -> Error {
        Error::new(format!("the device `{self}` is not built into this embercap")).with_help(format!(
            "{preparation}run `cargo install --path . --features {self}` in embercap's source folder"
        ))
    }
}

impl Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[cfg(feature = "wgpu")]
fn open_wgpu() -> Result<BurnDevice> {
    use burn::tensor::DeviceType;
    // Burn panics at the first tensor if there is no adapter.
    if BurnDevice::enumerate(DeviceType::Wgpu).into_vec().is_empty() {
        return Err(Error::new("`wgpu` found no graphics adapter")
            .with_help("install your GPU's Vulkan driver, or use `--device cpu`"));
    }
    Ok(BurnDevice::wgpu(Default::default()))
}

#[cfg(not(feature = "wgpu"))]
fn open_wgpu() -> Result<BurnDevice> {
    Err(Device::Wgpu.not_built_in(""))
}

#[cfg(feature = "tch")]
#[allow(deprecated, reason = "Burn deprecates LibTorch, but nothing else trains as fast on a processor")]
fn open_tch() -> Result<BurnDevice> {
    tch::set_num_threads(rayon::current_num_threads() as i32);
    Ok(BurnDevice::libtorch())
}

#[cfg(not(feature = "tch"))]
fn open_tch() -> Result<BurnDevice> {
    Err(Device::Tch.not_built_in(
        "`pip install torch==2.9.0`, set LIBTORCH_USE_PYTORCH=1, add torch's lib folder to LD_LIBRARY_PATH, and ",
    ))
}
