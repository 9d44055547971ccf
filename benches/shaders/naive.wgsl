// What one would write first: an invocation for each entry of the result, a word for each number.
// The benchmark puts `alias Number` and `fn reduce` for f32 or for the field before this.

struct Sizes { rows: u32, columns: u32, depth: u32, row_stride: u32, term_stride: u32 }

@group(0) @binding(0) var<storage, read> sizes: Sizes;
@group(0) @binding(1) var<storage, read> left: array<Number>;
@group(0) @binding(2) var<storage, read> right: array<Number>;
@group(0) @binding(3) var<storage, read_write> out: array<Number>;

// Combining blocks is this product too, of the weights and the stacked blocks.
@compute @workgroup_size(64)
fn product(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= sizes.columns {
        return;
    }
    var sum = Number();
    for (var start = 0u; start < sizes.depth; start += 100u) {
        for (var term = start; term < min(start + 100u, sizes.depth); term++) {
            sum += left[id.y * sizes.row_stride + term * sizes.term_stride] * right[term * sizes.columns + id.x];
        }
        sum = reduce(sum);
    }
    out[id.y * sizes.columns + id.x] = sum;
}

@compute @workgroup_size(64)
fn hadamard(@builtin(global_invocation_id) id: vec3<u32>) {
    let at = id.y * sizes.columns + id.x;
    out[at] = reduce(left[at] * right[at]);
}

@compute @workgroup_size(64)
fn sigmoid(@builtin(global_invocation_id) id: vec3<u32>) {
    let at = id.y * sizes.columns + id.x;
    let second_binding = right[0];
    out[at] = Number(1.0 / (1.0 + exp(-f32(left[at]))));
}

// No entrywise shader can be faster than one that only moves the numbers.
@compute @workgroup_size(64)
fn copy(@builtin(global_invocation_id) id: vec3<u32>) {
    let at = id.y * sizes.columns + id.x;
    let second_binding = right[0];
    out[at] = left[at];
}
