// Single precision.

alias Scalar = f32;
alias Stored = vec4<f32>;

fn unpack(values: Stored) -> Quad { return values; }
fn fold(sums: Quad) -> Quad { return sums; }
fn pack(sums: Quad) -> Stored { return sums; }

fn exponential(x: Quad) -> Quad { return exp(x); }

// The built-in is only accurate to 2^-11 on some adapters, and only within one turn of zero.
fn sine(x: Quad) -> Quad {
    let turns = round(x * 0.3183098861837907);
    let rest = ((x - turns * 3.140625) - turns * 9.67502593994140625e-4) - turns * 1.509957990978e-7;
    var series = Quad(1.0);
    for (var term = 12.0; term > 0.0; term -= 2.0) {
        series = 1.0 - series * rest * rest / (term * (term + 1.0));
    }
    let value = (1.0 - 4.0 * fract(turns * 0.5)) * rest * series;
    // Past this the products of the reduction are not exact.
    return select(value, sin(x), abs(x) > Quad(25000.0));
}
