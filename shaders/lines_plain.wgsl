// The plain form of product.wgsl, for any arithmetic. A line of workgroup memory holds one term,
// and the product is summed in one part. lines_packed.wgsl has the other form.

const LINE_TERMS = 1u;
const PARTS = 1u;

fn left_lines(term: u32, quad: u32, part: u32) -> Tile { return left_tile(term, quad); }
fn right_lines(term: u32, quad: u32, part: u32) -> Tile { return right_tile(term, quad); }
fn add_lines(sums: Tile, column: Quad, row: Quad) -> Tile { return add_outer(sums, column, row); }
fn after_part(sums: Tile, part: u32) -> Tile { return sums; }
