//! Writes which classes each bin holds, as a table that a pool can import.

use std::io::{self, Write};

use super::by_class;
use crate::formats::CsvWriter;
use crate::model::{Instance, Solution};

/// Writes a row of `class` and `bin` for each copy. The one bin of a type has the type's name, and
/// several are numbered from 1, as in `disk-3`. The copies are `pinned`, since a pool steers
/// items to an unpinned one only while it has none.
pub fn write_copies(out: impl Write, instance: &Instance, solution: &Solution) -> io::Result<()> {
    let mut table = CsvWriter::new(out, &["class", "bin", "pinned"])?;
    let mut bins_by_type = vec![0_u128; instance.bin_types().len()];
    for bin in &solution.patterns {
        bins_by_type[bin.bin_type] += u128::from(bin.repeat);
    }
    let mut numbers = vec![0_u128; bins_by_type.len()];
    for bin in &solution.patterns {
        let (kind, number) = (&instance.bin_types()[bin.bin_type], &mut numbers[bin.bin_type]);
        let alone = kind.limit.map_or(bins_by_type[bin.bin_type], u128::from) == 1;
        let mut classes: Vec<usize> =
            by_class(instance, bin).iter().filter_map(|held| held.0).collect();
        classes.dedup();
        for _ in (0..bin.repeat).take_while(|_| !classes.is_empty()) {
            *number += 1;
            let name = if alone { kind.name.clone() } else { format!("{}-{number}", kind.name) };
            for &class in &classes {
                table
                    .text(&instance.classes()[class].name)?
                    .text(&name)?
                    .text("true")?
                    .end_row()?;
            }
        }
    }
    Ok(())
}
