//! Kinds of timed traffic. The numbers are plausible ones, not measurements of any service.

use super::Days;
use crate::model::Shape;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 3600.0;
/// Rates of arrivals at midnight and every two hours after.
const EVENING: &[f64] = &[0.42, 0.16, 0.09, 0.13, 0.24, 0.3, 0.4, 0.42, 0.52, 0.72, 1.0, 0.92];
const DAYTIME: &[f64] = &[0.0, 0.0, 0.0, 0.9, 1.0, 0.7, 0.75, 0.9, 1.0, 0.9, 0.6, 0.1];
const OFFICE: &[f64] = &[0.6, 0.5, 0.5, 0.6, 0.8, 1.0, 0.9, 1.0, 1.0, 0.8, 0.7, 0.6];

/// A kind of service, with its traffic and the bins that suit it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Service {
    /// Films on demand: busy evenings, and many viewers who soon give up
    Films,
    /// Short episodes from a large catalogue
    Episodes,
    /// Films, and a live event each evening whose crowd comes within minutes
    Live,
    /// Meetings of very different sizes and lengths, on servers with few slots
    Meetings,
    /// Batch jobs that come in bursts and stay from seconds to days
    Jobs,
    /// Long-lived services that are there from the start, and short tasks beside them
    Cluster,
    /// Large items of a known length, and none at night
    Trips,
}

impl Service {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Films,
        Self::Episodes,
        Self::Live,
        Self::Meetings,
        Self::Jobs,
        Self::Cluster,
        Self::Trips,
    ];

    /// A bin in which both the load and the class slots matter.
    pub fn shape(self) -> Shape {
        let (capacity, slots) = match self {
            Self::Films => (400, 12),
            Self::Episodes => (400, 32),
            Self::Live => (400, 8),
            Self::Meetings => (120, 4),
            Self::Jobs => (48, 2),
            Self::Cluster => (400, 8),
            Self::Trips => (60, 2),
        };
        Shape::new(capacity, Some(slots))
    }

    /// Five days of traffic that need some fifty bins, with the classes and items multiplied by
    /// `scale`.
    pub fn days(self, scale: f64) -> Days {
        let mut days = self.plain_days();
        for count in [&mut days.classes, &mut days.crowd, &mut days.residents] {
            *count = (f64::from(*count) * scale).ceil() as u32;
        }
        days.arrivals_per_hour *= scale;
        days
    }

    fn plain_days(self) -> Days {
        let films = Days {
            days: 5.0,
            classes: 500,
            exponent: 1.0,
            premieres_per_day: 5.0,
            sizes: vec![2, 4, 4, 6, 15],
            arrivals_per_hour: 3300.0,
            rhythm: EVENING.into(),
            stay_seconds: (75.0 * MINUTE, 150.0 * MINUTE),
            stay_spread: 0.0,
            quitters: 0.45,
            batch_items: 1.0,
            batch_gap_seconds: 0.0,
            crowd: 0,
            residents: 0,
            seed: 1,
        };
        let jobs = Days {
            classes: 120,
            exponent: 1.1,
            sizes: vec![1],
            arrivals_per_hour: 700.0,
            rhythm: OFFICE.into(),
            stay_seconds: (MINUTE, 4.0 * HOUR),
            stay_spread: 1.4,
            quitters: 0.2,
            batch_items: 12.0,
            batch_gap_seconds: 30.0,
            ..films.clone()
        };
        match self {
            Self::Films => films,
            Self::Episodes => Days {
                classes: 1600,
                exponent: 0.8,
                premieres_per_day: 15.0,
                arrivals_per_hour: 6500.0,
                stay_seconds: (20.0 * MINUTE, 60.0 * MINUTE),
                quitters: 0.3,
                ..films
            },
            Self::Live => Days {
                classes: 200,
                arrivals_per_hour: 2200.0,
                stay_seconds: (45.0 * MINUTE, 120.0 * MINUTE),
                crowd: 2000,
                ..films
            },
            Self::Meetings => Days {
                classes: 150,
                exponent: 0.6,
                sizes: vec![1, 2, 3, 6, 12, 24],
                arrivals_per_hour: 350.0,
                stay_seconds: (40.0 * MINUTE, 7.0 * HOUR),
                quitters: 0.15,
                ..films
            },
            Self::Jobs => jobs,
            Self::Cluster => Days {
                classes: 450,
                sizes: vec![1, 2, 2, 3, 8],
                stay_seconds: (MINUTE, 2.0 * HOUR),
                quitters: 0.0,
                batch_gap_seconds: 2.0,
                residents: 5500,
                ..jobs
            },
            Self::Trips => Days {
                classes: 120,
                exponent: 0.9,
                premieres_per_day: 0.0,
                sizes: vec![3, 6, 12, 15, 18, 20, 33],
                arrivals_per_hour: 70.0,
                rhythm: DAYTIME.into(),
                stay_seconds: (45.0 * MINUTE, 6.0 * HOUR),
                stay_spread: 0.1,
                quitters: 0.0,
                ..films
            },
        }
    }
}
