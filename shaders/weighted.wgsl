// Up to twelve weighted sums of blocks, a quad of each to an invocation. Neighbours read
// neighbouring quads, and a whole workgroup reads the same weights: three quads for each block.
//
// An item's first two words are the number of its outputs and the quads from one to the next.

struct Sums { low: Tile, middle: Tile, high: Tile }

var<private> outputs: u32;

fn add_block(before: Sums, block: u32, values: Quad) -> Sums {
    let at = item.weights + 3u * block;
    var sums = before;
    sums.low = add_outer(sums.low, unpack(weights[at]), values);
    if outputs > 4u {
        sums.middle = add_outer(sums.middle, unpack(weights[at + 1u]), values);
        sums.high = add_outer(sums.high, unpack(weights[at + 2u]), values);
    }
    // Blocks may hold integers of up to 2^13, so 56 products fit between folds.
    if (block & 31u) == 31u {
        sums = Sums(fold_tile(sums.low), fold_tile(sums.middle), fold_tile(sums.high));
    }
    return sums;
}

// Entries that are not `inside` are padding. The stores are a loop, since Mesa's software adapters
// are slow to compile each.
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
