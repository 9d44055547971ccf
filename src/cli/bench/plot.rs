//! The rates as bars: a group for each work, on a scale of its own, and a bar for each device.

use std::path::Path;

use crate::Device;
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::column::Column;
use super::works::Work;
use crate::cli::planning::canvas::{self, GREY, LABEL, NAVY, PINE, TITLE, anchored};
use crate::io::show::significant;

const WIDTH: u32 = 1100;
const ROW: i32 = 26;
/// Where the bars begin, and the length of the longest.
const AXIS: i32 = 560;
const LONGEST: f64 = 450.0;

pub fn write(path: &Path, columns: &[Column]) -> Result<()> {
    let bars = |work| {
        let right = |column: &Column| {
            column
                .get(work)?
                .as_ref()
                .ok()
                .filter(|it| it.timing.is_correct)
                .map(|it| it.rate())
        };
        let bars = columns
            .iter()
            .filter_map(|column| Some((&column.device, right(column)?)));
        (work, bars.collect::<Vec<_>>())
    };
    let groups: Vec<_> = Work::ALL
        .into_iter()
        .map(bars)
        .filter(|group| !group.1.is_empty())
        .collect();
    let rows = 3 + groups.iter().map(|group| group.1.len() + 1).sum::<usize>();
    canvas::write(path, (WIDTH, rows as u32 * ROW as u32), |page| {
        let mut y = ROW;
        page.draw_text(
            "Billions of multiply-adds a second",
            &anchored(TITLE, HPos::Center),
            (AXIS, y),
        )?;
        for (work, bars) in &groups {
            y += ROW;
            page.draw_text(work.name(), &anchored(LABEL, HPos::Left), (AXIS, y))?;
            let best = bars.iter().map(|bar| bar.1).fold(0.0, f64::max);
            for &(device, rate) in bars {
                y += ROW;
                let colour = match device.kind {
                    Device::Cpu => NAVY,
                    _ if device.is_software => GREY,
                    _ => PINE,
                };
                let end = AXIS + 1 + (LONGEST * rate / best) as i32;
                page.draw_text(&device.name, &anchored(LABEL, HPos::Right), (AXIS - 8, y))?;
                page.draw(&Rectangle::new(
                    [(AXIS, y - 10), (end, y + 10)],
                    colour.filled(),
                ))?;
                page.draw_text(
                    &significant(rate / 1e9, 3),
                    &anchored(LABEL, HPos::Left),
                    (end + 8, y),
                )?;
            }
        }
        Ok(())
    })
}
