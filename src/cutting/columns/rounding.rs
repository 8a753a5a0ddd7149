//! The algorithms CG, CGV and CGS of Xavier's thesis (sections 8.3 to 8.5), and their perturbed
//! forms. The linear programme covers the demands, where the thesis meets them exactly; both have
//! the same value, and surplus pieces are left out.

use std::cell::Cell;

use super::pricing::ByProgramme;
use super::{Menu, prepare};
use crate::cutting::Options;
use crate::cutting::job::{Best, Halt, Job, Layout, Pattern, consume};
use crate::cutting::levels::{self, Rule};
use crate::offline::certificate::Supply;
use crate::offline::lp::{Column, Goal};
use crate::offline::stop::Meter;

/// The patterns that are settled, and what they leave.
struct Residue<'a> {
    job: &'a Job<'a>,
    patterns: Vec<Pattern>,
    demands: Vec<u64>,
    supplies: Vec<Supply>,
}

/// Solves the programme and rounds it down, again and again. When that cuts nothing, Hybrid First
/// Fit (FFDH on a strip) packs the rest; or, if `perturb`, gives only its fullest pattern.
pub(in crate::cutting) fn round_down(
    job: &Job,
    perturb: bool,
    options: &Options,
    best: &Best,
    meter: &mut Meter,
) -> Result<(), Halt> {
    let (demands, supplies) = (job.demands.clone(), job.supplies.clone());
    let mut residue = Residue { job, patterns: Vec::new(), demands, supplies };
    match residue.shrink(perturb, options, best, meter) {
        Ok(()) | Err(Halt::Stopped) => {}
        Err(halt) => return Err(halt),
    }
    if let Some(rest) = residue.levels()? {
        job.offer(best, [residue.patterns, rest].concat());
    }
    Ok(())
}

impl Residue<'_> {
    fn shrink(
        &mut self,
        perturb: bool,
        options: &Options,
        best: &Best,
        meter: &mut Meter,
    ) -> Result<(), Halt> {
        let (job, too_large) = (self.job, Cell::new(false));
        let (grids, menu) = prepare(job, options.threads, meter)?;
        let oracle = ByProgramme::<false>::new(job, &grids, &menu, &too_large, options.seed);
        let mut master = menu.master(job, &job.supplies, oracle, options.seed);
        let goal = Goal { cutoff: u128::MAX, enough: 0, thorough: true, pause_at: u64::MAX };
        while self.demands.iter().any(|&demand| demand > 0) {
            let settled = self.patterns.len();
            let solved = master.solve(goal, meter, |bound, _| {
                best.prove(if settled == 0 { bound } else { 0 });
            });
            solved.map_err(|_| if too_large.get() { Halt::TooLarge } else { Halt::Stopped })?;
            for (column, times) in master.solution() {
                self.settle_column(&menu, column, (times + 1e-4) as u64);
            }
            if self.patterns.len() == settled {
                let Some(fullest) = self.fullest_level_pattern()?.filter(|_| perturb) else {
                    break;
                };
                self.settle(Pattern { repeat: 1, ..fullest });
            }
            master.restrict(&self.demands, &menu.limited(&self.supplies), &[]);
        }
        Ok(())
    }

    fn settle_column(&mut self, menu: &Menu, column: &Column<Layout>, times: u64) {
        let limit = self.supplies[menu.sizes[column.supply].0].limit;
        let mut times = times.min(limit.unwrap_or(u64::MAX));
        while times > 0 {
            let column = column.trimmed(&self.demands);
            let possible = column.items.iter().map(|&(item, count)| self.demands[item] / count);
            let Some(repeat) = possible.min().map(|possible| possible.min(times)) else { return };
            self.settle(menu.pattern(&column, repeat));
            times -= repeat;
        }
    }

    fn settle(&mut self, pattern: Pattern) {
        pattern.pieces.iter().for_each(|piece| self.demands[piece.item] -= pattern.repeat);
        consume(&mut self.supplies, &pattern);
        self.patterns.push(pattern);
    }

    fn levels(&self) -> Result<Option<Vec<Pattern>>, Halt> {
        levels::pack(self.job, Rule::FirstFit, &self.demands, &self.supplies)
    }

    fn fullest_level_pattern(&self) -> Result<Option<Pattern>, Halt> {
        let (job, patterns) = (self.job, self.levels()?.into_iter().flatten());
        Ok(patterns.max_by(|a, b| job.fullness(a).total_cmp(&job.fullness(b))))
    }
}
