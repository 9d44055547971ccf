// The parts of encode.wgsl that work modulo a prime: rounding the input to residues, and drawing
// masks of uniform residues. The blocks are the bits of doubles, one to a `Stored`. They are
// rounded in integer arithmetic, since few adapters have f64.

// The number of quads that one block of ChaCha makes. It has 8 times 64 bits, and 64 random bits
// make four residues.
const RANDOM_QUADS = 8u;

// Returns the residue of 2^exponent. The table runs from -54, where every value rounds to zero, to
// 76, which is the last bit of 1 at the highest precision.
fn power_of_two(exponent: i32) -> i32 {
    return bitcast<i32>(word(POWERS + u32(exponent + 54)));
}

// Reads four input values, multiplies them by 2^bits, rounds them to the nearest integer with ties
// to even, and returns their residues.
fn staged(start: u32, entry: u32) -> Quad {
    let at = start + entry;
    let values = array(left[at], left[at + 1u], left[at + 2u], left[at + 3u]);
    let top = Words(values[0].y, values[1].y, values[2].y, values[3].y);
    // The mantissa takes two words. Zero gains a leading one here, and loses it in the rounding.
    var low = Words(values[0].x, values[1].x, values[2].x, values[3].x);
    var high = (top & Words(0xfffffu)) | Words(0x100000u);
    let biased = Quad((top >> Words(20u)) & Words(0x7ffu));
    // A double is its integer mantissa times 2^(biased - 1075).
    let exponent = clamp(biased + (i32(word(3u)) - 1075), Quad(-54), Quad(76));

    // Add just under half of the last place that is kept, and one more if that place is odd.
    let dropped = Words(max(-exponent, Quad()));
    let is_deep = dropped >= Words(32u);
    let place = Words(1u) << (dropped & Words(31u));
    let low_mask = select(place - 1u, Words(0xffffffffu), is_deep);
    let high_mask = select(Words(), place - 1u, is_deep);
    let odd = Words((select(low, high, is_deep) & place) != Words()) & low_mask;
    let raised = low + ((low_mask >> Words(1u)) | (high_mask << Words(31u)));
    let carry = Words(raised < low) + Words(raised + odd < raised);
    low = (raised + odd) & ~low_mask;
    high = (high + (high_mask >> Words(1u)) + carry) & ~high_mask;

    // Two has an inverse, so the zeros at the end need not be shifted out.
    let mantissa = Quad(low & Words(0xffffu)) + Quad(low >> Words(16u)) * item.folding_factor
        + Quad(high & Words(0xffffu)) * power_of_two(32) + Quad(high >> Words(16u)) * power_of_two(48);
    let scale = Quad(
        power_of_two(exponent.x), power_of_two(exponent.y),
        power_of_two(exponent.z), power_of_two(exponent.w),
    );
    let size = reduce(reduce(mantissa) * scale);
    return select(size, -size, top >= Words(0x80000000u));
}

// Multiplies a 64-bit fraction by the prime. Returns the new fraction in `xy`, and the whole part,
// which is the next digit in base `prime`, in `z`.
fn next_digit(fraction: vec2<u32>) -> vec3<u32> {
    let prime = u32(item.prime);
    let a = (fraction.x & 0xffffu) * prime;
    let b = (fraction.x >> 16u) * prime + (a >> 16u);
    let c = (fraction.y & 0xffffu) * prime + (b >> 16u);
    let d = (fraction.y >> 16u) * prime + (c >> 16u);
    return vec3((a & 0xffffu) | (b << 16u), (c & 0xffffu) | (d << 16u), d >> 16u);
}

// Stores four digits of a 64-bit random number as quad `slot + index` of `drawn`, if bit `index` of
// `pending` is set. Returns that bit if the number must be rejected and drawn again, which is what
// makes the digits exactly uniform.
fn offer(random: vec2<u32>, slot: u32, index: u32, pending: u32) -> u32 {
    let bit = pending & (1u << index);
    let a = next_digit(random);
    let b = next_digit(a.xy);
    let c = next_digit(b.xy);
    let d = next_digit(c.xy);
    if bit != 0u {
        drawn[slot + index] = pack(Quad(vec4(a.z, b.z, c.z, d.z)) - (item.prime >> 1u));
    }
    let least = vec2(word(4u), word(5u));
    return select(0u, bit, d.y < least.y || (d.y == least.y && d.x < least.x));
}

// Fills 8 quads of `drawn`, from `slot` on. A rejected number is replaced by the one at the same
// place in the next stream of ChaCha.
fn draw(key: Key, block: u32, slot: u32) {
    var pending = 0xffu;
    for (var stream = 0u; pending != 0u; stream++) {
        let x = chacha(key, block, stream);
        pending = offer(x[0].xy, slot, 0u, pending) | offer(x[0].zw, slot, 1u, pending)
            | offer(x[1].xy, slot, 2u, pending) | offer(x[1].zw, slot, 3u, pending)
            | offer(x[2].xy, slot, 4u, pending) | offer(x[2].zw, slot, 5u, pending)
            | offer(x[3].xy, slot, 6u, pending) | offer(x[3].zw, slot, 7u, pending);
    }
}

// Returns the mask as it is, since residues need no scaling.
fn in_range(mask: Quad, across: u32) -> Quad {
    return mask;
}
