//! A picture of one round, worker by worker.

use std::collections::BTreeSet;
use std::path::Path;

use crate::{Outcome, Subtask};
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{
    self, GREY, INK, LABEL, MINT, NAVY, PINE, Page, SKY, TITLE, VERMILION, anchored,
};

const WIDTH: i32 = 960;
const LEFT: i32 = 64;
const RIGHT: i32 = 28;
const TOP: i32 = 72;
const BOTTOM: i32 = 56;
/// Beyond this many rows only some workers are drawn, which bounds the size of the file.
const MOST_ROWS: usize = 250;

/// Neighbouring sets differ in shade, and no shade is near those of wasted work.
const SETS: [RGBColor; 4] = [NAVY, SKY, PINE, MINT];
const DEAD: RGBColor = RGBColor(240, 228, 228);

/// Draws each worker's subtasks along the time axis.
pub fn write(path: &Path, subtasks: &[Subtask]) -> Result<()> {
    let grid = Grid::new(subtasks);
    let size = (WIDTH as u32, (grid.bottom() + BOTTOM) as u32);
    canvas::write(path, size, |page| {
        draw_heading(page, &grid, subtasks)?;
        draw_axes(page, &grid)?;
        draw_subtasks(page, &grid, subtasks)
    })
}

/// Where workers and times fall on the page.
struct Grid {
    workers: usize,
    /// One worker in this many has a row.
    stride: usize,
    row_height: i32,
    /// When the last result that was used came in.
    done: f64,
    /// The time at the right edge.
    horizon: f64,
}

impl Grid {
    fn new(subtasks: &[Subtask]) -> Self {
        let workers = subtasks.iter().map(|s| s.worker + 1).max().unwrap_or(1);
        let stride = workers.div_ceil(MOST_ROWS);
        let used = subtasks.iter().filter(|s| s.outcome == Outcome::Used);
        let done = used.map(|s| s.end).fold(0.0, f64::max);
        let ends = subtasks.iter().map(|s| s.end).filter(|end| end.is_finite());
        // A straggler that nobody waits for must not squeeze the rest into a corner.
        let last = ends.fold(done, f64::max).min(1.5 * done);
        Self {
            workers,
            stride,
            row_height: (600 / workers.div_ceil(stride) as i32).clamp(3, 28),
            done,
            horizon: if last > 0.0 { 1.02 * last } else { 1.0 },
        }
    }

    fn x(&self, time: f64) -> i32 {
        let share = (time / self.horizon).clamp(0.0, 1.0);
        LEFT + (share * f64::from(WIDTH - LEFT - RIGHT)).round() as i32
    }

    fn y(&self, worker: usize) -> i32 {
        TOP + worker.div_ceil(self.stride) as i32 * self.row_height
    }

    fn bottom(&self) -> i32 {
        self.y(self.workers) + 4
    }
}

/// The least of 1, 2, 5, 10, 20 and so on, in any decade, that is not below `least`.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|step| step * decade);
    steps.find(|&step| step >= least).unwrap_or(10.0 * decade)
}

fn draw_heading(page: &Page, grid: &Grid, subtasks: &[Subtask]) -> Result<()> {
    let sets = subtasks.iter().map(|s| s.set + 1).max().unwrap_or(0);
    let mut title = format!(
        "One round on {} workers: {sets} {} complete after {:.1} ms",
        grid.workers,
        if sets == 1 { "set" } else { "sets" },
        grid.done * 1e3
    );
    if grid.stride > 1 {
        title += &format!(" (1 worker in {} shown)", grid.stride);
    }
    page.draw_text(&title, &anchored(TITLE, HPos::Left), (LEFT, 20))?;

    let keys = [
        (Outcome::Used, "used, by set", &SETS[..]),
        (Outcome::Spare, "spare", &[GREY]),
        (Outcome::Cancelled, "cancelled", &[VERMILION]),
        (Outcome::Skipped, "skipped", &[]),
        (Outcome::Lost, "lost to a dead worker", &[DEAD]),
    ];
    let mut x = LEFT;
    let y = 50;
    for (outcome, name, colours) in keys {
        let count = subtasks.iter().filter(|s| s.outcome == outcome).count();
        if count == 0 {
            continue;
        }
        if colours.is_empty() {
            page.draw(&Circle::new((x + 6, y), 3, INK.filled()))?;
            x += 12;
        }
        for colour in colours {
            let corners = [(x, y - 6), (x + 12, y + 6)];
            page.draw(&Rectangle::new(corners, colour.filled()))?;
            x += 12;
        }
        let text = format!("{name}: {count}");
        page.draw_text(&text, &anchored(LABEL, HPos::Left), (x + 6, y))?;
        x += 28 + 7 * text.len() as i32;
    }
    Ok(())
}

