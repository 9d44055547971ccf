//! Turns the cells of a table into the numbers of a fit, a batch of rows at a time.
//!
//! A coded row has the features, then the targets, and then the weight and the cluster if there
//! are any. A category becomes a column of zeros and ones for each level but its reference.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

use super::census::{Census, is_fitted};
use super::choice::Choice;
use super::schema::{Categories, Input};
use crate::io::error::{Result, ensure};
use crate::io::infer::kind::{Kind, truth};
use crate::io::limits;
use crate::io::names::{list, quote};
use crate::io::table::Table;
use crate::io::table::column::{Column, Reading, Word};
use crate::io::table::encoding::{Tagged, key};

/// How the cells of some columns enter a coded row.
enum Code {
    /// Neighbouring columns, as they are.
    Numbers(Range<usize>),
    Levels {
        position: usize,
        width: usize,
        /// Which column each cell sets to 1. The reference has none.
        columns: HashMap<u64, usize>,
    },
    /// The number for each word of a target of true and false.
    Truth(usize, HashMap<u64, f64>),
}

pub struct Coder {
    codes: Vec<Code>,
    /// The columns in which a row may lack a value.
    gappy: Vec<usize>,
    weights: Option<usize>,
    pub features: usize,
    /// All the numbers of a coded row.
    pub width: usize,
}

impl Coder {
    /// The coder of the chosen columns, and what each input becomes.
    pub fn new(
        table: &Table,
        choice: &Choice,
        census: &Census,
        intercept: bool,
        note: &dyn Fn(String),
    ) -> Result<(Self, Vec<Input>)> {
        let mut gappy = choice.used();
        gappy.retain(|&position| !census.ranges.is_finite(position));
        let mut coder = Self {
            codes: Vec::new(),
            gappy,
            weights: choice.weights,
            features: 0,
            width: 0,
        };
        // Without an intercept the first category keeps all its levels, as in R.
        let mut inputs = Vec::new();
        let mut has_reference = intercept;
        for (&(position, kind), cells) in choice.inputs.iter().zip(&census.levels) {
            let column = &table.columns[position];
            let mut input = Input {
                name: column.name.clone(),
                categories: None,
                reading: column.reading.clone(),
            };
            if kind == Kind::Category {
                let categories = Categories {
                    levels: levels(column, cells),
                    has_reference: std::mem::replace(&mut has_reference, true),
                };
                tell(column, &categories, note);
                coder.add_levels(column, position, cells, &categories);
                input.categories = Some(categories);
            } else {
                coder.add_number(position);
            }
            inputs.push(input);
        }
        coder.features = coder.width;
        let width = coder.width;
        let limit = limits::COLUMNS;
        ensure!(
            width > 0,
            Selection,
            "no column varies, so there is nothing to fit on"
        );
        ensure!(
            width <= limit,
            Limit,
            "its categories make {width} columns, and the limit is {limit}"
        );
        for &position in &choice.targets {
            let words = (0..).zip(&table.columns[position].listed);
            let value = |(index, word): (u32, &Word)| {
                Some((key(Tagged::Word(index).cell()), truth(&word.text)?))
            };
            match table.columns[position].texts {
                0 => coder.add_number(position),
                _ => {
                    coder
                        .codes
                        .push(Code::Truth(position, words.filter_map(value).collect()));
                    coder.width += 1;
                }
            }
        }
        choice
            .weights
            .into_iter()
            .chain(choice.cluster)
            .for_each(|it| coder.add_number(it));
        Ok((coder, inputs))
    }

    fn add_number(&mut self, position: usize) {
        match self.codes.last_mut() {
            Some(Code::Numbers(run)) if run.end == position => run.end += 1,
            _ => self.codes.push(Code::Numbers(position..position + 1)),
        }
        self.width += 1;
    }

    fn add_levels(
        &mut self,
        column: &Column,
        position: usize,
        cells: &HashSet<u64>,
        categories: &Categories,
    ) {
        let coded = &categories.levels[usize::from(categories.has_reference)..];
        let places: HashMap<_, _> = coded.iter().map(String::as_str).zip(0..).collect();
        let place = |&cell: &u64| Some((cell, *places.get(&*column.level(f64::from_bits(cell)))?));
        self.codes.push(Code::Levels {
            position,
            width: coded.len(),
            columns: cells.iter().filter_map(place).collect(),
        });
        self.width += coded.len();
    }

    pub fn is_fitted(&self, cells: ArrayView1<f64>) -> bool {
        is_fitted(cells, &self.gappy, self.weights)
    }

