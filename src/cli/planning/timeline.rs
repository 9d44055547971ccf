//! The picture that `--timeline` draws: a Gantt chart of one round (a pass of the workers over the
//! data), with a row for each worker.
//!
//! A job's data is divided into sets, and a subtask is one worker's computation for one set. A set
//! is complete once enough workers have answered, and its remaining subtasks are then wasted or
//! dropped. Sizes are in pixels, and times in seconds.

use std::collections::BTreeSet;
use std::path::Path;

use crate::{Outcome, Subtask};
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{
    self, CHARCOAL, DARK_BLUE, DARK_GREEN, GREY, LABEL_SIZE, LIGHT_BLUE, LIGHT_GREEN, Page,
    TITLE_SIZE, VERMILION, aligned_font,
};

const PAGE_WIDTH: i32 = 960;
const LEFT_MARGIN: i32 = 64;
const RIGHT_MARGIN: i32 = 28;
const TOP_MARGIN: i32 = 72;
const BOTTOM_MARGIN: i32 = 56;
/// Beyond this many rows only some workers are drawn, which bounds the size of the file.
const MAX_ROWS: usize = 250;

/// The colours of used subtasks, by set. Neighbouring sets differ, and no colour is near those of
/// wasted work.
const SET_COLOURS: [RGBColor; 4] = [DARK_BLUE, LIGHT_BLUE, DARK_GREEN, LIGHT_GREEN];
const DEAD_COLOUR: RGBColor = RGBColor(240, 228, 228);

/// Draws each worker's subtasks along the time axis.
pub fn write(path: &Path, subtasks: &[Subtask]) -> Result<()> {
    let geometry = Geometry::new(subtasks);
    let size = (
        PAGE_WIDTH as u32,
        (geometry.bottom() + BOTTOM_MARGIN) as u32,
    );
    canvas::write(path, size, |page| {
        draw_heading(page, &geometry, subtasks)?;
        draw_axes(page, &geometry)?;
        draw_subtasks(page, &geometry, subtasks)
    })
}

/// Where workers and times fall on the page.
struct Geometry {
    workers: usize,
    /// One worker in this many has a row.
    stride: usize,
    row_height: i32,
    /// The time at which the last result that was used came in.
    finish_time: f64,
    /// The time at the right edge.
    end_time: f64,
}

impl Geometry {
    fn new(subtasks: &[Subtask]) -> Self {
        let workers = subtasks
            .iter()
            .map(|subtask| subtask.worker + 1)
            .max()
            .unwrap_or(1);
        let stride = workers.div_ceil(MAX_ROWS);
        let used = subtasks
            .iter()
            .filter(|subtask| subtask.outcome == Outcome::Used);
        let finish_time = used.map(|subtask| subtask.end).fold(0.0, f64::max);
        let ends = subtasks
            .iter()
            .map(|subtask| subtask.end)
            .filter(|end| end.is_finite());
        // A straggler that nobody waits for must not squeeze the rest into a corner.
        let last = ends.fold(finish_time, f64::max).min(1.5 * finish_time);
        Self {
            workers,
            stride,
            // The rows fill about 600 pixels, unless they would be too thin to see or too thick.
            row_height: (600 / workers.div_ceil(stride) as i32).clamp(3, 28),
            finish_time,
            end_time: if last > 0.0 { 1.02 * last } else { 1.0 },
        }
    }

    /// Returns the horizontal position of a time. Times beyond the axis fall on its end.
    fn x(&self, time: f64) -> i32 {
        let fraction = (time / self.end_time).clamp(0.0, 1.0);
        LEFT_MARGIN + (fraction * f64::from(PAGE_WIDTH - LEFT_MARGIN - RIGHT_MARGIN)).round() as i32
    }

    /// Returns the top of a worker's row, or of the next row if the worker has none.
    fn y(&self, worker: usize) -> i32 {
        TOP_MARGIN + worker.div_ceil(self.stride) as i32 * self.row_height
    }

    fn bottom(&self) -> i32 {
        self.y(self.workers) + 4
    }
}

/// Returns the least of 1, 2, 5, 10, 20 and so on, in any decade, that is not below `least`.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|step| step * decade);
    steps.find(|&step| step >= least).unwrap_or(10.0 * decade)
}