fn draw_axes(page: &Page, grid: &Grid) -> Result<()> {
    let bottom = grid.bottom();
    let centred = anchored(LABEL, HPos::Center);
    let axis = [(LEFT, bottom), (WIDTH - RIGHT, bottom)];
    page.draw(&PathElement::new(axis, INK))?;
    let step = round_step(grid.horizon * 1e3 / 10.0);
    let decimals = (-step.log10().floor()).max(0.0) as usize;
    for tick in 0..=(grid.horizon * 1e3 / step) as usize {
        let millis = tick as f64 * step;
        let x = grid.x(millis / 1e3);
        page.draw(&PathElement::new([(x, bottom), (x, bottom + 5)], INK))?;
        page.draw_text(&format!("{millis:.decimals$}"), &centred, (x, bottom + 17))?;
    }
    page.draw_text("time, ms", &centred, (WIDTH / 2, bottom + 40))?;

    let rows_a_label = round_step(18.0 / f64::from(grid.row_height)).max(1.0) as usize;
    for worker in (0..grid.workers).step_by(rows_a_label * grid.stride) {
        let at = (LEFT - 8, grid.y(worker) + grid.row_height / 2);
        page.draw_text(&worker.to_string(), &anchored(LABEL, HPos::Right), at)?;
    }
    let upright = centred.transform(FontTransform::Rotate270);
    Ok(page.draw_text("worker", &upright, (14, (TOP + bottom) / 2))?)
}

fn draw_subtasks(page: &Page, grid: &Grid, subtasks: &[Subtask]) -> Result<()> {
    let roomy = grid.row_height >= 16;
    let height = grid.row_height - grid.row_height / 6;
    let number = anchored(15, HPos::Center).color(&WHITE);
    // Thousands of these can fall on one spot.
    let mut skipped = BTreeSet::new();
    let mut dead = BTreeSet::new();
    for subtask in subtasks.iter().filter(|s| s.worker % grid.stride == 0) {
        let left = grid.x(subtask.start);
        let right = grid.x(subtask.end);
        let top = grid.y(subtask.worker);
        let colour = match subtask.outcome {
            Outcome::Used => SETS[subtask.set % SETS.len()],
            Outcome::Cancelled => VERMILION,
            Outcome::Skipped => {
                skipped.insert((left, top + height / 2));
                continue;
            }
            Outcome::Lost => {
                dead.insert(top);
                continue;
            }
            _ => GREY,
        };
        if right == left {
            continue;
        }
        let gap = i32::from(roomy && right - left > 2);
        let corners = [(left, top), (right - gap, top + height)];
        page.draw(&Rectangle::new(corners, colour.filled()))?;
        let set = subtask.set.to_string();
        if roomy && right - left > 4 + 8 * set.len() as i32 {
            page.draw_text(&set, &number, ((left + right) / 2, top + height / 2 + 1))?;
        }
    }
    for top in dead {
        let corners = [(LEFT, top), (grid.x(grid.done), top + height)];
        page.draw(&Rectangle::new(corners, DEAD.filled()))?;
    }
    for spot in skipped {
        page.draw(&Circle::new(spot, if roomy { 3 } else { 1 }, INK.filled()))?;
    }
    let done = grid.x(grid.done);
    let line = [(done, TOP - 4), (done, grid.bottom())];
    Ok(page.draw(&PathElement::new(line, INK))?)
}
