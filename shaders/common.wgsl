// What all kernels share. A module is one arithmetic (field, f32 or f64), this file and one kernel.
//
// Matrices are row-major, in quads of four entries. A row's last quad is padded with zeros. Buffers
// are reused without being cleared, so a kernel writes every quad of its output, padding included.
//
// One dispatch does the same work on many items, such as all primes and live shares of a piece.

// Mirrors `Arguments` in src/device/gpu/launch.rs. Starts and strides count quads.
struct Arguments {
    // Where the items begin in `table`, how many there are, and the workgroups of each.
    first_item: u32,
    items: u32,
    groups: u32,
    rows: u32,
    columns: u32,
    // The terms of each sum.
    depth: u32,
    // The parts into which a sum is dealt out.
    slices: u32,
    left_stride: u32,
    right_stride: u32,
    // Where this dispatch begins in the whole matrix: a row in products, and else a quad.
    first: u32,
    // The quads that it covers, where it is no product.
    length: u32,
    lower: u32,
    accumulate: u32,
    activation: u32,
}

// Mirrors `Header` in the same file.
struct Item {
    left: u32,
    right: u32,
    out: u32,
    // Where its own part of `table` begins, and of `weights`.
    words: u32,
    weights: u32,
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

const COUNTING = vec4(0u, 1u, 2u, 3u);

// Four rows of a quad each, held in registers.
struct Tile { a: Quad, b: Quad, c: Quad, d: Quad }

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

fn word(index: u32) -> u32 {
    return table[item.words + index];
}

// The sums, on top of what an earlier dispatch left at this place if this goes on from one.
fn added_to(at: u32, sums: Quad) -> Quad {
    if arguments.accumulate == 0u {
        return sums;
    }
    return sums + unpack(out[at]);
}
