//! The page, colours and fonts that all of the command's SVG pictures share.

use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// A picture, or a rectangular part of one, to draw on.
pub type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub const CHARCOAL: RGBColor = RGBColor(34, 34, 34);
pub const DARK_BLUE: RGBColor = RGBColor(0, 90, 160);
pub const LIGHT_BLUE: RGBColor = RGBColor(70, 160, 215);
pub const DARK_GREEN: RGBColor = RGBColor(0, 125, 105);
pub const LIGHT_GREEN: RGBColor = RGBColor(80, 180, 145);
pub const GREY: RGBColor = RGBColor(170, 170, 170);
pub const VERMILION: RGBColor = RGBColor(213, 94, 0);

/// The font size of a picture's title.
pub const TITLE_SIZE: u32 = 22;
/// The font size of axis labels and legends.
pub const LABEL_SIZE: u32 = 17;

pub fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&CHARCOAL)
}

/// Returns a font whose text is centred vertically on the point where it is drawn, and has its left
/// end, centre or right end there, as `side` says.
pub fn aligned_font(size: u32, side: HPos) -> TextStyle<'static> {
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
