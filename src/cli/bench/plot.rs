//! The bar chart of `apcc bench --plot`.
//!
//! Each workload has a group of horizontal bars, one for each device. Each group has its own scale,
//! on which the fastest device has the full length. All sizes are in pixels.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::results::DeviceResults;
use super::workloads::Workload;
use crate::Device;
use crate::cli::planning::canvas::{
    self, DARK_BLUE, DARK_GREEN, GREY, LABEL_SIZE, TITLE_SIZE, aligned_font,
};
use crate::io::model::show::significant;

const PAGE_WIDTH: u32 = 1100;
const ROW_HEIGHT: i32 = 26;
/// Where the bars begin. The devices' names stand to the left, and those of adapters are long.
const BAR_LEFT: i32 = 560;
/// This leaves room for the number after the longest bar.
const MAX_BAR_LENGTH: f64 = 450.0;

pub fn write(path: &Path, devices: &[DeviceResults]) -> Result<()> {
    let mut groups = Vec::new();
    for workload in Workload::ALL {
        let bars = (devices.iter()).filter_map(|it| Some((&it.device, it.correct_rate(workload)?)));
        let bars: Vec<_> = bars.collect();
        if !bars.is_empty() {
            groups.push((workload, bars));
        }
    }
    // The title and the margins take three rows, and each group has one for its name.
    let rows = 3 + groups.iter().map(|(_, bars)| bars.len() + 1).sum::<usize>();
    canvas::write(
        path,
        (PAGE_WIDTH, rows as u32 * ROW_HEIGHT as u32),
        |page| {
            let left_aligned = aligned_font(LABEL_SIZE, HPos::Left);
            let right_aligned = aligned_font(LABEL_SIZE, HPos::Right);
            let mut y = ROW_HEIGHT;
            let title = "Billions of multiply-adds a second";
            page.draw_text(
                title,
                &aligned_font(TITLE_SIZE, HPos::Center),
                (BAR_LEFT, y),
            )?;
            for (workload, bars) in &groups {
                y += ROW_HEIGHT;
                page.draw_text(workload.name(), &left_aligned, (BAR_LEFT, y))?;
                let best_rate = bars.iter().map(|&(_, rate)| rate).fold(0.0, f64::max);
                for &(device, rate) in bars {
                    y += ROW_HEIGHT;
                    let colour = match device.kind {
                        Device::Cpu => DARK_BLUE,
                        _ if device.is_software => GREY,
                        _ => DARK_GREEN,
                    };
                    let right = BAR_LEFT + 1 + (MAX_BAR_LENGTH * rate / best_rate) as i32;
                    page.draw_text(&device.name, &right_aligned, (BAR_LEFT - 8, y))?;
                    let corners = [(BAR_LEFT, y - 10), (right, y + 10)];
                    page.draw(&Rectangle::new(corners, colour.filled()))?;
                    page.draw_text(&significant(rate / 1e9, 3), &left_aligned, (right + 8, y))?;
                }
            }
            Ok(())
        },
    )
}
