// The arithmetic of single precision, for common.wgsl. A `Quad` is a vector of four floats.

alias Scalar = f32;
alias Stored = vec4<f32>;

// Floats are stored as they are and need no reduction, so these four do nothing (see field.wgsl).
fn unpack(values: Stored) -> Quad { return values; }
fn fold(sums: Quad) -> Quad { return sums; }
fn reduce(sums: Quad) -> Quad { return sums; }
fn pack(sums: Quad) -> Stored { return sums; }

// The number of quads that 64 random bytes make.
const RANDOM_QUADS = 4u;

// Returns one of those quads, uniform in [-1, 1].
fn random_quad(words: array<Words, 4>, quad: u32) -> Quad {
    return Quad(bitcast<vec4<i32>>(words[quad])) * 0x1p-31f;
}

fn exponential(x: Quad) -> Quad { return exp(x); }

// Returns the high 32 bits of a product whose first factor has 24 bits.
fn high_word(a: u32, b: u32) -> u32 {
    let low = (a & 0xffffu) * (b & 0xffffu);
    let middle = (a & 0xffffu) * (b >> 16u) + (low >> 16u);
    let other = (a >> 16u) * (b & 0xffffu) + (middle & 0xffffu);
    return (a >> 16u) * (b >> 16u) + (middle >> 16u) + (other >> 16u);
}

// Returns 32 bits of 1 / (2 pi), from the one worth 2^(31 - at) down.
fn inverse_turn(at: u32) -> u32 {
    var bits = array(0u, 0x28be60dbu, 0x9391054au, 0x7f09d5f4u, 0x7d4d3770u, 0x36d8a566u, 0x4f10e410u);
    let shift = at & 31u;
    return (bits[at >> 5u] << shift) | (bits[(at >> 5u) + 1u] >> 1u >> (31u - shift));
}

// Returns an angle within a quarter turn of zero that has the sine of x, for a finite |x| of 1 or
// more.
//
// Subtracting multiples of pi in several parts won't do: Metal compiles with fast-math, which may
// add those parts up first. So the fraction of a turn is found in integers, to 2^-40.
fn folded_angle(x: f32) -> f32 {
    let bits = bitcast<u32>(x);
    let mantissa = (bits & 0x7fffffu) | 0x800000u;
    // |x| = mantissa * 2^(exponent - 150). Higher bits of 1 / 2 pi than these give whole turns.
    let at = clamp((bits >> 23u) & 0xffu, 127u, 254u) - 118u;
    let finer = inverse_turn(at + 32u);
    let turn = mantissa * inverse_turn(at) + high_word(mantissa, finer);
    // The angle is measured from the nearer of 0 and half a turn, in units of 2^-32 turns.
    // Measuring from half a turn flips the sign.
    let flip = (turn + 0x40000000u) & 0x80000000u;
    let rest = f32(bitcast<i32>(turn ^ flip)) + f32(mantissa * finer) * 0x1p-32f;
    // The factor is 2 pi / 2^32.
    let angle = rest * 1.4629180792671596e-9;
    return select(angle, -angle, (flip ^ bits) >= 0x80000000u);
}

// Returns the sine by its Taylor series. The built-in one is only accurate to 2^-11 on some
// adapters, and only within one turn of zero.
fn sine(x: Quad) -> Quad {
    let folded = Quad(folded_angle(x.x), folded_angle(x.y), folded_angle(x.z), folded_angle(x.w));
    let is_finite = (bitcast<vec4<u32>>(x) & vec4(0x7f800000u)) != vec4(0x7f800000u);
    // What is not finite stays so through the series.
    let angle = select(x, folded, (abs(x) >= Quad(1.0)) & is_finite);
    var series = Quad(1.0);
    for (var term = 12.0; term > 0.0; term -= 2.0) {
        series = 1.0 - series * angle * angle / (term * (term + 1.0));
    }
    return angle * series;
}
