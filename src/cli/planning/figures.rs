//! `apcc figures`, which redraws the result figures of the paper that this crate implements. See
//! `docs/paper.md` for the paper and its symbols.
//!
//! Every figure shows the simulated mean delay of a job whose blocks of data are divided into sets.
//! The paper's scheme, APCC, uses several sets, and may cancel the work on a set once it is
//! decoded. The paper chooses the sets' sizes by maximum value descent (MVD), and this crate by a
//! search.
//!
//! The baselines have a single set: Lagrange coded computing (LCC), LCC with multi-message
//! communication (LCC-MMC), which gives each worker several shares (encoded blocks), and Berrut
//! approximated coded computing (BACC). For LCC-MMC, `sets` is the number of those shares.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::Scheme;
use crate::plan::{Method, Planner};
use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use plotters::style::RGBColor;

use super::canvas::{self, CHARCOAL, DARK_BLUE, DARK_GREEN, LIGHT_BLUE, VERMILION};
use super::charts::{Bar, BarChart, Line, LineChart, Stroke};
use crate::cli::output;

/// The seed is fixed, so that the files change only when the results do.
const SEED: u64 = 0;
const DELAY_AXIS: &str = "mean delay, ms";
const BLOCKS_AXIS: &str = "K′: mean blocks in a set";
const AMBER: RGBColor = RGBColor(225, 150, 20);

#[derive(Debug, Args)]
pub struct Flags {
    /// Folder for the SVG files; made if need be
    folder: PathBuf,
    /// Rounds to simulate for each point
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    trials: u32,
    /// Draw these figures and no others
    #[arg(long, value_enum, value_delimiter = ',', value_name = "FIGURE")]
    only: Vec<Figure>,
}

/// The figures, each of which is written to a file of its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Figure {
    DelayByBlocks,
    AgainstLcc,
    AgainstLccMmc,
    AgainstBacc,
    DelayBySets,
    DelayByColluders,
}

/// The cluster and the function of one experiment.
#[derive(Clone, Copy)]
struct Scenario {
    workers: usize,
    /// The number of workers that may pool what they see.
    colluders: usize,
    /// The degree of the polynomial that the workers compute.
    degree: usize,
}

/// The scenario in which the paper reports its largest gain.
const MAIN_SCENARIO: Scenario = Scenario::new(200, 20, 4);

impl Scenario {
    const fn new(workers: usize, colluders: usize, degree: usize) -> Self {
        Self {
            workers,
            colluders,
            degree,
        }
    }

    fn planner(self) -> Planner {
        Planner::new(self.workers, self.colluders, self.degree)
    }

    fn title(self) -> String {
        format!(
            "N = {}, L = {}, d = {}",
            self.workers, self.colluders, self.degree
        )
    }
}

/// A way to run APCC: how the sets' sizes are found, and whether work on decoded sets is cancelled.
#[derive(Clone, Copy)]
struct Variant {
    name: &'static str,
    colour: RGBColor,
    method: Method,
    cancel: bool,
}

const VARIANTS: [Variant; 4] = [
    Variant {
        name: "the paper's MVD, no cancellation",
        colour: LIGHT_BLUE,
        method: Method::Mvd,
        cancel: false,
    },
    Variant {
        name: "our search, no cancellation",
        colour: AMBER,
        method: Method::Search,
        cancel: false,
    },
    Variant {
        name: "the paper's MVD",
        colour: DARK_BLUE,
        method: Method::Mvd,
        cancel: true,
    },
    Variant {
        name: "our search",
        colour: VERMILION,
        method: Method::Search,
        cancel: true,
    },
];

impl Variant {
    fn planner(self, scenario: Scenario, sets: usize) -> Planner {
        let planner = scenario.planner().sets(sets);
        planner.method(self.method).cancel(self.cancel)
    }

