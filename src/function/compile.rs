//! From an expression to a program, with bounds on its exact results.
//!
//! Workers get inputs divided by powers of two that stay with the owner. A term of degree k then
//! comes out too small by the k-th power of that scale, so a polynomial's terms are kept apart by
//! their degrees, and the receiver adds them up.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::constant::Constant;
use super::expression::{Function, Node};
use super::program::{Program, Step, common_shape};
use super::structure::Structure;
use crate::device::{Form, Shape};
use crate::error::{Error, Result};
use crate::field::{exponent_above, lowest_bit};
use crate::limits;

/// What a function is compiled for.
pub(crate) struct Request<'a> {
    /// The shape of each input, as a subtask gets it.
    pub shapes: &'a [Shape],
    /// In a field the inputs are integers up to `2^bits`.
    pub bits: u32,
    pub terms: Terms,
}

/// How terms of different degrees return.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Terms {
    /// Each as a part of its own, which lets the inputs be scaled.
    Apart,
    /// Added up, for inputs in the user's own units.
    Mixed,
}

/// The terms that have the same degrees.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    step: usize,
    /// In each input. All are 0 where terms are mixed.
    pub degrees: Vec<usize>,
    /// For integer inputs, every entry is a multiple of `2^lowest_bit`…
    pub lowest_bit: i64,
    /// …and at most `2^magnitude`.
    magnitude: f64,
}

impl Part {
    /// The bits of the largest integer that it can be.
    pub(crate) fn width(&self) -> f64 {
        self.magnitude - self.lowest_bit as f64
    }

    /// What a product of this and `other` is bounded by, where an entry sums `terms` products.
    fn times(&self, other: &Self, terms: usize) -> Self {
        let degrees = self.degrees.iter().zip(&other.degrees);
        Self {
            step: self.step,
            degrees: degrees.map(|(a, b)| a.saturating_add(*b)).collect(),
            lowest_bit: self.lowest_bit.saturating_add(other.lowest_bit),
            magnitude: self.magnitude + other.magnitude + (terms as f64).log2(),
        }
    }
}

/// A program, and what the receiver must know to read its results.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Compiled {
    pub program: Arc<Program>,
    /// One for each of the program's outputs.
    pub parts: Vec<Part>,
    /// Of each step's result.
    pub shapes: Vec<Shape>,
    pub structure: Structure,
    /// The terms of its longest sum.
    pub depth: usize,
}

impl Compiled {
    /// The shape of each part.
    pub(crate) fn shape(&self) -> Shape {
        self.shapes[self.parts[0].step]
    }
}

impl Function {
    pub(crate) fn compile(&self, request: &Request) -> Result<Compiled> {
        let mut compiler = Compiler {
            request,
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
            structure: Structure::of(&compiler.program),
            program: Arc::new(compiler.program),
            parts,
            shapes: compiler.shapes,
            depth: compiler.depth,
        })
    }
}

/// A matrix as its parts, by rising degrees. There is at least one.
type Value = Vec<Part>;

#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Input(usize),
    Node(*const Node),
}

struct Compiler<'a> {
    request: &'a Request<'a>,
    program: Program,
    shapes: Vec<Shape>,
    /// What is used twice is computed once.
    known: HashMap<Identity, Value>,
    depth: usize,
}

