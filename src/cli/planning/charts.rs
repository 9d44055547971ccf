//! Line charts and bar charts of delays, each with a legend below it. Sizes are in pixels.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{CHARCOAL, LABEL_SIZE, Page, TITLE_SIZE, aligned_font, font};

const GRID_COLOUR: RGBColor = RGBColor(230, 230, 230);
const LEGEND_ENTRY_HEIGHT: u32 = 22;
/// This has room for a sample of the line and the longest name in the figures.
const LEGEND_ENTRY_WIDTH: u32 = 270;

type Axes<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid,
    Dashed,
}

pub struct Line {
    pub name: String,
    pub colour: RGBColor,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

pub struct LineChart {
    pub title: String,
    pub x_name: &'static str,
    pub y_name: &'static str,
    /// The range of the y axis. Lines are cut off where they rise above it.
    pub y_range: Range<f64>,
    pub lines: Vec<Line>,
}

impl LineChart {
    pub fn draw(&self, page: &Page) -> Result<()> {
        let entries = self
            .lines
            .iter()
            .map(|line| (&*line.name, line.colour, line.stroke));
        let page = draw_legend(page, entries, 3)?;
        let top = self.y_range.end;
        let shown: Vec<_> = self
            .lines
            .iter()
            .map(|line| below(&line.points, top))
            .collect();
        let xs = || shown.iter().flatten().flatten().map(|point| point.0);
        let low = xs().fold(f64::MAX, f64::min);
        let high = xs().fold(0.0, f64::max);
        let margin = (0.02 * (high - low)).max(1e-3 * high);
        let x_range = low - margin..high + margin;
        let names = (self.x_name, self.y_name);
        let mut axes = draw_axes(&page, &self.title, names, x_range, self.y_range.clone())?;
        for (line, segments) in self.lines.iter().zip(shown) {
            let style = line.colour.stroke_width(2);
            for segment in segments {
                match line.stroke {
                    Stroke::Solid => axes.draw_series(LineSeries::new(segment, style))?,
                    Stroke::Dashed => {
                        axes.draw_series(DashedLineSeries::new(segment, 6, 4, style))?
                    }
                };
            }
        }
        Ok(())
    }
}

/// Returns the segments of a line that lie at or below `top`, with a new point at each crossing.
fn below(points: &[(f64, f64)], top: f64) -> Vec<Vec<(f64, f64)>> {
    let mut segments = vec![Vec::new()];
    for (index, &(x, y)) in points.iter().enumerate() {
        let last = segments.len() - 1;
        let (x_before, y_before) = points[index.saturating_sub(1)];
        if (y_before > top) != (y > top) {
            let fraction = (top - y_before) / (y - y_before);
            segments[last].push((x_before + fraction * (x - x_before), top));
        }
        if y <= top {
            segments[last].push((x, y));
        } else if !segments[last].is_empty() {
            segments.push(Vec::new());
        }
    }
    segments.retain(|segment| !segment.is_empty());
    segments
}

pub struct Bar {
    pub name: String,
    pub colour: RGBColor,
    /// The delay in milliseconds.
    pub millis: f64,
}

/// Named groups of bars, each of which is a delay. Every bar is also labelled with its difference,
/// in percent, from the chart's first bar.
pub struct BarChart {
    pub title: String,
    pub groups: Vec<(String, Vec<Bar>)>,
}

impl BarChart {
    fn bars(&self) -> impl Iterator<Item = &Bar> {
        self.groups.iter().flat_map(|(_, bars)| bars)
    }

    /// Draws charts side by side, above one legend, which is that of the first chart.
    pub fn draw_all(charts: &[Self], page: &Page) -> Result<()> {
        let mut entries = Vec::new();
        for bar in charts.iter().take(1).flat_map(Self::bars) {
            let entry = (&*bar.name, bar.colour, Stroke::Solid);
            if !entries.contains(&entry) {
                entries.push(entry);
            }
        }
        let page = draw_legend(page, entries.into_iter(), 12)?;
        let panels = page.split_evenly((1, charts.len()));
        charts
            .iter()
            .zip(panels)
            .try_for_each(|(chart, panel)| chart.draw(&panel))
    }

