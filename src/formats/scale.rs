//! Decimals to whole numbers and back, by one power of ten for each kind of amount.

use super::Decimal;

/// The power of ten by which a file's numbers were multiplied to make them whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scale {
    places: u32,
    /// Whether the file wrote its numbers like `23 3/4`.
    shows_fractions: bool,
}

impl Scale {
    /// The decimal places that one unit stands for: with 2, the amount 150 is the user's 1.5.
    pub fn places(self) -> u32 {
        self.places
    }

    /// A scaled amount in the user's units.
    pub fn show(self, amount: impl Into<u128>) -> Decimal {
        Decimal::new(amount.into(), self.places).trimmed().as_fraction(self.shows_fractions)
    }

    /// Whether [`show`](Self::show) gives numbers that are displayed like `23 3/4`.
    pub fn shows_fractions(self) -> bool {
        self.shows_fractions
    }

    /// `7/10`, or `7 1/2 of 10`.
    pub(crate) fn out_of(self, part: u64, whole: u64) -> String {
        let between = if self.shows_fractions { " of " } else { "/" };
        format!("{}{between}{}", self.show(part), self.show(whole))
    }

    /// The scale of a product of two amounts.
    pub(super) fn squared(self) -> Self {
        Self { places: 2 * self.places, shows_fractions: false }
    }

    /// The user's number as a scaled amount; `None` if it is too fine or too large. Float noise
    /// is dropped only from a number that is too fine with it.
    pub fn apply(self, number: Decimal) -> Option<u64> {
        let exact = number.at_places(self.places);
        exact.or_else(|| number.without_float_noise().at_places(self.places))?.try_into().ok()
    }

    /// Like [`apply`](Self::apply), with the cause of a failure.
    pub(super) fn convert(self, what: &str, number: Decimal) -> Result<u64, String> {
        self.apply(number).ok_or_else(|| match number.without_float_noise().trimmed().places {
            places if places > self.places => {
                format!("{what} {number} is finer than the unit in use, {}", self.show(1_u64))
            }
            _ if self.places == 0 => format!("{what} {number} is above the limit, {}", u64::MAX),
            _ => format!(
                "{what} {number} is too large beside numbers with {} decimal places; round those",
                self.places
            ),
        })
    }
}

/// The scale of each kind of amount in one file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Units {
    /// Of sizes and capacities.
    pub size: Scale,
    /// Of each extra resource. One past the end is not scaled.
    pub resources: Vec<Scale>,
    /// Of the values of items.
    pub value: Scale,
    /// Of the costs of bins.
    pub cost: Scale,
}

impl Units {
    /// The scale of an extra resource.
    pub fn resource(&self, index: usize) -> Scale {
        self.resources.get(index).copied().unwrap_or_default()
    }
}

/// How fine and how large the numbers of one kind are.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    places: u32,
    places_without_noise: u32,
    ceiling: u128,
    /// How many of the numbers that are not whole were fractions, and how many were not.
    fractions: u64,
    decimals: u64,
}

impl Extent {
    pub(super) fn include(&mut self, number: Decimal) {
        if number.places == 0 {
            self.ceiling = self.ceiling.max(number.digits);
            return;
        }
        *(if number.is_fraction { &mut self.fractions } else { &mut self.decimals }) += 1;
        self.places = self.places.max(number.places);
        let places = number.without_float_noise().places;
        self.places_without_noise = self.places_without_noise.max(places);
        self.ceiling = self.ceiling.max(number.digits.div_ceil(10_u128.pow(number.places)));
    }

    /// The exact scale if every number then fits a `u64`, or else the one without float noise.
    fn scale(&self) -> Scale {
        let largest = Decimal::new(self.ceiling, 0).at_places(self.places);
        let fits = largest.is_some_and(|largest| largest <= u64::MAX.into());
        let places = if fits { self.places } else { self.places_without_noise };
        Scale { places, shows_fractions: self.fractions >= self.decimals.max(1) }
    }
}

/// The extent of each kind of amount in one file.
#[derive(Clone, Debug, Default)]
pub(super) struct Extents {
    pub(super) size: Extent,
    resources: Vec<Extent>,
    pub(super) value: Extent,
    pub(super) cost: Extent,
}

impl Extents {
    pub(super) fn resource(&mut self, index: usize) -> &mut Extent {
        if self.resources.len() <= index {
            self.resources.resize(index + 1, Extent::default());
        }
        &mut self.resources[index]
    }

    pub(super) fn units(&self) -> Units {
        Units {
            size: self.size.scale(),
            resources: self.resources.iter().map(Extent::scale).collect(),
            value: self.value.scale(),
            cost: self.cost.scale(),
        }
    }

    /// Says so if `units` cannot hold every digit.
    pub(super) fn note(&self, file: &str, units: &Units) -> Option<String> {
        let fixed =
            [(&self.size, units.size), (&self.value, units.value), (&self.cost, units.cost)];
        let resources = self
            .resources
            .iter()
            .enumerate()
            .map(|(index, extent)| (extent, units.resource(index)));
        let rounded = fixed.into_iter().chain(resources).any(|(extent, scale)| {
            (extent.places_without_noise..extent.places).contains(&scale.places)
        });
        rounded.then(|| format!("{file}: fractions were rounded to 15 significant digits"))
    }
}
