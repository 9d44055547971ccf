//! The layout itself.

use serde::{Deserialize, Serialize};

use super::coding::Coding;
use super::grid::{Axis, Cut, Grid, Window};
use super::job::Input;
use super::settings::Settings;
use crate::code::Code;
use crate::device::{Format, Ring, Shape};
use crate::error::Result;
use crate::field::Prime;
use crate::function::{Compiled, Function, Part, Request, Terms};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub coding: Coding,
    pub grid: Grid,
    pub inputs: Vec<Input>,
    /// The function, for the shapes of a subtask.
    pub compiled: Compiled,
    /// Its degree in the inputs that are coded, and at least 1.
    pub degree: usize,
    /// The primes, or the one ring of floats.
    pub rings: Vec<Ring>,
    /// A bound on the results' bits that the owners keep to, in place of the worst case.
    pub(super) agreed_width: Option<f64>,
}

impl Layout {
    /// The same shares under another function.
    pub(crate) fn with_function(&self, function: &Function, settings: &Settings) -> Result<Self> {
        let degree = self
            .coding
            .degree_of(function, &self.inputs, self.grid.split);
        settings.check_thresholds(&self.coding, degree)?;
        let layout = Self::on(self.grid, self.coding.clone(), &self.inputs, function)?;
        layout.compiled.program.check(&layout.input_shapes())?;
        Ok(layout)
    }

    pub(super) fn on(
        grid: Grid,
        coding: Coding,
        inputs: &[Input],
        function: &Function,
    ) -> Result<Self> {
        let shapes: Vec<_> = inputs.iter().map(|it| grid.shape(it.sides)).collect();
        let compiled = function.compile(&Request {
            shapes: &shapes,
            bits: coding.bits().unwrap_or(0),
            terms: coding.terms,
        })?;
        let mut layout = Self {
            degree: coding.degree_of(function, inputs, grid.split),
            coding,
            grid,
            inputs: inputs.to_vec(),
            compiled,
            rings: Vec::new(),
            agreed_width: None,
        };
        layout.rings = match layout.coding.format {
            Format::F32 => vec![Ring::F32],
            Format::F64 => vec![Ring::F64],
            Format::Fixed(_) => {
                let widths = layout.compiled.parts.iter().map(|it| layout.width(it));
                let primes = layout.primes_for(widths.fold(0.0, f64::max))?;
                primes.into_iter().map(Ring::Field).collect()
            }
        };
        Ok(layout)
    }

    /// The bits of the largest integer that a part can be, once all its windows are added up.
    ///
    /// The bound depends on the shapes and the precision alone, and so tells nothing of the data.
    pub(crate) fn width(&self, part: &Part) -> f64 {
        let Cut { length, window, .. } = self.grid.cut(Axis::Depth);
        let worst = part.width() + (length as f64 / window as f64).log2();
        self.agreed_width.unwrap_or(worst)
    }

    /// The first of the layout's primes, as many as integers of this width need.
    pub(crate) fn primes_for(&self, width: f64) -> Result<Vec<Prime>> {
        let points = self.coding.codes.iter().map(|code| code.points()).max();
        Prime::covering(width, points.unwrap_or(0))
    }

    /// The shape of a share of each input.
    pub(crate) fn input_shapes(&self) -> Vec<Shape> {
        let shape = |input: &Input| self.grid.shape(input.sides);
        self.inputs.iter().map(shape).collect()
    }

    /// Where a block of a piece lies in an input.
    pub(crate) fn window(&self, input: usize, piece: usize, block: usize) -> Window {
        self.grid.window(self.inputs[input].sides, piece, block)
    }

    /// The code of each set, with the number of its first block.
    pub(crate) fn sets(&self) -> impl Iterator<Item = (Code, usize)> {
        self.coding.codes.iter().scan(0, |next, &code| {
            *next += code.blocks;
            Some((code, *next - code.blocks))
        })
    }

    pub(crate) fn thresholds(&self) -> Vec<usize> {
        self.coding.thresholds(self.degree)
    }

    /// Whether the results are symmetric, and only their lower triangles are computed.
    pub(crate) fn is_symmetric(&self) -> bool {
        self.compiled.program.is_triangular()
    }

    /// Whether the inputs are scaled, which is so where a polynomial is decoded exactly.
    pub(crate) fn is_scaled(&self) -> bool {
        self.coding.terms == Terms::Apart
    }
}
