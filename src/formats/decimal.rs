//! Exact decimal numbers, in the spellings that people and spreadsheets use.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::error::quoted;
use super::options::choose;
use super::{InvalidValue, fraction};

/// The most digits after the point: 10 to this power fits a `u128`.
const PLACES_MAX: u32 = 38;
/// The significant digits that survive a trip through a binary float.
const FLOAT_DIGITS: u32 = 15;

/// A number that is not negative, held exactly. It keeps its written places: `1.50` has two. One
/// that was written like `23 3/4` is displayed so, and serialised as 23.75.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Decimal {
    pub(super) digits: u128,
    pub(super) places: u32,
    pub(super) is_fraction: bool,
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        (self.digits, self.places) == (other.digits, other.places)
    }
}

/// The character between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl DecimalMark {
    fn characters(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }
}

impl FromStr for DecimalMark {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        choose(text, &[("point", Self::Point), ("comma", Self::Comma)])
    }
}

/// Why a text is not a [`Decimal`]. The message follows the quoted text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum NumberError {
    #[error("is not a number")]
    Malformed,
    #[error("is negative")]
    Negative,
    #[error("has too many digits")]
    TooLong,
    #[error("has no exact decimal form; round it")]
    Inexact,
}

impl Decimal {
    pub(super) fn new(digits: u128, places: u32) -> Self {
        Self { digits, places, is_fraction: false }
    }

    pub(super) fn as_fraction(self, is_fraction: bool) -> Self {
        Self { is_fraction, ..self }
    }

    /// Parses a number whose decimal mark is known. The result has no trailing zeros.
    pub(super) fn parse(text: &str, mark: DecimalMark) -> Result<Self, NumberError> {
        Self::parse_as_written(text, mark).map(Self::trimmed)
    }

    fn parse_as_written(text: &str, mark: DecimalMark) -> Result<Self, NumberError> {
        if let Ok(whole) = text.parse::<u64>() {
            return Ok(whole.into());
        }
        // Folds full-width digits and no-break spaces, but not `²`, which is no digit.
        let folded: Cow<str> = match text.is_ascii() || text.contains(['²', '³', '¹']) {
            true => text.into(),
            false => text.nfkc().collect::<String>().into(),
        };
        let text = folded.trim();
        let negative = text.strip_prefix(['-', '−']);
        let text = negative.or(text.strip_prefix('+')).unwrap_or(text);
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let exponent: i32 = exponent.parse().map_err(|_| NumberError::Malformed)?;
        let (point, grouping) = mark.characters();
        let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
        let well_formed = is_grouped(whole, grouping) && is_digits(fraction);
        if !well_formed || (whole.is_empty() && fraction.is_empty()) {
            return Err(NumberError::Malformed);
        }
        let digits = (whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit))
            .try_fold(0_u128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
        if negative.is_some() && digits != Some(0) {
            return Err(NumberError::Negative);
        }
        let places = fraction.len() as i64 - i64::from(exponent);
        digits.and_then(|digits| Self::shifted(digits, places)).ok_or(NumberError::TooLong)
    }

    fn shifted(digits: u128, places: i64) -> Option<Self> {
        let distance = u32::try_from(places.unsigned_abs()).ok().filter(|&d| d <= PLACES_MAX)?;
        Some(match places < 0 {
            true => Self::new(digits.checked_mul(10_u128.pow(distance))?, 0),
            false => Self::new(digits, distance),
        })
    }

    pub(super) fn trimmed(mut self) -> Self {
        while self.places > 0 && self.digits.is_multiple_of(10) {
            self = Self { digits: self.digits / 10, places: self.places - 1, ..self };
        }
        self
    }

    /// The number without the digits that printing a binary float adds, as in
    /// `475.00000000000006`. Only a fraction is ever rounded, and only past 15 significant digits.
    pub(super) fn without_float_noise(self) -> Self {
        let length = self.digits.checked_ilog10().map_or(0, |power| power + 1);
        let excess = length.saturating_sub(FLOAT_DIGITS);
        if excess == 0 || excess >= self.places {
            return self;
        }
        let unit = 10_u128.pow(excess);
        let digits = self.digits / unit + u128::from(self.digits % unit >= unit / 2);
        Self { digits, places: self.places - excess, ..self }.trimmed()
    }

    /// The number times 10 to the power of `places`, if that is whole and fits.
    pub(super) fn at_places(self, places: u32) -> Option<u128> {
        let exact = if self.places > places { self.trimmed() } else { self };
        exact.digits.checked_mul(10_u128.checked_pow(places.checked_sub(exact.places)?)?)
    }

    /// The number, if it is whole and fits.
    pub fn to_u64(self) -> Option<u64> {
        self.at_places(0)?.try_into().ok()
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `whole` is plain digits, or digits in groups of three with one kind of separator.
fn is_grouped(whole: &str, grouping: char) -> bool {
    let Some(separator) = whole.chars().find(|character| !character.is_ascii_digit()) else {
        return true;
    };
    let mut groups = whole.split(separator);
    let first = groups.next().unwrap_or_default();
    [grouping, ' ', '\'', '’', '_'].contains(&separator)
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

impl From<u64> for Decimal {
    fn from(whole: u64) -> Self {
        Self::new(whole.into(), 0)
    }
}

impl FromStr for Decimal {
    type Err = InvalidValue;

    /// Parses a number with a decimal point, or a fraction. An inch mark may follow. A comma is
    /// refused, since it may be either mark.
    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let in_inches = fraction::split_unit(text).filter(|(_, unit)| *unit == fraction::INCHES);
        let bare = in_inches.map_or(text, |(number, _)| number);
        let number = match Self::parse_as_written(bare, DecimalMark::Point) {
            Err(NumberError::Malformed) => fraction::parse(bare),
            number => number,
        };
        let cause = match number {
            _ if text.contains(',') => "has a comma; write it like 1234.5".to_owned(),
            Ok(number) => return Ok(number),
            Err(error) => error.to_string(),
        };
        Err(InvalidValue(format!("{} {cause}", quoted(text))))
    }
}

/// Shows the number with no trailing zeros and no exponent, or as the fraction that it was.
impl fmt::Display for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { digits, places, is_fraction } = self.trimmed();
        if let Some(text) = is_fraction.then(|| fraction::show(self.trimmed())).flatten() {
            return formatter.pad_integral(true, "", &text);
        }
        let mut text = format!("{digits:0width$}", width = places as usize + 1);
        if places > 0 {
            text.insert(text.len() - places as usize, '.');
        }
        formatter.pad_integral(true, "", &text)
    }
}

/// Serialises for `serde_json` as a number with every digit kept.
impl serde::Serialize for Decimal {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.to_u64() {
            Some(whole) => serializer.serialize_u64(whole),
            None => serde_json::value::RawValue::from_string(self.as_fraction(false).to_string())
                .map_err(serde::ser::Error::custom)?
                .serialize(serializer),
        }
    }
}
