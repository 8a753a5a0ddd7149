//! The dynamic programme of section 2.1: the best value of the first items within every
//! combination of capacities and limits.

use super::gap::{Chosen, Gap};
use crate::cutting::job::Halt;
use crate::offline::stop::Meter;

/// A state takes 32 bytes for its two values, and one more for each item's choice.
const BYTES_MAX: u128 = 1 << 29;

/// The most that each bin and each weight can come to.
fn limits(gap: &Gap) -> Vec<u64> {
    let mut totals = vec![0_u64; gap.room.sizes.len() + gap.room.weights.len()];
    for offer in &gap.offers {
        totals[offer.bin] = totals[offer.bin].saturating_add(offer.size);
    }
    for item in (0..gap.spans.len()).filter(|&item| !gap.spans[item].is_empty()) {
        let totals = totals[gap.room.sizes.len()..].iter_mut().zip(&gap.weights[item]);
        totals.for_each(|(total, &weight)| *total = total.saturating_add(weight));
    }
    let given = gap.room.sizes.iter().chain(&gap.room.weights);
    given.zip(totals).map(|(&limit, total)| limit.min(total)).collect()
}

pub(super) fn states(gap: &Gap) -> u128 {
    limits(gap).iter().fold(1, |states, &limit| states.saturating_mul(u128::from(limit) + 1))
}

pub(super) fn solve(gap: &Gap, meter: &mut Meter) -> Result<Chosen, Halt> {
    let (limits, items) = (limits(gap), gap.spans.len());
    if states(gap).saturating_mul(items as u128 + 32) > BYTES_MAX
        || gap.spans.iter().any(|span| span.len() > u8::MAX.into())
    {
        return Err(Halt::TooLarge);
    }
    // A state is the room in every dimension, as the digits of one number.
    let (mut strides, mut states) = (Vec::new(), 1);
    for &limit in &limits {
        strides.push(states);
        states *= limit as usize + 1;
    }
    let bins = gap.room.sizes.len();
    let shift = |offer: &super::Offer| {
        let weights = gap.weights[offer.item].iter().zip(&strides[bins..]);
        let weights: usize = weights.map(|(&weight, stride)| weight as usize * stride).sum();
        weights + offer.size as usize * strides[offer.bin]
    };
    let (mut values, mut picks) = (vec![0_u128; states], Vec::new());
    for item in 0..items {
        let offers: Vec<_> =
            gap.offers_of(item).iter().map(|offer| (offer, shift(offer))).collect();
        let (before, mut pick) = (values.clone(), vec![0_u8; states]);
        let mut room = vec![0; limits.len()];
        for state in 0..states {
            if gap.weights[item].iter().zip(&room[bins..]).all(|(weight, room)| weight <= room) {
                for (&(offer, shift), number) in offers.iter().zip(1..=u8::MAX) {
                    if offer.size <= room[offer.bin]
                        && before[state - shift] + offer.value > values[state]
                    {
                        (values[state], pick[state]) =
                            (before[state - shift] + offer.value, number);
                    }
                }
            }
            for (digit, &limit) in room.iter_mut().zip(&limits) {
                *digit = if *digit == limit { 0 } else { *digit + 1 };
                if *digit > 0 {
                    break;
                }
            }
            meter.spend(2 + offers.len())?;
        }
        picks.push(pick);
    }
    let (mut chosen, mut state) = (vec![None; items], states - 1);
    for item in (0..items).rev() {
        if let Some(number) = picks[item][state].checked_sub(1) {
            let offer = gap.spans[item].start + usize::from(number);
            chosen[item] = Some(offer);
            state -= shift(&gap.offers[offer]);
        }
    }
    Ok(chosen)
}
