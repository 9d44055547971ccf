//! From an expression to a program, with bounds on its exact results.
//!
//! Workers get blocks divided by a power of two that stays on the master. A term of degree k then
//! comes out too small by the k-th power of that scale, so a polynomial's terms are kept apart by
//! degree, and the master adds them up.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::program::{Step, agree};
use super::{Function, Node, Program};
use crate::device::Form;
use crate::error::Result;
use crate::field::{exponent_above, lowest_bit};

/// The shapes of what a subtask is given.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shapes {
    pub block: (usize, usize),
    pub operand: Option<(usize, usize)>,
}

/// The terms of one degree.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Part {
    step: usize,
    pub degree: usize,
    /// For integer inputs, every entry is a multiple of `2^lowest_bit`…
    pub lowest_bit: i64,
    /// …and at most `2^magnitude`.
    magnitude: f64,
}

impl Part {
    /// The bits of the largest integer that it can be.
    pub(crate) fn width(self) -> f64 {
        self.magnitude - self.lowest_bit as f64
    }
}

/// A program, and what the master must know to read its results.
#[derive(Debug, Clone)]
pub(crate) struct Compiled {
    pub program: Arc<Program>,
    /// One for each of the program's results.
    pub parts: Vec<Part>,
    pub shape: (usize, usize),
    /// Whether the result is `BᵀB` of the block, of which only the lower triangle is computed.
    pub is_gram: bool,
    /// Whether each entry of the result depends on the same entry of the block alone.
    pub is_entrywise: bool,
    /// The terms of its longest sum.
    pub depth: usize,
}

impl Function {
    /// Compiles for inputs that are integers up to `2^bits`. Unless `graded`, degrees are mixed.
    pub(crate) fn compile(&self, inputs: Shapes, bits: u32, graded: bool) -> Result<Compiled> {
        let mut compiler = Compiler {
            inputs,
            bits: bits.into(),
            graded,
            program: Program::default(),
            shapes: Vec::new(),
            known: HashMap::new(),
            depth: 0,
        };
        let block = Self::block();
        let is_gram = matches!(&*self.node, Node::Matmul(left, right)
            if right.is(&block) && matches!(&*left.node, Node::Transpose(inner) if inner.is(&block)));
        let parts = if is_gram {
            let block = compiler.value(&block)?;
            compiler.product(Form::Lower, &block, &block)?
        } else {
            compiler.value(self)?
        };
        compiler.program.outputs = parts.iter().map(|part| part.step).collect();
        Ok(Compiled {
            shape: compiler.shape(&parts),
            program: Arc::new(compiler.program),
            parts,
            is_gram,
            is_entrywise: compiler.depth == 0,
            depth: compiler.depth,
        })
    }
}

/// A matrix as its parts, by rising degree. There is at least one.
type Value = Vec<Part>;

struct Compiler {
    inputs: Shapes,
    bits: f64,
    graded: bool,
    program: Program,
    shapes: Vec<(usize, usize)>,
    /// What is used twice is computed once. The block's key is null.
    known: HashMap<*const Node, Value>,
    depth: usize,
}

impl Compiler {
    fn push(&mut self, step: Step, degree: usize, lowest_bit: i64, magnitude: f64) -> Result<Part> {
        self.shapes.push(step.shape(self.inputs, &self.shapes)?);
        self.program.steps.push(step);
        Ok(Part {
            step: self.shapes.len() - 1,
            degree,
            lowest_bit,
            magnitude,
        })
    }

    fn shape(&self, value: &Value) -> (usize, usize) {
        self.shapes[value[0].step]
    }

    fn value(&mut self, function: &Function) -> Result<Value> {
        let key = match *function.node {
            Node::Block => std::ptr::null(),
            _ => Arc::as_ptr(&function.node),
        };
        if let Some(value) = self.known.get(&key) {
            return Ok(value.clone());
        }
        let value = match &*function.node {
            Node::Block => vec![self.push(Step::Block, self.graded.into(), 0, self.bits)?],
            Node::Operand => vec![self.push(Step::Operand, 0, 0, self.bits)?],
            Node::Constant(matrix) => self.constant(matrix.view())?,
            Node::Transpose(inner) => {
                let inner = self.value(inner)?;
                let what = "the number of rows of a transpose that is no left factor of a product";
                crate::limits::check(what, self.shape(&inner).0, crate::limits::TRANSPOSED_ROWS)?;
                let identity = self.constant(Array2::eye(self.shape(&inner).0).view())?;
                self.product(Form::Transposed, &inner, &identity)?
            }
            Node::Matmul(left, right) => self.matmul(left, right)?,
            Node::Hadamard(left, right) => {
                let (left, right) = self.alike(left, right)?;
                self.bilinear(&left, &right, 1, Step::Hadamard)?
            }
            Node::Sum(left, right) => {
                let (left, right) = self.alike(left, right)?;
                Step::Hadamard(left[0].step, right[0].step).shape(self.inputs, &self.shapes)?;
                self.sum(left.into_iter().chain(right).map(|part| (1.0, part)))?
            }
            Node::Power(base, exponent) => self.power(base, *exponent)?,
            Node::Polynomial(argument, coefficients) => self.polynomial(argument, coefficients)?,
            Node::Map(argument, function) => {
                let step = Step::Map(function.clone(), self.value(argument)?[0].step);
                vec![self.push(step, 0, 0, 0.0)?]
            }
        };
        self.known.insert(key, value.clone());
        Ok(value)
    }

