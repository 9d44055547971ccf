//! Turns the cells of a table into the numbers of a fit, a batch of rows at a time.
//!
//! A coded row has the features, then the targets, and then the weight and the cluster if there are
//! any. A category becomes *indicators*: a column of zeros and ones for each *level*, or distinct
//! value, except the *reference* level if it has one.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`). So cells are
//! compared by their bits, which `key` gives.

use std::collections::HashMap;
use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

use super::levels;
use super::levels::{LevelLookup, ReferenceLevels};
use super::roles::ColumnRoles;
use super::row_statistics::{RowStatistics, is_fitted};
use super::schema::Input;
use crate::io::error::{Result, ensure};
use crate::io::infer::kind::{Kind, truth};
use crate::io::limits;
use crate::io::table::Table;
use crate::io::table::column::Word;
use crate::io::table::encoding::{Tagged, key};

/// How the cells of some columns enter a coded row.
#[derive(Clone)]
enum Step {
    /// A run of neighbouring numeric columns, which are copied as they are.
    Numbers(Range<usize>),
    /// A category, as a column of zeros and ones for each of the levels in `coded`.
    Indicators {
        position: usize,
        lookup: LevelLookup,
        coded: Range<usize>,
    },
    /// A category, as one cell whose word has the index of its level.
    #[cfg(feature = "study")]
    Level(usize, LevelLookup),
    /// A target of true and false: its position, and the number for the `key` of each word.
    Boolean(usize, HashMap<u64, f64>),
}

/// The steps that make a coded row from a row of a table. The default has no steps yet.
#[derive(Clone, Default)]
pub struct Coder {
    steps: Vec<Step>,
    /// The used columns in which some row may lack a value.
    with_gaps: Vec<usize>,
    /// The position of the weights. A row whose weight is 0 is left out.
    weights: Option<usize>,
    /// The number of features, which come first in a coded row.
    pub features: usize,
    /// The length of a coded row.
    pub width: usize,
}

impl Coder {
    /// Returns the coder of the chosen columns, and a description of what each input becomes.
    pub fn new(
        table: &Table,
        roles: &ColumnRoles,
        statistics: &RowStatistics,
        intercept: bool,
        note: &dyn Fn(String),
    ) -> Result<(Self, Vec<Input>)> {
        let mut with_gaps = roles.used();
        with_gaps.retain(|&position| !statistics.ranges.is_finite(position));
        let mut coder = Self {
            steps: Vec::new(),
            with_gaps,
            weights: roles.weights,
            features: 0,
            width: 0,
        };

        let mut inputs = Vec::new();
        let mut references = ReferenceLevels::new(intercept);
        for (&(position, kind), cells) in roles.inputs.iter().zip(&statistics.levels) {
            let column = &table.columns[position];
            let mut input = Input {
                name: column.name.clone(),
                categories: None,
                reading: column.reading.clone(),
            };
            if kind == Kind::Category {
                let (names, lookup) = LevelLookup::of_cells(column, cells);
                let categories = references.next_category(names);
                levels::add_notes(column, &categories, note);
                coder.add_indicators(position, lookup, categories.coded_levels());
                input.categories = Some(categories);
            } else {
                coder.add_number(position);
            }
            inputs.push(input);
        }
        coder.features = coder.width;
        let width = coder.width;
        let limit = limits::MAX_COLUMNS;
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
        for &position in &roles.targets {
            let words = (0..).zip(&table.columns[position].word_list);
            let value = |(index, word): (u32, &Word)| {
                Some((key(Tagged::Word(index).cell()), truth(&word.text)?))
            };
            match table.columns[position].texts {
                0 => coder.add_number(position),
                _ => {
                    coder
                        .steps
                        .push(Step::Boolean(position, words.filter_map(value).collect()));
                    coder.width += 1;
                }
            }
        }
        roles
            .weights
            .into_iter()
            .chain(roles.cluster)
            .for_each(|it| coder.add_number(it));
        Ok((coder, inputs))
    }

    /// Appends the cell at `position` to the coded row, as it is.
    pub fn add_number(&mut self, position: usize) {
        match self.steps.last_mut() {
            Some(Step::Numbers(run)) if run.end == position => run.end += 1,
            _ => self.steps.push(Step::Numbers(position..position + 1)),
        }
        self.width += 1;
    }

