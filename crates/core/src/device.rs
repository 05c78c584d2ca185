//! The choice of where networks run. It is a plain value, so that options can hold it without Burn.

use std::fmt::{self, Display};

/// Where networks run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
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

impl Display for Device {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Cpu => "cpu",
            Self::Wgpu => "wgpu",
            Self::Tch => "tch",
        })
    }
}
