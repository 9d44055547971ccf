// For product.wgsl, in a field: a line of a slab is a byte of each of four terms, for adapters
// that take a dot product of four bytes in one instruction.
//
// A residue is 128 h + l, with |h| <= 32 and |l| <= 64. By Karatsuba's rule a product is
//
//     128 * 127 h h'  -  127 l l'  +  128 (h + l)(h' + l'),
//
// so three dot products do the work of four multiplications. The three parts are summed one after
// another in the same registers, by Horner's rule. The item's words are the factor after each.

const LINE_TERMS = 4u;
const PARTS = 3u;

fn digit(residues: Quad, part: u32) -> Quad {
    let low = ((residues + 64) & Quad(127)) - 64;
    let high = (residues - low) >> vec4(7u);
    return (select(high, Quad(), part == 1u) + select(low, Quad(), part == 0u)) & Quad(255);
}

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

fn after_part(sums: Tile, part: u32) -> Tile {
    let factor = bitcast<i32>(word(part));
    return Tile(
        reduce(sums.a) * factor, reduce(sums.b) * factor,
        reduce(sums.c) * factor, reduce(sums.d) * factor,
    );
}
