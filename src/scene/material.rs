//! How freely a part of a dressed person deforms (Habermann et al. 2019, table 1).

/// Each has the number of its class in the paper.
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
    pub const ALL: [Self; 7] =
        [Self::Loose, Self::Top, Self::Trousers, Self::Scarf, Self::Skin, Self::Stiff, Self::Head];

    pub fn numbered(class: usize) -> Option<Self> {
        Self::ALL.get(class.checked_sub(1)?).copied()
    }

    /// Of one of the 20 labels of Look Into Person (Gong et al. 2017); `None` for the background and for any other.
    pub fn of_label(label: u8) -> Option<Self> {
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

    pub fn stiffness(self) -> f64 {
        [1.0, 2.0, 2.5, 3.0, 50.0, 100.0, 200.0][self as usize - 1]
    }

    pub fn is_cloth(self) -> bool {
        self <= Self::Scarf
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
