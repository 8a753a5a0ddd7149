//! A bounded number of points for a run whose length is not known beforehand.

/// About one for each pixel.
const POINTS_MAX: u64 = 1024;

/// A level and its lower bound.
pub(super) type Point = [u64; 2];

/// A point stands for 2^`halvings` positions, and keeps their highest values so that no peak is lost.
#[derive(Clone, Default)]
pub(super) struct Samples {
    /// One past the last position.
    pub end: u64,
    pub halvings: u32,
    /// One list for each policy.
    pub runs: Vec<Vec<Point>>,
    /// What holds until the next sample.
    latest: Vec<Point>,
}

fn highest(one: Point, other: Point) -> Point {
    [one[0].max(other[0]), one[1].max(other[1])]
}

impl Samples {
    pub fn has_room_for(&self, position: u64) -> bool {
        position >> self.halvings < POINTS_MAX
    }

    /// Takes a point for each policy. Positions never go back.
    pub fn push(&mut self, position: u64, levels: impl ExactSizeIterator<Item = Point>) {
        self.runs.resize(levels.len(), Vec::new());
        self.latest.resize(levels.len(), Point::default());
        while !self.has_room_for(position) {
            self.halvings += 1;
            for points in &mut self.runs {
                *points = points.chunks(2).map(|two| highest(two[0], two[two.len() - 1])).collect();
            }
        }
        let index = (position >> self.halvings) as usize;
        for ((points, latest), level) in self.runs.iter_mut().zip(&mut self.latest).zip(levels) {
            points.resize(points.len().max(index), *latest);
            points.resize(index + 1, level);
            (points[index], *latest) = (highest(points[index], level), level);
        }
        self.end = position + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_few_points_and_its_peak() {
        let mut samples = Samples::default();
        for position in 0..5001 {
            samples.push(position, [[u64::from(position == 777); 2]].into_iter());
        }
        let mut expected = vec![[0, 0]; 5001_usize.div_ceil(8)];
        expected[777 / 8] = [1, 1];
        assert_eq!(samples.runs, [expected]);
    }

    #[test]
    fn a_level_holds_until_the_next_sample() {
        let mut samples = Samples::default();
        for (position, level) in [(0, 9), (0, 4), (3, 1)] {
            samples.push(position, [[level, 0]].into_iter());
        }
        assert_eq!(samples.runs, [[[9, 0], [4, 0], [4, 0], [1, 0]]]);
    }
}
