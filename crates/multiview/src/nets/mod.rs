pub mod foot;

/// Lists the networks, for the commands.
pub fn entries() -> Vec<Box<dyn embercap_nn::NetworkEntry>> {
    vec![embercap_nn::entry::<foot::Foot>()]
}
