//! Bounds that need no tables. They hold for any packing, whether or not a guillotine can cut it.

use super::Problem;
use super::job::{Job, Size, X, Y, area, fits};
use crate::offline::Certificate;
use crate::offline::certificate::round_up;
use crate::sorting::Arrange;

/// How far amounts up to this one must be shifted down to fit in so many bits.
pub(super) fn shift_to_fit(largest: u128, bits: u32) -> u32 {
    (u128::BITS - largest.leading_zeros()).saturating_sub(bits)
}

/// No plan that cuts every piece costs less.
pub(super) fn least_cost(job: &Job) -> u128 {
    if job.problem == Problem::Strip {
        return least_length(job);
    }
    let items = 0..job.demands.len();
    let proved = |prices: Vec<u64>, most: Vec<u64>| {
        let certificate = Certificate::new(prices, &job.demands, &most, &job.supplies);
        certificate.bound(certificate.worth(job.demands.iter().copied()))
    };
    let shift = shift_to_fit(job.sheets.iter().map(|&sheet| area(sheet)).max().unwrap_or(0), 62);
    // Where areas are small beside costs they are scaled up, for the certificate rounds.
    let up = 62 - shift_to_fit(job.sheets.iter().map(|&s| area(s) >> shift).max().unwrap_or(0), 0);
    let scaled = |area: u128| ((area >> shift) << up) as u64;
    let by_area = proved(
        items.clone().map(|item| scaled(job.area(item))).collect(),
        job.sheets.iter().map(|&sheet| scaled(area(sheet))).collect(),
    );
    let is_large = |item: usize| {
        let on =
            |sheet: Size, size: Size| !fits(size, sheet) || fits(sheet.map(|s| s / 2 + 1), size);
        job.sheets.iter().all(|&sheet| job.shapes[item].iter().all(|&size| on(sheet, size)))
    };
    let large = items.map(|item| u64::from(is_large(item)) << 62);
    let by_large = proved(large.collect(), vec![1 << 62; job.sheets.len()]);
    round_up(by_area.max(by_large), &job.supplies)
}

/// The area over the width; the tallest piece; and the pieces of which no two lie side by side.
fn least_length(job: &Job) -> u128 {
    let width = job.sheets[0][X];
    let total = |each: &dyn Fn(usize) -> u128| {
        job.items().map(|item| each(item) * u128::from(job.demands[item])).sum::<u128>()
    };
    let flattest = |item: usize| u128::from(job.shapes[item][0][Y]);
    let is_wide =
        |item: usize| job.stages == 1 || job.shapes[item].iter().all(|size| 2 * size[X] > width);
    let stacked = total(&|item| if is_wide(item) { flattest(item) } else { 0 });
    let tallest = job.items().map(flattest).max().unwrap_or(0);
    total(&|item| job.area(item)).div_ceil(width.into()).max(stacked).max(tallest)
}

/// No sheet is worth more than the densest pieces that its area holds, the last one in part.
pub(super) fn most_value(job: &Job, values: &[u64], counts: &[u64], sheet: Size) -> u128 {
    let mut items: Vec<_> = job.items().filter(|&item| values[item] > 0).collect();
    // Areas are rounded down and the room up, so that products fit and the bound stays a bound.
    let shift = shift_to_fit(area(sheet), 62);
    let size = |item: usize| (job.area(item) >> shift).min(u64::MAX.into());
    let value = |item: usize| u128::from(values[item]);
    items.arrange_by(|&a, &b| (value(b) * size(a)).cmp(&(value(a) * size(b))));
    let (mut room, mut total) = ((area(sheet) >> shift) + u128::from(shift > 0), 0_u128);
    for item in items {
        let count = u128::from(counts[item].min(job.most(item)));
        if count * size(item) > room {
            return total.saturating_add(value(item) * room / size(item));
        }
        room -= count * size(item);
        total = total.saturating_add(value(item) * count);
    }
    total
}
