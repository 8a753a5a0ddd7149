//! Latency against throughput, as a plot in Cargo's temporary folder for benchmarks.

use std::fmt::Write;
use std::path::Path;

use anyhow::Result;
use packd::load::Pace;

use crate::server::Server;
use crate::{medians, viewers};

const RATES: [f64; 10] = [2e4, 1e5, 2e5, 4e5, 6e5, 8e5, 1e6, 1.25e6, 1.5e6, 2e6];
const SERIES: [(&str, &str); 3] =
    [("bare echo", "#777777"), ("in memory", "#0072b2"), ("durable", "#d55e00")];

/// Events a second, then the median and the 99th percentile in milliseconds.
type Point = [f64; 3];

/// Raises the rate until the server no longer keeps up.
async fn measure(server: Server, policy: &str) -> Result<Vec<Point>> {
    server.create_pool("curve", policy).await?;
    let (mut events, mut points) = (viewers(20_000, 1)?, Vec::new());
    for rate in RATES {
        let mut rounds = Vec::new();
        for _ in 0..3 {
            let events = events.by_ref().take(rate as usize / 2).collect();
            let report = server.send("curve", events, Pace::Rate(rate)).await?;
            let [median, tail] = [0.5, 0.99].map(|share| report.latency(share).as_secs_f64() * 1e3);
            rounds.push([report.throughput(), median, tail]);
        }
        let point = medians(&rounds);
        points.push(point);
        if point[0] < 0.95 * rate {
            break;
        }
    }
    Ok(points)
}

pub async fn run(policy: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let curves = [
        measure(Server::echo()?, policy).await?,
        measure(Server::daemon(None, "")?, policy).await?,
        measure(Server::daemon(Some(folder.path()), "")?, policy).await?,
    ];
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("latency-{policy}.svg"));
    std::fs::write(&path, plot(&curves, policy)?)?;
    Ok(format!("drawn in {}", path.display()))
}

fn plot(curves: &[Vec<Point>; 3], policy: &str) -> Result<String> {
    let x = |rate: f64| 70.0 + rate / 2e6 * 600.0;
    let y = |milliseconds: f64| 340.0 - 75.0 * (milliseconds.clamp(0.01, 100.0).log10() + 2.0);
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 390" font-family="sans-serif" font-size="13">
<rect width="700" height="390" fill="#fff"/>
<text x="70" y="24">Latency from the intended send time, {policy}: median (solid) and p99 (dashed)</text>
<text x="370" y="380" text-anchor="middle">million events a second</text>
"##
    );
    for milliseconds in [0.01, 0.1, 1.0, 10.0, 100.0] {
        let y = y(milliseconds);
        writeln!(svg, r##"<path d="M70 {y:.0}H670" stroke="#ddd"/>"##)?;
        writeln!(
            svg,
            r#"<text x="64" y="{:.0}" text-anchor="end">{milliseconds} ms</text>"#,
            y + 4.0
        )?;
    }
    for millions in [0.0, 0.5, 1.0, 1.5, 2.0] {
        writeln!(
            svg,
            r#"<text x="{}" y="358" text-anchor="middle">{millions}</text>"#,
            x(millions * 1e6)
        )?;
    }
    for (row, ((name, colour), curve)) in SERIES.iter().zip(curves).enumerate() {
        writeln!(svg, r#"<text x="590" y="{}" fill="{colour}">{name}</text>"#, 290 + 18 * row)?;
        for (column, dashes) in [(1, "none"), (2, "5 4")] {
            let points: Vec<_> = curve
                .iter()
                .map(|point| format!("{:.0},{:.0}", x(point[0]), y(point[column])))
                .collect();
            let style = format!(
                r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#
            );
            writeln!(svg, r#"<polyline points="{}" {style}/>"#, points.join(" "))?;
        }
    }
    Ok(svg + "</svg>\n")
}
