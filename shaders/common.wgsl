// The bindings, helpers and entry point that all kernels share. A shader module is the file of one
// arithmetic (field, f32 or f64), this file, and one kernel, which defines `work`. The arithmetic
// defines `Scalar`, `Stored`, and the functions `unpack`, `fold`, `reduce` and `pack`.
//
// Matrices are row-major, in quads of four entries. A row's last quad is padded with zeros. Buffers
// are reused without being cleared, so a kernel writes every quad of its output, padding included.
//
// One dispatch does the same work on many items, such as one product for each worker and prime.
// Each item has its own matrices within `left`, `right` and `out`, and its own parameters ("words")
// in `table`.

// The arguments of a dispatch. This mirrors `Arguments` in src/device/gpu/launch.rs. Starts and
// strides count quads. A kernel that gives a field another meaning says so.
struct Arguments {
    // These say where the items begin in `table`, how many there are, and how many workgroups each
    // has.
    first_item: u32,
    items: u32,
    groups: u32,
    rows: u32,
    columns: u32,
    // The number of terms in each sum.
    depth: u32,
    // The number of partial sums into which each sum is split.
    slices: u32,
    // The quads from one row to the next, in `left` and in `right`.
    left_stride: u32,
    right_stride: u32,
    // Where this dispatch begins in the whole matrix: a row in products, and otherwise a quad.
    first: u32,
    // The number of quads that the dispatch covers, in kernels other than products.
    length: u32,
    // Not zero if only the lower triangle of a product is wanted.
    lower: u32,
    // Not zero if the results are added to what `out` holds.
    accumulate: u32,
    // The number of the function in activate.wgsl.
    activation: u32,
}

// One item's entry in `table`. This mirrors `ItemHeader` in src/device/gpu/launch.rs.
struct Item {
    // The quads at which the item's matrices begin in `left`, `right` and `out`.
    left: u32,
    right: u32,
    out: u32,
    // Where the item's parameters begin in `table`, and its weights in `weights`.
    words: u32,
    weights: u32,
    // In a field, these are the prime, the residue of 2^16, and 1 / prime.
    prime: i32,
    folding_factor: i32,
    inverse_prime: f32,
}

@group(0) @binding(0) var<uniform> arguments: Arguments;
@group(0) @binding(1) var<storage, read> table: array<u32>;
@group(0) @binding(2) var<storage, read> weights: array<Stored>;
@group(0) @binding(3) var<storage, read> left: array<Stored>;
@group(0) @binding(4) var<storage, read> right: array<Stored>;
@group(0) @binding(5) var<storage, read_write> out: array<Stored>;

var<private> item: Item;

alias Quad = vec4<Scalar>;
alias Words = vec4<u32>;

// The index of each entry within a quad.
const COUNTING = vec4(0u, 1u, 2u, 3u);

// A 4 x 4 matrix that is held in registers, as four rows.
struct Tile { a: Quad, b: Quad, c: Quad, d: Quad }

// Returns the sums plus the outer product of a column and a row.
fn add_outer(sums: Tile, column: Quad, row: Quad) -> Tile {
    return Tile(
        sums.a + column.x * row,
        sums.b + column.y * row,
        sums.c + column.z * row,
        sums.d + column.w * row,
    );
}

fn fold_tile(sums: Tile) -> Tile {
    return Tile(fold(sums.a), fold(sums.b), fold(sums.c), fold(sums.d));
}

// Returns the number of quads that hold so many entries.
fn quads(entries: u32) -> u32 {
    return (entries + 3u) >> 2u;
}

// Sets `item`, and calls the kernel's `work` with the workgroup's number among those of that item.
@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) count: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    // Workgroups are numbered across two dimensions, since one may hold as few as 65,535. Two may
    // hold a few more than were asked for.
    let number = id.y * count.x + id.x;
    if number >= arguments.items * arguments.groups {
        return;
    }
    let at = arguments.first_item + number / arguments.groups * 8u;
    item = Item(
        table[at], table[at + 1u], table[at + 2u], table[at + 3u], table[at + 4u],
        bitcast<i32>(table[at + 5u]), bitcast<i32>(table[at + 6u]), bitcast<f32>(table[at + 7u]),
    );
    work(number % arguments.groups, local);
}

// Returns one of the item's parameters.
fn word(index: u32) -> u32 {
    return table[item.words + index];
}

// Returns the sums plus what `out` holds at this place, if this dispatch continues an earlier one.
fn added_to(at: u32, sums: Quad) -> Quad {
    if arguments.accumulate == 0u {
        return sums;
    }
    return sums + unpack(out[at]);
}
