//! Lengths as a workshop writes them: `23 3/4`, `23-3/4"`, `23¾`, `1' 11 3/4"`, `600 mm`.

use unicode_normalization::UnicodeNormalization;

use super::Decimal;
use super::decimal::NumberError;
use super::unit::amount_unit;

/// The finest division of a tape measure, and then some. A finer number is shown as a decimal.
const DENOMINATOR_MAX: u128 = 256;
/// The places that a denominator up to 1024 can need.
const PLACES_MAX: u32 = 10;
pub(super) const INCHES: &str = "in";
const FEET: &str = "ft";

/// A fraction, with or without a whole part. Only one that is an exact decimal can be held.
pub(super) fn parse(text: &str) -> Result<Decimal, NumberError> {
    // `¾` unfolds to `3⁄4`, which must not run into the digits before it.
    let is_vulgar = |character: char| matches!(character, '¼'..='¾' | '⅐'..='⅞');
    let spaced = text.chars().flat_map(|it| is_vulgar(it).then_some(' ').into_iter().chain([it]));
    let text: String = spaced.nfkc().collect();
    let (above, below) = text.split_once(['/', '⁄']).ok_or(NumberError::Malformed)?;
    let (whole, above) = above.trim().rsplit_once([' ', '-', '+']).unwrap_or(("0", above));
    let number = |text: &str| {
        let text = text.trim();
        let is_plain = text.bytes().all(|byte| byte.is_ascii_digit());
        text.parse::<u64>().ok().filter(|_| is_plain).map(u128::from).ok_or(NumberError::Malformed)
    };
    let whole = number(whole.trim_end_matches([' ', '-']))?;
    let (above, below) = (number(above)?, number(below)?);
    // `233/4` has lost its blank.
    if below == 0 || above >= below {
        return Err(NumberError::Malformed);
    }
    let is_exact = |&places: &u32| (above * 10_u128.pow(places)).is_multiple_of(below);
    let places = (0..=PLACES_MAX).find(is_exact).ok_or(NumberError::Inexact)?;
    let unit = 10_u128.pow(places);
    Ok(Decimal::new(whole * unit + above * unit / below, places).as_fraction(true))
}

/// `23 3/4`, if the number is one of halves, quarters and so on.
pub(super) fn show(number: Decimal) -> Option<String> {
    let unit = 10_u128.pow(number.places);
    let (whole, rest) = (number.digits / unit, number.digits % unit);
    let scaled =
        rest.checked_mul(DENOMINATOR_MAX).filter(|it| *it > 0 && it.is_multiple_of(unit))?;
    let shift = (scaled / unit).trailing_zeros();
    let fraction = format!("{}/{}", (scaled / unit) >> shift, DENOMINATOR_MAX >> shift);
    Some(if whole == 0 { fraction } else { format!("{whole} {fraction}") })
}

/// A text without the unit that ends it, and that unit.
pub(super) fn split_unit(text: &str) -> Option<(&str, &'static str)> {
    let text = text.trim();
    let number = text.trim_end_matches(|character: char| !character.is_numeric());
    let unit = text[number.len()..].trim();
    Some((number, if unit == "''" { INCHES } else { amount_unit(unit)? }))
}

/// A number with a unit behind it, which `plain` would not take. Feet become inches.
pub(super) fn parse_with_unit(
    text: &str,
    mut plain: impl FnMut(&str) -> Result<Decimal, NumberError>,
) -> Result<(Decimal, &'static str), NumberError> {
    let (number, unit) = split_unit(text).ok_or(NumberError::Malformed)?;
    let both = ["'", "′", "’", "ft"].iter().find_map(|mark| number.split_once(mark));
    let (feet, inches) = match (unit, both) {
        (FEET, _) => (plain(number)?, Decimal::default()),
        (INCHES, Some((feet, inches))) => {
            (plain(feet.trim())?, plain(inches.trim_start_matches([' ', '-']))?)
        }
        _ => return Ok((plain(number)?, unit)),
    };
    let places = feet.places.max(inches.places);
    let sum = || feet.at_places(places)?.checked_mul(12)?.checked_add(inches.at_places(places)?);
    let total = Decimal::new(sum().ok_or(NumberError::TooLong)?, places).trimmed();
    Ok((total.as_fraction(feet.is_fraction || inches.is_fraction), INCHES))
}
