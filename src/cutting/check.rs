//! Verifies a plan from its coordinates alone. It shares no logic with the solvers.

use std::collections::BTreeMap;

use super::{Instance, Placement, Plan, Problem, Sheet};
use crate::sorting::Arrange;

/// Why a solution is not valid. Sheets and pieces count from 1.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Violation(pub(super) String);

impl Plan {
    /// Checks that every piece has its size and its grain, and lies inside its sheet's trim, that none overlap, that a
    /// guillotine with the kerf parts them within the stages, and that counts, weights and limits
    /// on sheets are kept. Returns the plan's value or cost.
    pub fn check(&self, instance: &Instance) -> Result<u128, Violation> {
        instance.validate().map_err(|error| Violation(error.to_string()))?;
        for (sheet, number) in self.sheets.iter().zip(1_u64..) {
            let checked = check_sheet(instance, sheet);
            checked.map_err(|fault| Violation(format!("sheet {number}: {fault}")))?;
        }
        let made = self.check_counts(instance).map_err(Violation)?;
        let total = |each: &dyn Fn(&Sheet) -> u128| {
            let terms = self.sheets.iter().map(|sheet| each(sheet) * u128::from(sheet.repeat));
            terms.fold(0, u128::saturating_add)
        };
        let kerf = u128::from(instance.kerf);
        Ok(match instance.problem {
            Problem::Knapsack | Problem::Weighted => {
                instance.pieces.iter().zip(made).map(|(piece, made)| piece.worth() * made).sum()
            }
            Problem::Stock | Problem::Boxes => total(&|_| 1),
            Problem::Variable => total(&|sheet| instance.sheets[sheet.sheet_type].price()),
            Problem::Strip => total(&|sheet| u128::from(sheet.height) + kerf).saturating_sub(kerf),
        })
    }

    /// Returns how many of each piece are cut.
    fn check_counts(&self, instance: &Instance) -> Result<Vec<u128>, String> {
        let (mut made, mut used) = (vec![0; instance.pieces.len()], vec![0; instance.sheets.len()]);
        for sheet in &self.sheets {
            used[sheet.sheet_type] += u128::from(sheet.repeat);
            sheet.pieces.iter().for_each(|piece| made[piece.item] += u128::from(sheet.repeat));
        }
        let maximises = instance.problem.maximises();
        for ((sheet, used), number) in instance.sheets.iter().zip(used).zip(1..) {
            let limit = if maximises { Some(1) } else { sheet.limit };
            if let Some(limit) = limit.filter(|&limit| used > limit.into()) {
                return Err(format!(
                    "{used} sheets of size {number} are cut, of {limit} available"
                ));
            }
        }
        for (item, (piece, &made)) in instance.pieces.iter().zip(&made).enumerate() {
            let Some(count) = instance.count(piece).map(u128::from) else { continue };
            if made > count || (made < count && !maximises) {
                let piece = instance.describe(item);
                return Err(format!("{piece} has a count of {count}, but {made} are cut"));
            }
        }
        for (at, &limit) in instance.weight_limits.iter().enumerate() {
            let pieces = instance.pieces.iter().zip(&made);
            let total: u128 = pieces.map(|(piece, n)| u128::from(piece.weights[at]) * n).sum();
            if total > limit.into() {
                return Err(format!("the total of weight {} is above its limit", at + 1));
            }
        }
        Ok(made)
    }
}

