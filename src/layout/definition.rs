//! The [`Layout`] of a job: how its inputs are cut, how they are coded, and what the workers run.
//!
//! Inputs are cut into *blocks*, and the blocks are coded in *sets*. A *share* is what one worker
//! gets of a set, and a *subtask* is the run on it of the *program*, which is the compiled function.
//! All of this happens in each *ring*, which is a prime field or a float type. A *part* of a
//! polynomial is its terms of the same degrees, which are computed and decoded separately. A *window*
//! is the stretch of an axis that one block covers, and a *piece* is the blocks that are encoded at
//! one time.

use serde::{Deserialize, Serialize};

use super::coding::Coding;
use super::grid::{Axis, Cut, Grid, Window};
use super::job::Input;
use super::settings::Settings;
use crate::code::Code;
use crate::device::{Format, Ring, Shape};
use crate::error::Result;
use crate::field::Prime;
use crate::function::{CompileOptions, Compiled, Function, Part, Terms};

/// All that the parties of a job agree on. It holds nothing of the inputs' values.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub coding: Coding,
    pub grid: Grid,
    pub inputs: Vec<Input>,
    /// The function, compiled for the shapes of one subtask.
    pub compiled: Compiled,
    /// The function's degree in the inputs that are coded, and at least 1.
    pub degree: usize,
    /// The prime fields, or the one ring of floats.
    pub rings: Vec<Ring>,
    /// A bound on the results' bits that the data's owners have agreed to keep to. If there is one,
    /// [`Self::width`] returns it instead of the worst case.
    pub(super) agreed_width: Option<f64>,
}

impl Layout {
    /// Returns the layout of another function of the same shares. It may have more or fewer primes.
    pub(crate) fn with_function(&self, function: &Function, settings: &Settings) -> Result<Self> {
        let degree = self
            .coding
            .degree_of(function, &self.inputs, self.grid.split);
        settings.check_thresholds(&self.coding, degree)?;
        let layout = Self::from_grid(self.grid, self.coding.clone(), &self.inputs, function)?;
        layout.compiled.program.check(&layout.input_shapes())?;
        Ok(layout)
    }

    /// Compiles the function for a grid's windows, and picks enough primes for its results.
    pub(super) fn from_grid(
        grid: Grid,
        coding: Coding,
        inputs: &[Input],
        function: &Function,
    ) -> Result<Self> {
        let shapes: Vec<_> = inputs.iter().map(|input| grid.shape(input.sides)).collect();
        let compiled = function.compile(&CompileOptions {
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
                let widths = layout.compiled.parts.iter().map(|part| layout.width(part));
                let primes = layout.primes_for(widths.fold(0.0, f64::max))?;
                primes.into_iter().map(Ring::Field).collect()
            }
        };
        Ok(layout)
    }

    /// Returns the bits of the largest integer that a part can be, once all its windows are added
    /// up.
    ///
    /// The bound depends on the shapes and the precision alone, and so tells nothing of the data.
    pub(crate) fn width(&self, part: &Part) -> f64 {
        let Cut { length, window, .. } = self.grid.cut(Axis::Depth);
        let worst = part.width() + (length as f64 / window as f64).log2();
        self.agreed_width.unwrap_or(worst)
    }

    /// Returns the first of the layout's primes, as many as integers of `width` bits need.
    pub(crate) fn primes_for(&self, width: f64) -> Result<Vec<Prime>> {
        let points = self.coding.codes.iter().map(|code| code.points()).max();
        Prime::covering(width, points.unwrap_or(0))
    }

    /// Returns the shape of a share of each input.
    pub(crate) fn input_shapes(&self) -> Vec<Shape> {
        let shape = |input: &Input| self.grid.shape(input.sides);
        self.inputs.iter().map(shape).collect()
    }

    /// Returns the rectangle of an input that is one block of one piece.
    pub(crate) fn window(&self, input: usize, piece: usize, block: usize) -> Window {
        self.grid.window(self.inputs[input].sides, piece, block)
    }

    /// Returns the code of each set, with the number of its first block.
    pub(crate) fn sets(&self) -> impl Iterator<Item = (Code, usize)> {
        self.coding.codes.iter().scan(0, |next, &code| {
            *next += code.blocks;
            Some((code, *next - code.blocks))
        })
    }

    /// Returns the number of results that each set needs for its decode.
    pub(crate) fn thresholds(&self) -> Vec<usize> {
        self.coding.thresholds(self.degree)
    }

    /// Returns whether the results are symmetric, so that only their lower triangles are computed.
    pub(crate) fn is_symmetric(&self) -> bool {
        self.compiled.program.is_triangular()
    }

    /// Returns whether the inputs are scaled to [−1, 1]. That is so exactly when the function is a
    /// polynomial that is decoded exactly, and only then can results be checked against the inputs.
    pub(crate) fn is_scaled(&self) -> bool {
        self.coding.terms == Terms::Apart
    }
}
