// The ChaCha stream cipher with 12 rounds, a 64-bit block counter and a 64-bit stream number. It is
// the generator from which encode.wgsl draws the random masks, and must give the same bits as the
// host's generator. `Words` is a vector of four u32.

struct Key { low: Words, high: Words }

fn rotated(x: Words, by: u32) -> Words {
    return (x << vec4(by)) | (x >> vec4(32u - by));
}

// Applies a quarter round to each of the four columns of the state.
fn mixed(state: array<Words, 4>) -> array<Words, 4> {
    var a = state[0] + state[1];
    var d = rotated(state[3] ^ a, 16u);
    var c = state[2] + d;
    var b = rotated(state[1] ^ c, 12u);
    a += b;
    d = rotated(d ^ a, 8u);
    c += d;
    b = rotated(b ^ c, 7u);
    return array(a, b, c, d);
}

// Returns one block of 64 random bytes. No matrix has 2^32 blocks, and no word is rejected 2^32
// times, so the high halves of the counter and the stream number are zero.
fn chacha(key: Key, block: u32, stream: u32) -> array<Words, 4> {
    let constants = Words(0x61707865u, 0x3320646eu, 0x79622d32u, 0x6b206574u);
    let position = Words(block, 0u, stream, 0u);
    var x = array(constants, key.low, key.high, position);
    for (var pair = 0u; pair < 6u; pair++) {
        x = mixed(x);
        // Turning the rows makes columns of the diagonals.
        x = mixed(array(x[0], x[1].yzwx, x[2].zwxy, x[3].wxyz));
        x = array(x[0], x[1].wxyz, x[2].zwxy, x[3].yzwx);
    }
    return array(x[0] + constants, x[1] + key.low, x[2] + key.high, x[3] + position);
}
