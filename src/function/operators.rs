//! The operators `+`, `-` and `*` for [`Function`] and for references to it.
//!
//! Between two functions, `*` is the matrix product. Multiplying by a number scales a function, and
//! adding a number adds it to every entry.

use std::ops::{Add, Mul, Neg, Sub};

use super::expression::Function;

/// Implements an operator for each of these pairs of types.
macro_rules! operator {
    ($name:ident, $method:ident, |$a:ident, $b:ident| $body:expr, $($left:ty: $right:ty),+) => {$(
        impl $name<$right> for $left {
            type Output = Function;

            fn $method(self, other: $right) -> Function {
                let $a = &self;
                let $b = &other;
                $body
            }
        }
    )+};
}

/// Implements an operator between two functions, each taken by value or by reference.
macro_rules! between_functions {
    ($name:ident, $method:ident, |$a:ident, $b:ident| $body:expr) => {
        operator!($name, $method, |$a, $b| $body, Function: Function, Function: &Function);
        operator!($name, $method, |$a, $b| $body, &Function: Function, &Function: &Function);
    };
}

between_functions!(Add, add, |a, b| a.plus(b));
between_functions!(Sub, sub, |a, b| a.minus(b));
between_functions!(Mul, mul, |a, b| a.matmul(b));
operator!(Add, add, |a, b| a.shifted(*b), Function: f64, &Function: f64);
operator!(Add, add, |a, b| b.shifted(*a), f64: Function, f64: &Function);
operator!(Sub, sub, |a, b| a.shifted(b.neg()), Function: f64, &Function: f64);
operator!(Sub, sub, |a, b| b.polynomial(&[*a, -1.0]), f64: Function, f64: &Function);
operator!(Mul, mul, |a, b| a.scaled(*b), Function: f64, &Function: f64);
operator!(Mul, mul, |a, b| b.scaled(*a), f64: Function, f64: &Function);

impl Neg for &Function {
    type Output = Function;

    fn neg(self) -> Function {
        self.scaled(-1.0)
    }
}

impl Neg for Function {
    type Output = Function;

    fn neg(self) -> Function {
        -&self
    }
}
