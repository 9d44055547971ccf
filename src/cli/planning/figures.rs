//! `apcc figures`: the result figures of the paper.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::Scheme;
use crate::plan::{Method, Planner};
use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use plotters::style::RGBColor;

use super::canvas::{self, INK, NAVY, PINE, SKY, VERMILION};
use super::charts::{Bar, BarChart, Line, LineChart, Stroke};
use crate::cli::output;

/// Fixed, so that the files change only when the results do.
const SEED: u64 = 0;
const MEAN_DELAY: &str = "mean delay, ms";
const BLOCKS_A_SET: &str = "K′: mean blocks in a set";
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

/// Each is written to the file of its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Figure {
    DelayByBlocks,
    AgainstLcc,
    AgainstLccMmc,
    AgainstBacc,
    DelayBySets,
    DelayByColluders,
}

/// Workers, colluders and degree.
#[derive(Clone, Copy)]
struct Setting(usize, usize, usize);

/// Where the paper's largest gain is.
const HEADLINE: Setting = Setting(200, 20, 4);

impl Setting {
    fn planner(self) -> Planner {
        Planner::new(self.0, self.1, self.2)
    }

    fn title(self) -> String {
        format!("N = {}, L = {}, d = {}", self.0, self.1, self.2)
    }
}

/// A way to plan and run APCC.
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
        colour: SKY,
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
        colour: NAVY,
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
    fn planner(self, setting: Setting, sets: usize) -> Planner {
        let planner = setting.planner().sets(sets);
        planner.method(self.method).cancel(self.cancel)
    }

    /// For curves of many points, where the full search would take minutes.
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
        let name = self.name.into();
        let colour = self.colour;
        Line {
            name,
            colour,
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
        let no_privacy = [Setting(100, 0, 2), Setting(200, 0, 4)];
        match figure {
            Figure::DelayByBlocks => self.by_blocks(path),
            Figure::AgainstLcc => self.minima(path, &[Setting(100, 10, 2), HEADLINE], Scheme::Lcc),
            Figure::AgainstLccMmc => self.minima(path, &no_privacy, Scheme::Lcc),
            // The authors time approximate results with the threshold of a degree of 6.
            Figure::AgainstBacc => self.minima(path, &[Setting(500, 25, 6)], Scheme::Bacc),
            Figure::DelayBySets => self.by_sets(path),
            Figure::DelayByColluders => self.by_colluders(path),
        }
    }

    fn millis(&self, planner: &Planner) -> Result<f64> {
        let delays = planner.plan()?.simulate(self.trials as usize, SEED)?;
        Ok(1e3 * delays.mean())
    }

    /// The delay at each feasible number of blocks that is a multiple of `sets`.
    fn sweep(&self, planner: &Planner, sets: usize) -> Result<Vec<(f64, f64)>> {
        let most = (1..).take_while(|&blocks| planner.clone().sets(1).partition(&[blocks]).is_ok());
        let means = 1..=most.count();
        let delay = |mean| self.millis(&planner.clone().blocks(mean * sets));
        means.map(|mean| Ok((mean as f64, delay(mean)?))).collect()
    }

    fn by_blocks(&self, path: &Path) -> Result<()> {
        let lcc = self.sweep(&HEADLINE.planner().scheme(Scheme::Lcc), 1)?;
        let mut charts = Vec::new();
        for sets in [4, 16] {
            let mut lines = Vec::new();
            for variant in VARIANTS {
                let planner = variant.quick().planner(HEADLINE, sets);
                lines.push(variant.line(self.sweep(&planner, sets)?));
            }
            lines.push(baseline(lcc.clone()));
            let title = format!("{}, {sets} sets", HEADLINE.title());
            charts.push(delay_chart(title, BLOCKS_A_SET, 150.0..600.0, lines));
        }
        canvas::write(path, (1200, 540), |page| {
            let mut panels = charts.iter().zip(page.split_evenly((1, 2)));
            panels.try_for_each(|(chart, panel)| chart.draw(&panel))
        })
    }

    /// The least delay over all numbers of blocks, with LCC-MMC where nobody colludes.
    fn minima(&self, path: &Path, settings: &[Setting], single: Scheme) -> Result<()> {
        let bar = |name: &str, colour, planner: Planner| -> Result<Bar> {
            let millis = self.millis(&planner)?;
            Ok(Bar {
                name: name.into(),
                colour,
                millis,
            })
        };
        let mut charts = Vec::new();
        for &setting in settings {
            let name = single.to_string().to_uppercase();
            let first = bar(&name, INK, setting.planner().scheme(single))?;
            let mut groups = vec![("1 set".into(), vec![first])];
            for sets in [4, 16] {
                let apcc = VARIANTS.map(|it| bar(it.name, it.colour, it.planner(setting, sets)));
                let mut bars = apcc.into_iter().collect::<Result<Vec<_>>>()?;
                if setting.1 == 0 {
                    let planner = setting.planner().scheme(Scheme::LccMmc).sets(sets);
                    bars.push(bar("LCC-MMC (no privacy)", PINE, planner)?);
                }
                groups.push((format!("{sets} sets"), bars));
            }
            let title = setting.title();
            charts.push(BarChart { title, groups });
        }
        let size = (400 + 500 * settings.len() as u32, 500);
        canvas::write(path, size, |page| BarChart::draw_all(&charts, page))
    }

    fn by_sets(&self, path: &Path) -> Result<()> {
        let counts = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
        let lcc = self.millis(&HEADLINE.planner().scheme(Scheme::Lcc))?;
        let mut lines = vec![baseline(vec![(1.0, lcc), (64.0, lcc)])];
        for variant in VARIANTS {
            let delay = |sets| self.millis(&variant.quick().planner(HEADLINE, sets));
            let points = counts.iter().map(|&sets| Ok((sets as f64, delay(sets)?)));
            lines.push(variant.line(points.collect::<Result<_>>()?));
        }
        let chart = delay_chart(HEADLINE.title(), "r: sets", 150.0..450.0, lines);
        canvas::write(path, (860, 540), |page| chart.draw(page))
    }

    fn by_colluders(&self, path: &Path) -> Result<()> {
        let Setting(workers, _, degree) = HEADLINE;
        let sets = 12;
        let mut lines = Vec::new();
        for (colluders, colour) in [(10, NAVY), (20, PINE), (30, VERMILION)] {
            for (variant, stroke) in [(VARIANTS[2], Stroke::Dashed), (VARIANTS[3], Stroke::Solid)] {
                let planner = variant
                    .quick()
                    .planner(Setting(workers, colluders, degree), sets);
                let name = format!("L = {colluders}, {}", variant.name);
                let points = self.sweep(&planner, sets)?;
                lines.push(Line {
                    name,
                    colour,
                    stroke,
                    points,
                });
            }
        }
        let title = format!("N = {workers}, d = {degree}, {sets} sets, with cancellation");
        let chart = delay_chart(title, BLOCKS_A_SET, 100.0..600.0, lines);
        canvas::write(path, (800, 540), |page| chart.draw(page))
    }
}

fn baseline(points: Vec<(f64, f64)>) -> Line {
    Line {
        name: "LCC".into(),
        colour: INK,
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
        y_name: MEAN_DELAY,
        y_range,
        lines,
    }
}
