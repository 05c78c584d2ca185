//! The one list of networks.

use embercap_core::Result;
use embercap_core::settings::unknown_name_error;
use embercap_nn::NetworkEntry;

/// Lists the built-in networks.
pub fn networks() -> Vec<Box<dyn NetworkEntry>> {
    let by_method = [
        embercap_suit::nets::entries(),
        embercap_markers::nets::entries(),
        embercap_multiview::nets::entries(),
        embercap_monocular::nets::entries(),
    ];
    by_method.into_iter().flatten().collect()
}

/// Returns the built-in network with this name.
pub fn network_named(name: &str) -> Result<Box<dyn NetworkEntry>> {
    let names: Vec<&str> = networks().iter().map(|network| network.name()).collect();
    networks()
        .into_iter()
        .find(|network| network.name() == name)
        .ok_or_else(|| unknown_name_error("network", name, names))
}
