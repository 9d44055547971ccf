// Residues modulo a prime below 2^13, centred around zero and stored two to a word.
// Plain i32 arithmetic, which every backend has.

alias Scalar = i32;
alias Stored = vec2<u32>;

fn unpack(words: Stored) -> Quad {
    return bitcast<vec4<i32>>(words.xxyy << vec4(16u, 0u, 16u, 0u)) >> vec4(16u);
}

// The same residues below 2^27 + 2^16, which leaves room for 118 more products.
fn fold(sums: Quad) -> Quad {
    return (sums >> vec4(16u)) * item.folding_factor + (sums & vec4(0xffff));
}

// The same residues, smaller than the prime. The float quotient may be off by one.
fn reduce(sums: Quad) -> Quad {
    return sums - Quad(round(vec4<f32>(sums) * item.inverse_prime)) * item.prime;
}

// The fix-up makes the residue the one canonical value, so that a share tells nothing of the sum
// it came from.
fn pack(sums: Quad) -> Stored {
    let half = vec4(item.prime >> 1u);
    var rest = reduce(sums);
    rest = select(rest, rest - item.prime, rest > half);
    rest = select(rest, rest + item.prime, rest < -half);
    let bits = bitcast<vec4<u32>>(rest);
    return (bits.xz & vec2(0xffffu)) | (bits.yw << vec2(16u));
}
