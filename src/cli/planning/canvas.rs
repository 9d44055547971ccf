//! What all pictures share: the page, its type and the file.

use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

pub type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub const INK: RGBColor = RGBColor(34, 34, 34);
pub const GREY: RGBColor = RGBColor(170, 170, 170);
pub const VERMILION: RGBColor = RGBColor(213, 94, 0);

pub const TITLE: u32 = 22;
pub const LABEL: u32 = 17;

pub fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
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
    crate::io::atomic::write(path, |file| Ok(file.write_all(svg.as_bytes())?))
}