impl Compiler<'_> {
    /// Appends a step whose result has the degrees and bounds of `like`.
    fn push(&mut self, step: Step, like: Part) -> Result<Part> {
        let shape = step.shape(self.request.shapes, &self.shapes)?;
        self.shapes.push(shape);
        self.program.steps.push(step);
        let step = self.shapes.len() - 1;
        Ok(Part { step, ..like })
    }

    /// The bounds of something of degree 0.
    fn bounded(&self, lowest_bit: i32, magnitude: f64) -> Part {
        Part {
            step: 0,
            degrees: vec![0; self.request.shapes.len()],
            lowest_bit: lowest_bit.into(),
            magnitude,
        }
    }

    fn shape(&self, value: &Value) -> Shape {
        self.shapes[value[0].step]
    }

    fn value(&mut self, function: &Function) -> Result<Value> {
        let identity = match *function.node {
            Node::Input(input) => Identity::Input(input),
            _ => Identity::Node(Arc::as_ptr(&function.node)),
        };
        if let Some(value) = self.known.get(&identity) {
            return Ok(value.clone());
        }
        let value = match &*function.node {
            Node::Input(input) => self.input(*input)?,
            Node::Constant(constant) => self.constant(constant.clone())?,
            Node::Transpose(inner) => {
                let inner = self.value(inner)?;
                let what = "the number of rows of a transpose that is no left factor of a product";
                limits::check(what, self.shape(&inner).0, limits::TRANSPOSED_ROWS)?;
                let identity = self.constant(Constant::identity(self.shape(&inner).0))?;
                self.product(Form::Transposed, &inner, &identity)?
            }
            Node::Matmul(left, right) => self.matmul(left, right)?,
            Node::Hadamard(left, right) => {
                let (left, right) = self.alike(left, right)?;
                self.bilinear(&left, &right, 1, Step::Hadamard)?
            }
            Node::Sum(left, right) => {
                let (left, right) = self.alike(left, right)?;
                common_shape(self.shape(&left), self.shape(&right))?;
                self.sum(left.into_iter().chain(right).map(|part| (1.0, part)))?
            }
            Node::Power(base, exponent) => self.power(base, *exponent)?,
            Node::Polynomial(argument, coefficients) => self.polynomial(argument, coefficients)?,
            Node::Map(argument, function) => {
                let step = Step::Map(function.clone(), self.value(argument)?[0].step);
                vec![self.push(step, self.bounded(0, 0.0))?]
            }
        };
        self.known.insert(identity, value.clone());
        Ok(value)
    }

    fn input(&mut self, input: usize) -> Result<Value> {
        let mut part = self.bounded(0, self.request.bits.into());
        let Some(degree) = part.degrees.get_mut(input) else {
            let remedy = "none was given; evaluate it with `Engine::eval_with`";
            return Err(Error::setting("function", "one of an operand", remedy));
        };
        *degree = usize::from(self.request.terms == Terms::Apart);
        Ok(vec![self.push(Step::Input(input), part)?])
    }

    fn constant(&mut self, constant: Constant) -> Result<Value> {
        let part = self.bounded(constant.lowest_bit, constant.magnitude.into());
        Ok(vec![self.push(Step::Constant(constant), part)?])
    }

    /// Both values, with a constant row on the right repeated to the shape of the left.
    fn alike(&mut self, left: &Function, right: &Function) -> Result<(Value, Value)> {
        let left = self.value(left)?;
        let shape = self.shape(&left);
        let right = match &*right.node {
            Node::Constant(row) if row.is_row_of(shape) => self.constant(row.repeated_to(shape))?,
            _ => self.value(right)?,
        };
        Ok((left, right))
    }

    fn matmul(&mut self, left: &Function, right: &Function) -> Result<Value> {
        let Node::Transpose(data) = &*left.node else {
            let left = self.value(left)?;
            let right = self.value(right)?;
            return self.product(Form::Plain, &left, &right);
        };
        let parts = self.value(data)?;
        if let ([part], Node::Matmul(again, weights)) = (&parts[..], &*right.node)
            && again.is(data)
        {
            let weights = self.value(weights)?;
            if self.shape(&weights).1 == 1 {
                let (rows, columns) = self.shape(&parts);
                self.depth = self.depth.max(rows).max(columns);
                let gram = vec![part.times(part, rows)];
                return self.bilinear(&gram, &weights, columns, Step::GramTimes);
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
            products.push((1.0, self.push(step(a.step, b.step), a.times(b, terms))?));
        }
        self.sum(products)
    }

    /// A weighted sum, degree by degree.
    fn sum(&mut self, terms: impl IntoIterator<Item = (f64, Part)>) -> Result<Value> {
        let mut by_degrees = BTreeMap::<Vec<usize>, Vec<(f64, Part)>>::new();
        for (factor, part) in terms {
            let alike = by_degrees.entry(part.degrees.clone()).or_default();
            alike.push((factor, part));
        }
        let add = |(degrees, terms): (Vec<usize>, Vec<(f64, Part)>)| {
            if let [(1.0, part)] = &terms[..] {
                return Ok(part.clone());
            }
            let lowest = terms
                .iter()
                .map(|(factor, part)| part.lowest_bit.saturating_add(lowest_bit(*factor).into()));
            let sizes = terms
                .iter()
                .map(|(factor, part)| part.magnitude + f64::from(exponent_above(*factor)));
            let bounds = Part {
                step: 0,
                degrees,
                lowest_bit: lowest.min().unwrap_or(0),
                magnitude: sizes.fold(f64::MIN, f64::max) + (terms.len() as f64).log2(),
            };
            let terms = terms.iter().map(|(factor, part)| (*factor, part.step));
            self.push(Step::Linear(terms.collect()), bounds)
        };
        by_degrees.into_iter().map(add).collect()
    }

    fn power(&mut self, base: &Function, exponent: usize) -> Result<Value> {
        let base = self.value(base)?;
        let (rows, columns) = self.shape(&base);
        let what = "the columns of a matrix to be raised to a power, which must be square";
        Error::check_size(what, rows, columns)?;
        let Some(highest) = exponent.checked_ilog2() else {
            return self.constant(Constant::identity(rows));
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
            let ones = self.constant(Constant::ones(self.shape(&argument)))?;
            terms.extend(ones.into_iter().map(|part| (coefficients[0], part)));
        }
        let mut power = argument.clone();
        for (index, &coefficient) in coefficients[1..].iter().enumerate() {
            if index > 0 {
                power = self.bilinear(&power, &argument, 1, Step::Hadamard)?;
            }
            if coefficient != 0.0 {
                terms.extend(power.iter().map(|part| (coefficient, part.clone())));
            }
        }
        self.sum(terms)
    }
}
