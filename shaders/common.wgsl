// What all kernels share. A module is one arithmetic (field, f32 or f64), this file and one kernel.
//
// Matrices are row-major, in quads of four entries. A row's last quad is padded with zeros.

// Mirrors `Job` in src/device/gpu/context.rs. Starts and strides count quads.
struct Job {
    rows: u32,
    columns: u32,
    depth: u32,
    // The sum over the depth is dealt out to this many slices, each with an output of its own.
    slices: u32,
    left_start: u32,
    left_stride: u32,
    right_start: u32,
    right_stride: u32,
    out_start: u32,
    out_stride: u32,
    // The row of the whole product at which this dispatch begins.
    first_row: u32,
    transposed: u32,
    lower: u32,
    accumulate: u32,
    activation: u32,
    prime: i32,
    folding_factor: i32,
    inverse_prime: f32,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<storage, read> left: array<Stored>;
@group(0) @binding(2) var<storage, read> right: array<Stored>;
@group(0) @binding(3) var<storage, read_write> out: array<Stored>;

alias Quad = vec4<Scalar>;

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

// Workgroups are numbered across two dimensions, since one may hold as few as 65,535.
fn group_number(id: vec3<u32>, count: vec3<u32>) -> u32 {
    return id.y * count.x + id.x;
}
