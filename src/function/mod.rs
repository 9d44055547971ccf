//! What a worker computes, and its degree.

mod compile;
mod program;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

pub(crate) use compile::{Compiled, Part, Shapes};
pub(crate) use program::{Loaded, Program};

use crate::device::{Activation, Elementwise, UserShader};
use crate::error::Result;

/// A function of one block, built up from [`Function::block`] and constants.
///
/// The engine reads the degree and the size of the results off the expression, so a polynomial of
/// your own is exact in the field, on every device and transport. Any other function is decoded
/// approximately. Shapes are checked when the function is evaluated.
///
/// ```
/// use apcc::Function;
/// use ndarray::array;
///
/// let x = Function::block();
/// let w = Function::constant(array![[1.0, 0.5], [0.0, 2.0]].view());
/// let cubic = x.matmul(&w).matmul(&x.gram()).plus(&x.scaled(0.25));
/// assert_eq!(cubic.degree(), Some(3));
/// assert_eq!(x.matmul(&w).tanh().degree(), None);
/// ```
#[derive(Debug, Clone)]
pub struct Function {
    node: Arc<Node>,
    degree: Option<usize>,
}

#[derive(Debug)]
enum Node {
    Block,
    /// A matrix that changes from round to round.
    Operand,
    Constant(Array2<f64>),
    Transpose(Function),
    Matmul(Function, Function),
    Hadamard(Function, Function),
    Sum(Function, Function),
    Power(Function, usize),
    Polynomial(Function, Vec<f64>),
    Map(Function, Elementwise),
}

impl Function {
    fn new(node: Node) -> Self {
        let both = |a: &Self, b: &Self| a.degree.zip(b.degree);
        let degree = match &node {
            Node::Block => Some(1),
            Node::Operand | Node::Constant(_) => Some(0),
            Node::Transpose(a) => a.degree,
            Node::Matmul(a, b) | Node::Hadamard(a, b) => {
                both(a, b).map(|(a, b)| a.saturating_add(b))
            }
            Node::Sum(a, b) => both(a, b).map(|(a, b)| a.max(b)),
            Node::Power(a, exponent) => a.degree.map(|degree| degree.saturating_mul(*exponent)),
            Node::Polynomial(a, terms) => a
                .degree
                .map(|degree| degree.saturating_mul(terms.len() - 1)),
            Node::Map(..) => None,
        };
        Self {
            node: Arc::new(node),
            degree,
        }
    }

    /// The block itself.
    pub fn block() -> Self {
        Self::new(Node::Block)
    }

    /// A matrix that is the same for all blocks. Workers see it in the clear.
    pub fn constant(matrix: ArrayView2<f64>) -> Self {
        Self::new(Node::Constant(matrix.to_owned()))
    }

    pub(crate) fn operand() -> Self {
        Self::new(Node::Operand)
    }

    /// The degree in the block's entries, or `None` if this is no polynomial.
    pub fn degree(&self) -> Option<usize> {
        self.degree
    }

    /// `Aᵀ`.
    pub fn transpose(&self) -> Self {
        Self::new(Node::Transpose(self.clone()))
    }

    /// The matrix product `A B`.
    pub fn matmul(&self, right: &Self) -> Self {
        Self::new(Node::Matmul(self.clone(), right.clone()))
    }

    /// `Aᵀ A`.
    pub fn gram(&self) -> Self {
        self.transpose().matmul(self)
    }

    /// `Aᵀ A w`, the paper's example.
    pub fn gram_times(&self, weights: &Self) -> Self {
        self.transpose().matmul(&self.matmul(weights))
    }

    /// The matrix power of a square `A`.
    pub fn power(&self, exponent: usize) -> Self {
        Self::new(Node::Power(self.clone(), exponent))
    }

    /// `A + B`. A constant `B` of one row is added to every row.
    pub fn plus(&self, other: &Self) -> Self {
        Self::new(Node::Sum(self.clone(), other.clone()))
    }

    /// The product entry by entry. A constant `other` of one row applies to every row.
    pub fn hadamard(&self, other: &Self) -> Self {
        Self::new(Node::Hadamard(self.clone(), other.clone()))
    }

    /// `factor · A`.
    pub fn scaled(&self, factor: f64) -> Self {
        self.polynomial(&[0.0, factor])
    }

    /// `c₀ + c₁x + c₂x² + …` of each entry.
    pub fn polynomial(&self, coefficients: &[f64]) -> Self {
        let terms = match coefficients
            .iter()
            .rposition(|&coefficient| coefficient != 0.0)
        {
            Some(last) => coefficients[..=last].to_vec(),
            None => vec![0.0],
        };
        Self::new(Node::Polynomial(self.clone(), terms))
    }

    fn activated(&self, activation: Activation) -> Self {
        Self::new(Node::Map(self.clone(), Elementwise::Activation(activation)))
    }

    /// `1 / (1 + e⁻ˣ)` of each entry.
    pub fn sigmoid(&self) -> Self {
        self.activated(Activation::Sigmoid)
    }

    /// The hyperbolic tangent of each entry.
    pub fn tanh(&self) -> Self {
        self.activated(Activation::Tanh)
    }

    /// `max(x, 0)` of each entry.
    pub fn relu(&self) -> Self {
        self.activated(Activation::Relu)
    }

    /// `eˣ` of each entry.
    pub fn exp(&self) -> Self {
        self.activated(Activation::Exp)
    }

    /// The sine of each entry.
    pub fn sin(&self) -> Self {
        self.activated(Activation::Sin)
    }

    /// The `fn f(x: f32) -> f32` of this WGSL source, of each entry. It needs an adapter.
    ///
    /// A compile error points at its line, in a file called `origin`.
    pub fn wgsl(&self, source: &str, origin: &str) -> Result<Self> {
        let shader = UserShader::new(source, origin)?;
        Ok(Self::new(Node::Map(
            self.clone(),
            Elementwise::Shader(shader),
        )))
    }

    /// A closure of each entry. It runs on the CPU, with simulated workers.
    pub fn map(&self, closure: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::new(Node::Map(
            self.clone(),
            Elementwise::Closure(Arc::new(closure)),
        ))
    }

    fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.node, &other.node)
            || matches!((&*self.node, &*other.node), (Node::Block, Node::Block))
    }
}