    fn draw(&self, page: &Page) -> Result<()> {
        let first = self.bars().next().map_or(1.0, |bar| bar.millis);
        // Leave room for the number above the tallest bar. Along x, each bar is 1 wide.
        let top = 1.12 * self.bars().map(|bar| bar.millis).fold(0.0, f64::max);
        let gap = 0.5;
        let width = self.bars().count() as f64 + gap * (self.groups.len() + 1) as f64;
        let names = ("", "least mean delay, ms");
        let axes = draw_axes(page, &self.title, names, 0.0..width, 0.0..top)?;
        let area = axes.plotting_area();
        let centred = aligned_font(15, HPos::Center);
        let (page_left, page_top) = page.get_base_pixel();
        let draw_label = |text: &str, style: &TextStyle, place, down: i32| {
            let (x, y) = area.map_coordinate(&place);
            page.draw_text(text, style, (x - page_left, y - page_top + down))
        };
        let mut x = gap;
        for (name, bars) in &self.groups {
            let middle = (x + bars.len() as f64 / 2.0, 0.0);
            draw_label(name, &aligned_font(LABEL_SIZE, HPos::Center), middle, 16)?;
            for bar in bars {
                let corners = [(x + 0.04, bar.millis), (x + 0.96, 0.0)];
                area.draw(&Rectangle::new(corners, bar.colour.filled()))?;
                let peak = (x + 0.5, bar.millis);
                draw_label(&format!("{:.1}", bar.millis), &centred, peak, -10)?;
                if bar.millis != first {
                    let change = format!("{:.1}%", 100.0 * (bar.millis / first - 1.0));
                    draw_label(
                        &change,
                        &aligned_font(14, HPos::Center).color(&WHITE),
                        peak,
                        12,
                    )?;
                }
                x += 1.0;
            }
            x += gap;
        }
        Ok(())
    }
}

/// Draws the frame and the grid. An x axis with no name gets no numbers either.
fn draw_axes<'a, 'b>(
    page: &'a Page<'b>,
    title: &str,
    (x_name, y_name): (&str, &str),
    x_range: Range<f64>,
    y_range: Range<f64>,
) -> Result<Axes<'a, 'b>> {
    let mut axes = ChartBuilder::on(page)
        .caption(title, font(TITLE_SIZE))
        .margin(14)
        .x_label_area_size(if x_name.is_empty() { 22 } else { 44 })
        .y_label_area_size(58)
        .build_cartesian_2d(x_range, y_range)?;
    // Rounding to `f32` drops the stray last digits that a sum of steps can have.
    let number = |value: &f64| (*value as f32).to_string();
    axes.configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID_COLOUR)
        .axis_style(CHARCOAL)
        .label_style(font(LABEL_SIZE))
        .x_labels(if x_name.is_empty() { 0 } else { 10 })
        .x_label_formatter(&number)
        .y_label_formatter(&number)
        .x_desc(x_name)
        .y_desc(y_name)
        .draw()?;
    Ok(axes)
}

/// Draws a legend at the foot of the page, where it hides no data, and returns the area above it.
/// `thickness` is that of the sample beside each name.
fn draw_legend<'a, 'b>(
    page: &Page<'b>,
    entries: impl ExactSizeIterator<Item = (&'a str, RGBColor, Stroke)>,
    thickness: u32,
) -> Result<Page<'b>> {
    let (width, height) = page.dim_in_pixel();
    let columns = ((width - 50) / LEGEND_ENTRY_WIDTH).max(1);
    let rows = (entries.len() as u32).div_ceil(columns);
    let (rest, legend) = page.split_vertically(height - rows * LEGEND_ENTRY_HEIGHT - 8);
    for (index, (name, colour, stroke)) in (0..).zip(entries) {
        let x = (50 + index % columns * LEGEND_ENTRY_WIDTH) as i32;
        let y = (index / columns * LEGEND_ENTRY_HEIGHT + LEGEND_ENTRY_HEIGHT / 2) as i32;
        let dashes: &[_] = match stroke {
            Stroke::Solid => &[(0, 26)],
            Stroke::Dashed => &[(0, 6), (10, 16), (20, 26)],
        };
        for (from, to) in dashes {
            let ends = [(x + from, y), (x + to, y)];
            legend.draw(&PathElement::new(ends, colour.stroke_width(thickness)))?;
        }
        legend.draw_text(name, &aligned_font(LABEL_SIZE, HPos::Left), (x + 32, y))?;
    }
    Ok(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_cut_where_they_cross_the_top() {
        let points = [(0.0, 6.0), (1.0, 2.0), (2.0, 6.0), (3.0, 9.0), (4.0, 4.0)];
        let segments = [
            vec![(0.5, 4.0), (1.0, 2.0), (1.5, 4.0)],
            vec![(4.0, 4.0); 2],
        ];
        assert_eq!(below(&points, 4.0), segments);
    }

    #[test]
    fn bars_show_their_delay_and_their_gain_over_the_first() {
        let bar = |name: &str, millis| Bar {
            name: name.into(),
            colour: CHARCOAL,
            millis,
        };
        let groups = vec![("group".into(), vec![bar("old", 400.0), bar("new", 210.0)])];
        let chart = BarChart {
            title: "title".into(),
            groups,
        };
        let mut svg = String::new();
        let page = SVGBackend::with_string(&mut svg, (600, 400)).into_drawing_area();
        BarChart::draw_all(&[chart], &page).unwrap();
        drop(page);
        for text in ["title", "group", "old", "new", "400.0", "210.0", "-47.5%"] {
            assert!(svg.lines().any(|line| line == text), "{text}");
        }
    }
}
