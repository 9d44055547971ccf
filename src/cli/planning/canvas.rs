//! What all pictures share: the page, its type and the file.

use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub const INK: RGBColor = RGBColor(34, 34, 34);
pub const NAVY: RGBColor = RGBColor(0, 90, 160);
pub const SKY: RGBColor = RGBColor(70, 160, 215);
pub const PINE: RGBColor = RGBColor(0, 125, 105);
pub const MINT: RGBColor = RGBColor(80, 180, 145);
pub const GREY: RGBColor = RGBColor(170, 170, 170);
pub const VERMILION: RGBColor = RGBColor(213, 94, 0);

pub const TITLE: u32 = 22;
pub const LABEL: u32 = 17;

pub fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}

/// Type that is centred in height on its place, and has its `side` there.
pub fn anchored(size: u32, side: HPos) -> TextStyle<'static> {
    font(size).pos(Pos::new(side, VPos::Center))
}

/// Draws on a white page of this many pixels, and writes it as SVG.
pub fn write(path: &Path, size: (u32, u32), draw: impl FnOnce(&Page) -> Result<()>) -> Result<()> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        draw(&page)?;
        page.present()?;
    }
    Ok(crate::io::atomic::write(path, |file| {
        file.write_all(svg.as_bytes())
    })?)
}
