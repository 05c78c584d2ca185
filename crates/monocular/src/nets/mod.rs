pub mod lift;

/// Lists the networks, for the commands.
pub fn entries() -> Vec<Box<dyn embercap_nn::NetworkEntry>> {
    vec![embercap_nn::entry::<lift::Lift>()]
}