fn check_sheet(instance: &Instance, sheet: &Sheet) -> Result<(), String> {
    let kind = instance.sheets.get(sheet.sheet_type).ok_or("there is no such type of sheet")?;
    let is_section = instance.problem == Problem::Strip && sheet.height <= kind.height;
    if sheet.width != kind.width || (sheet.height != kind.height && !is_section) {
        return Err("its size is not that of the instance's sheet".into());
    }
    if sheet.repeat == 0 {
        return Err("it is cut 0 times".into());
    }
    let boxes = instance.problem == Problem::Boxes;
    let mut layers = BTreeMap::<u64, (u64, Vec<Placement>)>::new();
    for placed in &sheet.pieces {
        let Placement { item, x, y, z, width, height } = *placed;
        let piece =
            instance.pieces.get(item).ok_or_else(|| format!("no piece has the index {item}"))?;
        let is_upright = (width, height) == (piece.width, piece.height);
        if !is_upright && (height, width) != (piece.width, piece.height) {
            return Err(format!("{} has the wrong size", instance.describe(item)));
        }
        if !is_upright && !piece.rotate.unwrap_or(instance.rotate) {
            return Err(format!("{} is turned, but may not be", instance.describe(item)));
        }
        let (depth, depth_max) = if boxes { (piece.depth, kind.depth) } else { (0, 0) };
        let spans = [(x, width, sheet.width), (y, height, sheet.height), (z, depth, depth_max)];
        if spans.iter().any(|&(start, side, limit)| start.saturating_add(side) > limit) {
            return Err(format!("{} is not inside it", instance.describe(item)));
        }
        let trimmed_axes =
            if boxes { 3 } else { 2 - usize::from(instance.problem == Problem::Strip) };
        let in_trim = |&(start, side, limit): &(u64, u64, u64)| {
            start < kind.trim || limit - start - side < kind.trim
        };
        if spans[..trimmed_axes].iter().any(in_trim) {
            return Err(format!("{} reaches into the trim", instance.describe(item)));
        }
        let (end, layer) = layers.entry(z).or_default();
        *end = (z + depth).max(*end);
        layer.push(*placed);
    }
    let mut free_from = 0;
    for (z, (end, layer)) in layers {
        if z < free_from {
            return Err("two of its layers overlap".into());
        }
        free_from = end + instance.kerf;
        check_guillotine(instance, layer)?;
    }
    Ok(())
}

/// Makes every cut that a stage allows, which never costs a later one. Pieces that end up alone
/// cannot overlap, so this tests for overlap too.
fn check_guillotine(instance: &Instance, pieces: Vec<Placement>) -> Result<(), String> {
    let mut parts = vec![(pieces, 1_u64)];
    while let Some((mut part, stage)) = parts.pop() {
        if part.len() < 2 {
            continue;
        }
        let span = |p: &Placement| if stage % 2 == 1 { (p.y, p.height) } else { (p.x, p.width) };
        part.arrange_by_key(span);
        let (mut groups, mut reach) = (Vec::<Vec<Placement>>::new(), 0);
        for piece in &part {
            let (start, side) = span(piece);
            match groups.last_mut() {
                Some(group) if start < reach => group.push(*piece),
                _ => groups.push(vec![*piece]),
            }
            reach = reach.max(start + side + instance.kerf);
        }
        // After the first stage, a part has no cut left in the other direction either.
        if groups.len() == 1 && stage > 1 {
            return Err(why_inseparable(instance, &part));
        }
        if let Some(most) = instance.stages.filter(|&most| stage > most.into()) {
            return Err(format!("it needs more stages of cuts than {most}"));
        }
        parts.extend(groups.into_iter().map(|group| (group, stage + 1)));
    }
    Ok(())
}

fn why_inseparable(instance: &Instance, part: &[Placement]) -> String {
    let near = |a: &Placement, b: &Placement, gap: u64| {
        let reaches =
            |a: &Placement, b: &Placement| b.x < a.x + a.width + gap && b.y < a.y + a.height + gap;
        reaches(a, b) && reaches(b, a)
    };
    // The part is refused in any case, so a very large one is not searched in full.
    let pairs = || {
        let firsts = part.iter().enumerate();
        firsts.flat_map(|(at, a)| part[..at].iter().map(move |b| (b, a))).take(10_000_000)
    };
    for (gap, fault) in [(0, "overlap"), (instance.kerf, "are closer than the kerf")] {
        if let Some((a, b)) = pairs().find(|(a, b)| near(a, b, gap)) {
            let [a, b] = [a, b].map(|placed| instance.describe(placed.item));
            return format!("{a} and {b} {fault}");
        }
    }
    format!("no guillotine cut parts {} from its neighbours", instance.describe(part[0].item))
}