fn draw_heading(page: &Page, geometry: &Geometry, subtasks: &[Subtask]) -> Result<()> {
    let sets = subtasks
        .iter()
        .map(|subtask| subtask.set + 1)
        .max()
        .unwrap_or(0);
    let mut title = format!(
        "One round on {} workers: {sets} {} complete after {:.1} ms",
        geometry.workers,
        if sets == 1 { "set" } else { "sets" },
        geometry.finish_time * 1e3
    );
    if geometry.stride > 1 {
        title += &format!(" (1 worker in {} shown)", geometry.stride);
    }
    page.draw_text(
        &title,
        &aligned_font(TITLE_SIZE, HPos::Left),
        (LEFT_MARGIN, 20),
    )?;

    let legend = [
        (Outcome::Used, "used, by set", &SET_COLOURS[..]),
        (Outcome::Spare, "spare", &[GREY]),
        (Outcome::Cancelled, "cancelled", &[VERMILION]),
        (Outcome::Skipped, "skipped", &[]),
        (Outcome::Lost, "lost to a dead worker", &[DEAD_COLOUR]),
    ];
    let mut x = LEFT_MARGIN;
    let y = 50;
    for (outcome, name, colours) in legend {
        let count = subtasks
            .iter()
            .filter(|subtask| subtask.outcome == outcome)
            .count();
        if count == 0 {
            continue;
        }
        if colours.is_empty() {
            page.draw(&Circle::new((x + 6, y), 3, CHARCOAL.filled()))?;
            x += 12;
        }
        for colour in colours {
            let corners = [(x, y - 6), (x + 12, y + 6)];
            page.draw(&Rectangle::new(corners, colour.filled()))?;
            x += 12;
        }
        let text = format!("{name}: {count}");
        page.draw_text(&text, &aligned_font(LABEL_SIZE, HPos::Left), (x + 6, y))?;
        // Text is not measured, so allow 7 pixels for a character.
        x += 28 + 7 * text.len() as i32;
    }
    Ok(())
}

fn draw_axes(page: &Page, geometry: &Geometry) -> Result<()> {
    let bottom = geometry.bottom();
    let centred = aligned_font(LABEL_SIZE, HPos::Center);
    let axis = [(LEFT_MARGIN, bottom), (PAGE_WIDTH - RIGHT_MARGIN, bottom)];
    page.draw(&PathElement::new(axis, CHARCOAL))?;
    let step = round_step(geometry.end_time * 1e3 / 10.0);
    let decimals = (-step.log10().floor()).max(0.0) as usize;
    for tick in 0..=(geometry.end_time * 1e3 / step) as usize {
        let millis = tick as f64 * step;
        let x = geometry.x(millis / 1e3);
        page.draw(&PathElement::new([(x, bottom), (x, bottom + 5)], CHARCOAL))?;
        page.draw_text(&format!("{millis:.decimals$}"), &centred, (x, bottom + 17))?;
    }
    page.draw_text("time, ms", &centred, (PAGE_WIDTH / 2, bottom + 40))?;

    // Labels need 18 pixels, a little more than their font's size, in order not to overlap.
    let rows_per_label = round_step(18.0 / f64::from(geometry.row_height)).max(1.0) as usize;
    for worker in (0..geometry.workers).step_by(rows_per_label * geometry.stride) {
        let at = (
            LEFT_MARGIN - 8,
            geometry.y(worker) + geometry.row_height / 2,
        );
        page.draw_text(
            &worker.to_string(),
            &aligned_font(LABEL_SIZE, HPos::Right),
            at,
        )?;
    }
    let rotated = centred.transform(FontTransform::Rotate270);
    Ok(page.draw_text("worker", &rotated, (14, (TOP_MARGIN + bottom) / 2))?)
}

fn draw_subtasks(page: &Page, geometry: &Geometry, subtasks: &[Subtask]) -> Result<()> {
    // A tall row has room for the set's number, in a font of 15 pixels with digits 8 wide.
    let has_tall_rows = geometry.row_height >= 16;
    let height = geometry.row_height - geometry.row_height / 6;
    let number_font = aligned_font(15, HPos::Center).color(&WHITE);
    // Thousands of these marks can coincide, so each distinct one is drawn once, at the end.
    let mut skipped_points = BTreeSet::new();
    let mut dead_rows = BTreeSet::new();
    for subtask in subtasks
        .iter()
        .filter(|subtask| subtask.worker % geometry.stride == 0)
    {
        let left = geometry.x(subtask.start);
        let right = geometry.x(subtask.end);
        let top = geometry.y(subtask.worker);
        let colour = match subtask.outcome {
            Outcome::Used => SET_COLOURS[subtask.set % SET_COLOURS.len()],
            Outcome::Cancelled => VERMILION,
            Outcome::Skipped => {
                skipped_points.insert((left, top + height / 2));
                continue;
            }
            Outcome::Lost => {
                dead_rows.insert(top);
                continue;
            }
            _ => GREY,
        };
        if right == left {
            continue;
        }
        let gap = i32::from(has_tall_rows && right - left > 2);
        let corners = [(left, top), (right - gap, top + height)];
        page.draw(&Rectangle::new(corners, colour.filled()))?;
        let set = subtask.set.to_string();
        if has_tall_rows && right - left > 4 + 8 * set.len() as i32 {
            page.draw_text(
                &set,
                &number_font,
                ((left + right) / 2, top + height / 2 + 1),
            )?;
        }
    }
    for top in dead_rows {
        let corners = [
            (LEFT_MARGIN, top),
            (geometry.x(geometry.finish_time), top + height),
        ];
        page.draw(&Rectangle::new(corners, DEAD_COLOUR.filled()))?;
    }
    for point in skipped_points {
        page.draw(&Circle::new(
            point,
            if has_tall_rows { 3 } else { 1 },
            CHARCOAL.filled(),
        ))?;
    }
    let finish_x = geometry.x(geometry.finish_time);
    let line = [(finish_x, TOP_MARGIN - 4), (finish_x, geometry.bottom())];
    Ok(page.draw(&PathElement::new(line, CHARCOAL))?)
}
