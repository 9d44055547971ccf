// A matrix product, with the functions of factors.wgsl. A workgroup makes a square of 64 x 64
// entries, and each of its 64 invocations keeps 8 x 8 sums in registers.
//
// The workgroup copies 16 lines of each factor at a time to its own memory, `left_slab` and
// `right_slab`. A line has one value for each of the square's 64 rows or columns, in 16 quads.
// lines_plain.wgsl or lines_packed.wgsl says which terms a value holds, and how two are multiplied.

var<workgroup> left_slab: array<Quad, 256>;
var<workgroup> right_slab: array<Quad, 256>;

fn work(group: u32, local: u32) {
    let slice = group / squares(64u);
    let square = square_at(group % squares(64u), 64u);
    // A square wholly above the diagonal adds no terms, and stores zeros.
    let is_above = arguments.lower != 0u && 64u * square.x > arguments.first + 64u * square.y + 63u;
    let depth = select(arguments.depth, 0u, is_above);
    let own = vec2(local & 7u, local >> 3u);
    // Each invocation brings one quad of four lines to each slab.
    let quad = local & 15u;
    let line = (local >> 4u) * 4u;
    let slot = line * 16u + quad;
    let slab_terms = 16u * LINE_TERMS;

    var sums = Patch();
    for (var part = 0u; part < PARTS; part++) {
        var slabs = 0u;
        for (var start = slab_terms * slice; start < depth; start += slab_terms * arguments.slices) {
            let columns = left_lines(start + line * LINE_TERMS, 16u * square.y + quad, part);
            left_slab[slot] = columns.a;
            left_slab[slot + 16u] = columns.b;
            left_slab[slot + 32u] = columns.c;
            left_slab[slot + 48u] = columns.d;
            let rows = right_lines(start + line * LINE_TERMS, 16u * square.x + quad, part);
            right_slab[slot] = rows.a;
            right_slab[slot + 16u] = rows.b;
            right_slab[slot + 32u] = rows.c;
            right_slab[slot + 48u] = rows.d;
            workgroupBarrier();

            for (var at = 0u; at < 256u; at += 16u) {
                let upper = left_slab[at + own.y];
                let lower = left_slab[at + own.y + 8u];
                let first = right_slab[at + own.x];
                let second = right_slab[at + own.x + 8u];
                sums.upper_left = add_lines(sums.upper_left, upper, first);
                sums.upper_right = add_lines(sums.upper_right, upper, second);
                sums.lower_left = add_lines(sums.lower_left, lower, first);
                sums.lower_right = add_lines(sums.lower_right, lower, second);
            }
            // Residues must be folded before their sums overflow. 7 slabs add 112 products, and a
            // fold leaves room for 118.
            slabs++;
            if slabs % 7u == 0u {
                sums = fold_patch(sums);
            }
            workgroupBarrier();
        }
        sums = Patch(
            after_part(sums.upper_left, part), after_part(sums.upper_right, part),
            after_part(sums.lower_left, part), after_part(sums.lower_right, part),
        );
    }
    put_patch(slice, square, 16u * square.xyyx + own.xyxy, 8u, sums);
}