    fn constant(&mut self, matrix: ArrayView2<f64>) -> Result<Value> {
        let values: Vec<_> = matrix.iter().copied().collect();
        let nonzero = || {
            values
                .iter()
                .copied()
                .filter(|&value| value != 0.0 && value.is_finite())
        };
        let lowest = nonzero().map(lowest_bit).min().unwrap_or(0);
        let magnitude = nonzero().map(exponent_above).max().unwrap_or(0);
        Ok(vec![self.push(
            Step::Constant(matrix.dim(), values),
            0,
            lowest.into(),
            magnitude.into(),
        )?])
    }

    /// Both values, with a constant row on the right repeated to the shape of the left.
    fn alike(&mut self, left: &Function, right: &Function) -> Result<(Value, Value)> {
        let left = self.value(left)?;
        let repeated = match &*right.node {
            Node::Constant(row) if row.nrows() == 1 => row.broadcast(self.shape(&left)),
            _ => None,
        };
        let right = match repeated {
            Some(matrix) => self.constant(matrix)?,
            None => self.value(right)?,
        };
        Ok((left, right))
    }

    fn matmul(&mut self, left: &Function, right: &Function) -> Result<Value> {
        let Node::Transpose(data) = &*left.node else {
            let (left, right) = (self.value(left)?, self.value(right)?);
            return self.product(Form::Plain, &left, &right);
        };
        let parts = self.value(data)?;
        if let (&[part], Node::Matmul(again, weights)) = (&parts[..], &*right.node)
            && again.is(data)
        {
            let weights = self.value(weights)?;
            if self.shape(&weights).1 == 1 {
                let (rows, columns) = self.shape(&parts);
                self.depth = self.depth.max(rows).max(columns);
                let twice = Part {
                    degree: 2 * part.degree,
                    lowest_bit: 2 * part.lowest_bit,
                    magnitude: 2.0 * part.magnitude,
                    ..part
                };
                return self.bilinear(&vec![twice], &weights, rows * columns, Step::Normal);
            }
        }
        let right = self.value(right)?;
        self.product(Form::Transposed, &parts, &right)
    }

    fn product(&mut self, form: Form, left: &Value, right: &Value) -> Result<Value> {
        let depth = self.shape(right).0;
        self.depth = self.depth.max(depth);
        self.bilinear(left, right, depth, |left, right| {
            Step::Product(form, left, right)
        })
    }

    /// Multiplies out two values, where each entry of a product sums `terms` products of entries.
    fn bilinear(
        &mut self,
        left: &Value,
        right: &Value,
        terms: usize,
        step: impl Fn(usize, usize) -> Step,
    ) -> Result<Value> {
        let mut products = Vec::new();
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            let magnitude = a.magnitude + b.magnitude + (terms as f64).log2();
            let lowest_bit = a.lowest_bit.saturating_add(b.lowest_bit);
            let degree = a.degree.saturating_add(b.degree);
            products.push((
                1.0,
                self.push(step(a.step, b.step), degree, lowest_bit, magnitude)?,
            ));
        }
        self.sum(products)
    }

    /// A weighted sum, degree by degree.
    fn sum(&mut self, terms: impl IntoIterator<Item = (f64, Part)>) -> Result<Value> {
        let mut by_degree = BTreeMap::<usize, Vec<(f64, Part)>>::new();
        for term in terms {
            by_degree.entry(term.1.degree).or_default().push(term);
        }
        let add = |(degree, terms): (usize, Vec<(f64, Part)>)| {
            if let [(1.0, part)] = terms[..] {
                return Ok(part);
            }
            let lowest = terms
                .iter()
                .map(|(factor, part)| part.lowest_bit.saturating_add(lowest_bit(*factor).into()));
            let sizes = terms
                .iter()
                .map(|(factor, part)| part.magnitude + f64::from(exponent_above(*factor)));
            let magnitude = sizes.fold(f64::MIN, f64::max) + (terms.len() as f64).log2();
            let step = Step::Linear(
                terms
                    .iter()
                    .map(|(factor, part)| (*factor, part.step))
                    .collect(),
            );
            self.push(step, degree, lowest.min().unwrap_or(0), magnitude)
        };
        by_degree.into_iter().map(add).collect()
    }

    fn power(&mut self, base: &Function, exponent: usize) -> Result<Value> {
        let base = self.value(base)?;
        let (rows, columns) = self.shape(&base);
        agree(
            "the columns of a matrix to be raised to a power, which must be square",
            rows,
            columns,
        )?;
        let Some(highest) = exponent.checked_ilog2() else {
            return self.constant(Array2::eye(rows).view());
        };
        let mut result = base.clone();
        for bit in (0..highest).rev() {
            result = self.product(Form::Plain, &result, &result)?;
            if exponent >> bit & 1 == 1 {
                result = self.product(Form::Plain, &result, &base)?;
            }
        }
        Ok(result)
    }

    fn polynomial(&mut self, argument: &Function, coefficients: &[f64]) -> Result<Value> {
        let argument = self.value(argument)?;
        let mut terms = Vec::new();
        if coefficients[0] != 0.0 || coefficients.len() == 1 {
            let ones = self.constant(Array2::ones(self.shape(&argument)).view())?;
            terms.push((coefficients[0], ones[0]));
        }
        let mut power = argument.clone();
        for (index, &coefficient) in coefficients[1..].iter().enumerate() {
            if index > 0 {
                power = self.bilinear(&power, &argument, 1, Step::Hadamard)?;
            }
            if coefficient != 0.0 {
                terms.extend(power.iter().map(|&part| (coefficient, part)));
            }
        }
        self.sum(terms)
    }
}
