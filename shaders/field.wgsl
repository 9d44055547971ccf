// The arithmetic modulo a prime below 2^13, for common.wgsl. Residues are centred around zero, and
// stored two to a 32-bit word. A `Quad` holds four of them as i32, which every backend has.

alias Scalar = i32;
alias Stored = vec2<u32>;

// Widens four stored 16-bit residues to i32.
fn unpack(words: Stored) -> Quad {
    return bitcast<vec4<i32>>(words.xxyy << vec4(16u, 0u, 16u, 0u)) >> vec4(16u);
}

// Returns numbers with the same residues that are below 2^27 + 2^16, which leaves room for 118 more
// products.
fn fold(sums: Quad) -> Quad {
    return (sums >> vec4(16u)) * item.folding_factor + (sums & vec4(0xffff));
}

// Returns numbers with the same residues that are smaller in magnitude than the prime. They need
// not be centred, since the float quotient may be off by one.
fn reduce(sums: Quad) -> Quad {
    return sums - Quad(round(vec4<f32>(sums) * item.inverse_prime)) * item.prime;
}

// Reduces the sums and packs them for storing. Each becomes the one centred residue, so that a
// worker's share reveals nothing of the sum that it came from.
fn pack(sums: Quad) -> Stored {
    let half = vec4(item.prime >> 1u);
    var rest = reduce(sums);
    rest = select(rest, rest - item.prime, rest > half);
    rest = select(rest, rest + item.prime, rest < -half);
    let bits = bitcast<vec4<u32>>(rest);
    return (bits.xz & vec2(0xffffu)) | (bits.yw << vec2(16u));
}
