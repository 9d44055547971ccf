// The built-in functions of one entry, for entrywise.wgsl. They work on a `Quad`, which is a vector
// of four floats. `exponential` and `sine` come from f32.wgsl or f64.wgsl.

// Returns 1 / (1 + exp(-x)), in a form whose exponential can't overflow.
fn sigmoid(x: Quad) -> Quad {
    let small = exponential(-abs(x));
    return select(small, Quad(1.0), x >= Quad()) / (1.0 + small);
}

fn hyperbolic_tangent(x: Quad) -> Quad {
    let small = exponential(-2.0 * abs(x));
    let far = select(small - 1.0, 1.0 - small, x >= Quad()) / (1.0 + small);
    // Near zero that difference would cancel, so Lambert's continued fraction is used there.
    var fraction = Quad(15.0);
    for (var odd = 13; odd > 0; odd -= 2) {
        fraction = Scalar(odd) + x * x / fraction;
    }
    return select(far, x / fraction, abs(x) < Quad(0.5));
}

// Applies the function that `arguments.activation` selects, by the numbers of `Activation` in
// src/device/elementwise.rs. The second argument is not used.
fn entry(x: Quad, same: Quad) -> Quad {
    switch arguments.activation {
        case 0u: { return sigmoid(x); }
        case 1u: { return hyperbolic_tangent(x); }
        case 2u: { return max(x, Quad()); }
        case 3u: { return exponential(x); }
        default: { return sine(x); }
    }
}
