// For product.wgsl, in any arithmetic: a line of a slab is one term.

const LINE_TERMS = 1u;
const PARTS = 1u;

fn left_lines(term: u32, quad: u32, part: u32) -> Tile { return left_tile(term, quad); }
fn right_lines(term: u32, quad: u32, part: u32) -> Tile { return right_tile(term, quad); }
fn add_lines(sums: Tile, column: Quad, row: Quad) -> Tile { return add_outer(sums, column, row); }
fn after_part(sums: Tile, part: u32) -> Tile { return sums; }