    /// Switches to the quick search, for curves of many points, where the full one would take
    /// minutes.
    fn quick(mut self) -> Self {
        if self.method == Method::Search {
            self.method = Method::Quick;
        }
        self
    }

    fn line(self, points: Vec<(f64, f64)>) -> Line {
        let stroke = if self.cancel {
            Stroke::Solid
        } else {
            Stroke::Dashed
        };
        Line {
            name: self.name.into(),
            colour: self.colour,
            stroke,
            points,
        }
    }
}

pub fn run(flags: &Flags) -> Result<()> {
    let folder = &flags.folder;
    std::fs::create_dir_all(folder).with_context(|| format!("can't make {}", folder.display()))?;
    for &figure in Figure::value_variants() {
        if flags.only.is_empty() || flags.only.contains(&figure) {
            let name = figure.to_possible_value().context("a figure has no name")?;
            let path = folder.join(name.get_name()).with_extension("svg");
            flags.draw(figure, &path)?;
            output::print(&path.display().to_string())?;
        }
    }
    Ok(())
}

impl Flags {
    fn draw(&self, figure: Figure, path: &Path) -> Result<()> {
        let no_privacy = [Scenario::new(100, 0, 2), Scenario::new(200, 0, 4)];
        match figure {
            Figure::DelayByBlocks => self.draw_by_blocks(path),
            Figure::AgainstLcc => self.draw_least_delays(
                path,
                &[Scenario::new(100, 10, 2), MAIN_SCENARIO],
                Scheme::Lcc,
            ),
            // LCC is still the first bar. Those of LCC-MMC are added since nobody colludes.
            Figure::AgainstLccMmc => self.draw_least_delays(path, &no_privacy, Scheme::Lcc),
            // The authors time approximate results with the threshold of a degree of 6.
            Figure::AgainstBacc => {
                self.draw_least_delays(path, &[Scenario::new(500, 25, 6)], Scheme::Bacc)
            }
            Figure::DelayBySets => self.draw_by_sets(path),
            Figure::DelayByColluders => self.draw_by_colluders(path),
        }
    }

    fn mean_delay_ms(&self, planner: &Planner) -> Result<f64> {
        let delays = planner.plan()?.simulate(self.trials as usize, SEED)?;
        Ok(1e3 * delays.mean())
    }

    /// Returns a point (mean blocks in a set, delay) for each mean from 1 up to the most blocks
    /// that the workers can decode in a single set.
    fn delays_by_set_size(&self, planner: &Planner, sets: usize) -> Result<Vec<(f64, f64)>> {
        let feasible_sizes =
            (1..).take_while(|&blocks| planner.clone().sets(1).partition(&[blocks]).is_ok());
        let set_sizes = 1..=feasible_sizes.count();
        let delay = |size| self.mean_delay_ms(&planner.clone().blocks(size * sets));
        set_sizes
            .map(|size| Ok((size as f64, delay(size)?)))
            .collect()
    }

    fn draw_by_blocks(&self, path: &Path) -> Result<()> {
        let lcc = self.delays_by_set_size(&MAIN_SCENARIO.planner().scheme(Scheme::Lcc), 1)?;
        let mut charts = Vec::new();
        for sets in [4, 16] {
            let mut lines = Vec::new();
            for variant in VARIANTS {
                let planner = variant.quick().planner(MAIN_SCENARIO, sets);
                lines.push(variant.line(self.delays_by_set_size(&planner, sets)?));
            }
            lines.push(lcc_line(lcc.clone()));
            let title = format!("{}, {sets} sets", MAIN_SCENARIO.title());
            charts.push(delay_chart(title, BLOCKS_AXIS, 150.0..600.0, lines));
        }
        canvas::write(path, (1200, 540), |page| {
            let mut panels = charts.iter().zip(page.split_evenly((1, 2)));
            panels.try_for_each(|(chart, panel)| chart.draw(&panel))
        })
    }