    /// The table's columns that are the features just as they stand, if there are such.
    pub fn plain_features(&self) -> Option<Range<usize>> {
        match self.codes.first()? {
            Code::Numbers(run) if run.len() >= self.features => {
                Some(run.start..run.start + self.features)
            }
            _ => None,
        }
    }

    /// The table's column for each number after the features, if no column needs coding.
    pub fn plain_rest(&self) -> Option<Vec<usize>> {
        let run = |code: &Code| match code {
            Code::Numbers(run) => Some(run.clone()),
            _ => None,
        };
        let runs: Vec<_> = self.codes.iter().map(run).collect::<Option<_>>()?;
        Some(runs.into_iter().flatten().skip(self.features).collect())
    }

    /// Codes those of some rows that are fitted. `buffer` only saves an allocation.
    pub fn code<'a>(
        &self,
        table: &Table,
        rows: Range<usize>,
        buffer: &'a mut Vec<f64>,
    ) -> Result<ArrayView2<'a, f64>> {
        let width = self.width;
        let step = table.batch_rows();
        if buffer.len() < rows.len() * width {
            *buffer = vec![0.0; rows.len() * width];
        }
        let parts = buffer[..rows.len() * width].par_chunks_mut(step * width);
        let fill = |cells: &mut _, (part, out): (usize, &mut [f64])| {
            let start = rows.start + part * step;
            let cells = table.read_with(start..start + out.len() / width, cells)?;
            let fitted = cells.rows().into_iter().filter(|&it| self.is_fitted(it));
            let coded = fitted.zip(out.chunks_exact_mut(width));
            Ok(coded.map(|(cells, out)| self.code_row(cells, out)).count())
        };
        let counts: Vec<Result<usize>> = parts.enumerate().map_init(Vec::new, fill).collect();
        let mut length = 0;
        for (part, count) in counts.into_iter().enumerate() {
            let start = part * step * width;
            let count = count? * width;
            if start != length {
                buffer.copy_within(start..start + count, length);
            }
            length += count;
        }
        let coded = ArrayView2::from_shape((length / width, width), &buffer[..length]);
        Ok(coded.expect("it has whole rows"))
    }

    fn code_row(&self, cells: ArrayView1<f64>, mut out: &mut [f64]) {
        let cells = cells.as_slice().expect("a batch is stored by rows");
        for code in &self.codes {
            let taken = match code {
                Code::Numbers(run) => {
                    out[..run.len()].copy_from_slice(&cells[run.clone()]);
                    run.len()
                }
                Code::Levels {
                    position,
                    width,
                    columns,
                } => {
                    out[..*width].fill(0.0);
                    if let Some(&column) = columns.get(&key(cells[*position])) {
                        out[column] = 1.0;
                    }
                    *width
                }
                Code::Truth(position, values) => {
                    out[0] = values[&key(cells[*position])];
                    1
                }
            };
            out = &mut out[taken..];
        }
    }
}

fn as_number(level: &str) -> Option<f64> {
    level
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|it: &f64| it.is_finite())
}

/// The names of some cells, in their order as levels.
fn levels(column: &Column, cells: &HashSet<u64>) -> Vec<String> {
    let name = |&cell: &u64| column.level(f64::from_bits(cell)).into_owned();
    sorted_levels(cells.iter().map(name))
}

/// Each name once: numbers first, by size, and then words by their code points.
pub fn sorted_levels(names: impl Iterator<Item = String>) -> Vec<String> {
    let size = |name: String| (as_number(&name).unwrap_or(f64::INFINITY), name);
    let mut levels: Vec<_> = names.map(size).collect();
    levels.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    levels.dedup();
    levels.into_iter().map(|(_, name)| name).collect()
}

fn tell(column: &Column, categories: &Categories, note: &dyn Fn(String)) {
    let levels = &categories.levels;
    let name = quote(&column.name);
    let first = quote(&levels[0]);
    note(match (categories.has_reference, levels.len()) {
        (true, 1) => format!("column {name} is always {first}, so it adds no feature"),
        (true, _) => format!("coded {name} as {}, against {first}", list(&levels[1..])),
        (false, _) => format!("coded {name} as {}", list(levels)),
    });
    let are_equal =
        |pair: &&[String]| as_number(&pair[0]).is_some_and(|it| Some(it) == as_number(&pair[1]));
    if let (Reading::Codes, Some(pair)) = (&column.reading, levels.windows(2).find(are_equal)) {
        note(format!(
            "{} are two levels of {name}, since codes are text",
            list(pair)
        ));
    }
}
