// The weighted sums of blocks that encode.wgsl and combine.wgsl share. One item (see common.wgsl)
// has up to twelve outputs, and an invocation makes one quad (four entries) of each. Neighbours
// read neighbouring quads, and a whole workgroup reads the same weights: three quads for each
// block.
//
// An item's first two parameters are the number of its outputs, and the quads from one output to
// the next.

// One quad of each of twelve outputs, four outputs to a `Tile`.
struct Sums { low: Tile, middle: Tile, high: Tile }

var<private> outputs: u32;

// Adds a quad of one block to every output, times that output's weight.
fn add_block(before: Sums, block: u32, values: Quad) -> Sums {
    let at = item.weights + 3u * block;
    var sums = before;
    sums.low = add_outer(sums.low, unpack(weights[at]), values);
    if outputs > 4u {
        sums.middle = add_outer(sums.middle, unpack(weights[at + 1u]), values);
        sums.high = add_outer(sums.high, unpack(weights[at + 2u]), values);
    }
    // Blocks may hold integers of up to 2^13, so 56 products fit between folds. 32 is the largest
    // power of two below that.
    if (block & 31u) == 31u {
        sums = Sums(fold_tile(sums.low), fold_tile(sums.middle), fold_tile(sums.high));
    }
    return sums;
}

// Stores the sums. Entries that are not `inside` are padding, and become zero. The stores are a
// loop, since Mesa's software adapters are slow to compile each.
fn put_sums(position: u32, all: Sums, inside: vec4<bool>) {
    var sums = all;
    for (var first = 0u; first < outputs; first += 4u) {
        var tile = sums.low;
        for (var output = first; output < min(first + 4u, outputs); output++) {
            let at = item.out + output * word(1u) + position;
            out[at] = pack(added_to(at, select(Quad(), tile.a, inside)));
            tile = Tile(tile.b, tile.c, tile.d, tile.d);
        }
        sums = Sums(sums.middle, sums.high, sums.high);
    }
}