    /// Draws bars of each scheme's least delay over all numbers of blocks. LCC-MMC has no privacy,
    /// so it appears only where nobody colludes.
    fn draw_least_delays(
        &self,
        path: &Path,
        scenarios: &[Scenario],
        baseline: Scheme,
    ) -> Result<()> {
        let bar = |name: &str, colour, planner: Planner| -> Result<Bar> {
            let millis = self.mean_delay_ms(&planner)?;
            Ok(Bar {
                name: name.into(),
                colour,
                millis,
            })
        };
        let mut charts = Vec::new();
        for &scenario in scenarios {
            let name = baseline.to_string().to_uppercase();
            let first = bar(&name, CHARCOAL, scenario.planner().scheme(baseline))?;
            let mut groups = vec![("1 set".into(), vec![first])];
            for sets in [4, 16] {
                let apcc = VARIANTS.map(|it| bar(it.name, it.colour, it.planner(scenario, sets)));
                let mut bars = apcc.into_iter().collect::<Result<Vec<_>>>()?;
                if scenario.colluders == 0 {
                    let planner = scenario.planner().scheme(Scheme::LccMmc).sets(sets);
                    bars.push(bar("LCC-MMC (no privacy)", DARK_GREEN, planner)?);
                }
                groups.push((format!("{sets} sets"), bars));
            }
            let title = scenario.title();
            charts.push(BarChart { title, groups });
        }
        let size = (400 + 500 * scenarios.len() as u32, 500);
        canvas::write(path, size, |page| BarChart::draw_all(&charts, page))
    }

    fn draw_by_sets(&self, path: &Path) -> Result<()> {
        let counts = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
        let lcc = self.mean_delay_ms(&MAIN_SCENARIO.planner().scheme(Scheme::Lcc))?;
        let mut lines = vec![lcc_line(vec![(1.0, lcc), (64.0, lcc)])];
        for variant in VARIANTS {
            let delay = |sets| self.mean_delay_ms(&variant.quick().planner(MAIN_SCENARIO, sets));
            let points = counts.iter().map(|&sets| Ok((sets as f64, delay(sets)?)));
            lines.push(variant.line(points.collect::<Result<_>>()?));
        }
        let chart = delay_chart(MAIN_SCENARIO.title(), "r: sets", 150.0..450.0, lines);
        canvas::write(path, (860, 540), |page| chart.draw(page))
    }

    fn draw_by_colluders(&self, path: &Path) -> Result<()> {
        let Scenario {
            workers, degree, ..
        } = MAIN_SCENARIO;
        let sets = 12;
        let mut lines = Vec::new();
        for (colluders, colour) in [(10, DARK_BLUE), (20, DARK_GREEN), (30, VERMILION)] {
            for (variant, stroke) in [(VARIANTS[2], Stroke::Dashed), (VARIANTS[3], Stroke::Solid)] {
                let planner = variant
                    .quick()
                    .planner(Scenario::new(workers, colluders, degree), sets);
                let name = format!("L = {colluders}, {}", variant.name);
                let points = self.delays_by_set_size(&planner, sets)?;
                lines.push(Line {
                    name,
                    colour,
                    stroke,
                    points,
                });
            }
        }
        let title = format!("N = {workers}, d = {degree}, {sets} sets, with cancellation");
        let chart = delay_chart(title, BLOCKS_AXIS, 100.0..600.0, lines);
        canvas::write(path, (800, 540), |page| chart.draw(page))
    }
}

fn lcc_line(points: Vec<(f64, f64)>) -> Line {
    Line {
        name: "LCC".into(),
        colour: CHARCOAL,
        stroke: Stroke::Solid,
        points,
    }
}

fn delay_chart(
    title: String,
    x_name: &'static str,
    y_range: Range<f64>,
    lines: Vec<Line>,
) -> LineChart {
    LineChart {
        title,
        x_name,
        y_name: DELAY_AXIS,
        y_range,
        lines,
    }
}