    /// Appends an indicator for each of the levels in `coded`, of the category at `position`.
    pub fn add_indicators(&mut self, position: usize, lookup: LevelLookup, coded: Range<usize>) {
        self.width += coded.len();
        self.steps.push(Step::Indicators {
            position,
            lookup,
            coded,
        });
    }

    /// Returns a coder of the same rows that keeps each category as one column of levels.
    #[cfg(feature = "study")]
    pub fn without_indicators(&self) -> Self {
        let mut coder = self.clone();
        for step in &mut coder.steps {
            if let Step::Indicators {
                position,
                lookup,
                coded,
            } = step
            {
                coder.features = coder.features - coded.len() + 1;
                coder.width = coder.width - coded.len() + 1;
                *step = Step::Level(*position, std::mem::take(lookup));
            }
        }
        coder
    }

    /// Whether a row has every used value, and a weight that is not 0.
    pub fn is_fitted(&self, cells: ArrayView1<f64>) -> bool {
        is_fitted(cells, &self.with_gaps, self.weights)
    }

    /// Returns the run of the table's columns that are the features just as they stand, if there is
    /// one.
    pub fn plain_features(&self) -> Option<Range<usize>> {
        match self.steps.first()? {
            Step::Numbers(run) if run.len() >= self.features => {
                Some(run.start..run.start + self.features)
            }
            _ => None,
        }
    }

    /// Returns the table's column for each number after the features, if no column needs coding.
    pub fn plain_rest(&self) -> Option<Vec<usize>> {
        let run = |step: &Step| match step {
            Step::Numbers(run) => Some(run.clone()),
            _ => None,
        };
        let runs: Vec<_> = self.steps.iter().map(run).collect::<Option<_>>()?;
        Some(runs.into_iter().flatten().skip(self.features).collect())
    }

    /// Codes the fitted rows among `rows`, on all threads. The result is a view of `buffer`, which
    /// can be used again for the next batch.
    pub fn code<'a>(
        &self,
        table: &Table,
        rows: Range<usize>,
        buffer: &'a mut Vec<f64>,
    ) -> Result<ArrayView2<'a, f64>> {
        let width = self.width;
        let batch_rows = table.batch_rows();
        if buffer.len() < rows.len() * width {
            *buffer = vec![0.0; rows.len() * width];
        }
        let parts = buffer[..rows.len() * width].par_chunks_mut(batch_rows * width);
        let fill = |cells: &mut _, (part, out): (usize, &mut [f64])| {
            let start = rows.start + part * batch_rows;
            let cells = table.read_with(start..start + out.len() / width, cells)?;
            let fitted = cells.rows().into_iter().filter(|&it| self.is_fitted(it));
            let coded = fitted.zip(out.chunks_exact_mut(width));
            Ok(coded
                .map(|(cells, out)| {
                    self.code_row(cells.as_slice().expect("a batch is stored by rows"), out)
                })
                .count())
        };
        let counts: Vec<Result<usize>> = parts.enumerate().map_init(Vec::new, fill).collect();
        let mut length = 0;
        for (part, count) in counts.into_iter().enumerate() {
            let start = part * batch_rows * width;
            let count = count? * width;
            if start != length {
                buffer.copy_within(start..start + count, length);
            }
            length += count;
        }
        let coded = ArrayView2::from_shape((length / width, width), &buffer[..length]);
        Ok(coded.expect("it has whole rows"))
    }

    /// Codes the `cells` of one row into `out`, which has the length `width`.
    pub fn code_row(&self, cells: &[f64], mut out: &mut [f64]) {
        for step in &self.steps {
            let taken = match step {
                Step::Numbers(run) => {
                    out[..run.len()].copy_from_slice(&cells[run.clone()]);
                    run.len()
                }
                Step::Indicators {
                    position,
                    lookup,
                    coded,
                } => {
                    out[..coded.len()].fill(0.0);
                    let level = lookup.get(cells[*position]);
                    if let Some(level) = level.filter(|level| coded.contains(level)) {
                        out[level - coded.start] = 1.0;
                    }
                    coded.len()
                }
                #[cfg(feature = "study")]
                Step::Level(position, lookup) => {
                    let level = lookup
                        .get(cells[*position])
                        .expect("a fitted row has a level");
                    out[0] = Tagged::Word(level as u32).cell();
                    1
                }
                Step::Boolean(position, values) => {
                    out[0] = values[&key(cells[*position])];
                    1
                }
            };
            out = &mut out[taken..];
        }
    }
}
