//! The non-rigidity of each part of a dressed person (Habermann et al. 2019, table 1).

/// A class of non-rigidity. Each variant's value is the number of its class in the paper.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Material {
    /// A dress, a coat, a jumpsuit or a skirt.
    Loose = 1,
    Top,
    Trousers,
    Scarf,
    /// Bare limbs, and socks.
    Skin,
    /// A hat, gloves and shoes.
    Stiff,
    Head,
}

impl Material {
    /// Every material, in the order of their class numbers.
    pub const ALL: [Self; 7] = [
        Self::Loose,
        Self::Top,
        Self::Trousers,
        Self::Scarf,
        Self::Skin,
        Self::Stiff,
        Self::Head,
    ];

    /// Returns the material with a class number from 1 to 7.
    pub fn from_class(class: usize) -> Option<Self> {
        Self::ALL.get(class.checked_sub(1)?).copied()
    }

    /// Returns the material for one of the 20 labels of Look Into Person (Gong et al. 2017).
    ///
    /// The background and unknown labels have none.
    pub fn from_label(label: u8) -> Option<Self> {
        Some(match label {
            6 | 7 | 10 | 12 => Self::Loose,
            5 => Self::Top,
            9 => Self::Trousers,
            11 => Self::Scarf,
            8 | 14..=17 => Self::Skin,
            1 | 3 | 18 | 19 => Self::Stiff,
            2 | 4 | 13 => Self::Head,
            _ => return None,
        })
    }

    /// Returns the weight with which the material resists deformation.
    pub fn stiffness(self) -> f64 {
        match self {
            Self::Loose => 1.0,
            Self::Top => 2.0,
            Self::Trousers => 2.5,
            Self::Scarf => 3.0,
            Self::Skin => 50.0,
            Self::Stiff => 100.0,
            Self::Head => 200.0,
        }
    }

    pub fn is_cloth(self) -> bool {
        matches!(self, Self::Loose | Self::Top | Self::Trousers | Self::Scarf)
    }

    /// Returns the name in lower case.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
