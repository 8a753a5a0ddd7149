//! Recomputes Tables 6.1 and 6.2 of Xavier's thesis (2006), and shows its figures in brackets.
//!
//! The thesis drew its requests at random. Here title n gets max(1, round(N pₙ)) of them.
//! The rows of Table 6.1 for 20,000 requests were read from a poor scan.

use std::error::Error;

use packd::model::{BinType, Demand, Instance, ItemGroup, Shape};
use packd::offline::{Algorithm, Options, Stop, solve};

const TITLES: [usize; 3] = [250, 500, 1000];

/// Capacity, slots, requests and δ; then for each number of titles, the thesis's FFD and MW. Its
/// MW′ equals its MW in every cell.
type Row = (u64, u32, f64, f64, [(f64, f64); 3]);

const ROWS: [Row; 12] = [
    (160, 50, 5000.0, 0.0, [(32.0, 32.0), (34.0, 32.0), (42.0, 33.0)]),
    (160, 50, 5000.0, 0.5, [(34.0, 32.0), (39.0, 33.0), (48.0, 36.0)]),
    (160, 50, 5000.0, 1.0, [(35.8, 33.0), (40.6, 34.0), (50.0, 37.2)]),
    (160, 50, 20000.0, 0.0, [(125.0, 125.0), (125.0, 125.0), (127.0, 126.0)]),
    (160, 50, 20000.0, 0.5, [(126.0, 126.0), (129.4, 126.0), (138.0, 128.0)]),
    (160, 50, 20000.0, 1.0, [(128.0, 126.0), (133.0, 128.0), (143.0, 131.0)]),
    (480, 150, 5000.0, 0.0, [(11.0, 11.0), (12.0, 11.0), (14.0, 11.0)]),
    (480, 150, 5000.0, 0.5, [(12.0, 11.0), (13.0, 11.0), (16.0, 12.0)]),
    (480, 150, 5000.0, 1.0, [(12.0, 11.0), (14.0, 12.0), (17.0, 13.0)]),
    (480, 150, 20000.0, 0.0, [(42.0, 42.0), (42.0, 42.0), (43.0, 42.0)]),
    (480, 150, 20000.0, 0.5, [(42.0, 42.0), (43.0, 42.0), (46.0, 43.0)]),
    (480, 150, 20000.0, 1.0, [(43.0, 42.0), (45.0, 43.0), (48.0, 44.0)]),
];

fn zipf(
    shape: Shape,
    titles: usize,
    requests: f64,
    delta: f64,
) -> Result<Instance, Box<dyn Error>> {
    let weight = |title: usize| (title as f64).powf(-1.0 - delta);
    let total: f64 = (1..=titles).map(weight).sum();
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("disk", shape));
    for title in 1..=titles {
        let count = (requests * weight(title) / total).round().max(1.0) as u64;
        let class = builder.class(&title.to_string());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(1), count));
    }
    Ok(builder.build()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut differences = Vec::new();
    println!("capacity\tslots\trequests\tdelta\ttitles\tffd\tmw\tmw-prime");
    for (capacity, slots, requests, delta, cells) in ROWS {
        for (titles, (first_fit, window)) in TITLES.into_iter().zip(cells) {
            let instance = zipf(Shape::new(capacity, Some(slots)), titles, requests, delta)?;
            print!("{capacity}\t{slots}\t{requests}\t{delta}\t{titles}");
            for (algorithm, published) in [
                (Algorithm::FirstFitDecreasing, first_fit),
                (Algorithm::MovingWindow, window),
                (Algorithm::ModifiedMovingWindow, window),
            ] {
                let mut options = Options::default();
                options.algorithm = algorithm;
                let bins = solve(&instance, &options, &Stop::never(), |_| {})?.cost;
                print!("\t{bins} ({published})");
                differences.push((bins as f64 - published).abs());
            }
            println!();
        }
    }
    let within = |bins: f64| differences.iter().filter(|&&difference| difference <= bins).count();
    println!("{} cells: {} equal, {} within one bin", differences.len(), within(0.0), within(1.0));
    Ok(())
}
