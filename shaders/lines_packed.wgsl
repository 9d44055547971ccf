// The packed form of product.wgsl, modulo a prime, for adapters that take a dot product of four
// bytes in one instruction. Here a line of workgroup memory holds one byte of each of four terms.
//
// A residue is 128 h + l, with |h| <= 32 and |l| <= 64. By Karatsuba's rule a product is
//
//     128 * 127 h h'  -  127 l l'  +  128 (h + l)(h' + l'),
//
// so three dot products do the work of four multiplications. The three parts are summed one after
// another in the same registers, by Horner's rule. The item's parameters are the factors by which
// the sums are multiplied after each part.

const LINE_TERMS = 4u;
const PARTS = 3u;

// Returns the byte of each residue that a part multiplies: l in part 0, h in part 1, and h + l in
// part 2.
fn digit(residues: Quad, part: u32) -> Quad {
    let low = ((residues + 64) & Quad(127)) - 64;
    let high = (residues - low) >> vec4(7u);
    return (select(high, Quad(), part == 1u) + select(low, Quad(), part == 0u)) & Quad(255);
}

// Packs the bytes of four terms into one word, for each of four rows or columns.
fn packed_line(terms: Tile, part: u32) -> Quad {
    return digit(terms.a, part) | (digit(terms.b, part) << vec4(8u))
        | (digit(terms.c, part) << vec4(16u)) | (digit(terms.d, part) << vec4(24u));
}

fn left_lines(term: u32, quad: u32, part: u32) -> Tile {
    return Tile(
        packed_line(left_tile(term, quad), part), packed_line(left_tile(term + 4u, quad), part),
        packed_line(left_tile(term + 8u, quad), part), packed_line(left_tile(term + 12u, quad), part),
    );
}

fn right_lines(term: u32, quad: u32, part: u32) -> Tile {
    return Tile(
        packed_line(right_tile(term, quad), part), packed_line(right_tile(term + 4u, quad), part),
        packed_line(right_tile(term + 8u, quad), part), packed_line(right_tile(term + 12u, quad), part),
    );
}

// Returns the dot products of one word's bytes with those of each of four words.
fn dots(one: i32, four: Quad) -> Quad {
    let a = bitcast<u32>(one);
    let b = bitcast<vec4<u32>>(four);
    return Quad(dot4I8Packed(a, b.x), dot4I8Packed(a, b.y), dot4I8Packed(a, b.z), dot4I8Packed(a, b.w));
}

fn add_lines(sums: Tile, column: Quad, row: Quad) -> Tile {
    return Tile(
        sums.a + dots(column.x, row), sums.b + dots(column.y, row),
        sums.c + dots(column.z, row), sums.d + dots(column.w, row),
    );
}

// Takes one step of Horner's rule.
fn after_part(sums: Tile, part: u32) -> Tile {
    let factor = bitcast<i32>(word(part));
    return Tile(
        reduce(sums.a) * factor, reduce(sums.b) * factor,
        reduce(sums.c) * factor, reduce(sums.d) * factor,
    );
}
