// The arithmetic of double precision, for common.wgsl, on adapters that have it. A `Quad` is a
// vector of four doubles. Adapters have no exp or sin of that width, so this file has its own.

enable wgpu_f64;

alias Scalar = f64;
alias Stored = vec4<f64>;

// Floats are stored as they are and need no reduction, so these four do nothing (see field.wgsl).
fn unpack(values: Stored) -> Quad { return values; }
fn fold(sums: Quad) -> Quad { return sums; }
fn reduce(sums: Quad) -> Quad { return sums; }
fn pack(sums: Quad) -> Stored { return sums; }

// The number of quads that 64 random bytes make.
const RANDOM_QUADS = 2u;

// Returns one of those quads, uniform in [-1, 1]: signed 64-bit integers over 2^63.
fn random_quad(words: array<Words, 4>, quad: u32) -> Quad {
    let low = vec4(words[2u * quad].xz, words[2u * quad + 1u].xz);
    let high = vec4(words[2u * quad].yw, words[2u * quad + 1u].yw);
    return (Quad(bitcast<vec4<i32>>(high)) * 4294967296.0lf + Quad(low)) / 9223372036854775808.0lf;
}

// Returns exp(x) as 2^n exp(rest), with |rest| <= ln(2) / 2 and a Taylor series for exp(rest).
// ln(2) is subtracted in two parts, to keep the precision of the rest.
fn exponential(argument: Quad) -> Quad {
    // Beyond these bounds the result is zero or infinite anyway.
    let x = clamp(argument, Quad(-760.0lf), Quad(760.0lf));
    let n = floor(x * 1.4426950408889634lf + 0.5lf);
    let rest = (x - n * 0.6931471803691238lf) - n * 1.9082149292705877e-10lf;
    var value = Quad(1.0lf);
    for (var term = 14; term > 0; term--) {
        value = 1.0lf + value * rest / f64(term);
    }
    // 2^n is applied in two halves, each of which is a finite float even where 2^n is not.
    let count = vec4<u32>(abs(vec4<i32>(n)));
    var square = select(Quad(2.0lf), Quad(0.5lf), n < Quad(0.0lf));
    value *= select(Quad(1.0lf), square, (count & vec4(1u)) != vec4(0u));
    var half = Quad(1.0lf);
    for (var bit = 2u; bit <= 1024u; bit <<= 1u) {
        half *= select(Quad(1.0lf), square, (count & vec4(bit)) != vec4(0u));
        square *= square;
    }
    return value * half * half;
}

// Returns sin(x) as ±sin(rest), with |rest| <= pi / 2 and a Taylor series for sin(rest). pi is
// subtracted in two parts, to keep the precision of the rest.
fn sine(x: Quad) -> Quad {
    let turns = floor(x * 0.3183098861837907lf + 0.5lf);
    let rest = (x - turns * 3.1415926534682512lf) - turns * 1.2154201013012384e-10lf;
    var series = Quad(1.0lf);
    for (var term = 22; term > 0; term -= 2) {
        series = 1.0lf - series * rest * rest / f64(term * (term + 1));
    }
    return (1.0lf - 2.0lf * (turns - 2.0lf * floor(turns * 0.5lf))) * rest * series;
}
